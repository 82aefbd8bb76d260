"""log(exp(−z)·I_ν(z)) for one order at many z, with its derivatives in log z and in the order.

Both methods are polynomials whose coefficients depend on the order alone: the power series in
z², and for large orders Debye's expansion in p = ν/√(ν² + z²).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial

from wedgeflow_numba._kernels.elementary import log, log1p, norm, polynomial
from wedgeflow_numba._kernels.jit import Array, Record, formula, lanes, layout, stage

NODES = 44
every_node: Callable[[], range] = lanes(NODES)

LARGE_ORDER = 15.0
LARGEST_Z = 100.0
"""For orders below `LARGE_ORDER`, z must be less than this."""

BESSEL = np.dtype(
    [
        *layout("z x size value by_z by_order").descr,
        ("coefficients", float, (3, 112)),
    ],
    align=True,
)
"""The arguments, the polynomial's variable, √(ν² + z²), the three results, and the coefficients
of the three polynomials behind them."""

_DEBYE_TERMS = 12


def _debye_table() -> Array:
    """Entry (k, j) is the coefficient of p^(k + 2j) in uₖ(p), by the recurrence DLMF 10.41.9."""
    table, p, u = np.zeros((_DEBYE_TERMS, _DEBYE_TERMS)), Polynomial([0, 1]), Polynomial([1])
    for k, row in enumerate(table):
        row[: k + 1] = u.coef[k::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return table


_DEBYE = _debye_table()


@formula
def decay(order: float, z: float) -> float:
    """The exponent of exp(−z)·I_ν(z), which is √(ν² + z²) − z − ν·asinh(ν/z)."""
    share = order / (norm(order, z) + z)
    return order * (share - log1p(order * (1 + share) / z))


@stage
def log_ive(bessel: Record, order: float, slopes: bool) -> None:
    """Find log(exp(−z)·I_ν(z)) at ``bessel.z``, which must increase, and its slopes if asked."""
    is_large = order >= LARGE_ORDER
    largest = bessel.z[NODES - 1]
    count = (
        _debye(bessel.coefficients, order)
        if is_large
        else _power(bessel.coefficients, order, largest)
    )
    for i in every_node():
        z = bessel.z[i]
        size = bessel.size[i] = norm(order, z)
        bessel.x[i] = order / size if is_large else (z / largest) ** 2
    _horner(bessel.value, bessel.x, bessel.coefficients[0], count)
    if slopes:
        _horner(bessel.by_z, bessel.x, bessel.coefficients[1], count)
        _horner(bessel.by_order, bessel.x, bessel.coefficients[2], count)
    if is_large:
        _finish_debye(bessel, order)
    else:
        _finish_power(bessel, order, math.lgamma(order + 1), _digamma(order + 1) if slopes else 0.0)


@stage
def _debye(coefficients: Array, order: float) -> int:
    """Fill in Σ uₖ(p)/νᵏ, p times its derivative in p, and ν times that in ν; return how many."""
    terms, power = min(int(33 / log(order)) + 1, _DEBYE_TERMS), 1.0
    for j in range(3 * terms - 2):
        coefficients[0, j] = coefficients[1, j] = coefficients[2, j] = 0.0
    for k in range(terms):
        for j in range(k + 1):
            term = _DEBYE[k, j] * power
            coefficients[0, k + 2 * j] += term
            coefficients[1, k + 2 * j] += (k + 2 * j) * term
            coefficients[2, k + 2 * j] -= k * term
        power /= order
    return 3 * terms - 2


@stage
def _power(coefficients: Array, order: float, largest: float) -> int:
    """As `_debye`, for the power series in (z/largest)² and its derivatives in log z and in ν."""
    count, term, harmonic = int(largest / 2 + 4.5 * math.sqrt(largest) + 7), 1.0, 0.0
    for k in range(count):
        coefficients[0, k], coefficients[1, k], coefficients[2, k] = (
            term,
            2 * k * term,
            -harmonic * term,
        )
        inverse = 1 / ((k + 1) * (order + k + 1))
        term, harmonic = term * 0.25 * largest**2 * inverse, harmonic + (k + 1) * inverse
    return count


@stage
def _horner(total: Array, x: Array, coefficients: Array, count: int) -> None:
    """Eight coefficients at a time, since LLVM would unroll a shorter loop and not vectorise it."""
    for j in range(count, count + 8):
        coefficients[j] = 0.0
    for i in every_node():
        total[i] = 0.0
    for first in range((count - 1) // 8 * 8, -1, -8):
        c = coefficients[first:]
        eight = c[7], c[6], c[5], c[4], c[3], c[2], c[1], c[0]
        for i in every_node():
            total[i] = total[i] * x[i] ** 8 + polynomial(x[i], eight)


@stage
def _finish_debye(bessel: Record, order: float) -> None:
    for i in every_node():
        z, size, p, total = bessel.z[i], bessel.size[i], bessel.x[i], bessel.value[i]
        share, inverse = order / (size + z), 1 / total
        angle, by_p = log1p(order * (1 + share) / z), bessel.by_z[i] * inverse
        across = (z * p / order) ** 2
        bessel.value[i] = order * (share - angle) + 0.5 * log(
            total * total * p / (2 * math.pi * order)
        )
        bessel.by_z[i] = order * share - (by_p + 0.5) * across
        bessel.by_order[i] = (
            by_p * across - 0.5 * p * p + bessel.by_order[i] * inverse
        ) / order - angle


@stage
def _finish_power(bessel: Record, order: float, log_gamma: float, digamma: float) -> None:
    for i in every_node():
        z, total = bessel.z[i], bessel.value[i]
        log_half, inverse = log(0.5 * z), 1 / total
        bessel.value[i] = order * log_half - log_gamma - z + log(total)
        bessel.by_z[i] = order - z + bessel.by_z[i] * inverse
        bessel.by_order[i] = log_half - digamma + bessel.by_order[i] * inverse


@stage
def _digamma(x: float) -> float:
    """The digamma function, by its recurrence up to 20 and Stirling's series from there."""
    total = 0.0
    while x < 20:
        total, x = total - 1 / x, x + 1
    square = 1 / (x * x)
    series = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return total + log(x) - 0.5 / x - series
