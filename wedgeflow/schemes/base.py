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
from wedgeflow._base.values import overrides, planar_unless_declared, replaced
from wedgeflow.domains.box import Box
from wedgeflow.domains.corner import corner_within
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.box import BoxSampler
from wedgeflow.samplers.bridge import BridgeSampler
from wedgeflow.samplers.halving import HalvingSampler
from wedgeflow.samplers.skorokhod import SkorokhodSampler
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import WindingSampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.problem import Problem
from wedgeflow.schemes.spacing import StepLength, checked_steps, step_length

_PLANAR = BridgeSampler(), SkorokhodSampler(), WindingSampler()


class Scheme(ABC):
    """Says how to cross each span of a grid of times with a sampler.

    A subclass writes `request`, and overrides `advance` if there is more to a span than the
    sampler's step. Its attribute ``steps`` spaces the grid: it is a number of equal steps, or
    ``"auto"``. For steps of a given length, see `with_dt`.
    """

    __slots__ = ()

    steps: Any

    weighted: ClassVar[bool] = False
    """Whether paths carry likelihood ratios, so that their positions alone have the wrong law."""

    has_steps: ClassVar[bool] = True
    """Whether the scheme has time steps, which extrapolation needs. `Exact` has none."""

    any_dimension: ClassVar[bool] = False
    """Whether it is written for any dimension. If not, a simulation uses it only in the plane."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        planar_unless_declared(cls, "request", "advance")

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

        ``duration`` is a float; or ``(n,)``, where each path has its own time to go: up to its
        next jump, or after it has crossed a `Watched` line.
        """
        if isinstance(duration, np.ndarray):
            longest = self.request(problem, t, position, float(duration.max()))
            return sampler.advance(attrs.evolve(longest, duration=duration), rng)
        return sampler.advance(self.request(problem, t, position, duration), rng)

    def objection(self, problem: Problem) -> str | None:
        """Why this scheme cannot run a problem, as a clause; None if it can."""
        if math.isinf(problem.until.horizon) and step_length(self) is None:
            return "it needs a finite horizon to divide, or else a step length (dt=, or with_dt)"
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
        return not overrides(self, Scheme, "advance")

    def samplers(self, problem: Problem) -> Sequence[Sampler]:
        """The samplers that a simulation tries, in order, if the user named none."""
        domain = problem.domain
        if domain.dimension == 2 and not isinstance(domain, Box):
            return _PLANAR
        general = HalvingSampler() if problem.reflection is None else BoxSampler()
        return (
            (*_PLANAR, general)
            if domain.dimension == 2 and corner_within(domain)[0]
            else (general,)
        )

    def with_steps(self, steps: int | str) -> Scheme:
        """The same scheme with another number of steps, or with ``"auto"``."""
        return replaced(self, steps=checked_steps(steps))

    def with_dt(self, dt: float) -> Scheme:
        """The same scheme with steps of a given length, which need no horizon."""
        return replaced(self, steps=StepLength(checks.positive("dt", dt)))

    def _is_one_step(self, problem: Problem) -> bool:
        """Whether `advance` does nothing but hand `request` to the sampler."""
        return not overrides(self, Scheme, "advance")

    def _is_most_accurate(self, problem: Problem) -> bool:
        """Whether advice should put this scheme before the others."""
        return False

    def _better_scheme(self, problem: Problem) -> str | None:
        """A clause that names a more accurate scheme, for a warning about bias; or None."""
        return None
