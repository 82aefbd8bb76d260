"""P(d·Z > level) in standard form, by inverting M(s·d)/s.

The contour crosses the axis between the pole at 0 and the first singularity of M. Below the mean it
is the other tail that is inverted, so the smaller of the two always keeps its relative accuracy.
Levels in one band share a contour.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow.laws.stationary.inversion import Contours, band_width, lowest
from wedgeflow.laws.stationary.transform import Transform, complex_log

_TINY = 1e-200  # a smaller level counts as 0
_HOPELESS = 1e4  # this many decay lengths for each unit of shape leave nothing that a float holds
_CONTOURS = 64  # laid at once


def tail(
    transform: Transform, u: Array, v: Array, level: Array, mean: Array
) -> tuple[Array, Array]:
    """The chance that (u, v)·Z, whose ``mean`` is given, exceeds a level; and its relative error.

    All arguments are ``(n,)``, and (u, v) has length 1.
    """
    lower = level < mean
    sign = np.where(lower, -1.0, 1.0)
    u, v, level = sign * u, sign * v, sign * level * (abs(level) > _TINY)
    limit = transform.line_limit(u, v)
    hopeless = (level * limit > _HOPELESS * transform.shape) | (np.isinf(limit) & (level >= 0))
    rows = indices(~hopeless)
    chance, error = np.zeros((2, len(level)))
    chance[rows], error[rows] = _upper_tail(transform, u[rows], v[rows], level[rows], limit[rows])
    chance = np.minimum(chance, 1)
    error[chance == 0] = 0
    error[lower] *= (chance / (1 - chance))[lower]
    return np.where(lower, 1 - chance, chance), error


def _upper_tail(
    transform: Transform, u: Array, v: Array, level: Array, limit: Array
) -> tuple[Array, Array]:
    width = band_width(transform.shape)
    nearest = np.sign(level) * np.exp(width * np.floor(np.log(abs(level)) / width))
    order = np.lexsort((nearest, u, v))
    keys = np.stack([nearest, u, v])[:, order]
    is_first = np.count_nonzero(np.diff(keys, prepend=np.nan), axis=0) > 0
    starts, group = np.append(indices(is_first), len(order)), is_first.cumsum() - 1
    chance, error = np.empty((2, len(level)))
    for first in range(0, len(starts) - 1, _CONTOURS):
        edges = starts[first : first + _CONTOURS + 1]
        leaders, members = order[edges[:-1]], slice(edges[0], edges[-1])
        crossing, contours = _lay(
            transform, u[leaders], v[leaders], nearest[leaders], limit[leaders]
        )
        rows, own = order[members], group[members] - first
        logs, error[rows] = contours.invert(own, level[rows], transform.noise)
        exponent = crossing[own] * level[rows]
        chance[rows] = np.exp(logs - exponent)
        error[rows] += transform.noise * abs(exponent)
    return chance, error


def _lay(
    transform: Transform, u: Array, v: Array, nearest: Array, limit: Array
) -> tuple[Array, Contours]:
    """The crossing point and the contour for each band of levels."""
    shape = transform.shape
    middle = nearest * math.exp(band_width(shape) / 2)
    # At a negative level the integrand's minimum comes before this, even if M never diverges.
    limit = np.where(middle < 0, np.minimum(limit, -8 * shape / middle), limit)
    tilt = 0.05j / math.sqrt(shape)  # off the axis, where M can be 0/0

    def log_f(s: Array) -> Array:
        logs: Array = transform.log_line(u[:, None], v[:, None], s) - complex_log(s)
        return logs

    def integrand(logit: Array) -> Array:  # the last term keeps it off a weak singularity
        s, gap = limit[:, None] / (1 + np.exp(-logit)), limit[:, None] / (1 + np.exp(logit))
        logs: Array = log_f(s + tilt * np.minimum(s, gap)) - s * middle[:, None] - np.log(gap)
        return logs

    bound = np.full(len(u), 24.0)
    crossing = limit / (1 + np.exp(-lowest(integrand, -bound, bound, shape)))
    room = np.minimum(crossing, limit - crossing)
    # Across a thin wedge the law has sharp edges on both sides of a level, so M grows either way.
    steep = math.ceil(math.sqrt(shape) / 4)
    contours = Contours.of(lambda s: log_f(crossing[:, None] + s), room, nearest, shape, steep)
    return crossing, contours
