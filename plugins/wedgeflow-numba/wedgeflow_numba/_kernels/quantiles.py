"""Standard normal quantiles to 1e-10, which turn Sobol points into noise.

With w = −log(4u(1 − u)), the quantile of u is (2u − 1) times a smooth function of w (Giles 2011).
That function is a polynomial in w for all but one uniform in a thousand, and in √w for the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from wedgeflow_numba._kernels.elementary import log, polynomial
from wedgeflow_numba._kernels.jit import Array, formula, kernel

_LEAST = 2.0**-53
_TAIL, _LAST = 2.5, 6.0  # values of √w: where the tail begins, and beyond the least uniform


def _ratio(w: Array) -> Array:
    """The quantile over 2u − 1."""
    size = np.sqrt(-np.expm1(-w))
    return np.asarray(-ndtri(np.exp(-w) / (2 + 2 * size)) / size)


def _fitted(function: Callable[[Any], Any], degree: int) -> tuple[float, ...]:
    """The coefficients, highest first, of a function's Chebyshev interpolant on [−1, 1]."""
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))[::-1].tolist())


_CORE = _fitted(lambda z: _ratio((z + 1) * _TAIL**2 / 2), 15)
_HIGH, _LOW = _CORE[:-8], _CORE[-8:]  # LLVM would not unroll one long polynomial
_FAR = np.array(_fitted(lambda z: _ratio((_TAIL + (z + 1) * (_LAST - _TAIL) / 2) ** 2), 26))


def normal_quantiles(uniforms: Array) -> Array:
    normals = np.empty(len(uniforms))
    _find_quantiles(np.ascontiguousarray(uniforms, float), normals)
    return normals


@kernel
def _find_quantiles(uniforms: Array, normals: Array) -> None:
    """The work is cut into short loops, so that the processor overlaps several numbers."""
    for i in range(len(uniforms)):
        u = _folded(uniforms[i])
        normals[i] = -log(4 * u * (1 - u)) * (2 / _TAIL**2) - 1
    for i in range(len(uniforms)):
        z = normals[i]
        fourth = z * z * (z * z)
        ratio = polynomial(z, _HIGH) * (fourth * fourth) + polynomial(z, _LOW)
        normals[i] = (2 * _folded(uniforms[i]) - 1) * ratio if z <= 1 else math.nan
    for i in range(len(uniforms)):
        if math.isnan(normals[i]):
            u, ratio = _folded(uniforms[i]), 0.0
            z = (math.sqrt(-log(4 * u * (1 - u))) - _TAIL) * (2 / (_LAST - _TAIL)) - 1
            for coefficient in _FAR:
                ratio = ratio * z + coefficient
            normals[i] = (2 * u - 1) * ratio


@formula
def _folded(u: float) -> float:
    """A number that has strayed beyond 0 or 1, folded back strictly between them."""
    u = abs(u) if abs(u) < 1 else 2 - abs(u)
    u = u if u > _LEAST else _LEAST
    return u if u < 1 - _LEAST else 1 - _LEAST
