"""The domain."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wedgeflow as wf
from wedgeflow_polygon._outline import Array
from wedgeflow_polygon._sampler import PolygonSampler

_STRAIGHT = 1e-7  # a corner within this of 0 or π cannot be told from a straight line


def _vertices(value: ArrayLike) -> tuple[tuple[float, float], ...]:
    expected = "vertices must be at least 3 finite points (x, y), in order round the polygon"
    try:
        points = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{expected}; got {value!r}.") from None
    if points.ndim == 2 and len(points) > 3 and np.array_equal(points[0], points[-1]):
        points = points[:-1]  # a closed ring
    if points.shape[1:] != (2,) or len(points) < 3 or not np.isfinite(points).all():
        raise ValueError(f"{expected}; got {points.tolist()}.")

    leaving = (np.roll(points, -1, axis=0) - points) @ [1, 1j]
    if not leaving.all():
        raise ValueError(
            f"The vertex {points[leaving == 0][0].tolist()} is repeated; drop one copy."
        )
    turns = np.angle(leaving / np.roll(leaving, 1))
    straight = np.abs(np.sin(turns)) < _STRAIGHT
    if straight.any():
        raise ValueError(
            f"The vertex {points[straight][0].tolist()} is collinear with its neighbours; drop it."
        )
    if abs(np.abs(turns).sum() - 2 * math.pi) > _STRAIGHT:
        raise ValueError(
            f"vertices must go once round a convex polygon, in either direction; {points.tolist()} "
            "has a dent or crosses itself. scipy.spatial.ConvexHull puts points in order."
        )
    return tuple((x, y) for x, y in points.tolist())


@attrs.frozen
class Polygon(wf.Domain):
    """A convex polygon. Side i runs from vertex i to the next; either orientation will do.

    ``Samples.radius`` and ``Samples.angle`` are taken about the first vertex.

    Parameters
    ----------
    vertices : array_like, shape (sides, 2)

    Examples
    --------
    >>> Polygon([(0, 0), (2, 0), (0, 1)]).contains([(1, 0.25), (1, 1)]).tolist()
    [True, False]
    """

    vertices: tuple[tuple[float, float], ...] = attrs.field(converter=_vertices)

    @property
    def sides(self) -> tuple[wf.Side, ...]:
        return self._sides

    @property
    def normals(self) -> Array:
        return self._normals.copy()

    def transformed(self, matrix: ArrayLike) -> Polygon:
        return Polygon(np.array(self.vertices) @ np.asarray(matrix, dtype=float).T)

    def samplers(self) -> tuple[wf.Sampler]:
        return (PolygonSampler(),)

    @cached_property
    def _normals(self) -> Array:
        return np.array([side.normal for side in self.sides])

    @cached_property
    def _sides(self) -> tuple[wf.Side, ...]:
        edges = np.roll(self.vertices, -1, axis=0) - self.vertices
        lengths = np.hypot(edges[:, 0], edges[:, 1])
        turn = 1 if edges[0, 0] * edges[1, 1] > edges[0, 1] * edges[1, 0] else -1
        directions = (edges / lengths[:, None]).tolist()
        return tuple(
            wf.Side(origin, (x, y), (-turn * y, turn * x), length)
            for origin, (x, y), length in zip(
                self.vertices, directions, lengths.tolist(), strict=True
            )
        )
