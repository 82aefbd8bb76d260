"""Skorokhod's problem for many walls: L ≥ 0 and R·L ≥ q, with equality wherever Lᵢ > 0.

Most paths are settled by projected iteration, in which each wall pushes back whatever depth the
others leave it. Where pushes nearly cancel that is slow, so it is used to guess which walls push,
and their equations are then solved. The few paths that remain go to Lemke's method, which ends in
finitely many pivots whenever R is completely-S: that is, whenever the reflected process exists.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from wedgeflow._base.arrays import Array, apply, indices, put_points, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.domains.side import ROUNDING

_ROUNDS, _SWEEPS = 4, 4
_TOLERANCE = 1e-13
_MOST_TABULATED = 8  # walls
_CELLS = 2**18  # of the matrices, one a path, that are held at once
_MOST_PIVOTS = 50  # for each wall; one is usual


def least_pushes(gains: Array, depths: Array) -> Array:
    """Solve for L, given R = ``gains`` and q = ``depths``, each with a row for each wall.

    A depth of ``-inf`` leaves a wall out.
    """
    own = np.diagonal(gains)[:, None]
    gains, depths = gains / own, depths / own
    coupling = gains - np.eye(len(gains))
    found: Array = np.maximum(depths, 0.0)
    if not coupling.any():
        return found
    rows, local = np.arange(depths.shape[1]), found
    for turn in range(_ROUNDS * _SWEEPS + 1):
        before, local = local, np.maximum(depths - apply(coupling, local), 0.0)
        if turn % _SWEEPS == 0:
            settled = np.abs(local - before).max(axis=0) <= _TOLERANCE * local.max(axis=0)
            put_points(found.T, rows, local.T)
            kept = indices(~settled)
            rows, local, depths = rows[kept], take(local, kept), take(depths, kept)
            if not rows.size:
                return found
        elif turn % _SWEEPS == _SWEEPS - 1:
            local = _solved(gains, local, depths)
    for block in _blocks(depths):
        found[:, rows[block]] = _lemke(gains, depths[:, block].T).T
    return found


def _solved(gains: Array, guess: Array, depths: Array) -> Array:
    """The pushes that leave each path exactly on the walls that push in a guess."""
    pushing = guess > 0
    depths = np.where(pushing, depths, 0.0)
    if len(gains) <= _MOST_TABULATED:
        inverses = _inverses(gains.tobytes(), len(gains))
        return apply(inverses.take(2 ** np.arange(len(gains)) @ pushing, axis=0), depths)
    for block in _blocks(depths):
        with contextlib.suppress(np.linalg.LinAlgError):  # the guess then stays as it was
            matrices = _among(gains, pushing[:, block].T)
            guess[:, block] = np.linalg.solve(matrices, depths[:, block].T[..., None])[..., 0].T
    return guess


@lru_cache(maxsize=16)
def _inverses(gains: bytes, count: int) -> Array:
    """The inverse of R restricted to each set of walls, ordered by the sets' binary numbers."""
    sets = np.arange(2**count)[:, None] >> np.arange(count) & 1 > 0
    return np.linalg.pinv(_among(np.frombuffer(gains).reshape(count, count), sets))


def _among(gains: Array, sets: Array) -> Array:
    return np.where(sets[:, :, None] & sets[:, None], gains, np.eye(len(gains)))


def _blocks(depths: Array) -> Iterator[slice]:
    size = max(1, _CELLS // len(depths) ** 2)
    return (slice(first, first + size) for first in range(0, depths.shape[1], size))


def _lemke(gains: Array, depths: Array) -> Array:
    """Move every wall outwards by z until no push is needed, and follow the solution to z = 0.

    With heights w = R·L + z·c − q, each path's tableau gives the variables that are not held at
    zero in terms of those that are. Variable i is wᵢ, variable k + i is Lᵢ, and the last is z.
    """
    (n, k), found = depths.shape, np.zeros(depths.shape)
    cover = 1 + np.sqrt(np.arange(k) / 7)  # unequal, so that a symmetric network has no ties
    tableau = np.empty((n, k, k + 2))
    tableau[..., :k], tableau[..., k], tableau[..., -1] = gains, cover, np.minimum(-depths, 1e200)
    free, held = np.tile(np.arange(k), (n, 1)), np.tile(np.arange(k, 2 * k + 1), (n, 1))
    paths, row, column = np.arange(n), (depths / cover).argmax(axis=1), np.full(n, k)
    for _ in range(_MOST_PIVOTS * k):
        checkpoint()
        each = np.arange(len(paths))
        _exchange(tableau, row, column)
        left = free[each, row]
        free[each, row], held[each, column] = held[each, column], left
        if (done := left == 2 * k).any():
            path, place = np.nonzero(done[:, None] & (free >= k))
            found[paths[path], free[path, place] - k] = tableau[path, place, -1]
            paths, tableau, free, held, left = (
                v[~done] for v in (paths, tableau, free, held, left)
            )
            if not paths.size:
                return np.maximum(found, 0.0)
        # The partner of the variable that has reached zero now grows, until another reaches zero.
        column = (held == (left[:, None] + k) % (2 * k)).argmax(axis=1)
        slope = tableau[np.arange(len(paths)), :, column]
        falls = slope < -ROUNDING * np.abs(slope).max(axis=1, keepdims=True)
        row = np.where(falls, tableau[..., -1] / np.where(falls, -slope, 1), np.inf).argmin(axis=1)
    raise ValueError(
        "The pushes could not bring a path back inside, as they cancel to rounding in some corner. "
        "Turn the directions towards the normals."
    )


def _exchange(tableau: Array, row: Array, column: Array) -> None:
    """Solve each tableau's row for the variable of a column, and substitute it in the others."""
    each = np.arange(len(tableau))
    inverse = 1 / tableau[each, row, column]
    solved, effect = tableau[each, row] * -inverse[:, None], tableau[each, :, column]
    solved[each, column], tableau[each, :, column] = inverse, 0.0
    tableau += effect[:, :, None] * solved[:, None]
    tableau[each, row] = solved
