"""The normal law: its quantiles, for points that come as uniforms, and Mills's ratio."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import erfcx, ndtri

from wedgeflow._base.arrays import Array, indices

_CELLS = 2**14
_TAIL = 2.4
_MILLS_SERIES = -np.cumprod(-np.arange(1.0, 22, 2))  # 1, −3, 15, −105 and so on


def normal_quantiles(uniforms: Array) -> Array:
    """`scipy.special.ndtri` to 1e-10 in a third of its time, by Taylor's series from a table."""
    centres, slopes = _quantile_table()
    step = uniforms * _CELLS
    cell = step.astype(np.intp)
    centre = centres.take(cell)
    step -= cell
    step -= 0.5
    step *= slopes.take(cell)
    lean = centre * step
    normals: Array = lean * (1 / 3) + 0.5  # x + s·(1 + xs/2 + (xs)²/3 + s²/6)
    normals *= lean
    normals += step * step * (1 / 6) + 1
    normals *= step
    normals += centre
    tails = indices(np.abs(centre) > _TAIL)
    normals[tails] = ndtri(uniforms[tails])
    return normals


def log_mills(s: Array) -> Array:
    """The log of M(s), the chance of exceeding s over the density there, for s above −30."""
    return np.asarray(np.log(math.sqrt(math.pi / 2) * erfcx(s / math.sqrt(2))))


def log_mills_slope(s: Array) -> Array:
    """The log of −M′(s) = 1 − s·M(s), for s ≥ 0. Far out that cancels, and a series takes over."""
    series = np.log(polyval(1 / (s * s), _MILLS_SERIES)) - 2 * np.log(s)
    return np.asarray(np.where(s < 20, np.log1p(-s * np.exp(log_mills(s))), series))


@functools.cache
def _quantile_table() -> tuple[Array, Array]:
    centres = ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    return centres, math.sqrt(2 * math.pi) * np.exp(centres**2 / 2) / _CELLS
