"""The first exit of drifting motion from a wedge, one proposal in each lane at a time.

wedgeflow's manual derives the method. A leg is the crossing of one sub-wedge.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow_numba._kernels.elementary import LOG2_E, flag, only_if, powers_of_two
from wedgeflow_numba._kernels.image_sums import SUMS, escapes, hits_first
from wedgeflow_numba._kernels.jit import (
    FEW,
    Record,
    every_lane,
    formula,
    group,
    layout,
    lowest_bit,
    stage,
)
from wedgeflow_numba._kernels.line import hit_time
from wedgeflow_numba._kernels.random import normals, uniform
from wedgeflow_numba._kernels.sub_wedges import CUTS, across, first_line, log_chances, slot_of

_PATHS = layout("x y u v uniform clock changes retrying outcome radius")
"""A path's whitened point (x, y) and drift (u, v); the uniform that decides whether it gets a
proposal; its time, and its changes of sub-wedge; whether it is known to leave this one; its
outcome, and the radius of its exit."""

_PROPOSALS = layout(
    "slot along height slide climb first_chance second_chance "
    "made line early elapsed place accepted"
)
"""The sub-wedge, and the point and drift as seen from its first line; the chances of ever
hitting each line; whether a proposal is made; and its line, the uniform that picks one of two
times, that time, its place, and whether it is accepted."""

_DOUBTS = group(sums=SUMS, cuts=CUTS, origin=layout(lane=np.uint64))
"""The few paths that need an image sum to know whether they leave, and their lanes."""

LEGS = group(paths=_PATHS, cuts=CUTS, proposals=_PROPOSALS, sums=SUMS, doubts=_DOUBTS)

IDLE, GOING, NEVER = -3.0, -2.0, -1.0
"""Outcomes other than the side of an exit: no path in the lane, not known yet, and no exit."""

_HAIR = 1e-30  # a start on a line is moved off it by this angle, so that no time is zero


@stage
def take_turn(legs: Record, streams: Record) -> None:
    """Give each path a proposal, if it gets one, and move it."""
    paths, cuts, proposals, sums = legs.paths, legs.cuts, legs.proposals, legs.sums
    doubtful = _enter(paths, cuts, proposals)
    while doubtful:
        doubtful = _settle(legs, doubtful)
    _propose(paths, cuts, proposals, sums, streams)
    hits_first(sums, cuts)
    _move(paths, cuts, proposals, sums)


@stage
def _enter(paths: Record, cuts: Record, proposals: Record) -> int:
    """See each path from its sub-wedge's first line. Returns the lanes that are in doubt."""
    for i in every_lane():
        point = complex(paths.x[i], paths.y[i])
        slot = proposals.slot[i] = slot_of(cuts, i, point)
        back = first_line(cuts, i, slot).conjugate()
        point, drift = point * back, complex(paths.u[i], paths.v[i]) * back
        proposals.along[i], proposals.height[i] = point.real, point.imag
        proposals.slide[i], proposals.climb[i] = drift.real, drift.imag
    for i in every_lane():
        first, second = log_chances(cuts, i, *_seen(proposals, i))
        proposals.first_chance[i], proposals.second_chance[i] = LOG2_E * first, LOG2_E * second
    powers_of_two(proposals.first_chance)
    powers_of_two(proposals.second_chance)
    doubtful = 0
    for i in every_lane():
        first, second = proposals.first_chance[i], proposals.second_chance[i]
        drawn = paths.uniform[i]
        made = (paths.outcome[i] == GOING) & (drawn < first + second)
        doubt = (first + second > 1) & (drawn >= max(first, second)) & (not paths.retrying[i])
        proposals.made[i] = flag(made)
        doubtful |= (made & doubt) << i
    return doubtful


@formula
def _seen(proposals: Record, i: int) -> tuple[complex, complex]:
    point = complex(proposals.along[i], proposals.height[i])
    return point, complex(proposals.slide[i], proposals.climb[i])


@formula
def _either_chance(proposals: Record, i: int) -> float:
    return float(proposals.first_chance[i] + proposals.second_chance[i])


@stage
def _settle(legs: Record, doubtful: int) -> int:
    """For a few doubtful lanes, make no proposal if the path never leaves. Returns the rest."""
    sums, cuts, lanes = legs.doubts.sums, legs.doubts.cuts, legs.doubts.origin.lane
    proposals, count = legs.proposals, 0
    for k in range(FEW):
        sums.wanted[k] = 0.0
    while doubtful and count < FEW:
        i, j = np.uint64(count), lowest_bit(doubtful)
        sums.along[i], sums.height[i] = proposals.along[j], proposals.height[j]
        sums.slide[i], sums.climb[i] = proposals.slide[j], proposals.climb[j]
        cuts.turn_cos[i], cuts.turn_sin[i] = legs.cuts.turn_cos[j], legs.cuts.turn_sin[j]
        cuts.order[i], sums.uniform[i] = legs.cuts.order[j], 1 - legs.paths.uniform[j]
        sums.wanted[i], lanes[i] = 1.0, j
        doubtful, count = doubtful & doubtful - 1, count + 1
    escapes(sums, cuts)
    for k in range(count):
        proposals.made[lanes[k]] = sums.total[k] <= 0
    return doubtful


@stage
def _propose(paths: Record, cuts: Record, proposals: Record, sums: Record, streams: Record) -> None:
    """Draw a line, the time at which it is hit, and the place. ``sums`` is seen from that line.

    The uniforms for the test and for the next turn are drawn while the streams are at hand.
    """
    normals(streams, proposals.elapsed, proposals.place)
    for i in every_lane():
        line = uniform(streams, i) * _either_chance(proposals, i) < proposals.second_chance[i]
        proposals.line[i], proposals.early[i] = flag(line), uniform(streams, i)
        sums.uniform[i], paths.uniform[i] = uniform(streams, i), uniform(streams, i)
    for i in every_lane():
        point, drift = _seen(proposals, i)
        seen = across(cuts, i, point), across(cuts, i, drift)
        point, drift = seen if proposals.line[i] > 0 else (point, drift)
        sums.along[i], sums.height[i] = point.real, max(point.imag, _HAIR * abs(point.real))
        sums.slide[i], sums.climb[i] = drift.real, drift.imag
    for i in every_lane():
        normal, early = proposals.elapsed[i], proposals.early[i]
        proposals.elapsed[i] = hit_time(sums.height[i], sums.climb[i], normal, early)
    for i in every_lane():
        time = proposals.elapsed[i]
        place = sums.along[i] + sums.slide[i] * time + math.sqrt(time) * proposals.place[i]
        proposals.place[i], sums.speed[i] = place, abs(place) / time
        sums.wanted[i] = flag((proposals.made[i] > 0) & (place > 0))


@stage
def _move(paths: Record, cuts: Record, proposals: Record, sums: Record) -> None:
    """Go to the accepted hits, and say which paths have exited or never will."""
    for i in every_lane():
        place, made = proposals.place[i], proposals.made[i] > 0
        # In a half-plane every hit is the first, and the sign of its place tells the ray.
        accepted = made & (((sums.total[i] > 0) & (place > 0)) | (cuts.order[i] == 1))
        line = flag((proposals.line[i] > 0) | (place < 0))
        exits = accepted & ((cuts.coincide[i] > 0) | (proposals.slot[i] == 2 * line))
        retries = made & (_either_chance(proposals, i) > 1) & (not accepted)
        outcome = GOING if accepted | retries else NEVER if paths.outcome[i] == GOING else IDLE
        paths.outcome[i], paths.retrying[i] = line if exits else outcome, flag(retries)
        paths.clock[i] += only_if(accepted, proposals.elapsed[i])
        paths.changes[i] += flag(accepted) - flag(exits)
        paths.radius[i] = only_if(accepted, abs(place))
        proposals.line[i], proposals.accepted[i] = line, flag(accepted)
    for i in every_lane():
        ray = first_line(cuts, i, proposals.slot[i])
        turned = ray * complex(cuts.turn_cos[i], cuts.turn_sin[i])
        ray, stays = turned if proposals.line[i] > 0 else ray, 1 - proposals.accepted[i]
        # A choice between the old point and the new would become a masked store, which is slow.
        paths.x[i] = stays * paths.x[i] + paths.radius[i] * ray.real
        paths.y[i] = stays * paths.y[i] + paths.radius[i] * ray.imag
