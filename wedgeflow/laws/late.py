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

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, norm, take, unit
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._special.bessel import LARGE_ORDER, decay, log_ive_by_column

_ROOTS, _WEIGHTS = (each[:, None] for each in np.polynomial.legendre.leggauss(44))
_DEPTH = 30.0  # the nodes span the radii at which the integrand is within exp(−30) of its peak
_NEGLIGIBLE = 1e-12  # as a share of the integral
_LOSS = 1e3  # the most by which the terms' sizes may exceed their sum
_TERMS = 40
_BLOCK = 256  # points evaluated at once, so that the work stays in the cache


def log_flux(
    opening: Array, angle: Array, rho: Array, free: Array, near: Array, far: Array, slopes: bool
) -> Array:
    """The log of the integral above from ``near`` to ``far``, or NaN where it is inaccurate.

    The result has one row. With ``slopes`` it has four more: the derivatives of that log in
    log ρ, the angle, ``free`` and the opening.
    """
    result, order = np.full((5 if slopes else 1, len(rho)), np.nan), np.pi / opening
    aim = free + _versine(angle) * rho
    low, centre, high = _window(order, rho, aim, near, far)
    # The cube root must smooth s^ν at the apex; a power series must not be too long; and the terms
    # cancel by a factor of about exp(z·(1 − cos θ₀)).
    serves = (order > 1.2) & ((order >= LARGE_ORDER) | (rho * high < 100))
    chosen = indices(serves & (rho * centre * _versine(angle) < 8) & (low < high))
    for first in range(0, len(chosen), _BLOCK):
        checkpoint()
        rows = chosen[first : first + _BLOCK]
        root, span = np.cbrt(low[rows]), (np.cbrt(high[rows]) - np.cbrt(low[rows])) / 2
        nodes = root + span * (1 + _ROOTS)
        problem = [take(each, rows) for each in (opening, angle, rho, free, centre)]
        rule = [nodes * nodes * nodes, 3 * span * _WEIGHTS / nodes, high[rows] == take(far, rows)]
        result[:, rows] = _Series(*problem, *rule).summed(slopes)
    return result


def _window(
    order: Array, rho: Array, aim: Array, near: Array, far: Array
) -> tuple[Array, Array, Array]:
    """The least, the likeliest and the greatest radius that count, by Newton's method.

    It takes the integrand to be exp(decay(ν, ρs) − (s − aim)²/2), the log of which is concave.
    """

    def local_power(s: Array) -> tuple[Array, Array]:
        """The κ for which the Bessel factor goes like s^κ, and −d(log κ)/d(log s)."""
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


@attrs.frozen(eq=False)
class _Series:
    """Some points, each with a column of nodes ``s`` and of their weights ds/s.

    ``is_cut`` says that the last node lies at the end of the range, and not in a negligible tail.
    """

    opening: Array
    angle: Array
    rho: Array
    free: Array
    centre: Array
    s: Array
    widths: Array
    is_cut: Array

    def summed(self, slopes: bool) -> Array:
        """The rows of `log_flux`."""
        opening, angle, rho, free, centre = attrs.astuple(self, recurse=False)[:5]
        order, versine = np.pi / opening, _versine(angle)
        sums, rest, rows = np.zeros((7 if slopes else 3, len(rho))), self, np.arange(len(rho))
        for n in range(1, _TERMS + 1):
            term, following = rest._term(n, slopes)
            sums[:, rows] += term
            if not (unfinished := indices(following > _NEGLIGIBLE * sums[0, rows])).size:
                break
            rest = _Series(*(take(each, unfinished) for each in attrs.astuple(rest, recurse=False)))
            rows = rows[unfinished]
        else:
            sums[0, rows] = np.nan
        total, size, edge = sums[:3]
        total = np.where(
            (size < _LOSS * total) & (self.is_cut | (edge < 1e-9 * total)), total, np.nan
        )
        peak = decay(order, rho * centre) + centre * versine * rho - (centre - free) ** 2 / 2
        logs = np.log(4 * order * order * total) + peak
        if not slopes:
            return np.asarray(logs[None])
        by_z, by_angle, beyond, by_order = sums[3:] / total
        mean_z = rho * (centre + beyond)
        by_rho, by_angle = by_z + mean_z * versine, by_angle + mean_z * unit(angle)[1]
        by_opening = -(2 + order * by_order) / opening
        return np.array([logs, by_rho, by_angle, centre - free + beyond, by_opening])

    def _term(self, n: int, slopes: bool) -> tuple[Array, Array]:
        """Term n over the first one's peak, and a bound on the next.

        The rows are the term, a bound on it, and that bound's integrand at the last node. With
        ``slopes``, they go on with its derivatives in log z and θ₀, its moment of s about the
        centre, and its derivative in ν.
        """
        order, z, beyond = np.pi / self.opening, self.rho * self.s, self.s - self.centre
        logs, *changes = log_ive_by_column(n * order, z, slopes)
        aim = self.free + _versine(self.angle) * self.rho
        gauss = -beyond * (beyond / 2 + (self.centre - aim)) - decay(order, self.rho * self.centre)
        parts = np.exp(np.maximum(logs + gauss, -200)) * (n * self.widths)
        # The sines are taken from the nearer side, so that they keep their digits beside it.
        phase = order * np.minimum(self.angle, self.opening - self.angle)
        flip = np.where(self.angle > self.opening / 2, -1, 1)
        cos, sin = flip**n * np.cos(n * phase), flip ** (n + 1) * np.sin(n * phase)
        mass, most = parts.sum(axis=0), np.minimum(n * np.sin(phase), 1)  # at least |sin|
        rows = [sin * mass, most * mass, most * parts[-1] / _WEIGHTS[-1]]
        if slopes:
            by_z, by_order, moment = ((parts * x).sum(axis=0) for x in (*changes, beyond))
            turning = n * cos * mass
            by_order = self.angle * turning + n * sin * by_order
            rows += [sin * by_z, order * turning, sin * moment, by_order]
        # A quarter of the nodes, and the Bessel function's leading factor, show the next term.
        some = np.s_[3::4]
        next_logs = np.maximum(decay((n + 1) * order, z[some]) + gauss[some], -200)
        following = (np.exp(next_logs) * self.widths[some] / np.sqrt(z[some] + order)).sum(axis=0)
        return np.array(rows), 8 * n * most * following


def _versine(angle: Array) -> Array:
    value: Array = 2 * unit(angle / 2)[1] ** 2
    return value
