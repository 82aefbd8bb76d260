"""Skorokhod's problem: the least pushes that keep a path in its domain.

A free path would go to a depth qᵢ beyond the line of each side i. The local times L solve the
complementarity problem R·L ≥ q and L ≥ 0, with equality wherever Lᵢ > 0, where
Rᵢⱼ = normalᵢ·directionⱼ. A reflected step, a jump and a drift along a side all need that solution.
It has a closed form for two sides in the plane, and so in a polygon. In a box, `least_pushes`
finds it.
"""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import (
    Array,
    columns,
    determinant,
    indices,
    norm,
    put_points,
    solve,
    take_points,
)
from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import Box
from wedgeflow.domains.complementarity import least_pushes
from wedgeflow.domains.existence import has_unique_pushes
from wedgeflow.domains.reflection import PARALLEL, Reflection
from wedgeflow.domains.ring import DENTED, is_dented, is_ring
from wedgeflow.domains.side import ROUNDING
from wedgeflow.domains.windows import lines


def local_times(normals: Array, pushes: Array, *depths: Array) -> tuple[Array, ...]:
    """The local times L of one side or two. Normals are rows, and pushes are columns.

    If det R > 0 there is one solution: L₁ depends on whether side 0 still has to push, and L₀ is
    the least that then clears side 0. Otherwise R is positive and one push clears both sides; where
    either would, the ratio of the depths decides, by a rule that treats the sides alike.
    """
    gains = normals @ pushes
    alone = [np.maximum(depth, 0.0) / gains[i, i] for i, depth in enumerate(depths)]
    if len(depths) == 1 or _face_each_other(normals):  # no path is beyond both
        return tuple(alone)
    if _are_one_line(normals):
        return alone[0], np.zeros_like(alone[1])
    (first, second), ((a, b), (c, d)) = depths, gains
    if not has_one_solution(normals, pushes):
        on_second = second * np.sqrt(a * b) > first * np.sqrt(c * d)
        return alone[0] * ~on_second, alone[1] * on_second
    together = (a * second - c * first) / (determinant(pushes) * determinant(normals))
    together = together.clip(0.0, alone[1] if c > 0 and b > 0 else None)
    local = np.where(first > b * alone[1], together, alone[1])
    return np.maximum(first - b * local, 0.0) / a, local


def has_one_solution(normals: Array, pushes: Array) -> bool:
    """Whether det R > 0 at the corner of two sides."""
    # det R = det(normals)·det(pushes), and each factor keeps its digits in a thin corner.
    turn = determinant(pushes) * np.sign(determinant(normals))
    return bool(turn > ROUNDING / 4 * norm(*pushes).prod())


def holding_local_times(pushes: Array, motion: Array) -> Array:
    """The ``(n, 2)`` L with which two sides together undo the motion of paths at their vertex."""
    if abs(determinant(pushes)) > ROUNDING * norm(*pushes).prod():
        local = columns(*solve(pushes, -motion))
    else:  # parallel pushes: either side could do it all, so each does half
        local = -motion @ pushes / norm(*pushes) ** 2 / 2
    held: Array = np.fmax(local, 0.0)
    return held


def push_back(domain: Domain, reflection: Reflection, points: Array) -> Array:
    """Bring points back over the reflecting sides, in place; return their local times."""
    numbers = reflection._walls(domain)
    if isinstance(domain, Box):
        depths = -np.array([domain.sides[number].height(points) for number in numbers])
        return _push_into_box(domain, numbers, reflection.directions[:, numbers], depths, points)
    if len(numbers) > 2:
        return _push_into_polygon(domain, reflection, points)
    return _push_over(domain, reflection, numbers, points)


def push_back_objection(domain: Domain, reflection: Reflection) -> str | None:
    """Why `push_back` has no single answer for a point far outside, as a clause; or None."""
    numbers = reflection._walls(domain)
    normals, pushes = domain.normals[numbers], reflection.directions[:, numbers]
    if isinstance(domain, Box):
        if has_unique_pushes(normals @ pushes, numbers % domain.dimension):
            return None
        return (
            "unless R is a P-matrix at each corner, a jump can be pushed back in several ways; "
            "turn the directions inward"
        )
    if is_dented(domain.sides):
        return f"{DENTED}, and leave out the jumps"
    if not domain.convex:
        return "a jump out of a reflex wedge can be pushed back to either side; use a convex one"
    line = None if domain.flat else lines(domain)
    if line is not None and (np.bincount(line)[line[numbers]] > 1).any():
        return (
            "a jump is pushed back only by a side that is alone on its line; let that wall absorb"
        )
    if len(numbers) > 2 and not (is_ring(domain.sides) and reflection.reflects.all()):
        return (
            "a jump is pushed back from two sides at most, or from all those of a polygon; let the "
            "others absorb"
        )
    corners = _corners(len(numbers)) if len(numbers) > 2 else [np.arange(len(numbers))]
    if any(_meet(normals[i]) and not has_one_solution(normals[i], pushes[:, i]) for i in corners):
        return (
            "with det R ≤ 0 a jump can be pushed back in several ways; turn the directions inward"
        )
    return None


def _push_over(domain: Domain, reflection: Reflection, numbers: Array, points: Array) -> Array:
    """As `push_back`, over one side or two in the plane."""
    normals, pushes = domain.normals[numbers], reflection.directions[:, numbers]
    heights = [domain.sides[number].height(points) for number in numbers]
    rows = indices((heights[0] < 0) | (heights[-1] < 0))
    local_time = np.zeros((len(domain.sides), len(points))).T
    if not rows.size:
        return local_time
    local = local_times(normals, pushes, *(-height[rows] for height in heights))
    pushed = (take_points(points, rows).T + pushes @ local).T
    walls, neighbours, meet = numbers.tolist(), domain.neighbours, _meet(normals)
    for number, own in zip(walls, local, strict=True):
        side, on_it = domain.sides[number], indices(own > 0)
        if not on_it.size:
            continue
        local_time[:, number][rows] = own
        # A long push leaves a rounding error that is large beside the point that it leads to.
        # That error must not take it past the two sides' vertex; it may truly pass another end.
        is_vertex = [meet and other in walls for other in neighbours[number].tolist()]
        along = side.along(pushed)[on_it].clip(*np.where(is_vertex, side.extent, (-np.inf, np.inf)))
        put_points(points, rows[on_it], side.at(along))
    return local_time


def _push_into_polygon(domain: Domain, reflection: Reflection, points: Array) -> Array:
    """Try each corner's two sides alone, and keep the answer that is inside all the others.

    With det R > 0 at each corner, the pushes turn steadily round the polygon. The strips that each
    side brings back, and the cones between them, then tile its outside: there is just one answer.
    """

    def lowest(tried: Array) -> Array:
        return np.asarray(np.min([side.height(tried) for side in domain.sides], axis=0))

    rows, local_time = indices(lowest(points) < 0), np.zeros((len(domain.sides), len(points))).T
    outside, best = take_points(points, rows), np.full(len(rows), -np.inf)
    for pair in _corners(len(domain.sides)):
        pushed = np.array(outside, order="F")
        local = _push_over(domain, reflection, pair, pushed)
        better = indices((height := lowest(pushed)) > best)
        best[better] = height[better]
        points[rows[better]], local_time[rows[better]] = pushed[better], local[better]
    return local_time


def _corners(count: int) -> list[Array]:
    return [np.array([number, (number + 1) % count]) for number in range(count)]


def _push_into_box(box: Box, numbers: Array, pushes: Array, depths: Array, points: Array) -> Array:
    rows, normals = indices(depths.max(axis=0) > 0), box.normals[numbers]
    local = least_pushes(normals @ pushes, depths[:, rows])
    pushed = points[rows].T + pushes @ local
    for number, own, normal in zip(numbers, local, normals, strict=True):
        # A long push leaves a rounding error that is large beside the point that it leads to.
        axis = number % box.dimension
        level = box.sides[number].origin[axis]
        pushed[axis, (own > 0) | (normal[axis] * (pushed[axis] - level) < 0)] = level
    points[rows] = pushed.T
    local_time = np.zeros((len(box.sides), len(points)))
    local_time[np.ix_(numbers, rows)] = local
    return local_time.T


def _meet(normals: Array) -> bool:
    return len(normals) == 2 and not (_face_each_other(normals) or _are_one_line(normals))


def _face_each_other(normals: Array) -> bool:
    return bool(abs(determinant(normals)) <= PARALLEL and normals[0] @ normals[1] < 0)


def _are_one_line(normals: Array) -> bool:
    return bool(abs(determinant(normals)) <= 2 * ROUNDING and normals[0] @ normals[1] > 0)
