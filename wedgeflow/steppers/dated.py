"""What happens on a date: an impulse moves the paths, and the walls of that date act on them.

Both are one jump. New walls with no impulse are a jump of no length, after which each path is
absorbed, noted or pushed in as after any other. The grid has the dates, so only the end of a span
can be one, and the steppers inside this one never know of them.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, indices, put_points, read_only, take_points
from wedgeflow._base.seeds import child_seed, generator
from wedgeflow._base.times import SAME
from wedgeflow.domains.base import Domain
from wedgeflow.samples import Samples
from wedgeflow.steppers.base import Around, Stepper
from wedgeflow.steppers.cohort import Cohort
from wedgeflow.steppers.span import Span

Move: TypeAlias = Callable[[float, Array, np.random.Generator], ArrayLike]

_OWN = 2**31  # the child of a shared seed that no piece or wrapper takes


class Impulse(NamedTuple):
    """A user's ``move``, and its date as the user gave it."""

    t: float
    move: Move

    def target(self, position: Array, rng: np.random.Generator) -> Array:
        """The points to which the move takes these ones."""
        given = self.move(self.t, np.array(position, order="F"), rng)
        expected = f"an array like x in move(t, x, rng), here of shape {position.shape}"
        return checks.for_each_path(f"The move at t={self.t:g}", given, position.shape, expected)


class Landing(NamedTuple):
    """An impulse or none, the domain in which it lands, and a stepper that knows its sides.

    The ``stream`` counts the impulses before it, so that runs with other dates still draw alike.
    """

    impulse: Impulse | None
    domain: Domain
    stepper: Stepper
    stream: int


@attrs.frozen
class DatedStepper(Around):
    """Makes ``landings[i]`` at ``times[i]``, in order. It is the outermost stepper.

    The ``finisher`` is a stepper of a stage in which a side stops paths, if any does. It has the
    last word on the paths, since the last stage may have no wall at all.
    """

    times: tuple[float, ...]
    landings: tuple[Landing, ...]
    finisher: Stepper

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        return self.inner.advance(span, rng)

    def _begin(self, span: Span, rng: np.random.Generator) -> Samples | None:
        if not (due := self.landings[: self._reached(0.0)]):
            return self.inner._begin(span, rng)
        return _land(Cohort(span.position), due, span, rng)

    def _end(self, span: Span, arrived: Samples, rng: np.random.Generator) -> Samples:
        if not (due := self._due(span)):
            return arrived
        paths = Cohort(span.position)
        paths.add(arrived, reflects=self.inner._reflects(span))
        _retire_absorbed(paths, arrived, 0.0)
        return _land(paths, due, span, rng)

    def _unknown(self) -> Mapping[str, str]:
        steppers = self.inner, *(each.stepper for each in self.landings)
        return {name: why for each in steppers for name, why in each._unknown().items()}

    def _finish(self, ends: Samples) -> Samples:
        return self.finisher._finish(ends)

    def _advance_on_grids(
        self, span: Span, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        if len(counts) > 1 and self._due(span):  # this shortcut has no seed for grids to share
            return None
        return self.inner._advance_on_grids(span, counts, rng)

    def _due(self, span: Span) -> Sequence[Landing]:
        return self.landings[self._reached(span._grid_time) : self._reached(span._grid_end)]

    def _reached(self, t: float) -> int:
        """How many dates are over by a time of the grid; the clock counts in the same way."""
        return bisect.bisect(self.times, t * SAME)


def _land(paths: Cohort, due: Sequence[Landing], span: Span, rng: np.random.Generator) -> Samples:
    """Make some landings at the end of a span, with those of its paths that are still going."""
    for landing in due:
        if not len(paths):
            break
        instant = attrs.evolve(
            span._select(paths.live),
            domain=landing.domain,
            position=read_only(paths.position),
            time=span._grid_end,
            duration=0.0,
        )
        landed = landing.stepper.jump(instant, _target(landing, instant, rng))
        paths.add(landed, span.duration)
        _retire_absorbed(paths, landed, span.duration)
    return paths.result(due[-1].domain, np.array(span.duration), np.array(-1))


def _target(landing: Landing, span: Span, rng: np.random.Generator) -> Array:
    if landing.impulse is None:
        return span.position
    if span._seed is None:
        return landing.impulse.target(span.position, rng)
    # Runs that share their noise have lost different paths. So each moves the whole batch in its
    # first order, with a live path standing in for those that have ended, and path i draws alike.
    whole = np.empty((span.batch_size, span.position.shape[1]), order="F")
    whole[:] = span.position[0]
    put_points(whole, span.paths, span.position)
    shared = generator(child_seed(child_seed(span._seed, _OWN), landing.stream))
    return take_points(landing.impulse.target(whole, shared), span.paths)


def _retire_absorbed(paths: Cohort, moved: Samples, began: float) -> None:
    if (ended := indices(moved._side >= 0)).size:
        paths.retire(ended, began + moved._time[ended], moved._side[ended])
