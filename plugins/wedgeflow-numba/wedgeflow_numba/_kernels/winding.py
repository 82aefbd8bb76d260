"""The winding sampler, compiled. wedgeflow's manual derives the method.

Every path goes through polar coordinates, so the cost is the same at every angle.
"""

from __future__ import annotations

import math

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import log, phase, unit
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
    every_lane,
    formula,
    kernel,
    layout,
    rint,
    run,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.paths import BLOCK, Paths, blocks, displace, load, paths_of, store
from wedgeflow_numba._kernels.random import exponentials, seeded, uniform, warm_up

LANES = layout("start_u start_v start_radius start_angle radius angle exponential slack spread x y")
"""The whitened start; the free end in polar form; r·r₀·(E/z − cos φ) and the angle's random
spread that follows from it; and the user's end point."""


def move(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    end = np.empty((2, len(step)))
    records = (scratch(each)[0] for each in (BLOCK, FRAME, LANES))
    run(_reflect, blocks(step), paths_of(step), corner_of(step.domain), seeded(rng), *records, *end)
    return wf.Samples(step.domain, end.T, step.duration)


@kernel
def _reflect(
    tick: int,
    stop: int,
    paths: Paths,
    corner: Corner,
    streams: Record,
    block: Record,
    frame: Record,
    lanes: Record,
    x: Array,
    y: Array,
) -> int:
    warm_up(streams)
    for first in range(tick * WIDTH, stop * WIDTH, WIDTH):
        load(block, paths, first)
        new_frame = first == 0 or len(paths.xx) > 1
        if new_frame:
            find_frame(frame, block, corner)
        if new_frame or len(paths.x) > 1:
            _find_start(lanes, block, frame, corner)
        displace(block, streams, len(paths.noise_x) > 0)
        exponentials(streams, lanes.exponential)
        if _find_free_end(lanes, block, frame, corner):
            _spread(lanes, streams)
        _fold(lanes, frame, corner)
        store(x, lanes.x, first)
        store(y, lanes.y, first)
    return stop


@stage
def _find_start(lanes: Record, block: Record, frame: Record, corner: Corner) -> None:
    for i in every_lane():
        start = whiten(frame, i, corner, complex(block.x[i], block.y[i]) - corner.apex)
        u, v = lanes.start_u[i], lanes.start_v[i] = start.real, start.imag
        lanes.start_radius[i] = math.sqrt(u * u + v * v)
        lanes.start_angle[i] = angle_in_wedge(u, v, frame.opening[i])


@stage
def _find_free_end(lanes: Record, block: Record, frame: Record, corner: Corner) -> int:
    """Returns how many paths may have gone round the apex."""
    winding = 0
    for i in every_lane():
        shift = whiten(frame, i, corner, complex(block.dx[i], block.dy[i]))
        x, y = lanes.start_u[i], lanes.start_v[i]
        u, v = x + shift.real, y + shift.imag
        lanes.radius[i], lanes.angle[i] = math.sqrt(u * u + v * v), phase(u, v)
        lanes.slack[i] = block.duration[i] * lanes.exponential[i] - (x * u + y * v)
        lanes.spread[i] = 0.0
        winding += lanes.slack[i] > lanes.start_radius[i] * lanes.radius[i]
    return winding


@stage
def _spread(lanes: Record, streams: Record) -> None:
    """arccosh(E/z − cos φ) times a Cauchy variable, in half turns."""
    for i in every_lane():
        # From the apex the ratio is infinite, and a very large one makes the angle uniform.
        ratio = lanes.slack[i] / (lanes.start_radius[i] * lanes.radius[i] + 1e-300)
        ratio = min(max(ratio, 1.0), 1e150)
        lanes.spread[i] = ratio + math.sqrt(ratio * ratio - 1)
    for i in every_lane():
        direction = unit(uniform(streams, i))
        lanes.spread[i] = log(lanes.spread[i]) * direction.real / (math.pi * direction.imag)


@stage
def _fold(lanes: Record, frame: Record, corner: Corner) -> None:
    for i in every_lane():
        gap = lanes.start_angle[i] + lanes.spread[i] - lanes.angle[i]
        lanes.angle[i] = fold(lanes.angle[i] + 2 * rint(0.5 * gap), frame.opening[i])
    for i in every_lane():
        direction, radius = unit(lanes.angle[i]), lanes.radius[i]
        u, v = radius * direction.real, radius * direction.imag
        lanes.x[i], lanes.y[i] = restore(frame, i, corner, u, v)


@formula
def fold(angle: float, opening: float) -> float:
    """Distance from an angle to the nearest multiple of twice the opening."""
    return min(abs(angle - 2 * opening * rint(angle / (2 * opening))), opening)
