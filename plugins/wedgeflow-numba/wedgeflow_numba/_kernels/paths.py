"""A step's paths: how they reach the lanes, how they move freely, and how results get back.

Every coefficient has a value in each lane. One that all paths share is loaded once, so the same
stages serve a shared start, drift, σ or duration and one for each path.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    copy_lanes,
    every_lane,
    formula,
    layout,
    prefetch,
    stage,
)
from wedgeflow_numba._kernels.random import normals


class Paths(NamedTuple):
    """A step's arrays, with a row for each component and a column for each path or one for all."""

    start: Array
    drift: Array
    diffusion: Array
    duration: Array
    noise: Array
    """The given standard normals. The array is empty if the kernel is to draw its own."""


BLOCK = layout("x y drift_x drift_y xx yx xy yy duration noise_x noise_y root rate dx dy")
"""The rows of `Paths` for one block of paths, then √duration, 1/duration and the free move."""

EVERY = -1
"""All lanes. A set of lanes is an integer with a bit for each."""


def paths_of(step: wf.Step, parts: int = 1) -> Paths:
    """The arrays of a step, with its duration divided into ``parts`` equal parts."""
    noise, d = step.take_noise(), step.position.shape[1]
    paths = Paths(
        as_rows(step.start, d),
        as_rows(np.zeros(d) if step.drift is None else step.drift, d),
        as_rows(step.diffusion, d * d),
        as_rows(step.duration if parts == 1 else step.duration / parts, 1),
        NO_ROWS if noise is None else as_rows(noise, d),
    )
    if not {rows.shape[1] for rows in paths} <= {0, 1, len(step)}:
        raise ValueError(
            "A step's drift, diffusion, duration and noise must each be shared by all paths, or "
            f"have one row for each of the {len(step)} paths."
        )
    return paths


def to_ends(step: wf.Step, ends: Array) -> wf.Step:
    """The same step, with its free end points fixed."""
    drift = (ends - step.position) / np.reshape(step.duration, (-1, 1))
    return attrs.evolve(step, drift=drift, noise=np.zeros_like(drift))


def as_rows(values: Any, count: int) -> Array:
    """A contiguous, read-only matrix: with one array type, each kernel is compiled once."""
    rows = np.ascontiguousarray(np.asarray(values).T, float).reshape(count, -1)
    rows.setflags(write=False)
    return rows


NO_ROWS = as_rows((), 2)


def blocks(step: wf.Step) -> int:
    """How many times the lanes must be filled."""
    return -(-len(step) // WIDTH)


@formula
def own(rows: Array) -> bool:
    """Whether each path has a value of its own."""
    return bool(rows.shape[1] > 1)


@formula
def value(rows: Array, row: int, path: int) -> float:
    """One path's entry in a row, whether it is the path's own or is shared."""
    entry: float = rows[np.uint64(row), np.uint64(min(path, rows.shape[1] - 1))]
    return entry


@stage
def load(block: Record, paths: Paths, first: int) -> None:
    """Fill the lanes with the paths from ``first`` on."""
    if first == 0 or own(paths.start):
        fill(block.x, paths.start[0], first)
        fill(block.y, paths.start[1], first)
    if first == 0 or own(paths.drift):
        fill(block.drift_x, paths.drift[0], first)
        fill(block.drift_y, paths.drift[1], first)
    if first == 0 or own(paths.diffusion):
        fill(block.xx, paths.diffusion[0], first)
        fill(block.yx, paths.diffusion[1], first)
        fill(block.xy, paths.diffusion[2], first)
        fill(block.yy, paths.diffusion[3], first)
    if paths.noise.size:
        fill(block.noise_x, paths.noise[0], first)
        fill(block.noise_y, paths.noise[1], first)
    if first == 0 or own(paths.duration):
        fill(block.duration, paths.duration[0], first)
        for i in every_lane():
            block.root[i], block.rate[i] = math.sqrt(block.duration[i]), 1 / block.duration[i]


@stage
def fill(lanes: Array, column: Array, first: int) -> None:
    """Copy a column's values from ``first`` on into the lanes. Spare lanes repeat the last one."""
    if first + WIDTH <= len(column):
        copy_lanes(_address(lanes, 0), _address(column, first))
        _fetch_ahead(column, first)
    elif first < len(column):
        _fill_last(lanes, column, first)


@stage
def _fill_last(lanes: Array, column: Array, first: int) -> None:
    for i in range(WIDTH):
        lanes[i] = column[np.uint64(min(first + i, len(column) - 1))]


@stage
def store(column: Array, lanes: Array, first: int) -> None:
    """Write the lanes to the paths from ``first`` on. Both are contiguous, and of one type."""
    if first + WIDTH <= len(column):
        copy_lanes(_address(column, first), _address(lanes, 0))
        _fetch_ahead(column, first)
    else:
        for i in range(len(column) - first):
            column[np.uint64(first + i)] = lanes[i]


@formula
def _fetch_ahead(column: Array, first: int) -> None:
    """Have the next block's memory brought in while this one is computed."""
    for i in range(0, WIDTH, 8):
        prefetch(_address(column, first + WIDTH + i))


@formula
def _address(words: Array, index: int) -> Any:
    return words.ctypes.data + np.uint64(8 * index)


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
