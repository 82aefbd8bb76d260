"""Calling a simulation's records, so that they can change nothing but what they keep."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, Rows, read_only
from wedgeflow._base.times import SAME
from wedgeflow.records.base import Record, RecordedSpan
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples, arguments


class Recorder:
    """What some records have kept of a batch so far."""

    def __init__(
        self,
        records: Mapping[str, Record],
        horizon: float,
        start: Array,
        unknown: Mapping[str, str] | None = None,
    ) -> None:
        """``unknown`` is what the method cannot tell a record of a span, with the reasons."""
        self._records, self._horizon, self._unknown = records, horizon, unknown
        self._dates = {name: sorted(each.dates) for name, each in records.items()}
        self._kept = {name: each.begin(read_only(start)) for name, each in records.items()}
        for name, kept in self._kept.items():
            if not isinstance(kept, np.ndarray) or kept.shape[:1] != (len(start),):
                raise ValueError(
                    f"begin(start) of record {name!r} must return an array with one row for each "
                    f"of the {len(start)} paths; got {kept!r}."
                )

    @property
    def nbytes(self) -> int:
        return sum(kept.nbytes for kept in self._kept.values())

    def count_time_zero(self, begun: Samples) -> None:
        for name, record in self._records.items():
            record._count_time_zero(self._kept[name], begun)

    def update(
        self,
        paths: Rows,
        times: tuple[float, float],
        before: Array,
        moved: Samples,
        coefficients: Callable[[], Step],
        rng: np.random.Generator,
        arrived: Samples | None = None,
    ) -> None:
        paths = paths if isinstance(paths, slice) else read_only(paths)
        moved = _locked(moved, self._unknown)
        for name, record in self._records.items():
            began, ended = (self._as_given(time, self._dates[name]) for time in times)
            span = RecordedSpan.of(began, ended, coefficients, rng, arrived)
            given = self._kept[name], paths, span, read_only(before), moved
            if cast("Any", record).update(*given) is not None:
                raise TypeError(f"update of record {name!r} must change kept in place, not return.")

    def finish(self, ends: Samples) -> dict[str, Array]:
        return {name: self._finished(name, kept, ends) for name, kept in self._kept.items()}

    def so_far(self, paths: Rows, now: Callable[[], Samples]) -> Mapping[str, Array]:
        """What `finish` would give for some paths if they ended ``now``."""

        def value(name: str) -> Array:
            # A copy, since a record's `finish` may write to what it kept.
            return self._finished(name, np.array(self._kept[name][paths]), now())

        return _Lazy(tuple(self._records), value)

    def _finished(self, name: str, kept: Array, ends: Samples) -> Array:
        values = self._records[name].finish(kept, _locked(ends))
        checks.unmasked(f"Record {name!r}", values)
        if np.shape(values)[:1] != (len(ends),):
            raise ValueError(
                f"finish of record {name!r} must return an array with one row for each of the "
                f"{len(ends)} paths; got shape {np.shape(values)}."
            )
        return np.asarray(values)

    def _as_given(self, time: float, dates: list[float]) -> float:
        """A record's own date, to the last bit, if this time of the grid stands for it."""
        index = bisect.bisect_left(dates, time / SAME)
        stands = index < len(dates) and (dates[index] <= time * SAME or time == self._horizon)
        return dates[index] if stands else time


class NoSuchRecord(KeyError, ValueError):
    """A missing record: a KeyError for the mapping, and a ValueError for the simulation."""

    __str__ = ValueError.__str__


@attrs.frozen(eq=False)
class _Lazy(Mapping[str, Array]):
    """The records' values, computed on demand, since most termination rules read none."""

    names: tuple[str, ...]
    value: Callable[[str], Array]

    def __getitem__(self, name: str) -> Array:
        if name not in self.names:
            raise NoSuchRecord(
                f"The termination rule reads a record {name!r}, but the simulation has only "
                f"{list(self.names)}. Give it one, as in record={{{name!r}: wf.Integral(...)}}."
            )
        return self.value(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _locked(samples: Samples, unknown: Mapping[str, str] | None = None) -> Samples:
    given = arguments(samples)
    for name, value in given.items():
        if isinstance(value, np.ndarray) and value.flags.writeable:
            given[name] = read_only(value)
    return Samples(**given if unknown is None else given | {"unknown": unknown})
