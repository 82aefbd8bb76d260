"""One plan's paths on their way: step the live ones, record them, and retire those that end."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, cycled, indices, read_only, shared, take
from wedgeflow._base.times import SAME
from wedgeflow._engine.planning.plan import Plan
from wedgeflow._engine.stepping.clock import Clock
from wedgeflow._engine.stepping.escape import have_escaped, may_escape
from wedgeflow._engine.stepping.tally import Tally
from wedgeflow.records.recorder import Recorder
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow.samples import Samples, hiding
from wedgeflow.steppers.cohort import Cohort, counted_from, end_times
from wedgeflow.steppers.span import Span
from wedgeflow.termination import checked_stops, checked_weight

_NO_SIDE = np.array(-1)
_EARLY = 2**10  # the step limit, over the time at which paths are first asked if they have escaped


class Batch:
    """The paths of one plan. It knows the process and method only through the plan's stepper."""

    def __init__(
        self,
        plan: Plan,
        start: Array,
        rng: np.random.Generator,
        seed: np.random.SeedSequence | None = None,
    ) -> None:
        """Batches with the same ``seed`` draw alike for whatever happens at time 0."""
        self.plan, self.rng, self.until = plan, rng, plan.problem.until
        self.clock, self.paths = Clock(plan.grid), Cohort(start)
        self._unknown, self._asks_rule = plan.stepper._unknown(), self.until.needs_grid
        self._last: tuple[Array, Array] | None = None  # the times and sides after the final span
        # With no horizon, the run is reviewed each time that its time has doubled.
        self._review = plan.grid.patience / (_EARLY if may_escape(plan) else 2)
        self._live_at_review = math.inf
        # A path may start on a side, or where the rule stops it, and must not take a step first.
        begun = plan.stepper._begin(self.span(0.0, seed=seed), rng)
        position = start if begun is None else begun._position
        self._recorder = Recorder(plan.records, self.until.horizon, position, self._unknown)
        if begun is not None:
            self._recorder.count_time_zero(begun)
            self.paths.add(begun)
            self._retire_absorbed(begun, 0.0)
        self._retire_stopped()

    @property
    def going(self) -> bool:
        """Whether there is more to do."""
        return bool(len(self.paths)) and not self.clock.finished and self._review > 0

    @property
    def unobserved_steps(self) -> int:
        """How many whole steps follow before anything has to look at the paths."""
        if self._asks_rule or any(r.order < math.inf for r in self.plan.records.values()):
            return 0
        return self.clock.whole_steps_ahead(self._review)

    def span(
        self, end: float, noise: Array | None = None, seed: np.random.SeedSequence | None = None
    ) -> Span:
        """The live paths from now to some time, with any normals and seed that they share."""
        paths, now = self.paths, self.clock.now
        return Span(
            self.plan.problem.domain,
            paths.position,
            now,
            end - now,
            paths.n,
            grid_time=now,
            grid_end=end,
            paths=range(paths.n) if isinstance(paths.live, slice) else paths.live,
            met=paths.met,
            noise=None if noise is None else SharedNoise(noise),
            seed=seed,
        )

    def advance(
        self, noise: Array | None = None, seed: np.random.SeedSequence | None = None
    ) -> None:
        """Cross the next span of the grid. The noise may have columns for a larger dimension."""
        noise = None if noise is None else noise[:, : self.plan.dimension]
        span = self.span(self.clock.next, noise, seed)
        self.take_in(span, self.plan.stepper.advance(span, self.rng))

    def take_in(self, span: Span, arrived: Samples, steps: int = 1) -> None:
        """Note what became of the live paths in a span, which may have been several steps."""
        stepper, began = self.plan.stepper, self.clock.now
        moved = stepper._end(span, arrived, self.rng)
        self.clock.tick(steps)
        # The records go before any path is retired, so that they see each path's last span too.
        if self.plan.records:
            coefficients = functools.partial(stepper.coefficients, span)
            times = began, self.clock.now
            given = self.paths.live, times, span.position, moved, coefficients, self.rng
            self._recorder.update(*given, None if moved is arrived else arrived)
        self.paths.add(moved, began, stepper._reflects(span), self.clock.now)
        if self.clock.finished and not self._asks_rule:
            # Every path ends here, so there is no need to pick out those that met a side.
            time, side = shared(moved._time), shared(moved._side)
            self._last = self._clock_times(began, time, side) if began else time, side
            return
        self._retire_absorbed(moved, began)
        self._retire_stopped()
        if self.clock.now * SAME >= self._review and len(self.paths):
            self._hold_review()

    def result(self) -> tuple[Samples, Tally]:
        """The ended paths as a payoff sees them, and what a warning may need to know of them."""
        plan, (time, side) = self.plan, self._last or (np.array(self.clock.now), _NO_SIDE)
        cut_off = 0
        if math.isfinite(plan.grid.patience):
            cut_off = int(np.broadcast_to(side < 0, len(self.paths)).sum())
        ends = self.paths.result(plan.domain, time, side)
        # The tally comes before the rule's weights, whose zeros are no sign of trouble.
        tally = Tally.of(ends.weight, plan.scheme.weighted, cut_off, self.clock.now)
        ends = self._shown(ends, ALL)
        if plan.records:
            ends = attrs.evolve(ends, recorded=self._recorder.finish(ends))
        factor = checked_weight(self.until, ends)
        if factor.ndim or factor.item() != 1:
            ends = attrs.evolve(ends, weight=shared(ends.weight) * factor)
        return ends, tally

    def _hold_review(self) -> None:
        """From the step limit on, go on only while each doubling of the time ends half the paths.

        Before it, paths that have escaped for good are taken to that limit in one step.
        """
        limit, live = self.plan.grid.patience, len(self.paths)
        goes_on = self._review < limit or live <= self._live_at_review / 2
        self._review, self._live_at_review = 2 * self._review * goes_on, live
        if 0 < self._review <= limit and may_escape(self.plan):
            steps = self.clock.whole_steps_ahead(limit)
            span = self.span(self.clock.after(steps))
            if steps > 1 and have_escaped(self.plan, span):
                self._review, self._live_at_review = limit, 0
                self.take_in(span, self.plan.stepper.advance(span, self.rng), steps)

    def _retire_absorbed(self, moved: Samples, began: float) -> None:
        """End the paths that a side has absorbed."""
        side = shared(moved._side)
        if (side.ndim or side >= 0) and (ended := indices(moved._side >= 0)).size:
            side = moved._side[ended]
            self.paths.retire(ended, self._clock_times(began, moved._time[ended], side), side)

    def _retire_stopped(self) -> None:
        """End the paths that the termination rule stops."""
        # The rule is not asked on a record's dates, or adding a record would change the law.
        if self._asks_rule and self.clock.on_step and len(self.paths):
            recorded = self._recorder.so_far(self.paths.live, self._live_paths)
            stops = checked_stops(self.until, self.clock.now, self.paths.position, recorded)
            if stops.any():
                self.paths.retire(indices(stops), np.array(self.clock.now), _NO_SIDE)

    def _clock_times(self, began: float, elapsed: Array, side: Array) -> Array:
        """When paths ended in the span that has just been crossed."""
        now = self.clock.now
        return end_times(counted_from(began, elapsed, now), side, np.array(now))

    def _live_paths(self) -> Samples:
        live = self.paths.so_far(self.plan.domain, np.array(self.clock.now), _NO_SIDE)
        return self._shown(live, self.paths.live)

    def _shown(self, ends: Samples, paths: Rows) -> Samples:
        """Some ended paths with their rows, and without what the method cannot know of them."""
        ends, rows = hiding(self.plan.stepper._finish(ends), self._unknown), self.plan.rows
        if rows is None:
            return ends
        return attrs.evolve(ends, row=read_only(take(cycled(rows, self.paths.n), paths)))
