"""Sides that go round a polygon in order, each ending where the next begins.

Such a region need not be convex, and then the heights above its sides' lines do not say what is in
it. The answers are cached by the sides, as those of `wedgeflow.domains.side` are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.domains.side import SKEW, Side

DENTED = 'no sampler takes a polygon that is not convex; use solver="fem", from wedgeflow-fem'
"""The objection of every sampler to such a polygon."""

_JOINED = 1e-6  # the share of its length by which a side may miss the next


def is_ring(sides: Sequence[Side]) -> bool:
    """Whether each side ends where the next begins, and the last where the first does."""
    return len(sides) > 2 and sides[0].length < math.inf and _is_ring(tuple(sides))


def is_dented(sides: Sequence[Side]) -> bool:
    """Whether the sides go round a polygon that is not convex."""
    return len(sides) > 2 and sides[0].length < math.inf and _is_dented(tuple(sides))


def encloses(sides: Sequence[Side], points: Array, slack: Array) -> Array:
    """Whether points are inside a ring, or within ``slack`` of it.

    The ray from an inner point towards greater x crosses an odd number of sides.
    """
    x, y = points[..., 0], points[..., 1]
    odd, near = np.zeros(x.shape, dtype=bool), np.zeros(x.shape, dtype=bool)
    with np.errstate(all="ignore"):  # a point at infinity is outside
        for side, following in zip(sides, (*sides[1:], sides[0]), strict=True):
            (x0, y0), (x1, y1) = side.origin, following.origin
            if y0 != y1:
                odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) / (y1 - y0) * (x1 - x0))
            near |= side.gap(points) <= slack
    return np.asarray(odd | (near & np.isfinite(slack)))[()]


@lru_cache(maxsize=16)
def _is_ring(sides: tuple[Side, ...]) -> bool:
    return all(
        len(side.origin) == 2
        and side.finite
        and side.length < math.inf
        and math.dist(side.at(np.array(side.length)), following.origin) <= _JOINED * side.length
        for side, following in zip(sides, (*sides[1:], sides[0]), strict=True)
    )


@lru_cache(maxsize=16)
def _is_dented(sides: tuple[Side, ...]) -> bool:
    return _is_ring(sides) and any(
        np.dot(side.normal, following.direction) < -SKEW
        for side, following in zip(sides, (*sides[1:], sides[0]), strict=True)
    )
