"""What is particular to the compiled samplers of boxes and polygons."""

import _thread
import math
import threading
import time

import attrs
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.boxes import (
    alive,
    convertible,
    equicorrelated,
    martingales,
    orthant,
    redemption,
    symmetric_pushes,
    walkers,
)
from support.oracle import P_VALUE, interval_survival, passage_cdf
from support.problems import PLAIN, assert_law, assert_mean, assert_near, assert_same_columns

import wedgeflow as wf
from wedgeflow_numba import NumbaBoxSampler, NumbaConditionalSampler, NumbaHalvingSampler
from wedgeflow_numba._kernels import box_steps, keyed
from wedgeflow_polygon import Polygon, Strip

slow = pytest.mark.slow
BUFFERS = np.array([[1, 0, -1, 1], [-1, 1, 0, -1]])


def network(d, r, rho=0.0, steps=4, **method):
    motion = wf.BrownianMotion(-np.ones(d), equicorrelated(d, rho))
    process = wf.Reflected(motion, directions=symmetric_pushes(d, r))
    start = np.linspace(0, 0.5, d)
    return wf.Simulation(orthant(d), process, start, 1.0, scheme=wf.Euler(steps), **method)


def buffers(steps, rho=-0.4, sides=None, **method):
    motion = wf.BrownianMotion((0.5, -0.2), equicorrelated(2, rho))
    process = wf.Reflected(motion, directions=BUFFERS, sides=sides)
    return wf.Simulation(
        wf.Box(0, (1, 1.5)), process, (0, 1), 1.0, scheme=wf.Euler(steps), **method
    )


def assert_same_law(first, second):
    tables = [
        np.column_stack([s.position, s.x - s.y, s.time, s.side, s.local_time]).round(10)
        for s in (first, second)
    ]
    assert_same_columns(*tables)


def test_a_keys_normals_are_normal_into_the_tails():
    @numba.njit
    def draws(key, n):
        return [keyed.normal(key, number) for number in range(n)]

    values = np.array(draws(np.uint64(7), 3_000_000))
    edges = np.append(np.linspace(0, 3.6, 145), [3.66, 3.8, 4, 4.3, np.inf])
    counts = np.histogram(values, np.append(-edges[:0:-1], edges))[0]
    chances = -np.diff(stats.norm.sf(edges))
    assert stats.chisquare(counts, len(values) * np.append(chances[::-1], chances)).pvalue > P_VALUE


@pytest.mark.parametrize(("start", "drift"), [(0.6, 0), (1.9, -3), (1e-7, 1), (1, 40), (0.3, 0.8)])
def test_the_first_exit_from_an_interval(start, drift):
    motion = wf.BrownianMotion(3 * drift, 9)
    simulation = wf.Simulation(
        wf.Box(-1, 5), motion, 3 * start - 1, wf.FirstExit(), sampler="numba"
    )
    ends = simulation.sample(100_000, rng=0)
    assert (ends.x == np.where(ends.side, 5, -1)).all()
    law = simulation.law()
    for side in np.flatnonzero(np.bincount(ends.side) > 1000):
        assert_law(ends.time[ends.side == side], lambda t, side=side: _given(law, side, t))
    chance = math.expm1(-2 * drift * start) / math.expm1(-4 * drift) if drift else start / 2
    assert stats.binomtest(int(ends.side.sum()), len(ends), chance).pvalue > P_VALUE
    if not drift:
        assert_law(ends.time, lambda t: 1 - interval_survival(t, start, 2))


def _given(law, side, t):
    return law.exit_probability(side, t) / law.exit_probability(side)


def test_four_walkers_stopped_and_weighted():
    for sampler in ("numba", "numba-conditional"):
        simulation = walkers([1] * 3, wf.Killed(1), sampler=sampler)
        assert_near(simulation.estimate(alive, 400_000, rng=0), 0.0636331071)
    assert_near(
        convertible(sampler="numba").estimate(redemption, 2**18, rng=0, qmc=True), 90.021, 0.009
    )


@pytest.mark.parametrize("start", [(0.9, 1.0, 1.0), (1.1, 1.25, 1.25), (0.8, 0.9, 1.3)])
def test_proposals_take_just_the_third_walls_share_from_the_weight(start):
    """One bridge. Its third wall is strongly tied to the second, and both are often met."""
    n, rng = 300_000, np.random.default_rng(0)
    sigma = np.linalg.cholesky([[1, 0, 0], [0, 1, 0.7], [0, 0.7, 1]])

    def loop(domain, own, n):
        position = np.broadcast_to(np.array(start)[own], (n, domain.dimension))
        return wf.Step(domain, position, 1.0, None, sigma[own, own], noise=0 * position)

    pair = wf.ConditionalSampler().advance(loop(wf.Quadrant(), slice(1, 3), 1), rng).survival[0]
    for sampler in (NumbaConditionalSampler(), NumbaHalvingSampler()):
        survival = sampler.advance(loop(orthant(3), slice(3), n), rng).survival
        assert 0 <= survival.min() <= survival.max() <= 1
        assert_mean(survival, pair * -math.expm1(-2 * start[0] ** 2))


@pytest.mark.parametrize("faint", [1e-90, 1e-170])
def test_a_sigma_that_has_all_but_vanished(faint):
    start, rng = np.tile((1.0, 0.7, 1.0), (20_000, 1)), np.random.default_rng(0)
    step = wf.Step(orthant(3), start, 1.0, np.array([0, -1.0, 0]), np.diag([1, faint, 1]))
    ends = NumbaHalvingSampler().advance(step, rng)
    np.testing.assert_allclose(ends.time[ends.side == 1], 0.7)
    assert_mean(ends.side == 1, (1 - passage_cdf(0.7, 1, 0)) ** 2)
    shorter = NumbaConditionalSampler().advance(attrs.evolve(step, duration=0.6), rng)
    assert_mean(shorter.survival, (1 - passage_cdf(0.6, 1, 0)) ** 2)


def test_a_tiny_chance_of_survival_keeps_its_digits():
    simulation = wf.Simulation(orthant(3), PLAIN, (1e-9, 1, 1), wf.Killed(1))
    estimate = attrs.evolve(simulation, sampler="numba-conditional").estimate(alive, 50_000, rng=0)
    truth = math.erf(1e-9 / math.sqrt(2)) * math.erf(1 / math.sqrt(2)) ** 2
    assert_near(estimate, truth)
    assert estimate.standard_error < 0.05 * truth


@pytest.mark.parametrize("watched", [[0], [0, 2]])
def test_watched_walls_beside_absorbing_ones(watched):
    motion = walkers([1] * 3, 1).process
    process, start = wf.Watched(motion, sides=watched), (1, 1, 1)
    simulation = wf.Simulation(
        orthant(3), process, start, wf.Killed(1), sampler="numba-conditional"
    )
    assert_near(simulation.estimate(lambda s: s.survival, 20_000, rng=0), 0.0636331071)


def test_many_watched_walls_move_together(monkeypatch):
    monkeypatch.setattr(NumbaHalvingSampler, "move", None)  # it would be called for each group
    firms = wf.Watched(wf.BrownianMotion(covariance=equicorrelated(12, 0.5)))
    ends = wf.Simulation(orthant(12), firms, [1] * 12, 1.0, sampler="numba").sample(5000, rng=0)
    assert_mean(ends.hit_time <= 0.5, passage_cdf(0.5, 1, 0))


def test_polygons_and_strips():
    triangle, start = Polygon([(-1, 0), (1, 0), (0, math.sqrt(3))]), np.array([0.5, 0.2])
    simulation = wf.Simulation(triangle, PLAIN, start, wf.FirstExit(), sampler="numba")
    assert simulation.sampler == NumbaHalvingSampler()
    truth = 2 * np.prod([side.height(start) for side in triangle.sides]) / math.sqrt(3)
    assert_near(simulation.estimate(lambda s: s.time, 200_000, rng=0), truth)

    motion = wf.BrownianMotion((0.4, -0.3), equicorrelated(2, 0.6))
    circle = Polygon(wf.polar(1, np.arange(40) * math.pi / 20))
    window = Polygon([(-1, -1), (0, -1), (0.2, -1), (1, -1), (1, 1), (-1, 1)])
    for domain in (circle, window, Strip(-1, 0.5)):
        simulation = wf.Simulation(domain, motion, (0, 0), wf.FirstExit(), sampler="numba")
        ends = simulation.sample(10_000, rng=0)
        assert_mean(martingales(simulation, ends), 0)
        for number in range(len(domain.sides)):
            on_side = ends.position[ends.side == number]
            assert len(on_side)
            assert domain.touches(on_side, number).all()


@pytest.mark.parametrize(
    "simulation",
    [
        network(3, 0.45, 0.6),
        pytest.param(network(5, 0.24, -0.2, steps=1), marks=slow),
        pytest.param(network(12, 0.08, 0.3), marks=slow),
        pytest.param(network(4, -0.9, 0.9), marks=slow),
        buffers(2),
        pytest.param(buffers(1, 0), marks=slow),
        pytest.param(buffers(30, 0.8), marks=slow),
        buffers(3, sides=[0, 1]),
    ],
    ids=["3", "heavy", "12", "crowding", "coarse", "coarser", "fine", "overflow"],
)
def test_reflected_steps_have_the_law_of_their_twins(simulation):
    ours = attrs.evolve(simulation, sampler="numba").sample(40_000, rng=0)
    assert_same_law(ours, simulation.sample(40_000, rng=1))
    assert simulation.domain.contains(ours.position).all()
    assert (ours.local_time >= 0).all()


def test_a_step_that_never_shares_exponentials_fails_that_test(monkeypatch):
    def unshared(step, spreads_of=box_steps.spreads_of):
        return spreads_of(step)._replace(waits=0 * spreads_of(step).waits)

    monkeypatch.setattr(box_steps, "spreads_of", unshared)
    ours, theirs = (network(3, 0.45, 0.6, sampler=s).sample(40_000, rng=0) for s in ("numba", None))
    with pytest.raises(AssertionError):
        assert_same_law(ours, theirs)


def step_of(simulation, n):
    problem = wf.Problem(simulation.domain, simulation.process, simulation.until)
    return attrs.evolve(problem.step(0.0, np.tile(simulation.start, (n, 1)), 1.0), refinable=True)


@pytest.mark.parametrize("simulation", [network(3, 0.3), network(12, 0.08), buffers(1)])
def test_grids_share_their_gaussian_increments(simulation):
    step = step_of(simulation, 5001)
    grids = NumbaBoxSampler().move_on_grids(step, (3, 12, 6), np.random.default_rng(0))
    free = [ends.position - ends.local_time @ step.reflection.directions.T for ends in grids]
    np.testing.assert_allclose(free[1:], [free[0]] * 2, atol=1e-10)
    normals = np.linalg.solve(step.diffusion, (free[0] - step.position - step.drift).T)
    assert_law(normals.ravel(), stats.norm.cdf)


@given(st.integers(1, 12), st.booleans(), st.floats(0.1, 0.99), st.integers(0, 2**32))
def test_a_noiseless_step_solves_skorokhods_problem(d, has_ceiling, radius, seed):
    """The pushes are random, and nearly cancel if the spectral radius is near 1."""
    rng, box = np.random.default_rng(seed), wf.Box([0] * d, [9] * d if has_ceiling else None)
    sideways = rng.uniform(-1, 0.5, (d, len(box.sides))) * (box.normals.T == 0)
    pushes = box.normals.T + sideways * radius / np.abs(sideways).sum(axis=0).clip(1e-9)
    pushes *= rng.uniform(0.1, 10, len(box.sides))
    start = rng.choice([0.0, 9.0], (100, d))
    reflection = wf.Reflection(np.ones(len(box.sides), bool), pushes)
    step = wf.Step(box, start, 1.0, rng.normal(0, 0.01, start.shape), 1e-30 * np.eye(d), reflection)
    ends = box_steps.move_on_grids(step, (1,), rng)[0]
    pushed = start + ends.local_time @ pushes.T
    heights = np.column_stack([side.height(pushed) for side in box.sides])
    heights += np.minimum(step.drift @ box.normals.T, 0)  # at the lowest point of the free path
    np.testing.assert_allclose(ends.position, pushed + step.drift, atol=1e-12)
    assert ends.local_time.min() >= 0
    assert heights.min() > -1e-12
    assert np.abs(heights[ends.local_time > 1e-12]).max(initial=0) < 1e-12


def test_each_path_has_its_own_duration_and_coefficients():
    first, second = (step_of(each, 20_000) for each in (buffers(1, 0.8), buffers(1, -0.5)))
    second = attrs.evolve(second, duration=0.1, drift=np.array([-2.0, 3.0]))
    own = np.arange(40_000) % 2
    both = attrs.evolve(
        first,
        position=np.tile(first.position, (2, 1)),
        **{
            name: np.array([getattr(first, name), getattr(second, name)])[own]
            for name in ("duration", "drift", "diffusion")
        },
    )
    rng = np.random.default_rng(0)
    ends = NumbaBoxSampler().advance(both, rng)
    assert_same_law(ends[own == 1], wf.BoxSampler().advance(second, rng))
    assert_mean(martingales(buffers(1, 0.8), ends[own == 0]), 0)


def test_shared_noise_drives_all_the_windows_of_an_exact_step():
    simulation = wf.Simulation(wf.Box(0, (1, 2)), wf.Reflected(PLAIN), (0.2, 1), 1.0)
    noise = np.random.default_rng(1).standard_normal((10_000, 2))
    step = attrs.evolve(step_of(simulation, len(noise)), noise=noise)
    ends = NumbaBoxSampler().advance(step, np.random.default_rng(0))
    pushed = ends.local_time @ step.reflection.directions.T
    np.testing.assert_allclose(ends.position - pushed, step.position + noise, atol=1e-12)
    assert_same_law(ends, attrs.evolve(simulation, sampler="numba").sample(10_000, rng=2))


@pytest.mark.parametrize(
    "simulation",
    [
        walkers([1] * 3, 1.0, sampler="numba"),
        walkers([1] * 3, wf.Killed(1), sampler="numba-conditional"),
        wf.Simulation(wf.Box(0, 1), PLAIN, 0.3, wf.FirstExit(), sampler="numba"),
        network(3, 0.3, sampler="numba"),
    ],
    ids=["stopped", "weighted", "interval", "reflected"],
)
def test_workers_change_no_bit(simulation):
    alone, together = (simulation.sample(150_000, rng=0, workers=w).columns() for w in (1, 2))
    np.testing.assert_equal(alone, together)


@pytest.mark.parametrize("kind", ["stopped", "weighted", "reflected"])
def test_ctrl_c_returns_within_a_second(kind):
    motion = wf.BrownianMotion(covariance=equicorrelated(40, 0.6))
    rng, crowd = np.random.default_rng(0), wf.Simulation(orthant(40), motion, [1.5] * 40, 1.0)
    long_call = {
        "stopped": lambda n: NumbaHalvingSampler().move(step_of(crowd, n), rng),
        "weighted": lambda n: NumbaConditionalSampler().move(step_of(crowd, n), rng),
        "reflected": lambda n: NumbaBoxSampler().move_on_grids(
            step_of(network(10, 0.1), 64), (10 * n,), rng
        ),
    }[kind]
    long_call(1)
    threading.Timer(0.3, _thread.interrupt_main).start()
    began = time.thread_time()
    with pytest.raises(KeyboardInterrupt):
        long_call(200_000)
    assert time.thread_time() - began < 1.3


@slow
@pytest.mark.parametrize("sampler", [NumbaHalvingSampler(), NumbaBoxSampler()], ids=repr)
def test_the_conformance_kit(sampler):
    assert sum("Box" in each for each in wf.testing.check_sampler(sampler, n=20_000)) >= 4
