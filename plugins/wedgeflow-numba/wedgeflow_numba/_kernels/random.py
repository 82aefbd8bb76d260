"""Random numbers inside the vector loops: an SFC64 generator in each lane.

A lane is seeded as NumPy seeds `numpy.random.SFC64`, from three draws of the caller's Generator,
and then gives the same words. Uniforms, exponentials and normals are made from those without
rejection, so all lanes do the same work.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wedgeflow_numba._kernels.elementary import MANTISSA, ONE, log, principal_unit
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    formula,
    from_bits,
    layout,
    scratch,
    stage,
)

STREAMS = layout(a=np.uint64, b=np.uint64, c=np.uint64, counter=np.uint64)
_WARM_UP = 12
_1, _3, _11, _24, _40, _64 = map(np.uint64, (1, 3, 11, 24, 40, 64))  # an int would make them signed


def seeded(workspace: np.dtype[Any], rng: np.random.Generator) -> Array:
    """A kernel's workspace, in an array of one. It begins with ``streams``, yet to `warm_up`."""
    work = scratch(workspace)
    state = np.ndarray((4, WIDTH), np.uint64, work)
    state[:3], state[3] = rng.random((3, WIDTH)).view(np.uint64), 1
    return work


@stage
def warm_up(streams: Record) -> None:
    """Discard the first words, unless that is done."""
    while streams.counter[0] <= _WARM_UP:
        for i in every_lane():
            word(streams, i)


@formula
def word(streams: Record, i: int) -> np.uint64:
    """The next 64 bits of lane i."""
    a, b, c, counter = streams.a[i], streams.b[i], streams.c[i], streams.counter[i]
    result: np.uint64 = a + b + counter
    streams.a[i], streams.b[i] = b ^ (b >> _11), c + (c << _3)
    streams.c[i], streams.counter[i] = (c << _24 | c >> _40) + result, counter + _1
    return result


@formula
def uniform(streams: Record, i: int) -> float:
    """The middle of one of 2⁵² equal parts of (0, 1), so never 0 or 1."""
    return from_bits(word(streams, i) >> (_64 - MANTISSA) | ONE) - (1 - 2.0**-53)


@formula
def exponential(streams: Record, i: int) -> float:
    """A standard exponential. None is above 53·log 2 = 36.7."""
    return -log(uniform(streams, i))


@stage
def exponentials(streams: Record, values: Array) -> None:
    """Draw one in each lane."""
    for i in every_lane():
        values[i] = uniform(streams, i)
    for i in every_lane():
        values[i] = -log(values[i])


@stage
def normals(streams: Record, first: Array, second: Array) -> None:
    """Draw two in each lane, by the method of Box and Muller."""
    for i in every_lane():
        first[i], second[i] = uniform(streams, i), 2 * uniform(streams, i) - 1
    for i in every_lane():
        first[i] = log(first[i])
    for i in every_lane():
        radius, direction = math.sqrt(-2 * first[i]), principal_unit(second[i])
        first[i], second[i] = radius * direction.real, radius * direction.imag
