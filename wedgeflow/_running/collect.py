"""Putting the chunks of `sample` and `paths` together."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from wedgeflow._base import memory
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Seed
from wedgeflow._running import execution
from wedgeflow._running.diagnostics import Tally
from wedgeflow._running.jobs import Draw
from wedgeflow._running.layout import Layout, path_count
from wedgeflow._running.plan import Plan
from wedgeflow.records.at import At
from wedgeflow.samples import Samples, hiding
from wedgeflow.schemes.base import MOST_STEPS
from wedgeflow.schemes.stepped import is_automatic

_WHOLE = "side", "iterations", "row"


def sample(
    plan: Plan, count: float, rng: Seed, workers: int | Executor, progress: bool
) -> tuple[Samples, list[str]]:
    """The ends of some paths, and every reason to doubt them."""
    n = _checked("sample", plan, count)
    words = 6 + len(plan.domain.sides) + plan.conditional + (plan.rows is not None)
    memory.require(f"sample({n:,})", n * (8 * words + plan.bytes_recorded()))
    fields, recorded, tally = _Columns(n), _Columns(n), Tally()
    samples = None
    unknown: dict[str, str] = {}

    def consume(result: tuple[Samples, Tally]) -> None:
        nonlocal samples, tally
        unknown.update(result[0]._unknown)
        samples, tally = hiding(result[0], {}), tally + result[1]
        values = {str(each.alias): getattr(samples, each.name) for each in attrs.fields(Samples)}
        recorded.extend(values["recorded"], len(samples))
        arrays = {
            name: column.astype(np.int64 if name in _WHOLE else float, copy=False)
            for name, column in values.items()
            if isinstance(column, np.ndarray)
        }
        fields.extend(arrays, len(samples))

    layout = Layout.of([plan], n)
    execution.run(
        Draw(plan), layout, consume, rng=rng, workers=workers, progress=progress, bulky=True
    )
    assert samples is not None
    whole = attrs.evolve(samples, **fields.arrays, recorded=recorded.arrays)
    return hiding(whole, unknown), tally.doubts()


def paths(plan: Plan, at: At, count: float, rng: Seed) -> Array:
    """What a record of positions keeps, from a run that goes no further than it must."""
    n = _checked("paths", plan, count)
    if plan.scheme.weighted:
        raise ValueError(
            f"{plan.scheme!r} weights its paths, and paths() returns no weights. "
            f"Use scheme=wf.Euler(steps={plan.scheme.steps}) instead."
        )
    if plan.conditional and len(plan.watched) < len(plan.domain.sides):
        raise ValueError(
            "A conditional sampler does not stop paths at a side, and paths() returns no weights. "
            "Leave sampler= out."
        )
    memory.require(f"paths at {len(at.times):,} times for n={n:,}", 16 * n * len(at.times))
    end = min(at.times[-1], plan.until.horizon)
    dates = tuple(sorted(t for t in {*plan.grid.dates, *at.times} if 0 < t < end))
    grid = attrs.evolve(plan.grid, end=end, dates=dates, patience=np.inf)
    if grid.steps > MOST_STEPS:
        raise ValueError(f"Time {end:g} is more than {MOST_STEPS:,} steps away. Raise dt.")
    plan, kept = attrs.evolve(plan, grid=grid, records={"at": at}), _Columns(n, order="C")

    def consume(result: tuple[Samples, Tally]) -> None:
        kept.extend(result[0].recorded, len(result[0]))

    execution.run(Draw(plan), Layout.of([plan], n), consume, rng=rng)
    positions: Array = kept.arrays["at"]
    return positions


def _checked(call: str, plan: Plan, count: float) -> int:
    if is_automatic(plan.scheme) and not plan.exact:
        raise ValueError(
            f'steps="auto" needs a payoff and a tolerance, so it serves estimate and not {call}. '
            "Give a number of steps."
        )
    return path_count(count, plan.cycle)


@attrs.define
class _Columns:
    """Arrays by name with ``n`` rows, filled chunk by chunk; zero where a chunk lacks one."""

    n: int
    order: Any = "F"
    arrays: dict[str, Any] = attrs.field(factory=dict)
    filled: int = 0

    def extend(self, chunk: Mapping[str, Array], size: int) -> None:
        for name, values in chunk.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((self.n, *values.shape[1:]), values.dtype, self.order)
            self.arrays[name][self.filled : self.filled + size] = values
        self.filled += size
