"""A box in any dimension, with its walls numbered by coordinate."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, read_only
from wedgeflow._base.checks import Point
from wedgeflow.domains.base import Domain, Polyhedron
from wedgeflow.domains.corner import Rays
from wedgeflow.domains.quadrant import Quadrant
from wedgeflow.domains.side import ROUNDING, Side

# Planar methods measure from the corner, and one this far away would leave them six digits at most.
REMOTE = 1e10


def _levels(value: ArrayLike | None) -> Point | float | None:
    if value is None:
        return None
    levels = checks.floats("Each of low and high", value, "a number, or one for each coordinate")
    if levels.ndim > 1 or not levels.size:
        hint = " Walls cannot have rows: to move one, move that row's start the other way."
        raise ValueError(
            "Each of low and high must be a number, or one for each coordinate; got shape "
            f"{levels.shape}.{hint * (levels.ndim > 1)}"
        )
    walls = [level for level in levels.ravel().tolist() if not math.isinf(level)]
    checks.finite("A wall that is not at infinity", walls)
    return tuple(levels.tolist()) if levels.ndim else float(levels)


@final
@attrs.frozen
class Box(Domain):
    """The region ``low ≤ x ≤ high``, in any dimension d from 1 on.

    Sides 0 to d − 1 are the low walls, and sides d to 2d − 1 the high ones. Given only one of the
    two arguments, a box has just those d sides. An infinite wall keeps its number and is never met.

    Parameters
    ----------
    low, high : array_like, optional
        One level for each coordinate. A number beside a sequence stands for each of them, and
        numbers alone mean d = 1.

    Examples
    --------
    >>> wf.Box(0, (1, 2, np.inf))
    Box(low=(0.0, 0.0, 0.0), high=(1.0, 2.0, inf))
    >>> ruin = wf.Simulation(wf.Box(0, 4), wf.BrownianMotion(), 1, wf.FirstExit())
    >>> print(f"{ruin.estimate(lambda s: s.side == 1, 1e5, rng=0).value:.2f}")
    0.25
    """

    low: Point | None = attrs.field(default=None, converter=_levels)
    high: Point | None = attrs.field(default=None, converter=_levels)

    def __attrs_post_init__(self) -> None:
        given = {k: v for k, v in (("low", self.low), ("high", self.high)) if v is not None}
        if not given:
            raise TypeError("A Box needs low, high or both, as in wf.Box(low=(0, 0, 0)).")
        # A fit builds a box at each of its steps, and plain Python is the quicker for few numbers.
        lengths = {len(each) for each in given.values() if isinstance(each, tuple)}
        if len(lengths) > 1:
            raise ValueError(
                f"low and high must have one length; got shapes {np.shape(given['low'])} and "
                f"{np.shape(given['high'])}. A single number stands for every coordinate."
            )
        for name, levels in given.items():
            if not isinstance(levels, tuple):
                object.__setattr__(self, name, (levels,) * min(lengths, default=1))
        for axis, (low, high) in enumerate(zip(*self._limits, strict=True)):
            if low >= high:
                raise ValueError(
                    f"low must be below high; coordinate {axis} has {low:g} and {high:g}."
                )

    @property
    def dimension(self) -> int:
        return len(self.low or self.high or ())

    @property
    def sides(self) -> tuple[Side, ...]:
        return self._sides

    @property
    def normals(self) -> Array:
        return self._normals.copy()

    def contains(self, points: ArrayLike) -> Array:
        array, (low, high) = checks.points("points", points, self.dimension), self._bounds
        slack = ROUNDING * np.minimum(np.abs(array), checks.LARGEST)
        return np.asarray(((array + slack >= low) & (array - slack <= high)).all(axis=-1))[()]

    def _slack(self, points: Array, side: int) -> Array:
        """Each coordinate has its own units, and so its own rounding."""
        slack: Array = ROUNDING * np.abs(points[..., side % self.dimension])
        return slack

    @property
    def _is_planar(self) -> bool:
        """Whether its sides can be drawn from corners in the plane, for a planar method."""
        sizes = map(abs, (*(self.low or ()), *(self.high or ())))
        return self.dimension == 2 and not any(REMOTE <= size < math.inf for size in sizes)

    @property
    def _inner_point(self) -> Array:
        low, high = self._bounds
        margin = np.minimum(high - low, 1.0) / 2
        return np.asarray(np.clip(0.0, low + margin, high - margin))

    def _without(self, sides: tuple[int, ...]) -> Box:
        """The same with some walls moved to infinity."""
        levels = np.array([*(self.low or ()), *(self.high or ())])
        levels[list(sides)] = -np.inf * self._normals.sum(axis=1)[list(sides)]
        return Box(self.low and levels[: self.dimension], self.high and levels[-self.dimension :])

    @property
    def _limits(self) -> tuple[Point, Point]:
        """The low levels and the high ones, with infinities where there are none."""
        size = self.dimension
        return self.low or (-math.inf,) * size, self.high or (math.inf,) * size

    @cached_property
    def _bounds(self) -> Array:
        return read_only(np.array(self._limits))

    @cached_property
    def _normals(self) -> Array:
        return np.array([side.normal for side in self.sides])

    @cached_property
    def _finite_sides(self) -> tuple[int, ...]:
        return tuple(i for i, side in enumerate(self.sides) if side.finite)

    @cached_property
    def _reach(self) -> float:
        return max((math.hypot(*self.sides[i].origin) for i in self._finite_sides), default=0.0)

    @cached_property
    def _sides(self) -> tuple[Side, ...]:
        (low, high), size, is_planar = self._limits, self.dimension, self._is_planar
        corner = [next(filter(math.isfinite, ends), 0.0) for ends in zip(low, high, strict=True)]
        sides = []
        for sign, levels in ((1, self.low), (-1, self.high)):
            for axis, level in enumerate(levels or ()):
                origin, direction, normal = corner.copy(), [0] * size, [0] * size
                origin[axis], normal[axis], length, whole = level, sign, math.inf, True
                if size == 2:
                    direction[1 - axis] = 1
                if is_planar:  # the side runs along the other axis, from a corner if it can
                    bottom, top = low[1 - axis], high[1 - axis]
                    direction[1 - axis] = -1 if math.isinf(bottom) and math.isfinite(top) else 1
                    length, whole = top - bottom, math.isinf(bottom) and math.isinf(top)
                sides.append(Side(origin, direction, normal, length, whole=whole))
        return tuple(sides)

    @cached_property
    def _in_plane(self) -> tuple[Domain, tuple[int, ...]] | None:
        if not self._is_planar or len(self._finite_sides) in (0, 4):
            return None
        numbers = tuple(sorted(self._finite_sides, key=lambda number: number % 2))
        first, *others = sides = tuple(self.sides[number] for number in numbers)
        if not others:  # a half-plane's line is two rays
            rays = (
                Side(first.origin, np.multiply(first.direction, s), first.normal) for s in (1, -1)
            )
            return Rays(tuple(rays), math.pi), numbers * 2
        if [number % 2 for number in numbers] == [0, 1]:
            return Quadrant(first.origin, np.add(first.normal, others[0].normal)), numbers
        return Polyhedron(sides, ()), numbers
