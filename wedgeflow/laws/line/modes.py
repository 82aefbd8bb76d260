"""Standard motion with drift v in the interval (0, 1), at late times.

The density from x to y is exp(v·(y − x))·Σ ψₙ(x)·ψₙ(y)·exp(−λₙt), where ψₙ″ = −kₙ²ψₙ and
λₙ = (kₙ² + v²)/2. An absorbing wall asks that ψ = 0, and a reflecting one that ψ′ = vψ. A mode
may be an exponential, so each is kept as a bounded shape times a scale in logarithms.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import attrs
import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import factorial, zeta

from wedgeflow._base.arrays import Array, take
from wedgeflow._special.exponential import log_exprel, log_sum

_NUMBERS = np.arange(1, 14)[:, None]  # the next mode is below exp(−50) from `images.EARLY` on
_SINES = 8  # these few suffice from t = 0.09 on
_COTANGENT = 2 * zeta(np.arange(2, 18, 2)) / np.pi ** np.arange(2, 18, 2)  # see `_cotangent_rest`


@attrs.frozen(eq=False)
class Modes(ABC):
    """The eigenfunctions of an interval. Arrays have a row for each, and a column for each case."""

    drift: Array

    def log_density(self, x: list[Array], y: list[Array], t: Array, row: Array) -> Array:
        """The log density from x to y, each given by its distances from the two walls."""
        (first, start), (second, end) = self._at(x, row), self._at(y, row)
        scale = first + second - np.exp(self._log_rates(row)) * t
        return np.asarray(log_sum(scale, start * end) + take(self.drift, row) * (y[0] - x[0]))

    def log_flux(self, wall: int, x: list[Array], t: Array, row: Array) -> Array:
        """The exit-time density at a wall."""
        scale, shape = self._exits(wall, x, row)
        return log_sum(scale - np.exp(self._log_rates(row)) * t, shape)

    def log_mass(self, wall: int, x: list[Array], after: Array, t: Array, row: Array) -> Array:
        """The log of the chance of an exit at a wall during (after, t]."""
        (scale, shape), logs = self._exits(wall, x, row), self._log_rates(row)
        span = np.log(t - after) + logs  # the first rate may be too small for a float
        share = np.where(span < -40, span, np.log(-np.expm1(-np.exp(span))))
        return log_sum(scale - np.exp(logs) * after + share - logs, shape)

    def slopes(
        self, wall: int, x: list[Array], t: Array, row: Array, logs: Array, is_later: bool = False
    ) -> Array:
        """The derivatives of the exit-time density in the time, the start and the drift.

        They come divided by exp(``logs``). With ``is_later``, they are for its integral from t on.
        """
        (scale, shape), log_rates = self._exits(wall, x, row), self._log_rates(row)
        rates, (by_start, by_drift, of_rate) = np.exp(log_rates), self._log_changes(x, row)
        terms = shape * np.exp(np.maximum(scale - rates * t - is_later * log_rates - logs, -300))
        by_start = by_start - take(self.drift, row)
        by_drift = by_drift + (x[1] if wall else -x[0]) - of_rate * (rates * t + is_later)
        return np.array([(terms * each).sum(axis=0) for each in (-rates, by_start, by_drift)])

    @abstractmethod
    def _log_rates(self, row: Array) -> Array:
        """The logs of the λₙ."""

    @abstractmethod
    def _at(self, x: list[Array], row: Array) -> tuple[Array, Array]:
        """The scales and shapes of the ψₙ."""

    def _at_wall(self, wall: int, row: Array) -> tuple[Array, Array]:
        """The scales and shapes of the inward slopes of the ψₙ at an absorbing wall."""
        raise NotImplementedError

    def _log_changes(self, x: list[Array], row: Array) -> tuple[Array, Array, Array]:
        """The derivatives of log(ψₙ(x)·that slope) in x and in v, and that of log λₙ in v."""
        raise NotImplementedError

    def _exits(self, wall: int, x: list[Array], row: Array) -> tuple[Array, Array]:
        (first, start), (second, slope) = self._at(x, row), self._at_wall(wall, row)
        tilt = take(self.drift, row) * (x[1] if wall else -x[0])
        return first + second + tilt, start * slope / 2


@attrs.frozen(eq=False)
class Killed(Modes):
    """Both walls absorb."""

    def _log_rates(self, row: Array) -> Array:
        return np.asarray(np.log(((np.pi * _NUMBERS) ** 2 + take(self.drift, row) ** 2) / 2))

    def _at(self, x: list[Array], row: Array) -> tuple[Array, Array]:
        sines = np.sin(np.pi * _NUMBERS * np.minimum(*x))  # from the nearer wall, for its digits
        return np.zeros(1), np.sqrt(2) * np.where(
            (x[0] > x[1]) & (_NUMBERS % 2 == 0), -sines, sines
        )

    def _at_wall(self, wall: int, row: Array) -> tuple[Array, Array]:
        return np.zeros(1), np.sqrt(2) * np.pi * _NUMBERS * (-1) ** (wall * (_NUMBERS + 1))

    def _log_changes(self, x: list[Array], row: Array) -> tuple[Array, Array, Array]:
        k, v = np.pi * _NUMBERS, take(self.drift, row)
        by_start = np.where(x[0] > x[1], -k, k) / np.tan(k * np.minimum(*x))
        return by_start, np.zeros(1), 2 * v / (k * k + v * v)


def log_killed_flux(gap: Array, other: Array, v: Array, t: Array) -> Array:
    """`Killed.log_flux` at the wall 0 from t = 0.09 on. It is the likelihood, so it must be quick.

    Chebyshev's recurrence gives sin(nπx)/sin(πx), and one exponential gives every mode's decay.
    """
    twice_cosine = 2 * np.cos(np.pi * gap)
    previous, current, total = np.zeros_like(gap), np.ones_like(gap), np.ones_like(t)
    fall = np.exp(-(np.pi**2) / 2 * np.minimum(t, 2.2))  # any later, and a mode would underflow
    square, decay, step = fall * fall, np.ones(()), fall
    for n in range(2, _SINES + 1):
        previous, current = current, twice_cosine * current - previous
        step = step * square
        decay = decay * step
        total += n * current * decay
    total *= np.pi * np.sin(np.pi * np.minimum(gap, other))
    logs: Array = np.log(total) - v * gap - (np.pi**2 + v * v) / 2 * t
    return logs


@attrs.frozen(eq=False)
class Confined(Modes):
    """Both walls reflect. The first mode never decays: it is the stationary law."""

    def _log_rates(self, row: Array) -> Array:
        rates = ((np.pi * (_NUMBERS - 1)) ** 2 + take(self.drift, row) ** 2) / 2
        return np.where(_NUMBERS == 1, -np.inf, np.log(rates))

    def _at(self, x: list[Array], row: Array) -> tuple[Array, Array]:
        v, k = take(self.drift, row), np.pi * (_NUMBERS - 1)
        waves = np.sqrt(2) * np.cos(k * x[0] - np.arctan2(v, k))
        first = _NUMBERS == 1
        return first * (v * x[0] - log_exprel(2 * v) / 2), np.where(first, 1.0, waves)


@attrs.frozen(eq=False)
class Mixed(Modes):
    """The wall 0 reflects and 1 absorbs, so that ψ is sin(k·(1 − x))/k with k·cot k = −v.

    For v < −1 the first k is imaginary, and is kept as a negative number. That mode holds paths at
    the reflecting wall, and decays at a rate of about exp(2v).
    """

    def _log_rates(self, row: Array) -> Array:
        k, v = self._roots(row), take(self.drift, row)
        held = 2 * (np.log(2 * k / np.expm1(2 * k)) + k)  # (k/sinh k)², since v² − k² cancels
        return np.asarray(np.where(k < 0, held, np.log(k * k + v * v)) - np.log(2))

    def _at(self, x: list[Array], row: Array) -> tuple[Array, Array]:
        k = self._roots(row)
        shape = np.where(k < 0, np.expm1(2 * k * x[1]) / 2, np.sin(k * x[1])) / k
        return np.minimum(k, 0) * x[0], shape / _norms(k)

    def _at_wall(self, wall: int, row: Array) -> tuple[Array, Array]:
        k = self._roots(row)
        return np.minimum(k, 0), 1 / _norms(k)

    def _log_changes(self, x: list[Array], row: Array) -> tuple[Array, Array, Array]:
        """These are in terms of κ = k² and j(κ) = (1 − k·cot k)/κ, which are smooth through 0.

        The root has κ·j = 1 + v, and λ is κ/(2·sin²k). The squared norm is (1 + v·j)/4λ.
        """
        k, v = self._roots(row), take(self.drift, row)
        square, own, at_start = k * np.abs(k), _cotangent_rest(k), _cotangent_rest(k * x[1])
        rise = 2 / (1 + v * own)  # of κ with v
        series = polyval(square, polyder(_COTANGENT))
        bend = np.where(np.abs(k) < 0.3, series, (1 / rise - own) / square)  # j′
        by_drift = rise * (own - x[1] ** 2 * at_start - v * bend * rise) / 2
        return square * x[1] * at_start - 1 / x[1], by_drift, own * rise

    def _roots(self, row: Array) -> Array:
        return take(self._all_roots, row) if self.drift.ndim else self._all_roots

    @cached_property
    def _all_roots(self) -> Array:
        v, k = self.drift, np.pi * (_NUMBERS - 0.5)
        for _ in range(5):  # Newton's method, for all but the first
            k = k - (k + np.arctan2(k, v) - np.pi * _NUMBERS) / (1 + v / (k * k + v * v))
        low, high = np.minimum(v, -1.0), np.full(v.shape, np.pi)
        for _ in range(64):  # bisection, since the first passes through 0
            middle = (low + high) / 2
            beyond = middle / np.where(middle < 0, np.tanh(middle), np.tan(middle)) < -v
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        k[0] = np.where(high == 0, 1e-9, high)
        return k


def _cotangent_rest(k: Array) -> Array:
    """(1 − k·cot k)/k², where a negative k stands for an imaginary one."""
    square, tangent = k * np.abs(k), np.where(k < 0, np.tanh(k), np.tan(k))
    series = polyval(square, _COTANGENT)
    return np.asarray(np.where(np.abs(k) < 0.3, series, (1 - k / tangent) / square))


def _norms(k: Array) -> Array:
    """The norms of sin(kx)/k on (0, 1); or for k < 0, those of exp(k)·sinh(kx)/k."""
    square, n = k * np.abs(k), np.arange(8)
    series = polyval(-4 * square, 2 / factorial(2 * n + 3)) * np.exp(2 * np.minimum(k, 0))
    waves = np.where(k < 0, np.exp(2 * k) - np.expm1(4 * k) / (4 * k), 1 - np.sinc(2 * k / np.pi))
    return np.asarray(np.sqrt(np.where(np.abs(k) < 0.3, series, waves / (2 * square))))
