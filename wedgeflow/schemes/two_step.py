"""Splitting: the drift alone, then the noise alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, indices, put_points
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import WindingSampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme, step_count
from wedgeflow.schemes.drift_flow import flow
from wedgeflow.schemes.problem import Problem


@final
@attrs.frozen
class TwoStep(Scheme):
    """In each step, follow the drift, stopping at or sliding along the sides; then add noise.

    The sampler sees no drift, so this is the scheme for the winding and image samplers, and for
    drift with reflection in a reflex wedge. The bias is of order 1/steps.
    """

    steps: int = attrs.field(default=100, converter=step_count)

    def is_exact(self, problem: Problem) -> bool:
        return problem.is_constant and not np.any(problem.process.constant_drift)

    def request(self, problem: Problem, t: float, position: Array, duration: float) -> Step:
        return problem.driftless_step(t, position, duration)

    def samplers(self, problem: Problem) -> Sequence[Sampler]:
        # A diffusion that varies may suit the winding sampler at the start and not later.
        first = [] if problem.process.constant_diffusion is None else [WindingSampler()]
        return *first, *super().samplers(problem)

    def advance(
        self,
        problem: Problem,
        sampler: Sampler,
        t: float,
        position: Array,
        duration: float,
        rng: np.random.Generator,
    ) -> Samples:
        step = self.request(problem, t, position, duration)
        drift = problem.drift(t, position)
        if drift is None:
            return sampler.advance(step, rng)
        with np.errstate(all="ignore"):
            drifted = flow(problem, position, drift, duration)
        going = indices(~drifted.exited) if drifted.exited.any() else ALL
        step = attrs.evolve(step, position=drifted.position).select(going)
        if not len(step):
            return drifted
        return _join(drifted, going, sampler.advance(step, rng))


def _join(drifted: Samples, rows: Rows, moved: Samples) -> Samples:
    """Write the noise step of some paths over the drift step of all."""
    local_time = None
    if moved.local_time is not None:
        local_time = drifted.local_time
        if local_time is None:
            local_time = np.zeros((len(drifted), moved.local_time.shape[1]), order="F")
        local_time[rows] += moved.local_time
    if rows is ALL:
        return attrs.evolve(moved, local_time=local_time)
    put_points(drifted.position, rows, moved.position)
    joined = {}
    for name in ("time", "side", "weight", "iterations"):
        joined[name] = getattr(drifted, name).copy()
        joined[name][rows] = getattr(moved, name)
    return attrs.evolve(drifted, local_time=local_time, **joined)
