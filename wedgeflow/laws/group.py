"""Coordinates that are independent of all others, and whose law is known."""

from __future__ import annotations

from abc import ABC, abstractmethod

import attrs

from wedgeflow._base.arrays import Array
from wedgeflow.laws.variables import Variable
from wedgeflow.score import Score


class NoFormula(ValueError):
    """The closed forms do not cover something. Its message completes "there is no closed form"."""


def no_closed_form(reason: str) -> ValueError:
    """The error for a question without a formula, about a problem that has others."""
    return ValueError(f"There is no closed form {reason}. To sample, use Simulation.estimate.")


@attrs.frozen(eq=False)
class Group(ABC):
    """One or two coordinates and their walls: a half-line, an interval or a wedge.

    Methods take one value for each of n cases, and ``row`` says which parameters each has. Times
    are positive, and the start is on no absorbing side. The methods that `Solver.law` lists mean
    the same here, for the group on its own, and only a group that absorbs is asked about exits.

    Attributes
    ----------
    axes : list of int
        Its coordinates.
    sides, absorbing : list of int
        The domain's numbers for its walls, and for those that absorb.
    """

    axes: list[int]
    sides: list[int]
    absorbing: list[int]

    @abstractmethod
    def log_density(self, points: Array, t: Array, row: Array) -> Array:
        """The log density of paths with no exit. ``points`` has a row for each coordinate."""

    @abstractmethod
    def log_survival(self, t: Array, row: Array) -> Array: ...

    @abstractmethod
    def exit_time_logpdf(self, side: int, t: Array, row: Array) -> Array: ...

    @abstractmethod
    def score(self, side: int, t: Array, row: Array) -> Score:
        """The score in the group's own coordinates and sides. Side −1 means the survivors."""

    @abstractmethod
    def exit_probability(self, side: int, t: Array, after: Array, row: Array) -> Array: ...

    @abstractmethod
    def mean_exit_time(self, row: Array) -> Array: ...

    @abstractmethod
    def both_hit_probability(self, t: Array, row: Array) -> Array:
        """The chance of having met all of the group's walls, for any time and any start."""

    @abstractmethod
    def log_wall_density(self, side: int, t: Array, row: Array) -> Array:
        """The density of the height above a reflecting wall, at that wall."""

    @abstractmethod
    def time_scale(self, row: Array) -> Array:
        """Roughly when the first paths exit."""

    @abstractmethod
    def tail_power(self, row: Array) -> Array:
        """The p for which survival falls like t⁻ᵖ: 0 if paths escape, and ∞ if it is faster."""

    @abstractmethod
    def variables(self, side: int, reach: float) -> list[Variable]:
        """The variables that place an exit through a side, or a survivor for −1, at a time.

        The product of their weights is the density. They leave out what lies beyond ``reach``
        standard deviations.
        """
