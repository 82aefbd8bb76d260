"""The parts of a running cost's mean: an integral over time, of g and of each side's local time.

Under `Killed`, a cost at time t counts only if the path goes on from there to the horizon.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from functools import cached_property, partial

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, take
from wedgeflow._base.columns import guarded
from wedgeflow.laws.expectation.times import Window
from wedgeflow.laws.expectation.total import Part
from wedgeflow.laws.group import Group, no_closed_form
from wedgeflow.laws.line.base import Line
from wedgeflow.laws.variables import Ends, Variable
from wedgeflow.records.integral import Integral
from wedgeflow.samples import NotKnown
from wedgeflow.solvers.outcomes import Outcomes
from wedgeflow.termination import checked_weight, sides_alone


@attrs.frozen(eq=False)
class CostParts:
    """The integrals that add up to the mean of one `Integral`."""

    outcomes: Outcomes
    cost: Integral

    def __call__(self, read: frozenset[int], reach: float) -> list[Part]:
        outcomes, cost = self.outcomes, self.cost
        if not outcomes.inside.size or cost.since >= outcomes.model.horizon:
            return []
        reflecting = [s for g in outcomes.law.groups for s in g.sides if s not in g.absorbing]
        parts = [self._at_wall(s, reach) for s in reflecting if cost.boundary and cost.boundary[s]]
        return parts if cost.g is None else [*parts, self._inside(read, reach)]

    def trial(self, read: frozenset[int]) -> Array:
        """The cost at a few points."""
        return self._g(read, self.outcomes.starts(np.zeros(5, int), self.cost.since))

    def _inside(self, read: frozenset[int], reach: float) -> Part:
        outcomes, (groups, free) = self.outcomes, self.outcomes.needed(read)
        window = self._window(partial(self._log_weight, outcomes.law.groups), reach)
        rest = [each for each in outcomes.law.groups if each not in groups]
        # A negative discount may overflow on its own, so it goes beside a density that falls.
        growth = max(-self.cost.discount, 0) * bool(groups)
        variables = [window.variable(lambda t, row: self._log_weight(rest, t, row) - growth * t)]
        for group in groups:
            *outer, last = group.variables(-1, reach)
            variables += [*outer, self._going_on(group, last, growth / len(groups))]
        variables += [each.variable(reach) for each in free]
        return outcomes.part(variables, partial(self._g, read), outcomes.starts(outcomes.inside, 0))

    def _at_wall(self, side: int, reach: float) -> Part:
        """The integral for the cost of local time on a side.

        Local time grows at a rate equal to the density at the wall, times half the variance across
        the wall, divided by the inward part of the push.
        """
        outcomes, law, costs = self.outcomes, self.outcomes.law, self.cost.boundary or ()
        own, rows, problem = law.group_of(side), outcomes.inside, outcomes.model.pieces[0][1]
        assert problem.reflection is not None
        normal = problem.domain.normals[side]
        variance = np.square(normal @ np.asarray(problem.process.constant_diffusion)).sum(axis=-1)
        gain = np.asarray(variance / (2 * normal @ problem.reflection.directions[:, side]))

        def log_weight(t: Array, row: Array) -> Array:
            logs = self._log_weight([each for each in law.groups if each is not own], t, row)
            if own.absorbing:
                wall = np.full(len(t), law.heights.level(side))
                logs = logs + self._log_onward(own, wall, t, row)
            return np.asarray(logs + own.log_wall_density(side, t, row) + np.log(take(gain, row)))

        window, price = self._window(log_weight, reach), costs[side] * self._weights[0]
        return outcomes.part(
            [window.variable(log_weight)],
            lambda ends: np.full(len(ends.row), price),
            outcomes.starts(rows, 0.0),
        )

    def _window(self, log_weight: Callable[[Array, Array], Array], reach: float) -> Window:
        outcomes, discount = self.outcomes, abs(self.cost.discount)
        rows, horizon = outcomes.inside, outcomes.model.horizon
        typical = np.fmin(outcomes.law.time_scale(rows), 1 / discount if discount else horizon)
        return Window.of(log_weight, rows, typical, (self.cost.since, horizon), reach)

    def _log_weight(self, groups: list[Group], t: Array, row: Array) -> Array:
        """The log of the discount times the chance that these groups survive long enough."""
        if self._weights[1]:
            rows, place = np.unique(row, return_inverse=True)
            horizon = np.full(len(rows), self.outcomes.model.horizon)
            logs = self.outcomes.law.log_survival(horizon, rows, groups)[place]
        else:
            logs = self.outcomes.law.log_survival(t, row, groups)
        return np.asarray(logs - self.cost.discount * t)

    def _going_on(self, group: Group, variable: Variable, growth: float) -> Variable:
        def log_weight(ends: Ends, x: Array) -> Array:
            onward = self._log_onward(group, x, ends.time, ends.row)
            return np.asarray(variable.log_weight(ends, x) + onward + growth * ends.time)

        return variable._replace(log_weight=log_weight)

    def _log_onward(self, group: Group, x: Array, t: Array, row: Array) -> Array:
        """The log of the chance that a cost incurred at this point counts in the end."""
        if not (self._weights[1] and group.absorbing):
            return np.zeros(len(t))
        if not isinstance(group, Line):
            raise no_closed_form(
                "for a running cost that varies across a wedge, under wf.Killed. There is one "
                "under wf.Horizon, which counts the cost of every path up to its exit"
            )
        left = np.maximum(self.outcomes.model.horizon - t, 1e-15 * t)
        return group.log_survival_from(x, left, row)

    def _g(self, read: frozenset[int], ends: Ends) -> Array:
        """The rate of cost at each end. The user's g is called once for each run of equal times."""
        position, values = self.outcomes.position(ends), np.empty(len(ends.row))
        cuts = [0, *(indices(np.diff(ends.time) != 0) + 1), len(values)]
        for first, last in itertools.pairwise(cuts):
            rate = partial(self.cost.rate, float(ends.time[first]))
            values[first:last] = guarded(rate, position[first:last], read)
        return values * self._weights[0]

    @cached_property
    def _weights(self) -> tuple[float, bool]:
        """A survivor's weight, and whether an exit has weight 0 instead of that same weight."""
        model = self.outcomes.model
        assert model.until is not None
        sides = np.array([-1, *model._absorbing_sides])
        ends = sides_alone(model.domain, sides)
        with contextlib.suppress(NotKnown):
            survivor, *exits = np.broadcast_to(checked_weight(model.until, ends), sides.shape)
            if set(exits) <= {survivor} or not any(exits):
                return float(survivor), survivor not in exits
        raise no_closed_form(f"for a running cost under the weights of {model.until!r}")
