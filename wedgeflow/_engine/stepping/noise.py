"""The Brownian motion that several runs share, span by span."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, indices
from wedgeflow._base.times import SAME


class Noise:
    """Independent draws for ``n`` paths. It skips paths that have ended in every run."""

    def __init__(self, dimension: int, n: int, rng: np.random.Generator) -> None:
        self.shape, self.n, self.rng = (dimension, n), n, rng
        self._wanted: Rows = ALL
        self._most_live = n

    def normals(self, began: float, ended: float, live: Sequence[Rows]) -> Array:
        """The next span's standardised increments, a column a path; good for the live ones."""
        most = max(self.n if isinstance(rows, slice) else len(rows) for rows in live)
        # Finding the live paths costs a pass over all, so it waits until a quarter more have ended.
        if most < 0.75 * self._most_live:
            wanted = np.zeros(self.n, dtype=bool)
            for rows in live:
                wanted[rows] = True
            self._wanted, self._most_live = indices(wanted), most
            self._scattered = np.empty(self.shape)
        if isinstance(self._wanted, slice):
            return self.rng.standard_normal(self.shape)
        for row in self._scattered:
            row[self._wanted] = self.rng.standard_normal(len(self._wanted))
        return self._scattered


class KnottedNoise(Noise):
    """Motion with given increments up to some times, the knots, and Brownian bridges between."""

    def __init__(
        self, knots: Sequence[float], rises: Sequence[Array], rng: np.random.Generator
    ) -> None:
        super().__init__(rises[0].shape[0], rises[0].shape[1], rng)
        self._ahead = list(zip(knots, rises, strict=True))[::-1]

    def normals(self, began: float, ended: float, live: Sequence[Rows]) -> Array:
        if not self._ahead:
            return super().normals(began, ended, live)
        now, parts = began, []
        while self._ahead and self._ahead[-1][0] <= ended * SAME:
            now, rise = self._ahead.pop()
            parts.append(rise)
        if now * SAME < ended:  # the span ends between knots, and takes a share of the next rise
            knot, rest = self._ahead[-1] if self._ahead else (math.inf, np.zeros((1, 1)))
            share = (ended - now) / (knot - now)
            rise = self.rng.standard_normal(self.shape)
            rise *= math.sqrt((ended - now) * (1 - share))
            rise += share * rest
            rest -= rise if self._ahead else 0
            parts.append(rise)
        total: Array = sum(parts[1:], parts[0])
        total *= 1 / math.sqrt(ended - began)
        return total
