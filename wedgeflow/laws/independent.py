"""The law of independent groups of coordinates, of which the first to exit ends the path.

A path exits through one group's side while every other group survives, so densities are products.
A wedge or an interval on its own is the case of one group.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, reduce

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow.domains.base import Domain
from wedgeflow.laws.free import Free
from wedgeflow.laws.group import Group, no_closed_form
from wedgeflow.laws.quadrature import LONGEST, log_integral, log_time_integral
from wedgeflow.laws.score.groups import add_links, joined
from wedgeflow.laws.split import Heights
from wedgeflow.laws.variables import Ends
from wedgeflow.laws.wedge import WedgeGroup
from wedgeflow.score import Score


@attrs.frozen(eq=False)
class Independent:
    """The closed-form law: the methods that `Solver.law` lists, and helpers for means."""

    domain: Domain
    heights: Heights
    groups: list[Group]
    horizon: float

    @np.errstate(all="ignore")
    def logpdf(self, points: Array, row: Array) -> Array:
        matrix, t = self.heights.matrix, np.full(len(row), self.horizon)
        ends = Ends(row, t, list(matrix @ points.T))
        return np.asarray(
            self._log_density(ends, self.groups) + np.log(np.abs(np.linalg.det(matrix)))
        )

    @np.errstate(all="ignore")
    def log_survival(self, t: Array, row: Array, among: Iterable[Group] | None = None) -> Array:
        """The log of the chance that all groups survive, or all of those ``among`` some."""
        groups = self.groups if among is None else among
        return sum((each.log_survival(t, row) for each in groups if each.absorbing), 0.0 * row)

    @np.errstate(all="ignore")
    def exit_time_logpdf(self, side: int, t: Array, row: Array) -> Array:
        own = self.group_of(side)
        logs = own.exit_time_logpdf(side, t, row)
        if len(self._racing) > 1:
            logs += self.log_survival(t, row, (each for each in self._racing if each is not own))
        return logs

    @np.errstate(all="ignore")
    def score(self, side: int, t: Array, row: Array) -> Score:
        """The groups' own scores side by side; all but the side's own group survive."""
        matrix, groups = self.heights.matrix, self._racing
        parts = [each.score(side if side in each.sides else -1, t, row) for each in groups]
        total = joined(groups, parts, len(matrix), len(self.domain.sides))
        add_links(total.covariance, groups, parts, side, t, row)
        if np.array_equal(matrix, np.eye(len(matrix))):
            return total
        start, drift = total.start @ matrix, total.drift @ matrix
        covariance = matrix.T @ total.covariance @ matrix
        return attrs.evolve(total, start=start, drift=drift, covariance=covariance)

    @np.errstate(all="ignore")
    def exit_probability(self, side: int, t: Array, after: Array, row: Array) -> Array:
        if len(self._racing) == 1:
            return self._racing[0].exit_probability(side, t, after, row)
        typical = self.group_of(side).time_scale(row)
        logs = log_time_integral(
            lambda i, s: self.exit_time_logpdf(side, s, row[i]), typical, after, t
        )
        return np.asarray(np.exp(np.minimum(logs, 0)))

    @np.errstate(all="ignore")
    def mean_exit_time(self, row: Array) -> Array:
        """The integral of survival. A power of t is all that is left of it after `LONGEST`."""
        if len(self._racing) == 1:
            return self._racing[0].mean_exit_time(row)
        power = sum((each.tail_power(row) for each in self._racing), np.zeros(len(row)))
        mean, finite = np.full(len(row), np.inf), indices(power > 1 + 1e-12)
        row, power, typical = row[finite], power[finite], self.time_scale(row[finite])
        last = typical * np.exp(LONGEST)
        logs = log_time_integral(lambda i, t: self.log_survival(t, row[i]), typical, 0 * last, last)
        mean[finite], slow = np.exp(logs), indices(power < 2)
        rest = last[slow] * np.exp(self.log_survival(last[slow], row[slow])) / (power[slow] - 1)
        mean[finite[slow]] += rest
        return mean

    @np.errstate(all="ignore")
    def both_hit_probability(self, t: Array, row: Array) -> Array:
        if any(each.absorbing != each.sides for each in self.groups):
            raise no_closed_form("for reflected motion to meet both sides")
        if (count := sum(len(each.sides) for each in self.groups)) != 2:
            raise ValueError(
                f"both_hit_probability needs two sides that can be met, and this domain has "
                f"{count}. To ask about two of them, move the other walls to infinity."
            )
        return np.asarray(np.prod([each.both_hit_probability(t, row) for each in self.groups], 0))

    @np.errstate(all="ignore")
    def exit_pdf(self, side: int, t: Array, distance: Array, row: Array) -> Array:
        if isinstance(own := self._planar(side), WedgeGroup):
            return own.exit_pdf(side, t, distance, row)
        logs = own.exit_time_logpdf(side, t, row) + self._log_along(side, t, distance, row)
        on_side = np.clip(distance, *self.domain.sides[side].extent) == distance
        return np.where(on_side, np.exp(logs), 0.0)

    @np.errstate(all="ignore")
    def exit_time_logpdf_between(
        self, side: int, t: Array, low: Array, high: Array, row: Array
    ) -> Array:
        if isinstance(own := self._planar(side), WedgeGroup):
            return own.exit_time_logpdf_between(side, t, low, high, row)
        # The other coordinate's density has one peak, near where it would be without its walls.
        ends, other = self._on_side(side, t, 0 * t, row), 1 - own.axes[0]
        unwalled, stretch = Free.of(self.heights, other, own.axes), self._stretch(side, other)
        spread = unwalled.spread(ends) / abs(stretch)
        low, high = np.clip([low, high], *self.domain.sides[side].extent)
        centre = np.clip((unwalled.mean(ends) - ends.point[other]) / stretch, low, high)
        logs = log_integral(
            lambda i, x: self._log_along(side, t[i], centre[i] + spread[i] * x, row[i]),
            *np.clip([(low - centre) / spread, (high - centre) / spread], -10, 10),
        )
        return np.asarray(logs + np.log(spread) + own.exit_time_logpdf(side, t, row))

    def group_of(self, side: int) -> Group:
        return next(each for each in self.groups if side in each.sides)

    def time_scale(self, row: Array) -> Array:
        """Roughly when the first paths exit."""
        scales = [each.time_scale(row) for each in self._racing]
        return reduce(np.minimum, scales, np.full(len(row), np.inf))

    def free(self, axes: Iterable[int]) -> list[Free]:
        """Regress each unwalled coordinate among ``axes`` on the walled and the earlier ones."""
        walled = {axis for each in self.groups for axis in each.axes}
        chosen = sorted(axes, key=lambda axis: axis not in walled)
        found = [
            Free.of(self.heights, a, chosen[:i]) for i, a in enumerate(chosen) if a not in walled
        ]
        return [each.checked() for each in found]

    @cached_property
    def _racing(self) -> list[Group]:
        return [each for each in self.groups if each.absorbing]

    def _planar(self, side: int) -> Group:
        """Return a side's group, or refuse if the domain is not planar and has no distances."""
        if (dimension := self.domain.dimension) != 2:
            raise ValueError(
                "Only in the plane does an exit have a distance along its side, and this domain "
                f"has dimension {dimension}. Use exit_time_pdf without distance=, or "
                "Simulation.expect."
            )
        return self.group_of(side)

    def _log_along(self, side: int, t: Array, distance: Array, row: Array) -> Array:
        """The density of the distance along a line's wall, which the other coordinate decides."""
        ends, own = self._on_side(side, t, distance, row), self.group_of(side)
        logs = self._log_density(ends, [each for each in self.groups if each is not own])
        return np.asarray(logs + np.log(abs(self._stretch(side, 1 - own.axes[0]))))

    def _log_density(self, ends: Ends, groups: list[Group]) -> Array:
        """The joint log density of some groups' coordinates and of those that have no wall."""
        terms = [each.log_density(ends.of(each.axes), ends.time, ends.row) for each in groups]
        terms += [each.log_density(ends) for each in self.free(range(len(ends.point)))]
        return np.asarray(sum(terms))

    def _on_side(self, side: int, t: Array, distance: Array, row: Array) -> Ends:
        return Ends(row, t, list(self.heights.matrix @ self.domain.sides[side].at(distance).T))

    def _stretch(self, side: int, axis: int) -> float:
        """How much a coordinate grows over a unit of distance along a side."""
        return float(self.heights.matrix[axis] @ self.domain.sides[side].direction)
