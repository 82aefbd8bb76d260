"""Adaptive Chebyshev panels for positive functions that are given by their logarithm.

Exit densities have one peak, which may be 1e-8 wide and is wanted far into its tails. In
logarithms the highest node always lies next to that peak, so bisection cannot miss it, and nothing
underflows. SciPy's integrators offer neither, nor many integrals in one vectorised pass.
"""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from wedgeflow._base.arrays import Array

_DEGREE = 32
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_WEIGHTS = _TO_COEFFICIENTS[:, ::2] @ (2 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2))
_TOLERANCE = 1e-10  # on the last coefficients; the integral is much better than that
_DEEPEST = 60
_CROWD = 64  # more open panels than this, for one function, means that they chase rounding noise
_BLOCK = 512
_NIL = -800.0  # its exponential underflows


def log_integral(log_f: Callable[[Array, Array], Array], low: Array, high: Array) -> Array:
    """Logs of the integrals of many single-peaked functions, from ``low[i]`` to ``high[i]``.

    ``log_f(i, x)`` takes a column of function numbers and, for each, a row of abscissae.
    """
    total = np.full(len(low), -np.inf)
    for first in range(0, len(low), _BLOCK):
        owner = np.arange(first, min(first + _BLOCK, len(low)))
        left, right = low[owner], high[owner]
        for depth in range(_DEEPEST + 1):
            values = np.fmax(log_f(owner[:, None], _nodes(left, right)), -1e300)
            peak = values.max(axis=1)
            scaled = np.exp(np.maximum(values - peak[:, None], -200.0))
            size = peak + np.log((right - left) / 2)
            area = size + np.log(scaled @ _WEIGHTS)
            estimate = total[first : first + _BLOCK].copy()
            np.logaddexp.at(estimate, owner - first, area)
            error = np.exp(size - estimate[owner - first]) * _tail(scaled @ _TO_COEFFICIENTS)
            split = (error > _TOLERANCE + 1e-15 * np.abs(peak)) & (depth < _DEEPEST)
            split &= np.bincount(owner - first)[owner - first] <= _CROWD
            np.logaddexp.at(total, owner[~split], area[~split])
            if not split.any():
                break
            owner = np.tile(owner[split], 2)
            left, right = _halves(left[split], right[split])
    return total


@attrs.frozen(eq=False)
class LogTable:
    """A piecewise Chebyshev interpolant of the log of a costly, single-peaked function."""

    edges: Array
    coefficients: Array

    @classmethod
    def of(cls, log_f: Callable[[Array], Array], low: float, high: float) -> LogTable:
        """Tabulate ``log_f`` wherever its exponential does not underflow."""
        left, right = np.array([low]), np.array([high])
        starts, panels = [], []
        for depth in range(_DEEPEST + 1):
            values = np.fmax(log_f(_nodes(left, right)), -1e300)
            peak, trough = values.max(axis=1), values.min(axis=1)
            may_hide_peak = (peak == peak.max()) & (peak - trough > (_NIL - peak) / 2)
            nil = (peak < _NIL) & ~may_hide_peak
            values[nil] = _NIL
            coefficients = values @ _TO_COEFFICIENTS
            split = (_tail(coefficients) > _TOLERANCE) | (~nil & (trough < 4 * _NIL))
            split &= depth < _DEEPEST and len(left) <= _CROWD
            starts.append(left[~split])
            panels.append(coefficients[~split])
            if not split.any():
                break
            left, right = _halves(left[split], right[split])
        edges = np.concatenate(starts)
        order = edges.argsort()
        return cls(np.append(edges[order], high), np.concatenate(panels)[order])

    def split_at(self, cuts: Array, power: float = 0.0) -> tuple[Array, Array]:
        """The integrals of exp(log_f(x) + power·x) below and above each cut."""
        cuts = np.clip(cuts, self.edges[0], self.edges[-1])
        edges = np.union1d(self.edges, cuts)
        panel = np.searchsorted(self.edges, edges[:-1], side="right") - 1

        def log_f(piece: Array, x: Array) -> Array:
            index = panel[piece]
            left, right = self.edges[index], self.edges[index + 1]
            series = np.moveaxis(self.coefficients[index], -1, 0)
            value: Array = chebyshev.chebval((2 * x - left - right) / (right - left), series, False)
            return value + power * x

        pieces = np.exp(log_integral(log_f, edges[:-1], edges[1:]))
        below, above = np.append(0, pieces.cumsum()), np.append(pieces[::-1].cumsum()[::-1], 0)
        place = np.searchsorted(edges, cuts)
        return below[place], above[place]


def _nodes(left: Array, right: Array) -> Array:
    nodes: Array = left[:, None] * (1 - _NODES) / 2 + right[:, None] * (1 + _NODES) / 2
    return nodes


def _halves(left: Array, right: Array) -> tuple[Array, Array]:
    middle = (left + right) / 2
    return np.concatenate([left, middle]), np.concatenate([middle, right])


def _tail(coefficients: Array) -> Array:
    largest: Array = np.abs(coefficients[:, -3:]).max(axis=1)
    return largest
