"""Splitting: the drift alone, then the noise alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, final

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, indices, put_points
from wedgeflow._base.values import grown
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.in_plane import in_plane
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import WindingSampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.drift_flow import flow
from wedgeflow.schemes.problem import Problem
from wedgeflow.schemes.stepped import Stepped


@final
@grown
@attrs.frozen(repr=False)
class TwoStep(Stepped):
    """In each step, follow the drift, stopping at or sliding along the sides; then add noise.

    The sampler sees no drift, so this scheme suits the winding and image samplers. It is the most
    accurate scheme where reflection is along Σ·normal. In a reflex wedge, it is the only one that
    can combine such reflection with a drift. Splitting leaves a bias of order 1.

    Parameters
    ----------
    steps : int or "auto", optional
        How many equal steps make up the horizon. With ``"auto"``, `Simulation.estimate` needs a
        ``tolerance``, and doubles the steps until noise and bias together are within it.
    dt : float, optional
        The length of a step, in place of their number. It needs no horizon.

    References
    ----------
    Bras and Kohatsu-Higa, arXiv:2107.02171.

    Examples
    --------
    >>> wf.TwoStep(50), wf.TwoStep("auto"), wf.TwoStep(dt=0.01)
    (TwoStep(steps=50), TwoStep(steps='auto'), TwoStep(dt=0.01))
    """

    keeps_survival: ClassVar[bool] = True
    any_dimension: ClassVar[bool] = True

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
        duration: Any,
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
        return _join(drifted, going, sampler.advance(step, rng), sampler.conditional)

    def _is_one_step(self, problem: Problem) -> bool:
        return self.is_exact(problem)  # there is then no drift to follow

    def _is_most_accurate(self, problem: Problem) -> bool:
        """It has no error at the corner if a wedge's sides reflect along Σ·normal."""
        diffusion = problem.process.constant_diffusion
        if diffusion is None:
            return False
        origin = np.zeros((1, problem.domain.dimension))
        step = Step(problem.domain, origin, 1.0, None, diffusion, problem.reflection)
        return WindingSampler().objection(in_plane(step)) is None


def _join(drifted: Samples, rows: Rows, moved: Samples, conditional: bool) -> Samples:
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
    if conditional:
        joined["survival"] = np.zeros(len(drifted))
        joined["survival"][rows] = moved.survival
    return attrs.evolve(drifted, local_time=local_time, **joined)
