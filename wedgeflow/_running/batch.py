"""Paths in progress: step the live ones, keep their records, and retire those that end."""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow._base.arrays import (
    ALL,
    Array,
    Rows,
    cycled,
    indices,
    put_points,
    read_only,
    shared,
    take,
    take_points,
)
from wedgeflow._base.times import SAME
from wedgeflow._running.diagnostics import Tally
from wedgeflow._running.keeping import Keeper
from wedgeflow._running.plan import Piece, Plan
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples, hiding
from wedgeflow.schemes.base import overrides_advance
from wedgeflow.schemes.grid import Clock
from wedgeflow.schemes.problem import Problem, for_paths
from wedgeflow.schemes.two_step import TwoStep
from wedgeflow.termination import checked_stops, checked_weight

_REFLECTION_HIDES = (
    "a reflected path does not note when it first meets a side. Let that side absorb, as in "
    "wf.Reflected(process, sides=[0]), and read Samples.time."
)


class Batch:
    """The paths of one plan. Only the live ones are in `position`, so the others cost nothing.

    What all paths share stays one number until they differ, so a run of one span allocates little.
    """

    def __init__(self, plan: Plan, start: Array, rng: np.random.Generator) -> None:
        self.plan, self.rng, self.n, self.clock = plan, rng, len(start), Clock(plan.grid)
        self.position = start
        self.live: Rows = ALL
        self._piece = 0
        self._retired: list[tuple[Array, Array, Array, Array]] = []  # paths, place, time, side
        self._last: tuple[Array, Array] | None = None  # times and sides after the last span
        self._weight = np.ones(())
        self._iterations: Array = np.zeros((), dtype=np.int64)
        self._owed = 0  # iterations of every live path that are not yet in `_iterations`
        self._local_time: Array | None = None
        self._lost_local_time = False
        self._review, self._alive_at_review = plan.grid.patience / 2, math.inf
        self._keeper = Keeper(plan, start) if plan.records else None
        side = self._sides_at_start()
        self._hidden = self._unknown()
        self._retire(side >= 0, np.zeros(()), side)
        self._check_stops()

    @property
    def piece(self) -> Piece:
        """The piece of the plan that now rules."""
        pieces = self.plan.pieces
        while (
            self._piece + 1 < len(pieces) and pieces[self._piece + 1].since <= self.clock.now * SAME
        ):
            self._piece += 1
        return pieces[self._piece]

    @property
    def going(self) -> bool:
        """Whether there is more to do."""
        return bool(len(self.position)) and not self.clock.finished and self._review > 0

    def advance(self, noise: Array | None = None) -> None:
        """Cross the next span, driven by ``(live, 2)`` standard normals if they are given."""
        self.absorb(self._move(self.clock.next - self.clock.now, noise))

    def leap(self) -> tuple[Step, int] | None:
        """One step that stands for several, and how many, if nothing is looked at in between."""
        plan, problem, clock = self.plan, self.piece.problem, self.clock
        plain = not overrides_advance(plan.scheme) or isinstance(plan.scheme, TwoStep)
        looks = plan.until.needs_grid or any(r.order < math.inf for r in plan.records.values())
        if (
            looks
            or plan.watched
            or plan.conditional
            or not (plain and plan.scheme.is_exact(problem))
        ):
            return None
        steps = clock.whole_steps_ahead(self._review)
        if steps < 1 or not problem.is_constant:
            return None
        problem, duration = self._bound(problem, self.live, None), clock.after(steps) - clock.now
        return plan.scheme.request(problem, clock.now, self.position, duration), steps

    def absorb(self, moved: Samples, steps: int = 1) -> None:
        """Take in what became of the live paths in the next span, or in a `leap`."""
        began, reflects = self.clock.now, self.piece.problem.reflection is not None
        self.clock.tick(steps)
        if self._keeper is not None:
            span = began, self.clock.now
            self._keeper.update(self.live, span, self.position, moved, self._hidden)
        self.position = moved.position
        self._count(moved.iterations)
        if (shared(moved.weight) != 1).any():
            self._weight = self._combined(np.multiply, self._weight, moved.weight)
        self._add_local_time(moved.local_time, reflects)
        time, side = shared(moved.time), shared(moved.side)
        if self.clock.finished and not self.plan.until.needs_grid:
            self._last = self._times(began, time, side), side
            return
        self._retire(side >= 0, time, side, since=began)
        if self.clock.on_step:
            self._check_stops()
        if self.clock.now * SAME >= self._review:
            halved = len(self.position) <= self._alive_at_review / 2
            self._review, self._alive_at_review = 2 * self._review * halved, len(self.position)

    def result(self) -> tuple[Samples, Tally]:
        """The ended paths as a payoff sees them, and what a warning may need to know of them."""
        plan, ends = self.plan, self._ends()
        unfinished = 0
        if math.isfinite(plan.grid.patience):
            unfinished = int(
                np.broadcast_to((self._last or (0, -1))[1] < 0, len(self.position)).sum()
            )
        tally = Tally.of(ends.weight if plan.scheme.weighted else None, unfinished, self.clock.now)
        ends, unknown = self._completed(ends), self._hidden
        if self._keeper is not None:
            ends = attrs.evolve(ends, recorded=self._keeper.finish(ends, unknown))
        factor = checked_weight(plan.until, hiding(ends, unknown))
        if factor.ndim or factor != 1:
            ends = attrs.evolve(ends, weight=shared(ends.weight) * factor)
        return hiding(ends, unknown), tally

    def published(self, ends: Samples) -> Samples:
        """A `result` as `Simulation.sample` gives it."""
        return ends

    def _unknown(self) -> dict[str, str]:
        """What a payoff or a record must not read, and why."""
        reflects = any(piece.problem.reflection is not None for piece in self.plan.pieces)
        return {"hit_time": _REFLECTION_HIDES} if reflects else {}

    def _sides_at_start(self) -> Array:
        """The side that absorbs each path at once, or -1."""
        return self.piece.problem.side_at(shared(self.position))

    def _move(self, duration: float, noise: Array | None) -> Samples:
        piece = self.piece
        problem = self._bound(piece.problem, self.live, noise)
        return self.plan.scheme.advance(
            problem, piece.sampler, self.clock.now, self.position, duration, self.rng
        )

    def _completed(self, ends: Samples) -> Samples:
        """With whatever a subclass has learnt besides."""
        return ends

    def _bound(self, problem: Problem, paths: Rows, noise: Array | None) -> Problem:
        numbers = range(self.n) if isinstance(paths, slice) else paths
        return for_paths(problem, None if self.plan.rows is None else numbers, noise)

    def _combined(self, operation: np.ufunc, total: Array, more: Array) -> Array:
        """A running sum or product over all paths, with one more term for the live ones."""
        with np.errstate(all="ignore"):
            if self.live is ALL:
                return np.asarray(operation(total, shared(more)))
            total = total if total.ndim else np.full(self.n, total)
            total[self.live] = operation(total[self.live], shared(more))
        return total

    def _count(self, iterations: Array) -> None:
        """In a short span most paths take one iteration, and only the others need a write."""
        if isinstance(self.live, slice):
            self._iterations = self._combined(np.add, self._iterations, iterations)
        elif shared(iterations).ndim:
            rows = indices(iterations != 1)
            self._iterations[self.live[rows]] += iterations[rows] - 1
            self._owed += 1
        else:
            self._owed += int(iterations[0])

    def _add_local_time(self, gained: Array | None, reflects: bool) -> None:
        if gained is None:
            self._lost_local_time |= reflects
            return
        if self._local_time is None:
            self._local_time = np.zeros((self.n, gained.shape[1]), order="F")
        for total, column in zip(self._local_time.T, gained.T, strict=True):
            total[self.live] += column

    def _check_stops(self) -> None:
        """Retire the paths that the termination rule ends now."""
        if self.plan.until.needs_grid and len(self.position):
            stops = checked_stops(self.plan.until, self.clock.now, self.position)
            self._retire(stops, np.zeros(()), np.array(-1), since=self.clock.now)

    def _times(self, since: float, elapsed: Array, side: Array) -> Array:
        """Times from 0, without rounding for the paths that reached the end of the span."""
        if since == 0:
            return elapsed
        return np.where(side < 0, self.clock.now, np.minimum(since + elapsed, self.clock.now))

    def _retire(self, ends: Array, elapsed: Array, side: Array, since: float = 0.0) -> None:
        if not ends.any():
            return
        ends = ends if ends.ndim else np.full(len(self.position), ends)
        if isinstance(self.live, slice):
            self.live, self._iterations = np.arange(self.n), np.full(self.n, self._iterations)
        ended = indices(ends)
        paths, place, side = self.live[ended], take_points(self.position, ended), take(side, ended)
        self._retired.append((paths, place, self._times(since, take(elapsed, ended), side), side))
        self._iterations[paths] += self._owed
        # The last paths fill the gaps: copying is several times faster than selecting.
        left = len(ends) - len(ended)
        gaps, last = ended[ended < left], left + indices(~ends[left:])
        position, live = self.position[:left].copy(order="F"), self.live[:left].copy()
        put_points(position, gaps, take_points(self.position, last))
        live[gaps] = self.live[last]
        self.position, self.live = position, live

    def _ends(self) -> Samples:
        plan, position = self.plan, self.position
        time, side = self._last or (np.array(self.clock.now), np.array(-1))
        if self._retired:
            self._iterations[self.live] += self._owed
            self._owed = 0
            groups = [*self._retired, (self.live, position, time, side)]
            position, time, side = np.empty((2, self.n)).T, np.empty(self.n), np.empty(self.n, int)
            for paths, place, when, where in groups:
                put_points(position, paths, place)
                time[paths], side[paths] = when, where
        elif not position.flags.writeable:
            position = position.copy(order="F")
        row = None if plan.rows is None else read_only(cycled(plan.rows, self.n))
        local_time = None if self._lost_local_time else self._local_time
        return Samples(
            plan.domain, position, time, side, self._weight, self._iterations, local_time, row=row
        )
