"""The survival probability of censored trials, as 1 minus the integral of the exit density.

The integral uses Gauss's rule in the log of the time, from when the motion first comes within reach
of a side. Where the rule is too coarse, or so few paths survive that the difference loses digits,
the result is NaN, and the NumPy twin then computes that trial.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from wedgeflow_numba._kernels.frame import Corner
from wedgeflow_numba._kernels.jit import Array
from wedgeflow_numba._kernels.likelihood import SCORE_ROWS, log_densities

_NODES = 48, 160  # the finer rule takes the trials for which the first is too coarse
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
    table = np.empty((SCORE_ROWS if slopes else 1, len(first)))
    with np.errstate(all="ignore"):
        for part in np.split(np.arange(len(first)), range(_BLOCK, len(first), _BLOCK)):
            for count in _NODES:
                rows = first[part]
                given = [each[rows] for each in whole]
                table[:, part], is_rough = _integrate(corners, given, t[rows], slopes, count)
                if not (part := part[is_rough]).size:
                    break
            table[0, part] = np.nan
    return table.take(place, axis=1)


def _integrate(
    corners: list[Corner], motion: list[Array], t: Array, slopes: bool, count: int
) -> tuple[Array, Array]:
    """The table from a rule with ``count`` nodes, and whether each trial needs more nodes."""
    roots, weights, to_last_coefficients = _rule(count)
    sums, (error, ending) = np.zeros((SCORE_ROWS if slopes else 1, len(t))), np.zeros((2, len(t)))
    at_nodes = [np.repeat(each.T, count, axis=-1).T for each in motion]
    for corner in corners:
        half = np.log(t / _earliest(corner, motion, t))[:, None] / 2
        times = t[:, None] * np.exp(half * (roots - 1))
        table = log_densities(corner, at_nodes, times.ravel(), slopes=slopes)
        logs, *changes = table.reshape(-1, *times.shape)
        values = np.exp(np.maximum(logs, -700)) * times * half
        sums += np.array([values, *(values * each for each in changes)]) @ weights
        # The rule errs by about the square of the last coefficients. The power 1.5 leaves a margin.
        mass = values @ weights
        error += mass * (np.abs(values @ to_last_coefficients).max(axis=1) / mass) ** 1.5
        if slopes:
            ending += np.exp(log_densities(corner, motion, t)[0])
    left, stays = sums[0], 1 - sums[0]
    table, is_usual = -sums / stays, (stays > _RARE) & (left > 1e-280)
    table[0], table[1:2] = np.where(is_usual, np.log1p(-left), np.nan), -ending / stays
    return table, is_usual & (error > 1e-10 * stays * left)


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """Nodes, weights, and the matrix that takes values to their last Legendre coefficients."""
    roots, weights = legendre.leggauss(count)
    return roots, weights, np.linalg.inv(legendre.legvander(roots, count - 1))[-3:].T


def _earliest(corner: Corner, motion: list[Array], t: Array) -> Array:
    """The time by which the chance of meeting side 0's line is exp(−32) of that by ``t``."""
    (start, drift, diffusion), normal = motion, [corner.first_normal.real, corner.first_normal.imag]
    deviation = np.linalg.norm(normal @ diffusion, axis=-1)
    gap = (start - [corner.apex.real, corner.apex.imag]) @ normal / deviation
    climb = drift @ normal / deviation
    likeliest = np.minimum(gap / np.abs(climb), t)
    reach = np.sqrt(64 + (gap + climb * likeliest) ** 2 / likeliest)
    return np.asarray((2 * gap / (reach + np.sqrt(reach * reach - 4 * gap * climb))) ** 2)
