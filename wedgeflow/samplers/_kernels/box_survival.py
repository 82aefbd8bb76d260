"""The chance that a Brownian bridge meets no wall of a box, as a weight with that mean.

Halve the bridge until each piece has at most two walls to contend with. Two walls that meet make a
quadrant, and two that face each other make an interval, and in both the chance has a closed form.
The product over the pieces is the chance given the midpoints, so it is unbiased. Where the other
walls are out of reach no midpoint is drawn, and it is the chance itself.
"""

from __future__ import annotations

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, take
from wedgeflow._special.normal import normal_quantiles
from wedgeflow.domains.quadrant import Quadrant
from wedgeflow.samplers._kernels.halving import Sight, halve
from wedgeflow.samplers._kernels.survival import wedge_survival
from wedgeflow.samplers._kernels.walls import Bridges, Walls
from wedgeflow.samplers.step import Step

_IMAGES = 6  # on each side of an interval; the next is below exp(−36) if width² ≥ span/2
_STRONGEST = 0.96  # a quadrant with a correlation beyond minus this is too thin to be cheap


def box_survival(step: Step, end: Array, keys: Array, stopping: tuple[int, ...] = ()) -> Array:
    """Survival weights: a row for all sides, and one for any ``stopping`` sides alone.

    A path's midpoints are a function of its 64-bit key. Runs that share keys thus refine the same
    Brownian motion, and their weights stay close.
    """
    walls, n = Walls.of(step), len(step)
    counted = np.array(
        [np.ones(len(walls), bool)] + [np.isin(walls.numbers, stopping)] * bool(stopping)
    )
    chances = np.ones((len(counted), n))
    if not len(walls):
        return chances
    if stopping:
        walls = attrs.evolve(walls, ignored=np.zeros((len(walls), n), dtype=bool))
    whole = Bridges.of(np.arange(n), 0.0, step.duration, step.position.T, end.T)

    def settle(bridges: Bridges) -> Bridges:
        sight = Sight.of(walls, bridges, shadows=not stopping)
        path, crossed = sight.bridges.path, np.zeros(len(sight.bridges.path), dtype=bool)
        for each in (sight.nearest, sight.rivals):
            beyond = each.select(indices(np.minimum(each.before, each.after) <= 0))
            crossed[beyond.bridge] = True
            for chance, own in zip(chances, counted, strict=True):
                chance[path[beyond.bridge[own[beyond.wall]]]] = 0
        alive = chances[-1, path] > 0
        if walls.ignored is not None:  # a path that has crossed a watched wall is done with them
            walls.ignored[np.ix_(~counted[-1], path[crossed])] = True
        simple = alive & ~crossed & (np.bincount(sight.rivals.bridge, minlength=len(path)) <= 1)
        factors = _chances(walls, sight, simple, counted)
        simple &= ~np.isnan(factors).any(axis=0)
        for chance, factor in zip(chances, factors, strict=True):
            np.multiply.at(chance, path[simple], factor[simple])
        return sight.bridges.select(indices(alive & ~simple))

    def normals(bridges: Bridges) -> Array:
        # A piece is named by how often it was halved, and by how many such come before it.
        level = np.rint(np.log2(whole.span[bridges.path] / bridges.span)).astype(np.uint64)
        place = np.rint(bridges.began / bridges.span).view(np.uint64)
        return _hashed_normals(keys[bridges.path] ^ mixed(mixed(place) + level), len(bridges.start))

    halve(walls, whole, settle, normals)
    return chances


def mixed(bits: Array) -> Array:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014), which scrambles 64 bits."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def _hashed_normals(seeds: Array, dimension: int) -> Array:
    counters = np.arange(1, dimension + 1, dtype=np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    uniforms = ((mixed(seeds + counters) >> np.uint64(12)) + 0.5) * 2.0**-52
    return normal_quantiles(uniforms.ravel()).reshape(uniforms.shape)


def _chances(walls: Walls, sight: Sight, simple: Array, counted: Array) -> Array:
    """The survival chances of bridges with one rival at most; NaN for any to be halved."""
    bridges, nearest, rivals = sight
    root, rivals = np.sqrt(bridges.span), rivals.select(indices(simple[rivals.bridge]))
    heights, rows = np.array([nearest.before, nearest.after]) / root, rivals.bridge
    factors = np.where(take(counted, nearest.wall), _line(heights), 1.0)

    near, far = take(heights, rows), np.array([rivals.before, rivals.after]) / root[rows]
    correlation = walls.correlation(rivals.wall, nearest.wall, bridges.path, rows)
    facing, both = walls.facing[rivals.wall, nearest.wall[rows]], np.full(len(rows), np.nan)
    if (some := indices(facing & ((near[0] + far[0]) ** 2 >= 0.5))).size:
        both[some] = _interval(take(near, some), near[0, some] + far[0, some])
    if (some := indices(correlation > -_STRONGEST)).size:
        both[some] = _quadrant(take(near, some), take(far, some), correlation[some])
    with_rival = np.where(take(counted, nearest.wall[rows]), both, _line(far))
    factors[:, rows] = np.where(take(counted, rivals.wall), with_rival, factors[:, rows])
    return factors


def _line(heights: Array) -> Array:
    chance: Array = -np.expm1(-np.minimum(2 * heights[0] * heights[1], 100.0))
    return chance


def _interval(heights: Array, width: Array) -> Array:
    """The chance that a standard bridge over unit time stays in an interval, by images."""
    total, (before, after) = _line(heights), heights
    for shift in (sign * k * width for k in range(1, _IMAGES + 1) for sign in (1, -1)):
        direct, mirrored = shift * (shift + after - before), (shift + before) * (shift + after)
        total += np.exp(-2 * np.minimum(direct, 50.0)) - np.exp(-2 * np.minimum(mirrored, 50.0))
    return total.clip(0.0, 1.0)


def _quadrant(first: Array, second: Array, correlation: Array) -> Array:
    """The chance that standard bridges over unit time stay above both of two walls."""
    if np.ptp(correlation) <= 1e-15:
        correlation = correlation[0]
    diffusion = np.zeros((*np.shape(correlation), 2, 2), order="F")
    diffusion[..., 0, 0], diffusion[..., 1, 0] = 1, correlation
    diffusion[..., 1, 1] = np.sqrt(np.maximum(1 - correlation**2, 1e-16))
    start, end = (np.array(each).T for each in zip(first, second, strict=True))
    return wedge_survival(Step(Quadrant(), start, 1.0, diffusion=diffusion), end)
