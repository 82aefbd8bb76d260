"""Positions on given dates."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base.arrays import Array, Rows, indices, put_points, shared
from wedgeflow._base.times import SAME, increasing
from wedgeflow.records.base import Record
from wedgeflow.samples import Samples


def _times(value: ArrayLike) -> tuple[float, ...]:
    return increasing("times", value)


@final
@attrs.frozen
class At(Record):
    """Record the positions at some times, as an array of shape ``(n, len(times), d)``.

    They are exact wherever `Simulation.sample` is. A path that has ended stays where it ended.

    Parameters
    ----------
    times : array_like
        Increasing, from 0 to the horizon.

    Examples
    --------
    >>> dates = {"dates": wf.At([0.5, 1])}
    >>> sim = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0, record=dates)
    >>> sim.sample(10, rng=0).recorded["dates"].shape
    (10, 2, 2)
    """

    times: tuple[float, ...] = attrs.field(converter=_times)

    @property
    def dates(self) -> Sequence[float]:
        return self.times

    @property
    def order(self) -> float:
        return math.inf

    def begin(self, start: Array) -> Array:
        kept = np.empty((len(start), len(self.times), start.shape[1]), order="F")
        kept[:, : self._reached(0.0)] = start[:, None]
        return kept

    def update(
        self, kept: Array, paths: Rows, span: tuple[float, float], before: Array, moved: Samples
    ) -> None:
        for column in range(*map(self._reached, span)):
            put_points(kept[:, column], paths, moved.position)

    def finish(self, kept: Array, ends: Samples) -> Array:
        for column in range(self._reached(shared(ends.time).min()), len(self.times)):
            over = indices(ends.time * SAME < self.times[column])
            put_points(kept[:, column], over, ends.position[over])
        return kept

    def _reached(self, t: float) -> int:
        return bisect.bisect(self.times, t * SAME)
