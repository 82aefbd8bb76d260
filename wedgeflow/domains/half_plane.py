"""What is left of a domain to a path that has crossed the lines of some of its sides."""

from __future__ import annotations

import math
from functools import lru_cache

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import Box
from wedgeflow.domains.side import Side
from wedgeflow.domains.wedge import Wedge


@lru_cache(maxsize=64)
def half_plane(side: Side) -> Wedge:
    """All points on the inner side of a side's line."""
    (x, y), (u, v) = side.direction, side.normal
    return Wedge(math.pi, apex=side.origin, rotation=math.atan2(y, x), clockwise=x * v < y * u)


@attrs.frozen
class Plane(Domain):
    """No sides at all."""

    @property
    def sides(self) -> tuple[Side, ...]:
        return ()


def lines_met(domain: Domain, points: Array) -> Array:
    """Whether points are on or beyond each side's line, to rounding, with a column a side."""
    met = [side.height(points) <= domain._slack(points, i) for i, side in enumerate(domain.sides)]
    return np.moveaxis(np.array(met), 0, -1)


def region_left(domain: Domain, met: tuple[int, ...]) -> tuple[Domain, tuple[int, ...]]:
    """The region that the lines not yet ``met`` bound, and the line of each of its sides.

    The domain is a box or a convex wedge.
    """
    if not met or isinstance(domain, Box):
        return _box_left(domain, met) if met else domain, tuple(range(len(domain.sides)))
    if len(met) > 1 or domain.flat:
        return Plane(), ()
    other = 1 - met[0]
    return half_plane(domain.sides[other]), (other, other)


_box_left = lru_cache(maxsize=256)(Box._without)
