"""Euler's scheme, with the sides handled inside each step."""

from __future__ import annotations

from typing import final

import attrs

from wedgeflow._base.arrays import Array
from wedgeflow.samplers.step import Step
from wedgeflow.schemes.base import Scheme, step_count
from wedgeflow.schemes.problem import Problem


@final
@attrs.frozen
class Euler(Scheme):
    """Freeze drift and diffusion at the start of each step, and hand both to the sampler.

    Exits within a step are found exactly and there are no weights, so the bias is of order
    1/steps, where checking the sides only at grid times leaves one of order 1/√steps.
    """

    steps: int = attrs.field(default=100, converter=step_count)

    def is_exact(self, problem: Problem) -> bool:
        return problem.is_constant

    def request(self, problem: Problem, t: float, position: Array, duration: float) -> Step:
        return problem.step(t, position, duration)
