"""Copies of a batch of paths, all driven by the same Brownian motion.

Here a batch of points has a row for each coordinate and a column for each path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, apply
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.seeds import generator, spawned_seed
from wedgeflow.domains.base import Domain
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.in_plane import InPlane, in_plane
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.schemes.problem import Problem


@attrs.frozen(eq=False)
class Motion:
    """Euler's steps of a process whose coefficients do not change in time."""

    problem: Problem
    sampler: Sampler

    @property
    def domain(self) -> Domain:
        return self.problem.domain

    def step(self, points: Array, duration: float, normals: Array | None = None) -> Step:
        problem, position = self.problem, points.T
        drift, diffusion = problem.drift(0.0, position), problem.diffusion(0.0, position)
        noise = None if normals is None else SharedNoise(normals.T)
        return Step(
            self.domain, position, duration, drift, diffusion, problem.reflection, True, noise
        )

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        sampler = self.sampler if self.sampler.any_dimension else InPlane(self.sampler)
        return sampler.advance(step, rng)

    def order(self, points: Array, duration: float) -> float:
        """The weak order that is declared for such steps: ``inf`` if exact, and 0 if too long."""
        step = self.step(points, duration)
        with np.errstate(all="ignore"):
            order = self.sampler.order(step if self.sampler.any_dimension else in_plane(step))
        return order if self.problem.is_constant else min(order, 1.0)

    def drift(self, points: Array) -> Array:
        drift = self.problem.drift(0.0, points.T)
        return np.broadcast_to(0.0 if drift is None else drift, points.T.shape).T

    def deviations(self, directions: Array, points: Array) -> Array:
        """The standard deviation over unit time along each direction: one column, or n."""
        along = directions @ self.problem.diffusion(0.0, points.T)
        return np.reshape(np.linalg.norm(along, axis=-1).T, (len(directions), -1))


@attrs.frozen(eq=False)
class Track:
    """What one copy of n paths did over k equal intervals.

    Attributes
    ----------
    points : ndarray, shape (k + 1, d, n)
    rates : ndarray, shape (sides, n)
        Local time per unit of time.
    """

    points: Array
    rates: Array


class Walk:
    """Copies of a batch of paths that share their Brownian increments.

    Copy i starts from ``starts[i]``, and cuts each step into ``parts[i]`` equal parts. Each entry
    of ``parts`` must be 1 or equal to the largest entry.
    """

    def __init__(
        self,
        motion: Motion,
        starts: Sequence[Array],
        rng: np.random.Generator,
        parts: Sequence[int] | None = None,
    ) -> None:
        self.motion, self.points, self._rng = motion, list(starts), rng
        self._parts = parts or [1] * len(starts)
        # A sampler also draws how deep each path goes beyond a wall. Equal streams let copies on
        # one grid share those draws too, and so come together exactly.
        seed = spawned_seed(rng)
        self._streams = [generator(seed) for _ in starts]

    def run(self, steps: Sequence[float], intervals: int) -> tuple[list[Track], Array]:
        """Take ``steps`` in each interval. Returns the tracks and the Brownian increments."""
        shape, sides = self.points[0].shape, len(self.motion.domain.sides)
        points = np.empty((len(self.points), intervals + 1, *shape))
        local_times = np.zeros((len(self.points), sides, shape[1]))
        rises = np.zeros((intervals, *shape))
        points[:, 0] = self.points
        for interval, rise in enumerate(rises):
            for duration in steps:
                rise += self._take(duration, local_times)
            points[:, interval + 1] = self.points
        return list(map(Track, points, local_times / (intervals * sum(steps)))), rises

    def _take(self, duration: float, local_times: Array) -> Array:
        checkpoint()
        fine = self._rng.standard_normal((max(self._parts), *self.points[0].shape))
        whole: Array = fine.sum(axis=0) / math.sqrt(len(fine))
        for copy, (parts, stream) in enumerate(zip(self._parts, self._streams, strict=True)):
            for normals in fine if parts > 1 else [whole]:
                step = self.motion.step(self.points[copy], duration / parts, normals)
                moved = self.motion.move(step, stream)
                if moved.local_time is None:
                    raise ValueError(
                        f"LongRun needs local times, and {self.motion.sampler!r} gives none. Name "
                        "another sampler."
                    )
                self.points[copy] = moved.position.T
                local_times[copy] += moved.local_time.T
        return whole * math.sqrt(duration)


def along(directions: Array, track: Track) -> Array:
    """The components of a track's points after its first, of shape (k, directions, n)."""
    return np.array([apply(directions, each) for each in track.points[1:]])
