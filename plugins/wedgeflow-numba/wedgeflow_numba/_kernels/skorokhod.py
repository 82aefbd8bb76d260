"""The Skorokhod sampler, compiled, with the time loop inside. wedgeflow's manual derives the step.

A block of paths stays in the lanes for all its steps, on every grid at once. Each finest step's
free displacement is added to what each grid has pending, and a grid takes that when its own step
ends. So the grids share their Gaussian increments, and nothing else.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    group,
    kernel,
    run,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.mixed_sides import CROSSINGS, reflect_or_cross, stop_at_wall
from wedgeflow_numba._kernels.paths import (
    BLOCK,
    Paths,
    blocks,
    displace,
    load,
    own,
    paths_of,
    store,
)
from wedgeflow_numba._kernels.pushes import (
    GRID,
    SPREADS,
    Pushes,
    find_spreads,
    pair_exponentials,
    pushes_of,
    reflect,
)
from wedgeflow_numba._kernels.random import STREAMS, seeded, warm_up

_WORK = group(streams=STREAMS, block=BLOCK, spreads=SPREADS, crossings=CROSSINGS)


def move_on_grids(
    step: wf.Step, counts: Sequence[int], rng: np.random.Generator
) -> list[wf.Samples]:
    assert step.reflection is not None
    finest, reflects = int(max(counts)), step.reflection.reflects
    mixed, wall = not reflects.all(), int(reflects.argmin())
    ends = np.empty((len(counts), 4 + mixed, len(step)))
    run(
        _march,
        blocks(step) * finest,
        paths_of(step, finest),
        pushes_of(step.domain, step.reflection),
        finest,
        np.array([finest // count for count in counts], dtype=np.int64),
        seeded(_WORK, rng),
        scratch(GRID, len(counts)),
        ends,
    )
    results = []
    for count, end in zip(counts, ends, strict=True):
        time, local_time = step.duration, end[2:4]
        side: Any = -1
        parts: Any = count
        if mixed:
            stopped = np.flatnonzero(end[4] >= 0)
            time, side, parts = (np.full(len(step), v) for v in (1.0 * time, side, parts))
            time[stopped] *= end[4, stopped] / count
            side[stopped], parts[stopped] = wall, np.maximum(np.ceil(end[4, stopped]), 1)
            local_time = local_time if wall else local_time[::-1]
        results.append(wf.Samples(step.domain, end[:2].T, time, side, 1.0, parts, local_time.T))
    return results


@kernel
def _march(
    tick: int,
    stop: int,
    paths: Paths,
    pushes: Pushes,
    finest: int,
    lengths: Array,
    workspace: Array,
    grids: Array,
    ends: Array,
) -> int:
    """A tick is one finest step of one block; a step of grid g is ``lengths[g]`` of those.

    ``ends[g]`` gets the positions and local times, and the exits if it has a row for them.
    """
    work = workspace[0]
    streams, block, spreads, crossings = work.streams, work.block, work.spreads, work.crossings
    warm_up(streams)
    mixed = ends.shape[1] > 4
    while tick < stop:
        first, taken = tick // finest * WIDTH, tick % finest
        if taken == 0:
            load(block, paths, first)
            if first == 0 or own(paths.diffusion) or own(paths.duration):
                find_spreads(spreads, block, pushes)
        displace(block, streams, paths.noise.size > 0)

        finished = True
        for g in range(len(grids)):
            grid, length = grids[g], lengths[g]
            if taken == 0:
                _begin(grid, block)
            _gather(grid, block)
            if (taken + 1) % length:
                finished = False
                continue
            pair_exponentials(spreads, streams)
            if mixed:
                staying, crossing = reflect_or_cross(grid, crossings, spreads, pushes, length)
                if crossing:
                    stop_at_wall(grid, crossings, spreads, streams, pushes, length, taken // length)
                finished &= staying == 0
            else:
                reflect(grid, spreads, pushes, length)
                finished = False

        tick += finest - taken if finished else 1
        if tick % finest == 0:
            for g in range(len(grids)):
                store(ends[g, 0], grids[g].x, first)
                store(ends[g, 1], grids[g].y, first)
                store(ends[g, 2], grids[g].first_local, first)
                store(ends[g, 3], grids[g].second_local, first)
                if mixed:
                    store(ends[g, 4], grids[g].exit, first)
    return tick


@stage
def _begin(grid: Record, block: Record) -> None:
    for i in every_lane():
        grid.x[i], grid.y[i], grid.exit[i] = block.x[i], block.y[i], -1.0
        grid.first_local[i] = grid.second_local[i] = 0.0


@stage
def _gather(grid: Record, block: Record) -> None:
    for i in every_lane():
        grid.dx[i] += block.dx[i]
        grid.dy[i] += block.dy[i]
