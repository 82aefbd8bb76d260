"""A coordinate between two walls: the drift-diffusion model, and a queue with a buffer."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, take
from wedgeflow._special.exponential import log_exprel, log_exprel2
from wedgeflow.laws.line import images, modes
from wedgeflow.laws.line.base import Line
from wedgeflow.laws.line.images import EARLY
from wedgeflow.laws.quadrature import Visit, log_time_integral
from wedgeflow.laws.score import line as scores
from wedgeflow.laws.score.censored import RARE, add_exits
from wedgeflow.laws.side_exit import line_probability

_KILLED_EARLY = 0.09  # where the two forms of the likelihood take the fewest terms between them


@attrs.frozen(eq=False)
class Interval(Line):
    """A coordinate between two walls, in units of its width. A lone reflecting wall is first."""

    def exit_time_logpdf(self, side: int, t: Array, row: Array) -> Array:
        duration = take(self.duration, row)
        logs: Array = self._log_flux(side, t / duration, row) - np.log(duration)
        return logs

    def exit_probability(self, side: int, t: Array, after: Array, row: Array) -> Array:
        duration = take(self.duration, row)
        logs = self._log_chance(side, row) + np.zeros(len(t))
        rows = indices((after > 0) | (t < np.inf))
        logs[rows] = self._log_mass(side, (after / duration)[rows], (t / duration)[rows], row[rows])
        return np.asarray(np.exp(np.minimum(logs, 0)))

    def log_survival(self, t: Array, row: Array) -> Array:
        """Add up the exits still to come, or subtract the exits so far if those are very few."""
        t = np.maximum(t / take(self.duration, row), 1e-200)  # so that quadrature cannot underflow

        def log_exits(rows: Array, after: Array, until: Array) -> Array:
            each = [self._log_mass(side, after, until, row[rows]) for side in self.absorbing]
            return np.asarray(np.logaddexp.reduce(each))

        logs = log_exits(np.arange(len(t)), t, np.full(len(t), np.inf))
        likely = indices(logs > -1e-3)
        logs[likely] = np.log1p(-np.exp(log_exits(likely, np.zeros(len(likely)), t[likely])))
        return logs

    def mean_exit_time(self, row: Array) -> Array:
        """From Green's function, as a sum of positive terms."""

        def crossing(side: int) -> Array:  # the mean time to that wall, if the start reflected
            gap, drift = self._seen_from(side, row)
            return np.asarray(2 * np.log(gap) + log_exprel2(2 * drift * gap))

        if len(self.absorbing) == 2:
            first, second = (self._log_chance(side, row) + crossing(side) for side in self.sides)
        else:
            (x, u), v = self._start(row), take(self.drift, row)
            first = crossing(self.sides[1])
            second = np.log(2 * x * u) + log_exprel(-2 * v * x) + log_exprel(-2 * v * u)
        return np.asarray((np.exp(first) + np.exp(second)) * take(self.duration, row))

    def both_hit_probability(self, t: Array, row: Array) -> Array:
        """The integral of the second hit's density. A start on one wall has only the other left."""
        t, seen = t / take(self.duration, row), [self._seen_from(s, row) for s in self.sides]
        chance = line_probability(t, *seen[0]) * line_probability(t, *seen[1])
        inside = indices((seen[0][0] > 0) & (seen[1][0] > 0) & (t > 0))
        row, t, chance[inside] = row[inside], t[inside], 0
        typical = 1 / (1 + np.abs(take(self.drift, row)))
        for side in self.sides:
            logs = log_time_integral(
                lambda i, s, side=side: self._log_second_hit(side, s, row[i]),  # type: ignore[misc]
                typical,
                np.zeros(len(t)),
                t,
            )
            chance[inside] += np.exp(logs)
        return np.asarray(np.minimum(chance, 1))

    def tail_power(self, row: Array) -> Array:
        return np.array(np.inf)

    @cached_property
    def _modes(self) -> modes.Modes:
        return (modes.Confined, modes.Mixed, modes.Killed)[len(self.absorbing)](self.drift)

    def _start(self, row: Array) -> list[Array]:
        return [take(each, row) for each in self.gaps]

    def _log_density(self, heights: list[Array], t: Array, row: Array) -> Array:
        form = (images.log_confined, images.log_mixed, images.log_killed)[len(self.absorbing)]

        def early(i: Array) -> Array:
            ends = [each[i] for each in heights]
            return form(self._start(row[i]), ends, take(self.drift, row[i]), t[i])

        def late(i: Array) -> Array:
            ends = [each[i] for each in heights]
            return self._modes.log_density(self._start(row[i]), ends, t[i], row[i])

        return _either(t < EARLY, early, late)

    def _log_flux(self, side: int, t: Array, row: Array) -> Array:
        """The exit-time density, in standard units."""
        x, v = self._start(row), take(self.drift, row)
        if len(self.absorbing) == 1:
            return _either(
                t < EARLY,
                lambda i: images.log_mixed_flux([take(each, i) for each in x], take(v, i), t[i]),
                lambda i: self._modes.log_flux(1, [take(each, i) for each in x], t[i], row[i]),
            )
        given = (*x, v, t) if side == self.sides[0] else (*x[::-1], -v, t)
        return _either(
            t < _KILLED_EARLY,
            lambda i: images.log_killed_flux(*(take(each, i) for each in given)),
            lambda i: modes.log_killed_flux(*(take(each, i) for each in given)),
        )

    def _standard_score(self, side: int, t: Array, row: Array) -> Array:
        if side < 0:
            return self._survivors(t, row)
        wall, value = self.sides.index(side), self._log_flux(side, t, row)

        def early(i: Array) -> Array:
            if len(self.absorbing) == 1:
                drift = take(self.drift, row[i])
                return scores.early_mixed_exits(value[i], self._start(row[i]), drift, t[i])
            table = scores.early_killed_exits(value[i], *self._seen_from(side, row[i]), t[i])
            return np.asarray(table * [[1], [1], [(-1) ** wall], [(-1) ** wall]])

        def late(i: Array) -> Array:
            slopes = self._modes.slopes(wall, self._start(row[i]), t[i], row[i], value[i])
            return np.array([value[i], *slopes])

        return _either(t < EARLY, early, late, 4)

    def _survivors(self, t: Array, row: Array) -> Array:
        """The score table for survivors: from the modes, unless it is early or few have left."""
        stays = self.log_survival(t * take(self.duration, row), row)

        def early(i: Array) -> Array:
            table, rows = np.pad(stays[None, i], ((0, 3), (0, 0))), row[i]

            def integrate(side: int, after: Array, until: Array, visit: Visit) -> Array:
                typical = self.time_scale(rows) / take(self.duration, rows)
                return log_time_integral(
                    lambda j, s: self._log_flux(side, s, rows[j]),
                    typical,
                    after,
                    until,
                    visit=visit,
                )

            def exits(side: int, j: Array, s: Array) -> Array:
                return self._standard_score(side, s, rows[j])

            for side in self.absorbing:
                parts = partial(integrate, side), partial(exits, side)
                add_exits(table, t[i], stays[i] > np.log(RARE), *parts)
            return table

        def late(i: Array) -> Array:
            given = self._start(row[i]), t[i], row[i], stays[i]
            each = (self._modes.slopes(self.sides.index(s), *given, True) for s in self.absorbing)
            return np.array([stays[i], *sum(each, np.zeros((3, 1)))])

        return _either((t < EARLY) | (stays > -1e-3), early, late, 4)

    def _log_mass(self, side: int, after: Array, until: Array, row: Array) -> Array:
        """The log chance of an exit in (after, until], by quadrature early and by modes late."""
        typical = self.time_scale(row) / take(self.duration, row)
        logs = log_time_integral(
            lambda i, t: self._log_flux(side, t, row[i]), typical, after, np.minimum(until, EARLY)
        )
        after = np.maximum(after, EARLY)
        i = indices(after < until)
        wall, start = self.sides.index(side), self._start(row[i])
        logs[i] = np.logaddexp(
            logs[i], self._modes.log_mass(wall, start, after[i], until[i], row[i])
        )
        return logs

    def _log_chance(self, side: int, row: Array) -> Array:
        """The log of the chance of ever leaving by a side, which is the gambler's ruin formula."""
        if len(self.absorbing) == 1:
            return np.array(0.0)
        (gap, drift), other = self._seen_from(side, row), self._start(row)[side == self.sides[0]]
        spread = -2 * np.abs(drift)
        share = np.log(other) + log_exprel(spread * other) - log_exprel(spread)
        return np.asarray(share - 2 * np.maximum(drift, 0) * gap)

    def _log_second_hit(self, side: int, t: Array, row: Array) -> Array:
        """The density of first meeting a wall's line after the other's, in standard units.

        That is the line's first-passage density less the exit density. At early times the two
        share their first image, which is dropped on paper.
        """
        (gap, drift), other = self._seen_from(side, row), self._start(row)[side == self.sides[0]]
        line = images.log_free(-gap, drift, t) - np.log(t)
        nearest = 2 - gap
        pairs = sum(
            images.image_pair(2.0 + k, gap, np.array(k), nearest, t) for k in range(0, 10, 2)
        )
        early = line - 2 * other / t + np.log(pairs)
        line += np.log(gap)
        late = line + np.log(-np.expm1(self._log_flux(side, t, row) - line))
        return np.asarray(np.where(t < 1, early, late))


def _either(
    is_early: Array, early: Callable[[Array], Array], late: Callable[[Array], Array], *rows: int
) -> Array:
    """Evaluate ``early`` and ``late`` at the indices of their own cases, and merge the values."""
    values = np.empty((*rows, len(is_early)))
    for chosen, form in ((indices(is_early), early), (indices(~is_early), late)):
        if chosen.size:
            values.T[chosen] = form(chosen).T
    return values
