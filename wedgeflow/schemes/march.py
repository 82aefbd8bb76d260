"""The time loop that every scheme shares: step the live paths, and retire those that end."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from wedgeflow._base.arrays import (
    ALL,
    Array,
    Rows,
    indices,
    put_points,
    shared,
    take,
    take_points,
    within,
)
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.samplers.base import Sampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import checked_stops


def march(
    problem: Problem, scheme: Scheme, sampler: Sampler, start: Array, rng: np.random.Generator
) -> Samples:
    """Run paths from ``(n, 2)`` starts to their ends."""
    until = problem.until
    one_span = scheme.steps == 1 and until.horizon > 0 and not until.needs_grid
    if one_span and np.all(problem.side_at(shared(start)) < 0):
        return scheme.advance(problem, sampler, 0.0, start, until.horizon, rng)
    batch = _Batch(problem, scheme, sampler, start, rng)
    for time in _grid(until.horizon, scheme.steps):
        if not len(batch.position):
            break
        batch.advance_to(time)
        batch.check_stops()
    return batch.samples()


def record(
    problem: Problem,
    scheme: Scheme,
    sampler: Sampler,
    start: Array,
    rng: np.random.Generator,
    times: Array,
) -> Array:
    """The ``(n, len(times), 2)`` positions at sorted times, which are added to the grid."""
    batch = _Batch(problem, scheme, sampler, start, rng)
    paths = np.empty((len(start), len(times), 2))
    grid = itertools.takewhile(lambda t: t < times[-1], _grid(problem.until.horizon, scheme.steps))
    events = heapq.merge(((t, -1) for t in grid), ((t, i) for i, t in enumerate(times.tolist())))
    for time, column in events:
        batch.advance_to(time)
        if column < 0:
            batch.check_stops()
        else:
            paths[:, column] = batch.samples().position
    return paths


def _grid(horizon: float, steps: int) -> Iterator[float]:
    yield 0.0
    yield from (horizon * (index / steps) for index in range(1, steps + 1))


class _Batch:
    """Paths in progress. Only the live ones are in `position`, so the others cost nothing."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        sampler: Sampler,
        start: Array,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.scheme, self.sampler, self.rng = problem, scheme, sampler, rng
        n = len(start)
        self.clock = 0.0
        self.position = start
        self.live: Rows = ALL
        self.end = np.empty((2, n)).T
        self.time, self.side = np.zeros(n), np.full(n, -1)
        self.weight, self.iterations = np.ones(n), np.zeros(n, dtype=np.int64)
        self.local_time: Array | None = None
        side = np.broadcast_to(problem.side_at(shared(start)), n)
        self._retire(side >= 0, np.zeros(()), side)

    def advance_to(self, time: float) -> None:
        """Move the live paths, and retire those that exit on the way."""
        checkpoint()
        began, self.clock = self.clock, time
        if time <= began or not len(self.position):
            return
        moved = self.scheme.advance(
            self.problem, self.sampler, began, self.position, time - began, self.rng
        )
        self.position = moved.position
        self.iterations[self.live] += shared(moved.iterations)
        if np.any(shared(moved.weight) != 1):
            with np.errstate(under="ignore"):
                self.weight[self.live] *= moved.weight
        if moved.local_time is not None:
            if self.local_time is None:
                self.local_time = np.zeros((len(self.end), moved.local_time.shape[1]), order="F")
            for total, gained in zip(self.local_time.T, moved.local_time.T, strict=True):
                total[self.live] += gained
        self._retire(shared(moved.side) >= 0, moved.time, moved.side, since=began)

    def check_stops(self) -> None:
        """Retire the paths that the termination rule ends now."""
        until = self.problem.until
        if until.needs_grid and len(self.position):
            stops = checked_stops(until, self.clock, self.position)
            self._retire(stops, np.zeros(()), np.array(-1), since=self.clock)

    def samples(self) -> Samples:
        """All paths as they stand."""
        put_points(self.end, self.live, self.position)
        self.time[self.live] = self.clock
        state = (self.end, self.time, self.side, self.weight, self.iterations, self.local_time)
        return Samples(self.problem.domain, *state)

    def _retire(self, ends: Array, elapsed: Array, side: Array, since: float = 0.0) -> None:
        if not ends.any():
            return
        ends = np.broadcast_to(ends, len(self.position))
        ended, going = indices(ends), indices(~ends)
        rows = within(self.live, ended)
        put_points(self.end, rows, take_points(self.position, ended))
        self.time[rows] = np.minimum(since + take(elapsed, ended), self.clock)
        self.side[rows] = take(side, ended)
        self.position, self.live = take_points(self.position, going), within(self.live, going)
