"""A short step in a convex wedge with one reflecting side, the mirror, and one absorbing, the wall.

Reflect on the mirror, then stop the paths whose bridge crosses the wall. A path that stops is
redrawn at its exit time and reflected only until then. With independent sides this is exact.
"""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import columns, indices, put_points, take
from wedgeflow.domains.reflection import PARALLEL, Reflection
from wedgeflow.samplers._kernels.line import bridge_depth, hit_time, paired_exponentials
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


def reflect_and_stop(step: Step, reflection: Reflection, rng: np.random.Generator) -> Samples:
    n, duration = len(step), np.asarray(step.duration, dtype=float)
    index = int(reflection.reflects.argmax())
    mirror, wall = step.domain.sides[index], step.domain.sides[1 - index]
    normals, push = step.domain.normals[[index, 1 - index]], reflection.directions[:, index]
    gain, side_gain = normals @ push
    mirror_variance, wall_variance = (step.covariance(each, each) * duration for each in normals)
    covariance = step.covariance(*normals) * duration

    end = step.free_end(rng)
    for_mirror, for_wall = paired_exponentials(step, rng)
    height, free_height = mirror.height(step.position), mirror.height(end)
    before, after = np.maximum(wall.height(step.position), 0.0), wall.height(end)
    local = np.maximum(bridge_depth(height, free_height, mirror_variance * for_mirror), 0.0) / gain
    end += columns(push[0] * local, push[1] * local)

    # In an obtuse wedge the wall's line runs close behind the mirror. There a push must not hide
    # a crossing, and a crossing counts only if the path also gets level with the apex.
    obtuse = covariance > PARALLEL * np.sqrt(mirror_variance * wall_variance)
    after = after + local * np.where(obtuse, min(side_gain, 0.0), side_gain)
    lean = np.maximum(covariance, 0.0) / mirror_variance
    level = np.array([normals[1, axis] - lean * normals[0, axis] for axis in range(2)])
    short = np.maximum(before - lean * height, 0.0) * (wall.height(end) - lean * mirror.height(end))
    rows = indices(
        (2 * before * after <= wall_variance * for_wall)
        & (2 * short <= step.covariance(level, level) * duration * for_wall)
    )

    before, after, height = before[rows], after[rows], height[rows]
    mirror_variance, wall_variance = take(mirror_variance, rows), take(wall_variance, rows)
    stretched = hit_time(before / np.sqrt(wall_variance), after / np.sqrt(wall_variance), rng)
    fraction = stretched / (1 + stretched)
    # The rise above the mirror is a multiple of that above the wall, plus an independent bridge.
    slope = take(covariance, rows) / wall_variance
    noise = np.maximum(mirror_variance - slope**2 * wall_variance, 0.0) * fraction * (1 - fraction)
    rise = (free_height[rows] - height - slope * (after - before)) * fraction - slope * before
    rise += np.sqrt(noise) * rng.standard_normal(rows.size)
    spread = mirror_variance * fraction * rng.standard_exponential(rows.size)
    depth = np.maximum(bridge_depth(height, height + rise, spread), 0.0)
    local[rows] = depth / gain
    along = np.maximum(height + rise + depth, 0.0) / (normals[0] @ wall.direction)
    put_points(end, rows, wall.at(along))

    time, side, local_time = np.full(n, duration), np.full(n, -1), np.zeros((2, n)).T
    time[rows] *= fraction
    side[rows], local_time[:, index] = 1 - index, local
    return Samples(step.domain, end, time, side, local_time=local_time)
