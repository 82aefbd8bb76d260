"""Drift by a change of measure."""

from __future__ import annotations

from typing import Any, ClassVar, final

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, solve
from wedgeflow._base.values import grown
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.schemes.problem import Problem
from wedgeflow.schemes.stepped import Default, Stepped

_STEEPEST = 1e20  # a drift in standard deviations that only a σ of zero gives


@final
@grown
@attrs.frozen(repr=False)
class Girsanov(Stepped):
    """Simulate without drift, and weight each path by its likelihood ratio.

    A step that moves by Δ in time s contributes ``exp(β·σ⁻¹Δ − |β|²s/2)``, with β = σ⁻¹b. This is
    exact for constant coefficients, but the variance grows exponentially with ``|β|²·horizon``.

    Parameters
    ----------
    steps : int or "auto", optional
        How many equal steps make up the horizon; one is enough for constant coefficients.
    dt : float, optional
        The length of a step, in place of their number. It needs no horizon.

    References
    ----------
    Bras and Kohatsu-Higa, arXiv:2107.02171.

    Examples
    --------
    >>> drifting = wf.BrownianMotion((0.5, 0))
    >>> sim = wf.Simulation(wf.Quadrant(), drifting, (1, 1), 1.0, scheme=wf.Girsanov())
    >>> print(f"{sim.sample(100_000, rng=0).weight.mean():.1f}")
    1.0
    """

    steps: Any = attrs.field(default=Default(1))

    weighted: ClassVar[bool] = True
    keeps_survival: ClassVar[bool] = True
    any_dimension: ClassVar[bool] = True

    def objection(self, problem: Problem) -> str | None:
        if problem.reflection is not None:
            return "its weights need the Brownian increment, which reflection hides"
        return super().objection(problem)

    def is_exact(self, problem: Problem) -> bool:
        return problem.is_constant

    def request(self, problem: Problem, t: float, position: Array, duration: float) -> Step:
        return problem.driftless_step(t, position, duration)

    def advance(
        self,
        problem: Problem,
        sampler: Sampler,
        t: float,
        position: Array,
        duration: Any,
        rng: np.random.Generator,
    ) -> Samples:
        step = self.request(problem, t, position, duration)
        moved = sampler.advance(step, rng)
        drift = problem.drift(t, position)
        if drift is None:
            return moved
        with np.errstate(all="ignore"):
            pull = solve(step.diffusion, drift)
            if max(np.abs(each).max() for each in pull) > _STEEPEST:
                raise ValueError(
                    f"σ has vanished on a path by t={t:g}, so no weight can stand for its drift. "
                    "Use wf.Euler in place of wf.Girsanov."
                )
            noise = solve(step.diffusion, moved.position - step.start)
            exponent = sum(b * (w - 0.5 * b * moved.time) for b, w in zip(pull, noise, strict=True))
            return attrs.evolve(moved, weight=moved.weight * np.exp(exponent))
