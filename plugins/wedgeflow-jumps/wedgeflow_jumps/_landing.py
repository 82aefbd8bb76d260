"""What the sides do to a path that has just jumped.

Reflecting sides push it back at once, by the solution of Skorokhod's problem for a step: the
L ≥ 0 that brings it inside, with L > 0 only for the sides on which it then lies. If it is still
outside, it is absorbed there.
"""

from __future__ import annotations

import numpy as np

import wedgeflow as wf
from wedgeflow_jumps._arrivals import Array

_PARALLEL = 1e-12


def objection(domain: wf.Domain, reflection: wf.Reflection | None) -> str | None:
    """Why a jump across these sides has no single answer, as a clause; None if it has."""
    if reflection is None:
        return None
    normals, pushes = _mirrors(domain, reflection)
    if not domain.convex:
        return "a jump out of a reflex wedge can be pushed back to either side; use a convex one"
    if len(normals) > 2:
        return "it pushes a jump back from two sides at most; let the others absorb"
    if _is_corner(normals) and np.linalg.det(_unit_diagonal(normals @ pushes)) <= _PARALLEL:
        return (
            "with det R ≤ 0 a jump can be pushed back in several ways; turn the directions inward"
        )
    return None


def push_back(domain: wf.Domain, reflection: wf.Reflection, points: Array) -> tuple[Array, Array]:
    """Push points in place. Returns which, and their local times, a row for each mirror."""
    normals, pushes = _mirrors(domain, reflection)
    sides = [side for side, own in zip(domain.sides, reflection.reflects, strict=True) if own]
    heights = [side.height(points) for side in sides]
    rows = np.flatnonzero(np.minimum(heights[0], heights[-1]) < 0)
    corner = _is_corner(normals)
    local = _local_times(normals @ pushes, -np.array([each[rows] for each in heights]), corner)
    moved = (points.T.take(rows, axis=1) + pushes @ local).T
    # A long push leaves a rounding error that is large beside the point that it leads to.
    for side, own in zip(sides, local, strict=True):
        pushed = np.flatnonzero(own)
        along = side.along(moved)[pushed]
        points[rows[pushed]] = side.at(along.clip(*side.extent) if corner else along)
    return rows, local


def _local_times(gains: Array, depth: Array, corner: bool) -> Array:
    local: Array = np.maximum(depth, 0.0) / np.diag(gains)[:, None]
    if len(local) == 1:
        return local
    if corner:
        first = gains[1, 0] * local[0] >= depth[1]  # whether its push clears the other side too
        second = ~first & (gains[0, 1] * local[1] >= depth[0])
    else:
        first = depth[0] >= depth[1]
        second = ~first
    local *= np.array([~second, ~first])
    both = np.flatnonzero(~(first | second))
    if both.size:
        local[:, both] = np.maximum(np.linalg.solve(gains, depth[:, both]), 0.0)
    return local


def absorbed(problem: wf.Problem, before: Array, after: Array) -> tuple[Array, Array]:
    """Which jumps land outside, and the absorbing side through which each one's line left."""
    sides, numbers = problem.domain.sides, problem.absorbing_sides
    convex = problem.domain.convex
    if not numbers:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    ends = np.array([sides[index].height(after) for index in numbers])
    rows = np.flatnonzero((ends.min(axis=0) if convex else ends.max(axis=0)) <= 0)
    ends, before = ends[:, rows], before[rows]
    starts = np.array([sides[index].height(before) for index in numbers])
    with np.errstate(all="ignore"):
        share = np.where(starts > 0, starts / (starts - ends), 0.0)
    if problem.domain.flat:  # one line: the side is that of the point where it is crossed
        crossing = before + share[0, :, None] * (after[rows] - before)
        return rows, (sides[0].along(crossing) < 0).astype(int)
    # A convex domain is left at the first line that is crossed, and a reflex one at the last.
    met = np.where(ends <= 0, share, np.inf).argmin(axis=0) if convex else share.argmax(axis=0)
    return rows, np.array(numbers)[met]


def _mirrors(domain: wf.Domain, reflection: wf.Reflection) -> tuple[Array, Array]:
    return domain.normals[reflection.reflects], reflection.directions[:, reflection.reflects]


def _is_corner(normals: Array) -> bool:
    return len(normals) == 2 and abs(np.linalg.det(normals)) > _PARALLEL


def _unit_diagonal(matrix: Array) -> Array:
    return np.asarray(matrix / np.diag(matrix))
