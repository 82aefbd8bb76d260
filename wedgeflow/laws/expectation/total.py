"""Adding up the parts of an expectation, to a relative tolerance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.laws.expectation.cubature import Cubature, TooMuchWork
from wedgeflow.laws.variables import Ends, Variable
from wedgeflow.solution import Solution

METHOD = "closed forms"
MOST_VARIABLES = 3

_REACHES = 9.0, 16.0, 37.0  # standard deviations; a normal density underflows beyond the last
_DIGITS = 3e-11  # the densities' own relative error, over their bulk
_POINTS = 3e7  # for one row in one pass
_PASSES = 12
_CLOSER = 3
_ANY_ERROR = np.full(1, np.inf)
_ROUGH = "The payoff has too many breaks for the work allowed, or is not a function of the end."
_HEAVY = "Too much of the mean lies far out in a tail, so it may not be finite."
_ROUNDED = "The densities have about ten digits, and a mean that cancels has fewer."


class Part(NamedTuple):
    """An integral for each of some ends, whose variables are still to be placed.

    Attributes
    ----------
    payoff : callable
        Maps ends to ``(n, k)`` values.
    factor : ndarray
        What each integral counts for.
    left_out : float
        A bound on the weight beyond the variables' limits.
    """

    variables: Sequence[Variable]
    payoff: Callable[[Ends], Array]
    ends: Ends
    factor: Array
    left_out: float


class TooManyVariables(ValueError):
    """A payoff reads more coordinates than a cubature can follow."""

    def __init__(self, count: int) -> None:
        super().__init__(
            f"This mean is an integral over {count} variables, counting the time and each "
            f"coordinate that matters, and the closed forms take {MOST_VARIABLES}. Sample "
            "instead: Simulation.estimate with qmc=True, or StationaryLaw.rvs."
        )


class _Sum(NamedTuple):
    value: Array
    size: Array
    error: Array
    beyond: Array
    """A bound on what the variables' limits leave out."""


def total(
    parts_for: Callable[[Callable[[Array], Array], float], list[Part]],
    shape: tuple[int, ...],
    rtol: float,
) -> Solution:
    """The sum of ``parts_for(pick, reach)``, for a payoff whose values have a ``shape`` each.

    ``pick`` takes the payoff's values to the ``(n, k)`` columns that are wanted.
    """
    try:
        value, size, error, cause = _converge(
            partial(parts_for, lambda values: values.reshape(len(values), -1)), rtol
        )
    except TooManyVariables:
        if shape in ((), (1,)):
            raise
        # One column may read fewer coordinates than all of them do.
        columns = [
            _converge(partial(parts_for, partial(np.take, indices=[k], axis=1)), rtol)
            for k in range(shape[0])
        ]
        value, size, error = np.concatenate([each[:3] for each in columns], axis=1)
        cause = max(columns, key=lambda each: each[2][0] / (each[1][0] or 1))[3]
    value, size, error = (
        np.broadcast_to(v, shape or 1).reshape(shape) for v in (value, size, error)
    )
    return Solution(value, error, METHOD, size=size, cause=cause)


def _converge(
    parts_within: Callable[[float], list[Part]], rtol: float
) -> tuple[Array, Array, Array, str]:
    """The value, size and error, and what limits the error.

    The variables first span nine standard deviations, since a payoff may overflow far beyond. A
    column that is 0 all over that is looked at more closely, and then farther out.
    """
    for reach in _REACHES:
        parts, last = parts_within(reach), reach == _REACHES[-1]
        if (count := max((len(each.variables) for each in parts), default=0)) > MOST_VARIABLES:
            raise TooManyVariables(count)
        found = _one_pass(parts, _ANY_ERROR, fineness=-1)
        if not last and np.any((found.beyond > _target(found, rtol)) & (found.size > 0)):
            continue
        found = _refined(parts, found, rtol, fineness=0)
        if count == 2 and reach == _REACHES[0] and not found.size.all():
            closer = _one_pass(parts, _ANY_ERROR, fineness=_CLOSER)
            if np.any((closer.size > 0) & (found.size == 0)):
                found = _refined(parts, closer, rtol, fineness=_CLOSER)
        if found.size.all() and np.all(found.beyond <= _target(found, rtol) / 4):
            break
    errors = found.error, found.beyond, _DIGITS * found.size
    worst = np.argmax([np.max(each / np.maximum(found.size, 1e-300)) for each in errors])
    return found.value, found.size, np.sum(errors, axis=0), (_ROUGH, _HEAVY, _ROUNDED)[worst]


def _target(found: _Sum, rtol: float) -> Array:
    return np.asarray(np.maximum(rtol * np.abs(found.value), _DIGITS * found.size))


def _refined(parts: list[Part], found: _Sum, rtol: float, fineness: int) -> _Sum:
    """Each pass takes its absolute tolerance from the one before.

    A pass that runs out of work is lost, so with three variables they tighten gradually.
    """
    allowed = np.full(len(found.value), np.inf)
    for turn in range(_PASSES):
        wanted = np.where(found.size > 0, _target(found, rtol) / 2, np.inf)
        if any(len(each.variables) == MOST_VARIABLES for each in parts):
            wanted = np.maximum(wanted, found.error / 100)
        allowed, before = np.minimum(wanted, allowed / 4), found
        try:
            found = _one_pass(parts, allowed, fineness)
        except TooMuchWork:
            return found if turn else _one_pass(parts, _ANY_ERROR, fineness)
        open_ = found.error > 0.7 * _target(found, rtol)
        # A column that had been all zeros was not refined, and so cannot have stalled.
        stalled = (found.error > before.error / 2) & (before.size > 0) & (turn > 1)
        if not (open_ & ~stalled).any():
            break
    return found


@np.errstate(all="ignore")
def _one_pass(parts: list[Part], allowed: Array, fineness: int) -> _Sum:
    """A ``fineness`` of −1 is a rough pilot, and each unit above 0 halves the first panels."""
    sums = [np.zeros((4, 1))]
    for variables, payoff, ends, factor, left_out in parts:
        count, rows = len(variables), len(ends.row)
        # With one variable there is time for a fine first grid, and with three only a coarse one.
        stride, halvings = {1: (1, 4), 2: (1, fineness)}.get(count, (2, 0))
        if fineness < 0:
            stride, halvings = 3, 0
        cubature = Cubature(payoff, stride, halvings, _POINTS * rows)
        share = np.broadcast_to(allowed / len(parts) / factor.sum(), (rows, len(allowed)))
        lines = cubature.integrate(variables, ends, share)
        error = factor @ lines.error if count else 0 * cubature.largest
        beyond = cubature.largest * left_out
        sums.append(np.array([factor @ lines.value, factor @ lines.size, error, beyond]))
    return _Sum(*np.sum(np.broadcast_arrays(*sums), axis=0))
