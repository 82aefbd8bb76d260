"""The first exit from an interval, without a horizon, by rejection.

Propose a wall in proportion to the chance of ever meeting it, and the time of that meeting as if
the other wall were not there. Accept the proposal with the chance that the other wall was not met
first, which does not depend on the drift. The two walls' chances add up to at most 2, so at least
half of the proposals are accepted.
"""

from __future__ import annotations

import math

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import exp, right_unit
from wedgeflow_numba._kernels.jit import Array, formula, kernel, run
from wedgeflow_numba._kernels.keyed import new_keys, normal, uniform, word
from wedgeflow_numba._kernels.line import hit_time
from wedgeflow_numba._kernels.paths import Paths, paths_of, value
from wedgeflow_numba._kernels.walls import Walls

_LATE = 0.55  # in squared widths; after this, three terms of the series of sines reach rounding


def move(step: wf.Step, walls: Walls, rng: np.random.Generator) -> wf.Samples:
    """Stop paths at the two walls of a one-dimensional domain."""
    time, wall = np.empty(len(step)), np.empty(len(step), np.int64)
    places = walls.normals[:, 0] * walls.levels
    arguments = paths_of(step), new_keys(len(step), rng), places, time, wall
    run(_leave, len(step), *arguments, ticks_at_once=2**18)
    return wf.Samples(step.domain, places.take(wall)[:, None], time, walls.numbers.take(wall))


@kernel
def _leave(
    first: int,
    stop: int,
    paths: Paths,
    keys: Array,
    places: Array,
    times: Array,
    walls: Array,
) -> int:
    """A tick is one path. The unit of length is the width, and that of time is (width/σ)²."""
    per_width = 1 / (places[1] - places[0])
    for path in range(first, stop):
        start, deviation = value(paths.start, 0, path), value(paths.diffusion, 0, path) * per_width
        unit = 1 / (deviation * deviation)
        heights = (
            max((start - places[0]) * per_width, 0.0),
            max((places[1] - start) * per_width, 0.0),
        )
        climb = value(paths.drift, 0, path) * per_width * unit
        # The wall that the drift leads to is sure to be met, if the other is ignored.
        against = exp(-2 * abs(climb) * heights[int(climb < 0)])
        low_share = (1.0 if climb < 0 else against) / (1 + against)
        key, wall, time = keys[path], int(heights[1] == 0), 0.0
        while min(heights) > 0:
            wall = int(uniform(key, 0) >= low_share)
            time = hit_time(heights[wall], climb, normal(key, 1), uniform(key, 2))
            if _stands(heights[wall], time, uniform(key, 3)):
                break
            key = word(key, 4)
        times[path], walls[path] = time * unit, wall
    return stop


@formula
def _stands(height: float, time: float, drawn: float) -> bool:
    """Whether a uniform is below the chance that the other wall was not met first.

    That is the ratio of the exit density to the one-wall density, a sum over the images of the
    start at the distances a = height, 2 − height, 2 + height, …, with alternating signs. The terms
    a·exp(−a²/2t) fall once a² > t. From then on each partial sum is a bound, and few are needed.

    At a late time many would be, and so the exit density is taken from its series of sines.
    """
    if time > _LATE:
        decay, turn = exp(-0.5 * math.pi**2 * time), right_unit(min(height, 1 - height))
        cos, cube = math.copysign(turn.real, 0.5 - height), decay * decay * decay
        sines = 1 + 4 * cos * cube + 3 * (4 * cos * cos - 1) * cube * cube * decay * decay
        density = math.pi * turn.imag * decay * sines
        one_wall = height * exp(-0.5 * height * height / time)
        return drawn * one_wall < density * time * math.sqrt(2 * math.pi * time)
    excess, centre, rate = height * (1 - drawn), 2.0, 0.5 / time
    while True:
        nearer, further = centre - height, centre + height
        excess -= nearer * exp((height - nearer) * centre * rate)
        if excess >= 0 and further * further > time:
            return True
        excess += further * exp((height - further) * (further + height) * rate)
        if excess < 0 and further * further > time:
            return False
        centre += 2
