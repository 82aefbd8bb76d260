"""The exit-time density as an integral over the exit radius, for where the short sum cancels.

The integrand is the killed kernel's derivative at the side. It is positive and keeps its digits
at late times, in thin wedges and next to a side, so the integral does too. Lengths are in units of
√t: the start is at radius ρ, and the free motion would end, on average, at ``free`` along the side.
"""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import Array, take
from wedgeflow._special.heat_kernel import log_ratio
from wedgeflow.laws.quadrature import log_integral, log_over

_GRAZING = np.array(1e-100)  # the killed kernel over this angle is its derivative at the side


def log_slope(z: Array, angle: Array, opening: Array) -> Array:
    """Log of the angular derivative, at the side, of the killed density over the free one."""
    slope: Array = log_ratio(z, angle, _GRAZING, opening, True) - np.log(_GRAZING)
    return slope


def log_radial(
    opening: Array, angle: Array, rho: Array, free: Array, near: Array, far: Array
) -> Array:
    """Log of ∫ slope(ρs)·exp(−(s − free)²/2) ds/s, from ``near`` to ``far``.

    It runs in v, with s = centre·exp(v). That resolves a peak of unit width however far out it
    lies, and turns the power law at the apex into a tail.
    """
    order = np.pi / opening
    aim = free - rho * (np.cos(angle) + 1) * (angle > np.pi)
    centre = np.clip(np.maximum(aim, 1.0), near, far)
    apex = -np.log1p(np.abs(aim) + rho) - 38 / np.minimum(order, 4) - 3
    low = np.where(centre > 13, np.log1p(-12 / centre), apex)
    high = np.log1p((np.sqrt(order) + 20) / centre)

    def log_f(i: Array, v: Array) -> Array:
        miss = centre[i] - free[i] + centre[i] * np.expm1(v)
        z = rho[i] * centre[i] * np.exp(v)
        value: Array = log_slope(z, take(angle, i), take(opening, i)) - 0.5 * miss**2
        return value

    limits = np.maximum(low, log_over(near, centre)), np.minimum(high, log_over(far, centre))
    return log_integral(log_f, *limits)
