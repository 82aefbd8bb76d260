"""Sobol's sequence, under Matoušek's random linear scramble and a digital shift.

This is the law of `scipy.stats.qmc.Sobol`, which supplies the direction numbers. But that takes a
millisecond to scramble, and gives a row for each point where a row for each coordinate is wanted.
"""

from __future__ import annotations

import functools
import threading

import numpy as np

from wedgeflow._base.arrays import Array

BITS = 30
_RUN = 256  # consecutive points that differ only in the lowest bits of their numbers

# SciPy up to 1.14 loads its direction numbers on first use, and two threads that do so at once can
# read a table that is half filled.
_LOADING = threading.Lock()


class SobolPoints:
    """One scramble, with coordinates that are whole numbers of `BITS` bits.

    Point i is the shift, XOR the direction numbers that the set bits of i pick out.
    """

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        drawn = rng.integers(1 << BITS, size=(BITS + 1, dimension, 1), dtype=np.int32)
        digits = 1 << np.arange(BITS, dtype=np.int32)[:, None, None]
        # Each digit of a coordinate is added to a random choice of the less significant ones.
        self._scrambled_digits, self._shift = digits | drawn[1:] & (digits - 1), drawn[0]
        self._taken = 0

    def take(self, n: int) -> Array:
        """The next points, as columns."""
        skipped, stop = self._taken % _RUN, self._taken + n
        with _LOADING:
            plain = _directions(len(self._shift), max(stop - 1, _RUN).bit_length())
        directions = _picked(self._scrambled_digits, plain).T[..., None]
        heads = _picked(directions, np.arange(self._taken - skipped, stop, _RUN, dtype=np.int32))
        run = _picked(directions[: (_RUN - 1).bit_length()], np.arange(_RUN, dtype=np.int32))
        points: Array = (heads ^ self._shift)[:, :, None] ^ run[:, None]
        self._taken = stop
        return points.reshape(len(points), -1)[:, skipped : skipped + n]


def _picked(terms: Array, numbers: Array) -> Array:
    """For each number, the XOR of those ``terms[k]`` for which its bit k is set."""
    places = np.arange(len(terms), dtype=np.int32)[:, None, None]
    return np.asarray(np.bitwise_xor.reduce(terms * (numbers >> places & 1)))


@functools.lru_cache(maxsize=64)
def _directions(dimension: int, count: int) -> Array:
    """The first direction numbers of each coordinate, as ``(dimension, count)``."""
    from scipy.stats.qmc import Sobol  # here, since scipy.stats is slow to import

    engine = Sobol(dimension, scramble=False, bits=BITS)
    # SciPy goes in the order of the Gray code, so its point 2ᵏ is direction k XOR direction k − 1.
    pairs = []
    for k in range(count):
        engine.fast_forward(2**k - engine.num_generated)
        pairs.append(engine.random(1)[0] * 2**BITS)
    return np.bitwise_xor.accumulate(np.array(pairs, dtype=np.int32)).T
