"""One stepper after another."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.times import SAME
from wedgeflow.domains.base import Domain
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.steppers.base import Stepper
from wedgeflow.steppers.span import Span


@attrs.frozen
class PiecewiseStepper(Stepper):
    """Uses ``steppers[i]`` in ``domains[i]`` from ``times[i]`` on. The times are on the grid.

    This goes outside the wrappers, wherever a `Piecewise` stands among them: a wrapper of several
    pieces is the same as several wrapped pieces, and each piece has its own sampler.
    """

    times: tuple[float, ...]
    domains: tuple[Domain, ...]
    steppers: tuple[Stepper, ...]

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        stepper, span = self._ruling(span)
        return stepper.advance(span, rng)

    def jump(self, span: Span, target: Array) -> Samples:
        stepper, span = self._ruling(span)
        return stepper.jump(span, target)

    def coefficients(self, span: Span) -> Step:
        stepper, span = self._ruling(span)
        return stepper.coefficients(span)

    def _begin(self, span: Span, rng: np.random.Generator) -> Samples | None:
        return self.steppers[0]._begin(span, rng)

    def _reflects(self, span: Span) -> bool:
        return self.steppers[self._index(span)]._reflects(span)

    def _unknown(self) -> Mapping[str, str]:
        return {name: why for each in self.steppers for name, why in each._unknown().items()}

    def _finish(self, ends: Samples) -> Samples:
        return self.steppers[-1]._finish(ends)

    def _advance_on_grids(
        self, span: Span, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        stepper, span = self._ruling(span)
        return stepper._advance_on_grids(span, counts, rng)

    def _ruling(self, span: Span) -> tuple[Stepper, Span]:
        """The stepper of a span's piece, and the span as that piece is to see it."""
        index = self._index(span)
        # Wrappers in different pieces must not draw the same numbers.
        if span._seed is not None or span.domain is not self.domains[index]:
            span = attrs.evolve(span, domain=self.domains[index], seed=span._child_seed(index))
        return self.steppers[index], span

    def _index(self, span: Span) -> int:
        return bisect.bisect(self.times, span._grid_time * SAME) - 1
