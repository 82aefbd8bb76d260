"""The first exit of one Brownian bridge from a convex domain, by halving.

wedgeflow's manual derives the method. The NumPy sampler halves many bridges side by side. Here one
bridge is searched in order of time, so the first exit that is found is the one that is wanted.

The pieces that wait form a stack, with the earliest on top. Piece i runs from ``points[i + 1]`` to
``points[i]``, so two neighbours share a point.

A piece's nearest wall is the one with the least sum of heights at its two ends. A rival is another
wall that it may meet first. A wall is shadowed if the piece cannot meet it before the nearest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wedgeflow_numba._kernels.elementary import above_exp, exp, log, only_if
from wedgeflow_numba._kernels.jit import Array, formula, stage
from wedgeflow_numba._kernels.keyed import Key, normal, uniform, word
from wedgeflow_numba._kernels.line import hit_time
from wedgeflow_numba._kernels.walls import Bridge, correlation, gap_variance

NEGLIGIBLE = 38.0
"""exp(−38) is below 2⁻⁵⁴, so no uniform can tell such a chance from 0."""

NONE = -1
"""The wall number that means no wall."""

_SLIGHT = 0.1  # the most that the rivals' chances may add up to, if they are to be proposed
_FINEST = 1e-30  # a share of the time so far, in which a path moves by less than rounding
_DEPTH = 2400  # a double can be halved 2,100 times

# The words of a piece's key. The normals take one each, from the last of these on.
CHOICE, _THINNING, _EARLIER, _LATER, _MIRRORED, _HIT, _ROOT, _MISS, REST, _NORMALS = range(10)

_PIECE = np.dtype(
    [("began", float), ("span", float), ("key", np.uint64), ("rival", int), ("nearest", int)]
)
"""If a ``rival`` is proposed for a piece, then the pieces above it are its mirrored bridge."""


class Search(NamedTuple):
    """The stack, and room for one piece's rivals' ``chances`` and for its ``normals``."""

    loadings: Array
    points: Array
    pieces: Array
    chances: Array
    normals: Array
    shadows: bool
    """Whether it pays to ask if a bridge stays higher above one wall than above another."""


def search_for(bridge: Bridge, normals: Array, diffusion: Array) -> Search:
    """Allocate a search. Walls shadow each other only if their heights are strongly correlated."""
    (m, d), shadows = bridge.loadings.shape, True
    if diffusion.ndim == 2:
        rows = normals @ diffusion
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        shadows = bool(np.count_nonzero(rows @ rows.T > 0.75) > m)
    stack = np.empty((_DEPTH, m + d)), np.empty(_DEPTH, _PIECE)
    return Search(bridge.loadings, *stack, np.empty(m), np.empty(d), shadows)


@formula
def begin(search: Search, top: int, began: float, span: float, key: Key) -> None:
    """Give a piece its times and its key."""
    piece = search.pieces[top]
    piece.began, piece.span, piece.key, piece.rival = began, span, key, NONE


@stage
def first_exit(search: Search, bottom: int) -> tuple[int, float]:
    """The wall through which piece ``bottom`` first exits, or `NONE`, and the time of that.

    The point of the exit is left in ``points[bottom + 1]``.
    """
    top, points = bottom, search.points
    while top >= bottom:
        piece = search.pieces[top]
        if piece.rival != NONE:  # its mirrored bridge found no exit, which only rounding allows
            top -= 1
            continue
        nearest, most, others = look(search, top)
        drawn = uniform(piece.key, CHOICE)
        if others > 0 and others > min(_SLIGHT, 1 - most):
            top = halve(search, top)
            continue
        own = exp(-exponent(search, top, nearest)) if drawn < most + others else 0.0
        if drawn >= own + others:
            top -= 1
        elif drawn >= own:
            piece.rival, piece.nearest = propose(search, top, drawn - own), nearest
            top += -1 if piece.rival == NONE else 1
        elif others > 0:  # until it meets that wall, it is a bridge to the mirror image of its end
            _mirror(search, top, nearest)
            piece.key = word(piece.key, _MIRRORED)
        else:
            time = _land(search, top, nearest)
            failed = _failed_proposal(search, bottom, top, nearest, time)
            if failed < bottom:
                for column in range(points.shape[1]):
                    points[bottom + 1, column] = points[top + 1, column]
                return nearest, time
            top = failed - 1
    return NONE, 0.0


@formula
def exponent(search: Search, top: int, wall: int) -> float:
    """Minus the logarithm of the chance that a piece meets a wall."""
    before, after = search.points[top + 1, wall], search.points[top, wall]
    return 2 * max(before, 0.0) * max(after, 0.0) / search.pieces[top].span  # type: ignore[no-any-return]


@formula
def look(search: Search, top: int) -> tuple[int, float, float]:
    """A piece's nearest wall, the chance of meeting that, and the sum of its rivals' chances.

    The wall is `NONE` if none is in reach. All these chances are cheap bounds from above, which
    the callers make up for. Those of the rivals are left in ``search.chances``.
    """
    before, after, chances = search.points[top + 1], search.points[top], search.chances
    piece = search.pieces[top]
    nearest, least, most, total, rate = NONE, math.inf, 0.0, 0.0, 2 / piece.span
    for wall in range(len(chances)):
        start, end = before[wall], after[wall]
        power = only_if((start > 0) & (end > 0), start * end * rate)
        chance = chances[wall] = only_if(power < NEGLIGIBLE, above_exp(-power))
        distance = start + end + only_if(power >= NEGLIGIBLE, math.inf)
        nearest, most = (wall, chance) if distance < least else (nearest, most)
        least, total = min(distance, least), total + chance
    if nearest == NONE or piece.span <= _FINEST * piece.began or top > _DEPTH - 8:
        return nearest, most, 0.0
    chances[nearest] = 0.0
    return nearest, most, _drop_shadowed(search, top, nearest) if search.shadows else total - most


@formula
def _drop_shadowed(search: Search, top: int, nearest: int) -> float:
    """Drop the rivals that stay further off than the nearest wall, and sum the others' chances."""
    before, after, chances = search.points[top + 1], search.points[top], search.chances
    total, reach = 0.0, 0.5 * NEGLIGIBLE * search.pieces[top].span
    for wall in range(len(chances)):
        gaps = (before[wall] - before[nearest]) * (after[wall] - after[nearest])
        if chances[wall] > 0 and gaps > reach * gap_variance(search.loadings, wall, nearest):
            chances[wall] = 0.0
        total += chances[wall]
    return total


@formula
def halve(search: Search, top: int) -> int:
    """Cut a piece at a midpoint drawn from its own law. Returns the earlier half, now on top."""
    piece, points = search.pieces[top], search.points
    began, half, key = piece.began, 0.5 * piece.span, piece.key
    for column in range(points.shape[1]):
        start = points[top + 2, column] = points[top + 1, column]
        points[top + 1, column] = 0.5 * (start + points[top, column])
    scatter(search, top + 1, math.sqrt(0.5 * half), key)
    begin(search, top, began + half, half, word(key, _LATER))
    begin(search, top + 1, began, half, word(key, _EARLIER))
    return top + 1


@formula
def scatter(search: Search, row: int, deviation: float, key: Key) -> None:
    """Move a point by normal noise of a given standard deviation in W."""
    (m, d), point, normals = search.loadings.shape, search.points[row], search.normals
    for k in range(d):
        normals[k] = deviation * normal(key, _NORMALS + k)
        point[m + k] += normals[k]
    for wall in range(m):
        height = point[wall]
        for k in range(d):
            height += search.loadings[wall, k] * normals[k]
        point[wall] = height


@stage
def propose(search: Search, top: int, drawn: float) -> int:
    """Pick a rival by a number that is uniform up to the sum of their chances, or else `NONE`.

    The bridge that is mirrored in that rival is put on the stack, above the piece itself.
    """
    piece, points, rival = search.pieces[top], search.points, NONE
    for wall in range(len(search.chances)):
        if search.chances[wall] > 0 and drawn >= 0:
            rival, drawn = wall, drawn - search.chances[wall]
    if uniform(piece.key, _THINNING) * search.chances[rival] > exp(-exponent(search, top, rival)):
        return NONE
    for column in range(points.shape[1]):
        points[top + 2, column] = points[top + 1, column]
        points[top + 1, column] = points[top, column]
    begin(search, top + 1, piece.began, piece.span, word(piece.key, _MIRRORED))
    _mirror(search, top + 1, rival)
    return rival


@formula
def _mirror(search: Search, top: int, wall: int) -> None:
    height = search.points[top, wall]
    _regress(search, top, wall, -2 * height)
    search.points[top, wall] = -height


@stage
def _regress(search: Search, row: int, wall: int, rise: float) -> None:
    """Move a point as it moves in the mean when its height above one wall rises."""
    (m, d), point = search.loadings.shape, search.points[row]
    for other in range(m):
        point[other] += rise * correlation(search.loadings, other, wall)
    for k in range(d):
        point[m + k] += rise * search.loadings[wall, k]


@stage
def _land(search: Search, top: int, wall: int) -> float:
    """Draw when a piece first meets a wall, given that it does, and move its start to that point.

    A standard bridge meets a line at the share u/(1 + u) of its time, if a motion that drifts to
    its end does at the time u. The point is that of a free bridge, regressed onto the wall.
    """
    piece, start, end = search.pieces[top], search.points[top + 1], search.points[top]
    root, size = math.sqrt(piece.span), abs(start[wall]) + abs(end[wall])
    before, after = max(start[wall], 0.0) / root, end[wall] / root
    time = hit_time(before, after, normal(piece.key, _HIT), uniform(piece.key, _ROOT))
    share = 1 / (1 + 1 / time) if time > 0 else 0.0
    for column in range(len(start)):
        start[column] += share * (end[column] - start[column])
    scatter(search, top + 1, root * math.sqrt(share * (1 - share)), piece.key)
    # Where σ has all but vanished the heights are huge, and what is left of one may be rounding.
    if abs(start[wall]) > 1e-13 * size:
        _regress(search, top + 1, wall, -start[wall])
    return piece.began + share * piece.span  # type: ignore[no-any-return]


@formula
def _failed_proposal(search: Search, bottom: int, top: int, wall: int, time: float) -> int:
    """The highest piece whose proposal this exit rejects, or ``bottom - 1`` if there is none.

    A proposal is accepted if the exit is through its rival, and the rest of the true bridge misses
    the nearest wall. If it is rejected, its piece has no exit.
    """
    for below in range(top - 1, bottom - 1, -1):
        piece = search.pieces[below]
        if piece.rival != NONE:
            product = search.points[top + 1, piece.nearest] * search.points[below, piece.nearest]
            left = piece.began + piece.span - time
            if wall != piece.rival or 2 * product <= -left * log(uniform(piece.key, _MISS)):
                return below
    return bottom - 1
