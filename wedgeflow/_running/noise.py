"""The Brownian motion that several runs share, span by span: from a generator, or Sobol points."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from wedgeflow._base.arrays import ALL, Array, Rows, indices
from wedgeflow._base.times import SAME
from wedgeflow.schemes.grid import Grid

_KNOTS = 32  # times at which Sobol points set the motion; more dimensions would not help
_ENDLESS_REACH = 256  # the steps that those times span, where there is no horizon
_BITS = 30


class Noise:
    """Independent draws for ``n`` paths. It skips paths that have ended in every run."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.n, self.rng = n, rng
        self._wanted: Rows = ALL
        self._most_live = n

    def normals(self, began: float, ended: float, live: Sequence[Rows]) -> Array:
        """The ``(2, n)`` standardised increments over the next span, good for the live paths."""
        most = max(self.n if isinstance(rows, slice) else len(rows) for rows in live)
        if most < 0.75 * self._most_live:
            wanted = np.zeros(self.n, dtype=bool)
            for rows in live:
                wanted[rows] = True
            self._wanted, self._most_live = indices(wanted), most
            self._scattered = np.empty((2, self.n))
        if isinstance(self._wanted, slice):
            return self.rng.standard_normal((2, self.n))
        for row in self._scattered:
            row[self._wanted] = self.rng.standard_normal(len(self._wanted))
        return self._scattered


class KnottedNoise(Noise):
    """Motion with given ``(len(knots), 2, n)`` increments up to some times, and bridges between."""

    def __init__(self, knots: Sequence[float], rises: Array, rng: np.random.Generator) -> None:
        super().__init__(rises.shape[-1], rng)
        self._ahead = list(zip(knots, rises, strict=True))[::-1]

    def normals(self, began: float, ended: float, live: Sequence[Rows]) -> Array:
        if not self._ahead:
            return super().normals(began, ended, live)
        now, parts = began, []
        while self._ahead and self._ahead[-1][0] <= ended * SAME:
            now, rise = self._ahead.pop()
            parts.append(rise)
        if now * SAME < ended:
            knot, rest = self._ahead[-1] if self._ahead else (math.inf, np.zeros((2, 1)))
            share = (ended - now) / (knot - now)
            rise = self.rng.standard_normal((2, self.n))
            rise *= math.sqrt((ended - now) * (1 - share))
            rise += share * rest
            rest -= rise if self._ahead else 0
            parts.append(rise)
        total: Array = sum(parts[1:], parts[0])
        total /= math.sqrt(ended - began)
        return total


class Scramble:
    """One scrambled Sobol sequence, handed out in blocks as Brownian motions on some grids."""

    def __init__(self, grids: Sequence[Grid], rng: np.random.Generator) -> None:
        from scipy.stats.qmc import Sobol  # here, since scipy.stats is slow to import

        self.knots, self.rng = _knots(grids), rng
        dimensions = 2 * max(1, len(self.knots))
        keyword = "rng" if "rng" in inspect.signature(Sobol).parameters else "seed"
        seed: dict[str, Any] = {keyword: rng.integers(2**63)}
        self._engine = Sobol(dimensions, bits=_BITS, **seed)
        # The points lie on a lattice. A shift within its cell makes each of them uniform.
        self._shift = rng.uniform(2.0**-20, 1 - 2.0**-20, (dimensions, 1)) * 2.0**-_BITS

    def noise(self, n: int, cycle: int) -> Noise:
        """The motions of the next ``n`` paths. Each of ``cycle`` rows gets a run of points."""
        if not self.knots:
            return Noise(n, self.rng)
        if n & (n - 1) and not self._engine.num_generated:  # SciPy would warn of this size
            points = np.concatenate([self._engine.random(1), self._engine.random(n - 1)])
        else:
            points = self._engine.random(n)
        if cycle > 1 and n % cycle == 0:
            points = points.reshape(cycle, n // cycle, -1).swapaxes(0, 1).reshape(n, -1)
        normals = np.add(points.T, self._shift, order="C")
        ndtri(normals, out=normals)
        return KnottedNoise(self.knots, _rises(self.knots, normals.reshape(-1, 2, n)), self.rng)


def _knots(grids: Sequence[Grid]) -> list[float]:
    """The grids' times; or, if those are too many, some that are spread evenly among them."""
    times = {t for grid in grids for t in grid.dates}
    for grid in grids:
        steps = min(grid.steps, _ENDLESS_REACH) if grid.patience < math.inf else grid.steps
        times |= {grid.time(-(-steps * k // _KNOTS)) for k in range(1, _KNOTS + 1)}
    ordered = np.array(sorted(t for t in times if 0 < t < math.inf))
    ordered = ordered[ordered * SAME < np.append(ordered[1:], np.inf)]
    chosen = np.unique(-(-len(ordered) * np.arange(1, _KNOTS + 1) // _KNOTS) - 1)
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
        normal *= math.sqrt((times[middle] - times[low]) * (1 - share))
        normal += share * rises[low]
        np.subtract(rises[low], normal, out=rises[middle])
        rises[low] = normal
        spans += [(a, b) for a, b in ((low, middle), (middle, high)) if b - a > 1]
    return rises
