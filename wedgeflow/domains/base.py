"""What every domain is: a list of straight sides, and all that follows from it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, columns, combine, norm
from wedgeflow._base.checks import Point

ROUNDING = 16 * np.finfo(float).eps
"""Relative distance within which a point counts as lying on a side."""


@final
@attrs.frozen
class Side:
    """A ray or a segment of a domain's boundary.

    Attributes
    ----------
    origin : tuple
        Where the side begins.
    direction, normal : tuple
        Unit vectors along the side and into the domain.
    length : float
        ``inf`` for a ray.
    """

    origin: Point
    direction: Point
    normal: Point
    length: float = math.inf

    def along(self, points: Array) -> Array:
        """Coordinate of points along the side, from its origin."""
        return self._component(self.direction, points)

    def height(self, points: Array) -> Array:
        """Signed distance of points from the side's line, positive on the domain's side."""
        return self._component(self.normal, points)

    def gap(self, points: Array) -> Array:
        """Distance of points from the side itself."""
        along = self.along(points)
        return norm(along - np.clip(along, 0, self.length), self.height(points))

    def at(self, along: Array) -> Array:
        """The points at given coordinates along the side."""
        return columns(*(o + d * along for o, d in zip(self.origin, self.direction, strict=True)))

    def _component(self, axis: Point, points: Array) -> Array:
        a, b = np.array(axis)
        component = combine(a, points[..., 0], b, points[..., 1])
        return (
            component
            if self.origin == (0, 0)
            else component - (a * self.origin[0] + b * self.origin[1])
        )


class Domain(ABC):
    """A region of the plane with straight sides.

    A subclass defines `sides` and `transformed`. Such a domain is convex; the only domains
    that are not are reflex wedges.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def sides(self) -> tuple[Side, ...]:
        """The sides, in the order in which ``Samples.side`` numbers them."""

    @abstractmethod
    def transformed(self, matrix: ArrayLike) -> Domain:
        """The image under an invertible 2×2 matrix; each side keeps its number."""

    def samplers(self) -> Sequence[Any]:
        """`Sampler` instances that a simulation tries, before the built-ins, when given none."""
        return ()

    @property
    def convex(self) -> bool:
        """Whether the domain is the intersection of its sides' half-planes, not their union."""
        return True

    @property
    def flat(self) -> bool:
        """Whether the domain is a half-plane, whose two sides lie on one line."""
        return False

    @property
    def normals(self) -> Array:
        """Unit inward normals, one row a side."""
        return np.array([side.normal for side in self.sides])

    @property
    def neighbours(self) -> Array:
        """For each side, the side met at its origin and the one met at its end (-1: none)."""
        sides = self.sides
        found = np.full((len(sides), 2), -1)
        for index, side in enumerate(sides):
            others = [other for other in range(len(sides)) if other != index]
            for end, along in enumerate(np.array([0, side.length])):
                if others and np.isfinite(along):
                    gaps = [sides[other].gap(side.at(along)) for other in others]
                    found[index, end] = others[np.argmin(gaps)]
        return found

    def contains(self, points: ArrayLike) -> Array:
        """Whether each of ``(..., 2)`` points lies in the closed domain, to rounding."""
        array = checks.points("points", points)
        slack = self._slack(array)
        inside = np.array([side.height(array) >= -slack for side in self.sides])
        contained: Array = (np.logical_and if self.convex else np.logical_or).reduce(inside)
        return contained

    def touches(self, points: ArrayLike, side: int) -> Array:
        """Whether each of ``(..., 2)`` points lies on a side, to rounding."""
        array = checks.points("points", points)
        return self.sides[side].gap(array) <= self._slack(array)

    def angle_of(self, points: Array) -> Array:
        """Angle of points about the origin of side 0, from that side into the domain."""
        side = self.sides[0]
        angle: Array = np.arctan2(np.abs(side.height(points)), side.along(points))
        return angle

    def _slack(self, points: Array) -> Array:
        reach = max(math.hypot(*side.origin) for side in self.sides)
        slack: Array = ROUNDING * (np.abs(points[..., 0]) + np.abs(points[..., 1]) + reach)
        return slack


def polar(r: ArrayLike, theta: ArrayLike) -> Array:
    """Cartesian coordinates of the point at radius ``r`` and angle ``theta``, in radians.

    Arrays broadcast, and give points along a new last axis.

    Examples
    --------
    >>> wf.polar(2, 0).tolist()
    [2.0, 0.0]
    """
    radius, angle = checks.finite("r", r), checks.finite("theta", theta)
    if (radius < 0).any():
        raise ValueError(f"r must not be negative; got {radius.min():g}. Add π to theta instead.")
    return columns(radius * np.cos(angle), radius * np.sin(angle))
