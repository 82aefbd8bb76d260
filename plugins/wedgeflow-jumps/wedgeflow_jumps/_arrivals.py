"""When jumps come, and how large they are."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

import wedgeflow as wf

Array: TypeAlias = NDArray[Any]
Size: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]

_CELLS = 8  # of time, in the mean wait for a jump
_MOST_LISTED = 2**21  # jumps of a whole batch in one span


class Arrivals(NamedTuple):
    """A compound Poisson process."""

    rate: float
    size: Size
    dimension: int | None
    """That of the domain, once it is known."""

    def sizes(self, n: int, rng: np.random.Generator) -> Array:
        """Draw ``n`` jumps from ``size``, and check them."""
        drawn = self.size(n, rng)
        if np.ma.is_masked(drawn) or np.iscomplexobj(drawn):
            raise TypeError("size(n, rng) must return plain real numbers, not masked or complex.")
        sizes = np.asarray(drawn, dtype=float)
        sizes, given = sizes[:, None] if sizes.ndim == 1 else sizes, sizes.shape
        d = self.dimension or "d"
        if sizes.ndim != 2 or sizes.shape != (n, self.dimension or sizes.shape[1]):
            raise ValueError(
                f"size(n, rng) must return shape (n, {d}), here ({n}, {d}); got {given}. For "
                f"jumps in x alone, return np.outer(amounts, np.eye({d})[0])."
            )
        if not np.isfinite(sizes).all():
            raise ValueError("size(n, rng) must return finite numbers; got NaN or infinity.")
        return sizes

    def within(self, span: wf.Span, rng: np.random.Generator) -> Drawn | Listed:
        """The jumps of a span's paths: the same in all runs that share noise, if not too many."""
        if span.shared_rng(0) is not None:
            stretch = np.max(span.time + span.duration) - np.min(span.time)
            if max(span.batch_size, 1024) * self.rate * stretch <= _MOST_LISTED:
                return Listed(self, span)
        return Drawn(self, rng)


class Drawn(NamedTuple):
    """Jumps that are drawn as they are needed. Waits forget their past, so spans change no law."""

    arrivals: Arrivals
    rng: np.random.Generator

    def waits(self, legs: wf.Legs) -> tuple[Array, Array | None]:
        waits = self.rng.standard_exponential(len(legs))
        waits *= 1 / self.arrivals.rate
        return waits, None

    def sizes(self, legs: wf.Legs) -> Array:
        return self.arrivals.sizes(len(legs), self.rng)


class Listed:
    """Jumps that depend on neither the grid nor which paths have ended.

    Time is cut into cells of a fixed length, and each cell has its own stream. From that, every run
    draws all the jumps of the batch in the cell, and keeps those that fall in its span. Each jump
    comes with the normals that place the shared Brownian motion at its time.
    """

    def __init__(self, arrivals: Arrivals, span: wf.Span) -> None:
        n, length = len(span), 1 / (_CELLS * arrivals.rate)
        began, ended = (np.broadcast_to(t, n) for t in (span.time, span.time + span.duration))
        cells = range(int(began.min() / length), int(ended.max() / length) + 1)
        drawn = (_cell(arrivals, span, cell, length) for cell in cells)
        path, time, sizes, normals = map(np.concatenate, zip(*drawn, strict=True))
        place = np.full(span.batch_size, -1)
        place[span.paths] = np.arange(n)
        owner = place[path]
        kept = np.flatnonzero((owner >= 0) & (time >= began[owner]) & (time < ended[owner]))
        kept = kept[np.argsort(owner[kept], kind="stable")]  # by path, and still by time
        owner, time = owner[kept], time[kept]
        is_first = np.diff(owner, prepend=-1) > 0
        waits = time - np.where(is_first, began[owner], np.roll(time, 1))
        # One more row stands for the jump that never comes.
        self._owner, self._waits = np.append(owner, -1), np.append(waits, math.inf)
        self._sizes = sizes[kept]
        self._normals = np.append(normals[kept], np.zeros((1, normals.shape[1])), axis=0)
        self._next = np.searchsorted(owner, np.arange(n))

    def waits(self, legs: wf.Legs) -> tuple[Array, Array | None]:
        row = self._next[legs.index]
        row[self._owner[row] != legs.index] = -1
        return self._waits[row], self._normals[row]

    def sizes(self, legs: wf.Legs) -> Array:
        row = self._next[legs.index]
        self._next[legs.index] = row + 1
        return np.asarray(self._sizes[row])


def _cell(arrivals: Arrivals, span: wf.Span, cell: int, length: float) -> tuple[Array, ...]:
    """The paths, increasing times, sizes and normals of a batch's jumps in one cell."""
    rng = span.shared_rng(cell)
    assert rng is not None
    count = rng.poisson(span.batch_size / _CELLS)
    path, time = rng.integers(span.batch_size, size=count), cell + np.sort(rng.random(count))
    normals = rng.standard_normal((count, span.position.shape[1]))
    return path, time * length, arrivals.sizes(count, rng) if count else normals, normals
