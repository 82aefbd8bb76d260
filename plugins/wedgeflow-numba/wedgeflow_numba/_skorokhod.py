"""The Skorokhod sampler, compiled. wedgeflow's manual derives the method."""

import math

import numpy as np

from wedgeflow_numba._jit import Array, compiled, row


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
    for path in range(end.shape[1]):
        end[0, path], end[1, path] = rng.standard_normal(), rng.standard_normal()
        local_time[0, path] = rng.standard_exponential()
        local_time[1, path] = rng.standard_exponential()

    xx, xy, yx, yy = diffusion * math.sqrt(duration)
    n0x, n0y, n1x, n1y = normals
    p0x, p1x, p0y, p1y = pushes
    a, b = n0x * p0x + n0y * p0y, n0x * p1x + n0y * p1y
    c, d = n1x * p0x + n1y * p0y, n1x * p1x + n1y * p1y
    first_variance = (n0x * xx + n0y * yx) ** 2 + (n0x * xy + n0y * yy) ** 2
    second_variance = (n1x * xx + n1y * yx) ** 2 + (n1x * xy + n1y * yy) ** 2
    det = (n0x * n1y - n0y * n1x) * (p0x * p1y - p1x * p0y)
    covariance = (n0x * xx + n0y * yx) * (n1x * xx + n1y * yx) + (n0x * xy + n0y * yy) * (
        n1x * xy + n1y * yy
    )
    # The two sides share an exponential with chance ρ², if their correlation ρ is positive.
    wait = -math.log1p(-min(max(covariance, 0.0) ** 2 / (first_variance * second_variance), 1.0))
    for path in range(end.shape[1]):
        own = local_time[1, path] - wait
        local_time[1, path] = own if own > 0 else local_time[0, path]
    for path in range(end.shape[1]):
        at = row(len(drift_x), path)
        dx = drift_x[at] * duration + xx * end[0, path] + xy * end[1, path]
        dy = drift_y[at] * duration + yx * end[0, path] + yy * end[1, path]
        at = row(len(start_x), path)
        x, y = start_x[at], start_y[at]
        from_x, from_y = x - apex[0], y - apex[1]

        spread = first_variance * local_time[0, path]
        first = _depth(n0x * from_x + n0y * from_y, n0x * dx + n0y * dy, spread)
        spread = second_variance * local_time[1, path]
        second = _depth(n1x * from_x + n1y * from_y, n1x * dx + n1y * dy, spread)
        l0, l1 = _complementary(a, b, c, d, det, first, second)
        end[0, path], end[1, path] = x + dx + p0x * l0 + p1x * l1, y + dy + p0y * l0 + p1y * l1
        local_time[0, path], local_time[1, path] = l0, l1


@compiled
def _depth(height: float, rise: float, spread: float) -> float:
    """How far below a line a bridge reaches; ``spread`` is its variance times an exponential."""
    return 0.5 * (math.sqrt(rise * rise + 2 * spread) - rise) - height


@compiled
def _complementary(
    a: float, b: float, c: float, d: float, det: float, first: float, second: float
) -> tuple[float, float]:
    """The L ≥ 0 with [[a, b], [c, d]]·L ≥ (first, second), and equality wherever L > 0.

    Given L₁, L₀ is the least push that clears side 0; L₁ depends on whether side 0 pushes at all.
    """
    alone, together = max(second, 0.0) * (1 / d), max((a * second - c * first) * (1 / det), 0.0)
    together = min(together, alone) if (b > 0) & (c > 0) else together
    l1 = together if first > b * alone else alone
    return max((first - b * l1) * (1 / a), 0.0), l1
