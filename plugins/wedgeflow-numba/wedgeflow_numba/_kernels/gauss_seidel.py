"""Skorokhod's problem in all lanes at once: L = max(q + C·L, 0), for depths q and a coupling C.

In a sweep of projected Gauss–Seidel iteration, each wall in turn pushes back whatever depth the
others leave it. Two sweeps settle a lane unless its walls push each other in a circle. They nearly
always show which walls push, so where the walls are few, those walls' equations are then solved
with a table of inverses. Otherwise the sweeps go on.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from wedgeflow_numba._kernels.elementary import only_if
from wedgeflow_numba._kernels.jit import Array, bit_count, every_lane, formula, lowest_bit, stage
from wedgeflow_numba._kernels.weighted_sum import projected_sum

_MOST_TABULATED = 10  # walls
_MOST_ROUNDS, _SWEEPS = 12, 4
_TOLERANCE = 1e-13


@lru_cache(maxsize=16)
def inverses_of(coupling: bytes, k: int) -> Array:
    """The inverse of I − C among each set of k walls, in the order of the sets' binary numbers.

    A set that has no inverse gets the identity. With many walls there is no table.
    """
    sets = np.arange(2**k if k <= _MOST_TABULATED else 0)[:, None] >> np.arange(k) & 1 > 0
    among = sets[:, :, None] & sets[:, None]
    matrices = np.eye(k) - among * np.frombuffer(coupling).reshape(k, k)
    regular = (np.abs(np.linalg.det(matrices)) > 1e-12)[:, None, None]
    return np.asarray(np.linalg.inv(np.where(regular, matrices, np.eye(k))))


@stage
def iterate(local: Array, depths: Array, coupling: Array, inverses: Array) -> int:
    """Find ``local``, which has a spare row after the walls'. Returns the unsettled lanes."""
    k, unsettled = len(coupling), 0
    for wall in range(k):
        projected_sum(local[wall], depths[wall], coupling[wall][:wall], local)
    for turn in range(_MOST_ROUNDS):
        unsettled = 0
        for wall in range(k):
            projected_sum(local[k], depths[wall], coupling[wall], local)
            unsettled |= _update(local[wall], local[k], depths[wall])
        if bit_count(unsettled) <= min(turn, 1):  # Lemke's method is cheap for one lane
            break
        if len(inverses):
            _solve(local, depths, inverses, unsettled)
            continue
        for _ in range(min(turn, _SWEEPS)):  # these sweeps skip the test for convergence
            for wall in range(k):
                projected_sum(local[wall], depths[wall], coupling[wall], local)
    return unsettled


@stage
def _update(local: Array, new: Array, depth: Array) -> int:
    """Store a wall's new local time. Returns the lanes where it changed by more than rounding."""
    changed = 0
    for i in every_lane():
        changed |= (abs(new[i] - local[i]) > _TOLERANCE * (new[i] + abs(depth[i]))) << i
        local[i] = new[i]
    return changed


@stage
def _solve(local: Array, depths: Array, inverses: Array, lanes: int) -> None:
    """In some lanes, find the pushes that leave the path exactly on the walls that now push."""
    k = inverses.shape[1]
    while lanes:
        i, lanes, pushing = lowest_bit(lanes), lanes & lanes - 1, 0
        for wall in range(k):
            pushing |= (local[wall, i] > 0) << wall
        inverse, rows = inverses[np.uint64(pushing)], pushing
        while rows:
            row, rows, columns, total = lowest_bit(rows), rows & rows - 1, pushing, 0.0
            while columns:
                column, columns = lowest_bit(columns), columns & columns - 1
                total += inverse[row, column] * depths[column, i]
            local[row, i] = total


@stage
def solve_in_rectangle(local: Array, depths: Array, coupling: Array) -> int:
    """As `iterate`, for the four walls of a planar box. Each lane solves one corner by formula.

    Walls 0 and 2 face each other, as do 1 and 3. The formula is checked, since it fails in a corner
    whose pushes are parallel.
    """
    unsettled = 0
    on_first = coupling[0, 1], coupling[0, 3], coupling[2, 1], coupling[2, 3]
    on_second = coupling[1, 0], coupling[3, 0], coupling[1, 2], coupling[3, 2]
    for i in every_lane():
        left, bottom, right, top = depths[0, i], depths[1, i], depths[2, i], depths[3, i]
        is_left, is_bottom = left > right, bottom > top
        one, two = left if is_left else right, bottom if is_bottom else top
        a, b = _in_corner(on_first, is_left, is_bottom), _in_corner(on_second, is_left, is_bottom)
        alone, together = only_if(two > 0, two), only_if(a * b < 1, (two + b * one) / (1 - a * b))
        second = only_if(together > 0, together) if one + a * alone > 0 else alone
        first = only_if(one + a * second > 0, one + a * second)
        needed = only_if(two + b * first > 0, two + b * first)
        unsettled |= (abs(needed - second) > _TOLERANCE * (needed + abs(two))) << i
        local[0, i], local[2, i] = only_if(is_left, first), only_if(not is_left, first)
        local[1, i] = only_if(is_bottom, second)
        local[3, i] = only_if(not is_bottom, second)
    return unsettled


@formula
def _in_corner(values: tuple[float, ...], is_left: bool, is_bottom: bool) -> float:
    on_left, on_right = (values[0], values[2]) if is_bottom else (values[1], values[3])
    return on_left if is_left else on_right
