"""The parts of a payoff's mean: the ways in which a path can end."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow._payoff import Payoff
from wedgeflow.laws.expectation.times import Window
from wedgeflow.laws.expectation.total import Part
from wedgeflow.laws.free import Free
from wedgeflow.laws.group import Group
from wedgeflow.laws.variables import Ends
from wedgeflow.solvers.outcomes import Outcomes, Pick


@attrs.frozen(eq=False)
class PayoffParts:
    """Survivors, exits through each side, and the paths that end at once or never."""

    outcomes: Outcomes
    f: Payoff

    def __call__(self, pick: Pick, reach: float) -> list[Part]:
        model = self.outcomes.model
        parts = list(self._certain(pick))
        if self.outcomes.inside.size and model.horizon > 0:
            sides = [-1] * (model.horizon < math.inf)
            sides += [] if model.pieces[0][1]._discards_exits else model._absorbing_sides
            parts += [self._spread(side, pick, reach) for side in sides]
        return parts

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """That of one path's value."""
        return self._tried[0].shape[1:]

    @cached_property
    def _tried(self) -> tuple[Array, bool]:
        """The payoff on a few paths, and whether it reads their position."""
        model = self.outcomes.model
        side = (model._absorbing_sides or [-1])[0] if math.isinf(model.horizon) else -1
        time = np.full(5, min(model.horizon, 1.0))
        with np.errstate(all="ignore"):
            try:
                return model.payoff(self.f, None, time, side, 0), False
            except Exception:  # any other fault of the payoff's is about to show again
                position = self.outcomes.position(self.outcomes.starts(np.zeros(5, int), 0.0))
                return model.payoff(self.f, position, time, side, 0), True

    def _values(self, side: int | None, pick: Pick, ends: Ends) -> Array:
        """With no ``side``, each path ends where it starts."""
        model = self.outcomes.model
        position = self.outcomes.position(ends) if self._tried[1] else None
        sides = model.start_side[ends.row] if side is None else side
        return pick(model.payoff(self.f, position, ends.time, sides, ends.row))

    def _certain(self, pick: Pick) -> Iterator[Part]:
        outcomes, model = self.outcomes, self.outcomes.model
        if (rows := indices((model.start_side >= 0) | (model.horizon == 0))).size:
            yield outcomes.part([], partial(self._values, None, pick), outcomes.starts(rows, 0.0))
        if math.isinf(model.horizon) and (rows := outcomes.inside).size:
            chance = np.exp(outcomes.law.log_survival(np.full(len(rows), np.inf), rows))
            if (rows := rows[chance > 0]).size:
                ends = Ends(
                    rows, np.full(len(rows), np.inf), [np.array(np.nan)] * model.domain.dimension
                )
                yield outcomes.part(
                    [], partial(self._values, -1, pick), ends, 0, chance[chance > 0]
                )

    def _spread(self, side: int, pick: Pick, reach: float) -> Part:
        """The exits through a side, or for −1 the survivors."""
        outcomes, law, horizon = self.outcomes, self.outcomes.law, self.outcomes.model.horizon
        rows, payoff = outcomes.inside, partial(self._values, side, pick)
        ends, time, left_out = outcomes.starts(rows, horizon), [], 0.0
        if side >= 0:
            own, density = law.group_of(side), partial(law.exit_time_logpdf, side)
            window = Window.of(density, rows, own.time_scale(rows) + 0 * rows, (0, horizon), reach)
            time, left_out = [window.variable(density)], window.left_out
            if len(own.axes) == 1:
                ends = ends.at(own.axes, [np.array(law.heights.level(side))])
        groups, free = list[Group](), list[Free]()
        if self._tried[1]:
            groups, free, ends = outcomes.matter(payoff, ends, time, side, reach)
        variables = [v for each in groups for v in outcomes.variables(each, side, reach)]
        variables += [each.variable(reach) for each in free]
        left_out += math.exp(-(reach**2) / 2) * len(variables)

        def log_rest(t: Array, row: Array) -> Array:
            rest = [each for each in law.groups if each not in groups]
            logs = law.log_survival(t, row, (each for each in rest if side not in each.sides))
            return logs + sum(g.exit_time_logpdf(side, t, row) for g in rest if side in g.sides)

        if side >= 0:
            return outcomes.part([window.variable(log_rest), *variables], payoff, ends, left_out)
        return outcomes.part(variables, payoff, ends, left_out, np.exp(log_rest(ends.time, rows)))
