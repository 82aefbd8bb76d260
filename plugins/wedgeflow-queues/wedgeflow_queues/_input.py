"""Checking what a network is given. Each refusal names the station at fault."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

ROUNDING = 1e-6
"""How far the sum of a row of probabilities may be from 1, as it is in single precision."""

_LARGEST = 1e50


def arrays(given: Mapping[str, Any]) -> dict[str, Array]:
    """The arguments as floats: a matrix for ``routing``, and else one number for each station."""
    _check_labels(given)
    found = {name: _floats(name, value) for name, value in given.items()}
    for name, array in found.items():
        is_matrix = name == "routing"
        if array.ndim not in (0, 1 + is_matrix) or not array.size or len(set(array.shape)) > 1:
            expected = "a square matrix" if is_matrix else "a number, or one for each station"
            raise ValueError(f"{name} must be {expected}; got shape {array.shape}.")
    lengths = {name: len(array) for name, array in found.items() if array.ndim}
    if len(set(lengths.values())) > 1:
        told = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The arguments must agree on the number of stations; {told}.")
    size = max(lengths.values(), default=1)
    if "routing" in found and "routing" not in lengths and size > 1:
        raise ValueError(f"routing must be a {size}×{size} matrix; got one number.")
    return {
        name: _checked(name, np.full((size,) * (1 + (name == "routing")), array))
        for name, array in found.items()
    }


def stations(at_fault: Array) -> str:
    """Name the stations at which a mask holds, such as "station 2" or "stations 0, 1 and 4"."""
    *others, last = np.flatnonzero(at_fault).tolist()
    return f"stations {', '.join(map(str, others))} and {last}" if others else f"station {last}"


def _floats(name: str, value: Any) -> Array:
    if name == "buffers" and isinstance(value, list | tuple):
        value = [math.inf if each is None else each for each in value]
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" and value is not None and not np.ma.is_masked(value):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be real numbers; got {reprlib.repr(value)}.")


def _check_labels(given: Mapping[str, Any]) -> None:
    """Stations are known by their place, so pandas objects must list them in one order."""
    axes = [
        (name, list(axis)) for name, value in given.items() for axis in getattr(value, "axes", ())
    ]
    for name, labels in axes:
        for other, first in axes:
            if labels != first and set(labels) == set(first):
                raise ValueError(
                    f"{name} and {other} list the stations in different orders: "
                    f"{reprlib.repr(labels)} and {reprlib.repr(first)}. Reindex them to one order."
                )


def _checked(name: str, array: Array) -> Array:
    must_be_positive = name in ("services", "buffers")
    valid = (array > 0) if must_be_positive else (array >= 0)
    valid &= (array <= _LARGEST) | ((name == "buffers") & (array == math.inf))
    if not valid.all():
        expected = "positive" if must_be_positive else "0 or more"
        expected += ", with inf for no limit" if name == "buffers" else ", and finite"
        station = np.argwhere(~valid)[0, 0]
        raise ValueError(f"{name} must be {expected}; station {station} has {array[~valid][0]:g}.")
    if name != "routing":
        return array
    totals = array.sum(axis=1)
    if (over := totals > 1 + ROUNDING).any():
        raise ValueError(
            "Row i of routing holds the chances of going from station i to each station, so it "
            f"must add up to at most 1. For {stations(over)} the sum is up to {totals.max():.7g}. "
            "If the columns are the ones that add up, pass its transpose."
        )
    return np.asarray(array / np.maximum(totals, 1)[:, None])
