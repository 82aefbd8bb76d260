"""The parts of a payoff's mean: the ways in which a path can end."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.columns import guarded
from wedgeflow._payoff import Payoff
from wedgeflow.laws.expectation.times import Window
from wedgeflow.laws.expectation.total import Part
from wedgeflow.laws.variables import Ends
from wedgeflow.solvers.outcomes import Outcomes


@attrs.frozen(eq=False)
class PayoffParts:
    """The integrals for survivors, for each side, and for paths that end at once or never."""

    outcomes: Outcomes
    f: Payoff

    def __call__(self, read: frozenset[int], reach: float) -> list[Part]:
        model = self.outcomes.model
        parts = list(self._certain(read))
        if self.outcomes.inside.size and model.horizon > 0:
            sides = [-1] * (model.horizon < math.inf)
            sides += [] if model.pieces[0][1]._discards_exits else model._absorbing_sides
            parts += [self._spread(side, read, reach) for side in sides]
        return parts

    def trial(self, read: frozenset[int]) -> Array:
        """The payoff on a few paths."""
        model = self.outcomes.model
        side = model._absorbing_sides[0] if math.isinf(model.horizon) else -1
        ends = self.outcomes.starts(
            np.zeros(5, int), min(model.horizon, 1.0) if side >= 0 else model.horizon
        )
        return self._values(side, read, ends)

    def _values(self, side: int | None, read: frozenset[int], ends: Ends) -> Array:
        """The payoff at some ends. If ``side`` is None, each path ends where it starts."""
        model = self.outcomes.model
        sides = model.start_side[ends.row] if side is None else side
        return guarded(
            lambda position: model.payoff(self.f, position, ends.time, sides, ends.row),
            self.outcomes.position(ends),
            read,
        )

    def _certain(self, read: frozenset[int]) -> Iterator[Part]:
        """The parts for the paths that end at once, and for those that never end."""
        outcomes, model = self.outcomes, self.outcomes.model
        if (rows := indices((model.start_side >= 0) | (model.horizon == 0))).size:
            yield outcomes.part([], partial(self._values, None, read), outcomes.starts(rows, 0.0))
        if math.isinf(model.horizon) and (rows := outcomes.inside).size:
            chance = np.exp(outcomes.law.log_survival(np.full(len(rows), np.inf), rows))
            if (rows := rows[chance > 0]).size:
                nowhere = [np.array(np.nan)] * model.domain.dimension
                ends = Ends(rows, np.full(len(rows), np.inf), nowhere)
                yield outcomes.part([], partial(self._values, -1, read), ends, chance[chance > 0])

    def _spread(self, side: int, read: frozenset[int], reach: float) -> Part:
        """The part for the exits through a side, or for the survivors if ``side`` is −1."""
        outcomes, law, horizon = self.outcomes, self.outcomes.law, self.outcomes.model.horizon
        rows, payoff = outcomes.inside, partial(self._values, side, read)
        ends, (groups, free) = outcomes.starts(rows, horizon), outcomes.needed(read)
        # An exit fixes the coordinate of a line, which then has no variable.
        own = {each: each.variables(side if side in each.sides else -1, reach) for each in groups}
        variables = [*itertools.chain(*own.values()), *(each.variable(reach) for each in free)]
        rest = [each for each in law.groups if not own.get(each)]

        def log_rest(t: Array, row: Array) -> Array:
            logs = law.log_survival(t, row, (each for each in rest if side not in each.sides))
            return logs + sum(g.exit_time_logpdf(side, t, row) for g in rest if side in g.sides)

        if side < 0:
            return outcomes.part(variables, payoff, ends, np.exp(log_rest(ends.time, rows)))
        group = law.group_of(side)
        if len(group.axes) == 1:
            ends = ends.at(group.axes, [np.array(law.heights.level(side))])
        typical = np.broadcast_to(group.time_scale(rows), rows.shape)
        window = Window.of(partial(law.exit_time_logpdf, side), rows, typical, (0, horizon), reach)
        return outcomes.part([window.variable(log_rest), *variables], payoff, ends)
