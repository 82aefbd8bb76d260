"""The bridge sampler, compiled. wedgeflow's manual derives the method.

Paths need different numbers of proposals, and in a short step most need none. So there are two
sets of lanes. Fresh paths pass through one in order, get their free ends, and queue if they are to
have a proposal. The other is kept full from that queue, and a path stays there until it is done.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.frame import FRAME, Corner, corner_of, find_frame, whiten
from wedgeflow_numba._kernels.image_sums import SUMS
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    kernel,
    layout,
    lowest_bit,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.legs import GOING, IDLE, LEGS, NEVER, cut, enter, take_turn
from wedgeflow_numba._kernels.paths import BLOCK, Paths, displace, load, paths_of, store
from wedgeflow_numba._kernels.random import seeded, uniform, warm_up

_TURNS = 16_384  # between checkpoints

_DESK = layout("duration first_scale second_scale x y time", path=np.uint64)
"""For each working lane: its path's duration, the user's lengths of a whitened one along each side,
the exit in the user's terms, and the path's number."""

_EVERY = -1  # a set of lanes is an integer with a bit for each


class _Ends(NamedTuple):
    x: Array
    y: Array
    time: Array
    side: Array
    legs: Array


def move(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    n = len(step)
    position = np.empty((2, n))
    ends = _Ends(
        position[0], position[1], np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    )
    paths, corner, streams = paths_of(step), corner_of(step.domain), seeded(rng)
    records = [scratch(each)[0] for each in (BLOCK, FRAME, LEGS, SUMS, LEGS, SUMS, _DESK)]
    admitted, queued, idle = 0, 0, _EVERY
    while admitted < n or queued or idle != _EVERY:
        wf.checkpoint()
        admitted, queued, idle = _stop(
            admitted, queued, idle, ends, paths, corner, streams, *records
        )
    return wf.Samples(step.domain, position.T, ends.time, ends.side, iterations=ends.legs)


@kernel
def _stop(
    admitted: int,
    queued: int,
    idle: int,
    ends: _Ends,
    paths: Paths,
    corner: Corner,
    streams: Record,
    block: Record,
    frame: Record,
    fresh: Record,
    fresh_sums: Record,
    legs: Record,
    sums: Record,
    desk: Record,
) -> tuple[int, int, int]:
    """Work for a while, and return the first three arguments as they then stand.

    They are the number of paths admitted, the fresh lanes that wait, and the free working lanes.
    """
    warm_up(streams)
    varies, n = len(paths.xx) > 1, len(ends.x)
    for _ in range(_TURNS):
        if not queued and admitted < n:
            load(block, paths, admitted)
            if admitted == 0 or varies:
                find_frame(frame, block, corner)
                _copy(fresh.opening, frame.opening)
                cut(fresh, fresh_sums)
            displace(block, streams, len(paths.noise_x) > 0)
            _admit(fresh, block, frame, corner, streams)
            enter(fresh, fresh_sums)
            queued = _queue(fresh, block, ends, admitted)
            if admitted == 0:
                _open(desk, legs, fresh, block, frame)
                cut(legs, sums)
            admitted += WIDTH
        while queued and idle:
            i, j = lowest_bit(idle), lowest_bit(queued)
            idle, queued, desk.path[i] = idle & idle - 1, queued & queued - 1, admitted - WIDTH + j
            legs.x[i], legs.y[i], legs.uniform[i] = fresh.x[j], fresh.y[j], fresh.uniform[j]
            legs.u[i], legs.v[i], legs.outcome[i] = fresh.u[j], fresh.v[j], GOING
            if varies or len(paths.duration) > 1:
                legs.opening[i], desk.duration[i] = frame.opening[j], block.duration[j]
                desk.first_scale[i], desk.second_scale[i] = frame.along[j], frame.second_scale[j]
        if idle and admitted < n:
            continue
        if idle == _EVERY:
            break
        if varies:
            cut(legs, sums)
        enter(legs, sums)
        take_turn(legs, sums, streams)
        idle |= _dismiss(desk, legs, corner, ends)
    return admitted, queued, idle


@stage
def _copy(target: Array, source: Array) -> None:
    for i in every_lane():
        target[i] = source[i]


@stage
def _admit(fresh: Record, block: Record, frame: Record, corner: Corner, streams: Record) -> None:
    """With a horizon t, the drift that makes a path its bridge is the free end point over t."""
    if block.duration[0] < math.inf:
        for i in every_lane():
            rate = 1 / block.duration[i]
            block.dx[i] += block.x[i]
            block.dy[i] += block.y[i]
            fresh.u[i] = (block.dx[i] - corner.apex.real) * rate
            fresh.v[i] = (block.dy[i] - corner.apex.imag) * rate
    else:
        for i in every_lane():
            block.dx[i] = block.dy[i] = math.nan
            fresh.u[i], fresh.v[i] = block.drift_x[i], block.drift_y[i]
    for i in every_lane():
        start = whiten(frame, i, corner, complex(block.x[i], block.y[i]) - corner.apex)
        drift = whiten(frame, i, corner, complex(fresh.u[i], fresh.v[i]))
        fresh.x[i], fresh.y[i] = start.real + 1e-120, start.imag  # just off the apex
        fresh.u[i], fresh.v[i], fresh.uniform[i] = drift.real, drift.imag, uniform(streams, i)


@stage
def _queue(fresh: Record, block: Record, ends: _Ends, first: int) -> int:
    """End every fresh path as if it met no side. Returns the lanes of those that may."""
    store(ends.x, block.dx, first)
    store(ends.y, block.dy, first)
    store(ends.time, block.duration, first)
    queued, count = 0, len(ends.x) - first
    for i in every_lane():
        tries = fresh.uniform[i] < fresh.first_chance[i] + fresh.second_chance[i]
        queued |= (tries & (i < count)) << i
        if i < count:
            ends.side[np.uint64(first + i)], ends.legs[np.uint64(first + i)] = -1, 1
    return queued


@stage
def _open(desk: Record, legs: Record, fresh: Record, block: Record, frame: Record) -> None:
    """Free the working lanes, and give them what all paths may share."""
    for i in every_lane():
        legs.outcome[i], legs.opening[i] = IDLE, frame.opening[i]
        desk.first_scale[i], desk.second_scale[i] = frame.along[i], frame.second_scale[i]
        desk.duration[i], legs.x[i], legs.y[i] = block.duration[i], fresh.x[i], fresh.y[i]


@stage
def _dismiss(desk: Record, legs: Record, corner: Corner, ends: _Ends) -> int:
    """Write out the paths that are done, back on the bridge's clock. Returns their lanes."""
    done = exited = 0
    for i in every_lane():
        second, clock, duration = legs.outcome[i] == 1, legs.clock[i], desk.duration[i]
        shrink = 1 / (1 + clock / duration)
        radius = legs.radius[i] * shrink
        on_first = (0.0 if second else radius) * desk.first_scale[i]
        on_second = (radius if second else 0.0) * desk.second_scale[i]
        one, other = corner.first_direction, corner.second_direction
        desk.x[i] = corner.apex.real + (on_first * one.real + on_second * other.real)
        desk.y[i] = corner.apex.imag + (on_first * one.imag + on_second * other.imag)
        desk.time[i] = min(clock * shrink, duration)
        done |= (legs.outcome[i] >= NEVER) << i
        exited |= (legs.outcome[i] >= 0) << i
    left = done
    while left:
        lane, left = lowest_bit(left), left & left - 1
        ends.legs[desk.path[lane]] = legs.changes[lane] + 1
        legs.clock[lane] = legs.changes[lane] = 0.0
    while exited:
        lane, exited = lowest_bit(exited), exited & exited - 1
        path = desk.path[lane]
        ends.x[path], ends.y[path] = desk.x[lane], desk.y[lane]
        ends.time[path], ends.side[path] = desk.time[lane], legs.outcome[lane]
    return done
