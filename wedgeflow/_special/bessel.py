"""The logarithm of the scaled Bessel function exp(−z)·I_ν(z).

`scipy.special.ive` is NaN from z = 2³⁰ and underflows at high order, and thin wedges and short
times need both.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from scipy.special import digamma, gammaln, xlogy

from wedgeflow._base.arrays import Array, indices, norm, take

_ASYMPTOTIC = 40.0  # from this √(ν² + z²), ten terms of Debye's expansion leave about 1e-14
_DEBYE_TERMS = 10

_MOST_DEBYE_TERMS = 12
LARGE_ORDER = 15.0
"""From this order, that many terms of Debye's expansion leave about 1e-13 at every z."""


def log_ive(order: Array | float, z: Array) -> Array:
    """log(exp(−z)·I_order(z)) for any ``order`` ≥ 0 and ``z`` > 0."""
    orders = np.asarray(order)
    large = norm(orders, z) >= _ASYMPTOTIC
    if not large.any():
        return _power_series(orders, z)
    if large.all():
        return _debye(orders, z)
    result, z = np.empty(large.shape), np.broadcast_to(z, large.shape)
    for part, method in ((large, _debye), (~large, _power_series)):
        chosen = np.broadcast_to(orders, large.shape)[part] if orders.ndim else orders
        result[part] = method(chosen, z[part])
    return result


def log_ive_by_column(order: Array, z: Array, slopes: bool) -> Array:
    """A quicker `log_ive` for when each column of ``z`` has one order, with its derivatives.

    The result has a leading axis. With ``slopes``, the derivatives in log z and in the order
    follow the value along it.
    """
    is_large = order >= LARGE_ORDER
    if is_large.all() or not is_large.any():
        return (_debye_columns if is_large.all() else _series_columns)(order, z, slopes)
    result = np.empty((3 if slopes else 1, *z.shape))
    for part in (indices(is_large), indices(~is_large)):
        result[..., part] = log_ive_by_column(order[part], take(z, part), slopes)
    return result


def decay(order: Array, z: Array) -> Array:
    """The exponent of exp(−z)·I_ν(z): √(ν² + z²) − z − ν·asinh(ν/z), without cancellation."""
    exponent: Array = order * (order / (norm(order, z) + z) - np.arcsinh(order / z))
    return exponent


def _series_length(z: Array) -> int:
    """How many terms of the power series matter, at any order."""
    largest = float(np.max(z, initial=0.0))
    return int(largest / 2 + 4.5 * largest**0.5 + 7)


def _power_series(order: Array, z: Array) -> Array:
    quarter_square, total = 0.25 * z * z, np.ones(np.broadcast(order, z).shape)
    for k in range(_series_length(z), 0, -1):
        total *= quarter_square
        total /= k * (order + k)
        total += 1
    value: Array = xlogy(order, 0.5 * z) - gammaln(order + 1) - z + np.log(total)
    return value


def _debye(order: Array, z: Array) -> Array:
    size = norm(order, z)
    square, total = (order / size) ** 2, np.zeros(size.shape)
    for coefficients in reversed(_debye_polynomials()[:_DEBYE_TERMS]):
        total = total / size + polyval(square, coefficients)
    value: Array = decay(order, z) + np.log(total / np.sqrt(2 * np.pi * size))
    return value


def _series_columns(order: Array, z: Array, slopes: bool) -> Array:
    k = np.arange(1, _series_length(z))[:, None]
    terms = np.cumprod(1 / (k * (order + k)), axis=0)
    square = 0.25 * z * z
    total, log_half = 1 + _horner(terms, square), np.log(0.5 * z)
    logs = order * log_half - gammaln(order + 1) - z + np.log(total)
    if not slopes:
        return np.asarray(logs[None])
    by_z = order - z + _horner(2 * k * terms, square) / total
    harmonic = _horner(terms * np.cumsum(1 / (order + k), axis=0), square) / total
    return np.array([logs, by_z, log_half - digamma(order + 1) - harmonic])


def _debye_columns(order: Array, z: Array, slopes: bool) -> Array:
    """Σ uₖ(p)/νᵏ is one polynomial in p = ν/√(ν² + z²), and a shorter one for a higher ν."""
    count = min(int(np.ceil(33 / np.log(np.min(order)))), _MOST_DEBYE_TERMS)
    k = np.arange(1, count)[:, None]
    table, powers = _debye_table()[: 3 * count - 3, : count - 1], order ** -k.astype(float)
    size, terms = norm(order, z), table @ powers
    p, angle = order / size, np.log1p(order * (1 + order / (size + z)) / z)  # asinh(ν/z)
    total, excess = 1 + _horner(terms, p), order * order / (size + z)
    logs = excess - order * angle + np.log(total / np.sqrt(2 * np.pi * size))
    if not slopes:
        return np.asarray(logs[None])
    by_p = _horner(np.arange(1, len(terms) + 1)[:, None] * terms, p) / total
    across = (z / size) ** 2
    by_order = (by_p * across - p * p / 2 - _horner(table @ (k * powers), p) / total) / order
    return np.array([logs, excess - (by_p + 0.5) * across, by_order - angle])


def _horner(coefficients: Array, x: Array) -> Array:
    """Σ coefficients[j]·x^(j + 1), in place, which `polyval` is not."""
    total: Array = coefficients[-1] * x
    for each in coefficients[-2::-1]:
        total += each
        total *= x
    return total


@cache
def _debye_table() -> Array:
    """Entry (j − 1, k − 1) is the coefficient of pʲ in uₖ(p)."""
    polynomials = _debye_polynomials()
    table = np.zeros((3 * len(polynomials) - 2, len(polynomials)))
    for k, each in enumerate(polynomials):
        table[k : 3 * k + 1 : 2, k] = each
    return table[1:, 1:]


@cache
def _debye_polynomials() -> list[Array]:
    """Debye's uₖ(p)/pᵏ as polynomials in p², by the recurrence DLMF 10.41.9."""
    p, u = Polynomial([0, 1]), Polynomial([1])
    found = []
    for k in range(_MOST_DEBYE_TERMS):
        found.append(u.coef[k::2])
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return found
