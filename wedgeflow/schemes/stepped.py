"""The three ways to say how long a scheme's steps are."""

from __future__ import annotations

import math
from typing import Any

import attrs

from wedgeflow._base import checks
from wedgeflow._base.values import replaced
from wedgeflow.schemes.base import Scheme, step_count
from wedgeflow.schemes.problem import Problem

AUTO = "auto"


class _Default(int):
    """A count that the user did not give."""


@attrs.frozen(repr=False)
class Stepped(Scheme):
    """A scheme with a number of ``steps``, or ``"auto"``; or with a step length ``dt``."""

    steps: Any = attrs.field(default=_Default(100))
    dt: float | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        steps = self.steps
        if self.dt is not None:
            if steps is not None and not isinstance(steps, _Default):
                raise ValueError(f"Give steps or dt, not both; got {steps!r} and {self.dt!r}.")
            object.__setattr__(self, "dt", checks.positive("dt", self.dt))
            steps = None
        elif not isinstance(steps, str):
            steps = step_count(steps)
        elif steps != AUTO:
            raise ValueError(f'steps must be a whole number or "{AUTO}"; got {steps!r}.')
        object.__setattr__(self, "steps", steps)

    def __repr__(self) -> str:
        spacing = f"steps={self.steps!r}" if self.dt is None else f"dt={self.dt!r}"
        return f"{type(self).__name__}({spacing})"

    def objection(self, problem: Problem) -> str | None:
        horizon = problem.until.horizon
        if self.dt is None and math.isinf(horizon):
            return "it needs a finite horizon to divide into steps, or else a step length dt="
        return None

    def with_steps(self, steps: int) -> Scheme:
        return replaced(self, steps=step_count(steps), dt=None)


def step_length(scheme: Scheme) -> float | None:
    """The ``dt`` of a built-in scheme; None for a scheme that counts its steps."""
    return scheme.dt if isinstance(scheme, Stepped) else None


def is_automatic(scheme: Scheme) -> bool:
    """Whether `Simulation.estimate` is to choose the number of steps."""
    return isinstance(scheme, Stepped) and scheme.steps == AUTO
