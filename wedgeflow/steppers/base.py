"""What every stepper is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.steppers.span import Span


class Stepper(ABC):
    """Takes a batch of paths over a span of time.

    The innermost stepper is a scheme with its sampler, and each wrapper of the process puts another
    around it. A `Wrapper` is handed the one inside it; users do not subclass this class. A stepper
    holds no state: all that it needs to know of the paths' past comes in the span.
    """

    __slots__ = ()

    @abstractmethod
    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        """Move the paths to the end of the span, or until a side absorbs them.

        The result has a row for each path, in the same order, and describes this span alone: its
        times count from the span's beginning, and its weights multiply the earlier ones.
        """

    @abstractmethod
    def jump(self, span: Span, target: Array) -> Samples:
        """Put the paths at ``target`` in no time, and let the sides absorb them or push back."""

    @abstractmethod
    def coefficients(self, span: Span) -> Step:
        """The process's drift and diffusion where and when the span begins."""

    # What follows is for the time loop, and is not public.

    @abstractmethod
    def _begin(self, span: Span, rng: np.random.Generator) -> Samples | None:
        """What happens at time 0, as when a path starts on a side; None if nothing does."""

    def _end(self, span: Span, arrived: Samples, rng: np.random.Generator) -> Samples:
        """The result of a span, with whatever happens in the instant that ends it."""
        return arrived

    @abstractmethod
    def _reflects(self, span: Span) -> bool:
        """Whether any side reflects during a span."""

    @abstractmethod
    def _unknown(self) -> Mapping[str, str]:
        """The attributes of `Samples` that this method cannot know, each with the reason."""

    def _finish(self, ends: Samples) -> Samples:
        """Whole paths as a payoff is to see them."""
        return ends

    def _advance_on_grids(
        self, span: Span, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        """As `Sampler.move_on_grids`. None means that the steps must be taken one by one."""
        return None


@attrs.frozen
class Around(Stepper):
    """A stepper that passes on to the one ``inner`` to it whatever it does not change."""

    inner: Stepper

    def jump(self, span: Span, target: Array) -> Samples:
        return self.inner.jump(span, target)

    def coefficients(self, span: Span) -> Step:
        return self.inner.coefficients(span)

    def _begin(self, span: Span, rng: np.random.Generator) -> Samples | None:
        return self.inner._begin(span, rng)

    def _reflects(self, span: Span) -> bool:
        return self.inner._reflects(span)

    def _unknown(self) -> Mapping[str, str]:
        return self.inner._unknown()

    def _finish(self, ends: Samples) -> Samples:
        return self.inner._finish(ends)
