"""A model's coefficients, in coordinates in which its noise at the start is standard.

There a length is the square root of a time, whatever the user's units, and round cells suit best.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._cubature import pieces


@attrs.frozen(eq=False)
class Chart:
    """The coordinates y in which a point of the domain is ``origin + root @ y``."""

    domain: wf.Domain
    origin: Array
    root: Array

    @classmethod
    def at(cls, problem: wf.Problem, origin: Array) -> Chart:
        sigma = problem.diffusion(0.0, origin[None]).reshape(len(origin), -1)
        return cls(problem.domain, origin, np.linalg.cholesky(sigma @ sigma.T))

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.root)

    @cached_property
    def normals(self) -> Array:
        """The sides' unit inward normals."""
        normals = self.domain.normals @ self.root
        return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))

    def to_mesh(self, points: Array) -> Array:
        return np.asarray((points - self.origin) @ self.inverse.T)

    def to_user(self, points: Array) -> Array:
        """The user's (n, d) points. They are clipped to the walls, beyond which √x may be NaN."""
        flat = points.reshape(-1, len(self.origin)) @ self.root.T + self.origin
        for axis, clip, level in self._walls:
            clip(flat[:, axis], level, out=flat[:, axis])
        return np.asarray(flat)

    @cached_property
    def _walls(self) -> list[tuple[int, np.ufunc, float]]:
        return [
            (axis, np.maximum if weight > 0 else np.minimum, side.origin[axis])
            for side in (self.domain.sides if self.domain.convex else ())
            for axis, weight in enumerate(side.normal)
            if side.finite and abs(weight) == 1
        ]


@attrs.frozen(eq=False)
class Equation:
    """One piece of a process, from ``since`` to ``until``."""

    problem: wf.Problem
    chart: Chart
    since: float
    until: float

    def drift(self, t: float, points: Array) -> Array:
        """The drift at (..., d) points. Its shape is (d,) if it is the same everywhere."""
        drift = self.problem.drift(t, self.chart.to_user(points))
        if drift is None:
            return np.zeros(points.shape[-1])
        drift = drift @ self.chart.inverse.T
        return drift if drift.ndim == 1 else drift.reshape(points.shape)

    def covariance(self, t: float, points: Array) -> Array:
        """The covariance at (..., d) points. Its shape is (d, d) if it is the same everywhere."""
        sigma = self.chart.inverse @ self.problem.diffusion(t, self.chart.to_user(points))
        square = np.einsum("...ik,...jk->...ij", sigma, sigma)
        return np.asarray(square if square.ndim == 2 else square.reshape(*points.shape, -1))

    @cached_property
    def pushes(self) -> Array:
        """The push of each side as a row, which is zero if the side does not reflect."""
        if (reflection := self.problem.reflection) is None:
            return np.zeros_like(self.chart.normals)
        return np.asarray((self.chart.inverse @ reflection.directions).T)

    def is_steady(self, points: Array, scale: float, since: float) -> bool:
        """Whether the coefficients at the user's points are the same at a hundred later times."""
        if self.problem.is_constant:
            return True
        first = self._coefficients(since, points)
        times = trial_times(since, self.until, scale)
        return all((first == self._coefficients(t, points)).all() for t in times)

    def stretches(self, points: Array, scale: float) -> Iterator[tuple[float, float, bool]]:
        """Spans of time between the coefficients' breaks, and whether each holds them constant."""
        begin = self.since
        while begin < self.until:
            if self.is_steady(points, scale, begin):
                yield begin, self.until, True
                return
            end = min(self.until, begin + max(4 * scale, 3 * begin))

            def sampled(_: Array, u: Array, begin: float = begin, end: float = end) -> Array:
                times = begin + (end - begin) * u.ravel()
                table = np.array([self._coefficients(t, points) for t in times])
                return table.reshape(*u.shape[:2], -1)

            spans = [
                (places.min(), places.max(), not np.ptp(values, axis=0).any())
                for part in pieces(sampled, 1, 1, 1e-7)
                for places, values in zip(part.points, part.values, strict=True)
            ]
            cuts = sorted((low, steady) for low, high, steady in spans if high - low > 1e-7)
            times = [begin, *(begin + (end - begin) * low for low, _ in cuts[1:]), end]
            yield from zip(times[:-1], times[1:], (steady for _, steady in cuts), strict=True)
            begin = end

    def _coefficients(self, t: float, points: Array) -> Array:
        problem, (count, size) = self.problem, points.shape
        table = np.zeros((count, size + 1, size))
        table[:, 1:] = problem.diffusion(t, points)
        if (drift := problem.drift(t, points)) is not None:
            table[:, 0] = drift
        return table.ravel()


def trial_times(since: float, until: float, scale: float) -> Array:
    """Increasing times at which to look for a change. No two are a round period apart."""
    span = min(until - since, 1e3 * scale)
    even = (np.arange(48) + math.sqrt(0.5)) / 48 * (span if until < math.inf else 5 * scale)
    spread = np.geomspace(1e-3 * min(scale, span), min(until - since, 1e6 * scale) * 0.9999, 48)
    return np.asarray(since + np.sort(np.append(even, spread)))
