"""The Skorokhod sampler, one path at a time. wedgeflow's manual derives the method."""

import math

import numpy as np

from wedgeflow_numba._jit import Array, compiled, entry, inlined


@compiled
def push(
    inputs: tuple[Array, ...],
    duration: float,
    rng: np.random.Generator,
    end: Array,
    local_time: Array,
) -> None:
    """Fill the last two arrays. Matrices come flattened row by row."""
    start_x, start_y, drift_x, drift_y, diffusion, apex, normals, pushes = inputs
    root = math.sqrt(duration)
    n0x, n0y, n1x, n1y = normals
    p0x, p1x, p0y, p1y = pushes
    a, b = n0x * p0x + n0y * p0y, n0x * p1x + n0y * p1y
    c, d = n1x * p0x + n1y * p0y, n1x * p1x + n1y * p1y
    for path in range(end.shape[1]):
        at = min(4 * path, len(diffusion) - 4)
        xx, xy = root * diffusion[at], root * diffusion[at + 1]
        yx, yy = root * diffusion[at + 2], root * diffusion[at + 3]
        u, v = rng.standard_normal(), rng.standard_normal()
        dx = entry(drift_x, path) * duration + xx * u + xy * v
        dy = entry(drift_y, path) * duration + yx * u + yy * v
        x, y = entry(start_x, path), entry(start_y, path)
        from_x, from_y = x - apex[0], y - apex[1]

        variance = (n0x * xx + n0y * yx) ** 2 + (n0x * xy + n0y * yy) ** 2
        first = _depth(n0x * from_x + n0y * from_y, n0x * dx + n0y * dy, variance, rng)
        variance = (n1x * xx + n1y * yx) ** 2 + (n1x * xy + n1y * yy) ** 2
        second = _depth(n1x * from_x + n1y * from_y, n1x * dx + n1y * dy, variance, rng)
        l0, l1 = _complementary(a, b, c, d, first, second)
        end[0, path], end[1, path] = x + dx + p0x * l0 + p1x * l1, y + dy + p0y * l0 + p1y * l1
        local_time[0, path], local_time[1, path] = l0, l1


@inlined
def _depth(height: float, rise: float, variance: float, rng: np.random.Generator) -> float:
    """How far below a line a bridge reaches. Far from the line, its end points stand in."""
    depth = -min(height, height + rise)
    if depth >= 0 or height * (height + rise) < 19 * variance:
        depth = (
            0.5 * (math.sqrt(rise * rise + 2 * variance * rng.standard_exponential()) - rise)
            - height
        )
    return depth


@compiled
def _complementary(
    a: float, b: float, c: float, d: float, first: float, second: float
) -> tuple[float, float]:
    """The L ≥ 0 with [[a, b], [c, d]]·L ≥ (first, second), and equality wherever L > 0."""
    if first <= 0 and second <= 0:
        return 0.0, 0.0
    if first > 0 and c * first >= a * second:
        return first / a, 0.0
    if second > 0 and b * second >= d * first:
        return 0.0, second / d
    det = a * d - b * c
    return max((d * first - b * second) / det, 0.0), max((a * second - c * first) / det, 0.0)
