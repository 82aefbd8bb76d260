"""Without a horizon, when a path is so far from the sides that it will not come back.

If exp(−γ·height) is a supermartingale, a path at height u ever reaches the line with a chance of at
most exp(−γu): Lundberg's inequality. The law of the jumps is known only through its draws, so γ is
that of a fixed pilot sample. Jumps larger than any in the pilot are allowed for by a power law
fitted to its largest (Hill's estimator), which overstates a light tail.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

import wedgeflow as wf
from wedgeflow_jumps._arrivals import Array, Arrivals

_CHANCE = 1e-9  # of an exit, at which a path has escaped
_PILOT, _LARGEST, _GROUPS = 1 << 16, 64, 256
_SURE = 5.0  # standard errors of the pilot's mean, for a drift to have a sign
_MOST_JUMPS = 10_000  # that a typical path may need to escape
_THIN = 0.4 * math.pi  # without drift, exit times have a tail like t^(−π/2β)


def levels(kinds: Sequence[Arrivals], step: wf.Step) -> Array | str | None:
    """Heights, one row a side, at which paths escape; None if none do; or an objection.

    A path has escaped from a convex domain when it is above all of them, and from a reflex one
    when it is above either.
    """
    domain, sides = step.domain, _sides(step.domain)
    normals = np.reshape([side.normal for side in sides], (-1, domain.dimension))
    # Between two walls that face each other, or inside a polygon, no path gets away.
    facing = domain.convex and (normals @ normals.T < -1 + 1e-14).any()
    if facing or (sides and all(side.length < math.inf for side in sides)):
        return None
    rate, pilot = _pilot(kinds)
    rises, drift = (
        normals @ pilot.T,
        np.zeros(domain.dimension) if step.drift is None else step.drift,
    )
    climb = normals @ np.atleast_2d(drift).T + rate * rises.mean(axis=1)[:, None]
    doubt = _SURE * rate * rises.std(axis=1)[:, None] / math.sqrt(_PILOT)
    away, towards = climb > doubt, climb < -doubt
    escapes = away.all(axis=0) if domain.convex else away.any(axis=0)
    ends = towards.any(axis=0) if domain.convex else towards.all(axis=0)
    if len(normals) == 2:
        ends = ends | (~away.any(axis=0) & _is_thin(step, rate * pilot.T @ pilot / _PILOT))
    if not np.all(escapes | ends):
        return (
            "with the mean of the jumps, the drift across a side cannot be told from 0, so some "
            "paths would run for ever; give a horizon, or move the drift"
        )
    if not escapes.any():
        return None
    found = []
    for normal, rise, net, rising in zip(normals, rises, climb, away, strict=True):
        net = np.where(rising, net, np.nan)
        level = _level(rate, np.sort(rise), net, step.covariance(normal, normal))
        if np.any(rate * level / net > _MOST_JUMPS):
            return (
                "the drift away from the sides is too weak, or the jumps have too heavy a tail, "
                "to tell when a path has escaped for good; give a horizon"
            )
        found.append(np.where(rising, level, np.inf))
    return np.array(found)


def _pilot(kinds: Sequence[Arrivals]) -> tuple[float, Array]:
    """The total rate, and a fixed sample of jumps with each kind in proportion to its own."""
    rates, rng = np.array([kind.rate for kind in kinds]), np.random.default_rng(0)
    counts = np.diff(np.rint(np.cumsum(rates) / rates.sum() * _PILOT), prepend=0).astype(int)
    sizes = [kind.sizes(count, rng) for kind, count in zip(kinds, counts, strict=True) if count]
    return float(rates.sum()), np.concatenate(sizes)


def escaped(domain: wf.Domain, points: Array, heights: Array) -> Array:
    """Which points are above their `levels`."""
    above = [
        side.height(points) > level for side, level in zip(_sides(domain), heights, strict=True)
    ]
    return np.asarray(np.all(above, axis=0) if domain.convex else np.any(above, axis=0))


def _sides(domain: wf.Domain) -> list[wf.Side]:
    return [side for side in domain.sides if side.finite]


def _is_thin(step: wf.Step, jump_covariance: Array) -> Array:
    total = step.diffusion @ np.swapaxes(step.diffusion, -1, -2) + jump_covariance
    try:
        return np.asarray(wf.Frame.of(step.domain, np.linalg.cholesky(total)).angle < _THIN)
    except TypeError:  # it is not a wedge
        return np.array(False)


def _level(rate: float, rises: Array, net: Array, variance: Array) -> Array:
    """The height of escape from one line, for sorted jumps and a ``net`` drift (NaN: none)."""
    cases, which = np.unique(net + 1j * variance, return_inverse=True)
    net, variance = cases.real, cases.imag
    # The largest falls count one by one, and the rest by the means of groups.
    first = np.r_[:_GROUPS, _GROUPS:_PILOT:_GROUPS]
    counts = np.diff(first, append=_PILOT)
    typical = np.add.reduceat(rises, first) / counts
    exponent, factor = 2 * net / variance, 2.0**32  # jumps can only lower it
    with np.errstate(all="ignore"):
        for _ in range(12):
            wf.checkpoint()
            tilt = np.outer(exponent, typical)
            growth = rate * ((np.expm1(-tilt) + tilt) @ counts) / _PILOT
            safe = growth + exponent * (exponent * variance / 2 - net) <= 0
            exponent, factor = exponent * np.where(safe, factor, 1 / factor), math.sqrt(factor)
        level = -math.log(_CHANCE) / exponent
        falls = max(rises[_PILOT // 2], 0.0) - rises[: _LARGEST + 1]
        threshold = falls[-1]
        if threshold > 0:
            shape = np.log(falls[:-1] / threshold).mean()  # the inverse of the tail's index
            beyond = rate / net * _LARGEST / _PILOT * threshold * shape / (1 - shape)
            power = threshold * (beyond / _CHANCE) ** (shape / (1 - shape))
            level = np.maximum(level, power if shape < 1 else np.inf)
        elif rises[0] < 0:
            level = level + np.inf  # falls are too rare in the pilot to say anything of their tail
    return np.asarray(level[which])
