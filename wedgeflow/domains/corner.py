"""Domains bounded by two rays from one apex: what `Wedge` and `Quadrant` have in common."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Point
from wedgeflow.domains.base import ROUNDING, Domain

THINNEST = 1e-8
"""The smallest angle, as given and after whitening: its width keeps eight digits."""


class Corner(Domain):
    """Two rays from one apex, and the region between them."""

    __slots__ = ()

    @property
    @abstractmethod
    def angle(self) -> float:
        """The opening, in radians."""

    @property
    @abstractmethod
    def apex(self) -> Point:
        """Where the sides meet."""

    @property
    def flat(self) -> bool:
        return bool(abs(self.angle - math.pi) <= ROUNDING)

    @property
    def convex(self) -> bool:
        return self.angle < math.pi or self.flat

    def angle_of(self, points: Array) -> Array:
        side = self.sides[0]
        return angle_in_wedge(side.along(points), side.height(points), np.array(self.angle))


def angle_in_wedge(u: Array, v: Array, opening: Array) -> Array:
    """Polar angle in ``[0, opening]``; a point just outside gets that of the nearer side."""
    angle = np.arctan2(v, u)
    angle = angle + (angle < 0.5 * opening - np.pi) * (2 * np.pi)
    clipped: Array = np.clip(angle, 0, opening)
    return clipped
