"""Times that users compute, and the rounding in them."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array

SAME = 1 + 1e-12
"""Times whose ratio is within this are one time, reached by two calculations."""

_SINGLE = 2.0**-22


def fraction(time: float) -> Fraction:
    """The simple fraction that a time was meant to be, such as 1/12; or else the time itself."""
    simple = Fraction(time).limit_denominator(10**6)
    return simple if math.isclose(simple, time, rel_tol=2**-51) else Fraction(time)


def increasing(name: str, value: object) -> tuple[float, ...]:
    """A list of times from 0 on, which may repeat.

    Single-precision numbers are read as the decimals that they print as, and a time that misses
    a simple fraction by accumulated rounding, as a cumulative sum does, becomes that fraction.
    """
    times = checks.finite(name, value, "a list of times")
    if times.ndim != 1 or not times.size or not _in_order(times):
        raise ValueError(
            f"{name} must be an increasing list of times, from 0 on; got "
            f"{np.array2string(times, threshold=8)}."
        )
    precision = np.asarray(value).dtype
    if precision == np.float32:
        times = _nearest_simple(times.astype(np.float32).astype(str).astype(float), 2.0**-23)
    else:
        times = _nearest_simple(times, 2.0**-52)
    return tuple(np.maximum.accumulate(np.maximum(times, 0.0)).tolist())


def timetable(value: ArrayLike) -> tuple[float, ...]:
    """The converter for ``times`` at which something happens, of which there may be none.

    A time that needs no mending keeps its last bit, so that a callback can look it up.
    """
    if not (given := checks.finite("times", value, "a list of times")).size:
        return ()
    mended = np.array(increasing("times", value))
    times = np.where(np.abs(given - mended) < (SAME - 1) / 2 * mended, given, mended)
    return tuple(np.maximum.accumulate(times).tolist())


def distinct(times: Iterable[float], horizon: float) -> list[float]:
    """Times up to a horizon in order, each standing for any that are later only by rounding."""
    # Times in single precision were read as decimals, so such a horizon may fall short of its own.
    if horizon < 1e38 and float(np.float32(horizon)) == horizon:
        horizon = max(horizon, *increasing("horizon", np.array([horizon], dtype=np.float32)))
    found: list[float] = []
    for time in sorted(times):
        if time <= horizon * SAME and (not found or time > found[-1] * SAME):
            found.append(time)
    return found


def on_date(times: Sequence[float], date: float) -> slice:
    """The slice of some increasing times that equal a date, to within rounding."""
    return slice(bisect.bisect_left(times, date), bisect.bisect(times, date * SAME))


def within_horizon(name: str, times: tuple[float, ...], horizon: float) -> None:
    """Refuse a time beyond the horizon, unless by no more than single-precision rounding."""
    if times and times[-1] > horizon * (1 + _SINGLE * max(1, len(times) / 8) ** 0.5):
        raise ValueError(f"{name} must not pass the horizon, {horizon:g}; got {times[-1]:.15g}.")


def _in_order(times: Array) -> bool:
    """Whether times are in order and not negative, to within rounding."""
    from_zero = np.maximum(times, 0.0)
    rises = np.all(np.maximum.accumulate(from_zero) <= from_zero * SAME)
    return bool(rises and times.min() >= -1e-15 * times[-1])


def _nearest_simple(times: Array, epsilon: float) -> Array:
    """Evenly spaced times, restored from their spacing if they are within a sum's rounding."""
    gaps = np.diff(times, prepend=0.0)
    first = gaps[gaps > 0][:1]
    if not first.size or not 1e-4 <= first[0] <= 1e15:
        return times
    spacing = Fraction(first[0]).limit_denominator(10**4)
    even = np.rint(times / float(spacing)) * spacing.numerator / spacing.denominator
    slack = epsilon * times * (1 + np.arange(len(times)) / 2)
    return even if np.all(np.abs(even - times) <= slack) else times
