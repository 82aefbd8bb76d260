"""What a half-line and an interval share: their standard units."""

from __future__ import annotations

from abc import abstractmethod

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, take
from wedgeflow.laws.group import Group
from wedgeflow.laws.variables import Ends, Variable, normal_edges
from wedgeflow.score import Score


@attrs.frozen(eq=False)
class Line(Group):
    """One coordinate, in units in which its first wall is at 0 and its variance is 1.

    Attributes
    ----------
    levels : list of float
        The coordinate at each wall.
    length, duration : ndarray
        The two units. The length is negative if the first wall is the higher one.
    gaps : list of ndarray
        The start's distance from each wall. Each has its own digits, however near that wall is.
    drift : ndarray
        Away from the first wall.
    """

    levels: list[float]
    length: Array
    duration: Array
    gaps: list[Array]
    drift: Array

    def log_density(self, points: Array, t: Array, row: Array) -> Array:
        length = take(self.length, row)
        heights = [np.abs((points[0] - level) / length) for level in self.levels]
        logs: Array = self._log_density(heights, t / take(self.duration, row), row)
        return logs - np.log(np.abs(length))

    def log_wall_density(self, side: int, t: Array, row: Array) -> Array:
        return self.log_density(np.full((1, len(t)), self.levels[self.sides.index(side)]), t, row)

    def log_survival_from(self, x: Array, t: Array, row: Array) -> Array:
        """The log of survival for paths that start afresh at the points ``x``."""
        length, duration, drift = (take(v, row) for v in (self.length, self.duration, self.drift))
        gaps = [np.maximum(np.abs((x - level) / length), 1e-100) for level in self.levels]
        restarted = attrs.evolve(self, length=length, duration=duration, gaps=gaps, drift=drift)
        return restarted.log_survival(t, np.arange(len(t)))

    def score(self, side: int, t: Array, row: Array) -> Score:
        """The score, by the chain rule, since both units depend on the walls and the variance."""
        length, duration, v = (take(each, row) for each in (self.length, self.duration, self.drift))
        value, by_time, by_x, by_v = self._standard_score(side, t / duration, row)
        # This is the derivative in the log of the rate at which standard time passes.
        by_rate = np.where(t < np.inf, by_time * t / duration, 0) + (side >= 0)
        sides = [by_x]
        if len(self.sides) == 2:
            widening = v * by_v - 2 * by_rate
            x, other = (take(each, row) for each in self.gaps)
            sides = [widening + other * by_x, widening - x * by_x]
        return Score(
            value - (side >= 0) * np.log(duration),
            by_time / duration,
            (by_x / length)[:, None],
            (by_v * duration / length)[:, None],
            ((by_rate - v * by_v) * duration / length**2)[:, None, None],
            (np.array(sides) / np.abs(length)).T,
        )

    def time_scale(self, row: Array) -> Array:
        gap = np.min(np.broadcast_arrays(*(self._seen_from(s, row)[0] for s in self.absorbing)), 0)
        scaled = gap * gap / (1 + np.abs(gap * take(self.drift, row)))
        return np.asarray(scaled * take(self.duration, row))

    def variables(self, side: int, reach: float) -> list[Variable]:
        if side >= 0:
            return []

        def edges(ends: Ends) -> Array:
            length, t = take(self.length, ends.row), ends.time / take(self.duration, ends.row)
            mean = take(self.gaps[0], ends.row) + take(self.drift, ends.row) * t
            width = 1.0 if len(self.levels) == 2 else np.inf
            # Late in an interval the density is as wide as the interval, but for a boundary layer.
            heights = normal_edges(mean, np.sqrt(t), 0, width, reach)
            if width == 1:
                even = np.linspace(heights[:, 0], heights[:, -1], 7, axis=1)
                heights = np.hstack([heights, even])
            return np.sort(self.levels[0] + heights * length[..., None])

        far = self.levels[1] if self.levels[1:] else np.inf * self.length.flat[0]
        return [
            Variable(
                edges,
                lambda ends, x: ends.at(self.axes, [x]),
                lambda ends, x: self.log_density(x[None], ends.time, ends.row),
                lambda ends: (min(*self.levels, far), max(*self.levels, far)),
            )
        ]

    @abstractmethod
    def _log_density(self, heights: list[Array], t: Array, row: Array) -> Array:
        """The log density in standard units, at points with these distances from the walls."""

    @abstractmethod
    def _standard_score(self, side: int, t: Array, row: Array) -> Array:
        """The table of `laws.score.line`, at times in standard units."""

    def _seen_from(self, side: int, row: Array) -> tuple[Array, Array]:
        """The start's distance from a wall, and the drift away from it."""
        wall, drift = self.sides.index(side), take(self.drift, row)
        return take(self.gaps[wall], row), -drift if wall else drift
