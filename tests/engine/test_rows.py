"""Rows of parameters give the same law as a loop over single simulations."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from scipy import stats
from support.oracle import P_VALUE
from support.problems import PLAIN, assert_mean, assert_near

import wedgeflow as wf

STARTS = np.array([(1, 0.5), (0.3, 0.2), (0.5, 0.0)])
DRIFTS = np.array([(0, 0), (1, 0.5), (-1, 0.3)])
COVARIANCES = np.array([np.eye(2), [[2, -0.9], [-0.9, 1]], [[0.5, 0.6], [0.6, 1]]])
VARIANCES = np.eye(2) * np.array([1, 0.3, 2])[:, None, None]
FAR = wf.Quadrant((-1e7, -1e7))
CASES = {
    "bridge": (wf.BrownianMotion, (DRIFTS, COVARIANCES), {}),
    "first exit": (wf.BrownianMotion, (DRIFTS - 2, COVARIANCES), {"until": wf.FirstExit()}),
    "compiled": (wf.BrownianMotion, (DRIFTS, COVARIANCES), {"sampler": "numba"}),
    "winding": (lambda v: wf.Reflected(wf.BrownianMotion(covariance=v)), (VARIANCES,), {}),
    "images": (lambda v: wf.BrownianMotion(covariance=v), (COVARIANCES,), {"sampler": "images"}),
    "euler": (
        lambda *c: wf.Reflected(wf.BrownianMotion(*c)),
        (DRIFTS, COVARIANCES),
        {"scheme": wf.Euler(4)},
    ),
    "two-step": (wf.BrownianMotion, (DRIFTS, COVARIANCES), {"scheme": wf.TwoStep(4)}),
    "watched pieces": (
        lambda *c: wf.Watched(wf.Piecewise([0.4], [PLAIN, wf.BrownianMotion(*c)])),
        (DRIFTS, COVARIANCES),
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_row_has_the_law_of_its_own_simulation(name):
    process, parameters, options = CASES[name]
    options = {"until": 1.0} | options
    ends = wf.Simulation(wf.Wedge(1.2), process(*parameters), STARTS, **options).sample(
        24_000, rng=0
    )
    assert np.array_equal(ends.row, np.arange(24_000) % 3)
    singles = [
        wf.Simulation(wf.Wedge(1.2), process(*own), start, **options).sample(8000, rng=1)
        for start, *own in zip(STARTS, *parameters, strict=True)
    ]
    for row, single in enumerate(singles):
        for column in ("x", "y", "time"):
            ours, theirs = getattr(ends, column)[row::3], getattr(single, column)
            assert stats.ks_2samp(ours.round(9), theirs.round(9), method="asymp").pvalue > P_VALUE
    assert stats.ks_2samp(ends.x[::3], singles[1].x, method="asymp").pvalue < P_VALUE


@pytest.mark.parametrize(("m", "cycles"), [(7, 20_000), (50_001, 3), (300_001, 2)])
def test_path_i_has_row_i_mod_m_across_chunks_and_workers(m, cycles):
    index = np.arange(m, dtype=float)
    motion = wf.BrownianMotion(np.column_stack([0 * index, index]), 1e-8)
    simulation = wf.Simulation(FAR, motion, np.column_stack([index, 0 * index]), 1.0)
    ends = simulation.sample(m * cycles, rng=0, workers=2)
    assert np.array_equal(ends.row, np.tile(index, cycles))
    assert np.array_equal(ends.position.round(), np.column_stack([ends.row, ends.row]))
    assert np.array_equal(ends.x, simulation.sample(m * cycles, rng=0).x)
    assert np.array_equal(simulation.paths([0.5], m)[:, 0, 0].round(), index)
    early = simulation.estimate(lambda s: s.y, 1e9, rng=0, tolerance=m)
    assert early.n % m == 0
    assert early.value == pytest.approx((m - 1) / 2)


def test_a_task_carries_only_its_rows():
    class Measuring(ThreadPoolExecutor):
        def submit(self, function, task):
            sizes.append(
                len(pickle.dumps(task)) / task.chunks.span(task.numbers[0], len(task.numbers))[1]
            )
            return super().submit(function, task)

    sizes = []
    simulation = wf.Simulation(FAR, PLAIN, np.zeros((1_000_000, 2)), 1.0, scheme=wf.Euler(2))
    with Measuring(1) as executor:
        simulation.sample(1e6, workers=executor)
    assert max(sizes) < 30  # bytes a path: its start, and the number of its row


def test_an_array_start_continues_a_run():
    first = wf.Simulation(wf.Wedge(0.9), PLAIN, wf.polar(1.5, 0.3), 0.4)
    halfway = first.sample(150_000, rng=0)
    ends = attrs.evolve(first, start=halfway.position, until=0.6).sample(150_000, rng=1)
    assert np.array_equal(ends.position[halfway.exited], halfway.position[halfway.exited])
    assert_mean(~ends.exited, first.law().survival(1))


def test_rows_with_sobol_points_and_in_laws():
    simulation = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(DRIFTS), STARTS + 0.5, wf.Killed(1))
    estimate = simulation.estimate(lambda s: 3 * (s.row[:, None] == range(3)), 3e4, rng=0, qmc=True)
    assert_near(estimate, simulation.law().survival(1))
    assert estimate.standard_error.max() < 1e-3
    assert hash(simulation) == hash(attrs.evolve(simulation))
    assert "<3 rows>" in repr(simulation)
