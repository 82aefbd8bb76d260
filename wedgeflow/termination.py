"""Termination rules, which say when a path ends and what weight it then has."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, read_only
from wedgeflow._base.values import grown, overrides
from wedgeflow.domains.base import Domain
from wedgeflow.samples import Samples


class Termination(ABC):
    """A rule for ending paths. Whatever the rule, a path also ends on an absorbing side.

    A subclass defines `horizon`, and overrides `stops`, `stops_given` or `weight` if it needs
    them. ``a | b`` ends a path when either rule does, and multiplies their weights.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def horizon(self) -> float:
        """The time at which every path ends, or ``math.inf`` if there is none."""

    def stops(self, t: float, x: Array) -> Array:
        """Return ``(n,)`` booleans: which of the paths at points ``x`` end at grid time ``t``."""
        return np.zeros(len(x), dtype=bool)

    def stops_given(self, t: float, x: Array, recorded: Mapping[str, Array]) -> Array:
        """Like `stops`, but also given what each record would hold if the paths ended now."""
        return self.stops(t, x)

    def weight(self, samples: Samples) -> Array | float:
        """The weight of each ended path, by which its payoff is multiplied."""
        return 1.0

    @property
    def needs_grid(self) -> bool:
        """Whether `stops` must be called at each step, so that the paths need a time grid."""
        return overrides(self, Termination, "stops") or overrides(self, Termination, "stops_given")

    @property
    def weak_order(self) -> float:
        """The weak order of the bias that comes from calling `stops` only at grid times.

        It is ½ for a level that a path may cross and recross unseen, and 1 for a cost that grows.
        """
        return 0.5

    def discards_exits(self, domain: Domain) -> bool:
        """Whether every absorbed path has weight 0, so that a survival weight can replace exits.

        By default, this is True if `weight` gives 0 for an exit through each side, knowing only the
        side. Override it if your `weight` also reads the time or the position, as in a discount.
        """
        exits = sides_alone(domain, np.arange(len(domain.sides)))
        try:
            return not np.any(self.weight(exits))
        except Exception:  # it read more than the side; a real run will show any true fault
            return False

    def __or__(self, other: Termination | float) -> Termination:
        return _Either(self, as_termination(other))

    def __ror__(self, other: float) -> Termination:
        return _Either(as_termination(other), self)


def as_termination(until: Termination | float) -> Termination:
    """Return a termination rule for the argument ``until``. A number becomes a `Horizon`."""
    if isinstance(until, Termination):
        if not until.horizon >= 0:
            raise ValueError(f"The horizon of {until!r} must be 0 or more; got {until.horizon}.")
        return until
    checks.floats("until", until, "a time, or a rule such as wf.Killed(1.0) or wf.FirstExit()")
    return Horizon(until)


def sides_alone(domain: Domain, sides: Array) -> Samples:
    """Samples in which only the side is known, to test whether a weight reads anything else."""
    unknown = dict.fromkeys(("position", "time", "hit_time", "row", "recorded"), "")
    return Samples(domain, np.zeros((len(sides), 0)), 0.0, sides, unknown=unknown)


def checked_stops(until: Termination, t: float, x: Array, recorded: Mapping[str, Array]) -> Array:
    """Call `Termination.stops_given`, and check that it returns one boolean for each path."""
    given = until.stops_given(t, read_only(x), recorded)
    checks.unmasked("The predicate's answer", given)
    stops = np.array(given)
    stops = stops[:, 0] if stops.shape == x.shape == (len(x), 1) else stops
    if stops.shape != (len(x),) or stops.dtype != bool:
        raise ValueError(
            f"The predicate of {until!r} must return booleans of shape ({len(x)},), such as "
            f"x[:, 0] > 2; got {stops.dtype} of shape {stops.shape}."
        )
    return stops


def checked_weight(until: Termination, samples: Samples) -> Array:
    """Call `Termination.weight`; a user's rule gets a copy of the paths, which it may write to."""
    if isinstance(until, _BuiltIn):
        return np.asarray(until.weight(samples), dtype=float)
    samples = copy.deepcopy(samples, {id(samples.domain): samples.domain})
    name = f"The weight of {until!r}"
    factor = checks.finite(name, until.weight(samples))
    if factor.shape not in ((), (len(samples),)):
        raise ValueError(f"{name} must have shape ({len(samples)},); got shape {factor.shape}.")
    return factor


def _names(value: Iterable[str]) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f'records must list names of records, such as ["cost"]; got {value!r}.')
    return tuple(map(str, names))


def _order(value: ArrayLike) -> float:
    return checks.positive("weak_order", value)


class _BuiltIn(Termination):
    """A rule whose `weight` is known to be valid, and to leave the paths unchanged."""

    __slots__ = ()


def _time(value: ArrayLike) -> float:
    if isinstance(value, float) and value == math.inf:
        raise ValueError("The horizon must be finite; got inf. For no limit, use wf.FirstExit().")
    return checks.not_negative("The horizon", value)


@final
@attrs.frozen
class Horizon(_BuiltIn):
    """Run until ``time``. A path that meets an absorbing side is stopped there.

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
class Killed(_BuiltIn):
    """Run until ``time``. A path that meets an absorbing side is killed: its weight is 0.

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
class FirstExit(_BuiltIn):
    """Run until a side absorbs the path.

    A path that drifts away and never exits has ``time=inf``, ``side=-1`` and a NaN position.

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
@grown
@attrs.frozen(repr=False)
class When(_BuiltIn):
    """End a path at the first grid time, 0 included, at which ``predicate(t, x)`` holds.

    The predicate is called only at the ends of the scheme's steps. A path can cross a boundary and
    come back between two calls, which causes a bias of order ½ in the step size.

    Parameters
    ----------
    predicate : callable
        Maps a time and ``(n, d)`` points to ``(n,)`` booleans.
    records : sequence of str, optional
        Names of some of the simulation's records. The value so far of each is passed to the
        predicate as a further argument, as in ``lambda t, x, cost: cost > 2``.
    weak_order : float, optional
        The order of the bias. Give 1 if the predicate only tests whether a growing cost has passed
        a limit, because that is noticed at most one step late.

    Examples
    --------
    >>> (wf.Horizon(2) | wf.When(lambda t, x: x[:, 0] > 3)).horizon
    2.0
    """

    predicate: Callable[..., Array]
    records: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True)
    weak_order: float = attrs.field(default=0.5, converter=_order, kw_only=True)

    def __attrs_post_init__(self) -> None:
        checks.function("predicate", self.predicate, "(t, x) -> (n,) booleans")

    def __repr__(self) -> str:
        options = f", records={self.records!r}" * bool(self.records)
        options += f", weak_order={self.weak_order!r}" * (self.weak_order != 0.5)
        return f"When(predicate={self.predicate!r}{options})"

    @property
    def horizon(self) -> float:
        return math.inf

    def stops(self, t: float, x: Array) -> Array:
        return self.predicate(t, x)

    def stops_given(self, t: float, x: Array, recorded: Mapping[str, Array]) -> Array:
        if not self.records:
            return self.stops(t, x)
        return self.predicate(t, x, *(recorded[name] for name in self.records))


@final
@attrs.frozen(repr=False)
class _Either(_BuiltIn):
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

    @property
    def weak_order(self) -> float:
        both = self.first, self.second
        return min((each.weak_order for each in both if each.needs_grid), default=math.inf)

    def discards_exits(self, domain: Domain) -> bool:
        return self.first.discards_exits(domain) or self.second.discards_exits(domain)

    def stops(self, t: float, x: Array) -> Array:
        return self.stops_given(t, x, {})

    def stops_given(self, t: float, x: Array, recorded: Mapping[str, Array]) -> Array:
        first, second = (checked_stops(each, t, x, recorded) for each in (self.first, self.second))
        return first | second

    def weight(self, samples: Samples) -> Array | float:
        both = checked_weight(self.first, samples) * checked_weight(self.second, samples)
        return checks.finite(f"The weight of {self!r}", both)
