"""One step between a reflecting side, the mirror, and an absorbing one, the wall.

Reflect on the mirror, then stop the paths whose bridge crosses the wall. A path that stops is
redrawn at its exit time and reflected only until then. It keeps its lane, but moves no more.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.elementary import dot
from wedgeflow_numba._kernels.jit import Record, every_lane, layout, stage
from wedgeflow_numba._kernels.line import bridge_depth, hit_time
from wedgeflow_numba._kernels.pushes import Pushes
from wedgeflow_numba._kernels.random import exponentials, normals, uniform

CROSSINGS = layout("crosses height rise before after timing noise exponential")
"""Whether a path meets the wall in this step; its height above the mirror and its free rise from
there; its heights above the wall at both ends; and the draws that place its exit."""


@stage
def reflect_or_cross(
    grid: Record, crossings: Record, spreads: Record, pushes: Pushes, length: float
) -> tuple[int, int]:
    """Move the paths that stay clear of the wall. Returns how many do, and how many cross it."""
    staying = crossing = 0
    mirror, wall = pushes.first_normal, pushes.second_normal
    for i in every_lane():
        start = complex(grid.x[i], grid.y[i]) - pushes.apex
        shift = complex(grid.dx[i], grid.dy[i])
        height, rise = dot(mirror, start), dot(mirror, shift)
        before, free = max(dot(wall, start), 0.0), dot(wall, start + shift)
        spread = length * spreads.first_variance[i] * spreads.first[i]
        depth = max(bridge_depth(height, rise, spread), 0.0)
        local = depth * (1 / pushes.a)

        # In an obtuse wedge the wall's line runs close behind the mirror. There a push must not
        # hide a crossing, and a crossing counts only if the path also gets level with the apex.
        lean, reach = spreads.lean[i], 0.5 * length * spreads.second[i]
        after = free + local * (min(pushes.c, 0.0) if lean > 0 else pushes.c)
        level = free + local * pushes.c - lean * (height + rise + depth)
        meets = (before * after <= spreads.second_variance[i] * reach) & (
            max(before - lean * height, 0.0) * level <= spreads.level_variance[i] * reach
        )
        live = grid.exit[i] < 0
        stays, crosses = live & (not meets), live & meets
        grid.x[i] += shift.real + pushes.first.real * local if stays else 0.0
        grid.y[i] += shift.imag + pushes.first.imag * local if stays else 0.0
        grid.first_local[i] += local if stays else 0.0
        grid.dx[i] = grid.dy[i] = 0.0
        crossings.height[i], crossings.rise[i] = height, rise
        crossings.before[i], crossings.after[i], crossings.crosses[i] = before, after, crosses
        staying += stays
        crossing += crosses
    return staying, crossing


@stage
def stop_at_wall(
    grid: Record,
    crossings: Record,
    spreads: Record,
    streams: Record,
    pushes: Pushes,
    length: float,
    taken: int,
) -> None:
    """Draw when and where the crossing paths exit, in the step after ``taken`` others."""
    normals(streams, crossings.timing, crossings.noise)
    exponentials(streams, crossings.exponential)
    direction = pushes.second_direction
    for i in every_lane():
        mirror_variance = length * spreads.first_variance[i]
        wall_variance = length * spreads.second_variance[i]
        before, after, scale = crossings.before[i], crossings.after[i], 1 / math.sqrt(wall_variance)
        time = hit_time(before * scale, after * scale, crossings.timing[i], uniform(streams, i))
        fraction = time / (1 + time)

        # The rise above the mirror is a multiple of the wall's, plus an independent bridge.
        slope = spreads.covariance[i] / spreads.second_variance[i]
        own = max(mirror_variance - slope * slope * wall_variance, 0.0) * fraction * (1 - fraction)
        rise = (crossings.rise[i] - slope * (after - before)) * fraction - slope * before
        rise += math.sqrt(own) * crossings.noise[i]
        height, spread = crossings.height[i], mirror_variance * fraction * crossings.exponential[i]
        depth = max(bridge_depth(height, rise, spread), 0.0)
        along = max(height + rise + depth, 0.0) * (1 / dot(pushes.first_normal, direction))
        if crossings.crosses[i]:
            grid.x[i] = pushes.apex.real + direction.real * along
            grid.y[i] = pushes.apex.imag + direction.imag * along
            grid.first_local[i] += depth * (1 / pushes.a)
            grid.exit[i] = taken + fraction
