"""The one grid of times that a scheme's steps, records' dates and a process's breaks make."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

import attrs
import numpy as np

from wedgeflow._base.times import SAME, fraction
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.spacing import AUTO, MOST_STEPS, checked_steps, step_length

_PATIENCE = 100_000  # steps

FIRST_AUTOMATIC = 8
"""The number of steps that ``"auto"`` tries first."""


@attrs.frozen
class Grid:
    """Steps of one ``length`` (None: one endless step) up to the ``end``, and other ``dates``.

    Attributes
    ----------
    length : Fraction or None
        A fraction, so that the thousandth step ends where a user would say that it does.
    patience : float
        With no horizon, the time after which a run may give up on paths that do not end.
    dt, automatic
        The step length if the user gave one, and whether the user left the number to `estimate`.
    """

    length: Fraction | None
    end: float
    dates: tuple[float, ...] = ()
    patience: float = math.inf
    dt: float | None = None
    automatic: bool = False

    @classmethod
    def of(cls, scheme: Scheme, horizon: float, dates: Iterable[float]) -> Grid:
        """The grid that a scheme's number of steps, or its step length, gives."""
        dt, inside = step_length(scheme), tuple(sorted({t for t in dates if 0 < t < horizon}))
        if dt is not None and math.isinf(horizon):
            patience = max([_PATIENCE * dt, *inside])
            return cls(fraction(dt), max(MOST_STEPS * dt, patience), inside, patience, dt)
        if dt is not None:
            return cls(fraction(dt), horizon, inside, dt=dt)
        steps = getattr(scheme, "steps", None)
        steps = checked_steps(steps, f"The steps attribute of {type(scheme).__name__}")
        count = FIRST_AUTOMATIC if steps == AUTO else steps
        length = _part(horizon, count) if 0 < horizon < math.inf else None
        return cls(length, horizon, inside, automatic=steps == AUTO)

    @property
    def steps(self) -> int:
        """How many steps reach the end; the last may be short."""
        if self.length is None:
            return 1
        whole, parts = self.length.as_integer_ratio()
        return max(1, math.ceil(self.end / SAME / (whole / parts)))

    @property
    def typical_span(self) -> float:
        """The mean length of the span in which a random time falls, dates included."""
        assert self.length is not None
        length, dates = float(self.length), np.array([0, *self.dates, self.end])
        # Only the steps that hold a date are listed, since there may be millions of the others.
        edges = np.concatenate([dates, dates // length * length, (dates // length + 1) * length])
        gaps = np.diff(np.sort(edges.clip(0, self.end)))
        return float((gaps * np.minimum(gaps, length)).sum() / self.end)

    def time(self, index: int) -> float:
        """The end of a step, such that a callback which looks it up in a table finds that row.

        It is the double nearest the true fraction; or the next, if ``int(t * 365)`` falls short.
        """
        if self.length is None:
            return self.end
        whole, parts = self.length.as_integer_ratio()
        whole *= index
        time = whole / parts
        if parts < 2**40 and time * parts < whole:
            time = math.nextafter(time, math.inf)
        return time if time * SAME < self.end else self.end


@lru_cache(maxsize=64)
def _part(horizon: float, count: int) -> Fraction:
    """Arithmetic on fractions is slow, and a fit asks for the same grid at each of its steps."""
    return fraction(horizon) / count
