"""What every sampler is."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


class Sampler(ABC):
    """Moves a batch of constant-coefficient paths through one span of time in a domain.

    A subclass writes `objection` and `move`; callers use `advance`.
    """

    __slots__ = ()

    @abstractmethod
    def objection(self, step: Step) -> str | None:
        """Why this sampler cannot take a step, as a clause ("it needs …"); None if it can."""

    @abstractmethod
    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        """Draw the ends of a step that `objection` has passed.

        Times count from the start of the step. All randomness must come from ``rng``.
        """

    def is_exact(self, step: Step) -> bool:
        """Whether `move` has no bias on such a step."""
        return True

    def advance(self, step: Step, rng: np.random.Generator) -> Samples:
        """Check a step, then take it with NumPy's floating-point warnings off."""
        with np.errstate(all="ignore"):
            reason = self.objection(step)
            if reason is not None:
                raise ValueError(f"{self!r} cannot take this step: {reason}.")
            return self.move(step, rng)
