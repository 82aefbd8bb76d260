"""Random numbers inside the vector loops: an SFC64 generator in each lane.

A lane is seeded as NumPy seeds `numpy.random.SFC64`, from three words of the caller's Generator,
and then gives the same words. Uniforms, exponentials and normals are made from those without
rejection, so all lanes do the same work.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow_numba._kernels.elementary import MANTISSA, ONE, log, unit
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


def seeded(rng: np.random.Generator) -> Record:
    """Streams for one call of a kernel, which must `warm_up` before it draws."""
    streams = scratch(STREAMS)[0]
    streams["a"], streams["b"], streams["c"] = rng.integers(2**64, size=(3, WIDTH), dtype=np.uint64)
    streams["counter"] = 1
    return streams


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


@stage
def exponentials(streams: Record, values: Array) -> None:
    """Draw one in each lane. None is above 53·log 2 = 36.7."""
    for i in every_lane():
        values[i] = -log(uniform(streams, i))


@stage
def normals(streams: Record, first: Array, second: Array) -> None:
    """Draw two in each lane, by the method of Box and Muller."""
    exponentials(streams, first)
    for i in every_lane():
        radius, direction = math.sqrt(2 * first[i]), unit(2 * uniform(streams, i))
        first[i], second[i] = radius * direction.real, radius * direction.imag
