"""The density of exit times through one side, from each of some starts, at all times.

The solution's error is absolute, so it has no digits long before the first exits or long after the
last. There the density is continued by its asymptotic forms, from where it still has some: log f =
A − B/t − C·t − (3/2)·log t at first, which is exact for one flat wall, and an exponential at the
end. Those places move continuously with the parameters, so a likelihood has no steps.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.polynomial.laguerre import laggauss

from wedgeflow_fem._arrays import Array
from wedgeflow_fem._window import Window, by_window

_TINY = 1e-300


@attrs.frozen(eq=False)
class Series:
    """The densities as the solution has them: in each window, a row of weights for each start."""

    windows: list[Window]
    weights: list[Array]
    atoms: list[float]

    def table(self, times: Array) -> Array:
        """The density for every start and every time."""
        table = np.zeros((len(self.weights[0]), len(times)))
        for number, chosen in by_window(self.windows, times):
            clock = self.windows[number].clock
            if clock.end == math.inf:  # most of these times come after everything
                chosen = chosen[times[chosen] < 2 * clock.panels()[-1]]
            table[:, chosen] = (self.weights[number] @ clock.at(times[chosen]).T).real
        return table

    def at(self, t: Array, start: Array) -> Array:
        values = np.zeros(len(t))
        for number, chosen in by_window(self.windows, t):
            terms = self.weights[number][start[chosen]] * self.windows[number].clock.at(t[chosen])
            values[chosen] = terms.sum(axis=1).real
        return values

    def between(self, low: Array, high: Array, start: Array) -> Array:
        values = np.zeros(len(low))
        for window, weights, atom in zip(self.windows, self.weights, self.atoms, strict=True):
            clock = window.clock
            values += atom * ((low < clock.begin) & (clock.begin <= high))
            a, b = np.maximum(low, clock.begin), np.minimum(high, clock.end)
            if (met := a < b).any():
                values[met] += (
                    (weights[start[met]] * clock.between(a[met], b[met])).sum(axis=1).real
                )
        return values


@attrs.frozen(eq=False)
class Curve:
    """A series between two times for each start, and its continuations beyond them."""

    series: Series
    early: Array
    late: Array
    rise: Array  # log f at the early time, and B and C with that time as the unit
    fall: Array  # log f at the late time, and the rate of decay

    @classmethod
    def plain(cls, series: Series) -> Curve:
        """The curve without continuations, for a side that absorbs only part of the time."""
        ones = np.ones(len(series.weights[0]))
        nothing = np.array([-1e300 * ones, ones, ones])
        return cls(series, 1e-300 * ones, 1e300 * ones, nothing, nothing[:2])

    @classmethod
    def of(cls, series: Series, times: Array, fine: Array, coarse: Array, level: float) -> Curve:
        """Fit the continuations, given t·f at two degrees. The series is used near its peak."""
        starts, count = np.arange(len(fine)), len(times)
        index, trusted = np.arange(count), np.abs(fine - coarse) < fine
        floor = level * fine.max(axis=1, keepdims=True)
        high = (fine >= floor) & (trusted | ~trusted.any(axis=1, keepdims=True))
        first, last = high.argmax(axis=1), count - 1 - high[:, ::-1].argmax(axis=1)
        early = _crossing(times, fine, floor, first, np.maximum(first - 1, 0))
        if series.windows[-1].lingers:
            # A rare exit's density is level for ages, and has its digits from long before.
            begin = series.windows[-1].clock.begin
            lost = (times < begin) & (
                ~trusted | (fine / times < level * (fine / times)[starts, first, None])
            )
            found = times[np.minimum(np.where(lost, index, -1).max(axis=1) + 1, count - 1)]
            early = np.minimum(early, np.minimum(found, begin))
        # Late errors die out with the solution, so it is followed much further down.
        lost = (index > last[:, None]) & (~trusted | (fine < 1e-3 * floor))
        beyond = np.where(lost, index, count).min(axis=1)
        late = _crossing(times, fine, 1e-3 * floor, beyond - 1, np.minimum(beyond, count - 1))

        def logs(t: Array) -> Array:
            return np.log(np.maximum(series.at(t, starts), _TINY))

        u = (times[1] / times[0]) ** 1.5
        here, near, far = (logs(early * u**k) + 1.5 * k * math.log(u) for k in range(3))
        b, c = np.linalg.solve(
            [[1 - 1 / u, 1 - u], [1 - u**-2, 1 - u**2]], [near - here, far - here]
        )
        fits = (c > 0) & (b > c + 1.5) & (early * u**2 <= times[-1])
        b = np.where(fits, b, np.maximum((near - here) / (1 - 1 / u), 1.5))
        rate = np.maximum((logs(0.95 * late) - logs(late)) / 0.05, 1) / late
        return cls(series, early, late, np.array([here, b, c * fits]), np.array([logs(late), rate]))

    def log_density(self, t: Array, start: Array) -> Array:
        early, late = self.early[start], self.late[start]
        values = self.series.at(np.clip(t, early, late), start)
        logs = np.where(values == 0, -math.inf, np.log(np.maximum(values, _TINY)))
        logs = np.where(t < early, self._log_rise(np.minimum(t, early) / early, start), logs)
        return np.where(t > late, self._log_fall(t, start), logs)

    def probability(self, low: Array, high: Array, start: Array) -> Array:
        early, late = self.early[start], self.late[start]
        middle = self.series.between(np.clip(low, early, late), np.clip(high, early, late), start)
        before = self._risen(high, start) - self._risen(low, start)
        rate, wait = self.fall[1, start], np.maximum(high, late) - np.maximum(low, late)
        with np.errstate(over="ignore"):
            after = -np.exp(self._log_fall(low, start)) * np.expm1(-rate * wait) / rate
        return np.asarray(np.maximum(before, 0) + np.maximum(middle, 0) + after)

    def continued(self, start: Array) -> Array:
        """The chance of an exit after the late time, by the exponential."""
        return np.asarray(np.exp(self.fall[0, start]) / self.fall[1, start])

    def log_after(self, t: Array, start: Array) -> Array:
        """The log of the chance of an exit after a time, which stays finite."""
        chance = self.probability(t, np.full(len(t), math.inf), start)
        late = self._log_fall(t, start) - np.log(self.fall[1, start])
        return np.where(t > self.late[start], late, np.log(np.maximum(chance, _TINY)))

    def _log_rise(self, u: Array, start: Array) -> Array:
        (here, b, c), u = self.rise[:, start], np.maximum(u, 1e-290)
        return np.asarray(here - b * (1 / u - 1) - c * (u - 1) - 1.5 * np.log(u))

    def _log_fall(self, t: Array, start: Array) -> Array:
        here, rate = self.fall[:, start]
        return np.asarray(here - rate * np.clip(t - self.late[start], 0, 1e300 / (1 + rate)))

    def _risen(self, t: Array, start: Array) -> Array:
        """The integral of the early form up to a time, by Laguerre's rule in 1/t."""
        (nodes, weights), early = laggauss(16), self.early[start]
        top, (_, b, c) = np.clip(t, 1e-100 * early, early) / early + 1e-100, self.rise[:, start]
        rate = np.maximum(b - c * top**2, 1)
        u = 1 / (1 / top + nodes[:, None] / rate)
        values = np.exp(self._log_rise(u, start) + nodes[:, None]) * u**2
        return np.asarray(early * (weights @ values) / rate)


def _crossing(times: Array, table: Array, floor: Array, inside: Array, outside: Array) -> Array:
    """Where each row falls to its floor, between two columns; at the inner one if it does not."""
    rows, floor = np.arange(len(table)), floor[:, 0]
    above, below = table[rows, inside], table[rows, outside]
    falls = (below < floor) & (floor <= above) & (floor > 0)
    least = np.maximum(floor, _TINY)
    upper, lower = (np.log(np.maximum(each, least / 1e3) / least) for each in (above, below))
    share = np.where(falls, upper / np.maximum(upper - lower, _TINY), 0)
    return np.asarray(times[inside] + share * (times[outside] - times[inside]))
