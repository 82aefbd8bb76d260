"""One reflected step in a box, for a path in each lane. wedgeflow's manual derives the step.

Of a coordinate's two walls, only the nearer gets its depth drawn, and Skorokhod's problem for those
depths is solved by projected Gauss–Seidel iteration in all lanes at once. A lane is taken aside if
that is slow to settle, or if a further wall may have been met too. It then gets every wall's depth,
and Lemke's method.

Local times are in units in which a wall's push moves its own coordinate by 1. The rows of ``local``
are those of the d low walls, and then those of the d high ones.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import above_exp, log
from wedgeflow_numba._kernels.jit import (
    Array,
    Record,
    bit_count,
    every_lane,
    layout,
    lowest_bit,
    stage,
)
from wedgeflow_numba._kernels.lemke import Tableau, add_least_pushes
from wedgeflow_numba._kernels.line import bridge_depth
from wedgeflow_numba._kernels.random import exponential, uniform
from wedgeflow_numba._kernels.walls import FAR
from wedgeflow_numba._kernels.weighted_sum import weighted_sum

TRACK = layout("x pending low high")
"""One coordinate on one grid: its value, its free displacement since, and its two local times."""

AXIS = layout("drift variance free sign draw depth pushed further")
"""One coordinate in a step: its drift, and its variance and free displacement in a finest step; +1
if its low wall is the nearer, or else −1; the exponential for that wall, and its depth; how far the
other coordinates' walls push it; and the uniform for the further wall."""

_MOST_SWEEPS = 32
_TOLERANCE = 1e-13


class Mirrors(NamedTuple):
    """The reflecting walls of a box."""

    low: Array
    high: Array
    """For each coordinate, the levels of its reflecting walls, or ∓`FAR`."""
    sideways: Array
    """How far each row of ``local`` pushes each coordinate but its own."""
    rows: Array
    numbers: Array
    units: Array
    """For each wall: its row of ``local``, its side, and the user's local time in a unit of ours."""
    gains: Array
    """R, among those walls."""


class Aside(NamedTuple):
    """Room for one lane's depths and local times, with an entry for each reflecting wall."""

    depths: Array
    local: Array
    tableau: Tableau

    @classmethod
    def for_walls(cls, k: int) -> Aside:
        return cls(np.empty(k), np.empty(k), Tableau.for_walls(k))


@lru_cache(maxsize=64)
def mirrors_of(box: wf.Domain, reflection: wf.Reflection) -> Mirrors:
    d, sides = box.dimension, box.sides
    numbers = np.flatnonzero(reflection.reflects & [side.finite for side in sides])
    normals, pushes = box.normals[numbers], reflection.directions[:, numbers]
    axes, units = np.abs(normals).argmax(axis=1), 1 / (normals * pushes.T).sum(axis=1)
    rows = axes + d * (normals.sum(axis=1) < 0)
    levels, sideways = np.repeat([-FAR, FAR], d), np.zeros((d, rows.max(initial=0) + 1))
    levels[rows] = [sides[number].origin[axis] for number, axis in zip(numbers, axes, strict=True)]
    sideways[:, rows] = pushes * units
    sideways[axes, rows] = 0.0
    return Mirrors(levels[:d], levels[d:], sideways, rows, numbers, units, normals @ pushes * units)


@stage
def draw_exponential(axis: Record, track: Record, middle: float, streams: Record) -> None:
    """Find which of a coordinate's walls is the nearer, and draw the exponential for its depth."""
    for i in every_lane():
        axis.sign[i] = 1.0 if track.x[i] + 0.5 * track.pending[i] <= middle else -1.0
        axis.draw[i] = exponential(streams, i)


@stage
def share_exponential(
    axis: Record, sign: float, partner: Record, partner_sign: float, wait: Array
) -> None:
    """Where these two walls are the nearer ones, they have one exponential unless ``wait`` passes."""
    for i in every_lane():
        rest = axis.draw[i] - wait[i]
        tied = (axis.sign[i] == sign) & (partner.sign[i] == partner_sign)
        axis.draw[i] = (rest if rest > 0 else partner.draw[i]) if tied else axis.draw[i]


@stage
def reflect(
    tracks: Array,
    axes: Array,
    local: Array,
    mirrors: Mirrors,
    aside: Aside,
    streams: Record,
    length: float,
) -> None:
    """Take a grid's pending displacement, which is that of ``length`` finest steps."""
    d, low, high = len(axes), mirrors.low, mirrors.high
    for j in range(d):
        _find_depth(axes[j], tracks[j], local[j], local[d + j], low[j], high[j], length)
    unsettled = 0
    for sweep in range(_MOST_SWEEPS):
        unsettled = 0
        for j in range(d):
            weighted_sum(axes[j].pushed, mirrors.sideways[j], local)
            unsettled |= _push_back(axes[j], local[j], local[d + j])
        if bit_count(unsettled) <= (sweep > 2):  # one lane alone costs about as much as a sweep
            break
    for j in range(d):
        if high[j] - low[j] < 0.5 * FAR:
            unsettled |= _screen(axes[j], tracks[j], low[j], high[j], streams, length)
    while unsettled:
        _solve_aside(lowest_bit(unsettled), tracks, axes, local, mirrors, aside, length)
        unsettled &= unsettled - 1
    for j in range(d):
        _move(tracks[j], axes[j], local[j], local[d + j], low[j], high[j])


@stage
def _find_depth(
    axis: Record, track: Record, below: Array, above: Array, low: float, high: float, length: float
) -> None:
    """Find the depth beyond the nearer wall, which is also the first guess at its push."""
    for i in every_lane():
        sign, spread = axis.sign[i], length * axis.variance[i] * axis.draw[i]
        height = track.x[i] - low if sign > 0 else high - track.x[i]
        depth = axis.depth[i] = bridge_depth(height, sign * track.pending[i], spread)
        push = depth if depth > 0 else 0.0
        below[i], above[i] = (push, 0.0) if sign > 0 else (0.0, push)


@stage
def _push_back(axis: Record, below: Array, above: Array) -> int:
    """Push back whatever depth the other walls leave. Returns the lanes in which that changed."""
    changed = 0
    for i in every_lane():
        sign, pushed = axis.sign[i], axis.pushed[i]
        push = axis.depth[i] - sign * pushed
        push = push if push > 0 else 0.0
        changed |= (abs(push - below[i] - above[i]) > _TOLERANCE * (push + abs(pushed))) << i
        below[i], above[i] = (push, 0.0) if sign > 0 else (0.0, push)
    return changed


@stage
def _screen(
    axis: Record, track: Record, low: float, high: float, streams: Record, length: float
) -> int:
    """Draw the uniform for the further wall. Returns the lanes in which that wall may be met."""
    doubtful = 0
    for i in every_lane():
        sign, drawn = axis.sign[i], uniform(streams, i)
        towards = max(sign * axis.pushed[i], axis.depth[i], 0.0)
        before = (high - track.x[i] if sign > 0 else track.x[i] - low) - towards
        product = max(before, 0.0) * max(before - sign * track.pending[i], 0.0)
        axis.further[i] = drawn
        doubtful |= (drawn < above_exp(-2 * product / (length * axis.variance[i]))) << i
    return doubtful


@stage
def _solve_aside(
    i: np.uint64,
    tracks: Array,
    axes: Array,
    local: Array,
    mirrors: Mirrors,
    aside: Aside,
    length: float,
) -> None:
    """Solve Skorokhod's problem in lane i, with the depths of all the walls."""
    d, rows, depths, clash = len(axes), mirrors.rows, aside.depths, False
    for wall in range(len(rows)):
        j, sign = rows[wall] % d, 1.0 if rows[wall] < d else -1.0
        axis, track, depth = axes[j], tracks[j], axes[j].depth[i]
        if mirrors.high[j] - mirrors.low[j] < 0.5 * FAR:
            nearer, x = axis.sign[i], track.x[i]
            height = mirrors.high[j] - x if nearer > 0 else x - mirrors.low[j]
            spread = -length * axis.variance[i] * log(axis.further[i])
            further = bridge_depth(height, -nearer * track.pending[i], spread)
            depth, opposite = (depth, further) if sign == nearer else (further, depth)
            # A bridge that ranges over a whole width leaves no room. It meets the deeper wall first.
            clash |= depth + opposite >= 0
            depth = -math.inf if depth + opposite >= 0 and depth < opposite else depth
        depths[wall], aside.local[wall] = depth, 0.0
    add_least_pushes(aside.local, mirrors.gains, depths, aside.tableau)
    if clash:  # then push back what is still beyond a wall at the end
        for wall in range(len(rows)):
            j = rows[wall] % d
            end = tracks[j].x[i] + tracks[j].pending[i]
            depths[wall] = mirrors.low[j] - end if rows[wall] < d else end - mirrors.high[j]
            for other in range(len(rows)):
                depths[wall] -= mirrors.gains[wall, other] * aside.local[other]
        add_least_pushes(aside.local, mirrors.gains, depths, aside.tableau)
    for wall in range(len(rows)):
        local[rows[wall], i] = aside.local[wall]
    for j in range(d):
        axes[j].pushed[i] = 0.0
        for wall in range(len(rows)):
            axes[j].pushed[i] += mirrors.sideways[j, rows[wall]] * aside.local[wall]


@stage
def _move(track: Record, axis: Record, below: Array, above: Array, low: float, high: float) -> None:
    for i in every_lane():
        x = track.x[i] + (track.pending[i] + axis.pushed[i] + below[i] - above[i])
        track.x[i], track.pending[i] = low if x < low else high if x > high else x, 0.0
        track.low[i] += below[i]
        track.high[i] += above[i]
