"""Trials that have not ended: 1 less the integral of the exit density, by one Gauss rule.

The rule runs in the log of the time, from when the motion first comes within reach of a side's line.
Where it is too coarse, or where so few paths last that the difference loses digits, the result is
NaN, for the NumPy twin.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from wedgeflow_numba._kernels.frame import Corner
from wedgeflow_numba._kernels.jit import Array
from wedgeflow_numba._kernels.likelihood import SCORE_ROWS, log_densities

_ROOTS, _WEIGHTS = legendre.leggauss(40)
_LAST_COEFFICIENTS = np.linalg.inv(legendre.legvander(_ROOTS, len(_ROOTS) - 1))[-3:].T
_RARE = 1e-3
_BLOCK = 256  # trials evaluated at once, so that the work stays in the cache


def log_survival(corners: list[Corner], motion: list[Array], t: Array, slopes: bool) -> Array:
    """A table as from `log_densities`, for a convex wedge that is seen from each of its sides."""
    shapes = (2,), (2,), (2, 2)
    whole = [np.broadcast_to(each, (len(t), *s)) for each, s in zip(motion, shapes, strict=True)]
    # The censored trials of one condition are all alike, so each kind is computed once.
    varied = [each.reshape(len(t), -1) for each in whole if each.strides[0]]
    keys = np.ascontiguousarray(np.column_stack([t, *varied]))
    keys = keys.view(f"V{keys.strides[0]}").ravel()
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    parts = np.split(first, range(_BLOCK, len(first), _BLOCK))
    with np.errstate(all="ignore"):
        tables = [_integrate(corners, [each[i] for each in whole], t[i], slopes) for i in parts]
    return np.hstack(tables).take(place, axis=1)


def _integrate(corners: list[Corner], motion: list[Array], t: Array, slopes: bool) -> Array:
    sums, error = np.zeros((SCORE_ROWS if slopes else 1, len(t))), np.zeros(len(t))
    at_nodes = [np.repeat(each.T, len(_ROOTS), axis=-1).T for each in motion]
    ending = np.zeros(len(t))
    for corner in corners:
        half = np.log(t / _earliest(corner, motion, t))[:, None] / 2
        times = t[:, None] * np.exp(half * (_ROOTS - 1))
        table = log_densities(corner, at_nodes, times.ravel(), slopes=slopes)
        logs, *changes = table.reshape(-1, *times.shape)
        values = np.exp(np.maximum(logs, -700)) * times * half
        sums += np.array([values, *(values * each for each in changes)]) @ _WEIGHTS
        # The rule errs by about the square of the last coefficients. The power 1.5 leaves a margin.
        mass = values @ _WEIGHTS
        error += mass * (np.abs(values @ _LAST_COEFFICIENTS).max(axis=1) / mass) ** 1.5
        if slopes:
            ending += np.exp(log_densities(corner, motion, t)[0])
    left, stays = sums[0], 1 - sums[0]
    is_sure = (stays > _RARE) & (left > 1e-280) & (error < 1e-10 * stays * left)
    table = -sums / stays
    table[0] = np.where(is_sure, np.log1p(-left), np.nan)
    table[1:2] = -ending / stays
    return table


def _earliest(corner: Corner, motion: list[Array], t: Array) -> Array:
    """Before this, the chance of having met side 0's line is exp(−32) of what it is by ``t``."""
    (start, drift, diffusion), normal = motion, [corner.first_normal.real, corner.first_normal.imag]
    deviation = np.linalg.norm(normal @ diffusion, axis=-1)
    gap = (start - [corner.apex.real, corner.apex.imag]) @ normal / deviation
    climb = drift @ normal / deviation
    likeliest = np.minimum(gap / np.abs(climb), t)
    reach = np.sqrt(64 + (gap + climb * likeliest) ** 2 / likeliest)
    return np.asarray((2 * gap / (reach + np.sqrt(reach * reach - 4 * gap * climb))) ** 2)
