"""A coordinate with no wall. It is Gaussian, given the time and the coordinates that have walls."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, take
from wedgeflow.laws.group import no_closed_form
from wedgeflow.laws.split import Heights
from wedgeflow.laws.variables import Ends, Variable, normal_edges

_ROUNDING = 1e-10  # of a push, beside its size


@attrs.frozen(eq=False)
class Free:
    """The regression of one coordinate on some that are ``given``; any rows are the last axis."""

    heights: Heights
    axis: int
    given: list[int]
    slopes: Array
    deviation: Array

    @classmethod
    def of(cls, heights: Heights, axis: int, given: Sequence[int]) -> Free:
        given, covariance = list(given), heights.covariance
        shared = covariance[..., given, axis]
        slopes = np.linalg.solve(covariance[..., given, :][..., given], shared[..., None])[..., 0]
        # The residual's own σ keeps its digits where a difference of variances would not.
        diffusion = heights.diffusion
        rest = diffusion[..., axis, :] - (slopes[..., None] * diffusion[..., given, :]).sum(axis=-2)
        return cls(heights, axis, given, slopes.T, np.asarray(np.linalg.norm(rest, axis=-1)))

    def checked(self) -> Free:
        """Return self, or refuse if pushes move the residual, which then depends on local time."""
        pushes = self.heights.pushes
        left = pushes[self.axis] - self.slopes.T @ pushes[self.given]
        if np.any(np.abs(left) > _ROUNDING * np.abs(pushes).max(axis=0)):
            raise no_closed_form(
                "for a coordinate with no wall, unless every push is along covariance × normal"
            )
        return self

    def mean(self, ends: Ends) -> Array:
        start, drift = self.heights.start, self.heights.drift

        def unaided(axis: int) -> Array:
            moved = take(drift[..., axis], ends.row) * ends.time
            return np.asarray(take(start[..., axis], ends.row) + moved)

        mean = unaided(self.axis)
        for axis, slope in zip(self.given, self.slopes, strict=True):
            mean = mean + take(slope, ends.row) * (ends.point[axis] - unaided(axis))
        return mean

    def spread(self, ends: Ends) -> Array:
        return np.asarray(take(self.deviation, ends.row) * np.sqrt(ends.time))

    def log_density(self, ends: Ends) -> Array:
        spread = self.spread(ends)
        return _log_normal((ends.point[self.axis] - self.mean(ends)) / spread) - np.log(spread)

    def variable(self, reach: float) -> Variable:
        """The residual, in standard deviations."""
        return Variable(
            lambda ends: normal_edges(np.zeros(len(ends.row)), 1.0, -np.inf, np.inf, reach),
            lambda ends, x: ends.at([self.axis], [self.mean(ends) + self.spread(ends) * x]),
            lambda ends, x: _log_normal(x),
            lambda ends: (-np.inf, np.inf),
        )


def _log_normal(x: Array) -> Array:
    return np.asarray(-0.5 * (x * x + np.log(2 * np.pi)))
