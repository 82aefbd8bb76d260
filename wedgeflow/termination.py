"""When a path ends, and what it then counts for."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, read_only
from wedgeflow.samples import Samples


class Termination(ABC):
    """A rule for ending paths. Whatever the rule, a path also ends on an absorbing side.

    A subclass defines `horizon`, and overrides `stops` or `weight` if it needs them.
    ``a | b`` ends a path when either rule does, and multiplies their weights.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def horizon(self) -> float:
        """The time at which every path ends; ``math.inf`` for none."""

    def stops(self, t: float, x: Array) -> Array:
        """Which of the ``(n, 2)`` live points end at grid time ``t``, as ``(n,)`` booleans."""
        return np.zeros(len(x), dtype=bool)

    def weight(self, samples: Samples) -> Array | float:
        """The factor by which each ended path counts."""
        return 1.0

    @property
    def needs_grid(self) -> bool:
        """Whether `stops` has to be asked along the way."""
        return type(self).stops is not Termination.stops

    def __or__(self, other: Termination | float) -> Termination:
        return _Either(self, as_termination(other))

    def __ror__(self, other: float) -> Termination:
        return _Either(as_termination(other), self)


def as_termination(until: Termination | float) -> Termination:
    """A number means `Horizon`."""
    if isinstance(until, Termination):
        if not until.horizon >= 0:
            raise ValueError(f"The horizon of {until!r} must be 0 or more; got {until.horizon}.")
        return until
    checks.floats("until", until, "a time, or a rule such as wf.Killed(1.0) or wf.FirstExit()")
    return Horizon(until)


def checked_stops(until: Termination, t: float, x: Array) -> Array:
    """Call `Termination.stops`, and insist on one boolean a path."""
    given = until.stops(t, read_only(x))
    checks.unmasked("The predicate's answer", given)
    stops = np.array(given)
    if stops.shape != (len(x),) or stops.dtype != bool:
        raise ValueError(
            f"The predicate of {until!r} must return booleans of shape ({len(x)},), such as "
            f"x[:, 0] > 2; got {stops.dtype} of shape {stops.shape}."
        )
    return stops


def checked_weight(until: Termination, samples: Samples) -> Array:
    """Call `Termination.weight`; a user's rule gets a copy of the paths, which it may write to."""
    if not isinstance(until, Horizon | Killed | FirstExit | When | _Either):
        samples = copy.deepcopy(samples, {id(samples.domain): samples.domain})
    name = f"The weight of {until!r}"
    factor = checks.finite(name, until.weight(samples))
    if factor.shape not in ((), (len(samples),)):
        raise ValueError(f"{name} must have shape ({len(samples)},); got shape {factor.shape}.")
    return factor


def kills(until: Termination) -> bool:
    """Whether a path that meets an absorbing side is sure to count for nothing."""
    if isinstance(until, _Either):
        return kills(until.first) or kills(until.second)
    return isinstance(until, Killed)


def _time(value: ArrayLike) -> float:
    if isinstance(value, float) and value == math.inf:
        raise ValueError("The horizon must be finite; got inf. For none, use wf.FirstExit().")
    return checks.not_negative("The horizon", value)


@final
@attrs.frozen
class Horizon(Termination):
    """Run until ``time``. A path that meets an absorbing side stays there.

    Parameters
    ----------
    time : float
        Finite, and 0 or more.

    Examples
    --------
    >>> wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), until=2).until
    Horizon(time=2.0)
    """

    time: float = attrs.field(converter=_time)

    @property
    def horizon(self) -> float:
        return self.time


@final
@attrs.frozen
class Killed(Termination):
    """Run until ``time``. A path that meets an absorbing side has weight 0.

    Parameters
    ----------
    time : float
        Finite, and 0 or more.

    Examples
    --------
    >>> knock_out = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.Killed(1))
    >>> print(f"{knock_out.estimate(lambda s: np.ones(len(s)), 1e5, rng=0).value:.1f}")
    0.5
    """

    time: float = attrs.field(converter=_time)

    @property
    def horizon(self) -> float:
        return self.time

    def weight(self, samples: Samples) -> Array:
        return ~samples.exited


@final
@attrs.frozen
class FirstExit(Termination):
    """Run until a side absorbs the path.

    One that drifts off for ever has ``time=inf``, ``side=-1`` and a NaN position.

    Examples
    --------
    >>> race = wf.Simulation(wf.Quadrant(), wf.BrownianMotion((-1, -1)), (1, 1), wf.FirstExit())
    >>> bool(race.sample(100, rng=0).exited.all())
    True
    """

    @property
    def horizon(self) -> float:
        return math.inf


@final
@attrs.frozen
class When(Termination):
    """End a path at the first grid time, 0 included, at which ``predicate(t, x)`` holds.

    It is asked at the ends of the scheme's steps, so a boundary that it describes is crossed
    unseen in between: a bias of order ½.

    Parameters
    ----------
    predicate : callable
        Maps a time and ``(n, 2)`` points to ``(n,)`` booleans.

    Examples
    --------
    >>> (wf.Horizon(2) | wf.When(lambda t, x: x[:, 0] > 3)).horizon
    2.0
    """

    predicate: Callable[[float, Array], Array]

    def __attrs_post_init__(self) -> None:
        checks.function("predicate", self.predicate, "(t, x) -> (n,) booleans")

    @property
    def horizon(self) -> float:
        return math.inf

    def stops(self, t: float, x: Array) -> Array:
        return self.predicate(t, x)


@final
@attrs.frozen(repr=False)
class _Either(Termination):
    first: Termination
    second: Termination

    def __repr__(self) -> str:
        return f"{self.first!r} | {self.second!r}"

    @property
    def horizon(self) -> float:
        return min(self.first.horizon, self.second.horizon)

    @property
    def needs_grid(self) -> bool:
        return self.first.needs_grid or self.second.needs_grid

    def stops(self, t: float, x: Array) -> Array:
        return checked_stops(self.first, t, x) | checked_stops(self.second, t, x)

    def weight(self, samples: Samples) -> Array | float:
        return checked_weight(self.first, samples) * checked_weight(self.second, samples)
