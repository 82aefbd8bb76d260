"""Steps so short that they see no side, one side or one corner, where the answer is known.

Far from the sides the motion is free. Beside some, take a function f whose derivative along each
of their pushes is zero on that side, and whose generator is a constant c. Then Itô's formula makes
f(X) − c·t a martingale whatever the local times are, and stopping it at a side changes nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy import linalg, stats

import wedgeflow as wf
from wedgeflow._base.arrays import Array
from wedgeflow.domains.side import middle
from wedgeflow.testing.verdicts import (
    P_VALUE,
    coefficients,
    moments_of_noise,
    require,
    require_centred,
    sized,
)

_CLEAR = 12  # standard deviations of a step, between its place and the sides that it must not see
_MOST_SIDES = 6
_STEPS, _BIAS = 32, 0.15  # an inexact sampler's steps, and its allowance in standard deviations


def check(simulation: wf.Simulation, n: int, seed: np.random.SeedSequence) -> None:
    """Check the sampler of a simulation of Brownian motion, or of a `Reflected` one."""
    rng = np.random.default_rng(seed)
    for name, place, near in _places(simulation.domain, np.array(simulation.start)):
        try:
            short = _shortened(simulation, place, near)
        except ValueError:  # the sampler refuses so short a step
            continue
        samples = short.sample(n if short.exact or not near else min(n, 10_000), rng=rng)
        if not near:
            _check_free(short, samples)
            continue
        martingales = list(_martingales(short, samples, place, near))
        allowed = [0.0 if short.exact else _BIAS] * len(martingales)
        if len(near) == 2 and short.scheme.steps > 1:  # a thin corner's bias is large, but shrinks
            coarse = attrs.evolve(short, scheme=wf.Euler(2)).sample(len(samples), rng=rng)
            pairs = zip(_martingales(short, coarse, place, near), martingales, strict=True)
            allowed = [max(_BIAS, abs(a.mean()) / 2 / b.std()) for a, b in pairs]
        for values, bias in zip(martingales, allowed, strict=True):
            what = f"in a short run {name}, a martingale of the boundary conditions"
            require_centred(values, what, bias)


def _places(domain: wf.Domain, start: Array) -> Iterator[tuple[str, Array, list[int]]]:
    """Names, points and the sides through them: the start, and some sides and their corners."""
    yield "from the start", start, []
    sides, corners, walls = domain.sides, set(), domain._finite_sides
    visited = walls[:: -(-len(walls) // _MOST_SIDES)]
    if domain.dimension != 2:
        yield from _feet(domain, start, visited)
        return
    for index in visited:
        yield f"beside side {index}", middle(sides[index]), [index]
        for along, other in zip(sides[index].extent, domain.neighbours[index], strict=True):
            pair = sorted([index, int(other)])
            if other >= 0 and tuple(pair) not in corners:
                corners.add(tuple(pair))
                yield f"in the corner of sides {pair}", sides[index].at(np.array(along)), pair


def _feet(
    domain: wf.Domain, start: Array, sides: Sequence[int]
) -> Iterator[tuple[str, Array, list[int]]]:
    """The points nearest to the start on each side, and on any edge that it has with the next."""
    for near in [*([side] for side in sides), *map(list, itertools.pairwise(sides))]:
        heights = [domain.sides[side].height(start) for side in near]
        foot = start - np.linalg.pinv(domain.normals[near]) @ heights
        if all(domain.touches(foot, side) for side in near):
            yield f"beside sides {near}", foot, near


def _shortened(simulation: wf.Simulation, place: Array, near: list[int]) -> wf.Simulation:
    """A run from just off a place, with its drift raised to matter as much as over unit time."""
    domain, process = simulation.domain, sized(simulation)
    motion = process.find(wf.BrownianMotion)
    assert motion is not None
    gaps = [side.gap(place) for index, side in enumerate(domain.sides) if index not in near]
    deviation = float(np.min(gaps, initial=_CLEAR)) / _CLEAR
    root = deviation / float(np.linalg.norm(motion.constant_diffusion, 2))
    motion = attrs.evolve(motion, drift=motion.constant_drift / root)
    inward = domain.normals[near].sum(axis=0)
    scheme = simulation.scheme
    if isinstance(scheme, wf.Euler):
        scheme = wf.Euler(_STEPS if near and not simulation.exact else 1)
    return attrs.evolve(
        simulation,
        process=attrs.evolve(process, process=motion)
        if isinstance(process, wf.Reflected)
        else motion,
        start=place + 0.3 * deviation * inward / (np.linalg.norm(inward) or 1),
        until=wf.Horizon(root**2),
        scheme=scheme,
    )


def _check_free(simulation: wf.Simulation, samples: wf.Samples) -> None:
    what = "a step too short to reach a side"
    require(not samples.exited.any(), f"{what} must not exit")
    require(samples.local_time is None or not samples.local_time.any(), f"{what} has local time")
    (drift, diffusion), time = coefficients(simulation), simulation.until.horizon
    moved = samples.position - np.array(simulation.start) - drift * time
    noise = np.linalg.solve(diffusion * np.sqrt(time), moved.T)
    for _, values in moments_of_noise(noise, 1.0):
        require_centred(values, f"in {what}, the error in the mean or covariance of free motion")
    for values in (*noise, noise.sum(axis=0) / np.sqrt(len(noise))):
        p = stats.kstest(values, "norm", method="asymp").pvalue
        require(p > P_VALUE, f"{what} is not Gaussian, as free motion is (p = {p:.1e})")


def _martingales(
    simulation: wf.Simulation, samples: wf.Samples, place: Array, near: list[int]
) -> Iterator[Array]:
    """Each path's change in the martingales above, for linear, quadratic and exponential f."""
    domain, (drift, diffusion) = simulation.domain, coefficients(simulation)
    covariance, time = diffusion @ diffusion.T, samples.time
    before, after = np.array(simulation.start) - place, samples.position - place
    reflection = simulation.process.reflection(domain)
    reflecting = [
        (domain.normals[index], reflection.directions[:, index])
        for index in near
        if reflection is not None and reflection.reflects[index]
    ]
    for slope in _solutions([push for _, push in reflecting], len(place)):
        yield (after - before) @ slope - slope @ drift * time
    pairs = itertools.combinations_with_replacement(np.eye(len(place)), 2)
    symmetric = np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs])
    conditions = [
        symmetric @ along @ push
        for normal, push in reflecting
        for along in _solutions([normal], len(place))
    ]
    for weights in _solutions([*conditions, *(symmetric @ drift).T], len(symmetric)):
        form = np.tensordot(weights, symmetric, 1)
        change = (after @ form * after).sum(axis=1) - before @ form @ before
        yield change - np.sum(form * covariance) * time
    if len(near) == 1:
        normal = domain.normals[near[0]]
        climb, low, high = normal @ drift, before @ normal, after @ normal
        rate = 2 * climb / (normal @ covariance @ normal)
        if np.abs(rate * high).max() > 1e-3:
            yield high - low + (np.exp(-rate * high) - np.exp(-rate * low)) / rate - climb * time


def _solutions(conditions: list[Array], unknowns: int) -> Array:
    """A basis of the vectors that are orthogonal to all the conditions."""
    rows = [each / (np.linalg.norm(each) or 1) for each in conditions]
    return np.asarray(linalg.null_space([np.zeros(unknowns), *rows], rcond=1e-9).T)
