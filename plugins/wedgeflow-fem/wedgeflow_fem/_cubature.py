"""Integrals of a user's function over segments or triangles, though it may jump or kink.

Where no polynomial fits the function, its breaks are found on the edges. If one crosses two edges
of a triangle, it is found on rays from their corner too, and each ray is integrated on either side
of it. Anything else is cut at those points, and tried again. The result is the function's
projection on the polynomials of each cell, which has the same integral against a shape function, or
against its product with a gradient.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

import wedgeflow as wf
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._rules import INSIDE, drawn_in, polynomials, rule, within

Integrand: TypeAlias = Callable[[Array, Array], Array]
"""Maps m cells' numbers and (m, q, e) points of the reference cell to (m, q, k) values."""

_BLOCK = 1024  # pieces in one call of the function
_EDGES = {1: np.array([[0, 1]]), 2: np.array([[0, 1], [1, 2], [0, 2]])}
_OPPOSITE = np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0]])  # where each edge has the corner off edge i
_CHILDREN = {  # of the corners, followed by a point on each edge
    1: np.array([[0, 2], [2, 1]]),
    2: np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]),
}


class Pieces(NamedTuple):
    """Parts of cells on which the function is smooth, or too small to matter."""

    cell: Array
    points: Array
    weights: Array  # they add up to each piece's share of its cell
    values: Array
    doubt: Array  # the estimated error of the mean over the cell


def project(
    f: Integrand, count: int, dimension: int, tolerance: float, weight: Array | None = None
) -> tuple[Array, Array]:
    """The (count, polynomials, k) coefficients of a function, and each cell mean's error."""
    gauss, found = rule(dimension), pieces(f, count, dimension, tolerance, weight)
    whole = next(found)
    columns = whole.values.shape[-1]
    coefficients, doubt = (
        np.zeros((count, columns, len(gauss.projection))),
        np.zeros((count, columns)),
    )
    coefficients[whole.cell] = (gauss.projection @ whole.values).swapaxes(1, 2)
    doubt[whole.cell] = whole.doubt
    for part in found:
        shape = -1, part.values.shape[-1]  # a piece may be of one column alone
        for block in _blocks(len(part.cell)):
            weighted = part.values[block].swapaxes(1, 2) * part.weights[block, None]
            moments = weighted @ polynomials(part.points[block])
            np.add.at(
                coefficients.reshape(*shape, len(gauss.projection)), part.cell[block], moments
            )
        np.add.at(doubt.reshape(shape), part.cell, part.doubt)
    return coefficients.swapaxes(1, 2), doubt


def pieces(
    f: Integrand, count: int, dimension: int, tolerance: float, weight: Array | None = None
) -> Iterator[Pieces]:
    """Cut cells until the function is smooth on each piece; the whole cells come first.

    The tolerance is relative to the function's size in each cell or, given how much each cell
    weighs, to the weighted sum of those sizes. In the plane, k > 2 columns are cut apart, as each
    may have its own strike; column j of cell i is then numbered i·k + j.
    """
    gauss = rule(dimension)
    cell: Array = np.arange(count)
    corners = np.tile(np.eye(dimension + 1, dimension, -1), (count, 1, 1))
    share, deepest = np.ones(count), (0, 30, 12)[dimension]
    for depth in range(deepest + 1):
        wf.checkpoint()
        points = within(corners, gauss.points)
        values = _in_blocks(f, cell, points)
        table = np.ascontiguousarray(values.swapaxes(0, 1))  # with the points first, for speed
        misfit = np.abs(np.tensordot(gauss.misfit, table, 1)).max(axis=0)
        # A function that is infinite on an edge is huge at the weightless points along it.
        inner = np.abs(table[gauss.weights > 0]).max(axis=0)
        if not depth:
            ceiling = np.where(inner.any(axis=0), 4 * inner.max(axis=0), np.inf)
            size = np.minimum(np.abs(table).max(axis=0), ceiling)
            allowed = _allowed(size, max(tolerance, 1e-13), weight)
        misfit = np.minimum(misfit, np.maximum(4 * inner, size[cell])) * share[:, None]
        # The rule's error is a small part of the misfit, even at a jump.
        found = Pieces(cell, points, np.outer(share, gauss.weights), values, misfit / 10)
        if dimension == 2 and (columns := values.shape[-1]) > 2:
            smooth = misfit <= allowed
            yield found._replace(values=values * smooth[:, None], doubt=found.doubt * smooth)
            f, size, allowed = _one_column(f, columns), size.reshape(-1, 1), allowed.reshape(-1, 1)
            cell, count = np.flatnonzero(~smooth), count * columns
            corners, share = corners[cell // columns], share[cell // columns]
        else:
            excess = (misfit / allowed[cell]).max(axis=1)
            rough = (excess > 1) & (depth < deepest)
            if rough.sum() > (most := 2000 + count // 4):
                rough &= excess > np.sort(excess)[-most] * (1 if depth < 4 else np.inf)
            yield Pieces(*(each[~rough] for each in found))
            cell, corners, share = cell[rough], corners[rough], share[rough]
        if not len(cell):
            return
        edges = _EDGES[dimension]
        ends = drawn_in(corners, INSIDE / 1000)[:, edges].reshape(-1, 2, dimension)
        owners = cell.repeat(len(edges))
        places = _breaks(f, owners, ends, size[owners]).reshape(len(cell), -1)
        if (crossed := np.flatnonzero(np.isfinite(places).sum(axis=1) == 2)).size:
            apex = (np.isnan(places[crossed]).argmax(axis=1) + 2) % 3
            turned = corners[crossed[:, None], (apex[:, None] + np.arange(3)) % 3]
            found = _by_rays(f, cell[crossed], turned, share[crossed], size[cell[crossed]])
            smooth = (10 * found.doubt <= allowed[found.cell]).all(axis=1)
            yield Pieces(*(each[smooth] for each in found))
            left = np.delete(np.arange(len(cell)), crossed[smooth])
            cell, corners, places = cell[left], corners[left], places[left]
            if not len(cell):
                return
        cell, corners, share = _cut(cell, corners, places, depth)


def _one_column(f: Integrand, columns: int) -> Integrand:
    return lambda pairs, at: f(pairs // columns, at)[
        np.arange(len(pairs)), :, pairs % columns, None
    ]


def _by_rays(f: Integrand, cell: Array, corners: Array, share: Array, size: Array) -> Pieces:
    """Integrate along rays, in triangles where one break cuts off the first corner."""
    line, corners = rule(1), drawn_in(corners, INSIDE / 1000)
    feet = within(corners[:, 1:], line.points)
    rays = np.stack([np.broadcast_to(corners[:, :1], feet.shape), feet], axis=2).reshape(-1, 2, 2)
    count = len(line.weights)
    found = _breaks(f, cell.repeat(count), rays, size.repeat(count, axis=0))
    cuts = np.column_stack([np.zeros(len(rays)), np.nan_to_num(found, nan=0.5), np.ones(len(rays))])
    lengths = np.diff(cuts)[..., None]
    radii = cuts[:, :2, None] + lengths * line.points[:, 0]
    points = within(rays, radii.reshape(len(rays), -1, 1)).reshape(len(cell), -1, 2)
    values = _in_blocks(f, cell, points)
    weights = (2 * radii * lengths * line.weights).reshape(len(cell), count, -1)
    on_rays = values.reshape(len(cell), count, 2, count, -1)
    sums = np.einsum("mrq,mrqk->mrk", weights, on_rays.reshape(*weights.shape, -1))
    along = np.abs(line.misfit @ on_rays).max(axis=3) * lengths.reshape(len(cell), count, 2, 1)
    misfit = along.max(axis=(1, 2)) + np.abs(line.misfit @ sums).max(axis=1)
    weights = (weights * line.weights[:, None]).reshape(len(cell), -1) * share[:, None]
    return Pieces(cell, points, weights, values, misfit * share[:, None] / 10)


def _allowed(size: Array, tolerance: float, weight: Array | None) -> Array:
    """The misfit that each cell may have. A misfit as small as rounding is always allowed."""
    if weight is not None:
        weight = np.maximum(weight / max(weight.sum(), 1e-300), 1e-100)
        shared = tolerance * (weight @ size) / weight[:, None] / 30
        return np.asarray(np.maximum(shared, 1e-13 * size) + 1e-300)
    return np.asarray(tolerance * size + 1e-13 * np.median(size, axis=0) + 1e-300)


def _cut(cell: Array, corners: Array, places: Array, depth: int) -> tuple[Array, Array, Array]:
    """The children of pieces whose edges break at some places: their cells, corners and shares."""
    dimension, broken = corners.shape[-1], np.isfinite(places)
    edges = _EDGES[dimension]
    places = np.nan_to_num(places, nan=0.5)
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
    places = np.full(len(cell), np.nan)
    for attempt in range(13):
        along = low[live, None] + width * np.linspace(0, 1, 33)
        values = _in_blocks(f, cell[live], within(ends[live], along[..., None]))
        bumps = (np.abs(np.diff(values, 4, axis=1)) / (size[live, None] + 1e-300)).max(axis=2)
        low[live] += width * bumps.argmax(axis=1) / 32
        width, largest = width / 8, bumps.max(axis=1)
        if attempt == 0:
            first = largest
        elif attempt == 2:
            live = live[largest > 1e-4 * first + 1e-13]
        elif attempt > 2:
            places[live] = low[live] + width / 2
            live = live[largest > 1e-9]  # a kink need not be placed as nearly as a jump
        if not live.size:
            break
    return places


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)]


def _in_blocks(f: Integrand, cell: Array, points: Array) -> Array:
    return np.concatenate([f(cell[block], points[block]) for block in _blocks(len(cell))])
