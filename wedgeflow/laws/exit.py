"""The first exit of Brownian motion from a wedge, in whitened coordinates.

A small probability is an integral of a positive density over just the times in question, never
a difference of larger ones.
"""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, indices, norm, take
from wedgeflow._special.heat_kernel import log_ratio
from wedgeflow.domains.side import ROUNDING
from wedgeflow.laws import series
from wedgeflow.laws.quadrature import NEGLIGIBLE, Visit, log_time_integral, tabulated
from wedgeflow.laws.side_exit import SideExit

_ZERO, _INFINITY = np.array([0, np.inf])
_FLOOR = 29.0  # errors this far below a value of the integrand, in logarithms, do not matter
_LEAST_RADIUS = 1.5e-154  # the square of any smaller one underflows
_RARE = 0.02  # a smaller chance is not found by subtraction


@attrs.frozen(eq=False)
class WedgeExit:
    """Standard motion with drift (u, v), from polar (radius, angle) strictly inside a wedge.

    Each field is a scalar, or has one value for each of the times that a method is given.
    """

    opening: Array
    radius: Array
    angle: Array
    u: Array
    v: Array

    def select(self, rows: Rows) -> WedgeExit:
        """The problems with these indices."""
        return WedgeExit(*(take(each, rows) for each in self._fields))

    def check_radius(self, t: Array | float, row: Array) -> None:
        """Refuse a start too near the apex, unless neither a time nor a drift sets a scale."""
        if (self.radius < _LEAST_RADIUS).any():
            each = self.select(row)
            has_scale = (t < np.inf) | (each.u != 0) | (each.v != 0)
            if np.any((each.radius < _LEAST_RADIUS) & has_scale):
                raise ValueError(
                    "The start is within about 1e-154 standard deviations of the corner, so the "
                    "square of that distance underflows. Start farther from the corner."
                )

    def pdf(self, side: int, t: Array, radius: Array) -> Array:
        """Joint density of the exit time and radius on a side."""
        t, radius = t / self.radius**2, radius / self.radius
        valid = indices((t > 0) & (radius >= 0) & np.isfinite(t + radius))
        logs = np.full(t.shape, -np.inf)
        problem = self.side(side).select(valid)
        logs[valid] = problem.log_pdf(t[valid], np.maximum(radius[valid], 1e-150))
        density: Array = np.exp(logs - 3 * np.log(self.radius))
        return density

    def log_time_pdf(
        self, side: int, t: Array, near: Array = _ZERO, far: Array = _INFINITY
    ) -> Array:
        """Log density of the time of an exit through a side, at a radius in a given range."""
        t, near, far = t / self.radius**2, np.maximum(near, 0) / self.radius, far / self.radius
        possible = (t > 0) & (t < np.inf) & (near < far)
        valid = ALL if possible.all() else indices(possible)
        logs, problem = np.full(t.shape, -np.inf), self.side(side).select(valid)
        logs[valid] = problem.log_time_pdf(t[valid], near=take(near, valid), far=take(far, valid))
        density: Array = logs - 2 * np.log(self.radius)
        return density

    def probability(self, side: int, t: Array, after: Array) -> Array:
        """Chance of an exit through a side at a time in (after, t]."""
        share = (self.angle if side else self.opening - self.angle) / self.opening
        chance = np.array(np.broadcast_to(share, t.shape))  # right for all time, without drift
        rows = indices((self.u != 0) | (self.v != 0) | (after > 0) | (t < np.inf))
        problem, t, after = self.select(rows), t[rows], after[rows]
        if rows.size and np.all(after == after[0]):
            logs = problem._at(lambda each, t: each.log_mass(side, after[0], t), t)
        else:
            logs = problem.log_mass(side, after, t)
        chance[rows] = np.exp(np.minimum(logs, 0))
        return chance

    def log_survival(self, t: Array) -> Array:
        """Log of the chance of no exit by time ``t``."""
        # Skip times so early that neither side's line can have been met: their odds are slow.
        logs, rows = np.zeros(t.shape), indices(self._lines(t).max(axis=0) > 0)
        if rows.size:
            logs[rows] -= np.logaddexp(0, self.select(rows)._at(WedgeExit._log_odds, t[rows]))
        return logs

    def both_probability(self, t: Array) -> Array:
        """Chance that both sides' lines have been met by time ``t``, in a convex wedge."""
        chance: Array = np.exp(np.minimum(self._at(WedgeExit._log_both, t), 0))
        return chance

    def mean_time(self, count: int) -> Array:
        """``count`` mean exit times; infinite unless the drift or a sharp corner forces an exit."""
        heights = np.sin(self.angle) * np.sin(self.opening - self.angle)
        drifts, heading = (self.u != 0) | (self.v != 0), self.heading
        sharp = ~drifts & (self.opening < np.pi / 2 - ROUNDING)
        mean = np.full(count, np.where(sharp, heights / np.cos(self.opening), np.inf))
        leaves = drifts & ((heading < -ROUNDING) | (heading > self.opening + ROUNDING))
        rows = indices(np.broadcast_to(leaves, count))
        ever = np.full(len(rows), np.inf)
        mean[rows] = np.exp(self.select(rows)._log_either(_ZERO, ever, power=1))
        scaled: Array = mean * self.radius**2
        return scaled

    def likeliest(self) -> Array:
        """Roughly the time of the first exits."""
        first, second = (self.side(side).likeliest() for side in (0, 1))
        return np.asarray(np.minimum(first, second) * self.radius**2)

    def tail_power(self) -> Array:
        """The p for which survival falls like t⁻ᵖ. A drift along a side leaves a half-line."""
        aside = np.maximum(-self.heading, self.heading - self.opening)
        drifting = np.where(aside > ROUNDING, np.inf, 0.5 * (aside >= -ROUNDING))
        return np.where((self.u != 0) | (self.v != 0), drifting, np.pi / (2 * self.opening))

    def _at(self, log_f: Callable[[WedgeExit, Array], Array], t: Array) -> Array:
        """Evaluate a costly function, by a table for one problem, or else once for equal trials."""
        if not any(each.ndim for each in self._fields):
            return tabulated(lambda t: log_f(self, t), t)
        return self.once_each(log_f, t)

    def once_each(self, f: Callable[[WedgeExit, Array], Array], t: Array) -> Array:
        """A function with a column for each time, evaluated once for trials that are equal."""
        varied = [each for each in self._fields if each.ndim]
        _, first, place = np.unique([t, *varied], return_index=True, return_inverse=True, axis=1)
        return take(f(self.select(first), t[first]), place.ravel())

    def _log_odds(self, t: Array) -> Array:
        """Log of the odds on an exit by time ``t``, from whichever form does not cancel."""
        stays = self._log_late_survival(t)
        odds, rest = np.log(-np.expm1(stays)) - stays, ~(stays < -_RARE)
        if not rest.any():
            return odds
        rare = (t == np.inf) | (self.opening <= np.pi) & (self._lines(t).max(axis=0) > 1 - _RARE)
        if (rows := indices(rest & ~rare)).size:
            exits = self.select(rows)._log_either(_ZERO, t[rows])
            odds[rows], rare[rows] = exits - np.log(-np.expm1(exits)), exits > np.log(1 - _RARE)
        if (rows := indices(rest & rare)).size:
            problem = self.select(rows)
            later = problem._log_either(t[rows], _INFINITY)
            stays = np.minimum(np.logaddexp(later, problem.log_never()), 0)
            odds[rows] = np.log(-np.expm1(stays)) - stays
        return odds

    def _log_late_survival(self, t: Array) -> Array:
        """The log of survival from the Bessel series, or NaN where that is not accurate."""
        root = np.sqrt(t)
        scaled = self.radius / root, self.u * root, self.v * root
        return series.log_survival(self.opening, self.angle, *scaled)

    def _lines(self, t: Array) -> Array:
        """The chances of having met each side's line."""
        return np.array([self.side(side).line_probability(t / self.radius**2) for side in (0, 1)])

    def _log_either(self, after: Array, until: Array, power: int = 0) -> Array:
        """`log_mass` for both sides, which share one pass."""
        after, until = np.broadcast_arrays(after, until)
        rows, sides = np.divmod(np.arange(2 * len(after)), 2)
        logs = self.select(rows).log_mass(sides, after[rows], until[rows], power)
        either: Array = np.logaddexp(logs[::2], logs[1::2])
        return either

    def log_mass(
        self,
        side: Array | int,
        after: Array,
        until: Array,
        power: int = 0,
        visit: Visit | None = None,
    ) -> Array:
        """Log of E[(τ/radius²)^power; an exit through this side in (after, until]]."""
        problem = self.side(side)
        return self._log_integral(
            lambda i, t, floor: problem.select(i).log_time_pdf(t, floor),
            lambda i, reach: problem.select(i).window(reach),
            problem.likeliest(),
            after,
            until,
            power,
            visit,
        )

    def _log_both(self, t: Array) -> Array:
        """The log of `both_probability`, by inclusion and exclusion unless that would cancel."""
        lines = self._lines(t)
        stays = self._log_late_survival(np.where(lines.min(axis=0) > _RARE, t, np.nan))
        logs: Array = np.log(lines.sum(axis=0) + np.expm1(stays))
        if (rows := indices(~(logs > np.log(_RARE)))).size:
            logs[rows] = self.select(rows)._log_second_hit(t[rows])
        return logs

    def _log_second_hit(self, until: Array) -> Array:
        sides = self.side(0), self.side(1)

        def log_pdf(i: Array, t: Array, floor: Array) -> Array:
            either: Array = np.logaddexp(*(s.select(i).log_second_pdf(t, floor) for s in sides))
            return either

        def window(i: Array, reach: Array) -> tuple[Array, Array]:
            first, second = (side.select(i).window(reach, whole_line=True) for side in sides)
            return np.maximum(first[0], second[0]), np.maximum(first[1], second[1])

        peak = np.maximum(*(side.likeliest(whole_line=True) for side in sides))
        return self._log_integral(log_pdf, window, peak, _ZERO, until)

    def _log_integral(
        self,
        log_pdf: Callable[[Array, Array, Array], Array],
        window: Callable[[Array, Array], tuple[Array, Array]],
        peak: Array,
        after: Array,
        until: Array,
        power: int = 0,
        visit: Visit | None = None,
    ) -> Array:
        """Log of ∫ tᵖ·pdf(t) dt over (after, until], for a density of the time over radius².

        ``window(i, reach)`` gives the times outside which t·pdf is below exp(−reach²/2).
        """
        after, until = np.broadcast_arrays(np.maximum(after, 0), until)
        units = np.broadcast_to(self.radius**2, after.shape)
        centre = np.clip(peak * units, after, until)
        middle, result = centre / units, np.full(after.shape, -np.inf)
        rows = indices((after < until) & (middle > 0) & (middle < np.inf))
        if not rows.size:
            return result
        after, until, centre, middle = after[rows], until[rows], centre[rows], middle[rows]
        level = log_pdf(rows, middle, -_INFINITY) + np.log(middle)
        early, late = window(rows, np.sqrt(2 * (NEGLIGIBLE + 3 - np.clip(level, -1e300, 0))))
        if not power:  # past the start's own time scale, t·pdf falls at least like t^(−¼)
            slowest = np.minimum(np.pi / take(self.opening, rows), 1) / 2
            late = np.minimum(late, np.maximum(middle, 1) * np.exp(NEGLIGIBLE / slowest))
        limits = (
            np.log(np.maximum(early, 1e-300) / middle),
            np.log(np.minimum(late, 1e300) / middle),
        )

        # It runs in the user's own times, whose differences would not survive a change of unit.
        def log_f(i: Array, time: Array) -> Array:
            t = time / units[rows[i]]
            logs = np.log(t)
            floor = level[i] + power * np.log(middle[i]) - _FLOOR - (1 + power) * logs - 4
            value: Array = log_pdf(rows[i], t, floor) + power * logs
            return value

        shift = np.log(units[rows])
        shown = visit and (lambda i, time, logs: visit(rows[i], time, logs - shift[i]))
        result[rows] = log_time_integral(log_f, centre, after, until, limits, shown) - shift
        return result

    def log_never(self) -> Array:
        """Log chance of no exit at all: that of a bridge which heads along the drift for ever."""
        z, heading = self.radius * norm(self.u, self.v), self.heading
        escapes = (z > 0) & (heading > 0) & (heading < self.opening)
        if not escapes.any():
            return np.array(-np.inf)
        heading = np.where(escapes, heading, self.angle)
        return np.where(escapes, log_ratio(z, heading, self.angle, self.opening, True), -np.inf)

    @property
    def _fields(self) -> tuple[Array, ...]:
        return self.opening, self.radius, self.angle, self.u, self.v

    @property
    def heading(self) -> Array:
        """The drift's angle, within half a turn of the wedge's middle."""
        heading = np.arctan2(self.v, self.u)
        turned: Array = heading + 2 * np.pi * (heading < self.opening / 2 - np.pi)
        return turned

    def side(self, side: Array | int) -> SideExit:
        """The problem scaled to start at radius 1, and mirrored so that this side is side 0."""
        u, v = self.u * self.radius, self.v * self.radius
        first = self.angle, u, v
        if isinstance(side, int) and side == 0:
            return SideExit(self.opening, *first)
        cos, sin = np.cos(self.opening), np.sin(self.opening)
        mirrored = self.opening - self.angle, u * cos + v * sin, u * sin - v * cos
        if isinstance(side, int):
            return SideExit(self.opening, *mirrored)
        both = zip(mirrored, first, strict=True)
        return SideExit(self.opening, *(np.where(side, a, b) for a, b in both))
