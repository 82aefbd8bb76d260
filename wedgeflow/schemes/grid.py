"""The one grid of times that a scheme's steps, records' dates and a process's breaks make."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

import attrs
import numpy as np

from wedgeflow._base.times import SAME, fraction
from wedgeflow.schemes.base import MOST_STEPS, Scheme
from wedgeflow.schemes.stepped import is_automatic, step_length

_PATIENCE = 100_000  # steps

FIRST_AUTOMATIC = 8
"""The number of steps that ``"auto"`` tries first."""


@attrs.frozen
class Grid:
    """Steps of one ``length`` (None: one endless step) up to the ``end``, and other ``dates``.

    With a step length and no horizon, a run goes on past the time ``patience`` only while each
    doubling of the time ends half of its paths.
    """

    length: Fraction | None
    end: float
    dates: tuple[float, ...] = ()
    patience: float = math.inf

    @classmethod
    def of(cls, scheme: Scheme, horizon: float, dates: Iterable[float]) -> Grid:
        dt, inside = step_length(scheme), tuple(sorted({t for t in dates if 0 < t < horizon}))
        if dt is not None and math.isinf(horizon):
            patience = max([_PATIENCE * dt, *inside])
            return cls(fraction(dt), max(MOST_STEPS * dt, patience), inside, patience)
        if dt is not None:
            return cls(fraction(dt), horizon, inside)
        steps = FIRST_AUTOMATIC if is_automatic(scheme) else int(scheme.steps)
        return cls(fraction(horizon) / steps if 0 < horizon < math.inf else None, horizon, inside)

    @property
    def steps(self) -> int:
        """How many steps reach the end; the last may be short."""
        return 1 if self.length is None else max(1, math.ceil(self.end / SAME / self.length))

    @property
    def typical_span(self) -> float:
        """The mean length of the span in which a random time falls, dates included."""
        assert self.length is not None
        length, dates = float(self.length), np.array([0, *self.dates, self.end])
        edges = np.concatenate([dates, dates // length * length, (dates // length + 1) * length])
        gaps = np.diff(np.sort(edges.clip(0, self.end)))
        return float((gaps * np.minimum(gaps, length)).sum() / self.end)

    def time(self, index: int) -> float:
        """The end of a step, such that a callback which looks it up in a table finds that row.

        It is the double nearest the true fraction; or the next, if ``int(t * 365)`` falls short.
        """
        if self.length is None:
            return self.end
        whole, parts = index * self.length.numerator, self.length.denominator
        time = whole / parts
        if parts < 2**40 and time * parts < whole:
            time = math.nextafter(time, math.inf)
        return time if time * SAME < self.end else self.end


class Clock:
    """A place on a grid. ``next`` is the time that follows ``now``."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.now, self.on_step = grid, 0.0, True
        self._steps_taken = self._dates_passed = 0
        self._look_ahead()

    @property
    def finished(self) -> bool:
        return self.now >= self.grid.end

    def whole_steps_ahead(self, limit: float) -> int:
        """How many steps of full length follow at once, up to the next date or a time limit."""
        if not self.on_step or self.grid.length is None:
            return 0
        until = min(self._date, self.grid.end, limit)
        return math.floor(until * SAME / self.grid.length) - self._steps_taken

    def after(self, steps: int) -> float:
        """The time when so many more steps have been taken."""
        return self.grid.time(self._steps_taken + steps)

    def tick(self, steps: int = 1) -> None:
        """Move to the next time, or across several of `whole_steps_ahead`."""
        self.on_step = steps > 1 or self.next == self.after(1)
        self.now = self.after(steps) if self.on_step else self.next
        self._steps_taken += steps * self.on_step
        while self._dates_passed < len(self.grid.dates) and self._date <= self.now * SAME:
            self._dates_passed += 1
        self._look_ahead()

    def _look_ahead(self) -> None:
        step, date = self.after(1), self._date
        self.next = date if date * SAME < step else step

    @property
    def _date(self) -> float:
        dates = self.grid.dates
        return dates[self._dates_passed] if self._dates_passed < len(dates) else math.inf
