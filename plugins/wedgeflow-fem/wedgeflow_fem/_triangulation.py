"""A first, coarse mesh of an outline, whose cells grow with the distance from its features."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay

from wedgeflow_fem._arrays import Array
from wedgeflow_fem._outline import Outline

_GROWTH = 0.9  # a cell's size over its distance from a feature


def triangulate(outline: Outline, spots: Array, length: float) -> tuple[Array, Array]:
    """Points and cells. The corners are the first points, and cells at the spots have a length."""
    sources = np.vstack([outline.corners, spots])
    gaps = np.linalg.norm(outline.corners[:, None] - outline.corners, axis=-1)
    sizes = np.append(np.where(gaps > 0, gaps, np.inf).min(axis=1), np.full(len(spots), length))

    def size(points: Array) -> Array:
        distances = np.linalg.norm(points[:, None] - sources, axis=-1)
        nearby = np.maximum(sizes, _GROWTH * distances).min(axis=1)
        return np.asarray(np.minimum(nearby, outline.extent / 2.5))

    points, edges = outline.corners, outline.ends if sources.shape[1] == 2 else np.array([[0, 1]])
    while True:
        ends = points[edges]
        long = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) > 1.01 * size(ends.mean(axis=1))
        if not long.any():
            break
        points, edges = _halved(points, edges, long)
    if sources.shape[1] == 1:
        return points, edges
    return _delaunay(outline, np.vstack([points, _inner_points(outline, size)]), edges)


def _halved(points: Array, edges: Array, chosen: Array) -> tuple[Array, Array]:
    new = len(points) + np.arange(chosen.sum())
    halves = [np.column_stack([end, new]) for end in edges[chosen].T]
    points = np.vstack([points, points[edges[chosen]].mean(axis=1)])
    return points, np.vstack([edges[~chosen], *halves])


def _inner_points(outline: Outline, size: Callable[[Array], Array]) -> Array:
    """Centres of the leaves of a quadtree, unless they crowd the outline."""
    low, high = outline.corners.min(axis=0), outline.corners.max(axis=0)
    centres, width, leaves = (low + high)[None] / 2, (high - low).max(), []
    quarters = np.array(list(itertools.product((-0.25, 0.25), repeat=2)))
    while len(centres):
        split, leaf = centres[(large := width > 1.2 * size(centres))], centres[~large]
        clear = outline.nearest(leaf)[1].min(axis=1) > 0.4 * width
        leaves.append(leaf[clear & outline.contains(leaf)])
        centres, width = (split[:, None] + width * quarters).reshape(-1, 2), width / 2
    return np.vstack(leaves)


def _delaunay(outline: Outline, points: Array, edges: Array) -> tuple[Array, Array]:
    """Halve the outline's edges until each is an edge of Delaunay's triangulation."""
    # With these around it, no part of the outline is on the hull, where Qhull leaves flat cells.
    frame = points.mean(axis=0) + 2 * outline.extent * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    while len(points) < 20_000:
        cells = Delaunay(np.vstack([points, frame])).simplices.astype(int)
        cells = np.sort(cells[(cells < len(points)).all(axis=1)], axis=1)
        key = [len(points), 1]
        missing = ~np.isin(np.sort(edges, axis=1) @ key, cells[:, [[0, 1], [1, 2], [0, 2]]] @ key)
        if not missing.any():
            cells = cells[outline.contains(points[cells].mean(axis=1))]
            used = np.unique(cells)
            return points[used], np.searchsorted(used, cells)
        points, edges = _halved(points, edges, missing)
    raise ValueError(
        "The domain cannot be meshed: measured by the noise, its smallest feature is under a "
        "millionth of its size. Leave that feature out, or move a remote wall to infinity."
    )
