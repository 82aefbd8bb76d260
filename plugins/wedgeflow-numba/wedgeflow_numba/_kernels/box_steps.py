"""The box sampler's steps between reflecting walls, compiled, with the time loop inside.

As in `skorokhod`, a block of paths stays in the lanes for all its steps, on every grid at once, and
the grids share their Gaussian increments. Walls that absorb are ignored here; see `box_windows`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.box_pushes import ROW, TRACK, Pushing, reflect
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    formula,
    group,
    kernel,
    layout,
    run,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.mirrors import Mirrors, Spreads, mirrors_of, spreads_of
from wedgeflow_numba._kernels.paths import Paths, blocks, fill, own, paths_of, store
from wedgeflow_numba._kernels.random import STREAMS, normals, seeded, warm_up
from wedgeflow_numba._kernels.weighted_sum import weighted_sum

_WORK = group(streams=STREAMS, block=layout("duration root spare"))


class _Grids(NamedTuple):
    """For each grid: its step as a number of finest steps, its lanes, and its results."""

    lengths: Array
    tracks: Array
    totals: Array
    positions: Array
    local_times: Array


def move_on_grids(
    step: wf.Step, counts: Sequence[int], rng: np.random.Generator
) -> list[wf.Samples]:
    (n, d), finest = step.position.shape, int(max(counts))
    mirrors, size = mirrors_of(step.domain, step.reflection), len(counts)
    grids = _Grids(
        np.array([finest // count for count in counts], dtype=np.int64),
        scratch(TRACK, size * d).reshape(size, d),
        scratch(ROW, size * len(mirrors.numbers)).reshape(size, -1, WIDTH),
        np.empty((size, d, n)),
        np.zeros((size, len(step.domain.sides), n)),
    )
    given = paths_of(step, finest), mirrors, spreads_of(step), finest
    room = seeded(_WORK, rng), scratch(ROW, d + 1), Pushing.of(mirrors), grids
    run(_march, blocks(step) * finest, *given, *room, ticks_at_once=1 + 2**15 // d**2)
    return [
        wf.Samples(step.domain, position.T, step.duration, -1, 1.0, count, local.T)
        for count, position, local in zip(counts, grids.positions, grids.local_times, strict=True)
    ]


@kernel
def _march(
    tick: int,
    stop: int,
    paths: Paths,
    mirrors: Mirrors,
    spreads: Spreads,
    finest: int,
    workspace: Array,
    noise: Array,
    room: Pushing,
    grids: _Grids,
) -> int:
    """A tick is one finest step of one block."""
    streams, block, axes = workspace[0].streams, workspace[0].block, room.axes
    warm_up(streams)
    first, taken = tick // finest * WIDTH, tick % finest
    for _ in range(tick, stop):
        if taken == 0:
            _load(room, block, grids.tracks, paths, spreads, first)
        _draw_noise(axes, block, noise, paths, spreads.matrix, streams, first)
        for g, length in enumerate(grids.lengths):
            tracks, totals = grids.tracks[g], grids.totals[g]
            for j in range(len(axes)):
                _gather(tracks[j], axes[j], block)
            if length == 1 or (taken + 1) % length == 0:
                reflect(tracks, room, mirrors, spreads.partners, streams, float(length))
                for wall in range(len(totals)):
                    _accumulate(totals[wall], room.local[wall], mirrors.units[wall])
            if taken + 1 == finest:
                for j in range(len(axes)):
                    store(grids.positions[g, j], tracks[j].x, first)
                for wall in range(len(totals)):
                    store(grids.local_times[g, mirrors.numbers[wall]], totals[wall], first)
                    _clear(totals[wall])
        first, taken = (first, taken + 1) if taken + 1 < finest else (first + WIDTH, 0)
    return stop


@stage
def _load(
    room: Pushing, block: Record, tracks: Array, paths: Paths, spreads: Spreads, first: int
) -> None:
    """Fill the lanes with the paths from ``first`` on. What all paths share is loaded once."""
    if first == 0 or own(paths.duration):
        fill(block.duration, paths.duration[0], first)
        _take_root(block)
    for j in range(len(room.axes)):
        axis = room.axes[j]
        if first == 0 or own(paths.drift):
            fill(axis.drift, paths.drift[j], first)
        if first == 0 or own(paths.duration) or own(spreads.variances):
            fill(block.spare, spreads.variances[j], first * own(spreads.variances))
            _clear(axis.variance)
            _add_product(axis.variance, block.spare, block.duration)
        for g in range(len(tracks)):
            fill(tracks[g, j].x, paths.start[j], first * own(paths.start))
    if first == 0 or own(spreads.waits):
        for pair in range(len(spreads.waits)):
            fill(room.waits[pair], spreads.waits[pair], first)


@formula
def _draw_noise(
    axes: Array,
    block: Record,
    noise: Array,
    paths: Paths,
    matrix: Array,
    streams: Record,
    first: int,
) -> None:
    """Find σ·noise for each coordinate, with new noise unless it is given."""
    d = len(axes)
    for k in range(d):
        if paths.noise.size:
            fill(noise[k], paths.noise[k], first)
        elif k % 2 == 0:
            normals(streams, noise[k], noise[k + 1])
    for j in range(d):
        if own(paths.diffusion):
            _clear(axes[j].free)
            for k in range(d):
                fill(block.spare, paths.diffusion[k * d + j], first)
                _add_product(axes[j].free, block.spare, noise[k])
        else:
            weighted_sum(axes[j].free, matrix[j], noise)


@stage
def _gather(track: Record, axis: Record, block: Record) -> None:
    for i in every_lane():
        track.pending[i] += axis.drift[i] * block.duration[i] + axis.free[i] * block.root[i]


@stage
def _take_root(block: Record) -> None:
    for i in every_lane():
        block.root[i] = math.sqrt(block.duration[i])


@stage
def _clear(values: Array) -> None:
    for i in every_lane():
        values[i] = 0.0


@stage
def _accumulate(total: Array, values: Array, unit: float) -> None:
    for i in every_lane():
        total[i] += values[i] * unit


@stage
def _add_product(total: Array, one: Array, other: Array) -> None:
    for i in every_lane():
        total[i] += one[i] * other[i]
