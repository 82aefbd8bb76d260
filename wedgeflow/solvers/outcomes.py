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
from wedgeflow.laws.expectation.reading import blocks_read
from wedgeflow.laws.expectation.total import Part
from wedgeflow.laws.free import Free
from wedgeflow.laws.group import Group
from wedgeflow.laws.independent import Independent
from wedgeflow.laws.variables import Ends, Variable
from wedgeflow.solvers.model import Model

Pick = Callable[[Array], Array]


@attrs.frozen(eq=False)
class Outcomes:
    """A law, and the means to make parts of an expectation from it."""

    model: Model
    law: Independent

    @cached_property
    def inside(self) -> Array:
        """The rows that do not exit at once."""
        return indices(self.model.start_side < 0)

    def starts(self, rows: Array, time: float) -> Ends:
        """An end for each of some rows. Until a variable moves a coordinate, it is the start's."""
        start = self.law.heights.start
        point = list(start[rows].T if start.ndim > 1 else start)
        return Ends(rows, np.full(len(rows), time), point)

    def position(self, ends: Ends) -> Array:
        """In the user's coordinates."""
        heights = ends.of(range(len(ends.point)))
        return heights.T if self._inverse is None else (self._inverse @ heights).T

    def part(
        self,
        variables: list[Variable],
        payoff: Callable[[Ends], Array],
        ends: Ends,
        left_out: float = 0.0,
        chance: Array | float = 1.0,
    ) -> Part:
        factor = np.broadcast_to(chance, ends.row.shape) / (self.model.rows or 1)
        return Part(variables, payoff, ends, factor, left_out)

    def matter(
        self,
        payoff: Callable[[Ends], Array],
        ends: Ends,
        time: list[Variable],
        side: int,
        reach: float,
    ) -> tuple[list[Group], list[Free], Ends]:
        """The groups and free coordinates to integrate over, and the ends with the others fixed."""
        law, size = self.law, len(ends.point)
        moving = [each for each in law.groups if self.variables(each, side, reach)]
        free = law.free(range(size), checked=False)
        blocks = [each.axes for each in moving] + [[each.axis] for each in free]
        if len(blocks) == 1 and len(time) + size <= 2 + (side >= 0):  # there is little to gain
            return moving, law.free(range(size)), ends
        variables = [v for each in moving for v in self.variables(each, side, reach)]
        variables += [each.variable(reach) for each in free]
        read, point = blocks_read(payoff, ends, time, variables, blocks)
        loose = [each.axis for each in free if [each.axis] in read]
        # A free coordinate's mean follows the walled ones that it is correlated with.
        linked = [g for g in law.groups if law.heights.links[np.ix_(loose, g.axes)].any()]
        groups = [each for each in moving if each.axes in read or each in linked]
        axes = [axis for each in linked for axis in each.axes] + loose
        return groups, law.free(axes), ends._replace(point=point)

    @staticmethod
    def variables(group: Group, side: int, reach: float) -> list[Variable]:
        """Those of a group, if the path ends on this side or, for −1, on none."""
        return group.variables(side if side in group.sides else -1, reach)

    @cached_property
    def _inverse(self) -> Array | None:
        matrix = self.law.heights.matrix
        return None if np.array_equal(matrix, np.eye(len(matrix))) else np.linalg.inv(matrix)
