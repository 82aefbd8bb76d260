"""Random numbers for kernels that follow one path at a time. Each is a function of a 64-bit key.

The words of a key are those of SplitMix64 (Steele, Lea and Flood 2014) seeded with it, and any word
can serve as a new key. Every piece of a path has a key of its own. So what is drawn for one piece
does not depend on how much was drawn for another, and runs that share keys stay close together.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from wedgeflow_numba._kernels.elementary import exp, log
from wedgeflow_numba._kernels.jit import Array, formula, stage

Key: TypeAlias = np.uint64

_GOLDEN, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_1, _12, _27, _30, _31, _255 = map(np.uint64, (1, 12, 27, 30, 31, 255))
_TAIL = 3.6541528853610088  # where the normal tail begins, under a ziggurat of 256 layers


def _ziggurat() -> Array:
    """The right edges of 256 layers of equal area that cover exp(−x²/2), from the bottom up."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


def new_keys(n: int, rng: np.random.Generator) -> Array:
    """A key for each of ``n`` paths."""
    return rng.integers(2**64, size=n, dtype=np.uint64)


@formula
def word(key: Key, number: int) -> Key:
    """The word of a key that has this number, counted from 0."""
    bits = key + (np.uint64(number) + _1) * _GOLDEN
    bits = (bits ^ (bits >> _30)) * _FIRST
    bits = (bits ^ (bits >> _27)) * _SECOND
    return bits ^ (bits >> _31)


@formula
def uniform(key: Key, number: int) -> float:
    """The uniform that a word gives: the middle of one of 2⁵² equal parts of (0, 1)."""
    return (np.float64(np.int64(word(key, number) >> _12)) + 0.5) * 2.0**-52


@formula
def normal(key: Key, number: int) -> float:
    """The standard normal that a word gives, by the ziggurat of Marsaglia and Tsang (2000)."""
    bits = word(key, number)
    layer, x = _point(bits)
    return x if abs(x) < _EDGES[layer + _1] else _beyond_the_core(bits)


@formula
def _point(bits: Key) -> tuple[np.uint64, float]:
    """The low bits of a word pick a layer, and the high bits a place in it."""
    layer = bits & _255
    return layer, (np.float64(np.int64(bits) >> 11) + 0.5) * 2.0**-52 * _EDGES[layer]


@stage
def _beyond_the_core(bits: Key) -> float:
    """Finish one of the few draws whose point may lie above the curve, or stands for its tail."""
    while True:
        layer, x = _point(bits)
        if abs(x) < _EDGES[layer + _1]:
            return x
        if layer == 0:
            break
        bottom, top = _HEIGHTS[layer], _HEIGHTS[layer + _1]
        if bottom + uniform(bits, 0) * (top - bottom) < exp(-0.5 * x * x):
            return x
        bits = word(bits, 1)
    while True:
        excess = -log(uniform(bits, 0)) / _TAIL
        if -2 * log(uniform(bits, 1)) > excess * excess:
            return math.copysign(_TAIL + excess, x)
        bits = word(bits, 2)
