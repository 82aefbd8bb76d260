"""What every scheme is."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.values import replaced
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.bridge import BridgeSampler
from wedgeflow.samplers.skorokhod import SkorokhodSampler
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import WindingSampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.problem import Problem

MOST_STEPS = 10_000_000


def step_count(value: float) -> int:
    """The converter for a scheme's ``steps``."""
    return checks.count("steps", value, MOST_STEPS)


class Scheme(ABC):
    """Cuts the horizon into ``steps`` equal spans, and says how to cross each with a sampler.

    A subclass has an attribute ``steps``. It writes `request`, and overrides
    `advance` if there is more to a span than the sampler's step.
    """

    __slots__ = ()

    steps: int

    weighted: ClassVar[bool] = False
    """Whether paths carry likelihood ratios, so that their positions alone have the wrong law."""

    @abstractmethod
    def request(self, problem: Problem, t: float, position: Array, duration: float) -> Step:
        """The step that the sampler is asked to take in the span from time ``t``."""

    def advance(
        self,
        problem: Problem,
        sampler: Sampler,
        t: float,
        position: Array,
        duration: Any,
        rng: np.random.Generator,
    ) -> Samples:
        """Move live paths across one span. Times in the result count from ``t``.

        ``duration`` is a float; or ``(n,)``, for what is left of a span to paths that have just
        crossed a `Watched` line.
        """
        if isinstance(duration, np.ndarray):
            longest = self.request(problem, t, position, float(duration.max()))
            return sampler.advance(attrs.evolve(longest, duration=duration), rng)
        return sampler.advance(self.request(problem, t, position, duration), rng)

    def objection(self, problem: Problem) -> str | None:
        """Why this scheme cannot run a problem, as a clause; None if it can."""
        if math.isinf(problem.until.horizon):
            return "it needs a finite horizon to divide into steps, such as wf.Horizon(10.0)"
        return None

    def is_exact(self, problem: Problem) -> bool:
        """Whether the scheme adds no bias to that of its sampler."""
        return False

    def order(self, problem: Problem) -> float:
        """The weak order p, for a bias that shrinks like step^p; extrapolation cancels that term.

        A sampler, a termination rule or a record can lower the order of a whole simulation.
        """
        return 1.0

    @property
    def keeps_survival(self) -> bool:
        """Whether `advance` passes on the `Samples.survival` of a conditional sampler."""
        return not overrides_advance(self)

    def samplers(self, problem: Problem) -> Sequence[Sampler]:
        """The samplers that a simulation tries, in order, when given none."""
        return BridgeSampler(), SkorokhodSampler(), WindingSampler()

    def with_steps(self, steps: int) -> Scheme:
        """The same scheme on another grid, for extrapolation."""
        return replaced(self, steps=step_count(steps))


def overrides_advance(scheme: Scheme) -> bool:
    """Whether there is more to a scheme's span than one step of its sampler."""
    return type(scheme).advance is not Scheme.advance
