"""Hard exit problems, and their laws in mpmath."""

import math

import numpy as np

from support.oracle import Case


def random_exits(n, seed=0):
    """Thin and reflex wedges, π/m and a hair off it, large drifts, early and late horizons, and
    starts next to a side.
    """
    rng = np.random.default_rng(seed)
    for _ in range(n):
        hair = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-12, -3)
        openings = 10 ** rng.uniform(-3, 0), math.pi / rng.integers(1, 7) + hair
        alpha = rng.choice([*openings, rng.uniform(0.3, 3.14), rng.uniform(3.14, 6.28)])
        near = 10 ** rng.uniform(-6, -1)
        share, r0 = rng.choice([near, 1 - near, *rng.random(2)]), 10 ** rng.uniform(-1, 1)
        width = r0 * min(alpha, 1)
        drift = rng.normal(size=2) * rng.choice([0, 0.3, 3, 30]) / rng.choice([width, r0])
        t = width**2 * 10 ** rng.uniform(-3, 3)
        yield Case(float(alpha), r0, float(share * alpha), t, tuple(drift.tolist()))
