"""Survival at late times, from the Bessel series of the killed kernel.

Images cancel once the motion has had time to cross the wedge, and that is when a few modes
I_{nν}(ρs)·sin nνθ₀·sin nνθ suffice. Lengths are in units of √t: the start is at radius ρ, and the
drift moves it by (u, v). The end's radius s runs over fixed shares of a reach, so that the modes'
power series at all nodes are one product of matrices.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, gammaln

from wedgeflow._base.arrays import Array, indices, norm, unit
from wedgeflow._base.interrupt import checkpoint

_LOSS = 1e3  # the most by which the modes' sizes may exceed their sum
_BLOCK = 48  # points evaluated at once, so that the work stays in the cache

# The trapezoid rule, on nodes that are even far out and crowd doubly exponentially at the apex.
_X = 0.25 * np.arange(-30, 41)
_BENT = _X - np.exp(-_X - 3)
_SHARES = np.logaddexp(0, _BENT) / 10
_WIDTHS = 0.25 * (1 + np.exp(-_X - 3)) * expit(_BENT) / 10
_POWERS = np.exp(np.maximum(np.outer(np.arange(2, 300, 2), np.log(_SHARES)), -230))

_ACROSS, _ARCS = np.polynomial.legendre.leggauss(32)
_ACROSS, _ARCS = (1 + _ACROSS) / 2, _ARCS / 2


def log_survival(opening: Array, angle: Array, rho: Array, u: Array, v: Array) -> Array:
    """Log of the killed density's integral over the wedge.

    It is NaN where the fixed rules are too coarse, or the modes cancel.
    """
    speed, heading = norm(u, v), np.arctan2(v, u)
    aside = np.abs((heading - opening / 2 + np.pi) % (2 * np.pi) - np.pi) - opening / 2
    top = speed * np.cos(np.maximum(aside, 0))  # the most drift along any ray of the wedge
    reach = _reach(opening, rho + top)
    resolved = (rho + speed) * reach * opening * np.maximum(opening, 2) < 400
    logs = _log_sum(opening, angle, rho, np.where(resolved, reach, np.inf), u, v, top)
    along, across = unit(angle)
    free = (rho * along + u) ** 2 + (rho * across + v) ** 2
    value: Array = logs + (np.maximum(top, 0) ** 2 - free) / 2
    return value


def _reach(opening: Array, aim: Array) -> Array:
    """The s at which s^(ν + 2)·exp(−s²/2 + aim·s) has fallen from its peak by exp(−33) or more."""
    power = np.pi / opening + 2
    peak = 2 * power / (np.sqrt(aim * aim + 4 * power) - aim)
    reach: Array = peak + np.minimum(8.1, peak * (33 / power + np.sqrt(66 / power)))
    return reach


def _log_sum(*problem: Array) -> Array:
    """Log of the sum over modes and nodes of I_{nν}(ρs)·sin nνθ₀ times a weight.

    ``problem`` is the opening, the angle, ρ, the reach, and then the drift as `_weights` takes it.
    """
    table = np.array(np.broadcast_arrays(*problem))
    opening, _, rho, reach = table[:4]
    order, result = np.pi / opening, np.full(len(rho), np.nan)
    chosen = indices((reach < 22) & (order < 100) & (rho * reach < np.minimum(25 + 4 * order, 150)))
    chosen = chosen[np.argsort((rho * reach / order)[chosen])]  # so a block needs similar terms
    for first in range(0, len(chosen), _BLOCK):
        checkpoint()
        rows = chosen[first : first + _BLOCK]
        opening, angle, rho, reach, *drift = table[:, rows, None]
        n, scale, modes = _modes(opening, angle, rho * reach)
        weight, bound = _weights(n, reach * _SHARES, opening, *drift)
        total, size = (np.einsum("pns,pns->p", *x) for x in ((modes, weight), (abs(modes), bound)))
        result[rows] = np.where(size < _LOSS * total, scale + np.log(total), np.nan)
    return result


def _weights(n: Array, s: Array, opening: Array, *drift: Array) -> tuple[Array, Array]:
    """The modes' integrals over the angle, and bounds on them, with axes (point, mode, node)."""
    (u, v, top), (cos, sin) = drift, unit(opening * _ACROSS)
    tilt = _exp((u * cos + v * sin - top)[:, :, None] * s[:, None])
    gauss = _exp(s * (top - s / 2) - np.maximum(top, 0) ** 2 / 2)
    sines = np.vstack([np.sin(np.pi * np.outer(n, _ACROSS)), np.sin(np.pi * _ACROSS)])
    weight = (sines * _ARCS) @ tilt * (2 * gauss * s * s * (_WIDTHS / _SHARES))[:, None]
    return weight[:, :-1], weight[:, -1:] * n[:, None]


def _modes(opening: Array, angle: Array, z: Array) -> tuple[Array, Array, Array]:
    """The numbers n, a log scale, and I_{nν}(z·share)·sin nνθ₀ over that scale."""
    order = np.pi / opening
    n = np.arange(1, 2 + np.max((8 * np.sqrt(z) + 10) / order))
    k = np.arange(1, np.max(z / 2 + 4.5 * np.sqrt(z) + 7))
    orders = (order * n)[:, :, None]
    terms = np.maximum(np.cumprod((z * z / 4)[:, :, None] / (k * (orders + k)), axis=-1), 1e-100)
    lead = orders * np.log(z / 2)[:, :, None] - gammaln(orders + 1)
    modes = (1 + terms @ _POWERS[: len(k)]) * _exp(lead - lead[:, :1] + orders * np.log(_SHARES))
    sines = np.sin(order * n * np.minimum(angle, opening - angle))  # from the nearer side
    sines[:, 1::2] *= np.where(angle > opening / 2, -1, 1)
    return n, lead[:, 0, 0], modes * sines[:, :, None]


def _exp(x: Array) -> Array:
    """An exponential with a floor, since arithmetic on numbers that underflow is slow."""
    value: Array = np.exp(np.maximum(x, -230))
    return value
