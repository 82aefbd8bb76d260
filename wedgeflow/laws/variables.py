"""How a law describes itself to the cubature: as variables, each given those before it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array, take


class Ends(NamedTuple):
    """n possible ends of a path, as far as they are decided. A coordinate may be one number."""

    row: Array
    time: Array
    point: list[Array]

    def select(self, chosen: Array) -> Ends:
        return Ends(self.row[chosen], self.time[chosen], [take(x, chosen) for x in self.point])

    def at(self, axes: Sequence[int], values: Iterable[Array]) -> Ends:
        """A copy with some coordinates set to new values."""
        given = dict(zip(axes, values, strict=True))
        return self._replace(point=[given.get(axis, x) for axis, x in enumerate(self.point)])

    def of(self, axes: Iterable[int]) -> Array:
        """Some coordinates, with a row for each."""
        return np.array([np.broadcast_to(self.point[axis], self.row.shape) for axis in axes])


class Variable(NamedTuple):
    """One variable of integration. Each function takes the ends as the outer variables left them.

    Attributes
    ----------
    edges : callable
        Gives a sorted row for each end: the edges of the first panels.
    place : callable
        Gives the ends at which the variable has these values.
    log_weight : callable
        Gives this variable's factor of the density there. It must be smooth.
    limits : callable
        Gives the ends of its whole range, which the edges may stop short of.
    """

    edges: Callable[[Ends], Array]
    place: Callable[[Ends, Array], Ends]
    log_weight: Callable[[Ends, Array], Array]
    limits: Callable[[Ends], tuple[Array | float, Array | float]]


def deviations(reach: float) -> Array:
    """Where panels end on one side of a normal law's mean."""
    return np.array([*(each for each in (1, 2, 4, 9, 16) if each < reach), reach])


def normal_edges(
    mean: Array, deviation: Array | float, low: Array | float, high: Array | float, reach: float
) -> Array:
    """Edges for the part of a normal law between two limits, even if that is far in its tail."""
    centre, steps = np.clip(mean, low, high), deviations(reach)
    miss = (np.abs(mean - centre) / deviation)[:, None]
    steps = steps**2 / (np.hypot(miss, steps) + miss) * np.asarray(deviation)[..., None]
    edges = centre[:, None] + np.hstack([-steps[:, ::-1], np.zeros_like(miss), steps])
    return np.asarray(np.clip(edges, np.asarray(low)[..., None], np.asarray(high)[..., None]))
