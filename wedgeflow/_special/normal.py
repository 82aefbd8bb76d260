"""Quantiles of the normal law, for points that come as uniforms."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import ndtri

from wedgeflow._base.arrays import Array, indices

_CELLS = 2**14
_TAIL = 2.4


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


@functools.cache
def _quantile_table() -> tuple[Array, Array]:
    centres = ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    return centres, math.sqrt(2 * math.pi) * np.exp(centres**2 / 2) / _CELLS
