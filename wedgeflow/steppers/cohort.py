"""Paths that move together, and what each has gathered over the spans so far.

The time loop and `Legs` both string spans together, and this is the one place that knows how their
results add up.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wedgeflow._base.arrays import (
    ALL,
    Array,
    Rows,
    indices,
    put_points,
    repeated,
    shared,
    take_points,
)
from wedgeflow.domains.base import Domain
from wedgeflow.samples import Samples

# How each quantity accumulates along a path, and its value before the first span.
_TOTALS: dict[str, tuple[np.ufunc, Array]] = {
    "weight": (np.multiply, np.array(1.0)),
    "_survival": (np.multiply, np.array(1.0)),
    "_alive": (np.multiply, np.array(1.0)),
    "iterations": (np.add, np.array(0, dtype=np.int64)),
    "local_time": (np.add, np.array(0.0)),
    "_hit_time": (np.minimum, np.array(np.inf)),
}


class Cohort:
    """Only the live paths are in `position`, so those that have ended cost nothing.

    What all paths share stays one number until they differ, so a run of one span allocates little.

    Attributes
    ----------
    live : ndarray or slice
        Which of the ``n`` paths those are. Their order changes as others end.
    """

    def __init__(self, position: Array) -> None:
        self.n, self.position = len(position), position
        self.live: Rows = ALL
        self._totals: dict[str, Array] = {}  # of the live paths, in their order
        self._ends: dict[str, Array] = {}  # of all paths, and final for those that have ended
        self._lost_local_time = False

    def __len__(self) -> int:
        return len(self.position)

    @property
    def met(self) -> Array | None:
        """Which sides each live path has met, if hit times are kept."""
        return self._totals["_hit_time"] < np.inf if "_hit_time" in self._totals else None

    def add(
        self,
        moved: Samples,
        began: Array | float = 0.0,
        reflects: bool = False,
        ended: float | None = None,
    ) -> None:
        """Take in what became of the live paths in a span that ``began`` at some time."""
        self.position, gains = moved._position, _gains(moved)
        if "_hit_time" in gains and np.any(began):
            gains["_hit_time"] = counted_from(began, gains["_hit_time"].T, ended).T
        # A total that lacks the local time of one reflected span would be wrong, so there is none.
        self._lost_local_time |= reflects and "local_time" not in gains
        if self._lost_local_time:
            for each in (gains, self._totals, self._ends):
                each.pop("local_time", None)
        # Once a path has ended, the totals are arrays of our own, and are changed in place.
        for name, gained in gains.items():
            if (total := self._totals.get(name)) is None:
                self._totals[name] = gained.copy(order="F") if self._ends else gained
                continue
            with np.errstate(all="ignore"):
                out = total if total.ndim and self._ends else None
                self._totals[name] = _TOTALS[name][0](total, gained, out=out)

    def retire(self, ended: Array, time: Array, side: Array) -> Callable[[Array], Array]:
        """End the live paths at the increasing indices ``ended``, at their times and sides.

        Returns a function that drops those paths from any other array with a row for each.
        """
        own = bool(self._ends)
        self._write(ended, time, side)
        # The last paths fill the gaps: copying is several times faster than selecting.
        left = len(self.position) - len(ended)
        cut = ended.searchsorted(left)
        stays = np.ones(len(ended), dtype=bool)
        stays[ended[cut:] - left] = False
        gaps, last = ended[:cut], left + indices(stays)

        def remaining(values: Array, in_place: bool = False) -> Array:
            if not values.ndim:
                return values
            kept = values[:left] if in_place else values[:left].copy(order="F")
            _put(kept, gaps, _take(values, last))
            return kept

        self.live = remaining(np.arange(self.n) if isinstance(self.live, slice) else self.live)
        self.position = remaining(self.position)
        self._totals = {name: remaining(total, own) for name, total in self._totals.items()}
        return remaining

    def so_far(self, domain: Domain, time: Array, side: Array) -> Samples:
        """The live paths, as if they ended at these times and sides."""
        columns = {"position": self.position, "time": time, "side": side, **self._totals}
        return _samples(domain, columns)

    def result(self, domain: Domain, time: Array, side: Array) -> Samples:
        """All the paths in their first order; those still live end at these times and sides."""
        if isinstance(self.live, slice):
            if not self.position.flags.writeable:
                self.position = self.position.copy(order="F")
            return self.so_far(domain, time, side)
        if len(self):
            self._write(ALL, time, side)
        return _samples(domain, self._ends)

    def _write(self, ended: Rows, time: Array, side: Array) -> None:
        state = {"position": self.position, **self._totals}
        if isinstance(self.live, slice):
            # Copying every path is faster than picking some, and the live ones get overwritten.
            self._ends = {name: np.array(values, order="F") for name, values in state.items()}
            self._ends |= {"time": time.flat[0], "side": np.array(-1)}
            _scatter(self._ends, self.n, ended, {"time": time, "side": side})
        else:
            state = {name: _take(values, ended) for name, values in state.items()}
            _scatter(self._ends, self.n, self.live[ended], state | {"time": time, "side": side})


def counted_from(began: Array | float, elapsed: Array, ended: float | None) -> Array:
    """Times within a span, counted from 0. What happened as it ``ended`` gets that very time."""
    times: Array = elapsed + began
    if ended is None or began + (ended - began) == ended:
        return times
    return np.where(elapsed == ended - began, ended, times)


def end_times(time: Array, side: Array, limit: Array) -> Array:
    """When paths ended. Those that met no side get the span's end itself, free of rounding."""
    if not side.ndim and side < 0:
        return limit
    return np.where(side < 0, limit, np.minimum(time, limit))


def interleave(domain: Domain, n: int, groups: Sequence[tuple[Array, Samples]]) -> Samples:
    """The results of groups of ``n`` paths, each with its indices, as one result."""
    first = groups[0][1]
    position = np.empty((n, first._position.shape[1]), order="F")
    columns = {"position": position, "time": first._time[0], "side": np.array(-1)}
    for rows, moved in groups:
        ends = {
            "position": moved._position,
            "time": shared(moved._time),
            "side": shared(moved._side),
        }
        _scatter(columns, n, rows, ends | _gains(moved))
    return _samples(domain, columns)


def _gains(moved: Samples) -> dict[str, Array]:
    """What a span adds to each total that it changes."""
    gains = {}
    for name, (_, neutral) in _TOTALS.items():
        if (values := getattr(moved, name)) is None:
            continue
        if values.strides == (0,) and len(values):  # all paths share one number
            if values.item(0) == neutral.item():
                continue
            values = values[0]
        elif not values.ndim and values == neutral:
            continue
        gains[name] = values.astype(neutral.dtype, copy=False)
    return gains


def _scatter(columns: dict[str, Array], n: int, rows: Rows, new: Mapping[str, Array]) -> None:
    """Write some rows of each column. A column stays one number while all of its rows agree."""
    for name, values in new.items():
        column = columns[name] if name in columns else _TOTALS[name][1]
        if not column.ndim and (values.ndim or values != column):
            column = np.full((n, *values.shape[1:]), column, order="F")
        if column.ndim:
            _put(column, rows, values)
        columns[name] = column


def _take(column: Array, rows: Rows) -> Array:
    return column[rows] if column.ndim == 1 else take_points(column, rows)


def _put(column: Array, rows: Rows, values: Array) -> None:
    if column.ndim == 1:
        column[rows] = values
    else:
        put_points(column, rows, values)


def _samples(domain: Domain, columns: Mapping[str, Array]) -> Samples:
    n, columns = len(columns["position"]), {"iterations": _TOTALS["iterations"][1], **columns}
    whole = {
        name.lstrip("_"): each if each.ndim else repeated(each, n) for name, each in columns.items()
    }
    return Samples(domain, **whole)  # type: ignore[arg-type]
