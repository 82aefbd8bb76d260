"""The law of Brownian motion absorbed at the sides of a wedge, with a compiled likelihood."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

import wedgeflow as wf

Array: TypeAlias = NDArray[Any]


class _Wedge(NamedTuple):
    """A domain that has two sides which can be met.

    Attributes
    ----------
    views : dict
        Maps a side's number to the fields of a `Corner` that has this side as its side 0.
    shifts : ndarray
        A row for each side: moving it outwards is like moving the start by this.
    """

    views: dict[int, tuple[complex, ...]]
    is_convex: bool
    shifts: Array


@lru_cache(maxsize=64)
def _wedge(sides: tuple[wf.Side, ...]) -> _Wedge | None:
    """The wedge that the finite sides form; None unless they are two rays that meet at an angle."""
    numbers = [number for number, side in enumerate(sides) if side.finite]
    rays = [sides[number] for number in numbers]
    if [ray.extent for ray in rays] != [(0, np.inf)] * 2 or rays[0].origin != rays[1].origin:
        return None
    (first, up), (second, across) = ((complex(*r.direction), complex(*r.normal)) for r in rays)
    apex, opening = complex(*rays[0].origin), complex((second / first).real, (second / up).real)
    # The normals must both point into the region between the rays, or both out of it.
    if abs(opening.imag) < 1e-8 or abs((first / across).real - opening.imag) > 1e-12:
        return None
    shifts = np.zeros((len(sides), 2))
    shifts[numbers] = np.divide([rays[1].direction, rays[0].direction], opening.imag)
    views = (apex, first, up, second, across, opening), (apex, second, across, first, up, opening)
    return _Wedge(dict(zip(numbers, views, strict=True)), opening.imag > 0, shifts)


@attrs.frozen(eq=False, slots=False)
class WedgeLaw:
    """The object behind a `wedgeflow.Law`.

    The NumPy closed forms supply every other method, and the trials that a kernel leaves as NaN.
    They are built on first use, because a fit makes a new law at each step and seldom needs them.
    """

    model: wf.Model
    wedge: _Wedge
    motion: list[Array]

    @classmethod
    def of(cls, model: wf.Model) -> WedgeLaw | None:
        """The law of a model; None unless it is a Brownian motion absorbed at two sides."""
        wedge, process = _wedge(tuple(model.domain.sides)), model.process
        if wedge is None or model.start is None or model.complication:
            return None
        motion = model.start, process.constant_drift, process.constant_diffusion
        if any(each is None for each in motion) or process.reflection(model.domain) is not None:
            return None
        return cls(model, wedge, [np.asarray(each, float) for each in motion])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._twin, name)

    def exit_time_logpdf(self, side: int, t: Array, row: Array) -> Array:
        logs = self._table(side, t, row)[0]
        return _completed(logs, lambda i: self._twin.exit_time_logpdf(side, t[i], row[i]))

    def exit_time_logpdf_between(
        self, side: int, t: Array, low: Array, high: Array, row: Array
    ) -> Array:
        def twin(i: Array) -> Any:
            return self._twin.exit_time_logpdf_between(side, t[i], low[i], high[i], row[i])

        return _completed(self._table(side, t, row, (low, high))[0], twin)

    def log_survival(self, t: Array, row: Array) -> Array:
        logs = self._table(-1, t, row)[0]
        return _completed(logs, lambda i: self._twin.log_survival(t[i], row[i]))

    def score(self, side: int, t: Array, row: Array) -> wf.Score:
        def twin(i: Array) -> Array:
            rest = self._twin.score(side, t[i], row[i])
            parts = rest.value, rest.time, rest.start, rest.drift, rest.covariance.reshape(-1, 4)
            return np.column_stack(parts).T

        table = _completed(self._table(side, t, row, slopes=True), twin)
        start, drift, covariance = table[2:4], table[4:6], table[6:].reshape(2, 2, -1)
        sides = self.wedge.shifts @ start
        return wf.Score(table[0], table[1], start.T, drift.T, covariance.T, sides.T)

    @cached_property
    def _twin(self) -> Any:
        return wf.ClosedForms().law(self.model, wf.ClosedForms.default_rtol)

    def _table(
        self, side: int, t: Array, row: Array, distances: Any = None, slopes: bool = False
    ) -> Array:
        """A table with a column for each trial that exits through ``side``, or survives (−1)."""
        from wedgeflow_numba._kernels import censored, frame, likelihood

        corners = {number: frame.Corner._make(view) for number, view in self.wedge.views.items()}
        shapes = zip(self.motion, (1, 1, 2), strict=True)
        motion = [each.T.take(row, -1).T if each.ndim > axes else each for each, axes in shapes]
        if side >= 0:
            return likelihood.log_densities(corners[side], motion, t, distances, slopes)
        if self.wedge.is_convex:
            return censored.log_survival(list(corners.values()), motion, t, slopes)
        return np.full((likelihood.SCORE_ROWS, len(t)), np.nan)


def _completed(table: Array, twin: Callable[[Array], Array]) -> Array:
    """Recompute with the NumPy ``twin`` each column of the table that has a NaN."""
    if (missing := np.isnan(table)).any():
        hard = np.flatnonzero(np.atleast_2d(missing).any(axis=0))
        table[..., hard] = twin(hard)
    return table
