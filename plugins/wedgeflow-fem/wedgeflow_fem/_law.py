"""The object behind a `wf.Law`. Each kind of question gets its own mesh when it is first asked."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.polynomial import legendre

import wedgeflow as wf
from wedgeflow_fem._answer import Answer, Goal
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._cost import Cost
from wedgeflow_fem._curve import Curve
from wedgeflow_fem._density import FinalDensity, log_density
from wedgeflow_fem._exit_times import ExitPlaces, ExitTimes, Totals
from wedgeflow_fem._outline import CUT, is_bounded
from wedgeflow_fem._payoff import Ending
from wedgeflow_fem._setting import Setting
from wedgeflow_fem._study import Method, live_groups
from wedgeflow_fem._window import by_window


@attrs.frozen(eq=False)
class Starts:
    """The law of one process, from each of some starts."""

    model: wf.Model
    method: Method
    row: int  # the first that has this process
    _answers: dict[Any, Answer] = attrs.field(factory=dict)
    _curves: dict[Any, tuple[float, dict[int, list[Curve]]]] = attrs.field(factory=dict)

    def logpdf(self, points: Array, start: Array) -> Array:
        def of_one(one: int, points: Array) -> Array:
            setting = self._alone(one, self.model)
            answer = self._answer("the density", one, setting, FinalDensity)
            return log_density(answer.fine, setting.chart, points)

        return _by_value(start, of_one, points)

    def exit_time_logpdf(self, side: int, t: Array, start: Array) -> Array:
        curves = self._exit_curves(t.max()).get(side)
        return _on(curves, Curve.log_density, start, t) if curves else np.full(len(t), -math.inf)

    def exit_probability(self, side: int, t: Array, after: Array, start: Array) -> Array:
        if side not in self._setting.sides:
            return np.zeros(len(t))
        # What is left of the total needs no solution out to the last exit.
        chances, rest = np.zeros(len(t)), (t == math.inf) & ((after == 0) | (not self._is_whole))
        low, high = np.where(rest, 0, after), np.where(rest, after, t)
        if (some := high > 0).any():
            curves = self._exit_curves(high.max())[side]
            chances[some] = _on(curves, Curve.probability, start[some], low[some], high[some])
        if rest.any():
            chances[rest] = self._total(side)[start[rest]] - chances[rest]
        return np.clip(chances, 0, 1)

    def log_survival(self, t: Array, start: Array) -> Array:
        logs, ever = np.zeros(len(t)), t == math.inf
        if not self._setting.sides:
            return logs
        if ever.any():
            with np.errstate(divide="ignore"):
                logs[ever] = -math.inf if self._is_whole else np.log(self._total(CUT)[start[ever]])
        if not ever.all():
            t, start = t[~ever], start[~ever]
            curves = self._exit_curves(t.max()).values()
            gone = np.sum(
                [_on(each, Curve.probability, start, 0 * t, t) for each in curves], axis=0
            )
            later = [_on(each, Curve.log_after, start, t) for each in curves]
            later = np.logaddexp.reduce(later)
            # If the exits add up to 1, those still to come give the chance with all its digits.
            total = gone + np.exp(later)
            guessed = np.sum([_on(each, Curve.continued, start) for each in curves], axis=0)
            whole = self._is_whole | (np.abs(total - 1) + guessed < 3 * self.method.rtol)
            logs[~ever] = np.where(
                whole, later - np.log(total + 1e-300), np.log1p(-np.minimum(gone, 1 - 1e-16))
            )
        return np.minimum(logs, 0)

    def mean_exit_time(self, start: Array) -> Array:
        what, setting = "the mean exit time", self._setting
        if not setting.sides:
            return np.full(len(start), math.inf)
        if setting.is_steady:
            answers = [self._answer(what, None, setting, lambda each: Totals(each, None))]
        else:
            clock = wf.Integral(lambda t, x: 1.0)
            answers = self._from_each(what, lambda each: Cost(each, clock, np.ones(1), False))
        means = [np.where(each.diverges, math.inf, each.fine.value.ravel()) for each in answers]
        return np.asarray(np.concatenate(means)[start])

    def exit_time_logpdf_between(
        self, side: int, t: Array, low: Array, high: Array, start: Array
    ) -> Array:
        return _by_value(start, lambda *a: self._placed(side, *a), t, low, high)

    def exit_pdf(self, side: int, t: Array, distance: Array, start: Array) -> Array:
        return np.exp(_by_value(start, lambda *a: self._placed(side, *a), t, distance))

    def _placed(self, side: int, one: int, t: Array, *distances: Array) -> Array:
        """The log of the exit time's density, times the density or chance of a place given that."""
        if self.model.domain.dimension == 1:
            raise ValueError(
                "In one dimension a side is a point, so an exit has no distance along it. Use "
                "exit_time_pdf without distance=."
            )
        if side not in self._setting.sides:
            return np.full(len(t), -math.inf)
        (curve,), chart = self._exit_curves(t.max(), one)[side], self._alone(one).chart
        times, shares = np.clip(t, curve.early[0], curve.late[0]), np.zeros(len(t))
        for number, chosen in by_window(curve.series.windows, times):
            window = curve.series.windows[number]
            exits, facets = window.generator.exits, window.generator.exits.facets
            if not (on := exits.labels == side).any():
                continue
            ends = self.model.domain.sides[side].along(chart.to_user(facets.corners[on]))
            nodal = exits.everywhere(exits.spread(window.fluxes))[facets.dofs[on]]
            series = facets.element.coefficients @ nodal * facets.volumes[on, None, None]
            modes = window.clock.at(times[chosen])
            found = [_along(ends, series, modes, x[chosen], len(distances) > 1) for x in distances]
            total = (modes @ series[:, 0].sum(axis=0)).real
            shares[chosen] = (found[-1] - sum(found[:-1])) / np.maximum(total, 1e-300)
        first, last = self.model.domain.sides[side].extent
        possible = (distances[-1] >= first) & (distances[0] <= last)
        if len(distances) > 1:
            possible &= np.ptp(np.clip(distances, first, last), axis=0) > 0
        logs = curve.log_density(t, np.zeros(len(t), int)) + np.log(np.maximum(shares, 1e-300))
        return np.where(possible, logs, -math.inf)

    def _exit_curves(self, latest: float, one: int | None = None) -> dict[int, list[Curve]]:
        """Each side's curves up to a time: from all starts, or with their places from one."""
        setting = self._setting if one is None else self._alone(one)
        if setting.sides and self._curves.get(one, (0,))[0] < latest:
            end, typical = math.inf, setting.length**2 / (1 + setting.speed * setting.length / 4)
            if not self._is_whole:  # with room to spare, since later times may be asked for next
                base = 4 if setting.is_steady else 2
                end = float(base ** math.ceil(math.log(max(latest, typical), base)))
            kind = ExitTimes if one is None else ExitPlaces
            what = f"the exit {'times' if one is None else 'places'}' density"
            answer = self._answer(what, (one, end), setting, lambda each: kind(each, end))
            times, level = kind(setting, end).times, min(10 * self.method.rtol, 1e-2)
            curves: dict[int, list[Curve]] = {}
            tables = (each.value for each in answer.trials[:2])
            for side, series, *both in zip(setting.sides, answer.fine.detail, *tables, strict=True):
                fine, coarse = (np.split(table, len(series)) for table in both)
                always = all(side in sides for sides in setting.absorbing.values())
                curves[side] = [
                    Curve.of(each, times, high, low, level) if always else Curve.plain(each)
                    for each, high, low in zip(series, fine, coarse, strict=True)
                ]
            self._curves[one] = end, curves
        return self._curves.get(one, (0, {}))[1]

    def _total(self, side: int) -> Array:
        """For each start, the chance of ever leaving by a side; for the cut, of never leaving."""
        what = f"the chance of side {side}" if side != CUT else "the chance of no exit"
        if self._setting.is_steady:
            answers = [self._answer(what, None, self._setting, lambda each: Totals(each, side))]
        else:

            def chosen(position: Array, time: Any, sides: Any) -> Array:
                hits = np.broadcast_to(np.equal(sides, side), len(position))
                return np.asarray(hits[:, None] + float(side == CUT))

            answers = self._from_each(what, lambda each: Ending(each, chosen, np.ones(1)))
        totals, errors = np.hstack([(each.fine.value, each.error) for each in answers])
        if side == CUT:  # the payoff above has 1 added, so that a chance of 0 needs no digits
            totals = totals - (not self._setting.is_steady)
            totals = np.where(totals > errors, totals, 0)
        return np.asarray(np.clip(totals, 0, 1))

    @cached_property
    def _setting(self) -> Setting:
        """The setting without its horizon, which the exit laws do not depend on."""
        return Setting(attrs.evolve(self.model, until=wf.FirstExit()))

    @cached_property
    def _is_whole(self) -> bool:
        """Whether one solution gives all times, and every path leaves."""
        return is_bounded(self.model.domain) and self._setting.is_steady

    def _alone(self, one: int, model: wf.Model | None = None) -> Setting:
        model = model or self._setting.model
        return Setting(attrs.evolve(model, start=np.asarray(model.start)[one : one + 1]))

    def _from_each(self, what: str, goal: Callable[[Setting], Goal]) -> list[Answer]:
        starts = range(len(self._setting.starts))
        return [self._answer(what, one, self._alone(one), goal) for one in starts]

    def _answer(
        self, what: str, key: Any, setting: Setting, goal: Callable[[Setting], Goal]
    ) -> Answer:
        if (what, key) not in self._answers:
            answer = self.method.answer(setting, (what, key), goal, self.row)
            self._answers[what, key] = self.method.checked(answer, what).lightened()
        return self._answers[what, key]


class Laws:
    """Hands each case to the `Starts` that has its row. Its methods are those of that class."""

    def __init__(self, model: wf.Model, method: Method) -> None:
        self._groups: list[Starts] = []
        self._group, self._start = np.zeros((2, model.rows or 1), int)
        for rows, which, each in live_groups(model):
            self._group[rows], self._start[rows] = len(self._groups), which
            self._groups.append(Starts(each, method, int(rows[0])))

    def logpdf(self, points: Array, row: Array) -> Array:
        return self._each(Starts.logpdf, (), row, points)

    def log_survival(self, t: Array, row: Array) -> Array:
        return self._each(Starts.log_survival, (), row, t)

    def exit_time_logpdf(self, side: int, t: Array, row: Array) -> Array:
        return self._each(Starts.exit_time_logpdf, (side,), row, t)

    def exit_time_logpdf_between(
        self, side: int, t: Array, low: Array, high: Array, row: Array
    ) -> Array:
        return self._each(Starts.exit_time_logpdf_between, (side,), row, t, low, high)

    def exit_pdf(self, side: int, t: Array, distance: Array, row: Array) -> Array:
        return self._each(Starts.exit_pdf, (side,), row, t, distance)

    def exit_probability(self, side: int, t: Array, after: Array, row: Array) -> Array:
        return self._each(Starts.exit_probability, (side,), row, t, after)

    def mean_exit_time(self, row: Array) -> Array:
        return self._each(Starts.mean_exit_time, (), row)

    def _each(
        self, method: Callable[..., Array], side: tuple[int, ...], row: Array, *arrays: Array
    ) -> Array:
        def of_group(group: int, *chosen: Array) -> Array:
            return method(self._groups[group], *side, *chosen)

        with np.errstate(under="ignore"):
            return _by_value(self._group[row], of_group, *arrays, self._start[row])


def _by_value(keys: Array, f: Callable[..., Array], *arrays: Array) -> Array:
    """Call f(key, *arrays) on the cases that have each key, and gather the results."""
    values = np.empty(len(keys))
    for key in np.unique(keys):
        chosen = keys == key
        values[chosen] = f(int(key), *(each[chosen] for each in arrays))
    return values


def _on(curves: list[Curve], method: Callable[..., Array], start: Array, *times: Array) -> Array:
    """Call a method of the curves, of which there is one for all starts or one for each."""
    if len(curves) == 1:
        return method(curves[0], *times, start)
    return _by_value(start, lambda one, *a: method(curves[one], *a), *times, 0 * start)


def _along(ends: Array, series: Array, modes: Array, distance: Array, gathered: bool) -> Array:
    """The density of exits at each distance along a side, or what has ``gathered`` up to there.

    Each facet has its two ends' distances, and Legendre's series of each mode's flux through it.
    """
    ends, orders = ends.reshape(-1, 2), np.arange(series.shape[1])
    signs = np.sign(ends[:, 1:] - ends[:, :1]) ** orders * np.sqrt(2 * orders + 1)
    order = np.argsort(ends.min(axis=1))
    series, (low, high) = (series * signs[..., None])[order], np.sort(ends[order]).T
    facet = np.maximum(np.searchsorted(low, distance, side="right") - 1, 0)
    width = (high - low)[facet]
    u = np.clip(2 * (distance - low[facet]) / width - 1, -1, 1)
    local = np.einsum("nam,nm->na", series[facet], modes).real
    if not gathered:
        inside = (distance >= low[0] - 1e-9 * width) & (distance <= high[-1] + 1e-9 * width)
        return np.asarray(legendre.legval(u, local.T, tensor=False) / width * inside)
    before = ((np.cumsum(series[:, 0], axis=0) - series[:, 0])[facet] * modes).sum(axis=1).real
    part = legendre.legval(u, legendre.legint(local.T, lbnd=-1), tensor=False) / 2
    return np.asarray(before + part)
