"""Stopped motion in a convex domain of any dimension, exact to rounding.

Draw the free end point. Given that, the path is a Brownian bridge whatever the drift, and halving
finds its first exit. Without a horizon, time is cut into windows that double, until the path has
exited or its chance of ever doing so is below rounding.
"""

from __future__ import annotations

from functools import lru_cache
from typing import ClassVar, final

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, apply, indices, put_points, take
from wedgeflow.domains.base import Polyhedron
from wedgeflow.domains.side import Side, middle
from wedgeflow.domains.windows import lines, side_met
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.crossings import Crossings, first_crossings, landing
from wedgeflow.samplers._kernels.line import NEGLIGIBLE
from wedgeflow.samplers._kernels.walls import Bridges, Walls
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples

_CELLS = 2**21  # paths times walls whose heights are held at once


@final
@attrs.frozen
class HalvingSampler(Sampler):
    """Exact stopped motion in a box or any other convex domain, with or without a horizon.

    It takes any drift and covariance, in any dimension. In the plane, several sides may lie on one
    line.

    Examples
    --------
    >>> wf.Simulation(wf.Box(low=(0, 0, 0)), wf.BrownianMotion(), (1, 1, 1), 1.0).sampler
    HalvingSampler()
    """

    any_dimension: ClassVar[bool] = True

    def objection(self, step: Step) -> str | None:
        domain = step.domain
        if reason := needs.no_dent(step):
            return reason
        if domain.flat or (domain.dimension == 2 and not _is_convex(tuple(domain.sides))):
            return "it needs a convex domain that is not a half-plane of two rays"
        return needs.absorbing(step)

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        # Halving could never tell two walls on one line apart, so each line is one wall.
        line, sides = lines(step.domain), step.domain._finite_sides
        firsts = None if line is None else np.unique(line[list(sides)])
        return _stop(step, Walls.of(step, firsts), rng)

    def passing_through(self, met: Array) -> Sampler:
        return _Passing(met)


@attrs.frozen(eq=False)
class _Passing(Sampler):
    """The same, for paths that each go through the sides that they have ``met``."""

    met: Array

    any_dimension: ClassVar[bool] = True

    def objection(self, step: Step) -> str | None:
        return None  # the sampler that this stands for has been asked

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        walls = Walls.of(step)
        return _stop(step, attrs.evolve(walls, ignored=self.met.T[walls.numbers]), rng)


def _stop(step: Step, walls: Walls, rng: np.random.Generator) -> Samples:
    n, endless = len(step), needs.horizon(step) is not None
    end = np.full(step.position.shape, np.nan, order="F") if endless else step.free_end(rng)
    if not len(walls):
        return Samples(step.domain, end, step.duration)
    time, side = np.full(n, step.duration, dtype=float), np.full(n, -1)
    whole = Bridges.of(np.arange(n), 0.0, step.duration, step.position.T, end.T)
    size = max(1, _CELLS // len(walls))
    for block in (whole.select(slice(first, first + size)) for first in range(0, n, size)):
        if endless:
            crossings = _without_horizon(step, walls, block.path, rng)
        else:
            crossings = first_crossings(walls, block, rng)
        path, (when, where) = crossings.pieces.path, landing(walls, crossings, rng)
        time[path] = np.minimum(when, time[path])
        side[path] = side_met(step.domain, walls.numbers[crossings.wall], where.T)
        put_points(end, path, where.T)
    return Samples(step.domain, end, time, side)


def _without_horizon(step: Step, walls: Walls, path: Array, rng: np.random.Generator) -> Crossings:
    """As `first_crossings`, for some paths of a step that has no end."""
    drift = np.broadcast_to(0.0 if step.drift is None else step.drift, step.position.shape).T
    position, clock, found = take(step.position.T, path), np.zeros(len(path)), []
    while True:
        heights = np.maximum(walls.heights(position, path), 1e-100)
        climb = apply(walls.normals, take(drift, path)) / walls.deviations(path)
        # A motion that climbs away from a wall ever meets it with chance exp(−2·height·climb).
        safe = (2 * heights * climb > NEGLIGIBLE) | (heights == np.inf)
        # This is about the time in which the noise or the drift covers the height above a wall.
        due = np.where(safe, np.inf, heights / (1 / heights + np.abs(climb))).min(axis=0)
        rows = indices(due < np.inf)
        path, position, clock = path[rows], take(position, rows), clock[rows]
        span = np.maximum(due[rows], clock)
        end = position + take(drift, path) * span
        end += walls.scatter(rng.standard_normal(end.shape), path) * np.sqrt(span)
        found.append(first_crossings(walls, Bridges(path, clock, span, position, end), rng))
        rows = indices(~np.isin(path, found[-1].pieces.path, kind="table"))
        if not rows.size:
            return Crossings.join(found)
        path, position, clock = path[rows], take(end, rows), (clock + span)[rows]


@lru_cache(maxsize=16)
def _is_convex(sides: tuple[Side, ...]) -> bool:
    """Whether no side's line cuts off another side, as it would beside a dent."""
    # A side that is given as a whole line has no middle, and cannot end at a dent.
    points = [middle(side) for side in sides if side.finite and not side.whole]
    shape = Polyhedron(sides, ())
    return shape.convex and (not points or bool(shape.contains(points).all()))
