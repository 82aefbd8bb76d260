"""The first exit of Brownian bridges from a convex domain, exactly.

A bridge with no rival to its nearest wall has one line to meet, which has a closed form. The others
are halved, but most can be dropped first. Given that a bridge meets a wall, it is until then a
bridge to the mirror image of its end. So where the rivals' chances are slight, one uniform picks a
wall with that wall's own chance; or else it picks none, and the bridge has no exit.

- If it picks the nearest, the bridge exits where the mirrored one first does.
- If it picks a rival, that is a proposal. It stands if the mirrored bridge meets that rival first,
  and the rest of the true bridge misses the nearest wall, whose paths have been counted already.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array, indices, take
from wedgeflow.samplers._kernels.halving import Sight, halve, least_of_each
from wedgeflow.samplers._kernels.line import hit_probability, hit_time
from wedgeflow.samplers._kernels.walls import Bridges, Walls, beyond_rounding

# The most that the rivals' chances may add up to. Each proposal starts a search that makes its own,
# and with more of them those would multiply.
_SLIGHT = 0.1


class Crossings(NamedTuple):
    """Pieces of paths, each with the one wall that it meets."""

    pieces: Bridges
    wall: Array

    @classmethod
    def join(cls, parts: list[Crossings]) -> Crossings:
        pieces, walls = zip(*parts, strict=True)
        return cls(Bridges.join(pieces), np.concatenate(walls))

    def select(self, rows: Array) -> Crossings:
        return Crossings(self.pieces.select(rows), self.wall[rows])


def first_crossings(walls: Walls, whole: Bridges, rng: np.random.Generator) -> Crossings:
    """For each path that meets a wall, the piece in which it first does. Each has one bridge."""
    heights = walls.heights(whole.start, whole.path)
    if len(walls) == 1:
        product = np.maximum(heights[0], 0.0) * walls.heights(whole.end, whole.path)[0]
        rows = indices(2 * product <= whole.span * rng.standard_exponential(len(product)))
        return Crossings(whole.select(rows), np.zeros_like(rows))
    search, inside = _Search(walls, rng), heights.min(axis=0) > 0
    at_once = indices(~inside)
    search.found.append(Crossings(whole.select(at_once), take(heights, at_once).argmin(axis=0)))
    whole = whole.select(indices(inside)) if at_once.size else whole
    halve(walls, whole, search.settle, lambda bridges: rng.standard_normal(bridges.start.shape))
    return search.earliest()


def landing(walls: Walls, crossings: Crossings, rng: np.random.Generator) -> tuple[Array, Array]:
    """When and where the pieces first meet their walls.

    A standard bridge meets a line at the share u/(1 + u) of its time, if a motion that drifts to
    its end does at the time u. The point is that of a free bridge, regressed onto the wall.
    """
    (path, began, span, start, end), wall = crossings
    root = np.sqrt(span)
    before, after = (walls.height(wall, points, path) / root for points in (start, end))
    share = np.fmax(1 / (1 + 1 / hit_time(np.maximum(before, 0.0), after, rng)), 0.0)
    point = walls.scatter(rng.standard_normal(start.shape), path)
    point *= root * np.sqrt(share * (1 - share))
    point += start + share * (end - start)
    size = root * (np.abs(before) + np.abs(after)) + np.abs(walls.height(wall, 0 * point, path))
    point -= walls.regression(wall, path) * beyond_rounding(walls.height(wall, point, path), size)
    return began + share * span, walls.onto(wall, point)


class _Search:
    """What is known so far of the exits of some paths."""

    def __init__(self, walls: Walls, rng: np.random.Generator) -> None:
        self.walls, self.rng = walls, rng
        self.out_by = np.full(walls.n, np.inf)  # a time by which each is known to have met a wall
        self.found: list[Crossings] = []
        self.proposed: list[Crossings] = []
        self.nearest: list[Array] = []  # the wall that each proposal must miss

    def settle(self, bridges: Bridges) -> Bridges:
        """Note what can be told of some bridges, and return those that must be halved."""
        bridges, nearest, rivals = Sight.of(self.walls, bridges)
        n, span = len(bridges.path), bridges.span
        own = hit_probability(nearest.before, nearest.after / span)
        chances = hit_probability(rivals.before, rivals.after / span[rivals.bridge])
        others, uniform = np.bincount(rivals.bridge, chances, n), self.rng.random(n)
        undecided = others > np.minimum(_SLIGHT, 1 - own)
        hit = ~undecided & (uniform < own)

        out = np.append(indices(hit | (nearest.after <= 0)), rivals.bridge[rivals.after <= 0])
        ends = np.nextafter(bridges.began[out] + span[out], np.inf)
        np.minimum.at(self.out_by, bridges.path[out], ends)
        in_time, crossings = self._in_time(bridges), Crossings(bridges, nearest.wall)
        hit &= in_time

        self.found.append(crossings.select(indices(hit & (others == 0))))
        proposes = in_time & ~(undecided | hit) & (uniform < own + others)
        if (rows := indices(proposes)).size:
            # Of exponential clocks with these rates, each rings first in proportion to its own.
            some = indices(proposes[rivals.bridge])
            clocks = self.rng.standard_exponential(len(some)) / chances[some]
            chosen = some[least_of_each(clocks, rivals.bridge[some], n)[rows]]
            self.proposed.append(Crossings(bridges.select(rows), rivals.wall[chosen]))
            self.nearest.append(nearest.wall[rows])
        sure = _mirrored(self.walls, crossings.select(indices(hit & (others > 0))))
        return Bridges.join([bridges.select(indices(undecided & in_time)), sure])

    def earliest(self) -> Crossings:
        """Each path's first crossing, once no bridge is left to halve."""
        if self.proposed:
            self.found.append(self._proposals_that_stand())
        found = Crossings.join(self.found)
        first = least_of_each(found.pieces.began, found.pieces.path, self.walls.n)
        return found.select(first[first >= 0])

    def _in_time(self, bridges: Bridges) -> Array:
        """Which pieces may hold the first exit. Pieces nest, so their middles can tell."""
        return np.asarray(bridges.began + bridges.span / 2 < self.out_by[bridges.path])

    def _proposals_that_stand(self) -> Crossings:
        """The exits of accepted proposals, as pieces of no length. Each is searched as a path."""
        proposed, nearest = Crossings.join(self.proposed), np.concatenate(self.nearest)
        rows = indices(self._in_time(proposed.pieces))
        (pieces, rival), nearest = proposed.select(rows), nearest[rows]
        walls, own = self.walls.select(pieces.path), pieces._replace(path=np.arange(len(rows)))
        found = first_crossings(walls, _mirrored(walls, Crossings(own, rival)), self.rng)
        found = found.select(indices(found.wall == rival[found.pieces.path]))
        (time, point), rows = landing(walls, found, self.rng), found.pieces.path
        left, wall = (pieces.began + pieces.span)[rows] - time, nearest[rows]
        product = walls.height(wall, point, rows) * walls.height(wall, take(pieces.end, rows), rows)
        misses = 2 * product > left * self.rng.standard_exponential(len(rows))
        exits = Bridges.of(pieces.path[rows], time, 0.0, point, point)
        return Crossings(exits, found.wall).select(indices(misses))


def _mirrored(walls: Walls, crossings: Crossings) -> Bridges:
    """The bridges with their ends reflected in their walls, along the regression on the height."""
    bridges, wall = crossings
    height = walls.height(wall, bridges.end, bridges.path)
    return bridges._replace(end=bridges.end - 2 * height * walls.regression(wall, bridges.path))
