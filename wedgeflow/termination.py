"""When a path ends, and what it then counts for."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar, final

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

    _only_reads: ClassVar[bool] = False  # whether `weight` can be trusted with the paths themselves

    @property
    @abstractmethod
    def horizon(self) -> float:
        """The time at which every path ends; ``math.inf`` for none."""

    def stops(self, t: float, x: Array) -> Array:
        """Which of the ``(n, d)`` live points end at grid time ``t``, as ``(n,)`` booleans."""
        return np.zeros(len(x), dtype=bool)

    def stops_given(self, t: float, x: Array, recorded: Mapping[str, Array]) -> Array:
        """As `stops`, given what each record would hold if the live paths ended now."""
        return self.stops(t, x)

    def weight(self, samples: Samples) -> Array | float:
        """The factor by which each ended path counts."""
        return 1.0

    @property
    def needs_grid(self) -> bool:
        """Whether `stops` has to be asked along the way."""
        return overrides(self, Termination, "stops") or overrides(self, Termination, "stops_given")

    @property
    def weak_order(self) -> float:
        """The order of the bias from asking `stops` only at grid times.

        It is ½ for a level that a path may cross and recross unseen, and 1 for a cost that grows.
        """
        return 0.5

    def discards_exits(self, domain: Domain) -> bool:
        """Whether every path that a side absorbs has weight 0, so that survival can be a weight.

        By default `weight` is shown an exit through each side, and nothing else about it. If it
        gives 0 without asking for more, it must do so for all. A rule that does ask, such as one
        that also discounts, can say so by overriding this.
        """
        exits = sides_alone(domain, np.arange(len(domain.sides)))
        try:
            return not np.any(self.weight(exits))
        except Exception:  # whatever it missed, a real run will show whether that is a fault
            return False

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


def sides_alone(domain: Domain, sides: Array) -> Samples:
    """Paths that show nothing but their sides, to find whether a weight depends on more."""
    unknown = dict.fromkeys(("position", "time", "hit_time", "row", "recorded"), "")
    return Samples(domain, np.zeros((len(sides), 0)), 0.0, sides, unknown=unknown)


def checked_stops(until: Termination, t: float, x: Array, recorded: Mapping[str, Array]) -> Array:
    """Call `Termination.stops_given`, and insist on one boolean a path."""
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
    if not until._only_reads:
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
    __slots__ = ()

    _only_reads: ClassVar[bool] = True


def _time(value: ArrayLike) -> float:
    if isinstance(value, float) and value == math.inf:
        raise ValueError("The horizon must be finite; got inf. For none, use wf.FirstExit().")
    return checks.not_negative("The horizon", value)


@final
@attrs.frozen
class Horizon(_BuiltIn):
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
class Killed(_BuiltIn):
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
class FirstExit(_BuiltIn):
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
@grown
@attrs.frozen(repr=False)
class When(_BuiltIn):
    """End a path at the first grid time, 0 included, at which ``predicate(t, x)`` holds.

    It is asked at the ends of the scheme's steps, so a boundary that it describes is crossed
    unseen in between: a bias of order ½.

    Parameters
    ----------
    predicate : callable
        Maps a time and ``(n, d)`` points to ``(n,)`` booleans.
    records : sequence of str, optional
        Names of the simulation's records. What each has kept so far is one more argument of the
        predicate, as in ``lambda t, x, cost: cost > 2``.
    weak_order : float, optional
        The order of that bias. Give 1 if the predicate only asks whether a growing cost has passed
        a limit, since that is noticed at most one step late.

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
        return checked_weight(self.first, samples) * checked_weight(self.second, samples)
