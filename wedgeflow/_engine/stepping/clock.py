"""A place on a grid, which moves on through its steps and dates in order."""

from __future__ import annotations

import math

from wedgeflow._base.times import SAME
from wedgeflow._engine.planning.grid import Grid


class Clock:
    """``next`` is the time that follows ``now``; ``on_step`` says whether a step ends ``now``."""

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
        until = min(self.next_date, self.grid.end, limit)
        whole, parts = self.grid.length.as_integer_ratio()  # dividing by a Fraction is slow
        return math.floor(until * SAME / (whole / parts)) - self._steps_taken

    def after(self, steps: int) -> float:
        """The time when so many more steps have been taken."""
        return self.grid.time(self._steps_taken + steps)

    def tick(self, steps: int = 1) -> None:
        """Move to the next time, or across several of `whole_steps_ahead`."""
        self.on_step = steps > 1 or self.next == self._step_end
        self.now = self.after(steps) if steps > 1 else self.next
        self._steps_taken += steps * self.on_step
        while self._dates_passed < len(self.grid.dates) and self.next_date <= self.now * SAME:
            self._dates_passed += 1
        self._look_ahead()

    def _look_ahead(self) -> None:
        self._step_end = step = self.grid.time(self._steps_taken + 1)
        date = self.next_date
        # A date within rounding of a step's end is that end, so that no span is all but empty.
        self.next = date if date * SAME < step else step

    @property
    def next_date(self) -> float:
        dates = self.grid.dates
        return dates[self._dates_passed] if self._dates_passed < len(dates) else math.inf
