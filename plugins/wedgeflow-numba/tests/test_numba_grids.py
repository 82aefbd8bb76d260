"""Many steps in one call, on several grids at once."""

import _thread
import math
import threading
import time

import attrs
import numpy as np
import pytest
from scipy import stats
from support.oracle import P_VALUE, passage_cdf, reflected_cdf
from support.problems import assert_law, assert_mean

import wedgeflow as wf
from wedgeflow_numba import NumbaBridgeSampler, NumbaSkorokhodSampler

SAMPLER = NumbaSkorokhodSampler()
SIGMA, DRIFT = np.array([[1.2, 0.0], [-0.5, 0.9]]), np.array([-0.7, 0.2])
PUSHES = np.array([[1.0, -0.3], [-0.8, 1.0]])


def queue(n, reflects=(True, True), diffusion=SIGMA, pushes=PUSHES):
    reflection = wf.Reflection(np.array(reflects), pushes * reflects)
    position = np.tile([0.3, 0.8], (n, 1))
    return wf.Step(wf.Quadrant(), position, 1.5, DRIFT, diffusion, reflection, True)


def test_grids_share_their_gaussian_increments():
    step = queue(20_001)
    grids = SAMPLER.move_on_grids(step, (3, 12, 6), np.random.default_rng(0))
    free = [ends.position - ends.local_time @ PUSHES.T for ends in grids]
    np.testing.assert_allclose(free[1:], [free[0]] * 2, atol=1e-12)
    normals = np.linalg.solve(SIGMA, (free[0] - step.position - 1.5 * DRIFT).T) / math.sqrt(1.5)
    assert_law(normals.ravel(), stats.norm.cdf)
    assert [set(ends.iterations) for ends in grids] == [{3}, {12}, {6}]


@pytest.mark.slow_except("(True, False)")
@pytest.mark.parametrize("reflects", [(True, True), (True, False), (False, True)], ids=str)
def test_each_grid_has_the_law_of_its_steps_taken_one_by_one(reflects):
    step, rng, counts = queue(100_000, reflects), np.random.default_rng(0), (1, 2, 6)
    for count, ends in zip(counts, SAMPLER.move_on_grids(step, counts, rng), strict=True):
        process = wf.Reflected(
            wf.BrownianMotion(DRIFT, SIGMA @ SIGMA.T),
            directions=PUSHES,
            sides=np.flatnonzero(reflects).tolist(),
        )
        simulation = wf.Simulation(step.domain, process, (0.3, 0.8), 1.5, scheme=wf.Euler(count))
        others = simulation.sample(len(step), rng=1)
        columns = ends.columns(), others.columns()
        for name in ("x", "y", "time", "iterations", "local_time_0", "local_time_1"):
            assert stats.ks_2samp(*(each[name].round(12) for each in columns)).pvalue > P_VALUE


def test_independent_sides_are_exact_on_every_grid():
    step = queue(100_000, (True, False), np.eye(2), np.eye(2))
    chance = passage_cdf(1.5, 0.8, 0.2)
    for ends in SAMPLER.move_on_grids(step, (5, 10, 20), np.random.default_rng(0)):
        assert_mean(ends.side == 1, chance)
        assert_law(ends.time[ends.exited], lambda t: passage_cdf(t, 0.8, 0.2) / chance)
        assert_law(reflected_cdf(ends.x, ends.time, 0.3, -0.7), stats.uniform.cdf)


def test_a_block_of_paths_outlasts_a_call_of_the_kernel():
    step = queue(130, diffusion=1e-9 * SIGMA)
    for ends in SAMPLER.move_on_grids(step, (25_000, 50_000), np.random.default_rng(0)):
        np.testing.assert_allclose(ends.position, np.tile([0, 0.5], (130, 1)), atol=1e-7)


def test_exact_steps_add_up_to_one():
    step = attrs.evolve(queue(100_000, diffusion=np.eye(2)), reflection=None)
    coarse, fine = NumbaBridgeSampler().move_on_grids(step, (50, 100), np.random.default_rng(0))
    assert np.array_equal(coarse.position, fine.position)
    assert_mean(fine.survival, (1 - passage_cdf(1.5, 0.3, -0.7)) * (1 - passage_cdf(1.5, 0.8, 0.2)))


def test_ctrl_c_returns_within_a_second():
    step, rng = queue(64), np.random.default_rng(0)
    SAMPLER.move(step, rng)
    threading.Timer(0.1, _thread.interrupt_main).start()
    began = time.thread_time()
    with pytest.raises(KeyboardInterrupt):
        SAMPLER.move_on_grids(step, (2**25, 2**26), rng)
    assert time.thread_time() - began < 1
