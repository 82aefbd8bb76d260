"""What every record is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from wedgeflow._base.arrays import Array, Rows
from wedgeflow._base.values import overrides
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


class RecordedSpan(tuple[float, float]):
    """The pair of times that `Record.update` is given, with the step and a generator beside it."""

    rng: np.random.Generator
    _coefficients: Callable[[], Step]
    _arrived: Samples | None
    """If the span ends on a date with events, the paths just before those."""

    @classmethod
    def of(
        cls,
        began: float,
        ended: float,
        coefficients: Callable[[], Step],
        rng: np.random.Generator,
        arrived: Samples | None = None,
    ) -> RecordedSpan:
        span = cls((began, ended))
        span.rng, span._coefficients, span._arrived = rng, coefficients, arrived
        return span

    @property
    def time(self) -> float:
        return self[0]

    @property
    def duration(self) -> float:
        return self[1] - self[0]

    @cached_property
    def step(self) -> Step:
        """The span's coefficients, found on demand since they cost another call of the process."""
        return self._coefficients()

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


class Record(ABC):
    """Something kept along each path, which a payoff then finds in `Samples.recorded`.

    A subclass writes `begin` and `update`. The record itself holds no state, since several threads
    use it at once: all that it keeps is in the array that `begin` returns.

    Examples
    --------
    >>> class Peak(wf.Record):
    ...     order = 0.5  # a maximum is missed between grid times
    ...     def begin(self, start):
    ...         return start[:, 0].copy()
    ...     def update(self, kept, paths, span, before, moved):
    ...         kept[paths] = np.maximum(kept[paths], moved.x)
    >>> sim = wf.Simulation(
    ...     wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1, scheme="euler", record={"peak": Peak()}
    ... )
    >>> bool(sim.sample(10, rng=0).recorded["peak"].min() >= 1)
    True
    """

    __slots__ = ()

    needs_continuity: ClassVar[bool] = False
    """Whether the record takes a path to be continuous within a span, as a Brownian bridge is."""

    @abstractmethod
    def begin(self, start: Array) -> Array:
        """Return a new array in which to keep the record, with a row for each of n starts."""

    @abstractmethod
    def update(
        self, kept: Array, paths: Rows, span: RecordedSpan, before: Array, moved: Samples
    ) -> None:
        """Change ``kept`` in place for one span of the grid.

        Parameters
        ----------
        kept : ndarray
            What `begin` returned.
        paths : ndarray or slice
            The index into ``kept`` of the paths that were still going, in no fixed order.
        span : tuple
            The times at which the span began and ended; any of `dates` is exactly as given. It
            also has the attributes ``time`` and ``duration``; ``step``, a `Step` with the drift and
            diffusion of those paths as the span began; and ``rng``, for any random draws.
        before : ndarray
            Where those paths were when it began.
        moved : Samples
            Where they are now, read-only. Times and local times count from the beginning of the
            span, so ``moved.time`` is less than its length for a path that ended within it. If the
            span ends on a date of `Stages` or `Impulses`, this is after the events of that date.
        """

    def finish(self, kept: Array, ends: Samples) -> Array:
        """What `Samples.recorded` holds, once all paths have ended; by default ``kept`` itself."""
        return kept

    def objection(self, moved: Samples) -> str | None:
        """Why a method whose steps give results like this will not do, as a clause; or None."""
        return None

    @property
    def dates(self) -> Sequence[float]:
        """Times that must be on the grid."""
        return ()

    @property
    def order(self) -> float:
        """The weak order of the error that comes from looking only at grid times.

        ``math.inf`` means none: the record needs its `dates` and no other grid.
        """
        return 1.0

    def _count_time_zero(self, kept: Array, begun: Samples) -> None:  # noqa: B027
        """Take in the events at time 0, of which `begin` has seen only the resulting positions."""

    @property
    def _may_object(self) -> bool:
        """Whether it is worth taking a trial step to ask `objection`."""
        return overrides(self, Record, "objection")
