"""Brownian motions from scrambled Sobol points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.times import SAME
from wedgeflow._engine.planning.grid import Grid
from wedgeflow._engine.stepping.noise import KnottedNoise, Noise
from wedgeflow._engine.stepping.sobol_points import BITS, SobolPoints
from wedgeflow._special.normal import normal_quantiles

_KNOTS = 32  # times at which Sobol points set the motion; more dimensions would not help
_COORDINATES = 128  # of a Sobol point, at most, unless one knot needs more
_ENDLESS_REACH = 256  # the steps that those times span, where there is no horizon


class Scramble:
    """One scrambled Sobol sequence, handed out in blocks as Brownian motions on some grids.

    Each row of parameters gets ``size`` points in all, which is one in each of so many strata of
    every coordinate.
    """

    def __init__(
        self,
        grids: Sequence[Grid],
        dimension: int,
        size: int,
        rng: np.random.Generator,
        quantiles: Callable[[Array], Array] = normal_quantiles,
    ) -> None:
        self.dimension, self.size, self.rng = dimension, size, rng
        self._quantiles = quantiles
        self.knots = _knots(grids, min(_KNOTS, max(1, _COORDINATES // dimension)))
        self._points = SobolPoints(dimension * max(1, len(self.knots)), rng)

    def noise(self, n: int, cycle: int) -> Noise:
        """The motions of the next ``n`` paths. They have ``cycle`` rows of parameters."""
        if not self.knots:
            return Noise(self.dimension, n, self.rng)
        points = self._points.take(n)
        # Every m-th Sobol point makes a poor sequence, so each row gets consecutive ones instead.
        if cycle > 1 and n % cycle == 0:
            points = points.reshape(-1, cycle, n // cycle).swapaxes(1, 2).reshape(-1, n)
        normals, moves = np.empty(points.shape), self._dither(n + len(points))
        # The coordinates of one point need independent moves, but different points may share them.
        for k, coordinate in enumerate(points):
            uniforms = coordinate * 2.0**-BITS
            uniforms += moves[k : k + n]
            normals[k] = self._quantiles(uniforms)
        rises = _rises(self.knots, normals.reshape(-1, self.dimension, n))
        return KnottedNoise(self.knots, rises, self.rng)

    def _dither(self, count: int) -> Array:
        """Random moves of up to one stratum. A point that passes 0 or 1 is then folded back.

        Otherwise a jump of the payoff near the edge of a stratum would fall on the same side of
        that stratum's point in nearly every scramble. They would all agree, and all be wrong. The
        points stay exactly uniform, since the move is a whole number of their lattice's cells.
        """
        centre = 2.0**-BITS / 2
        return self.rng.uniform(centre - 1 / self.size, centre + 1 / self.size, count)


def _knots(grids: Sequence[Grid], most: int) -> list[float]:
    """The grids' times; or, if those are too many, some that are spread evenly among them."""
    times = {t for grid in grids for t in grid.dates}
    for grid in grids:
        # With no horizon most paths end early, and knots in the far future would be wasted.
        steps = min(grid.steps, _ENDLESS_REACH) if grid.patience < math.inf else grid.steps
        times |= {grid.time(-(-steps * k // most)) for k in range(1, most + 1)}
    ordered = np.array(sorted(t for t in times if 0 < t < math.inf))
    # Two knots within rounding of each other would make a rise of no length.
    ordered = ordered[ordered * SAME < np.append(ordered[1:], np.inf)]
    chosen = np.unique(-(-len(ordered) * np.arange(1, most + 1) // most) - 1)
    return ordered[chosen].tolist() if len(ordered) else []


def _rises(knots: Sequence[float], normals: Array) -> list[Array]:
    """Increments between knots, by Lévy's construction: the whole first, then halves of halves.

    So the first coordinates, in which Sobol points are the most even, carry most of the variance.
    """
    times, rises = [0.0, *knots], list(normals)  # each rise takes the memory of some normals
    rises[0] *= math.sqrt(times[-1])
    spans = [(0, len(knots))] * (len(knots) > 1)
    for (low, high), normal in zip(spans, normals[1:], strict=False):  # `spans` grows meanwhile
        middle = (low + high) // 2
        share = (times[middle] - times[low]) / (times[high] - times[low])
        # Given the rise over a span, that over its first part is a Brownian bridge's.
        normal *= math.sqrt((times[middle] - times[low]) * (1 - share))
        normal += share * rises[low]
        rises[low] -= normal
        rises[low], rises[middle] = normal, rises[low]
        spans += [(a, b) for a, b in ((low, middle), (middle, high)) if b - a > 1]
    return rises
