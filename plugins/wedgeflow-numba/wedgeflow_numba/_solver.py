"""The solver. What it accepts is what the closed forms do; only a wedge's likelihood is its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import NDArray

import wedgeflow as wf

_TWIN = wf.ClosedForms()


@final
@attrs.frozen
class NumbaSolver(wf.Solver):
    """`wedgeflow.ClosedForms`, with a wedge's exit-time density, survival and score compiled.

    Everything else, such as an interval's likelihood, is computed by that twin itself.

    Examples
    --------
    >>> race = wf.Simulation(wf.Box(high=(1, 1)), wf.BrownianMotion(), (0, 0), 1.0, solver="numba")
    >>> race.solver
    NumbaSolver()
    """

    default_rtol = _TWIN.default_rtol

    def objection(self, model: wf.Model) -> str | None:
        return _TWIN.objection(model)

    def expect(self, model: wf.Model, f: Any, rtol: float) -> wf.Solution:
        return _TWIN.expect(model, f, rtol)

    def law(self, model: wf.Model, rtol: float) -> Any:
        twin, wedge = _TWIN.law(model, rtol), _wedge(tuple(model.domain.sides))
        if wedge is None or len(model.pieces[0][1].absorbing_sides) != 2:
            return twin
        process = model.process
        motion = [
            np.asarray(each, float)
            for each in (model.start, process.constant_drift, process.constant_diffusion)
        ]
        return _WedgeLaw(twin, wedge, motion)

    def stationary_law(self, model: wf.Model, rtol: float) -> Any:
        return _TWIN.stationary_law(model, rtol)


@attrs.frozen(eq=False)
class _Wedge:
    """A domain's two sides: their numbers, the wedge as each sees it, and how they move its apex."""

    numbers: list[int]
    corners: list[Any]
    is_convex: bool
    shifts: NDArray[Any]


@lru_cache(maxsize=64)
def _wedge(sides: tuple[wf.Side, ...]) -> _Wedge | None:
    """None unless the sides that can be met are two rays from one apex, and not in line."""
    numbers = [number for number, side in enumerate(sides) if side.finite]
    if len(numbers) != 2 or any(sides[number].extent != (0, np.inf) for number in numbers):
        return None
    from wedgeflow_numba._kernels.frame import Corner

    rays = [sides[number] for number in numbers]
    (first, up), (second, across) = ((complex(*r.direction), complex(*r.normal)) for r in rays)
    opening = complex((second / first).real, (second / up).real)
    if rays[0].origin != rays[1].origin or abs(opening.imag) < 1e-9:
        return None
    apex, shifts = complex(*rays[0].origin), np.zeros((len(sides), 2))
    shifts[numbers] = np.linalg.inv([ray.normal for ray in rays]).T
    views = (first, up, second, across), (second, across, first, up)
    return _Wedge(
        numbers, [Corner(apex, *each, opening) for each in views], opening.imag > 0, shifts
    )


@attrs.frozen(eq=False)
class _WedgeLaw:
    """The object behind a `wedgeflow.Law`. The twin takes the trials that a kernel leaves as NaN."""

    twin: Any
    wedge: _Wedge
    motion: list[NDArray[Any]]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.twin, name)

    def exit_time_logpdf(self, side: int, t: NDArray[Any], row: NDArray[Any]) -> NDArray[Any]:
        logs = self._table(side, t, row)[0]
        return _completed(logs, lambda i: self.twin.exit_time_logpdf(side, t[i], row[i]))

    def exit_time_logpdf_between(self, side: int, *arguments: NDArray[Any]) -> NDArray[Any]:
        t, low, high, row = arguments
        logs, between = (
            self._table(side, t, row, (low, high))[0],
            self.twin.exit_time_logpdf_between,
        )
        return _completed(logs, lambda i: between(side, *(each[i] for each in arguments)))

    def log_survival(self, t: NDArray[Any], row: NDArray[Any]) -> NDArray[Any]:
        logs = self._table(-1, t, row)[0]
        return _completed(logs, lambda i: self.twin.log_survival(t[i], row[i]))

    def score(self, side: int, t: NDArray[Any], row: NDArray[Any]) -> wf.Score:
        table = self._table(side, t, row, slopes=True)
        if (hard := np.flatnonzero(np.isnan(table.sum(axis=0)))).size:
            rest = self.twin.score(side, t[hard], row[hard])
            parts = rest.value, rest.time, rest.start, rest.drift, rest.covariance.reshape(-1, 4)
            table[:, hard] = np.column_stack(parts).T
        sides = self.wedge.shifts @ table[2:4]
        return wf.Score(
            *table[:2], table[2:4].T, table[4:6].T, table[6:].reshape(2, 2, -1).T, sides.T
        )

    def _table(
        self,
        side: int,
        t: NDArray[Any],
        row: NDArray[Any],
        distances: Any = None,
        slopes: bool = False,
    ) -> NDArray[Any]:
        from wedgeflow_numba._kernels import censored, likelihood

        shapes = zip(self.motion, (1, 1, 2), strict=True)
        motion = [
            each.T.take(row, axis=-1).T if each.ndim > axes else each for each, axes in shapes
        ]
        if side >= 0:
            corner = self.wedge.corners[self.wedge.numbers.index(side)]
            return likelihood.log_densities(corner, motion, t, distances, slopes)
        if self.wedge.is_convex:
            return censored.log_survival(self.wedge.corners, motion, t, slopes)
        return np.full((likelihood.SCORE_ROWS, len(t)), np.nan)


def _completed(logs: NDArray[Any], twin: Callable[[NDArray[Any]], NDArray[Any]]) -> NDArray[Any]:
    if (hard := np.flatnonzero(np.isnan(logs))).size:
        logs[hard] = twin(hard)
    return logs
