"""The domain."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wedgeflow as wf
from wedgeflow_polygon._outline import Array
from wedgeflow_polygon._sampler import PolygonSampler
from wedgeflow_polygon._vertices import checked, turns, wall_ends


@attrs.frozen
class Polygon(wf.Domain):
    """A simple polygon. Side i runs from vertex i to the next; either orientation will do.

    Vertices on a straight line cut a wall into sides, which is how to mark a window in it. A
    polygon that is not convex cannot be sampled, and needs ``solver="fem"``.

    ``Samples.radius`` and ``Samples.angle`` are taken about the first vertex.

    Parameters
    ----------
    vertices : array_like, shape (sides, 2)

    Examples
    --------
    >>> Polygon([(0, 0), (2, 0), (0, 1)]).contains([(1, 0.25), (1, 1)]).tolist()
    [True, False]
    """

    vertices: tuple[tuple[float, float], ...] = attrs.field(converter=checked)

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
        z = np.array(self.vertices) @ [1, 1j]
        first, last = wall_ends(z)  # the sides of one wall share its direction to the last digit
        edges, lengths = last - first, np.abs(np.roll(z, -1) - z).tolist()
        directions = (np.array([edges.real, edges.imag]) / np.abs(edges)).T.tolist()
        turn = 1 if turns(z).sum() > 0 else -1
        return tuple(
            wf.Side(origin, (x, y), (-turn * y, turn * x), length)
            for origin, (x, y), length in zip(self.vertices, directions, lengths, strict=True)
        )
