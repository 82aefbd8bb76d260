"""The walls of a convex domain as arrays, and pieces of free paths that may meet them.

Here a batch of points has a row for each coordinate and a column for each point.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base.arrays import Array, apply, repeated, take
from wedgeflow.samplers.step import Step


class Bridges(NamedTuple):
    """Brownian bridges from ``start`` to ``end``, each a piece of the free ``path``."""

    path: Array
    began: Array
    span: Array
    start: Array
    end: Array

    @classmethod
    def of(
        cls, path: Array, began: ArrayLike, span: ArrayLike, start: Array, end: Array
    ) -> Bridges:
        """Make bridges from arrays, in which one time may stand for all."""
        times = (np.asarray(each, dtype=float) for each in (began, span))
        began, span = (each if each.ndim else repeated(each, len(path)) for each in times)
        return cls(path, began, span, start, end)

    @classmethod
    def join(cls, parts: Sequence[Bridges]) -> Bridges:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def select(self, rows: Array | slice) -> Bridges:
        if isinstance(rows, slice):
            return Bridges(*(each[..., rows] for each in self))
        return Bridges(*(take(each, rows) for each in self))


@attrs.frozen(eq=False)
class Walls:
    """The half-spaces ``normals @ x ≥ levels``, as seen by ``n`` paths with a diffusion σ.

    Attributes
    ----------
    numbers : ndarray
        The side of the domain that each wall is.
    diffusion : ndarray
        One matrix, or one for each path.
    ignored : ndarray or None
        For each wall and each path, whether the path goes through it.
    """

    numbers: Array
    normals: Array
    levels: Array
    diffusion: Array
    n: int
    ignored: Array | None = None

    @classmethod
    def of(cls, step: Step, sides: ArrayLike | None = None) -> Walls:
        """Some of the sides of a step's domain; by default, all that can be met."""
        numbers = np.array(step.domain._finite_sides if sides is None else sides, dtype=np.intp)
        normals, every = step.domain.normals[numbers], step.domain.sides
        origins = np.reshape([every[number].origin for number in numbers], normals.shape)
        levels = (normals * origins).sum(axis=1, keepdims=True)
        return cls(numbers, normals, levels, step.diffusion, len(step))

    def __len__(self) -> int:
        return len(self.numbers)

    def select(self, paths: Array) -> Walls:
        """These walls for some of the paths, which may repeat and are numbered again from 0."""
        diffusion = self.diffusion if self.diffusion.ndim == 2 else self.diffusion[paths]
        ignored = None if self.ignored is None else take(self.ignored, paths)
        return attrs.evolve(self, diffusion=diffusion, n=len(paths), ignored=ignored)

    def distances(self, points: Array) -> Array:
        """The distances of points above each wall."""
        distances = apply(self.normals, points)
        distances -= self.levels
        return distances

    def heights(self, points: Array, path: Array) -> Array:
        """The distances in standard deviations over unit time; ``inf`` for an ignored wall."""
        heights = self.distances(points)
        heights *= 1 / self.deviations(path)
        if self.ignored is not None:
            heights[take(self.ignored, path)] = np.inf
        return heights

    def height(self, wall: Array, points: Array, path: Array) -> Array:
        """The height of each point above its own wall."""
        distance = (take(self.normals.T, wall) * points).sum(axis=0) - self.levels[wall, 0]
        return np.asarray(
            distance / self._deviations[wall, 0 if self.diffusion.ndim == 2 else path]
        )

    def deviations(self, path: Array) -> Array:
        """The standard deviation over unit time of the distance to each wall."""
        return self._deviations if self.diffusion.ndim == 2 else take(self._deviations, path)

    def scatter(self, normals: Array, path: Array) -> Array:
        """σ times standard normals."""
        return apply(self.diffusion if self.diffusion.ndim == 2 else self.diffusion[path], normals)

    def regression(self, wall: Array, path: Array) -> Array:
        """How far the coordinates move, in the mean, as the height above one wall rises by 1."""
        if self.diffusion.ndim == 2:
            return take(self._regressions, wall)
        across = apply(self.diffusion[path].swapaxes(1, 2), take(self.normals.T, wall))
        return self.scatter(across / self._deviations[wall, path], path)

    def correlation(self, wall: Array, other: Array, path: Array, bridge: Array) -> Array:
        """The correlation of the height above each wall with that above its bridge's ``other``."""
        if self.diffusion.ndim == 2:
            return np.asarray(self.correlations.reshape(-1)[(other * len(self))[bridge] + wall])
        rises = apply(self.normals, self.regression(other, path)) / self.deviations(path)
        return np.asarray(rises[wall, bridge])

    @cached_property
    def correlations(self) -> Array:
        """The correlations of the heights above the walls: one matrix, or one for each path."""
        rows = self.normals @ self.diffusion
        rows /= np.linalg.norm(rows, axis=-1, keepdims=True)
        return np.asarray((rows @ np.swapaxes(rows, -1, -2)).clip(-1, 1))

    def onto(self, wall: Array, points: Array) -> Array:
        """The nearest point of each point's own wall; exactly on it, if it lies along the axes."""
        normal = take(self.normals.T, wall)
        within = points - normal * (normal * points).sum(axis=0)
        return np.asarray(within + normal * self.levels[wall, 0])

    @cached_property
    def facing(self) -> Array:
        """For each two walls, whether they are parallel and face each other."""
        return np.asarray(self.normals @ self.normals.T <= -1)

    @cached_property
    def may_shadow(self) -> bool:
        """Whether it pays to ask if a bridge stays higher above one wall than above another.

        It seldom does unless the two heights are strongly correlated.
        """
        if self.diffusion.ndim == 3:
            return len(self) > 1
        return bool(np.count_nonzero(self.correlations > 0.75) > len(self))

    @cached_property
    def _deviations(self) -> Array:
        if self.diffusion.ndim == 2:
            return np.asarray(np.linalg.norm(self.normals @ self.diffusion, axis=1, keepdims=True))
        columns = (apply(self.normals, column) for column in self.diffusion.T)
        return np.asarray(np.sqrt(sum(each * each for each in columns)))

    @cached_property
    def _regressions(self) -> Array:
        return np.asarray(self.diffusion @ (self.normals @ self.diffusion / self._deviations).T)


def beyond_rounding(difference: Array, size: Array) -> Array:
    """A difference of numbers of some size; or 0, where it may be all rounding.

    A regression on a coordinate whose σ has vanished would blow that rounding up.
    """
    return np.where(np.abs(difference) > 1e-13 * size, difference, 0.0)
