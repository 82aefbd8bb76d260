"""One stepper after another."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.times import SAME
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.steppers.base import Stepper
from wedgeflow.steppers.span import Span


@attrs.frozen
class PiecewiseStepper(Stepper):
    """``steppers[i]`` rules from ``times[i]`` on. The grid has those times, so no span has two.

    This is the outermost stepper, wherever a `Piecewise` stands among the wrappers: a wrapper of
    several pieces is the same as several wrapped pieces, and each piece has its own sampler.
    """

    times: tuple[float, ...]
    steppers: tuple[Stepper, ...]

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        index = self._index(span)
        if span._seed is not None:  # wrappers in different pieces must not draw the same numbers
            span = attrs.evolve(span, seed=span._child_seed(index))
        return self.steppers[index].advance(span, rng)

    def jump(self, span: Span, target: Array) -> Samples:
        return self.steppers[self._index(span)].jump(span, target)

    def coefficients(self, span: Span) -> Step:
        return self.steppers[self._index(span)].coefficients(span)

    def _begin(self, span: Span) -> Samples:
        return self.steppers[0]._begin(span)

    def _reflects(self, span: Span) -> bool:
        return self.steppers[self._index(span)]._reflects(span)

    def _unknown(self) -> Mapping[str, str]:
        return {name: why for each in self.steppers for name, why in each._unknown().items()}

    def _finish(self, ends: Samples) -> Samples:
        return self.steppers[-1]._finish(ends)

    def _advance_on_grids(
        self, span: Span, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        return self.steppers[self._index(span)]._advance_on_grids(span, counts, rng)

    def _index(self, span: Span) -> int:
        return bisect.bisect(self.times, span._grid_time * SAME) - 1
