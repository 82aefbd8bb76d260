"""A straight side, and what a list of them says about the region that it bounds.

The answers are cached by the sides, which are values, so a domain need not be hashable.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, final

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, columns, norm, read_only
from wedgeflow._base.checks import Point
from wedgeflow._base.values import grown

ROUNDING = 16 * np.finfo(float).eps
"""Relative distance within which a point counts as lying on a side."""

SKEW = 1e-9
"""How far from orthonormal a side's two vectors may be, and from parallel two sides in line."""


def _vector(value: Any) -> Point:
    try:
        return tuple(map(float, value))
    except (TypeError, ValueError):
        raise TypeError(
            f"A side's origin, direction and normal must each be a pair (x, y); got {value!r}."
        ) from None


@final
@grown
@attrs.frozen
class Side:
    """A segment, a ray or a whole line of a domain's boundary.

    Outside the plane, a side is a ``whole`` hyperplane, and its ``direction`` is zero.

    Parameters
    ----------
    origin : array_like
        Where the side begins; for a whole line, any point of it.
    direction, normal : array_like
        Unit vectors along the side and into the domain.
    length : float, optional
        ``inf`` for a ray.
    whole : bool, optional
        Whether the side is a whole line, without end in either direction.

    Examples
    --------
    >>> floor = wf.Side((0, 0), (1, 0), (0, 1), whole=True)
    >>> floor.extent, float(floor.gap(np.array([-3.0, 4.0])))
    ((-inf, inf), 4.0)
    """

    origin: Point = attrs.field(converter=_vector)
    direction: Point = attrs.field(converter=_vector)
    normal: Point = attrs.field(converter=_vector)
    length: float = attrs.field(default=math.inf, converter=float)
    whole: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not len(self.origin) == len(self.direction) == len(self.normal):
            raise TypeError(
                "A side's origin, direction and normal must each be a pair (x, y), or have one "
                f"other length; got {self.origin}, {self.direction} and {self.normal}."
            )
        if self.whole and self.length != math.inf:
            raise ValueError(f"A whole line has no length; got {self.length:g}. Leave it out.")

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest coordinate `along` the side."""
        return -math.inf if self.whole else 0.0, self.length

    @property
    def finite(self) -> bool:
        """Whether the side can be met. An infinite wall of a `Box` cannot."""
        return all(map(math.isfinite, self.origin))

    def along(self, points: Array) -> Array:
        """Coordinate of points along the side, from its origin."""
        return self._component(self._planar_direction, points)

    def height(self, points: Array) -> Array:
        """Signed distance of points from the side's line, positive on the domain's side."""
        return self._component(self.normal, points)

    def gap(self, points: Array) -> Array:
        """Distance of points from the side itself."""
        if self.whole or not self.finite:
            return np.abs(self.height(points))
        along = self.along(points)
        return norm(along - along.clip(*self.extent), self.height(points))

    def at(self, along: Array) -> Array:
        """The points at given coordinates along the side."""
        return columns(
            *(o + d * along for o, d in zip(self.origin, self._planar_direction, strict=True))
        )

    @property
    def _planar_direction(self) -> Point:
        if len(self.direction) != 2:
            raise ValueError("A coordinate along a side exists only in the plane; use height.")
        return self.direction

    def _component(self, axis: Point, points: Array) -> Array:
        # Most sides are along the axes, and the origin of one that is never met is infinite.
        component, offset = None, 0.0
        for index, weight in enumerate(axis):
            if weight:
                offset += weight * self.origin[index]
                if component is None:
                    component = weight * points[..., index]
                else:
                    component += weight * points[..., index]
        if component is None:
            return 0 * points[..., 0]
        return component - offset if offset else component


def middle(side: Side) -> Array:
    """A point of a side that is not one of its ends."""
    if len(side.origin) != 2:
        return np.array(side.origin)
    return side.at(np.array(side.length / 2 if math.isfinite(side.length) else 1.0))


def image(side: Side, matrix: Array) -> Side:
    """The image of a side under an invertible matrix."""
    direction, normal = matrix @ side.direction, np.linalg.solve(matrix.T, side.normal)
    stretch, normal = math.hypot(*direction) or 1.0, normal / math.hypot(*normal)
    return Side(
        matrix @ side.origin
        if side.finite
        else [-math.copysign(math.inf, each) for each in normal],
        direction / stretch,
        normal,
        side.length * stretch,
        whole=side.whole,
    )


def opening(sides: tuple[Side, ...]) -> float | None:
    """The angle between two rays that bound a wedge; None for any other sides."""
    return _opening(*sides) if len(sides) == 2 else None


@lru_cache(maxsize=256)
def _opening(first: Side, second: Side) -> float | None:
    if len(first.origin) != 2 or not first.extent == second.extent == (0, math.inf):
        return None
    if math.dist(first.origin, second.origin) > ROUNDING * math.hypot(*first.origin):
        return None
    ray, inward, other, other_inward = (
        complex(*vector) for side in (first, second) for vector in (side.direction, side.normal)
    )
    # One normal is its ray turned left, and the other its ray turned right.
    turn = 1j if (inward * ray.conjugate()).imag > 0 else -1j
    faults = (abs(ray) - 1, abs(other) - 1, inward - turn * ray, other_inward + turn * other)
    if max(map(abs, faults)) > SKEW:
        return None
    between = other * ray.conjugate()
    return math.atan2(turn.imag * between.imag, between.real) % (2 * math.pi) or None


@lru_cache(maxsize=16)
def neighbours(sides: tuple[Side, ...]) -> Array:
    """For each side, the side met at its origin and the one met at its end (-1: none).

    Seen from inside a convex region the sides come in order, so each has only two candidates.
    """
    found, real = np.full((len(sides), 2), -1), np.flatnonzero([side.finite for side in sides])
    if len(real) > 1 and len(sides[0].origin) == 2:
        middles = np.array([middle(sides[index]) for index in real])
        x, y = (middles - middles.mean(axis=0)).T
        order = real[np.argsort(np.arctan2(y, x))]
        for index, *others in zip(order, np.roll(order, 1), np.roll(order, -1), strict=True):
            for end, along in enumerate(sides[index].extent):
                if math.isfinite(along):
                    vertex = sides[index].at(np.array(along))
                    found[index, end] = others[np.argmin([sides[i].gap(vertex) for i in others])]
    return read_only(found)
