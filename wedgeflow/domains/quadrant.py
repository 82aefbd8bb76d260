"""A quadrant, with its sides numbered by coordinate."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import attrs
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.checks import Point
from wedgeflow.domains.corner import Corner
from wedgeflow.domains.side import Side
from wedgeflow.domains.wedge import Wedge, linear_image


def _corner(value: ArrayLike) -> Point:
    return checks.point("corner", value)


def _signs(value: ArrayLike) -> tuple[int, int]:
    first, second = checks.point("signs", value)
    if abs(first) != 1 or abs(second) != 1:
        raise ValueError(f"signs must each be 1 or -1; got ({first:g}, {second:g}).")
    return int(first), int(second)


@final
@attrs.frozen
class Quadrant(Corner):
    """The region ``signs[i] * (x[i] - corner[i]) >= 0``. Side i is ``x[i] == corner[i]``.

    Parameters
    ----------
    corner : array_like, optional
        The point where the two sides meet.
    signs : array_like, optional
        For each coordinate, 1 if the region lies above its level and -1 if below.

    Examples
    --------
    >>> wf.Quadrant(corner=(1, 1), signs=(-1, -1)).normals.tolist()
    [[-1.0, 0.0], [0.0, -1.0]]
    """

    corner: Point = attrs.field(default=(0, 0), converter=_corner)
    signs: tuple[int, int] = attrs.field(default=(1, 1), converter=_signs)

    @property
    def angle(self) -> float:
        return math.pi / 2

    @property
    def apex(self) -> Point:
        return self.corner

    @property
    def sides(self) -> tuple[Side, ...]:
        return self._sides

    @cached_property
    def _sides(self) -> tuple[Side, ...]:
        across, up = (float(self.signs[0]), 0.0), (0.0, float(self.signs[1]))
        return Side(self.corner, up, across), Side(self.corner, across, up)

    def transformed(self, matrix: ArrayLike) -> Wedge:
        return linear_image(self, matrix)
