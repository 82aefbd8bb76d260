"""Paths that go on across watched lines.

A path in a convex wedge first meets a side's line on that side. What is left to it is then the
other line's half-plane, and after that the plane. By the strong Markov property, each stage is an
ordinary run from where the last one stopped, for the time that remains.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, put_points, shared, take_points, within
from wedgeflow._running.batch import Batch
from wedgeflow.domains.base import Domain
from wedgeflow.domains.half_plane import Plane, half_plane
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples

_BOTH = 3  # a stage is a number whose bit i says that line i has been met


@attrs.frozen
class _FreeSampler(Sampler):
    def objection(self, step: Step) -> str | None:
        return None

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        return Samples(step.domain, step.free_end(rng), step.duration)


def lines_met(domain: Domain, points: Array) -> Array:
    """The stage of points that are on or beyond the sides' lines."""
    stage = np.zeros(points.shape[:-1], dtype=np.int8)
    for index, region in enumerate(map(half_plane, domain.sides)):
        met = ~region.contains(points) | region.touches(points, 0) | region.touches(points, 1)
        stage = stage | met.astype(np.int8) << index
    return stage


class WatchedBatch(Batch):
    """A batch that knows each path's stage and hit times."""

    def _sides_at_start(self) -> Array:
        self._hit_time = np.full((2, self.n), np.inf).T
        self._stage = np.zeros(self.n, dtype=np.int8)
        met = np.broadcast_to(lines_met(self.plan.domain, shared(self.position)), self.n)
        return self._meet(np.arange(self.n), met, np.zeros(self.n))

    def _move(self, duration: float, noise: Array | None) -> Samples:
        n, domain = len(self.position), self.plan.domain
        position, weight = np.array(self.position, order="F"), np.ones(n)
        elapsed, side, legs = np.zeros(n), np.full(n, -1), np.zeros(n, dtype=np.int64)
        at_first = self._stage[self.live].copy()
        arrived = np.zeros(n, dtype=np.int8)  # the stage of a path that has the span's rest to go
        for stage, late in (
            (0, False),
            *((s, late) for s in (1, 2, _BOTH) for late in (False, True)),
        ):
            group = indices((arrived if late else at_first) == stage)
            if not group.size:
                continue
            paths, driving = within(self.live, group), None
            if noise is not None and not late:
                driving = take_points(noise, group)
            left = duration - elapsed[group] if late and math.isfinite(duration) else duration
            moved = self._cross(stage, paths, take_points(position, group), left, driving)
            put_points(position, group, moved.position)
            weight[group] *= moved.weight
            legs[group] += moved.iterations
            out = indices(moved.exited)
            group, paths, stopped = group[out], paths[out], elapsed[group[out]] + moved.time[out]
            if not out.size:
                continue
            crossed = _BOTH if stage or domain.flat else 1 << moved.side[out]
            met = lines_met(domain, take_points(moved.position, out)) | crossed
            elapsed[group] = np.minimum(stopped, duration)
            side[group] = self._meet(
                paths, met, np.minimum(self.clock.now + stopped, self.clock.next)
            )
            arrived[group] = self._stage[paths] * ((side[group] < 0) & (stopped < duration))
        time = np.where(side < 0, duration, elapsed)
        hits = None
        if self.plan.records:  # to them, a line that was met earlier is met as the span begins
            hits = np.maximum(take_points(self._hit_time, self.live) - self.clock.now, 0.0)
        return Samples(domain, position, time, side, weight, legs, hit_time=hits)

    def _cross(
        self, stage: int, paths: Array, position: Array, left: Array | float, noise: Array | None
    ) -> Samples:
        """Move some paths of one stage until they leave it, or their time is up."""
        problem, sampler = self.piece.problem, self.piece.sampler
        if stage == _BOTH:
            problem, sampler = attrs.evolve(problem, domain=Plane()), _FreeSampler()
        elif stage:
            problem = attrs.evolve(problem, domain=half_plane(problem.domain.sides[stage % 2]))
        problem = self._bound(problem, paths, noise)
        return self.plan.scheme.advance(problem, sampler, self.clock.now, position, left, self.rng)

    def _meet(self, paths: Array, met: Array, time: Array) -> Array:
        """Note that paths are at some lines; return the side that absorbs each, or -1."""
        side = np.full(len(paths), -1)
        for index in range(2):
            new = indices((met & ~self._stage[paths]) >> index & 1 > 0)
            self._hit_time[:, index][paths[new]] = time[new]
            if index not in self.plan.watched:
                side[new] = index
        self._stage[paths] |= met.astype(np.int8)
        return side

    def _completed(self, ends: Samples) -> Samples:
        return attrs.evolve(ends, hit_time=self._hit_time)
