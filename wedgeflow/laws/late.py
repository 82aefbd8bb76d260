"""The exit-time density once the motion has had time to cross the wedge.

The images cancel then, and a few terms of the Bessel series suffice. Lengths are in units of √t:
the start is at radius ρ, and the free motion would end, on average, at ``free`` along the side.
With ν = π/opening, the integral that `radial.log_radial` takes adaptively is

    4ν·Σ nν·sin nνθ₀ ∫ I_{nν}(ρs)·exp(−ρs·cos θ₀ − (s − free)²/2) ds/s.

The first term's integrand has one peak, which is narrow in a thin wedge. So each point gets nodes
of its own around that peak. They are Gauss's in the cube root of s, since the peak is shaped like
a gamma density at worst, and the cube root makes that nearly normal.
"""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import Array, indices, norm, take, unit
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._special.bessel import LARGE_ORDER, decay, log_ive_by_column

_ROOTS, _WEIGHTS = (each[:, None] for each in np.polynomial.legendre.leggauss(44))
_DEPTH = 31.0  # the nodes span the radii at which the integrand is within exp(−31) of its peak
_NEGLIGIBLE = 1e-12  # as a share of the integral
_LOSS = 1e3  # the most by which the terms' sizes may exceed their sum
_TERMS = 12
_BLOCK = 256  # points evaluated at once, so that the work stays in the cache


def log_flux(
    opening: Array, angle: Array, rho: Array, free: Array, near: Array, far: Array, slopes: bool
) -> Array:
    """The log of that integral over radii from ``near`` to ``far``; NaN where this does not serve.

    The result has one row. With ``slopes`` it has four more: the derivatives of that log in
    log ρ, the angle, ``free`` and the opening.
    """
    result, order = np.full((5 if slopes else 1, len(rho)), np.nan), np.pi / opening
    aim = free + _versine(angle) * rho
    low, centre, high = _window(order, rho, aim, near, far)
    # At small orders the Bessel functions are power series, which must not be too long.
    chosen = indices((order > 1.5) & ((order >= LARGE_ORDER) | (rho * high < 100)) & (low < high))
    for first in range(0, len(chosen), _BLOCK):
        checkpoint()
        rows = chosen[first : first + _BLOCK]
        problem = (take(each, rows) for each in (opening, angle, rho, free, centre))
        root, span = np.cbrt(low[rows]), (np.cbrt(high[rows]) - np.cbrt(low[rows])) / 2
        nodes = root + span * (1 + _ROOTS)
        is_open = high[rows] < take(far, rows)
        result[:, rows] = _sum(
            *problem, nodes * nodes * nodes, 3 * span * _WEIGHTS / nodes, is_open, slopes=slopes
        )
    return result


def _window(
    order: Array, rho: Array, aim: Array, near: Array, far: Array
) -> tuple[Array, Array, Array]:
    """The least, the likeliest and the greatest radius that count, by Newton's method.

    It takes the integrand to be exp(decay(ν, ρs) − (s − aim)²/2), the log of which is concave.
    """

    def local_power(s: Array) -> tuple[Array, Array]:
        """The κ for which the Bessel factor goes like s^κ, and the same for 1/κ."""
        size = norm(order, rho * s)
        return order * order / (size + rho * s), rho * s / size

    def peak_for(power: Array) -> tuple[Array, Array]:
        root = np.sqrt(aim * aim + 4 * power)
        return np.where(aim > 0, (root + aim) / 2, 2 * power / (root - aim)), root

    s = peak_for(order)[0]
    for _ in range(3):
        power, fall = local_power(s)
        peak, root = peak_for(power)
        s *= (peak / s) ** (1 / (1 + fall * power / (peak * root)))
    centre = np.clip(s, near, far)
    (power, fall), level = local_power(centre), decay(order, rho * centre) - _DEPTH
    slope, curvature = np.abs(power / centre + aim - centre), 1 + power * (1 + fall) / centre**2
    reach = 2 * _DEPTH / (slope + np.sqrt(slope * slope + 2 * _DEPTH * curvature))

    def step(s: Array) -> Array:
        excess = decay(order, rho * s) - level - (s - centre) * ((s + centre) / 2 - aim)
        change: Array = -excess / (local_power(s)[0] / s + aim - s)
        return change

    low, high = centre * np.exp(-reach / centre), centre + reach
    for _ in range(3):
        low, high = low * np.exp(step(low) / low), high + step(high)
    low, high = np.fmax(low, near), np.fmin(high, far)
    return np.where(centre > near, low, near), centre, np.where(centre < far, high, far)


def _sum(*problem: Array, slopes: bool) -> Array:
    """The series, with a column of nodes s and of weights ds/s for each point."""
    opening, angle, rho, free, centre, s, widths, is_open = problem
    order, z, versine = np.pi / opening, rho * s, _versine(angle)
    gauss = (centre - s) * ((s + centre) / 2 - free - versine * rho)
    scale = decay(order, rho * centre)
    sums, (size, edge) = np.zeros((5 if slopes else 1, len(rho))), np.zeros((2, len(rho)))
    rows = np.arange(len(rho))
    for n in range(1, _TERMS + 1):
        nu, theta = take(order, rows), take(angle, rows)
        logs, *changes = log_ive_by_column(n * nu, take(z, rows), slopes)
        logs += take(gauss, rows) - scale[rows]
        terms = np.exp(np.maximum(logs, -200)) * take(widths, rows)
        mass = n * terms.sum(axis=0)
        cos, sin = _mode(n, theta, take(opening, rows))
        sums[0, rows] += sin * mass
        if slopes:
            by_z, by_order, by_s = (
                n * (terms * x).sum(axis=0) for x in (*changes, take(s - centre, rows))
            )
            turn = n * cos * mass
            sums[1:, rows] += sin * by_z, nu * turn, sin * by_s, theta * turn + n * sin * by_order
        # |sin nx| ≤ n·|sin x| bounds this term, even where its own sine happens to be 0.
        bound = np.minimum(n * _mode(1, theta, take(opening, rows))[1], 1) * mass
        size[rows] += bound
        edge[rows] += bound * terms[-1] * n / (mass * _WEIGHTS[-1])
        # The terms fall at least geometrically, which bounds the next.
        following = bound * (bound / size[rows]) if n > 1 else bound
        if not (rows := rows[following > _NEGLIGIBLE * sums[0, rows]]).size:
            break
    sums[0, rows] = np.nan
    total = np.where(
        (size < _LOSS * sums[0]) & ~(is_open & (edge > 1e-9 * sums[0])), sums[0], np.nan
    )
    peak = centre * versine * rho - (centre - free) ** 2 / 2
    logs = np.log(4 * order * order * total) + scale + peak
    if not slopes:
        return np.asarray(logs[None])
    by_z, by_angle, by_s, by_order = sums[1:] / total
    mean_z = rho * (centre + by_s)
    by_angle += mean_z * unit(angle)[1]
    by_opening = -(2 + order * by_order) / opening
    return np.array([logs, by_z + mean_z * versine, by_angle, centre - free + by_s, by_opening])


def _mode(n: int, angle: Array, opening: Array) -> tuple[Array, Array]:
    """The cosine and sine of nνθ₀, from the nearer side, so that the sine keeps its digits."""
    phase = n * np.pi / opening * np.minimum(angle, opening - angle)
    beyond = angle > opening / 2
    return np.cos(phase) * np.where(beyond, (-1) ** n, 1), np.sin(phase) * np.where(
        beyond, (-1) ** (n + 1), 1
    )


def _versine(angle: Array) -> Array:
    value: Array = 2 * unit(angle / 2)[1] ** 2
    return value
