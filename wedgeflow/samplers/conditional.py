"""Free motion, with the chance that no side was met as a number and not as a draw.

That number is smooth in the parameters and in the noise, where the indicator that it replaces
jumps. Sobol points and differences of bumped prices both need that smoothness.
"""

from __future__ import annotations

from typing import ClassVar, final

import attrs
import numpy as np

from wedgeflow.domains.box import Box
from wedgeflow.domains.corner import as_corner
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.box_survival import box_survival, mixed
from wedgeflow.samplers._kernels.survival import line_survival, wedge_survival
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.in_plane import in_plane
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


@final
@attrs.frozen
class ConditionalSampler(Sampler):
    """Moves freely, and carries the exact chance that no side was met, as `Samples.survival`.

    Under `Killed` that chance is the path's weight. With `Watched` a payoff reads the chance, and
    must be linear in it. The sampler does not know when a side was met, which side it was, or where
    a stopped path is. Reading any of those raises a ValueError. Near three walls of a box, the
    chance is conditional on some extra points drawn along the path, so it is random but has the
    right mean.

    Examples
    --------
    >>> motion = wf.Watched(wf.BrownianMotion())
    >>> sim = wf.Simulation(wf.Quadrant(), motion, (1, 1), 1.0, sampler="conditional")
    >>> print(f"{sim.estimate(lambda s: s.survival, 2**16, rng=0, qmc=True).value:.4f}")
    0.4661
    """

    conditional: ClassVar[bool] = True
    any_dimension: ClassVar[bool] = True

    def objection(self, step: Step) -> str | None:
        shape = None if isinstance(step.domain, Box) else needs.corner(step)
        return shape or needs.absorbing(step) or needs.horizon(step)

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        return self._move_and_weigh(step, rng, ())

    def _move_and_weigh(
        self, step: Step, rng: np.random.Generator, stopping: tuple[int, ...]
    ) -> Samples:
        if as_corner((planar := in_plane(step)).domain) is not None:
            end = step.free_end(rng)
            chances = [
                wedge_survival(planar, end),
                *(line_survival(step, end, i) for i in stopping),
            ]
        else:
            # Runs that share their noise are to share the midpoints too.
            is_shared = isinstance(step._noise, SharedNoise)
            noise = step.take_noise()
            end = attrs.evolve(step, noise=noise).free_end(rng)
            if is_shared and noise is not None:
                keys = mixed(np.ascontiguousarray(noise[:, 0]).view(np.uint64))
            else:
                keys = rng.integers(2**64, size=len(step), dtype=np.uint64)
            chances = list(box_survival(step, end, keys, stopping))
        alive = chances[1] if stopping else None
        return Samples(step.domain, end, step.duration, survival=chances[0], alive=alive)
