"""Adaptive integration and interpolation of positive functions, given by their logarithms.

Exit densities have one peak, which may be 1e-8 wide and is wanted far into its tails. In
logarithms the highest node always lies next to that peak, so bisection cannot miss it, and nothing
underflows. SciPy's integrators offer neither, nor many integrals in one vectorised pass.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import roots_jacobi

from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.interrupt import checkpoint

NEGLIGIBLE = 33.0
"""Values this far below the highest, in logarithms, do not count."""

LONGEST = 150.0
"""The log of the factor by which a time may exceed a typical one, and still count."""

Visit: TypeAlias = Callable[[Array, Array, Array], None]
"""It is shown the nodes that an integral keeps: function numbers, abscissae, and the logs of the
parts that they add. That is enough to average something else under the integrand."""

_STRETCH = 3.0


class Lobatto(NamedTuple):
    """Lobatto's rule on (−1, 1): as good as Gauss's, but nothing can hide beside a panel's end.

    Attributes
    ----------
    to_series : ndarray
        Takes values at the nodes to Legendre coefficients, from the left.
    to_halves : ndarray
        Takes them to the values at the nodes of the panel's two halves, from the right.
    """

    nodes: Array
    weights: Array
    to_series: Array
    to_halves: Array

    @classmethod
    def of(cls, degree: int) -> Lobatto:
        nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
        values = legendre.legvander(nodes, degree)
        halves = legendre.legvander(np.append(nodes - 1, nodes + 1) / 2, degree)
        weights, to_series = 2 / (degree * (degree + 1) * values[:, -1] ** 2), np.linalg.inv(values)
        return cls(nodes, weights, to_series, (halves @ to_series).T)

    def between(self, left: Array, right: Array) -> Array:
        """A row of nodes for each panel."""
        ends = left[:, None] * (1 - self.nodes), right[:, None] * (1 + self.nodes)
        return np.asarray((ends[0] + ends[1]) / 2)


_DEGREE = 31
_RULE = Lobatto.of(_DEGREE)
_SUMMARY = np.column_stack([_RULE.weights, _RULE.to_series[-3:].T])
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_RULE.nodes, _DEGREE)).T
_TOLERANCE = 1e-12
_DEEPEST = 60
_CROWD = 16  # more open panels than this, for one function, means that they chase rounding noise
_BLOCK = 512
_FEW = 4  # so few functions start with twice the panels, as a pass costs more than its nodes


def log_integral(
    log_f: Callable[[Array, Array], Array], low: Array, high: Array, visit: Visit | None = None
) -> Array:
    """Logs of the integrals of many single-peaked functions, from ``low[i]`` to ``high[i]``.

    ``log_f(i, x)`` takes function numbers and abscissae, of one length. The work is least if the
    peaks lie near 0, with low ≤ 0 ≤ high.
    """
    total = np.empty(len(low))
    for first in range(0, len(low), _BLOCK):
        checkpoint()
        block = slice(first, first + _BLOCK)
        total[block] = _integrate(log_f, first, low[block], high[block], visit)
    return total


def _integrate(
    log_f: Callable[[Array, Array], Array], first: int, low: Array, high: Array, visit: Visit | None
) -> Array:
    total, top = np.full((2, len(low)), -np.inf)
    owner, middle = np.arange(len(low)), np.clip(0, low, high)
    if len(low) <= _FEW:
        owner, low, high = np.tile(owner, 2), np.append(low, middle), np.append(middle, high)
        middle = (low + high) / 2
    for depth in range(_DEEPEST + 1):
        left, right = np.concatenate([low, middle]), np.concatenate([middle, high])
        wide = indices(left < right)
        if not wide.size:
            break
        owner, x = np.tile(owner, 2)[wide], _RULE.between(left[wide], right[wide])
        values = log_f(np.repeat(first + owner, _DEGREE + 1), x.ravel())
        values = np.maximum(values.reshape(x.shape), -1e300)
        peak = values.max(axis=1)
        np.maximum.at(top, owner, peak)
        summary = np.exp(np.maximum(values - peak[:, None], -200.0)) @ _SUMMARY
        area = peak + np.log(summary[:, 0] * (right - left)[wide] / 2)
        estimate = total.copy()
        np.logaddexp.at(estimate, owner, area)
        # The rule is exact to twice the degree of the last coefficients, so it errs by about
        # their square. The power 1.5 leaves a margin.
        tail = np.abs(summary[:, 1:]).max(axis=1) / summary[:, 0]
        counts = values >= top[owner, None] - NEGLIGIBLE
        split = (np.exp(area - estimate[owner]) * tail**1.5 > _TOLERANCE) & counts.any(axis=1)
        split &= (tail > 1e-15 * np.abs(peak)) | (tail > 0.1) & (peak > -1e300)
        split &= (np.bincount(owner)[owner] <= _CROWD) & (depth < _DEEPEST)
        np.logaddexp.at(total, owner[~split], area[~split])
        if visit:
            parts = values + np.log(np.outer((right - left)[wide] / 2, _RULE.weights))
            visit(
                np.repeat(first + owner[~split], _DEGREE + 1),
                x[~split].ravel(),
                parts[~split].ravel(),
            )
        # Halve what is left of each open panel without its negligible ends.
        owner, x, counts, each = owner[split], x[split], counts[split], np.arange(split.sum())
        low = x[each, np.maximum(counts.argmax(axis=1) - 1, 0)]
        high = x[each, _DEGREE - np.maximum(counts[:, ::-1].argmax(axis=1) - 1, 0)]
        middle = (low + high) / 2
    return np.where(total <= -1e300, -np.inf, total)


def log_time_integral(
    log_f: Callable[[Array, Array], Array],
    typical: Array,
    after: Array,
    until: Array,
    window: tuple[Array | float, Array | float] = (-LONGEST, LONGEST),
    visit: Visit | None = None,
) -> Array:
    """Logs of the integrals of ``log_f(i, t)`` over (after, until], whose ends may be 0 and ∞.

    They run in x, with t = centre·exp(3·sinh x). The centre is as near to a ``typical`` time as it
    can be, and a tail that falls like a power of t becomes short. ``window`` bounds log(t/centre).
    """
    centre = np.clip(typical, after, until)
    limits = (
        np.fmax(log_over(after, centre), window[0]),
        np.fmin(log_over(until, centre), window[1]),
    )
    low, high = np.where(after < until, np.arcsinh(np.array(limits) / _STRETCH), 0)

    def time(i: Array, x: Array) -> Array:
        return np.asarray(centre[i] * np.exp(_STRETCH * np.sinh(x)))

    def log_g(i: Array, x: Array) -> Array:
        t = time(i, x)
        logs: Array = log_f(i, t) + np.log(_STRETCH * np.cosh(x) * t)
        return logs

    return log_integral(log_g, low, high, visit and (lambda i, x, log: visit(i, time(i, x), log)))


def log_over(value: Array, base: Array) -> Array:
    """log(value/base), which keeps its digits when the two are close."""
    return np.where(value > base / 2, np.log1p((value - base) / base), np.log(value / base))


def tabulated(log_f: Callable[[Array], Array], t: Array) -> Array:
    """A costly, smooth ``log_f`` at many times, interpolated in log t wherever they crowd."""
    times, place = np.unique(t, return_inverse=True)
    result, logs = np.empty(len(times)), np.log(times)
    regular = indices(np.isfinite(logs))
    direct, panels = [indices(~np.isfinite(logs))], [regular]
    while True:
        direct += [each for each in panels if len(each) <= 2 * _DEGREE]
        panels = [each for each in panels if len(each) > 2 * _DEGREE]
        if not panels:
            break
        left, right = logs[[[each[0] for each in panels], [each[-1] for each in panels]]]
        values = log_f(np.exp(_RULE.between(left, right).ravel())).reshape(len(panels), -1)
        halves = []
        for each, a, b, row in zip(panels, left, right, values, strict=True):
            series, size = row @ _TO_CHEBYSHEV, np.abs(row)
            if a < b and np.abs(series[-3:]).max() + 1e-16 * size.max() < _allowed(size.min()):
                result[each] = chebyshev.chebval((2 * logs[each] - a - b) / (b - a), series)
            else:
                middle = np.searchsorted(logs[each], (a + b) / 2)
                halves += np.split(each, [middle or len(each) // 2])
        panels = halves
    rest = np.concatenate(direct)
    result[rest] = log_f(times[rest])
    return result[place]


def _allowed(size: float) -> float:
    return 1e-11 + 1e-13 * size
