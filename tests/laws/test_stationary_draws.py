"""Draws from the stationary law, alone and as a simulation's start."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import special, stats
from support.networks import GENERAL, HARRISON, PRODUCT, quadrant_law, random_network
from support.problems import P_VALUE, assert_law, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow.laws.stationary import tables

SIZES = [2e5, pytest.param(1e7, marks=pytest.mark.slow)]


def harrison(points):
    """Two independent uniforms: given the angle, r·(1 + cos θ) is gamma of shape 3/2."""
    r = np.hypot(*points.T)
    s = r + points[:, 0]
    return special.erf(np.sqrt(s)) - np.sqrt(4 / np.pi * s) * np.exp(-s), points[:, 1] / s


def product(points):
    return -np.expm1(-points / (0.5, 2)).T


def p_value(uniforms):
    """χ² on a grid whose outer cells hold only ten draws each."""
    n = len(uniforms[0])
    ends = np.geomspace(np.sqrt(10 / n), 0.05, 5)
    edges = np.r_[0, ends, np.linspace(0.1, 0.9, 33), 1 - ends[::-1], 1]
    counts = np.histogram2d(*uniforms, [edges, edges])[0]
    return stats.chisquare(counts.ravel(), n * np.outer(*[np.diff(edges)] * 2).ravel()).pvalue


@pytest.mark.slow_except("network0-harrison-200000.0")
@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize(("network", "uniforms"), [(HARRISON, harrison), (PRODUCT, product)])
def test_draws_have_the_closed_forms(network, uniforms, n):
    points = quadrant_law(*network).rvs(n, rng=0)
    assert p_value(uniforms(points)) > P_VALUE
    assert p_value(uniforms(1.04 * points[:200_000])) < P_VALUE


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, *range(8, 16)])
def test_draws_have_the_tails_of_awkward_networks(seed):
    law = random_network(seed).law
    points = law.rvs(3e5, rng=seed)
    assert law.domain.contains(points).all()
    for direction in (*law.domain.normals, law.domain.sides[0].direction):
        values = points @ direction
        levels = np.quantile(law.rvs(1e5, rng=99) @ direction, stats.norm.cdf(np.r_[-3.5:3.6:0.25]))
        counts = np.bincount(levels.searchsorted(values))
        shares = -np.diff(np.r_[1, law.sf(levels, direction), 0])
        assert stats.chisquare(counts, len(values) * shares).pvalue > P_VALUE


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 4])
def test_the_envelope_bounds_the_density(seed):
    """Rejection is exact only then, and no number of draws would show a small breach."""
    table = random_network(seed).law._steady.solved.tables
    envelope = table.envelope()
    rows = np.flatnonzero(envelope.size.prod(axis=0) * np.exp(envelope.ceiling) > 1e-9)
    for share in np.random.default_rng(0).beta(0.3, 0.3, (4, 2, len(rows))):
        points = envelope.low[:, rows] + envelope.size[:, rows] * share
        logs = table.density.look_up(points)[0] + 2 * points[0]
        assert (logs >= envelope.floor[rows] - 1e-9).all()
        assert (logs <= envelope.ceiling[rows] + 1e-9).all()


@pytest.mark.slow
def test_a_simulation_started_from_the_law_stays_put():
    law = quadrant_law(*GENERAL)
    simulation = wf.Simulation(law.domain, law.process, law.rvs, 1.0, scheme=wf.Euler(32))
    estimate = simulation.estimate(
        lambda s: np.column_stack([s.position, s.x * s.y, s.x + s.y > 2, s.local_time]),
        4e5,
        rng=0,
        extrapolate=True,
    )
    assert_near(estimate, [*law.mean(), law.moment(1, 1), law.sf(2, (1, 1)), *law.local_time_rate])


def test_draws_in_the_users_coordinates():
    process = wf.Reflected(wf.BrownianMotion((2, -1e-3), np.diag([400, 1e-4])))
    law = wf.StationaryLaw(wf.Quadrant((100, 0.01), signs=(-1, 1)), process)
    points = law.rvs(2e4, rng=0)
    assert_law(100 - points[:, 0], stats.expon(scale=100).cdf)
    assert_mean(points, [0, 0.06])


@pytest.mark.slow
@pytest.mark.parametrize(("drift", "push"), [(-2e4, 1e4), (1 - 1e-10, -1)])
def test_draws_find_a_very_thin_layer_along_a_side(drift, push):
    """The first station is a reflected motion of its own, and the second is far longer."""
    with pytest.warns(wf.AccuracyWarning, match="rvs may"):
        points = quadrant_law((-1, drift), None, [[1, 0], [push, 1]]).rvs(1e5, rng=0)
    assert_law(points[:, 0], stats.expon(scale=0.5).cdf)


def test_seeds():
    law, generator = quadrant_law(*GENERAL), np.random.default_rng(3)
    first = law.rvs(1, rng=3)
    assert first.shape == (1, 2)
    assert np.array_equal(first, law.rvs(1, generator))
    assert not np.array_equal(first, law.rvs(1, generator))


def ends(workers):
    tables._shared.cache_clear()  # so that the workers race to build the tables
    law = quadrant_law(*PRODUCT)
    start = pickle.loads(pickle.dumps(law.rvs))
    simulation = wf.Simulation(law.domain, law.process, start, 0.1, scheme=wf.Euler(1))
    return simulation.sample(1e5, rng=0, workers=workers).position


@pytest.mark.slow
def test_threads_give_the_same_bits():
    assert np.array_equal(ends(3), ends(1))


@pytest.mark.slow
def test_processes_give_the_same_bits():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert np.array_equal(ends(pool), ends(1))
