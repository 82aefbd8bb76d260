"""All that `estimate` keeps of some paths."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TypeVar

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.estimation.moments import Moments
from wedgeflow._engine.estimation.tails import Extremes
from wedgeflow._engine.stepping.tally import Tally

_Part = TypeVar("_Part")


@attrs.frozen(eq=False)
class Summary:
    """Summaries add up. A part that only some paths have is None for the others.

    Attributes
    ----------
    shape : tuple
        The shape of one path's payoff.
    grids : Moments or None
        The moments of the differences between grids, over the paths that were taken on three; or
        over scrambles, if all were.
    bounds : ndarray or None
        The largest payoffs before extrapolation, and the largest of their negatives.
    lives : ndarray or None
        For each plan, the time that those paths spent in its finest grid's first step; and in all.
    scrambles : Moments or None
        The moments of the means over whole scrambles of Sobol points.
    failure : str or None
        The error that another grid ran into.
    """

    shape: tuple[int, ...]
    moments: Moments
    extremes: Extremes
    grids: Moments | None = None
    bounds: Array | None = None
    lives: Array | None = None
    scrambles: Moments | None = None
    failure: str | None = None
    tally: Tally = attrs.Factory(Tally)

    def __add__(self, other: Summary) -> Summary:
        if self.shape != other.shape:
            raise ValueError(
                f"f must always return the same columns; got {self.shape} and then {other.shape}."
            )
        return Summary(
            self.shape,
            self.moments + other.moments,
            self.extremes + other.extremes,
            _merged(operator.add, self.grids, other.grids),
            _merged(np.maximum, self.bounds, other.bounds),
            _merged(operator.add, self.lives, other.lives),
            _merged(operator.add, self.scrambles, other.scrambles),
            self.failure or other.failure,
            self.tally + other.tally,
        )


def _merged(merge: Callable[..., _Part], a: _Part | None, b: _Part | None) -> _Part | None:
    return b if a is None else a if b is None else merge(a, b)
