"""The bridge sampler, compiled. wedgeflow's manual derives the method.

Paths need different numbers of proposals, and in a short step most need none. So there are two
sets of lanes. Fresh paths pass through one in order, get their free ends, and queue if they may
have a proposal. The other is kept full from that queue, and a path stays there until it is done.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import above_exp
from wedgeflow_numba._kernels.frame import FRAME, Corner, corner_of, find_frame, whiten
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    formula,
    group,
    kernel,
    layout,
    lowest_bit,
    stage,
)
from wedgeflow_numba._kernels.legs import GOING, IDLE, LEGS, NEVER, take_turn
from wedgeflow_numba._kernels.paths import (
    BLOCK,
    EVERY,
    Paths,
    displace,
    load,
    occupied,
    own,
    paths_of,
    store,
)
from wedgeflow_numba._kernels.random import STREAMS, seeded, uniform, warm_up
from wedgeflow_numba._kernels.sub_wedges import CUTS, cut, first_line, log_chances, slot_of

_TURNS = 16_384  # between checkpoints

_FRESH = layout("end_x end_y x y u v uniform", side=np.int64, legs=np.int64)
"""The free end; how the path would begin its first leg; and its results if it meets no side."""

_DESK = layout("opening duration rate first_scale second_scale x y time legs", path=np.uint64)
"""For each working lane: its path's wedge, duration and 1/duration, the user's lengths of a
whitened one along each side, its results in the user's terms, and its number."""

_WORK = group(
    streams=STREAMS, block=BLOCK, frame=FRAME, cuts=CUTS, fresh=_FRESH, legs=LEGS, desk=_DESK
)


class _Ends(NamedTuple):
    x: Array
    y: Array
    time: Array
    side: Array
    legs: Array


def move(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    n = len(step)
    position, counts = np.empty((2, n)), (np.empty(n, np.int64), np.empty(n, np.int64))
    ends = _Ends(position[0], position[1], np.empty(n), *counts)
    arguments = ends, paths_of(step), corner_of(step.domain), seeded(_WORK, rng)
    admitted, queued, idle = 0, 0, EVERY
    while admitted < n or queued or idle != EVERY:
        wf.checkpoint()
        admitted, queued, idle = _stop(admitted, queued, idle, *arguments)
    return wf.Samples(step.domain, position.T, ends.time, ends.side, iterations=ends.legs)


@kernel
def _stop(
    admitted: int, queued: int, idle: int, ends: _Ends, paths: Paths, corner: Corner, space: Array
) -> tuple[int, int, int]:
    """Work for a while, and return the first three arguments as they then stand.

    They are the number of paths admitted, the fresh lanes that wait, and the free working lanes.
    """
    work, varies, n = space[0], own(paths.diffusion), len(ends.x)
    streams, block, frame, fresh = work.streams, work.block, work.frame, work.fresh
    warm_up(streams)
    for _ in range(_TURNS):
        if not queued and admitted < n:
            load(block, paths, admitted)
            if admitted == 0 or varies:
                find_frame(frame, block, corner)
                cut(work.cuts, frame.opening)
            displace(block, streams, paths.noise.size > 0)
            _admit(fresh, block, frame, corner)
            queued = _screen(fresh, work.cuts, streams) & occupied(n, admitted)
            if admitted == 0:
                _open(work.desk, work.legs.paths, fresh, block, frame)
                cut(work.legs.cuts, frame.opening)
            _end_freely(ends, fresh, block, admitted)
            admitted += WIDTH
        while queued and idle:
            differ = varies or own(paths.duration)
            _seat(work, lowest_bit(idle), lowest_bit(queued), admitted - WIDTH, differ)
            idle, queued = idle & idle - 1, queued & queued - 1
        if idle and admitted < n:
            continue
        if idle == EVERY:
            break
        if varies:
            cut(work.legs.cuts, work.desk.opening)
        take_turn(work.legs, streams)
        idle |= _dismiss(work.desk, work.legs.paths, corner, ends)
    return admitted, queued, idle


@stage
def _admit(fresh: Record, block: Record, frame: Record, corner: Corner) -> None:
    """With a horizon t, the drift that makes a path its bridge is the free end point over t."""
    endless = block.duration[0] == math.inf
    for i in every_lane():
        start, given = complex(block.x[i], block.y[i]), complex(block.drift_x[i], block.drift_y[i])
        end = complex(math.nan, math.nan) if endless else start + complex(block.dx[i], block.dy[i])
        aim, rate = end - corner.apex, block.rate[i]
        drift = given if endless else complex(aim.real * rate, aim.imag * rate)
        start, drift = (
            whiten(frame, i, corner, start - corner.apex),
            whiten(frame, i, corner, drift),
        )
        fresh.end_x[i], fresh.end_y[i] = end.real, end.imag
        fresh.x[i], fresh.y[i] = start.real + 1e-120, start.imag  # just off the apex
        fresh.u[i], fresh.v[i] = drift.real, drift.imag


@stage
def _screen(fresh: Record, cuts: Record, streams: Record) -> int:
    """The lanes whose paths may get a proposal; a few of them will find that they do not."""
    queued = 0
    for i in every_lane():
        point, drift = complex(fresh.x[i], fresh.y[i]), complex(fresh.u[i], fresh.v[i])
        back = first_line(cuts, i, slot_of(cuts, i, point)).conjugate()
        first, second = log_chances(cuts, i, point * back, drift * back)
        drawn = fresh.uniform[i] = uniform(streams, i)
        queued |= (drawn < above_exp(first) + above_exp(second)) << i
    return queued


@stage
def _open(desk: Record, paths: Record, fresh: Record, block: Record, frame: Record) -> None:
    """Free the working lanes, and set what all paths may share."""
    for i in every_lane():
        fresh.side[i], fresh.legs[i] = -1, 1
        paths.outcome[i], paths.x[i], paths.y[i] = IDLE, fresh.x[i], fresh.y[i]
        desk.first_scale[i], desk.second_scale[i] = frame.along[i], frame.second_scale[i]
        desk.duration[i], desk.rate[i] = block.duration[i], block.rate[i]
        desk.opening[i] = frame.opening[i]


@stage
def _end_freely(ends: _Ends, fresh: Record, block: Record, first: int) -> None:
    """Write out every fresh path as if it met no side."""
    store(ends.x, fresh.end_x, first)
    store(ends.y, fresh.end_y, first)
    store(ends.time, block.duration, first)
    store(ends.side, fresh.side, first)
    store(ends.legs, fresh.legs, first)


@formula
def _seat(work: Record, i: np.uint64, lane: np.uint64, first: int, differ: bool) -> None:
    """Move a fresh path to working lane i, with its wedge and duration if those differ by path."""
    paths, desk, fresh, frame = work.legs.paths, work.desk, work.fresh, work.frame
    paths.x[i], paths.y[i], paths.uniform[i] = fresh.x[lane], fresh.y[lane], fresh.uniform[lane]
    paths.u[i], paths.v[i], paths.outcome[i] = fresh.u[lane], fresh.v[lane], GOING
    paths.clock[i], paths.changes[i], desk.path[i] = 0.0, 0.0, first + int(lane)
    if differ:
        desk.duration[i], desk.rate[i] = work.block.duration[lane], work.block.rate[lane]
        desk.opening[i] = frame.opening[lane]
        desk.first_scale[i], desk.second_scale[i] = frame.along[lane], frame.second_scale[lane]


@stage
def _dismiss(desk: Record, paths: Record, corner: Corner, ends: _Ends) -> int:
    """Write out the finished paths, with times converted to the bridge's. Returns their lanes."""
    done = changed = exited = 0
    one, other = corner.first_direction, corner.second_direction
    for i in every_lane():
        outcome, clock, duration = paths.outcome[i], paths.clock[i], desk.duration[i]
        shrink = 1 / (1 + clock * desk.rate[i])
        radius, changes = paths.radius[i] * shrink, paths.changes[i]
        on_first = (0.0 if outcome == 1 else radius) * desk.first_scale[i]
        on_second = (radius if outcome == 1 else 0.0) * desk.second_scale[i]
        desk.x[i] = corner.apex.real + (on_first * one.real + on_second * other.real)
        desk.y[i] = corner.apex.imag + (on_first * one.imag + on_second * other.imag)
        desk.time[i], desk.legs[i] = min(clock * shrink, duration), changes + 1
        done |= (outcome >= NEVER) << i
        changed |= ((outcome >= NEVER) & (changes > 0)) << i
        exited |= (outcome >= 0) << i
    while changed:
        lane, changed = lowest_bit(changed), changed & changed - 1
        ends.legs[desk.path[lane]] = desk.legs[lane]
    while exited:
        lane, exited = lowest_bit(exited), exited & exited - 1
        path = desk.path[lane]
        ends.x[path], ends.y[path] = desk.x[lane], desk.y[lane]
        ends.time[path], ends.side[path] = desk.time[lane], paths.outcome[lane]
    return done
