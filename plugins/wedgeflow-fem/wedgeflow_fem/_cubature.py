"""Integrals of a user's function over segments or triangles, though it may jump or kink.

A piece on which no polynomial fits the function is cut, at the points of its edges where the
function breaks. So a straight break is integrated exactly after one cut, and a curved one is
followed by chords. The result is the function's projection on the polynomials of each cell, which
has the same integral against any product of a shape function and a gradient.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import eval_jacobi, roots_jacobi

import wedgeflow as wf
from wedgeflow_fem._arrays import Array

Integrand: TypeAlias = Callable[[Array, Array], Array]
"""Maps m cells' numbers and (m, q, e) points of the reference cell to (m, q, k) values."""

_DEGREE = 7
_INSIDE = 1e-8  # how far within a piece its edges are tried, so that a break along one is no break
_BLOCK = 4096  # pieces in one call of the function
_EDGES = {1: np.array([[0, 1]]), 2: np.array([[0, 1], [1, 2], [0, 2]])}
_OPPOSITE = np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0]])  # where each edge has the corner off edge i
_CHILDREN = {  # of the corners, followed by a point on each edge
    1: np.array([[0, 2], [2, 1]]),
    2: np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]),
}


class Rule(NamedTuple):
    """Gauss's points on the reference cell, then some of weight zero along its edges."""

    points: Array
    weights: Array  # they add up to 1
    projection: Array  # from values to coefficients of `polynomials`
    misfit: Array  # from values to what the projection leaves of them


class Pieces(NamedTuple):
    """Parts of cells on which the function is smooth, or too small to matter."""

    cell: Array
    corners: Array
    share: Array  # of the cell's volume
    values: Array  # at the rule's points
    doubt: Array  # of the mean over the cell


def polynomials(points: Array) -> Array:
    """An orthonormal basis, for the mean over the reference cell: Legendre's or Dubiner's."""
    if points.shape[-1] == 0:
        return np.ones((*points.shape[:-1], 1))
    x, orders = points[..., 0], np.arange(_DEGREE + 1)
    if points.shape[-1] == 1:
        return np.asarray(legvander(2 * x - 1, _DEGREE) * np.sqrt(2 * orders + 1))
    y = points[..., 1:]
    across = legvander(2 * x / np.maximum(1 - y[..., 0], 1e-300) - 1, _DEGREE) * (1 - y) ** orders
    i, j = np.nonzero(orders[:, None] + orders <= _DEGREE)
    norms = np.sqrt((2 * i + 1) * (i + j + 1))
    return np.asarray(norms * across[..., i] * eval_jacobi(j, 2 * i + 1, 0, 2 * y - 1))


@cache
def rule(dimension: int) -> Rule:
    """The rule for points, segments or triangles."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    if dimension == 1:
        nodes, weights = leggauss(_DEGREE + 3)
        points = np.append((nodes + 1) / 2, [_INSIDE, 1 - _INSIDE])[:, None]
    if dimension == 2:
        (u, across), (v, along) = leggauss(_DEGREE + 1), roots_jacobi(_DEGREE + 1, 1, 0)
        u, v = np.meshgrid((u + 1) / 2, (v + 1) / 2)
        rim = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]])
        gauss = np.column_stack([(u * (1 - v)).ravel(), v.ravel()])
        points, weights = np.vstack([gauss, _drawn_in(rim[None])[0]]), np.outer(along, across)
    weights = np.append(weights / weights.sum(), np.zeros(len(points) - weights.size))
    basis = polynomials(points)
    projection = basis.T * weights
    return Rule(points, weights, projection, np.eye(len(points)) - basis @ projection)


def within(corners: Array, points: Array) -> Array:
    """Where (q, e) or (m, q, e) points of the reference cell lie, in m cells with these corners."""
    return np.asarray(corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1]))


def project(
    f: Integrand, count: int, dimension: int, tolerance: float, weight: Array | None = None
) -> tuple[Array, Array]:
    """The (count, polynomials, k) coefficients of a function, and the doubt of each cell's mean."""
    gauss, found = rule(dimension), pieces(f, count, dimension, tolerance, weight)
    whole = next(found)
    coefficients = np.zeros((count, len(gauss.projection), whole.values.shape[-1]))
    doubt = np.zeros((count, whole.values.shape[-1]))
    coefficients[whole.cell], doubt[whole.cell] = gauss.projection @ whole.values, whole.doubt
    for part in found:
        for block in _blocks(len(part.cell)):
            basis = polynomials(within(part.corners[block], gauss.points))
            weighted = part.values[block] * np.outer(part.share[block], gauss.weights)[..., None]
            np.add.at(coefficients, part.cell[block], basis.swapaxes(1, 2) @ weighted)
        np.add.at(doubt, part.cell, part.doubt)
    return coefficients, doubt


def pieces(
    f: Integrand, count: int, dimension: int, tolerance: float, weight: Array | None = None
) -> Iterator[Pieces]:
    """Cut cells until the function is smooth on each piece; the whole cells come first.

    The tolerance is relative to the function's size in each cell or, given how much each cell
    weighs, to the weighted sum of those sizes.
    """
    gauss, cell = rule(dimension), np.arange(count)
    corners = np.tile(np.eye(dimension + 1, dimension, -1), (count, 1, 1))
    share, deepest = np.ones(count), (0, 30, 12)[dimension]
    for depth in range(deepest + 1):
        wf.checkpoint()
        values = _in_blocks(f, cell, within(corners, gauss.points))
        misfit = np.abs(gauss.misfit @ values).max(axis=1)
        # A function that is infinite on an edge is huge at the points along it, which weigh nothing.
        inner = np.abs(values[:, gauss.weights > 0]).max(axis=1)
        if not depth:
            ceiling = np.where(inner.any(axis=0), 4 * inner.max(axis=0), np.inf)
            size = np.minimum(np.abs(values).max(axis=1), ceiling)
            allowed = _allowed(size, max(tolerance, 1e-13), weight)
        misfit = np.minimum(misfit, np.maximum(4 * inner, size[cell])) * share[:, None]
        excess = (misfit / allowed[cell]).max(axis=1)
        rough = (excess > 1) & (depth < deepest)
        if rough.sum() > (most := 2000 + count // 4):
            rough &= excess > np.sort(excess)[-most] * (1 if depth < 4 else np.inf)
        # The rule's error is a small part of the misfit, even at a jump.
        yield Pieces(*(each[~rough] for each in (cell, corners, share, values, misfit / 10)))
        if not rough.any():
            return
        cell, corners, share = _cut(f, cell[rough], corners[rough], size[cell[rough]], depth)


def _allowed(size: Array, tolerance: float, weight: Array | None) -> Array:
    """The misfit that each cell may have. That of rounding is always allowed."""
    if weight is not None:
        weight = np.maximum(weight / max(weight.sum(), 1e-300), 1e-100)
        shared = tolerance * (weight @ size) / weight[:, None] / 30
        return np.asarray(np.maximum(shared, 1e-13 * size) + 1e-300)
    return np.asarray(tolerance * size + 1e-13 * np.median(size, axis=0) + 1e-300)


def _cut(
    f: Integrand, cell: Array, corners: Array, size: Array, depth: int
) -> tuple[Array, Array, Array]:
    """The children of some pieces: their cells, corners and shares."""
    dimension = corners.shape[-1]
    edges = _EDGES[dimension]
    ends = _drawn_in(corners)[:, edges].reshape(-1, 2, dimension)
    places = _breaks(f, cell.repeat(len(edges)), ends, size.repeat(len(edges), axis=0))
    broken = ~np.isnan(places).reshape(len(cell), -1)
    places = np.nan_to_num(places, nan=0.5).reshape(broken.shape)
    if dimension == 2 and depth % 2 == 0:
        # A break that crosses just one edge ends at the opposite corner, if it is straight.
        lone = broken.sum(axis=1, keepdims=True) == 1
        places = np.where(lone & ~broken, _OPPOSITE[broken.argmax(axis=1)], places)
    first, last = corners[:, edges[:, 0]], corners[:, edges[:, 1]]
    points = np.concatenate([corners, first + places[..., None] * (last - first)], axis=1)
    children = points[:, _CHILDREN[dimension]].reshape(-1, dimension + 1, dimension)
    share = np.abs(np.linalg.det(children[:, 1:] - children[:, :1]))
    real = share > 1e-15
    return cell.repeat(len(_CHILDREN[dimension]))[real], children[real], share[real]


def _breaks(f: Integrand, cell: Array, ends: Array, size: Array) -> Array:
    """How far along each segment the function jumps or kinks; NaN where it is smooth.

    The largest fourth difference spans the break, so the search closes in on it. Where there is
    none, that difference shrinks with the fourth power of the step, and the search is given up.
    """
    low, width, live = np.zeros(len(cell)), 1.0, np.arange(len(cell))
    for attempt in range(12):
        along = low[live, None] + width * np.linspace(0, 1, 33)
        values = _in_blocks(f, cell[live], within(ends[live], along[..., None]))
        bumps = (np.abs(np.diff(values, 4, axis=1)) / (size[live, None] + 1e-300)).max(axis=2)
        low[live] += width * bumps.argmax(axis=1) / 32
        width /= 8
        if attempt == 0:
            first = bumps.max(axis=1)
        if attempt == 2:
            live = live[bumps.max(axis=1) > 1e-4 * first + 1e-13]
            if not live.size:
                break
    places = np.full(len(cell), np.nan)
    places[live] = low[live] + width / 2
    return places


def _drawn_in(corners: Array) -> Array:
    return np.asarray(corners + _INSIDE * (corners.mean(axis=1, keepdims=True) - corners))


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)]


def _in_blocks(f: Integrand, cell: Array, points: Array) -> Array:
    return np.concatenate([f(cell[block], points[block]) for block in _blocks(len(cell))])
