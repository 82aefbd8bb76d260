"""A wedge of any angle."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.checks import Point
from wedgeflow.domains.corner import THINNEST, Corner
from wedgeflow.domains.frame import Frame
from wedgeflow.domains.side import Side


def _angle(value: ArrayLike) -> float:
    angle = checks.number("angle", value)
    if not 0 < angle < 2 * math.pi:
        looks_like_degrees = 7 <= angle <= 360
        hint = f" If that is in degrees, pass math.radians({angle:g})." * looks_like_degrees
        raise ValueError(f"angle must be in radians, with 0 < angle < 2π; got {angle:g}.{hint}")
    if angle < THINNEST:
        raise ValueError(f"angle must be at least {THINNEST:g}, the thinnest; got {angle:g}.")
    return angle


def _apex(value: ArrayLike) -> Point:
    return checks.point("apex", value)


def _rotation(value: ArrayLike) -> float:
    return checks.number("rotation", value)


@final
@attrs.frozen
class Wedge(Corner):
    """The region between two rays.

    Parameters
    ----------
    angle : float
        The opening in radians, ``0 < angle < 2π``.
    apex : array_like, optional
        Where the rays meet.
    rotation : float, optional
        The direction of side 0. Side 1 is the ray at ``rotation + angle``.
    clockwise : bool, optional
        Put side 1 at ``rotation − angle`` instead, as in the mirror image of a wedge.

    Examples
    --------
    >>> wf.Wedge(0.9).contains([(1, 0.5), (1, 2)]).tolist()
    [True, False]
    """

    angle: float = attrs.field(converter=_angle)
    apex: Point = attrs.field(default=(0, 0), converter=_apex, kw_only=True)
    rotation: float = attrs.field(default=0.0, converter=_rotation, kw_only=True)
    clockwise: bool = attrs.field(default=False, converter=bool, kw_only=True)

    @classmethod
    def from_slope(cls, a: float, reflex: bool = False) -> Wedge:
        """The wedge between the positive x-axis and the line ``y = a·x``.

        ======  =====================  ====================
        slope   ``reflex=False``       ``reflex=True``
        ======  =====================  ====================
        a > 0   y ≥ 0 and y ≤ a·x      y ≥ 0 or y ≥ a·x
        a < 0   y ≥ 0 and y ≥ a·x      y ≥ 0 or y ≤ a·x
        ======  =====================  ====================

        Parameters
        ----------
        a : float
            The slope. It must not be 0, and may be infinite.
        reflex : bool, optional

        Returns
        -------
        Wedge

        Examples
        --------
        >>> print(f"{wf.Wedge.from_slope(1).angle:.4f}")
        0.7854
        """
        slope = a if a in (math.inf, -math.inf) else checks.number("a", a)
        if slope == 0:
            raise ValueError("The slope a must not be 0. For a half-plane, use wf.Wedge(math.pi).")
        return cls(math.atan(slope) + math.pi * ((slope < 0) + bool(reflex)))

    @property
    def sides(self) -> tuple[Side, ...]:
        return self._sides

    @cached_property
    def _sides(self) -> tuple[Side, ...]:
        turn = -1 if self.clockwise else 1
        x, y = math.cos(self.rotation), math.sin(self.rotation)
        cos, sin = (-1.0, 0.0) if self.flat else (math.cos(self.angle), math.sin(self.angle))
        u, v = cos * x - turn * sin * y, cos * y + turn * sin * x
        return (
            Side(self.apex, (x, y), (-turn * y, turn * x)),
            Side(self.apex, (u, v), (turn * v, -turn * u)),
        )

    def transformed(self, matrix: ArrayLike) -> Wedge:
        return linear_image(self, matrix)


def linear_image(corner: Corner, matrix: ArrayLike) -> Wedge:
    """The wedge that an invertible matrix maps a corner to."""
    linear = checks.invertible("matrix", checks.square("matrix", matrix))
    ray, inward = linear @ corner.sides[0].direction, linear @ corner.sides[0].normal
    return Wedge(
        Frame.of(corner, np.linalg.inv(linear)).angle,
        apex=linear @ corner.apex,
        rotation=math.atan2(ray[1], ray[0]),
        clockwise=ray[0] * inward[1] < ray[1] * inward[0],
    )
