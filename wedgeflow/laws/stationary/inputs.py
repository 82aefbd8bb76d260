"""The arguments of `StationaryLaw`'s methods, checked and broadcast."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array

_HIGHEST_DEGREE = 100


def orders(i: ArrayLike, j: ArrayLike) -> tuple[Array, Array]:
    """The orders of moments, as integer arrays of one shape."""
    first, second = np.broadcast_arrays(checks.finite("i", i), checks.finite("j", j))
    wrong = (first < 0) | (second < 0) | (first % 1 != 0) | (second % 1 != 0)
    wrong |= first + second > _HIGHEST_DEGREE
    if wrong.any():
        raise ValueError(
            f"i and j must be whole numbers from 0, with i + j at most {_HIGHEST_DEGREE}; got "
            f"{first[wrong][0]:g} and {second[wrong][0]:g}."
        )
    return first.astype(int), second.astype(int)


def levels(level: ArrayLike, direction: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
    """``(n,)`` levels and ``(n, 2)`` directions, and the shape that they broadcast to."""
    values = checks.floats("level", level)
    if np.isnan(values).any():
        raise ValueError("level must not be NaN.")
    vectors = checks.finite("direction", checks.points("direction", direction))
    try:
        shape = np.broadcast_shapes(values.shape, vectors.shape[:-1])
    except ValueError:
        raise ValueError(
            f"level, of shape {values.shape}, must broadcast against the directions, of shape "
            f"{vectors.shape[:-1]}. For every level in every direction, pass level[:, None]."
        ) from None
    vectors = np.broadcast_to(vectors, (*shape, 2)).reshape(-1, 2)
    return np.broadcast_to(values, shape).ravel(), vectors, shape


def generator(rng: checks.Seed) -> np.random.Generator:
    """The generator for whatever `Simulation.sample` accepts as ``rng``."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=8))
    return checks.seeded(np.random.default_rng, rng)
