"""Checking that points go once round a polygon, and finding those that lie in a straight wall.

Points are complex numbers here.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow_polygon._outline import Array

_STRAIGHT = 1e-7  # a corner within this of 0 or π cannot be told from a straight line
_BENT = 1e-3  # a greater turn is meant, however short the sides beside it are
_EPSILON = float(np.finfo(float).eps)


def checked(value: ArrayLike) -> tuple[tuple[float, float], ...]:
    """The vertices of a simple polygon. Any that all but lie in a wall are put on its line."""
    expected = "vertices must be at least 3 finite points (x, y), in order round the polygon"
    try:
        points, given = np.asarray(value, dtype=float), np.asarray(value).dtype
    except (TypeError, ValueError):
        raise TypeError(f"{expected}; got {value!r}.") from None
    if points.ndim == 2 and len(points) > 3 and np.array_equal(points[0], points[-1]):
        points = points[:-1]  # a closed ring
    if points.shape[1:] != (2,) or len(points) < 3 or not np.isfinite(points).all():
        raise ValueError(f"{expected}; got {points.tolist()}.")

    z = points @ [1, 1j]
    if (repeated := z == np.roll(z, -1)).any():
        raise ValueError(f"The vertex {points[repeated][0].tolist()} is repeated; drop one copy.")
    turned = np.abs(turns(z))
    if (back := turned > math.pi - _STRAIGHT).any():
        raise ValueError(
            f"The polygon doubles back at the vertex {points[back][0].tolist()}. Collinear "
            "vertices must come in order along their line."
        )
    is_convex = abs(turned.sum() - 2 * math.pi) <= _STRAIGHT
    if not is_convex and (pair := _sides_that_meet(z)):
        raise ValueError(
            f"The polygon crosses or touches itself: side {pair[0]}, from "
            f"{points[pair[0]].tolist()}, meets side {pair[1]}, from {points[pair[1]].tolist()}. "
            "Give the vertices in order round it."
        )
    first, last = wall_ends(z, float(np.finfo(given).eps) if given == np.float32 else _EPSILON)
    heading = (last - first) / np.abs(last - first)
    offset = ((z - first) / heading).imag
    z = np.where(np.abs(offset) > _rounding(z), z - 1j * heading * offset, z)
    return tuple(zip(z.real.tolist(), z.imag.tolist(), strict=True))


def turns(z: Array) -> Array:
    """The angle by which the boundary turns left at each vertex."""
    return np.asarray(np.angle((np.roll(z, -1) - z) / (z - np.roll(z, 1))))


def wall_ends(z: Array, epsilon: float = _EPSILON) -> tuple[Array, Array]:
    """For each side, the corners at which its straight wall begins and ends."""
    lengths = np.abs(np.roll(z, -1) - z)
    # Rounding the ends of a short side turns it by more than it does a long one.
    doubt = 2 * _rounding(z, epsilon) / np.minimum(lengths, np.roll(lengths, 1))
    corners = np.flatnonzero(np.abs(turns(z)) >= doubt.clip(_STRAIGHT, _BENT))
    if len(corners) < 3:
        raise ValueError("The vertices are collinear, to rounding, so they enclose nothing.")
    following = np.searchsorted(corners, np.arange(len(z)), side="right")
    return z[corners[following - 1]], z[corners[following % len(corners)]]


def _rounding(z: Array, epsilon: float = _EPSILON) -> float:
    return float(4 * epsilon * np.abs(z).max())


def _sides_that_meet(z: Array) -> tuple[int, int] | None:
    """Two sides that cross, or of which one begins on the other without following it."""
    count, slack, edges = len(z), 4 * _rounding(z), np.roll(z, -1) - z
    for side, (origin, edge) in enumerate(zip(z, edges, strict=True)):
        seen = (z - origin) * (abs(edge) / edge)  # with this side along the positive real axis
        meets = np.abs(seen - seen.real.clip(0, abs(edge))) <= slack
        meets[[side, (side + 1) % count]] = False
        level = np.sign(seen.imag) * (np.abs(seen.imag) > slack)
        across = np.flatnonzero(level * np.roll(level, -1) < 0)
        start, end = seen[across], seen[(across + 1) % count]
        along = start.real + (end - start).real * (start.imag / (start - end).imag)
        meets[across] |= (along >= 0) & (along <= abs(edge))
        if meets.any():
            return side, int(meets.argmax())
    return None
