"""The ways in which a path can end, or run up a cost, each as an integral against the closed forms.

Independent groups that a payoff does not read are not integrated. Each counts by its chance of
surviving, or by its density of an exit.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow.laws.expectation.total import Part
from wedgeflow.laws.free import Free
from wedgeflow.laws.group import Group, no_closed_form
from wedgeflow.laws.independent import Independent
from wedgeflow.laws.quadrature import LONGEST
from wedgeflow.laws.variables import Ends, Variable
from wedgeflow.solvers.model import Model


@attrs.frozen(eq=False)
class Outcomes:
    """A model and its law, with the helpers that cut a mean into integrals."""

    model: Model
    law: Independent

    @cached_property
    def inside(self) -> Array:
        """The rows that do not exit at once."""
        return indices(self.model.start_side < 0)

    def starts(self, rows: Array, time: float) -> Ends:
        """The starts of some rows as `Ends`, whose coordinates the variables will then move."""
        start = self.law.heights.start
        point = list(start[rows].T if start.ndim > 1 else start)
        return Ends(rows, np.full(len(rows), float(time)), point)

    def position(self, ends: Ends) -> Array:
        """The ends' positions, in the user's coordinates."""
        heights = ends.of(range(len(ends.point)))
        return heights.T if self._inverse is None else (self._inverse @ heights).T

    def part(
        self,
        variables: list[Variable],
        payoff: Callable[[Ends], Array],
        ends: Ends,
        chance: Array | float = 1.0,
    ) -> Part:
        factor = np.broadcast_to(chance, ends.row.shape) / (self.model.rows or 1)
        return Part(variables, payoff, ends, factor)

    def needed(self, read: frozenset[int]) -> tuple[list[Group], list[Free]]:
        """The groups and free coordinates that decide some columns of the position."""
        law, axes = self.law, sorted(read)
        if self._inverse is not None:
            axes = indices(np.abs(self._inverse[axes]).sum(axis=0) > 0).tolist()
        loose = [axis for axis in axes if all(axis not in each.axes for each in law.groups)]
        # A free coordinate's mean follows the walled ones that it is correlated with.
        linked = [g for g in law.groups if law.heights.links[np.ix_(loose, g.axes)].any()]
        groups = [each for each in law.groups if each in linked or set(each.axes) & set(axes)]
        return groups, law.free([axis for each in linked for axis in each.axes] + loose)

    def check_times(self) -> None:
        """Refuse a model in which paths stay by a reflecting side too long to integrate over."""
        law, rows = self.law, self.inside
        if rows.size and any(0 < len(each.absorbing) < len(each.sides) for each in law.groups):
            last = np.minimum(law.time_scale(rows) * np.exp(LONGEST), self.model.horizon)
            times = last, np.full(len(rows), self.model.horizon)
            then, at_the_end = (np.exp(law.log_survival(each, rows)) for each in times)
            if np.any(then - at_the_end > 1e-15):
                raise no_closed_form(
                    "for this mean: the drift holds paths at a reflecting side, so an exit can "
                    "take 1e65 times as long as a crossing. Shorten the horizon or weaken the drift"
                )

    @cached_property
    def _inverse(self) -> Array | None:
        matrix = self.law.heights.matrix
        return None if np.array_equal(matrix, np.eye(len(matrix))) else np.linalg.inv(matrix)
