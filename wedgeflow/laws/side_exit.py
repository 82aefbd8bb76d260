"""When and where standard motion with drift leaves a wedge through one of its sides."""

from __future__ import annotations

import math

import attrs
import numpy as np
from scipy.special import log_ndtr

from wedgeflow._base.arrays import Array, Rows, indices, norm, take, unit
from wedgeflow.laws import late
from wedgeflow.laws.radial import log_radial, log_slope
from wedgeflow.laws.short_sum import short_sum

_TOLERANCE = 1e-11  # the short sum gives way where its error may be more than this share of it
_ZERO, _INFINITY, _NO_FLOOR = np.array([0, np.inf, -np.inf])


@attrs.frozen(eq=False)
class SideExit:
    """Exit through the side θ = 0 of the wedge 0 ≤ θ ≤ opening, from radius 1.

    ``angle`` is that of the start. ``slide`` and ``climb`` are the drift along the side and away
    from it. Each is a scalar, or has one value for each time, and times are positive and finite.
    Where a method takes a ``floor``, an error below exp(floor) does not matter.
    """

    opening: Array
    angle: Array
    slide: Array
    climb: Array

    def select(self, rows: Rows) -> SideExit:
        """The problems with these indices."""
        fields = self.opening, self.angle, self.slide, self.climb
        return SideExit(*(take(each, rows) for each in fields))

    def log_pdf(self, t: Array, radius: Array) -> Array:
        """Log density of the exit time and radius: half the killed density's normal derivative."""
        free, height = self._free_end(t)
        slope = log_slope(radius / t, self.angle, self.opening)
        miss = radius / np.sqrt(t) - free
        value: Array = slope - (miss**2 + height**2) / 2 - np.log(4 * np.pi * t) - np.log(radius)
        return value

    def log_time_pdf(
        self, t: Array, floor: Array = _NO_FLOOR, near: Array = _ZERO, far: Array = _INFINITY
    ) -> Array:
        """Log density of the time of an exit at a radius between ``near`` and ``far``."""
        lead = np.minimum(self.angle, np.pi)
        scale, total, error = self._sum(t, lead, near)
        if (bounded := far < np.inf).any():
            ends = indices(np.broadcast_to(bounded, t.shape))
            beyond = self.select(ends)._sum(t[ends], take(lead, ends), take(far, ends))
            share = np.exp(beyond[0] - scale[ends])
            total[ends] -= share * beyond[1]
            # The two sums have different rules and scales, whose errors do not cancel.
            slack = 3e-14 + 1e-15 * np.abs(scale[ends])
            error[ends] += share * (beyond[2] + slack * np.abs(beyond[1]))
        value, lost = _settle(scale, total, error, floor)
        if lost.size:
            value[lost] = self.select(lost)._log_flux(t[lost], take(near, lost), take(far, lost))
        return value

    def slopes(self, t: Array) -> Array:
        """Rows of `log_time_pdf` and of the derivatives that `late.log_flux` lists.

        They are the derivatives of the integral over the radius, with the start at ρ = 1/√t.
        """
        (free, height), rho = self._free_end(t), 1 / np.sqrt(t)
        lead = np.minimum(self.angle, np.pi)
        scale, total, error, *sums = self._sum(t, lead, _ZERO, slopes=True)
        by_angle, by_opening, drop, angle_drop, opening_drop, excess = sums / total
        detour = self._detour(lead, rho)
        ahead = np.maximum(free - detour, 0)
        value, lost = _settle(scale, total, error, _NO_FLOOR)
        table = np.array([
            value,
            1 - rho * drop - detour * (excess + ahead),
            by_angle - rho * angle_drop,
            excess + (ahead - free),
            by_opening - rho * opening_drop,
        ])  # fmt: skip
        if lost.size:
            problem, t = self.select(lost), t[lost]
            parts = problem.opening, problem.angle, rho[lost], free[lost], _ZERO, _INFINITY
            series = late.log_flux(*parts, slopes=True)
            if (rest := indices(np.isnan(series[0]))).size:
                summed = table[1:, lost[rest]]
                series[0, rest] = log_radial(*(take(each, rest) for each in parts))
                series[1:, rest] = problem.select(rest)._beside_a_side(t[rest], summed)
            series[0] += _log_factor(height[lost], t)
            table[:, lost] = series
        return table

    def log_second_pdf(self, t: Array, floor: Array) -> Array:
        """Log density of first meeting this side's line at ``t``, having met the other's before.

        That is the line's first-passage density less the exit density. The start's own term in
        the short sum is the part of the former that falls on the side, so it cancels on paper.
        """
        free, height = self._free_end(t)
        line = np.log(unit(self.angle)[1] / math.sqrt(2 * np.pi)) - 1.5 * np.log(t) - height**2 / 2
        behind = line + log_ndtr(-free)
        lead = np.minimum(2 * self.opening - self.angle, np.pi)
        own, total, error = self._sum(t, lead, _ZERO, direct=False)
        scale = np.maximum(np.maximum(own, behind), -1e300)
        share = np.exp(own - scale)
        value, lost = _settle(scale, np.exp(behind - scale) - share * total, share * error, floor)
        # The plain difference is the better one if the sum's error is more than the line's.
        lost = lost[(own + np.log(error / _TOLERANCE) > line)[lost]]
        if lost.size:
            first = self.select(lost).log_time_pdf(t[lost], line[lost] - 30)
            value[lost] = line[lost] + np.log(-np.expm1(np.minimum(first - line[lost], 0)))
        return value

    def line_probability(self, t: Array) -> Array:
        """Chance of having met the side's whole line by time ``t``."""
        return line_probability(t, unit(self.angle)[1], self.climb)

    def likeliest(self, whole_line: bool = False) -> Array:
        """Roughly the time at which the density of log τ peaks, for the side or for its line."""
        along, gap = unit(self.angle)
        on_line: Array = gap * gap / (1 + np.abs(gap * self.climb))
        in_sight = (self.angle < np.pi) & (along + self.slide * on_line > 0)
        return np.where(in_sight | whole_line, on_line, 1 / (1 + norm(self.slide, self.climb)))

    def window(self, reach: Array, whole_line: bool = False) -> tuple[Array, Array]:
        """The times between which the free motion's mean is within reach·√t of the side."""
        along, gap = unit(self.angle)
        early, late = _within(gap, self.climb, reach)
        if whole_line:
            return early, late
        arrives, leaves = _within(along, self.slide, reach)
        early = np.where(along < 0, np.maximum(early, arrives), early)
        return early, np.where(self.slide < 0, np.minimum(late, leaves), late)

    def _free_end(self, t: Array) -> tuple[Array, Array]:
        """The free motion's mean along the side and above it, in units of √t."""
        (along, gap), root = unit(self.angle), np.sqrt(t)
        return along / root + self.slide * root, gap / root + self.climb * root

    def _log_flux(self, t: Array, near: Array, far: Array) -> Array:
        """`log_time_pdf` without the short sum: by the series if it is late, else adaptively."""
        (free, height), rho = self._free_end(t), 1 / np.sqrt(t)
        parts = self.opening, self.angle, rho, free, near * rho, far * rho
        logs = late.log_flux(*parts, slopes=False)[0]
        if (rest := indices(np.isnan(logs))).size:
            logs[rest] = log_radial(*(take(each, rest) for each in parts))
        value: Array = logs + _log_factor(height, t)
        return value

    def _beside_a_side(self, t: Array, summed: Array) -> Array:
        """Slopes that the sum has lost because the start is a tiny angle δ from a side.

        The density is δ times a smooth function. Its slopes are drawn as straight lines through
        two starts that are a little farther in. Where δ is not so tiny, the ``summed`` ones stay.
        """
        (free, _), rho = self._free_end(t), 1 / np.sqrt(t)
        order, sign = np.pi / self.opening, np.where(self.angle > self.opening / 2, -1, 1)
        gap = np.where(sign < 0, self.opening - self.angle, self.angle)
        step = 1e-5 / (order + np.sqrt(rho * (np.maximum(free, 0) + 1)))
        step = np.maximum(step, (sign < 0) * 1e-14 * self.opening)  # any less would be rounded away
        if not (rows := indices(gap < 0.9 * step)).size:
            return summed
        problem, sign, gap, step = self.select(rows), take(sign, rows), take(gap, rows), step[rows]
        pole = np.array([0 * step, sign + 0 * step, 0 * step, (sign < 0) + 0 * step])
        smooth = []
        for distance in (step, 2 * step):
            angle = problem.angle + sign * (distance - gap)
            moved = np.where(sign < 0, problem.opening - angle, angle)
            smooth.append(attrs.evolve(problem, angle=angle).slopes(t[rows])[1:] - pole / moved)
        summed[:, rows] = smooth[0] + (smooth[1] - smooth[0]) * (gap / step - 1) + pole / gap
        return summed

    def _detour(self, lead: Array, rho: Array) -> Array:
        """ρ·(cos θ₀ − cos lead), which is 0 if the start itself leads."""
        value: Array = 2 * unit((lead + self.angle) / 2)[1] * unit((lead - self.angle) / 2)[1] * rho
        return value

    def _sum(self, t: Array, lead: Array, near: Array, **options: bool) -> tuple[Array, ...]:
        """The short sum for radii beyond ``near``: a log scale, and then its own rows."""
        (free, height), rho = self._free_end(t), 1 / np.sqrt(t)
        detour = self._detour(lead, rho)
        aim, cut = free - detour, near * rho if near.any() else _ZERO
        radius = np.maximum(aim, cut)
        exponent = (height**2 + (radius - free) ** 2) / 2 + radius * detour
        sums = short_sum((self.opening, self.angle, lead), rho, aim - cut, cut, **options)
        return -exponent - 1.5 * np.log(t) - math.log(8 * np.pi) / 2, *sums


def line_probability(t: Array, gap: Array, climb: Array) -> Array:
    """Chance that standard motion on a line, from ``gap`` with drift ``climb``, is 0 by ``t``."""
    root = np.sqrt(np.clip(t, 1e-300, 1e300))
    direct, mirror = log_ndtr(-gap / root - climb * root), log_ndtr(climb * root - gap / root)
    chance = np.minimum(np.exp(direct) + np.exp(mirror - 2 * gap * climb), 1)
    return np.where(gap > 0, chance * (t > 0), t >= 0)


def _log_factor(height: Array, t: Array) -> Array:
    """The log of the factor that turns the integral over the radius into the density."""
    value: Array = -(height**2) / 2 - np.log(4 * np.pi) - np.log(t)
    return value


def _settle(scale: Array, total: Array, error: Array, floor: Array) -> tuple[Array, Array]:
    """The log of a sum, and the indices at which it has lost digits that matter."""
    value, lost = scale + np.log(total), indices(~(error < _TOLERANCE * total))
    if not lost.size:
        return value, lost
    value[~(total > error)] = -np.inf
    harmless = scale[lost] + np.log(error[lost]) <= take(floor, lost)
    return value, lost[~(harmless | (scale[lost] == -np.inf))]


def _within(place: Array, speed: Array, reach: Array) -> tuple[Array, Array]:
    """The two times at which |place + speed·t| = reach·√t."""
    half = (reach + np.sqrt(np.maximum(reach * reach - 4 * place * speed, 0))) / 2
    return (place / half) ** 2, (half / speed) ** 2
