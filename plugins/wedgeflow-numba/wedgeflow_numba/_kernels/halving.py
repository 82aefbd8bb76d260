"""The halving sampler, compiled: stopped motion in a convex domain of any dimension."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels import interval
from wedgeflow_numba._kernels.jit import Array, formula, kernel, run
from wedgeflow_numba._kernels.keyed import Key, new_keys, word
from wedgeflow_numba._kernels.paths import Paths, own, paths_of, value
from wedgeflow_numba._kernels.search import (
    NEGLIGIBLE,
    NONE,
    Search,
    begin,
    first_exit,
    scatter,
    search_for,
)
from wedgeflow_numba._kernels.walls import (
    FAR,
    Bridge,
    Walls,
    bridge_for,
    draw_free_end,
    load_diffusion,
    place,
    walls_of,
)


class _Ends(NamedTuple):
    position: Array
    time: Array
    side: Array


def move(step: wf.Step, rng: np.random.Generator, passed: Array | None = None) -> wf.Samples:
    """Stop each path at its first exit, ignoring the sides marked in its row of ``passed``."""
    n, sides = len(step), tuple(step.domain.sides)
    walls, line = walls_of(sides)
    m, d = walls.normals.shape
    if passed is None and (m, d) == (2, 1) and np.all(step.duration == math.inf):
        return interval.move(step, walls, rng)
    ends, bridge = _Ends(np.empty((d, n)), np.empty(n), np.empty(n, np.int64)), bridge_for(walls)
    ignored = np.empty((0, m), bool) if passed is None else passed[:, walls.numbers]
    run(
        _stop,
        n,
        paths_of(step),
        new_keys(n, rng),
        walls,
        np.ascontiguousarray(ignored),
        bridge,
        search_for(bridge, walls.normals, step.diffusion),
        np.empty(d + m),
        ends,
        ticks_at_once=paths_at_once(walls),
    )
    position, side = ends.position.T, ends.side
    for first in np.flatnonzero(np.bincount(line) > 1):  # on a line of several sides, the nearest
        rows, sharing = np.flatnonzero(side == first), np.flatnonzero(line == first)
        side[rows] = sharing[np.argmin([sides[each].gap(position[rows]) for each in sharing], 0)]
    return wf.Samples(step.domain, position, ends.time, side)


def paths_at_once(walls: Walls) -> int:
    """How many paths to move between checks for Ctrl-C: a few hundredths of a second's work."""
    return 1 + 2**17 // (1 + walls.normals.size)


@kernel
def _stop(
    first: int,
    stop: int,
    paths: Paths,
    keys: Array,
    walls: Walls,
    ignored: Array,
    bridge: Bridge,
    search: Search,
    room: Array,
    ends: _Ends,
) -> int:
    """A tick is one path."""
    (m, d), points = walls.normals.shape, search.points
    end, climbs = room[:d], room[d:]
    for path in range(first, stop):
        if path == 0 or own(paths.diffusion):
            load_diffusion(bridge, walls, paths, path)
        draw_free_end(bridge, paths, path, word(keys[path], 0), end)
        duration, key = value(paths.duration, 0, path), word(keys[path], 1)
        place(points[1], bridge.start, walls, bridge)
        place(points[0], end, walls, bridge)
        wall, time, lowest = NONE, 0.0, 0.0
        for each in range(m):
            if ignored.size and ignored[path, each]:
                points[0, each] = points[1, each] = FAR
            if points[1, each] < lowest or (points[1, each] == 0 and wall == NONE):
                wall, lowest = each, points[1, each]
        if wall == NONE and duration < math.inf:
            begin(search, 0, 0.0, duration, key)
            wall, time = first_exit(search, 0)
        elif wall == NONE:
            _find_climbs(climbs, walls, bridge)
            wall, time = _without_horizon(search, climbs, key)
        if wall != NONE:
            _find_exit_point(end, points[1], time, wall, walls, bridge)
        for j in range(d):
            ends.position[j, path] = end[j]
        ends.time[path] = duration if wall == NONE else min(time, duration)
        ends.side[path] = -1 if wall == NONE else walls.numbers[wall]
    return stop


@formula
def _find_climbs(climbs: Array, walls: Walls, bridge: Bridge) -> None:
    """Find the drift of each height."""
    for wall in range(len(climbs)):
        speed = 0.0
        for j in range(len(bridge.velocity)):
            speed += walls.normals[wall, j] * bridge.velocity[j]
        climbs[wall] = speed * bridge.per_deviation[wall]


@formula
def _without_horizon(search: Search, climbs: Array, key: Key) -> tuple[int, float]:
    """Search windows of time that double, until the path exits or has escaped for good."""
    points, m, clock = search.points, len(climbs), 0.0
    while True:
        due = math.inf
        for wall in range(m):
            # A motion that climbs away from a wall ever meets it with chance exp(−2·height·climb).
            height = max(points[1, wall], 1e-100)
            if 2 * height * climbs[wall] <= NEGLIGIBLE and height < 0.5 * FAR:
                # This is about the time in which the noise or the drift covers the height.
                due = min(due, height * height / (1 + height * abs(climbs[wall])))
        if due == math.inf:
            return NONE, 0.0
        span = max(0.5 * due, clock)
        for column in range(points.shape[1]):
            points[0, column] = points[1, column] + (climbs[column] * span if column < m else 0.0)
        scatter(search, 0, math.sqrt(span), key)
        begin(search, 0, clock, span, word(key, 0))
        wall, time = first_exit(search, 0)
        if wall != NONE:
            return wall, time
        for column in range(points.shape[1]):
            points[1, column] = points[0, column]
        clock, key = clock + span, word(key, 1)


@formula
def _find_exit_point(
    position: Array, point: Array, time: float, wall: int, walls: Walls, bridge: Bridge
) -> None:
    """Turn a point of the search into a position. It is exactly on a wall of a box."""
    (m, d), level = walls.normals.shape, 0.0
    for j in range(d):
        position[j] = bridge.start[j] + bridge.velocity[j] * time
        for k in range(d):
            position[j] += bridge.diffusion[j, k] * point[m + k]
        level += walls.normals[wall, j] * position[j]
    for j in range(d):
        position[j] -= walls.normals[wall, j] * level
        position[j] += walls.normals[wall, j] * walls.levels[wall]
