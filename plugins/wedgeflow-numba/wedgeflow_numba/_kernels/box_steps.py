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
from wedgeflow_numba._kernels.box_pushes import (
    AXIS,
    TRACK,
    Aside,
    Mirrors,
    draw_exponential,
    mirrors_of,
    reflect,
    share_exponential,
)
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    group,
    kernel,
    layout,
    run,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.paths import Paths, as_rows, blocks, fill, own, paths_of, store
from wedgeflow_numba._kernels.random import STREAMS, normals, seeded, warm_up
from wedgeflow_numba._kernels.walls import FAR
from wedgeflow_numba._kernels.weighted_sum import weighted_sum

_RIGHT = 1e-12  # a correlation below this is the rounding of a right angle
_WORK = group(streams=STREAMS, block=layout("duration root spare"))
_ROW = np.dtype((float, WIDTH))


class _Spreads(NamedTuple):
    """How the coordinates vary. The rows have one column, or one for each path."""

    matrix: Array
    """σ, if all paths share it."""
    variances: Array
    partners: Array
    """Pairs of rows of ``local``: a wall, and the earlier one that is most correlated with it."""
    waits: Array
    """A pair has one exponential unless the later wall's own is above this, so with chance ρ²."""


class _Lanes(NamedTuple):
    axes: Array
    tracks: Array
    noise: Array
    local: Array
    waits: Array


def move_on_grids(
    step: wf.Step, counts: Sequence[int], rng: np.random.Generator
) -> list[wf.Samples]:
    assert step.reflection is not None
    (n, d), finest = step.position.shape, int(max(counts))
    mirrors = mirrors_of(step.domain, step.reflection)
    spreads = _spreads_of(step.diffusion, mirrors.rows)
    tracks = scratch(TRACK, len(counts) * d).reshape(-1, d)
    rows = (scratch(_ROW, count) for count in (d + 1, 2 * d, len(spreads.partners)))
    positions = np.empty((len(counts), d, n))
    local_times = np.zeros((len(counts), len(step.domain.sides), n))
    run(
        _march,
        blocks(step) * finest,
        paths_of(step, finest),
        mirrors,
        spreads,
        finest,
        np.array([finest // count for count in counts], dtype=np.int64),
        seeded(_WORK, rng),
        _Lanes(scratch(AXIS, d), tracks, *rows),
        Aside.for_walls(len(mirrors.rows)),
        positions,
        local_times,
        ticks_at_once=1 + 2**15 // d**2,
    )
    return [
        wf.Samples(step.domain, position.T, step.duration, -1, 1.0, count, local_time.T)
        for count, position, local_time in zip(counts, positions, local_times, strict=True)
    ]


def _spreads_of(diffusion: Array, rows: Array) -> _Spreads:
    d = diffusion.shape[-1]
    every = diffusion.reshape(-1, d, d)
    variances = np.einsum("nij,nij->in", every, every)
    axes, signs = rows % d, np.where(rows < d, 1, -1)
    # Where paths have their own σ, a few of them choose the partners for all.
    few = every[:: 1 + len(every) // WIDTH]
    units = few[:, axes] * signs[:, None] / np.linalg.norm(few[:, axes], axis=2, keepdims=True)
    typical = np.tril(np.einsum("nij,nkj->ik", units, units), -1) / len(few)
    later = np.flatnonzero(typical.max(axis=1, initial=0) > _RIGHT)
    earlier = typical[later].argmax(axis=1) if later.size else later
    one, other = axes[later], axes[earlier]
    rho = np.einsum("nij,nij->in", every[:, one], every[:, other])
    rho *= (signs[later] * signs[earlier])[:, None] / np.sqrt(variances[one] * variances[other])
    waits = -np.log(np.maximum(1 - np.maximum(rho, 0) ** 2, 1e-300))
    partners = np.column_stack([rows[later], rows[earlier]])
    return _Spreads(every[0].copy(), as_rows(variances.T, d), partners, np.ascontiguousarray(waits))


@kernel
def _march(
    tick: int,
    stop: int,
    paths: Paths,
    mirrors: Mirrors,
    spreads: _Spreads,
    finest: int,
    lengths: Array,
    workspace: Array,
    lanes: _Lanes,
    aside: Aside,
    positions: Array,
    local_times: Array,
) -> int:
    """A tick is one finest step of one block; a step of grid g is ``lengths[g]`` of those."""
    streams, block, axes = workspace[0].streams, workspace[0].block, lanes.axes
    warm_up(streams)
    for now in range(tick, stop):
        first, taken = now // finest * WIDTH, now % finest
        if taken == 0:
            _load(lanes, block, paths, spreads, first)
        _displace(lanes, block, paths, spreads.matrix, streams, first)
        for g in range(len(lengths)):
            tracks = lanes.tracks[g]
            for j in range(len(axes)):
                _gather(tracks[j], axes[j], block)
            if (taken + 1) % lengths[g] == 0:
                _draw_exponentials(lanes, tracks, mirrors, spreads.partners, streams)
                reflect(tracks, axes, lanes.local, mirrors, aside, streams, float(lengths[g]))
            if taken + 1 == finest:
                _store(positions[g], local_times[g], tracks, mirrors, block, first)
    return stop


@stage
def _load(lanes: _Lanes, block: Record, paths: Paths, spreads: _Spreads, first: int) -> None:
    """Fill the lanes with the paths from ``first`` on. What all paths share is loaded once."""
    if first == 0 or own(paths.duration):
        fill(block.duration, paths.duration[0], first)
        _take_root(block)
    for j in range(len(lanes.axes)):
        axis = lanes.axes[j]
        if first == 0 or own(paths.drift):
            fill(axis.drift, paths.drift[j], first)
        if first == 0 or own(paths.duration) or own(spreads.variances):
            fill(axis.variance, spreads.variances[j], first * own(spreads.variances))
            _scale(axis.variance, block.duration)
        for g in range(len(lanes.tracks)):
            fill(lanes.tracks[g, j].x, paths.start[j], first * own(paths.start))
            _clear(lanes.tracks[g, j])
    if first == 0 or own(spreads.waits):
        for pair in range(len(spreads.waits)):
            fill(lanes.waits[pair], spreads.waits[pair], first)


@stage
def _displace(
    lanes: _Lanes, block: Record, paths: Paths, matrix: Array, streams: Record, first: int
) -> None:
    """Find σ·noise for each coordinate, with new noise unless it is given."""
    d, noise = len(lanes.axes), lanes.noise
    for k in range(d):
        if paths.noise.size:
            fill(noise[k], paths.noise[k], first)
        elif k % 2 == 0:
            normals(streams, noise[k], noise[k + 1])
    for j in range(d):
        free = lanes.axes[j].free
        weighted_sum(free, matrix[j][: 0 if own(paths.diffusion) else d], noise)
        if own(paths.diffusion):
            for k in range(d):
                fill(block.spare, paths.diffusion[k * d + j], first)
                _add_product(free, block.spare, noise[k])


@stage
def _draw_exponentials(
    lanes: _Lanes, tracks: Array, mirrors: Mirrors, partners: Array, streams: Record
) -> None:
    axes, d = lanes.axes, len(tracks)
    for j in range(d):
        low, high = mirrors.low[j], mirrors.high[j]
        middle = math.inf if high == FAR else -math.inf if low == -FAR else 0.5 * (low + high)
        draw_exponential(axes[j], tracks[j], middle, streams)
    for pair in range(len(partners)):
        one, other = partners[pair, 0], partners[pair, 1]
        signs = 1.0 if one < d else -1.0, 1.0 if other < d else -1.0
        share_exponential(axes[one % d], signs[0], axes[other % d], signs[1], lanes.waits[pair])


@stage
def _store(
    positions: Array, local_times: Array, tracks: Array, mirrors: Mirrors, block: Record, first: int
) -> None:
    d = len(tracks)
    for j in range(d):
        store(positions[j], tracks[j].x, first)
    for wall in range(len(mirrors.rows)):
        track = tracks[mirrors.rows[wall] % d]
        _convert(
            block.spare, track.low if mirrors.rows[wall] < d else track.high, mirrors.units[wall]
        )
        store(local_times[mirrors.numbers[wall]], block.spare, first)


@stage
def _gather(track: Record, axis: Record, block: Record) -> None:
    for i in every_lane():
        track.pending[i] += axis.drift[i] * block.duration[i] + axis.free[i] * block.root[i]


@stage
def _take_root(block: Record) -> None:
    for i in every_lane():
        block.root[i] = math.sqrt(block.duration[i])


@stage
def _clear(track: Record) -> None:
    for i in every_lane():
        track.low[i] = track.high[i] = 0.0


@stage
def _scale(values: Array, factors: Array) -> None:
    for i in every_lane():
        values[i] *= factors[i]


@stage
def _convert(target: Array, values: Array, unit: float) -> None:
    for i in every_lane():
        target[i] = values[i] * unit


@stage
def _add_product(total: Array, one: Array, other: Array) -> None:
    for i in every_lane():
        total[i] += one[i] * other[i]
