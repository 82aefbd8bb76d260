"""Domains bounded by two rays from one apex, whatever their class."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import final

import attrs

from wedgeflow._base.checks import Point
from wedgeflow.domains.base import Domain
from wedgeflow.domains.side import Side, opening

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
    def _opening(self) -> float:
        return self.angle

    @property
    def _finite_sides(self) -> tuple[int, ...]:
        return 0, 1

    @property
    def _reach(self) -> float:
        return math.hypot(*self.apex)


@final
@attrs.frozen
class Rays(Corner):
    """The sides of a user's domain that is a wedge, as a hashable value."""

    sides: tuple[Side, ...]
    angle: float

    @property
    def apex(self) -> Point:
        return self.sides[0].origin


def as_corner(domain: Domain) -> Corner | None:
    """A domain as a `Corner` with the same sides; None if it is not a wedge."""
    if isinstance(domain, Corner):
        return domain
    sides = tuple(domain.sides)
    angle = opening(sides)
    return None if angle is None else Rays(sides, angle)


def corner_within(domain: Domain) -> tuple[Corner | None, list[int]]:
    """As `as_corner`, with the domain's number for each ray. A box may have infinite sides too."""
    region, numbers = domain._in_plane or (domain, (0, 1))
    return as_corner(region), list(numbers)
