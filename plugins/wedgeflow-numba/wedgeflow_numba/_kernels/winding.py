"""The winding sampler, compiled. wedgeflow's manual derives the method.

Most paths stay within a right angle of their start, and a few reflections fold them into the wedge.
The others queue until they fill a second set of lanes, and there go through polar coordinates.
"""

from __future__ import annotations

import math

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import above_exp, log, norm, phase, principal_unit, unit
from wedgeflow_numba._kernels.frame import (
    FRAME,
    Corner,
    angle_in_wedge,
    corner_of,
    find_frame,
    restore,
    whiten,
)
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    bit_count,
    every_lane,
    formula,
    group,
    kernel,
    layout,
    lowest_bit,
    rint,
    run,
    stage,
)
from wedgeflow_numba._kernels.paths import (
    BLOCK,
    Paths,
    blocks,
    displace,
    load,
    occupied,
    own,
    paths_of,
    store,
)
from wedgeflow_numba._kernels.random import STREAMS, seeded, uniform, warm_up

LANES = layout("start_u start_v u v duration uniform radius angle spread x y", path=np.uint64)
"""The whitened start and free end; the duration, and exp(−E); the end in polar form, and its
angle's random spread; the user's end point; and, in the queue, the path's number."""

_WORK = group(
    streams=STREAMS, block=BLOCK, frame=FRAME, fresh=LANES, queue=LANES, queue_frame=FRAME
)


def move(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    end = np.empty((2, len(step)))
    run(_reflect, blocks(step), paths_of(step), corner_of(step.domain), seeded(_WORK, rng), *end)
    return wf.Samples(step.domain, end.T, step.duration)


@kernel
def _reflect(
    tick: int, stop: int, paths: Paths, corner: Corner, workspace: Array, x: Array, y: Array
) -> int:
    """A tick is one block of paths."""
    work, varies, queued = workspace[0], own(paths.diffusion), 0
    streams, block, frame, fresh = work.streams, work.block, work.frame, work.fresh
    warm_up(streams)
    for first in range(tick * WIDTH, stop * WIDTH, WIDTH):
        load(block, paths, first)
        if first == 0:
            find_frame(work.queue_frame, block, corner)
        if first == 0 or varies:
            find_frame(frame, block, corner)
        if first == 0 or varies or own(paths.start) or own(paths.duration):
            _find_start(fresh, block, frame, corner)
        displace(block, streams, paths.noise.size > 0)
        left = _mirror(fresh, block, frame, corner, streams) & occupied(len(x), first)
        if bit_count(left) > WIDTH // 2:
            _wind(fresh, frame, corner, streams)
            left = 0
        store(x, fresh.x, first)
        store(y, fresh.y, first)

        if queued + bit_count(left) > WIDTH:
            _serve(work, queued, corner, x, y)
            queued = 0
        while left:
            _enqueue(work, np.uint64(queued), lowest_bit(left), first, varies)
            left, queued = left & left - 1, queued + 1
    _serve(work, queued, corner, x, y)
    return stop


@stage
def _find_start(lanes: Record, block: Record, frame: Record, corner: Corner) -> None:
    for i in every_lane():
        start = whiten(frame, i, corner, complex(block.x[i], block.y[i]) - corner.apex)
        lanes.start_u[i], lanes.start_v[i] = start.real, start.imag
        lanes.duration[i] = block.duration[i]


@stage
def _mirror(lanes: Record, block: Record, frame: Record, corner: Corner, streams: Record) -> int:
    """Fold the free ends in sides 0, 1 and 0. Returns the lanes for which that may not be right."""
    left = 0
    for i in every_lane():
        shift = whiten(frame, i, corner, complex(block.dx[i], block.dy[i]))
        x, y = lanes.start_u[i], lanes.start_v[i]
        u, v = lanes.u[i], lanes.v[i] = x + shift.real, y + shift.imag
        lanes.uniform[i] = uniform(streams, i)
        cos, sin = frame.cos[i], frame.sin[i]
        calm = lanes.uniform[i] > above_exp(-2 * block.rate[i] * (x * u + y * v))
        v = abs(v) if x * v <= y * u else v  # turning the other way, it meets side 1 first
        depth = 2 * min(u * sin - v * cos, 0.0)
        u, v = u - depth * sin, abs(v + depth * cos)
        lanes.x[i], lanes.y[i] = restore(frame, i, corner, u, v)
        left |= (not (calm & (u * sin >= v * cos) & (sin >= 0))) << i
    return left


@formula
def _enqueue(work: Record, i: np.uint64, lane: np.uint64, first: int, varies: bool) -> None:
    queue, fresh, to, frame = work.queue, work.fresh, work.queue_frame, work.frame
    queue.start_u[i], queue.start_v[i] = fresh.start_u[lane], fresh.start_v[lane]
    queue.u[i], queue.v[i], queue.path[i] = fresh.u[lane], fresh.v[lane], first + int(lane)
    queue.duration[i], queue.uniform[i] = fresh.duration[lane], fresh.uniform[lane]
    if varies:
        to.along[i], to.across[i] = frame.along[lane], frame.across[lane]
        to.shear[i], to.opening[i] = frame.shear[lane], frame.opening[lane]


@stage
def _serve(work: Record, queued: int, corner: Corner, x: Array, y: Array) -> None:
    queue = work.queue
    _wind(queue, work.queue_frame, corner, work.streams)
    for i in range(queued):
        x[queue.path[i]], y[queue.path[i]] = queue.x[i], queue.y[i]


@stage
def _wind(lanes: Record, frame: Record, corner: Corner, streams: Record) -> None:
    """Fold the continuous angle, whose spread is arccosh(E/z − cos φ) times a Cauchy variable."""
    for i in every_lane():
        x, y, u, v = lanes.start_u[i], lanes.start_v[i], lanes.u[i], lanes.v[i]
        slack = -lanes.duration[i] * log(lanes.uniform[i]) - (x * u + y * v)
        radius = lanes.radius[i] = norm(u, v)
        # From the apex the ratio is infinite, and a very large one makes the angle uniform.
        ratio = min(max(slack / (norm(x, y) * radius + 1e-300), 1.0), 1e150)
        lanes.spread[i] = ratio + math.sqrt(ratio * ratio - 1)
    for i in every_lane():
        direction = principal_unit(uniform(streams, i))
        lanes.spread[i] = log(lanes.spread[i]) * direction.real / (math.pi * direction.imag)
    for i in every_lane():
        principal, opening = phase(lanes.u[i], lanes.v[i]), frame.opening[i]
        gap = angle_in_wedge(lanes.start_u[i], lanes.start_v[i], opening) - principal
        lanes.angle[i] = fold(principal + 2 * rint(0.5 * (gap + lanes.spread[i])), opening)
    for i in every_lane():
        direction, radius = unit(lanes.angle[i]), lanes.radius[i]
        u, v = radius * direction.real, radius * direction.imag
        lanes.x[i], lanes.y[i] = restore(frame, i, corner, u, v)


@formula
def fold(angle: float, opening: float) -> float:
    """Distance from an angle to the nearest multiple of twice the opening."""
    return min(abs(angle - 2 * opening * rint(angle / (2 * opening))), opening)
