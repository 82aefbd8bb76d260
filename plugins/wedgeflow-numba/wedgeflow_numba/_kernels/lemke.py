"""Skorokhod's problem for one path, by Lemke's method: L ≥ 0 and R·L ≥ q, equal wherever Lᵢ > 0.

Every wall is moved outwards by z until no push is needed, and the solution is followed to z = 0.
With heights w = R·L + z·c − q, a tableau gives the variables that are not held at zero in terms of
those that are. Variable i is wᵢ, variable k + i is Lᵢ, and the last is z.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wedgeflow_numba._kernels.frame import ROUNDING
from wedgeflow_numba._kernels.jit import Array, formula, stage

_MOST_PIVOTS = 50  # for each wall; one is usual


class Tableau(NamedTuple):
    """The ``numbers``, and which variables are ``free`` (its rows) and ``held`` (its columns)."""

    numbers: Array
    free: Array
    held: Array

    @classmethod
    def for_walls(cls, k: int) -> Tableau:
        return cls(np.empty((k, k + 2)), np.empty(k, np.int64), np.empty(k + 1, np.int64))


@stage
def add_least_pushes(local: Array, gains: Array, depths: Array, tableau: Tableau) -> None:
    """Add L to ``local``, for R = ``gains`` and q = ``depths``."""
    numbers, free, held = tableau
    k, row, deepest = len(depths), -1, 0.0
    for i in range(k):
        for j in range(k):
            numbers[i, j] = gains[i, j]
        cover = 1 + math.sqrt(i / 7)  # unequal, so that a symmetric network has no ties
        numbers[i, k], numbers[i, k + 1] = cover, -depths[i]
        free[i], held[i] = i, k + i
        if depths[i] > deepest * cover:
            row, deepest = i, depths[i] / cover
    if row < 0:
        return
    column, held[k] = k, 2 * k
    for _ in range(_MOST_PIVOTS * k):
        _exchange(numbers, row, column)
        left = free[row]
        free[row], held[column] = held[column], left
        if left == 2 * k:
            for i in range(k):
                if free[i] >= k:
                    local[free[i] - k] += max(numbers[i, k + 1], 0.0)
            return
        # The partner of the variable that has reached zero now grows, until another reaches zero.
        for j in range(k + 1):
            column = j if held[j] == (left + k) % (2 * k) else column
        row = _first_to_fall(numbers, column)
    raise ValueError(
        "The pushes could not bring a path back inside, as they cancel to rounding in some corner. "
        "Turn the directions towards the normals."
    )


@formula
def _first_to_fall(numbers: Array, column: int) -> int:
    """The row whose variable reaches zero first, as the variable of a column grows."""
    steepest, soonest, row = 0.0, math.inf, 0
    for i in range(len(numbers)):
        steepest = max(steepest, abs(numbers[i, column]))
    for i in range(len(numbers)):
        slope = numbers[i, column]
        if slope < -ROUNDING * steepest and numbers[i, -1] / -slope < soonest:
            row, soonest = i, numbers[i, -1] / -slope
    return row


@formula
def _exchange(numbers: Array, row: int, column: int) -> None:
    """Solve a row for the variable of a column, and substitute that in the other rows."""
    inverse = 1 / numbers[row, column]
    for j in range(numbers.shape[1]):
        numbers[row, j] *= -inverse
    numbers[row, column] = inverse
    for i in range(len(numbers)):
        effect = numbers[i, column]
        if i != row and effect != 0:
            numbers[i, column] = 0.0
            for j in range(numbers.shape[1]):
                numbers[i, j] += effect * numbers[row, j]
