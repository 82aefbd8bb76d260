"""Sides of a convex domain that lie on one line, as a window does with the wall beside it.

A path meets such a line once, and the place at which it does says which side it has met.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from wedgeflow._base.arrays import Array, indices, read_only
from wedgeflow.domains.base import Domain
from wedgeflow.domains.side import SKEW, Side


def lines(domain: Domain) -> Array | None:
    """For each side, the number of the first on its line; None if each has a line of its own."""
    if domain._opening is not None:
        return np.zeros(2, dtype=np.intp) if domain.flat else None
    return _lines(tuple(domain.sides)) if domain.dimension == 2 else None


def side_met(domain: Domain, numbers: Array, points: Array) -> Array:
    """The side nearest to each point, of those on the line of the side with its number."""
    if (line := lines(domain)) is None:
        return numbers
    met = np.array(numbers)
    for first in np.flatnonzero(np.bincount(line) > 1):
        rows, sharing = indices(line[numbers] == first), np.flatnonzero(line == first)
        gaps = [domain.sides[number].gap(points[rows]) for number in sharing]
        met[rows] = sharing[np.argmin(gaps, axis=0)]
    return met


@lru_cache(maxsize=16)
def _lines(sides: tuple[Side, ...]) -> Array | None:
    line = np.arange(len(sides))
    real = np.flatnonzero([side.finite for side in sides])
    normals, origins = (
        np.array([complex(*getattr(sides[number], name)) for number in real])
        for name in ("normal", "origin")
    )
    for number, normal, origin in zip(real, normals, origins, strict=True):
        apart = (origins - origin) / normal
        same = (np.abs(normals - normal) <= SKEW) & (np.abs(apart.real) <= 1e-6 * np.abs(apart))
        line[number] = line[real[same.argmax()]]
    return read_only(line) if (line != np.arange(len(sides))).any() else None
