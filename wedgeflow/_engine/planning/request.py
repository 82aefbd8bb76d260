"""What a user asked for, and the checks that no choice of method could get it past."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import ALL, Array
from wedgeflow._base.times import within_horizon
from wedgeflow._engine.planning.starts import FEW, Start, check_inside, probe
from wedgeflow.processes.piecewise import breaks, piece_at
from wedgeflow.processes.rows import parameters_with_rows
from wedgeflow.records.base import Record
from wedgeflow.records.recorder import Recorder
from wedgeflow.samples import Samples
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import checked_stops


@attrs.frozen(eq=False)
class Stretch:
    """The problem that rules from one break of a process to the next, and points to try it on."""

    since: float
    problem: Problem
    points: Array


@attrs.frozen(eq=False)
class Request:
    """A ``problem`` cut into stretches, with a start, records, and a number of ``rows`` or None."""

    problem: Problem
    start: Start
    records: Mapping[str, Record]
    stretches: tuple[Stretch, ...]
    rows: int | None

    @classmethod
    def of(cls, problem: Problem, start: Start, records: Mapping[str, Record]) -> Request:
        """Try each callback once, so that a mistake in it shows before any run."""
        rows = checks.common_rows(start=start, **parameters_with_rows(problem.process))
        stretches = []
        for since in (0.0, *breaks(problem.process, problem.until.horizon)):
            process = piece_at(problem.process, since)
            own = problem if process is problem.process else attrs.evolve(problem, process=process)
            stretches.append(Stretch(since, own, probe(start, own)))
            own._try_callbacks(since, stretches[-1].points)
        request = cls(problem, start, records, tuple(stretches), rows)
        request._check_sides()
        request._check_records()
        return request

    @property
    def record_on_grid(self) -> str | None:
        """The name of a record that needs steps, and not only its dates."""
        return next((name for name, each in self.records.items() if each.order < math.inf), None)

    def _check_sides(self) -> None:
        first, last = self.stretches[0].problem, self.stretches[-1].problem
        until = self.problem.until
        if any(each.problem._watched_sides != first._watched_sides for each in self.stretches):
            raise ValueError(
                "Every piece must watch the same sides: write wf.Watched(wf.Piecewise(...))."
            )
        if not callable(self.start):
            check_inside(first, np.atleast_2d(self.start))
        # Only the last piece counts here: a path that outlives the others stays in it for ever.
        if math.isinf(until.horizon) and not (until.needs_grid or last._stopping_sides):
            raise ValueError(
                f"Every side {'is watched' if last._watched_sides else 'reflects'}, so "
                f"until={until!r} would never end. Give a horizon, such as until=1.0."
            )

    def _check_records(self) -> None:
        until, points = self.problem.until, self.stretches[0].points[:FEW]
        for name, record in self.records.items():
            dates = tuple(sorted(record.dates))
            within_horizon(f"The dates of record {name!r}", dates, until.horizon)
            if not (isinstance(order := record.order, numbers.Real) and float(order) > 0):
                raise TypeError(f"The order of record {name!r} must be a number, as in order = 1.")
        recorder = Recorder(self.records, until.horizon, points)
        recorded = recorder.so_far(ALL, lambda: Samples(self.problem.domain, points, 0.0))
        checked_stops(until, 0.0, points, recorded)
