"""What a user asked for, and whether a sampler and a scheme can deliver it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.times import within_horizon
from wedgeflow._base.values import grown
from wedgeflow._choice.trial import Trial
from wedgeflow._running.plan import Piece, Plan, Start, check_starts, probe
from wedgeflow.processes.piecewise import breaks, piece_at
from wedgeflow.processes.rows import parameters_with_rows
from wedgeflow.processes.watched import watched_sides
from wedgeflow.records.base import Record
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.conditional import ConditionalSampler
from wedgeflow.samplers.step import Step
from wedgeflow.schemes.base import MOST_STEPS, Scheme, overrides_advance
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.grid import Grid
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import checked_stops, kills


@grown
@attrs.frozen
class Method:
    """A scheme, a sampler for each piece of a process, and whether they are free of bias."""

    sampler: Sampler
    scheme: Scheme
    exact: bool
    later_samplers: tuple[Sampler, ...] = ()


@attrs.frozen(eq=False, slots=False)
class Request:
    """A problem, a start and some records."""

    problem: Problem
    start: Start
    records: Mapping[str, Record]

    @cached_property
    def pieces(self) -> dict[float, Problem]:
        """The problem that rules from each time on."""
        whole, pieces = self.problem, {}
        for time in (0.0, *breaks(whole.process, whole.until.horizon)):
            process = piece_at(whole.process, time)
            pieces[time] = (
                whole if process is whole.process else attrs.evolve(whole, process=process)
            )
        return pieces

    @cached_property
    def watched(self) -> tuple[int, ...]:
        """The sides that paths cross."""
        sides = {watched_sides(each.process, each.domain) for each in self.pieces.values()}
        if len(sides) > 1:
            raise ValueError(
                "Every piece must watch the same sides: write wf.Watched(wf.Piecewise(...))."
            )
        return sides.pop()

    @cached_property
    def rows(self) -> int | None:
        """How many rows of parameters there are, if any."""
        return checks.common_rows(start=self.start, **parameters_with_rows(self.problem.process))

    def check(self) -> None:
        """Refuse what no method could run, and try each callback once."""
        domain, until = self.problem.domain, self.problem.until
        points = self._probes[0]
        every = self.start if self.rows and isinstance(self.start, np.ndarray) else points
        check_starts(domain, self.watched, every)
        for (since, problem), points in zip(self.pieces.items(), self._probes, strict=True):
            problem.step(since, points, until.horizon)
        checked_stops(until, 0.0, points)
        for name, record in self.records.items():
            within_horizon(
                f"The dates of record {name!r}", tuple(sorted(record.dates)), until.horizon
            )
            if not (isinstance(order := record.order, numbers.Real) and float(order) > 0):
                raise TypeError(f"The order of record {name!r} must be a number, as in order = 1.")
            kept = record.begin(points)
            if not isinstance(kept, np.ndarray) or kept.shape[:1] != (len(points),):
                raise ValueError(
                    f"begin(start) of record {name!r} must return an array with one row for each "
                    f"of the {len(points)} paths; got {kept!r}."
                )
        ends = until.needs_grid or set(problem.absorbing_sides) - set(self.watched)
        if math.isinf(until.horizon) and not ends:
            raise ValueError(
                f"Every side {'is watched' if self.watched else 'reflects'}, so until={until!r} "
                "would never end. Give a horizon, such as until=1.0."
            )

    def plan(self, method: Method) -> Plan:
        """All that it takes to run by a method."""
        samplers = method.sampler, *method.later_samplers
        return Plan(
            tuple(map(Piece, self.pieces, self.pieces.values(), samplers)),
            method.scheme,
            self._grid(method.scheme),
            self.start,
            dict(self.records),
            self.watched,
            method.exact,
            None if self.rows is None else np.arange(self.rows),
            self.rows or 1,
        )

    def fit(
        self, sampler: Sampler | None, scheme: Scheme | None, smooth: bool = False
    ) -> Method | list[str]:
        """The method, or the objections to it. A scheme that was not named must be exact."""
        if scheme is not None:
            return self._fit(sampler, scheme, smooth)
        objections: list[str] = []
        for each in (*self.problem.process.schemes(), Exact()):
            found = self._fit(sampler, each, smooth)
            if isinstance(found, Method) and self.adds_no_bias(each) and (found.exact or sampler):
                return found
            objections += found if isinstance(found, list) else [f"{each!r} is not exact here."]
        return list(dict.fromkeys(objections))

    def adds_no_bias(self, scheme: Scheme) -> bool:
        """Whether a run with this scheme is as exact as its samplers."""
        looks = self.problem.until.needs_grid or self._record_on_grid is not None
        return not looks and all(map(scheme.is_exact, self.pieces.values()))

    def _fit(self, sampler: Sampler | None, scheme: Scheme, smooth: bool) -> Method | list[str]:
        samplers, exact, grid = [], self.adds_no_bias(scheme), self._grid(scheme)
        if grid.steps > MOST_STEPS:
            return [f"{scheme!r} cannot run this: it would take more than {MOST_STEPS:,} steps."]
        for (since, problem), points in zip(self.pieces.items(), self._probes, strict=True):
            if reason := problem.process.objection(scheme) or scheme.objection(problem):
                return [f"{scheme!r} cannot run this: {reason}."]
            steps = [
                scheme.request(problem, since, points, t) for t in self._durations(grid, since)
            ]
            if not steps[0].refinable and (name := self._record_on_grid) is not None:
                return [f"{scheme!r} cannot run this: it has no time grid for record {name!r}."]
            usual = [*problem.domain.samplers(), *scheme.samplers(problem)]
            if smooth and not self.watched and self._all_absorb:
                usual.insert(0, ConditionalSampler())
            reasons = {}
            for each in usual if sampler is None else sampler.stands_for(usual):
                with np.errstate(all="ignore"):
                    reason = self._objection(each, scheme, steps)
                    unbiased = reason is None and all(map(each.is_exact, steps))
                if reason is None and (unbiased or sampler or steps[0].refinable):
                    trial = Trial(scheme, each, problem, since, steps[0])
                    reason = trial.objection(self.watched, self.records, not self._all_absorb)
                    if reason is None:
                        samplers.append(each)
                        exact &= unbiased
                        break
                reasons[repr(each)] = reason or "it is not exact"
            else:
                reasons = reasons or {repr(sampler): "it stands for no sampler that fits"}
                return [f"{name} cannot run this: {reason}." for name, reason in reasons.items()]
        return Method(samplers[0], scheme, exact, tuple(samplers[1:]))

    def _objection(self, sampler: Sampler, scheme: Scheme, steps: list[Step]) -> str | None:
        if reason := next(filter(None, map(sampler.objection, steps)), None):
            return reason
        if sampler.conditional:
            stopped = len(self.watched) < len(self.problem.domain.sides)
            if not scheme.keeps_survival or (self.watched and overrides_advance(scheme)):
                return f"it carries a chance of survival, which {scheme!r} would lose here"
            if self.records and stopped and not kills(self.problem.until):
                return "it cannot record paths that a side stops, except under wf.Killed"
        return None

    def _durations(self, grid: Grid, since: float) -> Iterator[float]:
        """The kinds of span that a piece will meet."""
        if grid.length is not None or grid.end == 0:
            yield min(float(grid.length or 0), grid.end)
            return
        if grid.dates and grid.dates[-1] > since:
            yield grid.dates[-1] - since
        if since == max(self.pieces):
            yield math.inf

    def _grid(self, scheme: Scheme) -> Grid:
        dates = [*self.pieces, *(t for record in self.records.values() for t in record.dates)]
        return Grid.of(scheme, self.problem.until.horizon, dates)

    @cached_property
    def _probes(self) -> list[Array]:
        return [probe(self.start, problem) for problem in self.pieces.values()]

    @property
    def _record_on_grid(self) -> str | None:
        return next((name for name, each in self.records.items() if each.order < math.inf), None)

    @cached_property
    def _all_absorb(self) -> bool:
        return all(each.reflection is None for each in self.pieces.values())
