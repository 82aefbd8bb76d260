"""A step's paths: how they reach the lanes, how they move freely, and how results get back.

Every coefficient has a value in each lane. One that all paths share is loaded once, so the same
stages serve a shared start, drift, σ or duration and one for each path.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.jit import WIDTH, Array, Record, every_lane, formula, layout, stage
from wedgeflow_numba._kernels.random import normals


class Paths(NamedTuple):
    """A step's columns. Each has one value for each path or one for all; the noise may be empty."""

    x: Array
    y: Array
    drift_x: Array
    drift_y: Array
    xx: Array
    xy: Array
    yx: Array
    yy: Array
    duration: Array
    noise_x: Array
    noise_y: Array


BLOCK = layout(" ".join(Paths._fields) + " root rate dx dy")
"""Those columns for consecutive paths; √duration and 1/duration; and the free displacement."""

EVERY = -1
"""All lanes. A set of lanes is an integer with a bit for each."""


def paths_of(step: wf.Step, parts: int = 1) -> Paths:
    """The columns of one of a step's equal parts."""
    noise = step.take_noise()
    columns = (
        *step.start.T,
        *((0.0, 0.0) if step.drift is None else step.drift.T),
        *(step.diffusion[..., row, column] for row in range(2) for column in range(2)),
        step.duration if parts == 1 else step.duration / parts,
        *(((), ()) if noise is None else noise.T),
    )
    paths = Paths(*map(_column, columns))
    if not {len(column) for column in paths} <= {0, 1, len(step)}:
        raise ValueError(
            "A step's drift, diffusion, duration and noise must each be for all of its "
            f"{len(step)} paths, or have that many rows."
        )
    return paths


def _column(values: Any) -> Array:
    """A contiguous, read-only vector: with one array type, each kernel is compiled once."""
    column = np.ascontiguousarray(values, float).view()
    column.setflags(write=False)
    return column


def blocks(step: wf.Step) -> int:
    """How many times the lanes must be filled."""
    return -(-len(step) // WIDTH)


@stage
def load(block: Record, paths: Paths, first: int) -> None:
    """Fill the lanes with the paths from ``first`` on."""
    _fill(block.x, paths.x, first)
    _fill(block.y, paths.y, first)
    _fill(block.drift_x, paths.drift_x, first)
    _fill(block.drift_y, paths.drift_y, first)
    _fill(block.xx, paths.xx, first)
    _fill(block.xy, paths.xy, first)
    _fill(block.yx, paths.yx, first)
    _fill(block.yy, paths.yy, first)
    _fill(block.duration, paths.duration, first)
    _fill(block.noise_x, paths.noise_x, first)
    _fill(block.noise_y, paths.noise_y, first)
    if first == 0 or len(paths.duration) > 1:
        for i in every_lane():
            block.root[i], block.rate[i] = math.sqrt(block.duration[i]), 1 / block.duration[i]


@stage
def _fill(lanes: Array, column: Array, first: int) -> None:
    """Spare lanes repeat the last value."""
    if first + WIDTH <= len(column):
        for i in every_lane():
            lanes[i] = column[np.uint64(first + i)]
    elif first < len(column):
        _fill_last(lanes, column, first)


@stage
def _fill_last(lanes: Array, column: Array, first: int) -> None:
    for i in range(WIDTH):
        lanes[i] = column[np.uint64(min(first + i, len(column) - 1))]


@stage
def store(column: Array, lanes: Array, first: int) -> None:
    """Write the lanes to the paths from ``first`` on."""
    if first + WIDTH <= len(column):
        for i in every_lane():
            column[np.uint64(first + i)] = lanes[i]
    else:
        for i in range(len(column) - first):
            column[np.uint64(first + i)] = lanes[i]


@formula
def occupied(n: int, first: int) -> int:
    """The lanes that hold one of ``n`` paths."""
    return EVERY if n - first >= WIDTH else (1 << n - first) - 1


@stage
def displace(block: Record, streams: Record, given: bool) -> None:
    """Find σ·noise·√duration + drift·duration, with new noise unless it is ``given``."""
    if not given:
        normals(streams, block.noise_x, block.noise_y)
    for i in every_lane():
        a, b = block.noise_x[i] * block.root[i], block.noise_y[i] * block.root[i]
        block.dx[i] = block.drift_x[i] * block.duration[i] + block.xx[i] * a + block.xy[i] * b
        block.dy[i] = block.drift_y[i] * block.duration[i] + block.yx[i] * a + block.yy[i] * b
