"""Free motion, with the chance that no side was met as a number and not as a draw.

That number is smooth in the parameters and in the noise, where the indicator that it replaces
jumps. Sobol points and differences of bumped prices both need that smoothness.
"""

from __future__ import annotations

from typing import ClassVar, final

import attrs
import numpy as np

from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.survival import wedge_survival
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


@final
@attrs.frozen
class ConditionalSampler(Sampler):
    """Moves freely, and carries the exact chance that no side was met, as `Samples.survival`.

    Under `Killed` that chance is the weight. With `Watched` a payoff reads it, and must be linear
    in it. It does not know when a side was met, which one, or where a stopped path is: asking
    raises a ValueError.

    Examples
    --------
    >>> motion = wf.Watched(wf.BrownianMotion())
    >>> sim = wf.Simulation(wf.Quadrant(), motion, (1, 1), 1.0, sampler="conditional")
    >>> print(f"{sim.estimate(lambda s: s.survival, 2**16, rng=0, qmc=True).value:.4f}")
    0.4661
    """

    conditional: ClassVar[bool] = True

    def objection(self, step: Step) -> str | None:
        return needs.corner(step) or needs.absorbing(step) or needs.horizon(step)

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        end = step.free_end(rng)
        return Samples(step.domain, end, step.duration, survival=wedge_survival(step, end))
