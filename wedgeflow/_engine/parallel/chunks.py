"""Cutting a run into chunks, in a way that does not depend on who computes them."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

import attrs

from wedgeflow._base import checks
from wedgeflow._engine.planning.plan import Plan

_SMALL = 65_536
"""Paths in each of the first two chunks, and in every chunk of a run with many steps."""

_LARGE = 262_144
"""Chunks of a one-step run double up to this. It hides NumPy's overhead, during which a thread
holds the GIL, while a chunk's arrays still fit in the heap that a worker retains."""

_RECORDED_BYTES = 2**27
_MOST_PATHS = 1e15


def path_count(value: float, cycle: int, cap: bool = False) -> int:
    """The argument ``n``, checked against the number of rows; a ``cap`` is rounded up to fit."""
    n = checks.count("n", value, _MOST_PATHS)
    fitting = -(-n // cycle) * cycle
    if n != fitting and not cap:
        raise ValueError(
            f"n must be a multiple of the number of rows, {cycle:,}, so that each row counts "
            f"alike; got {n:,}. Try n={fitting}."
        )
    return fitting


@attrs.frozen
class Chunks:
    """The chunks of ``n`` paths. They start small, so short runs can share work or stop early.

    A chunk holds whole cycles of rows; or an equal part of one ``cycle``, if that is longer.
    """

    n: int
    smallest: int
    largest: int
    cycle: int = 1

    @classmethod
    def of(cls, plans: Sequence[Plan], n: int, smallest: int = _SMALL) -> Chunks:
        """The usual chunks, or smaller ones where the plans together keep much of each path."""
        plan = plans[0]
        simple = len(plans) == 1 and plan.grid.steps == 1 and not plan.grid.dates
        # A record of many dates would make the usual chunk take gigabytes. But each date costs a
        # chunk the same overhead however few its paths, so the chunk is no smaller than it must be.
        kept, dimension, cycle = 0, 1, 1
        for each in plans:
            kept += each.bytes_recorded() + 64
            dimension, cycle = max(dimension, each.dimension), max(cycle, each.cycle)
        fitting = max(64, _RECORDED_BYTES // kept)
        # Each doubling of the dimension halves a chunk, so that its arrays keep their size.
        halvings = max(0, dimension.bit_length() - 2)
        largest = min((_LARGE if simple else _SMALL) >> halvings or 1, fitting)
        return cls(n, min(smallest, largest), largest, cycle)

    @property
    def numbers(self) -> range:
        most = 4 * self.n // self.smallest + 1  # none but the last is under a quarter of that
        return range(bisect.bisect_left(range(most), self.n, key=self._offset))

    def span(self, first: int, chunks: int = 1) -> tuple[int, int]:
        """The first path of some consecutive chunks, and how many they hold."""
        start = self._offset(first)
        return start, min(self.n, self._offset(first + chunks)) - start

    def _offset(self, index: int) -> int:
        if not index:
            return 0
        # Equal parts make every cycle end with a chunk, which is where a run may stop.
        if self.cycle > self.largest:
            return index * self.cycle // -(-self.cycle // self.largest)
        # Sizes go s, s, 2s, 4s and so on, so each chunk begins where the total so far has doubled.
        size = max(self.smallest // self.cycle, 1) * self.cycle
        doublings = min(index - 1, (self.largest // size).bit_length() - 1)
        return (index - doublings) * (size << doublings)
