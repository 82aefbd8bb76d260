"""Adding up the parts of an expectation, to a relative tolerance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.columns import Reads
from wedgeflow.laws.expectation.cubature import Cubature, TooMuchWork
from wedgeflow.laws.variables import Ends, Variable
from wedgeflow.solution import Solution

_MOST_VARIABLES = 3
_REACHES = 9.0, 16.0, 37.0  # standard deviations; a normal density underflows beyond the last
_DIGITS = 3e-11  # the densities' own relative error, over their bulk
_POINTS = 3e7  # for one row in one pass
_PASSES = 12
_PILOT, _CLOSER = -1, 2  # two degrees of fineness
_ANY_ERROR = np.full(1, np.inf)
_ROUGH = (
    "The payoff has too many breaks (jumps or kinks), or depends on more than the end of the path. "
    "Ask for a larger rtol, or use Simulation.estimate."
)
_HEAVY = "Too much of the mean lies far out in a tail, so it may not be finite."
_ROUNDED = (
    "The densities are accurate to about ten digits, and a mean whose positive and negative parts "
    "cancel has fewer. Ask for a larger rtol."
)


class Part(NamedTuple):
    """Integrals of a payoff over some variables, one for each end, each weighted by a factor."""

    variables: Sequence[Variable]
    payoff: Callable[[Ends], Array]
    ends: Ends
    factor: Array


class _Sum(NamedTuple):
    value: Array
    size: Array
    error: Array
    beyond: Array


@np.errstate(all="ignore")
def total(
    parts: Callable[[frozenset[int], float], list[Part]],
    trial: Callable[[frozenset[int]], Array],
    rtol: float,
) -> Solution:
    """The sum of ``parts(read, reach)``, for a payoff that reads some columns of the position.

    ``trial(read)`` gives the payoff at a few points. Either function may raise `Reads` if the
    payoff uses further columns, and the sum then starts again.
    """
    read = frozenset[int]()
    while True:
        try:
            shape = trial(read).shape[1:]
            found = _converge(partial(parts, read), rtol)
            break
        except Reads as more:
            read |= more.columns
    if not np.isfinite(found).all():
        raise OverflowError("This mean is too large for a float, and may not be finite.")
    errors = np.array([found.error, found.beyond, _DIGITS * found.size])
    cause = (_ROUGH, _HEAVY, _ROUNDED)[(errors / (found.size + 1e-300)).max(axis=1).argmax()]
    value, size, error = (each.reshape(shape) for each in (*found[:2], errors.sum(axis=0)))
    return Solution(value, error, "closed forms", size=size, cause=cause)


def _converge(parts_within: Callable[[float], list[Part]], rtol: float) -> _Sum:
    """Add up the parts, widening their range until the tails are negligible.

    The range is nine standard deviations at first, since a payoff may overflow far beyond that.
    """
    for reach in _REACHES:
        parts = parts_within(reach)
        if (count := _most_variables(parts)) > _MOST_VARIABLES:
            raise ValueError(
                f"This mean is an integral over {count} variables, counting the time and each "
                f"coordinate that is read, but the closed forms take at most {_MOST_VARIABLES}. "
                "Read only the coordinates that you need, as in position[:, 2], or sample with "
                "Simulation.estimate or StationaryLaw.rvs."
            )
        found = _one_pass(parts, _ANY_ERROR, _PILOT)
        if reach == _REACHES[-1] or np.all(found.beyond <= _target(found, rtol)):
            found = _refined(parts, found, rtol, 0)
            if np.all(found.beyond <= _target(found, rtol) / 4):
                break
    # A column that has been 0 throughout is looked at more closely, and then farther out.
    for farther, fineness in [(reach, _CLOSER)] * (count == 2) + [(_REACHES[-1], 0)]:
        if not found.size.all():
            parts = parts_within(farther)
            second_look = _one_pass(parts, _ANY_ERROR, fineness)
            if (news := (second_look.size > 0) & (found.size == 0)).any():
                found = _Sum(*np.where(news, _refined(parts, second_look, rtol, fineness), found))
    return found


def _most_variables(parts: list[Part]) -> int:
    return max((len(each.variables) for each in parts), default=0)


def _target(found: _Sum, rtol: float) -> Array:
    return np.asarray(np.maximum(rtol * np.abs(found.value), _DIGITS * found.size))


def _refined(parts: list[Part], found: _Sum, rtol: float, fineness: int) -> _Sum:
    """Repeat the integration until it meets rtol, taking each tolerance from the last pass.

    A pass that exceeds its budget is wasted, so with three variables the tolerance tightens slowly.
    """
    allowed = np.full(len(found.value), np.inf)
    for turn in range(_PASSES):
        wanted = np.where(found.size > 0, _target(found, rtol) / 2, np.inf)
        if _most_variables(parts) == _MOST_VARIABLES:
            wanted = np.maximum(wanted, found.error / 300)
        allowed, before = np.minimum(wanted, allowed / 4), found
        try:
            found = _one_pass(parts, allowed, fineness)
        except TooMuchWork:
            return found if turn else _one_pass(parts, _ANY_ERROR, fineness)
        # A column that had been all zeros was not refined, and so cannot have stalled.
        stalled = (found.error > before.error / 2) & (before.size > 0) & (turn > 1)
        if not np.any((found.error > 0.7 * _target(found, rtol)) & ~stalled):
            break
    return found


def _one_pass(parts: list[Part], allowed: Array, fineness: int) -> _Sum:
    """Integrate each part once. With two variables, ``fineness`` halves the first panels."""
    sums = [np.zeros((4, 1))]
    for variables, payoff, ends, factor in parts:
        # With one variable there is time for a fine first grid, and with three only a coarse one.
        stride, halvings = {1: (1, 4), 2: (1, fineness)}.get(len(variables), (2, 0))
        if fineness == _PILOT:
            stride, halvings = 3, 0
        cubature = Cubature(payoff, stride, halvings, _POINTS * len(factor))
        share = np.broadcast_to(allowed / len(parts) / factor.sum(), (len(factor), len(allowed)))
        lines = cubature.integrate(variables, ends, share)
        sums.append(factor @ np.array(lines[:4]))
    return _Sum(*np.sum(np.broadcast_arrays(*sums), axis=0))
