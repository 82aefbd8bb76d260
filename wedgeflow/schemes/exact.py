"""No time grid: one step to the horizon."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs

from wedgeflow._base.arrays import Array
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import WindingSampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem

_NO_STEPS = "The Exact scheme has no time steps. Take one that has, such as wf.Euler(steps=100)."


@attrs.frozen
class Exact(Scheme):
    """Cross the whole horizon in one exact step. The coefficients must be constant.

    The step is cut only on dates: those of a record, a `Piecewise` process, `Stages` or `Impulses`.

    Examples
    --------
    >>> wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0).scheme
    Exact()
    """

    steps: int = attrs.field(default=1, init=False, repr=False)

    has_steps: ClassVar[bool] = False
    any_dimension: ClassVar[bool] = True

    def objection(self, problem: Problem) -> str | None:
        if not problem.is_constant:
            return "it needs a constant drift and diffusion"
        if problem.until.needs_grid:
            return f"it has no time grid on which to check {problem.until!r}"
        return None

    def is_exact(self, problem: Problem) -> bool:
        return problem.is_constant

    def request(self, problem: Problem, t: float, position: Array, duration: float) -> Step:
        return problem._step(t, position, duration, problem.drift(t, position), on_grid=False)

    def samplers(self, problem: Problem) -> Sequence[Sampler]:
        return WindingSampler(), *super().samplers(problem)

    def with_steps(self, steps: int | str) -> Scheme:
        raise ValueError(_NO_STEPS)

    def with_dt(self, dt: float) -> Scheme:
        raise ValueError(_NO_STEPS)
