"""When and where standard motion with drift leaves a wedge through one of its sides."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.laws.kernel import log_ratio
from wedgeflow.laws.quadrature import LogTable, log_integral

_GRAZING = np.array(1e-100)  # the killed kernel over this angle is its derivative at the side
_LATEST = 400.0  # log of the last time tabulated


@attrs.frozen
class SideExit:
    """Exit through the side θ = 0 of the wedge 0 ≤ θ ≤ opening, from radius 1.

    ``angle`` is that of the start. ``slide`` and ``climb`` are the drift along the side and away
    from it. The joint density is half the normal derivative of the killed density.
    """

    opening: float
    angle: float
    slide: float
    climb: float

    def log_pdf(self, t: Array, radius: Array) -> Array:
        """Log density of the exit time and radius."""
        miss = (radius - math.cos(self.angle) - self.slide * t) / np.sqrt(t)
        value: Array = self._log_flux(t, radius / t, miss) - np.log(radius)
        return value

    def log_time_pdf(self, t: Array) -> Array:
        """Log density of the exit time.

        The integral over the radius ρ runs in v, with ρ/√t = centre·exp(v). That resolves a peak
        of unit width however far out it lies, and turns the power law at the apex into a tail.
        """
        root, order = np.sqrt(t), math.pi / self.opening
        free = math.cos(self.angle) / root + self.slide * root
        aim = math.cos(min(self.angle, math.pi)) / root + self.slide * root
        centre = np.maximum(aim, 1.0)
        apex = -np.log1p(np.abs(aim) + 1 / root) - 38 / min(order, 4) - 3
        low = np.where(centre > 13, np.log1p(-12 / centre), apex)
        high = np.log1p((math.sqrt(order) + 20) / centre)

        def log_f(i: Array, v: Array) -> Array:
            miss = centre[i] - free[i] + centre[i] * np.expm1(v)
            return self._log_flux(t[i], centre[i] * np.exp(v) / root[i], miss)

        return log_integral(log_f, low, high)

    def probability(self, t: Array) -> tuple[Array, Array]:
        """The chances of this exit happening by time ``t``, and later."""
        return self._table.split_at(np.log(t))

    def partial_mean(self) -> float:
        """E[τ; exit through this side], where that is finite."""
        return float(self._table.split_at(np.array([np.inf]), power=1)[0][0])

    def _log_flux(self, t: Array, z: Array, miss: Array) -> Array:
        """Log density in time and log radius; ``miss`` is (radius − its free mean)/√t."""
        root = np.sqrt(t)
        height = math.sin(self.angle) / root + self.climb * root
        slope = log_ratio(z, np.array(self.angle), _GRAZING, self.opening, True) - np.log(_GRAZING)
        value: Array = slope - 0.5 * (miss**2 + height**2) - np.log(4 * np.pi * t)
        return value

    @cached_property
    def _table(self) -> LogTable:
        """The density of log τ. Before its first time, that is below exp(−800)."""
        gap = math.sin(min(self.angle, math.pi / 2))
        earliest = gap / (6400 / gap + 2 * math.hypot(self.slide, self.climb))
        return LogTable.of(
            lambda s: self.log_time_pdf(np.exp(s.ravel())).reshape(s.shape) + s,
            math.log(earliest),
            _LATEST,
        )
