"""A domain, a process and a termination rule, bound together."""

from __future__ import annotations

from functools import cached_property
from typing import final

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, read_only, shared
from wedgeflow.domains.base import Domain
from wedgeflow.processes.base import Process
from wedgeflow.processes.reflection import Reflection
from wedgeflow.samplers.step import Step
from wedgeflow.termination import Termination


@final
@attrs.frozen
class Problem:
    """What a scheme is asked to simulate. Its methods check whatever the process returns.

    Attributes
    ----------
    domain : Domain
    process : Process
    until : Termination
    """

    domain: Domain
    process: Process
    until: Termination

    @cached_property
    def reflection(self) -> Reflection | None:
        """The reflecting sides and their pushes; None if every side absorbs."""
        return self.process.reflection(self.domain)

    @property
    def absorbing_sides(self) -> list[int]:
        """The numbers of the sides that stop a path."""
        if self.reflection is None:
            return list(range(len(self.domain.sides)))
        return [side for side, reflects in enumerate(self.reflection.reflects) if not reflects]

    @property
    def is_constant(self) -> bool:
        """Whether drift and diffusion are both declared constant."""
        return not any(constant is None for constant in self._constants)

    def drift(self, t: float, position: Array) -> Array | None:
        """The drift as a `Step` holds it: ``(2,)``, ``(n, 2)``, or None if declared zero."""
        constant = self._constants[0]
        if constant is not None:
            return constant if constant.any() else None
        drift = self.process.drift_at(t, read_only(position))
        expected = f"an array like x in drift(t, x), here of shape {position.shape}"
        return shared(checks.shaped(f"The drift at t={t:g}", drift, position.shape, expected))

    def diffusion(self, t: float, position: Array) -> Array:
        """The diffusion as a `Step` holds it: ``(2, 2)`` or ``(n, 2, 2)``."""
        constant = self._constants[1]
        if constant is not None:
            return constant
        name = f"The diffusion at t={t:g}"
        diffusion = checks.floats(name, self.process.diffusion_at(t, read_only(position)))
        if diffusion.shape == (len(position), 2, 2):
            diffusion = shared(diffusion)
        elif diffusion.shape != (2, 2):
            raise ValueError(
                f"{name} must be an array of shape {(len(position), 2, 2)}, one matrix for each "
                f"point; got shape {diffusion.shape}."
            )
        return checks.invertible(name, checks.finite(name, diffusion))

    def step(self, t: float, position: Array, duration: float) -> Step:
        """A step on a time grid, with both coefficients frozen at its start."""
        return attrs.evolve(
            self.driftless_step(t, position, duration), drift=self.drift(t, position)
        )

    def driftless_step(self, t: float, position: Array, duration: float) -> Step:
        """The same without its drift, for a scheme that accounts for the drift itself."""
        diffusion = self.diffusion(t, position)
        return Step(self.domain, position, duration, None, diffusion, self.reflection, True)

    def side_at(self, points: Array) -> Array:
        """The absorbing side that each point lies on, or -1."""
        side = np.full(points.shape[:-1], -1)
        for index in reversed(self.absorbing_sides):
            side = np.where(self.domain.touches(points, index), index, side)
        return side

    @cached_property
    def _constants(self) -> tuple[Array | None, Array | None]:
        drift, diffusion = self.process.constant_drift, self.process.constant_diffusion
        if drift is not None:
            drift = checks.shaped("constant_drift", drift, (2,), "a pair of numbers")
        if diffusion is not None:
            name = "constant_diffusion"
            diffusion = checks.invertible(name, checks.square(name, diffusion))
        return drift, diffusion
