"""One reflected step in a box, for a path in each lane. wedgeflow's manual derives the step.

Of a coordinate's two walls, only the nearer gets its depth drawn, and Skorokhod's problem for those
depths is solved by iteration in all lanes at once. A lane is taken aside if that does not settle,
or if a further wall may have been met too. It then gets every wall's depth, and Lemke's method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wedgeflow_numba._kernels.elementary import below_log, log, only_if
from wedgeflow_numba._kernels.gauss_seidel import iterate, solve_in_rectangle
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    formula,
    layout,
    lowest_bit,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.lemke import Tableau, add_least_pushes
from wedgeflow_numba._kernels.line import bridge_depth
from wedgeflow_numba._kernels.mirrors import Mirrors
from wedgeflow_numba._kernels.random import exponentials, uniform
from wedgeflow_numba._kernels.walls import FAR
from wedgeflow_numba._kernels.weighted_sum import weighted_sum

ROW = np.dtype((float, WIDTH))

TRACK = layout("x pending")
"""One coordinate on one grid: its value, and its free displacement since the grid's last step."""

AXIS = layout("drift variance free sign draw pushed further")
"""One coordinate in a step: its drift, and its variance and noise in a finest step; +1 if its low
wall is the nearer, or else −1; the exponential for that wall; how far all the walls push it; and
the uniform for the further wall."""


class Pushing(NamedTuple):
    """The workspace of a step. Its arrays of lanes have a row for each wall, and a spare row."""

    axes: Array
    depths: Array
    local: Array
    waits: Array
    own_depths: Array
    own_local: Array
    tableau: Tableau
    """The last three serve the one lane that is taken aside."""

    @classmethod
    def of(cls, mirrors: Mirrors) -> Pushing:
        d, k = mirrors.pushes.shape
        depths, local, waits = scratch(ROW, 3 * (k + 1)).reshape(3, k + 1, WIDTH)
        aside = np.empty(k), np.empty(k), Tableau.for_walls(k)
        return cls(scratch(AXIS, d), depths, local, waits, *aside)


@formula
def reflect(
    tracks: Array, room: Pushing, mirrors: Mirrors, partners: Array, streams: Record, length: float
) -> None:
    """Take a grid's pending displacement, which is that of ``length`` finest steps.

    The step's local times are left in ``room.local``.
    """
    axes, levels = room.axes, mirrors.levels
    _find_depths(tracks, room, mirrors, partners, streams, length)
    if len(axes) == 2 and len(mirrors.axes) == 4:
        aside = solve_in_rectangle(room.local, room.depths, mirrors.coupling)
    else:
        aside = iterate(room.local, room.depths, mirrors.coupling, mirrors.inverses)
    for j in range(len(axes)):
        weighted_sum(axes[j].pushed, mirrors.pushes[j], room.local)
        if _has_both_walls(mirrors, j):
            aside |= _screen(axes[j], tracks[j], levels[j, 0], levels[j, 1], streams, length)
    while aside:
        _solve_aside(lowest_bit(aside), tracks, room, mirrors, length)
        aside &= aside - 1
    for j in range(len(axes)):
        _move(tracks[j], axes[j], levels[j, 0], levels[j, 1])


@formula
def _has_both_walls(mirrors: Mirrors, j: int) -> bool:
    return bool(mirrors.levels[j, 0] > -FAR and mirrors.levels[j, 1] < FAR)


@formula
def _find_depths(
    tracks: Array, room: Pushing, mirrors: Mirrors, partners: Array, streams: Record, length: float
) -> None:
    axes, levels, walls = room.axes, mirrors.levels, mirrors.walls
    for j in range(len(axes)):
        if walls[j, 0] != walls[j, 1]:
            _find_nearer(axes[j], tracks[j], 0.5 * (levels[j, 0] + levels[j, 1]))
            exponentials(streams, axes[j].draw)
    for pair in range(len(partners)):
        one, other = partners[pair, 0], partners[pair, 1]
        signs = mirrors.signs[one], mirrors.signs[other]
        _share(axes[mirrors.axes[one]], axes[mirrors.axes[other]], signs, room.waits[pair])
    for j in range(len(axes)):
        if walls[j, 0] != walls[j, 1]:
            below, above = room.depths[walls[j, 0]], room.depths[walls[j, 1]]
            _find_depth(below, above, axes[j], tracks[j], levels[j, 0], levels[j, 1], length)


@stage
def _find_nearer(axis: Record, track: Record, middle: float) -> None:
    for i in every_lane():
        axis.sign[i] = 1.0 if track.x[i] + 0.5 * track.pending[i] <= middle else -1.0


@stage
def _share(axis: Record, partner: Record, signs: tuple[float, float], wait: Array) -> None:
    """If both partners are nearer walls and the draw is below ``wait``, copy the partner's."""
    for i in every_lane():
        own, other, rest = axis.draw[i], partner.draw[i], axis.draw[i] - wait[i]
        tied = (axis.sign[i] == signs[0]) & (partner.sign[i] == signs[1])
        axis.draw[i] = only_if(tied, rest if rest > 0 else other) + only_if(not tied, own)


@stage
def _find_depth(
    below: Array, above: Array, axis: Record, track: Record, low: float, high: float, length: float
) -> None:
    for i in every_lane():
        sign, spread = axis.sign[i], length * axis.variance[i] * axis.draw[i]
        height = sign * (track.x[i] - (low if sign > 0 else high))
        depth = bridge_depth(height, sign * track.pending[i], spread)
        below[i], above[i] = (depth, -FAR) if sign > 0 else (-FAR, depth)


@stage
def _screen(
    axis: Record, track: Record, low: float, high: float, streams: Record, length: float
) -> int:
    """Draw the uniform for the further wall. Returns the lanes in which that wall may be met."""
    doubtful = 0
    for i in every_lane():
        sign, drawn = axis.sign[i], uniform(streams, i)
        towards = sign * axis.pushed[i]
        before = sign * ((high if sign > 0 else low) - track.x[i])
        before -= towards if towards > 0 else 0.0
        product = (before if before > 0 else 0.0) * (before - sign * track.pending[i])
        axis.further[i] = drawn
        doubtful |= (product <= -0.5 * length * axis.variance[i] * below_log(drawn)) << i
    return doubtful


@stage
def _solve_aside(
    i: np.uint64, tracks: Array, room: Pushing, mirrors: Mirrors, length: float
) -> None:
    """Solve Skorokhod's problem in lane i, with the depths of all the walls."""
    depths, local, clash = room.own_depths, room.own_local, False
    for wall in range(len(depths)):
        depths[wall], local[wall] = room.depths[wall, i], 0.0
    for j in range(len(tracks)):
        if _has_both_walls(mirrors, j):
            axis, track, end = room.axes[j], tracks[j], int(room.axes[j].sign[i] > 0)
            nearer, further = mirrors.walls[j, 1 - end], mirrors.walls[j, end]
            height = axis.sign[i] * (mirrors.levels[j, end] - track.x[i])
            spread = -length * axis.variance[i] * log(axis.further[i])
            depths[further] = bridge_depth(height, -axis.sign[i] * track.pending[i], spread)
            # A bridge that ranges over a whole width leaves no room, so only the deeper wall acts.
            if depths[nearer] + depths[further] >= 0:
                depths[nearer if depths[nearer] < depths[further] else further] = -FAR
                clash = True
    add_least_pushes(local, mirrors.gains, depths, room.tableau)
    _find_pushed(i, room, mirrors)
    if clash:  # then push back what is still beyond a wall at the end
        for wall in range(len(depths)):
            j, sign = mirrors.axes[wall], mirrors.signs[wall]
            x = tracks[j].x[i] + tracks[j].pending[i] + room.axes[j].pushed[i]
            depths[wall] = sign * (mirrors.levels[j, int(sign < 0)] - x)
        add_least_pushes(local, mirrors.gains, depths, room.tableau)
        _find_pushed(i, room, mirrors)
    for wall in range(len(depths)):
        room.local[wall, i] = local[wall]


@formula
def _find_pushed(i: np.uint64, room: Pushing, mirrors: Mirrors) -> None:
    for j in range(len(room.axes)):
        pushed = 0.0
        for wall in range(len(room.own_local)):
            pushed += mirrors.pushes[j, wall] * room.own_local[wall]
        room.axes[j].pushed[i] = pushed


@stage
def _move(track: Record, axis: Record, low: float, high: float) -> None:
    for i in every_lane():
        x = track.x[i] + (track.pending[i] + axis.pushed[i])
        x = x if x > low else low
        track.x[i], track.pending[i] = x if x < high else high, 0.0
