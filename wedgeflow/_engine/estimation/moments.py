"""Means and sums of squares that merge without losing digits."""

from __future__ import annotations

import attrs
import numpy as np

from wedgeflow._base.arrays import Array


@attrs.frozen(eq=False)
class Moments:
    """The count, the means, and the sums of squares about the means, of some columns."""

    n: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, values: Array) -> Moments:
        """From ``(columns, n)`` values, in two passes."""
        with np.errstate(all="ignore"):
            deviation = values - values[:, :1]  # a constant payoff then has no spread at all
            shift = deviation.mean(axis=1)
            deviation -= shift[:, None]
            deviation *= deviation
            return cls(values.shape[1], values[:, 0] + shift, deviation.sum(axis=1))

    def __add__(self, other: Moments) -> Moments:
        """The pairwise update of Chan, Golub and LeVeque."""
        n, gap = self.n + other.n, other.mean - self.mean
        with np.errstate(all="ignore"):
            squares = self.squares + other.squares + gap * gap * (self.n * other.n / n)
            return Moments(n, self.mean + gap * (other.n / n), squares)

    def as_one(self) -> Moments:
        """The means as a single draw, for values that are not independent of each other."""
        return Moments.of(self.mean[:, None])

    @property
    def standard_error(self) -> Array:
        """Of the means; infinite for a single path."""
        if self.n == 1:
            return np.full_like(self.mean, np.inf)
        error: Array = np.sqrt(self.squares) / (self.n * (self.n - 1.0)) ** 0.5
        return error

    @property
    def deviation(self) -> Array:
        """The standard deviation of one path."""
        deviation: Array = np.sqrt(self.squares / max(self.n - 1, 1))
        return deviation
