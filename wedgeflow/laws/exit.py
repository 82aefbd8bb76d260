"""The first exit of Brownian motion from a wedge, in whitened coordinates."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import ROUNDING
from wedgeflow.laws.kernel import log_ratio
from wedgeflow.laws.side_exit import SideExit


@attrs.frozen
class WedgeExit:
    """Standard motion with drift, from polar (radius, angle) strictly inside 0 ≤ θ ≤ opening."""

    opening: float
    radius: float
    angle: float
    drift: tuple[float, float]

    def pdf(self, side: int, t: Array, radius: Array) -> Array:
        """Joint density of the exit time and radius on a side."""
        t, radius = t / self.radius**2, radius / self.radius
        valid = (t > 0) & (radius >= 0) & np.isfinite(t + radius)
        density = np.zeros(t.shape)
        density[valid] = np.exp(
            self._sides[side].log_pdf(t[valid], np.maximum(radius[valid], 1e-150))
        )
        return density / self.radius**3

    def log_time_pdf(self, side: int, t: Array) -> Array:
        """Log density of the exit time through a side."""
        t = t / self.radius**2
        valid = (t > 0) & np.isfinite(t)
        density = np.full(t.shape, -np.inf)
        density[valid] = self._sides[side].log_time_pdf(t[valid]) - 2 * math.log(self.radius)
        return density

    def probability(self, side: int, t: Array) -> Array:
        """Chance of exit through a side by time ``t``."""
        if not any(self.drift) and np.all(t == np.inf):
            return np.full_like(t, self._sides[1 - side].angle / self.opening)
        return np.asarray(np.minimum(self._split(t, side)[0], 1.0))

    def survival(self, t: Array) -> Array:
        """Chance of no exit by time ``t``, from whichever of its two forms does not cancel."""
        before, after = np.add(self._split(t, 0), self._split(t, 1))
        survival: Array = np.where(before < 0.5, 1 - before, self._never() + after)
        return survival

    def mean_time(self) -> float:
        """The mean exit time; infinite unless the drift or a sharp corner forces an exit."""
        if any(self.drift):
            if -ROUNDING <= self._heading <= self.opening + ROUNDING:
                return math.inf
            return self.radius**2 * sum(side.partial_mean() for side in self._sides)
        if self.opening >= math.pi / 2 - ROUNDING:
            return math.inf
        heights = math.sin(self.angle) * math.sin(self.opening - self.angle)
        return self.radius**2 * heights / math.cos(self.opening)

    def _split(self, t: Array, side: int) -> tuple[Array, Array]:
        before, after = self._sides[side].probability(np.maximum(t.ravel(), 0) / self.radius**2)
        return before.reshape(t.shape), after.reshape(t.shape)

    def _never(self) -> float:
        """Chance of no exit at all: that of a bridge which heads along the drift for ever."""
        if not (any(self.drift) and 0 < self._heading < self.opening):
            return 0.0
        z, angles = self.radius * np.hypot(*self.drift), np.array([self._heading, self.angle])
        return min(1.0, math.exp(log_ratio(z, angles[0], angles[1], self.opening, True)))

    @property
    def _heading(self) -> float:
        """The drift's angle, within half a turn of the wedge's middle."""
        heading = math.atan2(self.drift[1], self.drift[0])
        return heading + 2 * math.pi * (heading < self.opening / 2 - math.pi)

    @cached_property
    def _sides(self) -> tuple[SideExit, SideExit]:
        u, v = (component * self.radius for component in self.drift)
        cos, sin = math.cos(self.opening), math.sin(self.opening)
        return (
            SideExit(self.opening, self.angle, u, v),
            SideExit(self.opening, self.opening - self.angle, u * cos + v * sin, u * sin - v * cos),
        )
