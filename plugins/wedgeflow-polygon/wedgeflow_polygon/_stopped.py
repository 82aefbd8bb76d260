"""Stopped motion in a convex polygon, exact to rounding.

Draw the free path at the ends of a window of time, and halve its bridges until each could touch,
with a chance above 2⁻⁵⁴, at most the two sides of one corner. The heights above those two sides
are a bridge in a quadrant. A bridge from x to y over time t exits from it just as motion from x
with drift y/t does, at time u·t/(t + u) for its exit time u; `wedgeflow.BridgeSampler` draws that
exactly, for all corners at once. A path's earliest exit counts.

A side that is out of a bridge's reach is not tried on its halves. The list of sides to try thus
shrinks geometrically, and the work is at most proportional to the number of sides.
"""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._outline import Array, Outline, dot, outline_of, pick, sigma_of, variance

_REACH = 19.0  # a bridge of variance v from d to e reaches 0 with chance exp(−2de/v) ≤ exp(−38)
_WINDOWS = 20  # in the time that a typical path takes to cross the polygon
_CELLS = 1 << 16  # paths times sides handled at once; each path may hold a dozen bridges


class _Bridges(NamedTuple):
    """Pieces of free paths. Points have shape (2, count)."""

    path: Array
    began: Array
    span: Array
    start: Array
    end: Array

    def select(self, rows: Array) -> _Bridges:
        return _Bridges(*(values.take(rows, axis=-1) for values in self))

    @staticmethod
    def join(parts: list[_Bridges]) -> _Bridges:
        return _Bridges(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


def stop(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    """Run paths window by window until they exit or the step ends."""
    n, outline = len(step), outline_of(step.domain)
    position, time, side = np.array(step.position, dtype=float), np.zeros(n), np.full(n, -1)
    duration, live = np.full(n, step.duration, dtype=float), np.arange(n)
    step = attrs.evolve(step, position=position, noise=step.take_noise())
    while live.size:
        for rows in np.array_split(live, min(live.size, 1 + live.size * outline.count // _CELLS)):
            part, left = step.select(rows), duration[rows] - time[rows]
            crossing = np.min(outline.width**2 / outline.variances(part).T, axis=1)
            # Shared noise drives only the first window, so that one is long.
            span = np.minimum(left, crossing / (_WINDOWS if part.noise is None else 1))
            end, elapsed, side[rows] = _cross(outline, attrs.evolve(part, duration=span), rng)
            elapsed = np.minimum(elapsed, span)
            position[rows] = end
            time[rows] = np.where(elapsed < left, time[rows] + elapsed, duration[rows])
        live = live[(side[live] < 0) & (time[live] < duration[live])]
        step = attrs.evolve(step, noise=None)
    return wf.Samples(step.domain, position, np.minimum(time, duration), side)


def _cross(outline: Outline, step: wf.Step, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """End points, exit times (``inf``: none) and sides, for one window."""
    n, end, sigma = len(step), step.free_end(rng), sigma_of(step)
    whole = _Bridges(np.arange(n), np.zeros(n), step.duration, step.position.T, end.T)
    bridges, corners = _isolate(outline, sigma, whole, rng)
    time, side = np.full(n, np.inf), np.full(n, -1)
    if not corners.size:
        return end, time, side

    numbers = np.array([corners, (corners - 1) % outline.count])
    normals, apex = outline.normal[:, numbers], outline.origin[:, corners]
    start = np.maximum(dot(normals, bridges.start - apex), 0.0)
    drift = dot(normals, bridges.end - apex) / bridges.span
    diffusion = np.array([dot(normals, column) for column in pick(sigma, bridges.path)])
    endless = wf.Step(wf.Quadrant(), start.T, np.inf, drift.T, diffusion.T)
    exits = wf.BridgeSampler().advance(endless, rng)

    shrink = 1 / (1 + exits.time / bridges.span)
    when = np.where(exits.exited, bridges.began + exits.time * shrink, np.inf)
    np.minimum.at(time, bridges.path, when)
    first = np.flatnonzero(exits.exited & (when == time[bridges.path]))
    own, paths = exits.side[first], bridges.path[first]
    side[paths] = numbers[own, first]
    # The height above the other side says how far from the apex the exit is.
    direction = outline.direction[:, side[paths]]
    along = exits.position[first, 1 - own] / dot(direction, normals[:, 1 - own, first])
    end[paths] = outline.onto(side[paths], apex[:, first] + direction * along * shrink[first]).T
    return end, time, side


def _isolate(
    outline: Outline, sigma: Array, bridges: _Bridges, rng: np.random.Generator
) -> tuple[_Bridges, Array]:
    """Halve bridges until each concerns one corner at most. Returns those that do, and which."""
    outside_by = np.full(bridges.path.size, np.inf)
    # The pairs of a bridge and a side that it might touch, in order of bridge and then of side.
    owner, side = np.divmod(np.arange(bridges.path.size * outline.count), outline.count)
    isolated, corners = [], []
    while bridges.path.size:
        wf.checkpoint()
        near, out = _near(outline, sigma, bridges, owner, side)
        np.minimum.at(outside_by, bridges.path[out], (bridges.began + bridges.span)[out])
        timely = bridges.began < outside_by[bridges.path] - bridges.span / 4
        kept = np.flatnonzero(near & timely[owner])
        owner, side = owner[kept], side[kept]

        count = np.bincount(owner, minlength=bridges.path.size)
        few = np.flatnonzero((count == 1) | (count == 2))
        last = np.cumsum(count)[few] - 1
        low, high = side[last + 1 - count[few]], side[last]
        simple = (high - low <= 1) | (high - low == outline.count - 1)
        isolated.append(bridges.select(few[simple]))
        corners.append(np.where(high - low <= 1, high, 0)[simple])

        count[few[simple]] = 0
        rows, side = np.flatnonzero(count), np.tile(side[count[owner] > 0], 2)
        owner = np.repeat(np.arange(2 * rows.size), np.tile(count[rows], 2))
        bridges = _halve(sigma, bridges.select(rows), rng)
    return _Bridges.join(isolated), np.concatenate(corners)


def _near(
    outline: Outline, sigma: Array, bridges: _Bridges, owner: Array, side: Array
) -> tuple[Array, Array]:
    """Which pairs might touch, and the bridges that are seen to end outside.

    To touch a side, a bridge must reach its line and also get level with it.
    """
    origin, normal, direction = (
        vectors.take(side, axis=1)
        for vectors in (outline.origin, outline.normal, outline.direction)
    )
    start, end = (points.take(owner, axis=1) - origin for points in (bridges.start, bridges.end))
    if sigma.shape[-1] == 1:
        across, along = (variance(v, sigma)[side] for v in (outline.normal, outline.direction))
    else:
        own = pick(sigma, bridges.path[owner])
        across, along = variance(normal, own), variance(direction, own)
    reach, after = (_REACH * bridges.span)[owner], dot(normal, end)
    near = np.maximum(dot(normal, start), 0.0) * after < reach * across
    if outline.count > 4:  # with fewer, this rules out too little to pay
        a, b, length = dot(direction, start), dot(direction, end), outline.length[side]
        near &= (a - a.clip(0.0, length)) * (b - b.clip(0.0, length)) < reach * along
    return near, owner[after < 0]


def _halve(sigma: Array, bridges: _Bridges, rng: np.random.Generator) -> _Bridges:
    half, noise = bridges.span / 2, rng.standard_normal((2, bridges.path.size))
    shift = dot(pick(sigma, bridges.path), noise) * np.sqrt(half / 2)
    middle = (bridges.start + bridges.end) / 2 + shift
    return _Bridges.join(
        [
            bridges._replace(span=half, end=middle),
            bridges._replace(began=bridges.began + half, span=half, start=middle),
        ]
    )
