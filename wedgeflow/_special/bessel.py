"""The logarithm of the scaled Bessel function exp(−z)·I_ν(z).

`scipy.special.ive` is NaN from z = 2³⁰ and underflows at high order, and thin wedges and short
times need both.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln, xlogy

from wedgeflow._base.arrays import Array, norm

_ASYMPTOTIC = 40.0  # from this √(ν² + z²), ten terms of Debye's expansion leave about 1e-14
_DEBYE_TERMS = 10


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


def decay(order: Array, z: Array) -> Array:
    """The exponent of exp(−z)·I_ν(z): √(ν² + z²) − z − ν·asinh(ν/z), without cancellation."""
    exponent: Array = order * (order / (norm(order, z) + z) - np.arcsinh(order / z))
    return exponent


def _power_series(order: Array, z: Array) -> Array:
    largest = float(np.max(z, initial=0.0))
    quarter_square, total = 0.25 * z * z, np.ones(np.broadcast(order, z).shape)
    for k in range(int(largest / 2 + 4.5 * largest**0.5 + 7), 0, -1):
        total *= quarter_square
        total /= k * (order + k)
        total += 1
    value: Array = xlogy(order, 0.5 * z) - gammaln(order + 1) - z + np.log(total)
    return value


def _debye(order: Array, z: Array) -> Array:
    size = norm(order, z)
    square, total = (order / size) ** 2, np.zeros(size.shape)
    for coefficients in reversed(_debye_polynomials()):
        total = total / size + polyval(square, coefficients)
    value: Array = decay(order, z) + np.log(total / np.sqrt(2 * np.pi * size))
    return value


@cache
def _debye_polynomials() -> list[Array]:
    """Debye's uₖ(p)/pᵏ as polynomials in p², by the recurrence DLMF 10.41.9."""
    p, u = Polynomial([0, 1]), Polynomial([1])
    found = []
    for k in range(_DEBYE_TERMS):
        found.append(u.coef[k::2])
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return found
