"""The region between two parallel lines."""

from __future__ import annotations

import math
import numbers
from functools import cached_property

import attrs

import wedgeflow as wf
from wedgeflow_polygon._sampler import PolygonSampler


def _level(value: float) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"low and high must each be a number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(
            f"low and high must be finite; got {value}. For one barrier, use wf.Box, whose walls "
            "may be infinite, or the half-plane wf.Wedge(math.pi)."
        )
    return float(value)


def _axis(value: int) -> int:
    if not isinstance(value, numbers.Real) or value not in (0, 1):
        raise ValueError(f"axis must be 0 for x or 1 for y; got {value!r}.")
    return int(value)


@attrs.frozen
class Strip(wf.Domain):
    """The region ``low ≤ x[axis] ≤ high``. Side 0 is at ``low``, and side 1 at ``high``.

    Each side may absorb or reflect, in any direction, and sampling is exact in every case.

    Parameters
    ----------
    low, high : float
    axis : {0, 1}, optional
        The coordinate that is bounded. The other is free.

    Examples
    --------
    >>> ruin = wf.Simulation(Strip(0, 4), wf.BrownianMotion(), (1, 0), wf.FirstExit())
    >>> print(f"{ruin.estimate(lambda s: s.side == 1, 1e5, rng=0).value:.2f}")
    0.25
    """

    low: float = attrs.field(converter=_level)
    high: float = attrs.field(converter=_level)
    axis: int = attrs.field(default=0, converter=_axis, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not self.low < self.high:
            raise ValueError(f"low must be below high; got {self.low:g} and {self.high:g}.")

    @property
    def sides(self) -> tuple[wf.Side, ...]:
        return self._sides

    @cached_property
    def _sides(self) -> tuple[wf.Side, ...]:
        x, y = 1 - self.axis, self.axis
        return tuple(
            wf.Side((level * x, level * y), (y, x), (sign * x, sign * y), whole=True)
            for level, sign in ((self.low, 1), (self.high, -1))
        )

    def samplers(self) -> tuple[wf.Sampler]:
        return (PolygonSampler(),)
