"""What a user asked for, and the checks that no choice of method could get it past."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from functools import cached_property

import attrs

from wedgeflow._base import checks
from wedgeflow._base.arrays import ALL, Array
from wedgeflow._base.times import within_horizon
from wedgeflow._engine.planning.events import check_events
from wedgeflow._engine.planning.starts import (
    FEW,
    Start,
    check_inside,
    check_resolved,
    opening,
    probe,
)
from wedgeflow.records.base import Record
from wedgeflow.records.recorder import Recorder
from wedgeflow.samples import NotKnown, Samples
from wedgeflow.schemes.dates import Event, cut
from wedgeflow.schemes.problem import Problem
from wedgeflow.solvers.model import Model
from wedgeflow.termination import checked_stops

_OF_SHAPES = re.compile(r"^(?!directions).*(shape|mismatch|unpack|second coordinate|plane)")


class planar_parts_refused:
    """Outside the plane, a part that fails on its first few paths may have been written for it."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or (dimension := self.dimension) == 2 or isinstance(error, NotKnown):
            return
        is_of_shapes = isinstance(error, ValueError) and _OF_SHAPES.search(str(error))
        if is_of_shapes or isinstance(error, IndexError):
            raise ValueError(
                f"{str(error).rstrip('.')}. The domain has dimension {dimension}, so points have "
                f"shape (n, {dimension}). A process, record or rule written for two, of shape "
                "(n, 2), cannot run in it."
            ) from error


@attrs.frozen(eq=False)
class Stretch:
    """The problem that applies until the process or walls change, and points to try it on."""

    since: float
    problem: Problem
    points: Array


@attrs.frozen(eq=False)
class Request:
    """A ``problem`` cut into stretches and events, with a start, records, and ``rows`` or None."""

    problem: Problem
    start: Start
    records: Mapping[str, Record]
    stretches: tuple[Stretch, ...]
    events: tuple[Event, ...]
    rows: int | None

    @classmethod
    def of(cls, problem: Problem, start: Start, records: Mapping[str, Record]) -> Request:
        """Try each callback once, so that a mistake in it shows before any run."""
        dimension = problem.domain.dimension
        if not callable(start):
            checks.in_dimension("start", start, dimension)
        if (process := problem.process.in_dimension(dimension)) is not problem.process:
            problem = Problem(problem.domain, process, problem.until)
        rows = problem._rows_with(start)
        (pieces, events), stretches = cut(problem, problem.until.horizon), []
        for since, own in pieces:
            points = probe(start, own, problem.domain)
            stretches.append(Stretch(since, own, points))
            with planar_parts_refused(dimension):
                own._try_callbacks(since, points)
        request = cls(problem, start, records, tuple(stretches), tuple(events), rows)
        request._check_sides()
        if records or problem.until.needs_grid:
            with planar_parts_refused(dimension):
                request._check_records()
        if events:
            check_events(events, stretches[0].points[:FEW], records)
        return request

    @property
    def problems(self) -> list[Problem]:
        """Every problem whose sides act on the paths, if only for an instant."""
        return [each.problem for each in self.stretches] + [each.problem for each in self.events]

    @property
    def record_on_grid(self) -> str | None:
        """The name of a record that needs steps, and not only its dates."""
        return next((name for name, each in self.records.items() if each.order < math.inf), None)

    @cached_property
    def model(self) -> Model | None:
        """The request as a solver sees it; None for a random start, which no solver takes."""
        if callable(self.start):
            return None
        return Model(self.problem.domain, self.problem.process, self.start, self.problem.until)

    def check_paths_end(self) -> None:
        """Refuse paths that go on for ever. Only a solver can give their discounted cost."""
        # Only the last piece counts here: a path that outlives the others stays in it for ever.
        last, until = self.stretches[-1].problem, self.problem.until
        if math.isinf(until.horizon) and not (until.needs_grid or last._stopping_sides):
            fate = "reflects" if last.reflection else "is at infinity"
            since = f" from t={self.stretches[-1].since:g} on" * (len(self.stretches) > 1)
            solve = " For a discounted wf.Integral over all time, name a solver and use expect."
            raise ValueError(
                f"Every side {'is watched' if last._watched_sides else fate}{since}, so "
                f"until={until!r} would never end. Give a horizon, such as until=1.0."
                f"{'' if self.events else solve}"
            )

    def _check_sides(self) -> None:
        first = self.stretches[0].problem
        if len({each._watched_sides for each in self.problems}) > 1:
            raise ValueError(
                "Every piece must watch the same sides: write wf.Watched(wf.Piecewise(...))."
            )
        if not callable(self.start):
            check_inside(opening(first, self.problem.domain), self.start)
        check_resolved(first, self.stretches[0].points)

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
