"""Euler's scheme, with the sides handled inside each step."""

from __future__ import annotations

from typing import ClassVar

import attrs

from wedgeflow._base.arrays import Array
from wedgeflow._base.values import grown
from wedgeflow.samplers.step import Step
from wedgeflow.schemes.problem import Problem
from wedgeflow.schemes.stepped import Stepped
from wedgeflow.schemes.two_step import TwoStep


@grown
@attrs.frozen(repr=False)
class Euler(Stepped):
    """Freeze drift and diffusion at the start of each step, and hand both to the sampler.

    Exits within a step are found exactly, and paths carry no weights. The bias is therefore of
    order 1 in the step size, whereas checking the sides only at grid times would give order ½. A
    corner that reflects can lower the order: see `SkorokhodSampler.order`.

    Parameters
    ----------
    steps : int or "auto", optional
        How many equal steps make up the horizon. With ``"auto"``, `Simulation.estimate` needs a
        ``tolerance``, and doubles the steps until noise and bias together are within it.
    dt : float, optional
        The length of a step, in place of their number. It needs no horizon.

    Examples
    --------
    >>> wf.Euler(50), wf.Euler("auto"), wf.Euler(dt=0.01)
    (Euler(steps=50), Euler(steps='auto'), Euler(dt=0.01))
    """

    any_dimension: ClassVar[bool] = True

    def is_exact(self, problem: Problem) -> bool:
        return problem.is_constant

    def request(self, problem: Problem, t: float, position: Array, duration: float) -> Step:
        return problem.step(t, position, duration)

    def _better_scheme(self, problem: Problem) -> str | None:
        if not TwoStep()._is_most_accurate(problem):
            return None
        return "here wf.TwoStep, which has no error at the corner, is more accurate"
