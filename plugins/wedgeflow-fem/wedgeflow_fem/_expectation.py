"""The mean over a model's rows, of a payoff or of a running cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._answer import Answer
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._cost import Cost
from wedgeflow_fem._payoff import Ending
from wedgeflow_fem._setting import Setting
from wedgeflow_fem._study import Method, live_groups

NAME = "finite elements"


class _ReadsRow(Exception):
    """The payoff differs between rows that were to share a solution."""


@attrs.frozen
class _Same:
    """A key that is equal only for the very same object, which need not be hashable."""

    held: Any = attrs.field(eq=id)


def expectation(model: wf.Model, f: Any, method: Method) -> wf.Solution:
    count = model.rows or 1
    start = np.broadcast_to(np.asarray(model.start), (count, model.domain.dimension))
    # Some paths end where they start.
    side = model.start_side
    ended = np.flatnonzero((side >= 0) | (model.horizon == 0))
    parts, causes, shapes = [np.zeros((3, 1))], [], [()]
    if isinstance(f, wf.Integral):
        answers = _costs(model, f, method) if f.since < model.horizon else iter(())
    else:

        def payoff(position: Array, time: Any, side: Any, row: Any) -> Array:
            values = model.payoff(f, position, time, side, row)
            shapes[0] = values.shape[1:]
            return values.reshape(len(values), -1)

        if len(ended):
            values = payoff(start[ended], 0.0, side[ended], ended)
            parts.append(np.array([values, 0 * values, np.abs(values)]).sum(axis=1))
        answers = _payoffs(model, payoff, _Same(f), method) if model.horizon else iter(())
    for rows, answer in answers:
        error = answer.error + (math.inf if answer.diverges else 0)
        parts.append(rows * np.array([answer.fine.value, error, answer.fine.size]))
        causes.append(answer.cause)
    value, error, size = (np.asarray(sum(parts)) / count).reshape(3, *shapes[0])
    return wf.Solution(value, error, NAME, size=size, cause=max(causes, default=""))


def _payoffs(
    model: wf.Model, payoff: Callable[..., Array], key: _Same, method: Method
) -> Iterator[tuple[int, Answer]]:
    """The answers for groups of rows, each with the number of its rows."""

    def solved(group: wf.Model, rows: Array, shares: Array) -> Answer:
        def common(position: Array, time: Any, side: Any) -> Array:
            values = payoff(position, time, side, rows[0])
            if len(rows) > 1:
                turn = np.arange(max(len(position), len(rows)))
                each = turn % len(position)
                given = (np.broadcast_to(x, len(position))[each] for x in (time, side))
                if (payoff(position[each], *given, rows[turn % len(rows)]) != values[each]).any():
                    raise _ReadsRow
            return values

        setting = Setting(group)
        if group.horizon == math.inf and not setting.sides:
            raise ValueError(
                "No path ever reaches an absorbing side, because the noise vanishes on each of "
                "them. Give the simulation a horizon."
            )
        answer = method.answer(setting, key, lambda each: Ending(each, common, shares), rows[0])
        if answer.fine.detail > max(100 * method.rtol, 1e-4):  # the chance of drifting off
            never = Ending(setting, common, shares).never
            if isinstance(never, ValueError) and not answer.diverges and _escapes(answer):
                raise never
        return answer

    for rows, which, group in live_groups(model):
        assert group.start is not None
        try:
            yield len(rows), solved(group, rows, np.bincount(which))
        except _ReadsRow:
            for row, start in zip(rows, group.start[which], strict=True):
                yield 1, solved(attrs.evolve(group, start=[start]), row[None], np.ones(1))


def _escapes(answer: Answer) -> bool:
    """Whether as many paths reach the cut as reach the nearer one, so that they do not return."""
    return bool(answer.fine.detail > 0.9 * answer.trials[-1].detail)


def _costs(model: wf.Model, f: wf.Integral, method: Method) -> Iterator[tuple[int, Answer]]:
    if f.discount < 0 and model.horizon == math.inf:
        raise ValueError("A negative discount needs a horizon, since its cost may have no bound.")
    killed = _is_killed(model)
    for rows, which, group in live_groups(model):

        def goal(setting: Setting, shares: Array = np.bincount(which)) -> Cost:  # noqa: B008
            return Cost(setting, f, shares, killed and bool(setting.sides))

        yield len(rows), method.answer(Setting(group), _Same(f), goal, rows[0])


def _is_killed(model: wf.Model) -> bool:
    """Whether exits have weight 0 instead of 1. It refuses any other weights for a cost."""
    _, _, group = next(iter(live_groups(model)), (None, None, None))
    if group is None:
        return False
    setting = Setting(group)
    points, horizon = setting.probes, min(model.horizon, 10 * setting.length**2)
    times, rows = np.linspace(0, horizon, len(points)), np.arange(len(points)) % (model.rows or 1)

    def weights(time: Any, side: int) -> set[float]:
        return set(model.payoff(lambda s: np.ones(len(s)), points, time, side, rows).tolist())

    exits = set().union(*(weights(times, side) for side in setting.sides))
    survivors = weights(model.horizon, -1)
    if survivors == {1} and (exits <= {1} or (exits == {0} and model.horizon < math.inf)):
        return exits == {0}
    raise ValueError(
        f"Finite elements cannot weight a running cost as until={model.until!r} does. They can "
        "weight it only by survival to a horizon, as wf.Killed does. Record the cost, and use "
        "Simulation.estimate."
    )
