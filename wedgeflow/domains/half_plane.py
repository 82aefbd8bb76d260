"""What is left of a wedge to a path that has crossed one of its sides' lines, or both."""

from __future__ import annotations

import math
from functools import lru_cache

import attrs

from wedgeflow.domains.base import Domain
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
