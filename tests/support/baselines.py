"""The loops that users would otherwise write, as baselines for tests and benchmarks."""

import numpy as np


def projected_euler(process, start, horizon, steps, n, rng):
    """Reflected Brownian motion in the first quadrant: take a free step, then push back inside."""
    (a, b), (c, d) = directions = np.array(process.directions)
    step, x = horizon / steps, start(n, rng).T.copy()
    drift, sigma = process.constant_drift[:, None] * step, process.constant_diffusion * step**0.5
    for _ in range(steps):
        x += drift + sigma @ rng.standard_normal((2, n))
        out = np.flatnonzero((x[0] < 0) | (x[1] < 0))
        first, second = deficit = -x[:, out]
        push = np.linalg.solve(directions, deficit)
        push = np.where((first > 0) & (c * first >= a * second), [first / a, 0 * first], push)
        push = np.where((second > 0) & (b * second >= d * first), [0 * first, second / d], push)
        x[:, out] += directions @ push
    return x.T


def euler_exit_times(angle, start, horizon, steps, n, rng):
    """min(horizon, τ) in a convex wedge, looking at the sides only at grid times."""
    step, x = horizon / steps, np.repeat(np.reshape(start, (2, 1)), n, axis=1)
    times, live = np.full(n, float(horizon)), np.arange(n)
    for index in range(1, steps + 1):
        x += step**0.5 * rng.standard_normal(x.shape)
        inside = (x[1] > 0) & (x[0] * np.sin(angle) > x[1] * np.cos(angle))
        times[live[~inside]] = index * step
        keep = np.flatnonzero(inside)
        x, live = x.take(keep, axis=1), live.take(keep)
    return times
