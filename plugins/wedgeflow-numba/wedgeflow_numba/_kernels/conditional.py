"""The conditional sampler, compiled. wedgeflow's manual derives the method.

Where one side's line is out of reach, the other line alone gives the chance of survival. The
remaining paths queue until they fill the heat kernel's lanes. That kernel runs until its slowest
lane is done, and paths near the apex are slowest, so paths of similar cost share a queue. The few
chances that it leaves as NaN go to the NumPy twin, whose series is accurate for very small ones.
"""

from __future__ import annotations

import math

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import dot, expm1
from wedgeflow_numba._kernels.frame import FRAME, Corner, corner_of, find_frame, whiten
from wedgeflow_numba._kernels.heat_kernel import HEAT, survive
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
    run,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.paths import (
    BLOCK,
    Paths,
    blocks,
    displace,
    fill,
    load,
    occupied,
    own,
    paths_of,
    store,
    to_ends,
)
from wedgeflow_numba._kernels.random import STREAMS, seeded, warm_up

_FRESH = layout("x y chance start_u start_v u v queue")
"""The free end, the chance if the lines alone give it, both ends whitened, and a path's queue."""

_QUEUE = group(
    bridges=layout("start_u start_v u v rate opening", path=np.uint64), length=(np.uint64, 8)
)
"""Only the first length is used; the rest keep the next queue on a cache line."""

_QUEUES = 12

_WORK = group(streams=STREAMS, block=BLOCK, frame=FRAME, fresh=_FRESH, heat=HEAT)
_DEPTH, _TINY = 27.0, 1e-5  # as in the NumPy twin: a line is out of reach at exp(−27), or exp(−39)


def move(step: wf.Step, rng: np.random.Generator, twin: wf.Sampler) -> wf.Samples:
    end, chance = np.empty((2, len(step))), np.empty(len(step))
    corner, work = corner_of(step.domain), seeded(_WORK, rng)
    run(_weigh, blocks(step), paths_of(step), corner, work, scratch(_QUEUE, _QUEUES), *end, chance)
    return completed(step, end.T, chance, twin, rng)


def completed(
    step: wf.Step, end: Array, chance: Array, twin: wf.Sampler, rng: np.random.Generator
) -> wf.Samples:
    """The result of a step, once the NumPy twin has found the chances that were left as NaN."""
    rows = np.flatnonzero(np.isnan(chance))
    if rows.size:
        chance[rows] = twin.move(to_ends(step.select(rows), end[rows]), rng).survival
    return wf.Samples(step.domain, end, step.duration, survival=chance)


@kernel
def _weigh(
    tick: int,
    stop: int,
    paths: Paths,
    corner: Corner,
    workspace: Array,
    queues: Array,
    x: Array,
    y: Array,
    chance: Array,
) -> int:
    """A tick is one block of paths."""
    work = workspace[0]
    block, frame, fresh = work.block, work.frame, work.fresh
    warm_up(work.streams)
    for first in range(tick * WIDTH, stop * WIDTH, WIDTH):
        load(block, paths, first)
        if first == 0 or own(paths.diffusion):
            find_frame(frame, block, corner)
        displace(block, work.streams, paths.noise.size > 0)
        unsure = _by_lines(fresh, block, frame, corner) & occupied(len(x), first)
        store(x, fresh.x, first)
        store(y, fresh.y, first)
        store(chance, fresh.chance, first)
        while unsure:
            lane, unsure = lowest_bit(unsure), unsure & unsure - 1
            queue = queues[int(fresh.queue[lane])]
            if _enqueue(queue, work, lane, first) == WIDTH:
                _serve(queue, work.heat, chance)
    for queue in queues:
        if queue.length[0]:
            _serve(queue, work.heat, chance)
    return stop


@stage
def _by_lines(fresh: Record, block: Record, frame: Record, corner: Corner) -> int:
    """Find the chance from the likelier line. Returns the lanes with both lines in reach."""
    for i in every_lane():
        start = complex(block.x[i], block.y[i])
        end = start + complex(block.dx[i], block.dy[i])
        fresh.x[i], fresh.y[i] = end.real, end.imag
        start = whiten(frame, i, corner, start - corner.apex)
        end = whiten(frame, i, corner, end - corner.apex)
        fresh.start_u[i], fresh.start_v[i] = start.real, start.imag
        fresh.u[i], fresh.v[i] = end.real, end.imag
        fresh.queue[i] = _queue_for(start, end, block.rate[i])
    unsure, convex, flat = 0, corner.opening.imag >= 0, corner.opening.imag == 0
    for i in every_lane():
        start, end = complex(fresh.start_u[i], fresh.start_v[i]), complex(fresh.u[i], fresh.v[i])
        before = start.real * frame.sin[i] - start.imag * frame.cos[i]
        after = end.real * frame.sin[i] - end.imag * frame.cos[i]
        first = 2 * block.rate[i] * max(start.imag, 0.0) * max(end.imag, 0.0)
        second = 2 * block.rate[i] * max(before, 0.0) * max(after, 0.0)
        inside = (max(start.imag, before) > 0) & (max(end.imag, after) > 0)
        chance = fresh.chance[i] = abs(expm1(-min(first, second))) if convex else 1.0 * inside
        unsure |= ((chance > 0) & (max(first, second) < _DEPTH + 12 * (chance < _TINY))) << i
    return 0 if flat else unsure


@formula
def _queue_for(start: complex, end: complex, rate: float) -> float:
    """Pick a queue by the size exp(−faintness) of the diffraction integral, in bands of 3."""
    faintness = rate * (math.sqrt(dot(start, start) * dot(end, end)) + dot(start, end))
    return min(faintness * (1 / 3), _QUEUES - 1.0) if faintness > 0 else 0.0


@formula
def _enqueue(queue: Record, work: Record, lane: np.uint64, first: int) -> int:
    """Copy a lane's bridge to a queue. Returns the queue's new length."""
    bridges, fresh, i = queue.bridges, work.fresh, queue.length[0]
    bridges.start_u[i], bridges.start_v[i] = fresh.start_u[lane], fresh.start_v[lane]
    bridges.u[i], bridges.v[i] = fresh.u[lane], fresh.v[lane]
    bridges.rate[i], bridges.opening[i] = work.block.rate[lane], work.frame.opening[lane]
    bridges.path[i] = first + int(lane)
    length = queue.length[0] = np.int64(i) + 1
    return int(length)


@stage
def _serve(queue: Record, heat: Record, chance: Array) -> None:
    waiting, bridges, count = queue.bridges, heat.bridges, np.int64(queue.length[0])
    fill(bridges.start_u, waiting.start_u[:count], 0)
    fill(bridges.start_v, waiting.start_v[:count], 0)
    fill(bridges.u, waiting.u[:count], 0)
    fill(bridges.v, waiting.v[:count], 0)
    fill(bridges.rate, waiting.rate[:count], 0)
    fill(bridges.opening, waiting.opening[:count], 0)
    survive(heat)
    for i in range(count):
        chance[waiting.path[i]] = bridges.chance[i]
    queue.length[0] = 0
