"""Halving Brownian bridges, until each has few enough walls to contend with for a closed form.

A bridge over a time h, between heights a and b above a wall, meets it with chance exp(−2ab/h). Call
the wall with the least a + b the nearest. Another wall is its rival unless, but for a chance below
rounding, the bridge either stays above that wall or stays higher above it than above the nearest.
The second is the same formula for the difference of the two heights, and it is what keeps walls
that almost coincide from being expensive.

A bridge is cut at a midpoint drawn from its own law, so nothing is approximated.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.samplers._kernels.line import NEGLIGIBLE
from wedgeflow.samplers._kernels.walls import Bridges, Walls

_CELLS = 2**18  # bridges times walls that are looked at together
_FINEST = 1e-30  # a share of the time so far, in which a path moves by less than rounding


class Approaches(NamedTuple):
    """Pairs of a bridge, by its index, and a wall; with the heights at which it starts and ends."""

    bridge: Array
    wall: Array
    before: Array
    after: Array

    def select(self, rows: Array) -> Approaches:
        return Approaches(*(each[rows] for each in self))


class Sight(NamedTuple):
    """The ``bridges`` that can meet a wall, the ``nearest`` wall of each, and its ``rivals``."""

    bridges: Bridges
    nearest: Approaches
    rivals: Approaches

    @classmethod
    def of(cls, walls: Walls, bridges: Bridges, shadows: bool = True) -> Sight:
        """Without ``shadows``, a wall that can be met is a rival even if another must be first."""
        path, _, span, start, end = bridges
        before, after = walls.heights(start, path), walls.heights(end, path)
        in_reach = np.maximum(before, 0.0, out=before) * after < NEGLIGIBLE / 2 * span
        seen, cells = in_reach.any(axis=0), np.flatnonzero(in_reach)
        wall = cells // len(path)
        bridge = cells - wall * len(path)
        if not seen.all():
            bridges, bridge = bridges.select(np.flatnonzero(seen)), (seen.cumsum() - 1)[bridge]
        every = Approaches(bridge, wall, before.reshape(-1)[cells], after.reshape(-1)[cells])

        path, began, span = bridges[:3]
        places = least_of_each(every.before + every.after, bridge, len(path))
        nearest, is_rival = every.select(places), (span > _FINEST * began)[bridge]
        is_rival[places] = False
        if shadows and walls.may_shadow:
            gaps = every.before - nearest.before[bridge]
            gaps *= every.after - nearest.after[bridge]
            # The difference has the variance 2(1 − ρ), which rounding must not take to zero.
            apart = 1 + 1e-15 - walls.correlation(wall, nearest.wall, path, bridge)
            is_rival &= gaps < apart * (NEGLIGIBLE * span)[bridge]
        return cls(bridges, nearest, every.select(indices(is_rival)))


def halve(
    walls: Walls,
    whole: Bridges,
    settle: Callable[[Bridges], Bridges],
    normals: Callable[[Bridges], Array],
) -> None:
    """Show bridges to ``settle``, then the halves of those that it returns, and so on.

    ``normals`` gives the standard normals of their midpoints. The newest halves are shown first,
    so that few are ever waiting.
    """
    waiting, size = [whole], max(128, _CELLS // max(len(walls), len(whole.start)))
    while waiting:
        checkpoint()
        bridges = settle(_next(waiting, size))
        path, began, span, start, end = bridges
        if path.size:
            half, middle = span / 2, walls.scatter(normals(bridges), path)
            middle *= np.sqrt(span)
            middle += start
            middle += end
            middle *= 0.5
            waiting.append(Bridges(path, began + half, half, middle, end))
            waiting.append(Bridges(path, began, half, start, middle))


def least_of_each(values: Array, groups: Array, count: int) -> Array:
    """The index of one least value in each of so many groups, or -1 for a group that has none."""
    lowest, places = np.full(count, np.inf), np.full(count, -1)
    np.minimum.at(lowest, groups, values)
    found = indices(values == lowest[groups])
    places[groups[found]] = found
    return places


def _next(waiting: list[Bridges], size: int) -> Bridges:
    """Take up to so many bridges from the top of a stack."""
    parts = []
    while waiting and size:
        parts.append(waiting.pop())
        if len(parts[-1].path) > size:
            waiting.append(parts[-1].select(slice(size, None)))
            parts[-1] = parts[-1].select(slice(size))
        size -= len(parts[-1].path)
    return Bridges.join(parts)
