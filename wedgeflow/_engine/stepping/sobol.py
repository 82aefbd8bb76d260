"""Brownian motions from scrambled Sobol points."""

from __future__ import annotations

import inspect
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.times import SAME
from wedgeflow._engine.planning.grid import Grid
from wedgeflow._engine.stepping.noise import KnottedNoise, Noise
from wedgeflow._special.normal import normal_quantiles

_KNOTS = 32  # times at which Sobol points set the motion; more dimensions would not help
_COORDINATES = 128  # of a Sobol point, at most, unless one knot needs more
_ENDLESS_REACH = 256  # the steps that those times span, where there is no horizon
_BITS = 30

# SciPy up to 1.14 loads its direction numbers on first use, and two threads that do so at once can
# read a table that is half filled.
_BUILDING = threading.Lock()


class Scramble:
    """One scrambled Sobol sequence, handed out in blocks as Brownian motions on some grids.

    Each row of parameters gets ``size`` points in all, which is one in each of so many strata of
    every coordinate.
    """

    def __init__(
        self, grids: Sequence[Grid], dimension: int, size: int, rng: np.random.Generator
    ) -> None:
        from scipy.stats.qmc import Sobol  # here, since scipy.stats is slow to import

        self.dimension, self.size, self.rng = dimension, size, rng
        self.knots = _knots(grids, min(_KNOTS, max(1, _COORDINATES // dimension)))
        # SciPy renamed this argument in version 1.15.
        keyword = "rng" if "rng" in inspect.signature(Sobol).parameters else "seed"
        seed: dict[str, Any] = {keyword: rng.integers(2**63)}
        with _BUILDING:
            self._engine = Sobol(dimension * max(1, len(self.knots)), bits=_BITS, **seed)

    def noise(self, n: int, cycle: int) -> Noise:
        """The motions of the next ``n`` paths. They have ``cycle`` rows of parameters."""
        if not self.knots:
            return Noise(self.dimension, n, self.rng)
        if n & (n - 1) and not self._engine.num_generated:  # SciPy would warn of this size
            points = np.concatenate([self._engine.random(1), self._engine.random(n - 1)])
        else:
            points = self._engine.random(n)
        # Every m-th Sobol point makes a poor sequence, so each row gets consecutive ones instead.
        if cycle > 1 and n % cycle == 0:
            points = points.reshape(cycle, n // cycle, -1).swapaxes(0, 1).reshape(n, -1)
        normals = np.array(points.T, order="C")
        for row in normals:
            row[:] = normal_quantiles(self._dithered(row))
        rises = _rises(self.knots, normals.reshape(-1, self.dimension, n))
        return KnottedNoise(self.knots, rises, self.rng)

    def _dithered(self, points: Array) -> Array:
        """Move each point at random by up to one stratum, folding it back at 0 and 1.

        Otherwise a jump of the payoff near the edge of a stratum would fall on the same side of
        that stratum's point in nearly every scramble. They would all agree, and all be wrong. The
        points stay exactly uniform, since the move is a whole number of their lattice's cells.
        """
        moved = self.rng.random(len(points))
        moved *= 2 / self.size
        moved += 2.0**-_BITS / 2 - 1 / self.size
        moved += points
        np.minimum(np.abs(moved), 2 - moved, out=moved)
        return moved.clip(2.0**-53, 1 - 2.0**-53, out=moved)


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


def _rises(knots: Sequence[float], normals: Array) -> Array:
    """Increments between knots, by Lévy's construction: the whole first, then halves of halves.

    So the first coordinates, in which Sobol points are the most even, carry most of the variance.
    """
    times, rises = [0.0, *knots], np.empty_like(normals)
    rises[0] = normals[0] * math.sqrt(times[-1])
    spans = [(0, len(knots))] * (len(knots) > 1)
    for (low, high), normal in zip(spans, normals[1:], strict=False):  # `spans` grows meanwhile
        middle = (low + high) // 2
        share = (times[middle] - times[low]) / (times[high] - times[low])
        # Given the rise over a span, that over its first part is a Brownian bridge's.
        normal *= math.sqrt((times[middle] - times[low]) * (1 - share))
        normal += share * rises[low]
        np.subtract(rises[low], normal, out=rises[middle])
        rises[low] = normal
        spans += [(a, b) for a, b in ((low, middle), (middle, high)) if b - a > 1]
    return rises
