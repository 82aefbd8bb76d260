"""What every domain is: a list of straight sides, and all that follows from it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from operator import mul, sub
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, columns
from wedgeflow._base.checks import Point
from wedgeflow.domains.ring import encloses, is_dented, is_ring
from wedgeflow.domains.side import ROUNDING, Side, image, middle, neighbours, opening

_CLEAR = 1e-9  # a relative distance from a side that is far beyond rounding


class Domain(ABC):
    """A region with straight sides, in the plane unless it gives another `dimension`.

    A subclass defines `sides`. Two rays from one apex make a wedge of any angle, which the
    built-in samplers and laws take. Any other domain must list the samplers that suit it in
    `samplers`; `HalvingSampler` can stop paths in any convex domain. Such a domain must be convex,
    unless it is a polygon whose sides each end where the next begins.

    Examples
    --------
    >>> class Fan(wf.Domain):
    ...     sides = (wf.Side((0, 0), (1, 0), (0, 1)), wf.Side((0, 0), (0, -1), (-1, 0)))
    >>> Fan().convex, wf.Simulation(Fan(), wf.BrownianMotion(), (-1, 1), 1.0).exact
    (False, True)
    """

    __slots__ = ()

    @property
    @abstractmethod
    def sides(self) -> tuple[Side, ...]:
        """The sides, in the order in which ``Samples.side`` numbers them."""

    @property
    def dimension(self) -> int:
        """How many coordinates a point has."""
        return 2

    def transformed(self, matrix: ArrayLike) -> Domain:
        """The image of the domain under an invertible matrix; each side keeps its number.

        Parameters
        ----------
        matrix : array_like, shape (d, d)

        Returns
        -------
        Domain

        Examples
        --------
        >>> print(f"{wf.Quadrant().transformed([[1, 1], [0, 1]]).angle:.4f}")
        0.7854
        """
        linear = checks.invertible("matrix", checks.square("matrix", matrix, self.dimension))
        return Polyhedron(tuple(image(side, linear) for side in self.sides), tuple(self.samplers()))

    def samplers(self) -> Sequence[Any]:
        """The `Sampler` instances that a simulation tries first, if the user named no sampler."""
        return ()

    @property
    def convex(self) -> bool:
        """Whether the domain is the intersection of its sides' half-planes.

        If not, it is a reflex wedge, which is their union, or a polygon with a dent.
        """
        angle = self._opening
        return not is_dented(self.sides) if angle is None else bool(angle <= math.pi + ROUNDING)

    @property
    def flat(self) -> bool:
        """Whether the domain is a half-plane, whose two sides lie on one line."""
        angle = self._opening
        return angle is not None and bool(abs(angle - math.pi) <= ROUNDING)

    @property
    def normals(self) -> Array:
        """The unit inward normals, one row for each side."""
        return np.array([side.normal for side in self.sides]).reshape(-1, self.dimension)

    @property
    def neighbours(self) -> Array:
        """For each side, the side met at its origin and the one met at its end (-1: none)."""
        if is_ring(sides := tuple(self.sides)):
            return np.add.outer(np.arange(len(sides)), (-1, 1)) % len(sides)
        return neighbours(sides)

    def contains(self, points: ArrayLike) -> Array:
        """Whether each point lies in the closed domain, to rounding.

        Parameters
        ----------
        points : array_like, shape (..., d)

        Returns
        -------
        ndarray of bool, shape (...)

        Examples
        --------
        >>> wf.Quadrant().contains([(0, 1), (-1, 1)]).tolist()
        [True, False]
        """
        array = checks.points("points", points, self.dimension)
        least = -self._slack(array, 0)
        if is_dented(self.sides):
            return encloses(self.sides, array, -least)
        inside = [side.height(array) >= least for side in self.sides] or [least <= 0]
        contained: Array = (np.logical_and if self.convex else np.logical_or).reduce(inside)
        return contained

    def touches(self, points: ArrayLike, side: int) -> Array:
        """Whether each point lies on a side, to rounding.

        Parameters
        ----------
        points : array_like, shape (..., d)
        side : int

        Returns
        -------
        ndarray of bool, shape (...)

        Examples
        --------
        >>> wf.Quadrant().touches([(0, 1), (1, 0)], side=0).tolist()
        [True, False]
        """
        array = checks.points("points", points, self.dimension)
        on: Array = self.sides[side].gap(array) <= self._slack(array, side)
        # A whole line or hyperplane may run on past the other sides.
        return on & self.contains(array) if self.sides[side].whole and on.any() else on

    def angle_of(self, points: Array) -> Array:
        """Angle of points about the origin of side 0, from that side into the domain."""
        if self.dimension != 2:
            raise ValueError(
                f"Only a plane has angles; this domain has dimension {self.dimension}."
            )
        sides, angle = [self.sides[number] for number in self._finite_sides], self._opening
        if not sides:
            return np.asarray(np.arctan2(points[..., 1], points[..., 0]))
        along, height = sides[0].along(points), sides[0].height(points)
        if angle is None:  # only a polygon with a dent reaches below the line of a side
            return np.asarray(np.arctan2(np.abs(height) if self.convex else height, along))
        return angle_in_wedge(along, height, np.array(angle))

    @property
    def _opening(self) -> float | None:
        """The angle, if the domain is a wedge."""
        return opening(self.sides)

    @property
    def _finite_sides(self) -> tuple[int, ...]:
        """The numbers of the sides that can be met."""
        return tuple([number for number, side in enumerate(self.sides) if side.finite])

    @property
    def _in_plane(self) -> tuple[Domain, tuple[int, ...]] | None:
        """The same region as a planar method expects it, and the number here of each of its sides.

        It is None if the domain will do as it is.
        """
        return None

    @property
    def _reach(self) -> float:
        """The size of the coordinates that enter a height, beside those of the point."""
        return max([0.0] + [math.hypot(*side.origin) for side in self.sides if side.finite])

    @property
    def _inner_point(self) -> Array:
        """A point just inside the first side."""
        side = self.sides[0]
        return np.asarray(middle(side) + np.multiply(side.normal, 1e-9 * min(side.length, 1.0)))

    def _is_clear_of_sides(self, points: Point | Array) -> bool:
        """Whether points are all well above every side's line, as starts usually are.

        They are then inside and on no side, which is several times slower to find in general.
        """
        sides, reach = map(self.sides.__getitem__, self._finite_sides), self._reach
        if isinstance(points, np.ndarray) and points.ndim > 1:
            margin = _CLEAR * (np.abs(points).max(initial=0.0) + reach)
            return all(side.height(points).min(initial=np.inf) > margin for side in sides)
        # For one point, plain Python is the quicker.
        point = points.tolist() if isinstance(points, np.ndarray) else points
        margin = _CLEAR * (math.hypot(*point) + reach)
        return all(sum(map(mul, s.normal, map(sub, point, s.origin))) > margin for s in sides)

    def _slack(self, points: Array, side: int) -> Array:
        """How far rounding may have put points from a side that they are on; here, any side."""
        sizes = (np.abs(points[..., axis]) for axis in range(points.shape[-1]))
        slack: Array = ROUNDING * sum(sizes, np.array(self._reach))
        return slack


@final
@attrs.frozen
class Polyhedron(Domain):
    """A domain given by its sides alone, which `Domain.transformed` returns by default."""

    sides: tuple[Side, ...]
    _samplers: tuple[Any, ...]

    @property
    def dimension(self) -> int:
        return len(self.sides[0].origin) if self.sides else 2

    def samplers(self) -> Sequence[Any]:
        return self._samplers


def angle_in_wedge(u: Array, v: Array, opening: Array) -> Array:
    """Polar angle in ``[0, opening]``; a point just outside gets that of the nearer side."""
    angle = np.arctan2(v, u)
    angle = angle + (angle < 0.5 * opening - np.pi) * (2 * np.pi)
    clipped: Array = np.clip(angle, 0, opening)
    return clipped


def polar(r: ArrayLike, theta: ArrayLike) -> Array:
    """Cartesian coordinates of the point at radius ``r`` and angle ``theta``, in radians.

    Parameters
    ----------
    r, theta : array_like
        They broadcast.

    Returns
    -------
    ndarray, shape (..., 2)

    Examples
    --------
    >>> wf.polar(2, 0).tolist()
    [2.0, 0.0]
    """
    radius, angle = checks.finite("r", r), checks.finite("theta", theta)
    if np.count_nonzero(radius < 0):
        raise ValueError(f"r must not be negative; got {radius.min():g}. Add π to theta instead.")
    return columns(radius * np.cos(angle), radius * np.sin(angle))
