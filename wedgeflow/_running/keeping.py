"""Calling a plan's records, in such a way that they can change nothing but what they keep."""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from typing import Any, cast

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, Rows, read_only
from wedgeflow._base.times import SAME
from wedgeflow._running.plan import Plan
from wedgeflow.samples import Samples, hiding


class Keeper:
    """What the records have kept of a batch so far."""

    def __init__(self, plan: Plan, start: Array) -> None:
        self._records, self._horizon = plan.records, plan.until.horizon
        self._kept = {name: each.begin(read_only(start)) for name, each in plan.records.items()}
        self._dates = {name: sorted(each.dates) for name, each in plan.records.items()}

    def update(
        self,
        paths: Rows,
        span: tuple[float, float],
        before: Array,
        moved: Samples,
        unknown: Mapping[str, str],
    ) -> None:
        paths = paths if isinstance(paths, slice) else read_only(paths)
        shown = _locked(moved, unknown)
        for name, record in self._records.items():
            began, ended = (self._as_given(time, self._dates[name]) for time in span)
            arguments = self._kept[name], paths, (began, ended), read_only(before), shown
            if cast("Any", record).update(*arguments) is not None:
                raise TypeError(f"update of record {name!r} must change kept in place, not return.")

    def finish(self, ends: Samples, unknown: Mapping[str, str]) -> dict[str, Array]:
        shown, recorded = _locked(ends, unknown), {}
        for name, record in self._records.items():
            values = record.finish(self._kept[name], shown)
            checks.unmasked(f"Record {name!r}", values)
            recorded[name] = np.asarray(values)
            if recorded[name].shape[:1] != (len(ends),):
                raise ValueError(
                    f"finish of record {name!r} must return an array with one row for each of the "
                    f"{len(ends)} paths; got shape {recorded[name].shape}."
                )
        return recorded

    def _as_given(self, time: float, dates: list[float]) -> float:
        """A record's own date, to the last bit, if this time of the grid stands for it."""
        index = bisect.bisect_left(dates, time / SAME)
        stands = index < len(dates) and (dates[index] <= time * SAME or time == self._horizon)
        return dates[index] if stands else time


def _locked(samples: Samples, unknown: Mapping[str, str]) -> Samples:
    fields = {str(each.alias): getattr(samples, each.name) for each in attrs.fields(Samples)}
    views = {k: read_only(v) if isinstance(v, np.ndarray) else v for k, v in fields.items()}
    return hiding(Samples(**views), unknown)  # type: ignore[arg-type]
