"""The stationary law's targets. Each call has a new drift, so it finds no table built before."""

import itertools

import numpy as np
from support.networks import GENERAL, quadrant_law

from benchmarks.timing import pairs

NETWORKS = {
    "general": GENERAL,
    "alpha 0.93": ((-1, -1), None, [[1, -0.9], [-0.9, 1]]),
    "nearly flat": ((-1, -1), [[1, 0.99], [0.99, 1]], [[1, -0.5], [-0.5, 1]]),
}
_CALLS = itertools.count()


def stationary():
    for name, network in NETWORKS.items():
        yield from _costs(name, *network)


def _costs(name, drift, covariance, directions):
    def law():
        return quadrant_law(np.multiply(drift, 1 + 1e-9 * next(_CALLS)), covariance, directions)

    def moments():
        steady = law()
        return steady.mean(), steady.cov()

    grid = np.stack(np.meshgrid(*np.linspace(0, 5 * law().mean(), 200).T), axis=-1)
    yield f"{name}: law, mean and covariance, pairs", pairs(moments, 1), "<=", 500_000
    yield (
        f"{name}: pdf on a grid, pairs a point",
        pairs(lambda: law().pdf(grid), 200**2),
        "<=",
        1000,
    )
    yield f"{name}: rvs, pairs a draw", pairs(lambda: law().rvs(1e6, rng=0), 1e6, 3), "<=", 100


GROUPS = [stationary]
