"""All that it takes to run a simulation's paths, in a form that can be sent to a worker."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, take_points
from wedgeflow._engine.planning.grid import Grid
from wedgeflow._engine.planning.starts import FEW, Start, opening, probe, starting_points
from wedgeflow.domains.base import Domain
from wedgeflow.processes.rows import with_rows
from wedgeflow.processes.wrapper import WrapperStepper
from wedgeflow.records.base import Record
from wedgeflow.records.recorder import Recorder
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.in_plane import InPlane, in_plane
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.conditional_stepper import ConditionalStepper
from wedgeflow.schemes.dates import Event
from wedgeflow.schemes.problem import Problem
from wedgeflow.schemes.stepper import SchemeStepper
from wedgeflow.steppers.base import Stepper
from wedgeflow.steppers.dated import DatedStepper, Landing
from wedgeflow.steppers.piecewise import PiecewiseStepper
from wedgeflow.steppers.watched import WatchedStepper


@attrs.frozen
class Piece:
    """The problem that applies from the time ``since``, and its sampler."""

    since: float
    problem: Problem
    sampler: Sampler

    @property
    def fitted(self) -> Sampler:
        """The sampler, for steps in the problem's own domain."""
        is_direct = self.sampler.any_dimension or self.problem.domain._in_plane is None
        return self.sampler if is_direct else InPlane(self.sampler)

    def stepper(self, scheme: Scheme, for_event: bool = False) -> Stepper:
        """The scheme with the sampler, inside each wrapper of the process in turn."""
        problem, conditional = self.problem, self.sampler.conditional
        innermost = ConditionalStepper if conditional else SchemeStepper
        stepper: Stepper = innermost(problem, scheme, self.fitted, for_event or problem._has_jumps)
        for wrapper in reversed(problem._wrappers):
            stepper = WrapperStepper(stepper, wrapper)
        # Watching goes outside the wrappers, wherever it was written, so that it notes a line that
        # any of them crosses. A conditional sampler stops at no line, and needs no help to go on.
        if problem._watched_sides and not conditional:
            stepper = WatchedStepper(stepper, problem._stopping_sides, self._passes_sides(scheme))
        return stepper

    def _passes_sides(self, scheme: Scheme) -> bool:
        """Whether nothing but the sampler needs to know which sides each path has met."""
        problem = self.problem
        # Without a horizon, a wrapper may look at the sides to tell when a path has escaped.
        looks = math.isinf(problem.until.horizon) and problem._wrappers
        can = self.sampler.passing_through(np.zeros((0, 0), dtype=bool)) is not None
        return can and scheme._is_one_step(problem) and not looks


@attrs.frozen(eq=False)
class Plan:
    """A simulation with its choices made.

    Attributes
    ----------
    domain : Domain
        The simulation's own, with all its stages.
    rows : ndarray or None
        The numbers of the rows of parameters that are held here, in the order of the paths.
    cycle : int
        How many rows the whole simulation has; 1 if none.
    caveats : tuple of str
        The slight errors that the wrappers admit to, in their own words.
    first : int
        The number, in the whole run, of the first path.
    """

    domain: Domain
    pieces: tuple[Piece, ...]
    events: tuple[Event, ...]
    scheme: Scheme
    grid: Grid
    start: Start
    records: Mapping[str, Record]
    exact: bool
    rows: Array | None
    cycle: int
    caveats: tuple[str, ...] = ()
    first: int = 0

    @cached_property
    def stepper(self) -> Stepper:
        """The stack of steppers, which is all that the time loop knows of process and method."""
        steppers = tuple(piece.stepper(self.scheme) for piece in self.pieces)
        times = tuple(piece.since for piece in self.pieces)
        domains = tuple(piece.problem.domain for piece in self.pieces)
        moving = steppers[0] if len(steppers) == 1 else PiecewiseStepper(times, domains, steppers)
        return self._with_events(moving) if self.events else moving

    @property
    def problem(self) -> Problem:
        """The first piece's problem. All pieces share its termination rule and watched sides."""
        return self.pieces[0].problem

    @property
    def problems(self) -> list[Problem]:
        """Every problem whose sides act on the paths, if only for an instant."""
        return [each.problem for each in self.pieces] + [each.problem for each in self.events]

    @property
    def sampler(self) -> Sampler:
        """The sampler of the first piece that has a side."""
        walled = (each for each in self.pieces if each.problem.domain._finite_sides)
        return next(walled, self.pieces[0]).sampler

    @property
    def dimension(self) -> int:
        return self.problem.domain.dimension

    @cached_property
    def method(self) -> str:
        samplers = dict.fromkeys(repr(piece.sampler) for piece in self.pieces)
        return f"{' and '.join(samplers)} with {self.scheme!r}"

    def starts(self, n: int, rng: np.random.Generator) -> Array:
        return starting_points(self.start, opening(self.problem, self.domain), n, rng)

    def part(self, first: int, n: int) -> Plan:
        """The plan of ``n`` paths from number ``first`` on.

        It holds only their rows, so that a task for another process is no larger than it need be.
        """
        if self.rows is None:
            return self
        held = len(self.rows)
        # Whole cycles need every row, in the order in which they already are.
        if n >= held and (first - self.first) % held == 0:
            return attrs.evolve(self, first=first)
        kept = (first - self.first + np.arange(min(n, held))) % held
        return attrs.evolve(self.select(kept), first=first)

    def select(self, kept: Array) -> Plan:
        """The plan of some of the rows that are held here, in the order given."""
        if self.rows is None:
            return self
        start = take_points(self.start, kept) if isinstance(self.start, np.ndarray) else self.start
        own = {
            key: attrs.evolve(problem, process=with_rows(problem.process, kept))
            for key, problem in {id(each): each for each in self.problems}.items()
        }
        pieces = tuple(attrs.evolve(each, problem=own[id(each.problem)]) for each in self.pieces)
        events = tuple(each._replace(problem=own[id(each.problem)]) for each in self.events)
        return attrs.evolve(self, pieces=pieces, events=events, start=start, rows=self.rows[kept])

    def with_scheme(self, scheme: Scheme) -> Plan:
        """This plan on another grid, given its scheme with another spacing."""
        grid = Grid.of(scheme, self.problem.until.horizon, self.grid.dates)
        # Without a horizon, every grid must give up at the same time to estimate the same thing.
        grid = attrs.evolve(grid, end=self.grid.end, patience=self.grid.patience)
        return attrs.evolve(self, scheme=scheme, grid=grid)

    def order(self) -> float:
        """The lowest weak order among scheme, samplers, termination rule and records."""
        until, orders = self.problem.until, [record.order for record in self.records.values()]
        orders += [until.weak_order] * until.needs_grid
        duration = min(float(self.grid.length or self.grid.end), self.grid.end)
        for piece in self.pieces:
            points = probe(self.start, piece.problem, self.domain)
            step = self.scheme.request(piece.problem, piece.since, points, duration)
            with np.errstate(all="ignore"):
                if not piece.fitted.is_exact(step):
                    own = step if piece.fitted is piece.sampler else in_plane(step)
                    orders.append(_declared_order(piece.sampler, own))
            if not is_exact(self.scheme, piece.problem):
                orders.append(_declared_order(self.scheme, piece.problem))
                orders += [1.0] * piece.problem._has_jumps  # for the reason given in `is_exact`
        return min(orders, default=math.inf)

    def bytes_recorded(self) -> int:
        """How many bytes the records keep for one path."""
        if not self.records:
            return 0
        points = probe(self.start, self.problem, self.domain)[:FEW]
        return Recorder(self.records, self.grid.end, points).nbytes // len(points)

    def _with_events(self, moving: Stepper) -> Stepper:
        def sides_of(problem: Problem) -> Stepper:
            # It takes no step, so all that matters of its sampler is whether that is conditional.
            return Piece(0.0, problem, self.sampler).stepper(self.scheme, for_event=True)

        landings, stream = [], 0
        for _, impulse, problem in self.events:
            landings.append(Landing(impulse, problem.domain, sides_of(problem), stream))
            stream += impulse is not None
        stopping = next((each for each in self.problems if each._stopping_sides), self.problem)
        dates = tuple(each.date for each in self.events)
        return DatedStepper(moving, dates, tuple(landings), sides_of(stopping))


def is_exact(scheme: Scheme, problem: Problem) -> bool:
    """Whether a scheme adds no bias, given what the wrappers around it do."""
    # After a jump a scheme is still told the grid's time, so it reads varying coefficients early.
    return scheme.is_exact(problem) and (problem.is_constant or not problem._has_jumps)


def _declared_order(part: Sampler | Scheme, subject: Any) -> float:
    """A part written before there were orders may use that name for its own data."""
    order = float(part.order(subject)) if callable(part.order) else 1.0
    if not order >= 0:
        raise ValueError(f"The order of {part!r} must be 0 or more; got {order}.")
    return order
