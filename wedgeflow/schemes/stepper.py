"""The innermost stepper: a scheme with its sampler."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, shared
from wedgeflow.domains.crossing import side_crossed
from wedgeflow.domains.skorokhod import push_back
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem
from wedgeflow.steppers.base import Stepper
from wedgeflow.steppers.span import Span

_REFLECTION_HIDES = (
    "a reflected path does not note when it first meets a side. Let that side absorb, as in "
    "wf.Reflected(process, sides=[0]), and read Samples.time."
)


@attrs.frozen
class SchemeStepper(Stepper):
    """Moves the diffusion alone. Its ``problem`` has the coefficients of the whole process."""

    problem: Problem
    scheme: Scheme
    sampler: Sampler
    may_jump: bool = False
    """Whether someone has asked if jumps are possible here."""

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        problem, t = self._problem_of(span, span._noise), span._grid_time
        sampler = self.sampler if span.domain._finite_sides else _FreeSampler()
        if span._met is not None:
            sampler = sampler.passing_through(span._met) or sampler
        return self.scheme.advance(problem, sampler, t, span.position, span.duration, rng)

    def jump(self, span: Span, target: Array) -> Samples:
        if not self.may_jump:
            raise TypeError("A wrapper that makes paths jump must say so: set makes_jumps = True.")
        problem, landed = self._problem_of(span), np.array(target, dtype=float, order="F")
        local_time = None
        if problem.reflection is not None:
            local_time = push_back(span.domain, problem.reflection, landed)
        side = side_crossed(span.domain, problem.absorbing_sides, span.position, landed)
        return Samples(span.domain, landed, 0.0, side, iterations=0, local_time=local_time)

    def coefficients(self, span: Span) -> Step:
        return self._problem_of(span).step(span._grid_time, span.position, span.duration)

    def _begin(self, span: Span, rng: np.random.Generator) -> Samples | None:
        problem, start = self.problem, shared(span.position)
        if not problem.absorbing_sides or problem.domain._is_clear_of_sides(start):
            return None
        return Samples(span.domain, span.position, 0.0, problem.side_at(start), iterations=0)

    def _reflects(self, span: Span) -> bool:
        return self.problem.reflection is not None

    def _unknown(self) -> Mapping[str, str]:
        return {} if self.problem.reflection is None else {"hit_time": _REFLECTION_HIDES}

    def _advance_on_grids(
        self, span: Span, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        # The sampler can take many steps by itself only if each is the same, and is all there is.
        problem, scheme = self.problem, self.scheme
        if not (problem.is_constant and scheme._is_one_step(problem) and scheme.is_exact(problem)):
            return None
        step = scheme.request(self._problem_of(span), span.time, span.position, span.duration)
        with np.errstate(all="ignore"):
            return self.sampler.move_on_grids(step, counts, rng)

    def _problem_of(self, span: Span, noise: SharedNoise | None = None) -> Problem:
        return self.problem._for_paths(span.domain, span._paths, noise)


@attrs.frozen
class _FreeSampler(Sampler):
    """For paths that have no side left to meet."""

    def objection(self, step: Step) -> str | None:
        return None

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        return Samples(step.domain, step.free_end(rng), step.duration)
