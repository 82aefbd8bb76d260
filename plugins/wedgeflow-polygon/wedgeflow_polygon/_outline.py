"""A polygon's sides as arrays, its straight walls, and its corners as wedges."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import wedgeflow as wf

Array: TypeAlias = NDArray[Any]

_IN_LINE = 1e-9  # how far apart the normals of two sides of one wall may be


class Outline:
    """Sides in order round a convex polygon. Vectors have shape ``(2, sides)``."""

    def __init__(self, sides: tuple[wf.Side, ...]) -> None:
        self.sides, self.count = sides, len(sides)
        self.origin, self.direction, self.normal = (
            np.array([getattr(side, name) for side in sides]).reshape(-1, 2).T.copy()
            for name in ("origin", "direction", "normal")
        )
        self.length = np.array([side.length for side in sides])

    @cached_property
    def closed(self) -> bool:
        """Whether each side ends where the next begins."""
        if self.count < 3 or not np.isfinite(self.length).all():
            return False
        gaps = self.origin + self.direction * self.length - np.roll(self.origin, -1, axis=1)
        return bool(np.all(np.hypot(*gaps) <= 1e-6 * self.length))

    @cached_property
    def parallel(self) -> bool:
        """Whether the sides are one whole line, or two that face each other."""
        if not (1 <= self.count <= 2 and all(side.whole for side in self.sides)):
            return False
        return self.count == 1 or bool(np.abs(self.normal.sum(axis=1)).max() < 1e-14)

    @cached_property
    def width(self) -> Array:
        """The height above each side of the farthest vertex, where the outline has turned by π."""
        heading = self.direction[0] + 1j * self.direction[1]
        turned = np.cumsum(np.abs(np.angle(heading / np.roll(heading, 1))))
        far = np.searchsorted(np.append(turned, turned + 2 * math.pi), turned + math.pi)
        return dot(self.normal, self.origin[:, far % self.count] - self.origin)

    @cached_property
    def firsts(self) -> Array:
        """The side that begins each straight wall. Its origin is a corner."""
        return np.flatnonzero(np.hypot(*(self.normal - np.roll(self.normal, 1, axis=1))) > _IN_LINE)

    @cached_property
    def divided(self) -> dict[int, Array]:
        """The sides, in order, of each wall that has several; by its index in `firsts`."""
        counts = np.diff(self.firsts, append=self.firsts[0] + self.count)
        return {
            wall: (self.firsts[wall] + np.arange(counts[wall])) % self.count
            for wall in np.flatnonzero(counts > 1).tolist()
        }

    @cached_property
    def corners(self) -> list[tuple[wf.Wedge, Array]]:
        """The wedge at which each wall begins, and the polygon's numbers for its two sides."""
        return [self._corner(index) for index in self.firsts]

    def heights(self, points: Array) -> Array:
        """Distances of ``(n, 2)`` points to each side's line, one row a side."""
        return np.array([side.height(points) for side in self.sides])

    def variances(self, step: wf.Step) -> Array:
        """Variance per unit time across each side: shape ``(sides, 1)``, or ``(sides, n)``."""
        columns = step.diffusion.T.reshape(2, 2, -1)
        return np.asarray(sum(dot(self.normal[..., None], column) ** 2 for column in columns))

    def side_under(self, side: Array, points: Array) -> Array:
        """For each of ``(n, 2)`` points, the nearest side in line with the side of its number."""
        side = side.copy()
        for numbers in self.divided.values():
            rows, line = np.isin(side, numbers), self.sides[numbers[0]]
            edges = line.along(self.origin[:, numbers[1:]].T)
            side[rows] = numbers[edges.searchsorted(line.along(points[rows]))]
        return side

    def onto(self, side: Array, points: Array) -> Array:
        """For each of ``(2, n)`` points, the nearest point of the side with its number."""
        origin, direction = self.origin[:, side], self.direction[:, side]
        along = np.clip(dot(direction, points - origin), 0, self.length[side])
        nearest: Array = origin + direction * along
        return nearest

    def _corner(self, index: int) -> tuple[wf.Wedge, Array]:
        leaving, back = self.sides[index], -self.direction[:, index - 1]
        x, y = leaving.direction
        wedge = wf.Wedge(
            math.atan2(abs(back @ leaving.normal), back @ leaving.direction),
            apex=leaving.origin,
            rotation=math.atan2(y, x),
            clockwise=x * leaving.normal[1] < y * leaving.normal[0],
        )
        return wedge, np.array([index, (index - 1) % self.count])


_cached = lru_cache(maxsize=16)(Outline)


def outline_of(domain: wf.Domain) -> Outline:
    """The outline of some sides. It is cached by them, so a domain need not be hashable."""
    return _cached(tuple(domain.sides))


def dot(first: Array, second: Array) -> Array:
    """Products of vectors whose components are along the first axis."""
    product: Array = first[0] * second[0] + first[1] * second[1]
    return product
