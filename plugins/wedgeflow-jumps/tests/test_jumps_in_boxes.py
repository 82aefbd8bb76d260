"""Jumps in one dimension, and in more than two."""

import math

import numpy as np
import pytest
from support.boxes import equicorrelated, orthant
from support.problems import PLAIN, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow_jumps import Jumps


def claims(n, rng):
    return -rng.exponential(size=n)


def ruin(u, premium=2.0):
    """With unit noise, and unit exponential claims at rate 1, it is a sum of two exponentials."""
    rates = np.roots([0.5, -(premium + 0.5), premium - 1])
    return np.linalg.solve([[1, 1], 1 / (1 - rates)], [1, 1]) @ np.exp(-rates * u)


def test_ruin_in_one_dimension():
    simulation = wf.Simulation(
        wf.Box(0), Jumps(wf.BrownianMotion(2), 1, claims), 1.5, wf.FirstExit()
    )
    assert_near(simulation.estimate(lambda s: s.exited, 20_000, rng=0), ruin(1.5))


@pytest.mark.slow
def test_three_independent_insurers():
    def one_of_them(n, rng):
        return np.eye(3)[rng.integers(3, size=n)] * claims(n, rng)[:, None]

    surplus = Jumps(wf.BrownianMotion((2, 2, 2)), 3, one_of_them)
    simulation = wf.Simulation(wf.Box(0, [math.inf] * 3), surplus, (1, 2, 3), wf.FirstExit())
    truth = 1 - np.prod([1 - ruin(u) for u in (1, 2, 3)])
    assert_near(simulation.estimate(lambda s: s.exited, 3000, rng=0), truth)


def test_each_watched_firm_fails_as_it_would_alone():
    def crash(n, rng):
        return np.outer(claims(n, rng), np.ones(5))

    firms = wf.Watched(Jumps(wf.BrownianMotion(covariance=equicorrelated(5, 0.4)), 1, crash))
    together = wf.Simulation(orthant(5), firms, np.full(5, 1.5), 1.0).sample(8000, rng=0)
    alone = wf.Simulation(wf.Box(0), Jumps(PLAIN, 1, claims), 1.5, 1.0).estimate(
        lambda s: s.exited, 2e5, rng=1
    )
    assert_mean(together.hit_time <= 1, alone.value, 4.5 * alone.standard_error)
    assert_mean(together.position, 0.5)


def test_a_jump_is_pushed_back_through_a_whole_network():
    """Emptying the first station starves the second, and then the third."""
    drain = Jumps(
        wf.BrownianMotion(covariance=1e-20), 1, lambda n, rng: np.tile((-5, 0, 0), (n, 1))
    )
    process = wf.Reflected(drain, directions=np.eye(3) - np.eye(3, k=-1))
    ends = wf.Simulation(orthant(3), process, (1, 1, 1), 1.0, scheme=wf.Euler(2)).sample(99, rng=0)
    once = np.isclose(ends.local_time[:, 0], 4)
    assert once.any()
    np.testing.assert_allclose(ends.local_time[once] - (4, 3, 2), 0, atol=1e-8)
    np.testing.assert_allclose(ends.position[once], 0, atol=1e-8)


@pytest.mark.parametrize(
    ("size", "directions", "message"),
    [
        (lambda n, rng: np.ones((n, 2)), None, r"\(n, 3\).*\(5, 2\)"),
        (claims, None, r"\(n, 3\).*\(5,\)"),
        (lambda n, rng: np.ones((n, 3)), 2 - np.eye(3), "P-matrix"),
    ],
)
def test_refusals(size, directions, message):
    process = wf.Reflected(Jumps(PLAIN, 1, size), directions=directions)
    with pytest.raises(ValueError, match=message):
        wf.Simulation(orthant(3), process, (1, 1, 1), 1.0, scheme="euler")
