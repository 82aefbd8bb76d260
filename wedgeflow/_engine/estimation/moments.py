"""Means and spreads that merge without losing digits, whatever the size of the values."""

from __future__ import annotations

import attrs
import numpy as np

from wedgeflow._base.arrays import Array

_SAFE = 1e120  # a spread between this and its inverse had no square that overflowed or vanished


@attrs.frozen(eq=False)
class Moments:
    """The count, the means and the spreads of some columns.

    A spread is the root of the sum of squares about the mean. That sum itself would overflow for
    values of 1e170, and be 0 for values of 1e-170.
    """

    n: int
    mean: Array
    spread: Array

    @classmethod
    def of(cls, values: Array) -> Moments:
        """The moments of ``(columns, n)`` values, computed in two passes."""
        with np.errstate(all="ignore"):
            deviation = values - values[:, :1]  # a constant payoff then has no spread at all
            shift = np.add.reduce(deviation, 1) / values.shape[1]
            deviation -= shift[:, None]
            spread = _lengths(deviation)
            if unsafe := [i for i, s in enumerate(spread.tolist()) if not 1 / _SAFE < s < _SAFE]:
                size = np.abs(deviation[unsafe]).max(axis=1).clip(np.finfo(float).tiny)
                spread[unsafe] = size * _lengths(deviation[unsafe] / size[:, None])
            return cls(values.shape[1], values[:, 0] + shift, spread)

    def __add__(self, other: Moments) -> Moments:
        """The pairwise update of Chan, Golub and LeVeque."""
        n, gap = self.n + other.n, other.mean - self.mean
        with np.errstate(all="ignore"):
            between = gap * (self.n * other.n / n) ** 0.5
            spread = np.hypot(np.hypot(self.spread, other.spread), between)
            return Moments(n, self.mean + gap * (other.n / n), spread)

    def as_one(self) -> Moments:
        """The means as a single draw, for values that are not independent of each other."""
        return Moments(1, self.mean, np.zeros_like(self.mean))

    @property
    def standard_error(self) -> Array:
        """The standard error of each mean; infinite for a single path."""
        if self.n == 1:
            return np.full_like(self.mean, np.inf)
        return self.deviation / float(self.n**0.5)

    @property
    def deviation(self) -> Array:
        """The standard deviation of one path."""
        return self.spread / float(max(self.n - 1, 1) ** 0.5)


def error_of_sum(first: Array, second: Array, both: Array, weight: Array | float) -> Array:
    """The standard error of a + weight·b, from those of a, of b and of a + b."""
    with np.errstate(all="ignore"):
        size = np.maximum(first, second).clip(np.finfo(float).tiny)
        a, b, total = (np.square(each / size) for each in (first, second, both))
        variance = a + weight * (total - a - b) + weight**2 * b
        return np.where(np.isinf(size), np.inf, size * np.sqrt(variance.clip(0)))


def _lengths(rows: Array) -> Array:
    """The Euclidean length of each row, without BLAS, whose rounding can depend on its threads."""
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return lengths
