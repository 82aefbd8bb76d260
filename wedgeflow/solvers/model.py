"""`Model`: the problem that a solver is given."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.columns import Columns
from wedgeflow._payoff import Payoff, weighted_payoff
from wedgeflow.domains.base import Domain
from wedgeflow.domains.stages import Stages
from wedgeflow.processes.base import Process
from wedgeflow.processes.impulses import impulse_dates
from wedgeflow.processes.piecewise import breaks
from wedgeflow.processes.rows import parameters_with_rows, with_rows
from wedgeflow.processes.watched import watched_sides
from wedgeflow.processes.wrapper import acting_wrappers
from wedgeflow.samples import Samples
from wedgeflow.schemes.dates import cut
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import FirstExit, Termination, checked_weight

_SAMPLE = "or sample with Simulation.estimate."
_NOT_HELD = {
    "recorded": "a solver keeps no records. For a running cost, pass the wf.Integral itself to "
    f"expect, {_SAMPLE}",
    "hit_time": f"a solver knows only the first exit. Read time and side, {_SAMPLE}",
    "local_time": "a solver gives only its mean. Pass wf.Integral(None, boundary=costs) to "
    f"expect, {_SAMPLE}",
}


def _start(value: ArrayLike | None) -> Array | None:
    return None if value is None else np.atleast_1d(np.asarray(value, dtype=float))


@final
@attrs.frozen(eq=False)
class Model:
    """The problem that a `Solver` is given: a process in a domain, with a start and an end.

    Attributes
    ----------
    domain : Domain
    process : Process
        It has been given the domain's dimension.
    start : ndarray or None
        A point, or an ``(m, d)`` array with one point in each row. It is None if the steady state
        is wanted.
    until : Termination or None
        The termination rule. It too is None if the steady state is wanted.
    """

    domain: Domain
    process: Process
    start: Array | None = attrs.field(default=None, converter=_start)
    until: Termination | None = None

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "process", self.process.in_dimension(self.domain.dimension))
        if self.start is not None:
            return
        change = self._dated
        if any(breaks(self.process)):
            change = change or "the coefficients of a wf.Piecewise change in time"
        if change:
            raise ValueError(
                f"No solver gives a steady state when {change}. In the long run only what follows "
                "the last date matters, so pass the last domain and the last process on their own."
            )

    @property
    def horizon(self) -> float:
        """The time at which every path ends, or ``math.inf`` if there is none."""
        return math.inf if self.until is None else self.until.horizon

    @cached_property
    def rows(self) -> int | None:
        """The number of rows of parameters, or None if neither start nor process has rows."""
        start = self.start if np.ndim(self.start) == 2 else None  # type: ignore[arg-type]
        return checks.common_rows(start=start, **parameters_with_rows(self.process))

    @cached_property
    def pieces(self) -> tuple[tuple[float, Problem], ...]:
        """The pieces of a `Piecewise` process, each as its starting time and its `Problem`.

        Any other process is one piece. Pieces that begin at or after the horizon are left out.
        """
        return tuple(each for each in self._every_piece if each[0] < self.horizon or not each[0])

    @cached_property
    def start_side(self) -> Array:
        """For each row, the absorbing side that its start lies on or beyond, or −1."""
        side, domain = np.array(-1), self.pieces[0][1].domain
        if self.start is not None and not domain._is_clear_of_sides(self.start):
            for index in reversed(self.pieces[0][1].absorbing_sides):
                beyond = (domain.sides[index].height(self.start) < 0) & domain.convex
                side = np.where(domain.touches(self.start, index) | beyond, index, side)
        return np.broadcast_to(side, self.rows or 1)

    @cached_property
    def complication(self) -> str | None:
        """What the paths do beyond following their equation, as a clause, or None if nothing.

        Jumps, watched sides and a `When` rule are examples. A solver that reads only the sides and
        the coefficients should return this from its `Solver.objection`.
        """
        if self._dated:
            return self._dated
        for wrapper in acting_wrappers(self.process):
            package = type(wrapper).__module__.split(".")[0]
            return f"it would leave out what {package}.{type(wrapper).__name__} does to the paths"
        if watched_sides(self.process, self.domain):
            return "paths go on across the watched sides"
        if self.until is not None and self.until.needs_grid:
            return f"until={self.until!r} ends paths away from the sides"
        return self.process.objection(Exact())

    def by_process(self) -> list[tuple[Array, Model]]:
        """Group the rows that differ only in their start, since they can often share a solution.

        Returns
        -------
        list of (ndarray, Model)
            For each group, the indices of its k rows and a model for them. That model's start has
            shape ``(k, d)``, and its process has no rows.

        Examples
        --------
        >>> motion = wf.BrownianMotion([[1], [2], [1]])
        >>> model = wf.Model(wf.Box(0, 1), motion, 0.5, wf.FirstExit())
        >>> [(rows.tolist(), each.process.drift) for rows, each in model.by_process()]
        [([0, 2], (1.0,)), ([1], (2.0,))]
        """
        count = self.rows or 1
        table = [each.reshape(count, -1) for each in parameters_with_rows(self.process).values()]
        kinds = np.unique(np.hstack([np.zeros((count, 1)), *table]), axis=0, return_inverse=True)[1]
        order, found = np.argsort(kinds.ravel(), kind="stable"), []
        for rows in np.split(order, np.bincount(kinds.ravel()).cumsum()[:-1]):
            start = self.start
            if start is not None:
                start = np.broadcast_to(start, (count, self.domain.dimension))[rows]
            process = with_rows(self.process, int(rows[0]))
            found.append((rows, Model(self.domain, process, start, self.until)))
        return found

    def payoff(
        self, f: Payoff, position: Array, time: ArrayLike, side: ArrayLike, row: ArrayLike
    ) -> Array:
        """Evaluate a payoff at n possible ends of a path, times the termination rule's weights.

        Parameters
        ----------
        f : callable
        position : ndarray, shape (n, d)
        time, side, row : array_like
            Each is one number, or has shape ``(n,)``. A path that has not exited has side −1. A
            path that never ends also has an infinite time and a NaN position.

        Returns
        -------
        ndarray, shape (n,) or (n, k)

        Examples
        --------
        >>> model = wf.Model(wf.Box(0, 1), wf.BrownianMotion(), 0.5, wf.Killed(2))
        >>> model.payoff(lambda s: s.x, np.array([[0.3], [1]]), [2, 1.5], [-1, 1], 0).tolist()
        [0.3, 0.0]
        """
        # The payoff gets copies, since it may write to them.
        time, side, row = (np.full(len(position), each) for each in (time, side, row))
        if not isinstance(position, Columns):
            position = np.array(position, dtype=float, order="F")
        ends = Samples(
            self.domain, position, time.astype(float, copy=False), side, row=row, unknown=_NOT_HELD
        )
        weight = checked_weight(self.until, ends) if self.until else 1.0
        return weighted_payoff(f, attrs.evolve(ends, weight=np.asarray(weight, float)), True).T

    @cached_property
    def _every_piece(self) -> list[tuple[float, Problem]]:
        return cut(Problem(self.domain, self.process, self.until or FirstExit()), math.inf)[0]

    @cached_property
    def _dated(self) -> str | None:
        """A clause that names the stages or impulses of this model, or None if it has neither.

        No solver is asked about such a model. A solver that reads only the sides and the
        coefficients would silently answer for the first stage, or leave out the impulses.
        """
        if isinstance(self.domain, Stages):
            return "wf.Stages change the walls on dates"
        return "wf.Impulses move the paths on dates" if impulse_dates(self.process) else None

    @cached_property
    def _absorbing_sides(self) -> list[int]:
        """The sides that absorb at any time, even after the horizon."""
        return sorted({side for _, each in self._every_piece for side in each.absorbing_sides})
