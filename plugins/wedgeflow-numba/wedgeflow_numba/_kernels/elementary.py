"""Elementary functions as polynomials, good to a few units in the last place.

A call to the C library would stop a loop from being vectorised. Each function here reduces its
argument to a short interval without a branch, and there sums its Taylor series, shortened by
dropping the highest Chebyshev terms. Angles are in half turns, which makes their reduction exact.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from wedgeflow_numba._kernels.jit import Array, bits_of, every_lane, formula, from_bits, rint, stage


def _shortened(series: list[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """The coefficients, highest first, of a polynomial close to the series on [low, high]."""
    dropped = Polynomial([0.0] * terms + series[terms:]).convert([low, high], Chebyshev)
    change = dropped.truncate(terms).convert(kind=Polynomial).coef
    return tuple(np.add(change, series[:terms])[::-1].tolist())


_TAN_EIGHTH = math.sqrt(2) - 1
_ATANH = _shortened([2 / (2 * k + 1) for k in range(16)], 0, _TAN_EIGHTH**4, 8)
_ATAN = _shortened([(-1) ** k / (2 * k + 1) / math.pi for k in range(26)], 0, _TAN_EIGHTH**2, 12)
_SINE = _shortened(
    [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(14)], 0, 0.25, 9
)
_EXPM1 = _shortened([1 / math.factorial(k + 1) for k in range(18)], -0.35, 0.35, 11)

_LN2 = math.log(2)
_EXP2 = _shortened([_LN2**k / math.factorial(k) for k in range(18)], -0.5, 0.5, 11)
LOG2_E = 1 / _LN2
_LN2_HEAD = float(np.float32(_LN2))  # its product with an exponent is exact
_LN2_TAIL = -1.904654299957768e-09
MANTISSA = np.uint64(52)
ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = np.sqrt(0.5).view(np.uint64)
_FRACTION = np.uint64(2**52 - 1)
_WHOLE = 2.0**52 + 1023  # adding k to this leaves the biased exponent of 2ᵏ in the lowest bits
_WHOLE_BITS = np.float64(2.0**52).view(np.uint64)


@formula
def polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Horner's rule on the odd and the even terms apart, as two chains can run side by side."""
    square, other, total = x * x, coefficients[0], coefficients[1]
    for coefficient in coefficients[2:]:
        other, total = total, other * square + coefficient
    return other * x + total


@formula
def log(x: float) -> float:
    """The logarithm of a positive normal number 2ᵏ·m, as k·log 2 + 2·atanh((m − 1)/(m + 1))."""
    shifted = bits_of(x) + (ONE - _ROOT_HALF)  # so that √½ ≤ m < √2
    k = from_bits(shifted >> MANTISSA | _WHOLE_BITS) - _WHOLE
    m = from_bits((shifted & _FRACTION) + _ROOT_HALF)
    s = (m - 1) / (m + 1)
    return k * _LN2 + s * polynomial(s * s, _ATANH)


@formula
def below_log(x: float) -> float:
    """A cheap lower bound on `log`, within log 2 of it: the log of the power of 2 below x."""
    return (from_bits(bits_of(x) >> MANTISSA | _WHOLE_BITS) - _WHOLE) * _LN2


@formula
def log1p(x: float) -> float:
    """log(1 + x), for x > −1."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@formula
def _exp_parts(x: float) -> tuple[float, float]:
    """2ᵏ and exp(x)/2ᵏ − 1, for the nearest k."""
    x = min(max(x, -500.0), 100.0)
    whole = x * LOG2_E + (_WHOLE + 2.0**51)
    k = whole - (_WHOLE + 2.0**51)
    rest = x - k * _LN2_HEAD - k * _LN2_TAIL
    return from_bits(bits_of(whole) << MANTISSA), rest * polynomial(rest, _EXPM1)


@formula
def exp(x: float) -> float:
    """exp(x), with x clipped to [−500, 100] so that products stay clear of slow subnormals."""
    power, excess = _exp_parts(x)
    return power * excess + power


@formula
def expm1(x: float) -> float:
    """exp(x) − 1, clipped likewise."""
    power, excess = _exp_parts(x)
    return power * excess + (power - 1)


@formula
def exp2(x: float) -> float:
    """2ˣ, for x up to 1,000, and clipped below as `exp` is. It takes two thirds of that time."""
    x = max(x, -720.0)
    whole = x + 1.5 * 2.0**52  # its lowest bits are the nearest integer, which joins the exponent
    rest = x - (whole - 1.5 * 2.0**52)
    return from_bits(bits_of(polynomial(rest, _EXP2)) + (bits_of(whole) << MANTISSA))


@stage
def powers_of_two(values: Array) -> None:
    """Replace each lane by its `exp2`. In so short a loop, the processor overlaps several lanes."""
    for i in every_lane():
        values[i] = exp2(values[i])


@formula
def above_exp(x: float) -> float:
    """A cheap bound on `exp`, at most 7% above it: the chords between powers of 2."""
    fixed_point = min(max(x, -500.0), 100.0) * LOG2_E + (2.0**32 + 1023 + 2.0**-18)
    return from_bits(bits_of(fixed_point) << np.uint64(32))


@formula
def unit(angle: float) -> complex:
    """cos(π·angle) + i·sin(π·angle)."""
    return principal_unit(angle - 2 * rint(0.5 * angle))


@formula
def principal_unit(angle: float) -> complex:
    """`unit`, for an angle from −1 to 1."""
    size = abs(angle)
    a, b = 0.5 - size, math.copysign(min(size, 1 - size), angle)
    return complex(a * polynomial(a * a, _SINE), b * polynomial(b * b, _SINE))


@formula
def right_unit(angle: float) -> complex:
    """`unit`, for an angle from −½ to ½."""
    a = 0.5 - abs(angle)
    return complex(a * polynomial(a * a, _SINE), angle * polynomial(angle * angle, _SINE))


@formula
def phase(x: float, y: float) -> float:
    """atan2(y, x)/π; 0 at the origin."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y))
    turned = small > _TAN_EIGHTH * large  # then measure from the diagonal
    t = (small - large if turned else small) / max(small + large if turned else large, 1e-307)
    angle = t * polynomial(t * t, _ATAN) + (0.25 if turned else 0.0)
    angle = 0.5 - angle if abs(y) > abs(x) else angle
    return math.copysign(1 - angle if x < 0 else angle, y)


@formula
def only_if(holds: bool, value: float) -> float:
    """The value or 0, in one instruction. Written as a choice, it may become a slow masked move."""
    return from_bits(bits_of(value) & np.uint64(-np.int64(holds)))


@formula
def flag(holds: bool) -> float:
    """1 or 0. Converting the boolean would take four instructions."""
    return only_if(holds, 1.0)


@formula
def dot(a: complex, b: complex) -> float:
    """The scalar product of two vectors of the plane."""
    return a.real * b.real + a.imag * b.imag


@formula
def norm(x: float, y: float) -> float:
    """Euclidean length, right from 1e-150 to 1e150."""
    return math.sqrt(x * x + y * y)
