"""A coordinate with one wall."""

from __future__ import annotations

import attrs
import numpy as np
from scipy.special import log_ndtr

from wedgeflow._base.arrays import Array, indices, take
from wedgeflow._special.normal import log_mills, log_mills_slope
from wedgeflow.laws.line import images
from wedgeflow.laws.line.base import Line
from wedgeflow.laws.quadrature import log_time_integral
from wedgeflow.laws.score import line as scores
from wedgeflow.laws.side_exit import line_probability

_CANCELS = 3e-3  # a smaller log of a ratio has lost digits, and is integrated instead


@attrs.frozen(eq=False)
class HalfLine(Line):
    """A coordinate with one wall. Its standard unit of time is the user's own."""

    def exit_time_logpdf(self, side: int, t: Array, row: Array) -> Array:
        gap, drift = self._seen_from(side, row)
        logs: Array = images.log_free(-gap, drift, t) + np.log(gap / t)
        return logs

    def log_survival(self, t: Array, row: Array) -> Array:
        """Survival is the chance that a free path ends inside, less that of having been outside."""
        gap, drift = self._seen_from(self.sides[0], row)
        root = np.sqrt(np.minimum(t, 1e300))
        height, depth = gap / root + drift * root, np.broadcast_to(2 * gap / root, t.shape)
        inside = log_ndtr(height)
        share = log_ndtr(drift * root - gap / root) - inside - 2 * drift * gap
        if (late := indices(height < -5)).size:  # those logs are then large, and nearly equal
            share[late] = log_mills(depth[late] - height[late]) - log_mills(-height[late])
        if (near := indices(share > -_CANCELS)).size:  # Gauss's rule, with two nodes
            nodes = depth[near] * (0.5 + np.array([[-1], [1]]) / np.sqrt(12)) - height[near]
            share[near] = -depth[near] * _hazard_excess(nodes).mean(axis=0)
        logs: Array = inside + np.where(
            share < -1, np.log1p(-np.exp(share)), np.log(-np.expm1(share))
        )
        return np.where((t == np.inf) & (drift <= 0), -np.inf, logs)

    def exit_probability(self, side: int, t: Array, after: Array, row: Array) -> Array:
        chance, later = self.both_hit_probability(t, row), indices(after > 0)
        row, t, after = row[later], t[later], after[later]
        logs = log_time_integral(
            lambda i, s: self.exit_time_logpdf(side, s, row[i]), self.time_scale(row), after, t
        )
        chance[later] = np.exp(logs)
        return chance

    def both_hit_probability(self, t: Array, row: Array) -> Array:
        return line_probability(t, *self._seen_from(self.sides[0], row))

    def mean_exit_time(self, row: Array) -> Array:
        gap, drift = self._seen_from(self.sides[0], row)
        return np.where(drift < 0, -gap / drift, np.inf)

    def tail_power(self, row: Array) -> Array:
        drift = take(self.drift, row)
        return np.where(drift < 0, np.inf, 0.5 * (drift == 0))

    def _standard_score(self, side: int, t: Array, row: Array) -> Array:
        gap, drift = self._seen_from(self.sides[0], row)
        if side < 0:
            return scores.half_line_survivors(self.log_survival(t, row), gap, drift, t)
        return scores.half_line_exits(self.exit_time_logpdf(side, t, row), gap, drift, t)

    def _log_density(self, heights: list[Array], t: Array, row: Array) -> Array:
        (x, drift), y = self._seen_from(self.sides[0], row), heights[0]
        killed: Array = images.log_free(y - x, drift, t) + np.log(-np.expm1(-2 * x * y / t))
        if self.absorbing:
            return killed
        return np.asarray(np.logaddexp(killed, images.log_reflected(x, y, 0, drift, t)))


def _hazard_excess(s: Array) -> Array:
    """The normal law's hazard rate less s, which is how fast the log of Mills's ratio falls."""
    direct = np.exp(-0.5 * s * s - log_ndtr(-s)) / np.sqrt(2 * np.pi) - s
    return np.asarray(np.where(s < 1, direct, np.exp(log_mills_slope(s) - log_mills(s))))
