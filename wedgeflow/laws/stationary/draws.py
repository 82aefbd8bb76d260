"""Independent draws from the tabulated density, by rejection.

In (log r, angle) the law has density r²·p. Each patch of the table is cut into rectangles, and on
each the log of that lies between its corner values, give or take an eighth of a bound on its second
derivatives, which the Chebyshev coefficients supply. So the draws have the table's law. Most
proposals fall under the lower bound, and need no density at all.

Bands are added towards the corner and outwards until one holds less than 1e-12 of the mass, which
is below the table's own error.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev

from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.laws.stationary.density import SIZE, Density, Patch

_NEGLIGIBLE, _NOTHING = 1e-12, 1e-15  # masses: of the last band, and of a box that is left out
_CAUTION = 100  # a series that has not converged is trusted to this many times its last terms
_SHARP = 100  # a patch with more curvature is cut up, since one bound on it would be loose
_SECOND_DERIVATIVE = chebyshev.chebder(np.eye(SIZE), 2)
_WASTE = 2e-5  # the most mass between one rectangle's bounds
_CORNERS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[..., None]


class Envelope:
    """Rectangles that cover the law, with bounds on it.

    Attributes
    ----------
    low, size : ndarray
        ``(2, k)`` corners and sides, in (log r, angle).
    floor, ceiling : ndarray
        Bounds on the log of r²·p in each.
    error : float
        An estimate of the total variation between the draws' law and the true one.
    """

    def __init__(self, density: Density, typical_radius: float) -> None:
        self._density, self.error = density, _NEGLIGIBLE
        start, pieces = math.floor(math.log(typical_radius) / density.width), []
        for bands in (itertools.count(start), itertools.count(start - 1, -1)):
            for index in bands:
                found = self._cover(density.patch(density.band(index)))
                pieces += found
                if not sum(_mass(each[2:4], each[5]).sum() for each in found) > _NEGLIGIBLE:
                    break
        table = np.hstack(pieces)
        self.low, self.size, self.floor, self.ceiling = table[:2], table[2:4], table[4], table[5]
        self._cumulative = _mass(self.size, self.ceiling).cumsum()
        self.error += max(0, 1 - self._cumulative[-1])  # mass that was missed
        self._sure = np.exp(self.floor - self.ceiling)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """``(2, n)`` points (log r, angle)."""
        total, batches = self._cumulative[-1], []
        while n > 0:
            checkpoint()
            uniform = rng.random((4, math.ceil(n * total + 4 * math.sqrt(n))))
            which = np.searchsorted(self._cumulative[:-1], uniform[0] * total)
            points = self.low.take(which, axis=1) + self.size.take(which, axis=1) * uniform[1:3]
            accepted = uniform[3] < self._sure[which]
            rows = indices(~accepted)
            logs = self._density.look_up(points[:, rows])[0] + 2 * points[0, rows]
            accepted[rows] = uniform[3, rows] < np.exp(logs - self.ceiling[which[rows]])
            batches.append(points.take(indices(accepted)[:n], axis=1))
            n -= batches[-1].shape[1]
        return np.hstack(batches)

    def _cover(self, patch: Patch) -> list[Array]:
        """The rectangles of a patch. The table is not refined where a rough one wastes little."""
        checkpoint()
        box, curvature = patch.box, _curvatures(patch).sum()
        slack = 0 if patch.split is None else _CAUTION * patch.error
        height = patch.highest + 2 * box.high[0] + curvature / 100 + slack
        most = _mass(np.subtract(box.high, box.low), np.array(height))
        if most < _NOTHING:
            return []
        if patch.split is not None and (slack > 1 or most * slack > _WASTE):
            halves = [self._density.patch(half) for half in box.halves(patch.split)]
        elif curvature > _SHARP + SIZE**4 * patch.error:
            steeper = abs(patch.series[0, 1:]).sum() > abs(patch.series[1:, 0]).sum()
            halves = [patch.within(half) for half in box.halves(int(steeper))]
        else:
            rectangles = _rectangles(patch, slack)
            if patch.split is None:
                self.error += patch.error * _mass(rectangles[2:4], rectangles[4]).sum()
            return [rectangles]
        return [each for half in halves for each in self._cover(half)]


def _rectangles(patch: Patch, slack: float) -> Array:
    """Columns of (corner, sides, floor, ceiling), halved until none wastes much."""
    corner, opposite = np.array(patch.box)[..., None]
    low, size = corner, opposite - corner
    bend = _curvatures(patch)[:, None] / (size / 2) ** 2 / 8
    done = []
    while low.size:
        points = (low[:, None] + size[:, None] * _CORNERS).reshape(2, -1)
        logs = (patch(points) + 2 * points[0]).reshape(4, -1)
        margins = bend * size * size
        margin = margins.sum(axis=0) + slack
        floor, ceiling = logs.min(axis=0) - margin, logs.max(axis=0) + margin
        # A loose ceiling is refined further, or it would hide where the mass ends.
        allowed = np.where(margin > 2, _NOTHING, _WASTE)
        split = -_mass(size, ceiling) * np.expm1(floor - ceiling) > allowed
        done.append(np.vstack([low, size, floor, ceiling])[:, ~split])
        # Halve along the axis that does more to raise the ceiling: the slopes at the top corner.
        top, each = logs.argmax(axis=0), np.arange(logs.shape[1])
        spread = logs[top, each] - logs[[top ^ 2, top ^ 1], each] + 2 * margins
        cut = (np.arange(2)[:, None] == spread.argmax(axis=0))[:, split]
        low, size = low[:, split], size[:, split] / (1 + cut)
        low, size = np.hstack([low, low + size * cut]), np.hstack([size, size])
    return np.hstack(done)


def _curvatures(patch: Patch) -> Array:
    """Bounds on the series' second derivative along each axis, on the square from −1 to 1."""
    both = np.stack([patch.series, patch.series.T])
    bounds: Array = abs(np.einsum("ij,ajk->aik", _SECOND_DERIVATIVE, both)).sum(axis=(1, 2))
    return bounds


def _mass(size: Array, log_height: Array) -> Array:
    mass: Array = size[0] * size[1] * np.exp(log_height)
    return mass
