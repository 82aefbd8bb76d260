"""The scaled error function M(−x) = erfcx(x/√2), and its slope, as one polynomial.

For x ≥ 0 and u = 1/(x + κ), M is √(2/π)·u·(1 + κu + u²·Q), where Q is close to a polynomial in
(x − κ)/(x + κ). The slope √(2/π) − x·M would lose digits for large x, but in this form its
leading terms cancel algebraically.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from wedgeflow_numba._kernels.elementary import polynomial
from wedgeflow_numba._kernels.jit import Array, formula

ROOT = math.sqrt(2 / math.pi)
_KAPPA = 5.0


def _remainder(y: Array) -> Array:
    """Q, from the R for which M = √(2/π)/(x + R). Laplace's continued fraction gives R."""
    x = _KAPPA * (1 + y) / (1 - y)
    fraction = np.zeros_like(x)
    for k in range(2000, 0, -1):
        fraction = k / (x + fraction)
    rest = np.where(x > 0.5, fraction, ROOT / special.erfcx(x / math.sqrt(2)) - x)
    return np.asarray((_KAPPA**2 - rest * (x + 2 * _KAPPA)) * (x + _KAPPA) / (x + rest))


_FITTED = Chebyshev.interpolate(_remainder, 95).truncate(24)
_POWERS = _FITTED.convert(kind=Polynomial).coef[::-1].tolist()
_ODD, _EVEN = tuple(_POWERS[::2]), tuple(_POWERS[1::2])  # LLVM would not unroll one longer loop


@formula
def erfcx_and_slope(x: float) -> tuple[float, float]:
    """M and M′ at −x, for x ≥ 0."""
    u = 1 / (x + _KAPPA)
    y = 1 - 2 * _KAPPA * u
    remainder = polynomial(y * y, _EVEN) + y * polynomial(y * y, _ODD)
    inner = _KAPPA + u * remainder
    return ROOT * u * (1 + u * inner), ROOT * u * u * (_KAPPA * inner - remainder)
