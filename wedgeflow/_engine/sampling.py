"""Drawing the paths of `sample` and `paths` chunk by chunk, and putting the chunks together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from wedgeflow._base import memory
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Seed
from wedgeflow._engine.parallel import execution
from wedgeflow._engine.parallel.chunks import Chunks, path_count
from wedgeflow._engine.planning.plan import Plan
from wedgeflow._engine.stepping.batch import Batch
from wedgeflow._engine.stepping.tally import Tally
from wedgeflow._engine.stepping.time_loop import run_alone
from wedgeflow.records.at import At
from wedgeflow.samples import Samples, arguments
from wedgeflow.schemes.conditional_stepper import unconditional
from wedgeflow.schemes.spacing import MOST_STEPS

_WHOLE_NUMBERS = "side", "iterations", "row"


@attrs.frozen
class Draw:
    """The job of running some paths to their ends."""

    plan: Plan

    def part(self, first: int, n: int) -> Draw:
        return Draw(self.plan.part(first, n))

    def __call__(self, first: int, n: int, rng: np.random.Generator) -> tuple[Samples, Tally]:
        plan = self.plan.part(first, n)
        batch = Batch(plan, plan.starts(n, rng), rng)
        run_alone(batch)
        ends, tally = batch.result()
        return unconditional(ends), tally


def sample(
    plan: Plan, count: float, rng: Seed, workers: int | Executor, progress: bool
) -> tuple[Samples, list[str]]:
    """The ends of some paths, and what to warn of."""
    n, domain = _checked("sample", plan, count), plan.domain
    words = 4 + plan.dimension + len(domain.sides)  # with a local time or a hit time for each side
    words += plan.pieces[0].sampler.conditional + (plan.cycle > 1)
    # The system would grant the arrays lazily, and kill the process much later.
    memory.require(f"sample({n:,})", n * (8 * words + plan.bytes_recorded()))
    fields, recorded, tally = _Columns(n), _Columns(n), Tally()
    unknown: dict[str, str] = {}

    def consume(result: tuple[Samples, Tally]) -> None:
        nonlocal tally
        values, tally = arguments(result[0]), tally + result[1]
        unknown.update(values["unknown"])
        recorded.extend(values["recorded"], len(result[0]))
        arrays = {
            name: column.astype(np.int64 if name in _WHOLE_NUMBERS else float, copy=False)
            for name, column in values.items()
            if isinstance(column, np.ndarray)
        }
        fields.extend(arrays, len(result[0]))

    chunks = Chunks.of([plan], n)
    execution.run(Draw(plan), chunks, consume, rng, workers, progress, bulky=True)
    ends = Samples(domain, **fields.arrays, recorded=recorded.arrays, unknown=unknown)
    return ends, tally.warnings()


def paths(plan: Plan, at: At, count: float, rng: Seed) -> Array:
    """What a record of positions keeps, from a run that goes no further than it must."""
    n, problem = _checked("paths", plan, count), plan.problem
    if plan.scheme.weighted:
        raise ValueError(
            f"{plan.scheme!r} weights its paths, and paths() returns no weights. "
            "Use wf.Euler as the scheme instead."
        )
    if plan.pieces[0].sampler.conditional and any(each._stopping_sides for each in plan.problems):
        raise ValueError(
            "A conditional sampler does not stop paths at a side, and paths() returns no weights. "
            "Leave sampler= out."
        )
    size = 8 * plan.dimension * n * len(at.times)
    memory.require(f"paths at {len(at.times):,} times for n={n:,}", size)
    end = min(at.times[-1], problem.until.horizon)
    dates = tuple(sorted(t for t in {*plan.grid.dates, *at.times} if 0 < t < end))
    grid = attrs.evolve(plan.grid, end=end, dates=dates, patience=math.inf)
    if grid.steps > MOST_STEPS:
        raise ValueError(f"Time {end:g} is more than {MOST_STEPS:,} steps away. Raise dt.")
    # The simulation's own records are kept only if its termination rule might read them.
    others, name = plan.records if problem.until.needs_grid else {}, "the positions of paths()"
    plan, kept = attrs.evolve(plan, grid=grid, records={**others, name: at}), _Columns(n, "C")

    def consume(result: tuple[Samples, Tally]) -> None:
        if result[1].weighted:
            raise ValueError(
                "This process weights its paths, and paths() returns no weights. Give the "
                'simulation record={"at": wf.At(times)}, and use sample().'
            )
        kept.extend({name: result[0].recorded[name]}, len(result[0]))

    execution.run(Draw(plan), Chunks.of([plan], n), consume, rng)
    positions: Array = kept.arrays[name]
    return positions


def _checked(call: str, plan: Plan, count: float) -> int:
    if plan.grid.automatic and not plan.exact:
        raise ValueError(
            f'steps="auto" needs a payoff and a tolerance, so estimate can use it but not {call}. '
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
