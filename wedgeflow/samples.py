"""Where and when a batch of paths ended."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base.arrays import Array, norm, repeated
from wedgeflow._base.columns import Columns
from wedgeflow.domains.base import Domain
from wedgeflow.domains.stages import by_stage

_NEEDS = {"x": "position", "y": "position", "radius": "position", "angle": "position"}
_NEEDS["exited"] = "side"
_STORED = [(name, f"_{name}") for name in ("position", "time", "side", "local_time")]


class NotKnown(ValueError):
    """An attribute was read that the method of simulation could not know."""


if TYPE_CHECKING:  # a type checker needs a converter with one plain signature

    def _array(value: ArrayLike) -> Array: ...

else:
    _array = np.asarray


@final
@attrs.frozen(eq=False, repr=False, getstate_setstate=False)
class Samples:
    """The ends of ``n`` paths, in the user's coordinates.

    Some methods cannot know every attribute. Reading an unknown one raises a ValueError, which
    says what to change.
    A mask, indices or a slice picks some of the paths, as in ``ends[ends.exited]``.

    Attributes
    ----------
    domain : Domain
        Where the paths ran.
    position : ndarray, shape (n, d)
        Where each path ended; NaN for one that never does. It is outside the domain if a jump, an
        impulse or a new stage left the path beyond an absorbing side.
    x, y : ndarray
        The first and second coordinates of ``position``.
    radius, angle : ndarray
        The position in polar form, about the apex and from side 0.
    time : ndarray
        When each path ended; ``inf`` if it never does.
    side : ndarray
        The number of the side that absorbed each path, or -1 if none did.
    exited : ndarray of bool
        Whether a side absorbed each path.
    hit_time : ndarray, shape (n, sides)
        When each path first met each side; ``inf`` for a side that it did not meet.
    survival : ndarray
        The chance that the path met no absorbing or watched side. It is 0 or 1, unless the
        sampler is conditional.
    weight : ndarray
        What each path counts for. `Simulation.estimate` applies it.
    iterations : ndarray
        How many moves the sampler drew: N in Bras and Kohatsu-Higa, arXiv:2107.02171.
    local_time : ndarray of shape (n, sides), or None
        Each side's local time: L in ``X = x₀ + ∫b dt + ∫σ dW + directions · L``. It is None if
        the sampler gives no local times. With ``scheme=wf.Euler(steps)``, a reflected process in
        a convex wedge or a box has them.
    row : ndarray
        The row of parameters that each path used.
    recorded : dict
        What each of the simulation's records kept, by name.

    Notes
    -----
    A sampler may pass one number for ``time``, ``side``, ``weight`` or ``iterations``. Only a
    conditional sampler passes ``survival``. The other keywords are for the simulation to pass.

    Examples
    --------
    >>> ends = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0).sample(1000, rng=0)
    >>> ends.position.shape, bool(np.all(ends.time[~ends.exited] == 1))
    ((1000, 2), True)
    """

    domain: Domain
    _position: Array
    _time: Array = attrs.field(converter=_array)
    _side: Array = attrs.field(default=-1, converter=_array)
    weight: Array = attrs.field(default=1.0, converter=_array)
    iterations: Array = attrs.field(default=1, converter=_array)
    _local_time: Array | None = None
    _survival: Array | None = attrs.field(default=None, kw_only=True)
    _alive: Array | None = attrs.field(default=None, kw_only=True)
    """Beside ``survival``, the chance that no absorbing side was met, whatever the watched ones."""
    _hit_time: Array | None = attrs.field(default=None, kw_only=True)
    _row: Array | None = attrs.field(default=None, kw_only=True)
    _recorded: Mapping[str, Array] = attrs.field(factory=dict, kw_only=True)
    _unknown: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)
    """For each attribute that cannot be read, the reason and the remedy."""

    # The four arguments that may be unknown are stored above, where `attrs.evolve` can copy them.
    # These public names are set only if they are known, so reading one otherwise finds the reason.
    position: Array = attrs.field(init=False)
    time: Array = attrs.field(init=False)
    side: Array = attrs.field(init=False)
    local_time: Array | None = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        unknown, n, store = self._unknown, len(self._position), object.__setattr__.__get__(self)
        for name in ("_time", "_side", "weight", "iterations"):
            if not (value := getattr(self, name)).ndim:
                store(name, repeated(value, n))
        for name, stored in _STORED:
            if name not in unknown:
                store(name, getattr(self, stored))

    if not TYPE_CHECKING:  # a type checker would take this to allow any name

        def __getattr__(self, name):
            if not name.startswith("_"):
                self._require(name)
            raise AttributeError(f"'Samples' object has no attribute {name!r}", name=name, obj=self)

    def __len__(self) -> int:
        return len(self._position)

    def __getitem__(self, paths: ArrayLike | slice) -> Samples:
        chosen = paths if isinstance(paths, slice) else np.atleast_1d(paths)
        if not isinstance(chosen, slice) and not chosen.size:
            chosen = chosen.astype(np.intp)
        if not isinstance(chosen, slice) and (chosen.ndim > 1 or chosen.dtype.kind not in "biu"):
            raise TypeError(
                "Samples take a mask of paths, their indices or a slice, as in "
                f"samples[samples.exited]; got {reprlib.repr(paths)}. For columns by name, use "
                "samples.columns()."
            )
        given = arguments(self)
        given |= {k: v[chosen] for k, v in given.items() if isinstance(v, (np.ndarray, Columns))}
        given["recorded"] = {name: values[chosen] for name, values in self._recorded.items()}
        return Samples(**given)

    __iter__ = None  # Python would otherwise loop over the paths one by one

    def __repr__(self) -> str:
        if "side" in self._unknown:
            mean = self.survival.sum() / max(len(self), 1)
            return f"Samples(n={len(self)}, mean survival={mean:.4g})"
        return f"Samples(n={len(self)}, exited={np.count_nonzero(self.exited)})"

    def __getstate__(self) -> dict[str, Any]:
        return arguments(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Samples.__init__(self, **{name.lstrip("_"): value for name, value in state.items()})

    @property
    def x(self) -> Array:
        """The first coordinate."""
        return self.position[:, 0]

    @property
    def y(self) -> Array:
        """The second coordinate."""
        if self.position.shape[1] < 2:
            raise ValueError(
                "Samples.y needs a second coordinate, and this domain has one: read x."
            )
        return self.position[:, 1]

    @property
    def exited(self) -> Array:
        """Whether a side absorbed the path."""
        return self.side >= 0

    @cached_property
    def radius(self) -> Array:
        """Distance from the apex, which is the origin of the first side that can be met.

        With `Stages`, this and `angle` refer to the stage that is in force when the path ends.
        """
        return by_stage(_radius, self.domain, self._time, self.position)

    @cached_property
    def angle(self) -> Array:
        """Angle about the apex, from side 0 into the domain, in the plane."""
        return by_stage(_angle, self.domain, self._time, self.position)

    @property
    def survival(self) -> Array:
        """The chance that no absorbing or watched side was met; 0 or 1 unless conditional."""
        if self._survival is not None:
            return self._survival
        met = self.exited if self._hit_time is None else np.isfinite(self._hit_time).any(axis=1)
        return np.where(met, 0.0, 1.0)

    @property
    def hit_time(self) -> Array:
        """The first time at each side, as ``(n, sides)``; ``inf`` if the path ended without it."""
        self._require("hit_time")
        if self._hit_time is not None:
            return self._hit_time
        each = np.arange(len(self.domain.sides))
        return np.where(self.side[:, None] == each, self.time[:, None], np.inf)

    @property
    def row(self) -> Array:
        """The row of parameters that each path used; 0 where there is only one."""
        self._require("row")
        return repeated(np.array(0), len(self)) if self._row is None else self._row

    @property
    def recorded(self) -> Mapping[str, Array]:
        """What each of the simulation's records kept, by name, with paths along the first axis."""
        self._require("recorded")
        return self._recorded

    def columns(self) -> dict[str, Array]:
        """One-dimensional arrays by name, ready for ``pandas.DataFrame``.

        The position is ``x`` in one dimension; ``x``, ``y``, ``radius`` and ``angle`` in two; and
        ``x_0``, ``x_1`` and so on in more. Local times, hit times, survival and rows are
        included if the simulation had them, and so is each record that keeps one number per path.

        Returns
        -------
        dict

        Examples
        --------
        >>> ends = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0).sample(5)
        >>> list(ends.columns())[:5]
        ['x', 'y', 'radius', 'angle', 'time']
        """
        dimension = self._position.shape[1]
        names = {1: ["x"], 2: ["x", "y", "radius", "angle"]}.get(dimension, [])
        names += ["time", "exited", "side", "weight", "iterations"]
        names += [name for name in ("survival", "row") if getattr(self, f"_{name}") is not None]
        table = {n: getattr(self, n) for n in names if _NEEDS.get(n, n) not in self._unknown}
        if dimension > 2 and "position" not in self._unknown:
            table = {f"x_{i}": column for i, column in enumerate(self.position.T)} | table
        for name, values in (("local_time", self._local_time), ("hit_time", self._hit_time)):
            if values is not None:
                table |= {f"{name}_{i}": column for i, column in enumerate(values.T)}
        for name, values in ({} if "recorded" in self._unknown else self._recorded).items():
            if values.ndim == 1:
                table[f"recorded_{name}" if name in table else name] = values
        return table

    def _require(self, name: str) -> None:
        if name in self._unknown:
            raise NotKnown(f"Samples.{name} is not known here: {self._unknown[name]}")


def _radius(domain: Domain, points: Array) -> Array:
    finite = domain._finite_sides
    apex = domain.sides[finite[0]].origin if finite else (0.0,)
    if len(apex) != 2:
        return np.asarray(np.linalg.norm(points - apex, axis=1))
    x, y = points[:, 0], points[:, 1]
    return norm(x, y) if apex == (0, 0) else norm(x - apex[0], y - apex[1])


def _angle(domain: Domain, points: Array) -> Array:
    return domain.angle_of(points)


_ARGUMENTS = [(str(each.alias), each.name) for each in attrs.fields(Samples) if each.init]


def arguments(samples: Samples) -> dict[str, Any]:
    """What the constructor was given, by keyword, whether it may be read or not."""
    return {keyword: getattr(samples, name) for keyword, name in _ARGUMENTS}


def hiding(samples: Samples, unknown: Mapping[str, str]) -> Samples:
    """A copy in which reading an ``unknown`` attribute raises an error with the reason given."""
    return samples if unknown == samples._unknown else attrs.evolve(samples, unknown=unknown)
