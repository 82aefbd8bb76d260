"""Standard motion with drift v, from x to y in the interval (0, 1), at early times.

The density is a sum over the mirror images of the start. An absorbing wall's images are Gaussians
with alternating signs, and they are paired on paper so that nothing cancels beside a wall. A
reflecting wall adds a positive term to those: the paths that have touched it.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from wedgeflow._base.arrays import Array
from wedgeflow._special.exponential import log_sum
from wedgeflow._special.normal import log_mills, log_mills_slope

EARLY = 0.06
"""Until this time, a path that has crossed the interval twice weighs less than exp(−33)."""


def log_free(shift: Array, v: Array, t: Array) -> Array:
    """The density of a displacement, with no walls."""
    miss = shift - v * t
    logs: Array = -0.5 * (miss * miss / t + np.log(2 * np.pi * t))
    return logs


def log_killed(x: list[Array], y: list[Array], v: Array, t: Array) -> Array:
    """The density if both walls absorb. Each point is given by its distances from the two."""
    low, high = 2 * x[0] * y[0] / t, 2 * x[1] * y[1] / t
    across = 4 * np.minimum(x[0], y[0]) * np.minimum(x[1], y[1]) / t
    share = np.expm1(-low) * np.expm1(-high) + np.exp(-low - high) * np.expm1(-across)
    # One more pair is needed if both points are beside the same wall, where all else is as small.
    apart, least = np.abs(y[0] - x[0]), np.minimum(np.minimum(*x), np.minimum(*y))
    share -= np.exp(-2 * (1 + apart) / t) * np.expm1(-2 * least * (2 + apart + least) / t)
    logs: Array = log_free(y[0] - x[0], v, t) + np.log(share)
    return logs


def log_killed_flux(gap: Array, other: Array, v: Array, t: Array) -> Array:
    """The exit-time density at the wall 0, if both absorb. It holds up to t = 0.09.

    ``gap`` and ``other`` are the start's distances from that wall and from the other.
    """
    # Images are paired about the mirror images of whichever wall the start is nearer to.
    near = gap <= other
    centre, half = np.where(near, 2.0, 1.0), np.minimum(gap, other)
    extra = np.where(near, 2 * other, 0.0)  # how much farther the first image is than the start
    pair = image_pair(centre, half, extra, gap, t)
    logs: Array = log_free(-gap, v, t) + np.log(np.where(near, gap - pair, pair) / t)
    return logs


def image_pair(centre: Array | float, half: Array, extra: Array, gap: Array, t: Array) -> Array:
    """g(centre − half) − g(centre + half) over exp(−gap²/2t), for g(z) = z·exp(−z²/2t).

    ``extra`` is centre − half − gap, which the caller knows without that subtraction.
    """
    nearer = np.exp(np.maximum(-extra * (extra / 2 + gap) / t, -200))
    fall = np.expm1(np.maximum(-2 * centre * half / t, -200))
    pair: Array = nearer * (-(centre + half) * fall - 2 * half)
    return pair


def log_reflected(x: Array, y: Array, detour: Array | float, v: Array, t: Array) -> Array:
    """What reflection at 0 adds to the killed density, by a route of length x + y + detour.

    That is 2·(1 − v√t·M(s)) times the image's Gaussian, for Mills's ratio M. It is written with
    −M′ = 1 − s·M, so that both of its terms are positive.
    """
    root, length = np.sqrt(t), x + y + detour
    s = length / root + v * root
    image = log_free(y - x, v, t) - (2 * x + detour) * (2 * y + detour) / (2 * t)
    # For s < 0 the drift holds paths at the wall. The Gaussian and M are then tiny and huge.
    held = v * (2 * y + detour) + log_ndtr(-s) - np.log(root)
    ratio = np.where(s < 0, held, image + log_mills(s))
    slope = np.where(s < 0, np.logaddexp(image, np.log(-s) + held), image + log_mills_slope(s))
    logs: Array = np.log(2) + np.logaddexp(slope, np.log(length / root) + ratio)
    return logs


def log_mixed(x: list[Array], y: list[Array], v: Array, t: Array) -> Array:
    """The density if 0 reflects and 1 absorbs: the reflected part has its own images beyond 1."""
    detours = 0.0, 2 * x[1], 2 * y[1], 2 * (x[1] + y[1])
    terms = [log_reflected(x[0], y[0], each, v, t) for each in detours]
    return _log_sum([log_killed(x, y, v, t), *terms], [1, 1, -1, -1, 1])


def log_mixed_flux(x: list[Array], v: Array, t: Array) -> Array:
    """The exit-time density if 0 reflects and 1 absorbs: minus half the density's slope at 1."""
    terms, factors = [log_killed_flux(x[1], x[0], -v, t)], [np.array(1.0)]
    for sign, detour in ((1, 0.0), (-1, 2 * x[1])):
        image = log_free(x[1], v, t) - (2 * x[0] + detour) * (2 + detour) / (2 * t)
        terms += [image, log_reflected(x[0], np.array(1.0), detour, v, t)]
        factors += [2 * sign * (x[0] + 1 + detour) / t, -sign * v]
    return _log_sum(terms, factors)


def log_confined(x: list[Array], y: list[Array], v: Array, t: Array) -> Array:
    """The density if both walls reflect. Between them their effects on a round trip cancel."""
    walls = [log_reflected(x[wall], y[wall], 0, (-1) ** wall * v, t) for wall in (0, 1)]
    return _log_sum([log_killed(x, y, v, t), *walls], [1, 1, 1])


def _log_sum(logs: list[Array], factors: list[Array] | list[int]) -> Array:
    """`log_sum`, for terms whose factors may be single numbers."""
    weights = np.broadcast_arrays(logs[0], *factors)[1:]
    return log_sum(np.array(logs), np.array(weights))
