"""All that it takes to run a simulation's paths, in a form that can be sent to a worker."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, columns, cycled, read_only, take_points
from wedgeflow._base.checks import Point
from wedgeflow.domains.base import Domain
from wedgeflow.domains.half_plane import half_plane
from wedgeflow.processes.rows import parameters_with_rows, with_rows
from wedgeflow.records.base import Record
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.grid import Grid
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import Termination

RandomStart: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]
Start: TypeAlias = Point | Array | RandomStart

_PROBES = 5  # starting points on which callbacks are tried; not 2, which would hide a transpose


@attrs.frozen
class Piece:
    """The problem that rules from the time ``since``, and its sampler."""

    since: float
    problem: Problem
    sampler: Sampler


@attrs.frozen(eq=False)
class Plan:
    """A simulation with its choices made.

    Attributes
    ----------
    watched : tuple
        The sides that paths cross.
    rows : ndarray or None
        The numbers of the rows of parameters that are held here, in the order of the paths.
    cycle : int
        How many rows the whole simulation has; 1 if none.
    first : int
        The number, in the whole run, of the first path.
    """

    pieces: tuple[Piece, ...]
    scheme: Scheme
    grid: Grid
    start: Start
    records: Mapping[str, Record]
    watched: tuple[int, ...]
    exact: bool
    rows: Array | None
    cycle: int
    first: int = 0

    @property
    def domain(self) -> Domain:
        return self.pieces[0].problem.domain

    @property
    def until(self) -> Termination:
        return self.pieces[0].problem.until

    @property
    def conditional(self) -> bool:
        return self.pieces[0].sampler.conditional

    @property
    def method(self) -> str:
        samplers = dict.fromkeys(repr(piece.sampler) for piece in self.pieces)
        return f"{' and '.join(samplers)} with {self.scheme!r}"

    def starts(self, n: int, rng: np.random.Generator) -> Array:
        """``(n, 2)`` starting points; fixed ones were checked when the simulation was built."""
        points = _points(self.start, n, rng)
        if callable(self.start):
            check_starts(self.domain, self.watched, points)
        return points

    def part(self, first: int, n: int) -> Plan:
        """The plan of ``n`` paths from number ``first`` on, which holds only their rows."""
        if self.rows is None:
            return self
        held = len(self.rows)
        if n >= held and (first - self.first) % held == 0:
            return attrs.evolve(self, first=first)
        kept = (first - self.first + np.arange(min(n, held))) % held
        start = take_points(self.start, kept) if isinstance(self.start, np.ndarray) else self.start
        pieces = []
        for piece in self.pieces:
            problem = attrs.evolve(piece.problem, process=with_rows(piece.problem.process, kept))
            pieces.append(attrs.evolve(piece, problem=problem))
        return attrs.evolve(
            self, pieces=tuple(pieces), start=start, rows=self.rows[kept], first=first
        )

    def with_scheme(self, scheme: Scheme) -> Plan:
        """The same on another grid."""
        length = Grid.of(scheme, self.until.horizon, ()).length
        return attrs.evolve(self, scheme=scheme, grid=attrs.evolve(self.grid, length=length))

    def order(self) -> float:
        """The lowest weak order among scheme, samplers, termination rule and records."""
        orders = [record.order for record in self.records.values()]
        orders += [0.5] * self.until.needs_grid
        duration = min(float(self.grid.length or self.grid.end), self.grid.end)
        for piece in self.pieces:
            points = probe(self.start, piece.problem)
            step = self.scheme.request(piece.problem, piece.since, points, duration)
            with np.errstate(all="ignore"):
                if not piece.sampler.is_exact(step):
                    orders.append(_declared(piece.sampler, step))
            if not self.scheme.is_exact(piece.problem):
                orders.append(_declared(self.scheme, piece.problem))
        return min(orders, default=math.inf)

    def bytes_recorded(self) -> int:
        """What the records keep of one path."""
        if not self.records:
            return 0
        points = probe(self.start, self.pieces[0].problem)
        return sum(each.begin(points).nbytes for each in self.records.values()) // len(points)


def probe(start: Start, problem: Problem) -> Array:
    """Starting points on which to try the parts: a few, or one for each covariance."""
    matrices = [each for each in parameters_with_rows(problem.process).values() if each.ndim == 3]
    return _points(start, max([_PROBES, *map(len, matrices)]), np.random.default_rng(0))


def check_starts(domain: Domain, watched: tuple[int, ...], points: Array) -> None:
    """Insist that ``(n, 2)`` points lie in the domain, or else beyond watched lines only."""
    regions = [
        half_plane(side) for i, side in enumerate(domain.sides) if watched and i not in watched
    ]
    for region in regions if watched else [domain]:
        inside = region.contains(points)
        if not inside.all():
            raise ValueError(
                f"start must lie in the domain; {tuple(points[~inside][0].tolist())} is outside "
                f"{domain!r}. Points are Cartesian (wf.polar converts), and a Quadrant lies above "
                "its corner unless its signs are -1. A start may be beyond a side of wf.Watched."
            )


def _points(start: Start, n: int, rng: np.random.Generator) -> Array:
    if callable(start):
        drawn = checks.shaped("start(n, rng)", start(n, rng), (n, 2), f"of shape (n, 2) = ({n}, 2)")
        return read_only(columns(drawn[:, 0], drawn[:, 1]))
    if isinstance(start, np.ndarray):
        return read_only(cycled(start, n))
    return np.broadcast_to(start, (n, 2))


def _declared(part: Sampler | Scheme, subject: Any) -> float:
    """A part's order. One written before there were orders may use that name for its own data."""
    if not callable(part.order):
        return 1.0
    order = float(part.order(subject))
    if not order >= 0:
        raise ValueError(f"The order of {part!r} must be 0 or more; got {order}.")
    return order
