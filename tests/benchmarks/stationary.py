"""The stationary law's targets, in closed form and by `LongRun`."""

import itertools
import time

import numpy as np
from support import long_runs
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
    """Each call has a new drift, so it finds no table built before."""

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


def long_run_coverage():
    """The percentage of answers whose error covers the truth."""
    studies = {
        "symmetric, d = 3 to 10": [
            long_runs.symmetric(d, fed_back, rho / (d - 1))
            for d in range(3, 11)
            for fed_back, rho in [(0.3, -0.4), (0.7, 0.4)]
        ],
        "Jackson at load 0.95, d = 2 to 5": [long_runs.jackson([0.95] * d) for d in range(2, 6)]
        * 3,
        "the 25 × 25 box": [long_runs.SLOW_BOX] * 30,
    }
    for name, problems in studies.items():
        misses = [long_runs.misses(each, rng=100 + k) for k, each in enumerate(problems)]
        yield from _covered(name, misses)
    yield from _covered("random quadrants", [_random_quadrant(k) for k in range(30)])


def _random_quadrant(seed):
    """Two means, a mixed moment and a tail, by the compiled sampler."""
    rng = np.random.default_rng(seed)
    (a, b), rho = rng.uniform(-0.9, 0.6, 2), rng.uniform(-0.7, 0.7)
    pushes, idle = np.array([[1, a], [b, 1]]), rng.uniform(0.5, 1.5, 2)
    known = quadrant_law(-pushes @ idle, [[1, rho], [rho, 1]], pushes)
    level = 1.5 * known.mean().sum()
    steady = long_runs.law((known.domain, known.process), 0.05, seed, sampler="numba")
    found = steady.expect(lambda x: np.column_stack([x, x.prod(axis=1), x.sum(axis=1) > level]))
    truth = [*known.mean(), known.moment(1, 1), known.sf(level, (1, 1))]
    return np.abs(found.value - truth) / found.error


def _covered(name, misses):
    each = np.concatenate(misses)
    yield f"{name}: % of {len(each)} covered", 100 * np.mean(each <= 1), ">=", 90
    yield f"{name}: worst miss, in errors", each.max(), "<=", 2.3


def long_run_loads():
    """Processor time at a higher load, beside the growth of the relaxation time."""

    def run(loads):
        began = time.process_time()
        worst = long_runs.misses(long_runs.jackson(loads)).max()
        return time.process_time() - began, worst

    base, _ = run([0.7] * 3)
    for loads in [0.99] * 3, [0.7, 0.9, 0.7], [0.7, 0.97, 0.7]:
        (seconds, worst), top = run(loads), max(loads)
        growth = (top / (1 - top) / (0.7 / 0.3)) ** 2
        yield f"loads {loads}: time over that at 0.7", seconds / base, "<=", round(growth)
        yield f"loads {loads}: worst miss, in errors", worst, "<=", 2.3


GROUPS = [stationary, long_run_coverage, long_run_loads]
