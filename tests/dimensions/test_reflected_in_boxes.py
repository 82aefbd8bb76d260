"""Reflection in boxes: exact where the coordinates decouple, and converging where they do not."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats
from support.boxes import equicorrelated, from_the_corner, martingales, orthant, symmetric_pushes
from support.oracle import reflected_cdf
from support.problems import (
    PLAIN,
    assert_law,
    assert_mean,
    assert_near,
    assert_same_columns,
    fitted_order,
)

import wedgeflow as wf

INF = math.inf


@pytest.mark.parametrize("start", [(0, 0, 0), (0, 0, 1), (0.5, 0, 2)])
def test_independent_queues_are_exact_from_the_corner_an_edge_or_a_wall(start):
    drift, deviation = np.array([-1, 0.5, 0]), np.array([1, 2, 0.5])
    process = wf.Reflected(
        wf.BrownianMotion(drift, np.diag(deviation**2)), directions=np.diag([1, 3, 2])
    )
    simulation = wf.Simulation(orthant(3), process, start, 1.5)
    samples = simulation.sample(20_000, rng=0)
    assert simulation.exact
    assert_mean(martingales(simulation, samples), 0)
    for x, own, climb in zip(
        *(v / deviation[:, None] for v in (samples.position.T, np.c_[list(start)], np.c_[drift])),
        strict=True,
    ):
        assert_law(reflected_cdf(x, 1.5, own[0], climb[0]), "uniform")


def test_a_finite_buffer_settles_to_a_truncated_exponential():
    simulation = wf.Simulation(wf.Box(0, 2), wf.Reflected(wf.BrownianMotion(-0.5)), 2, 12.0)
    samples = simulation.sample(5000, rng=0)
    assert_law(samples.x, stats.truncexpon(2).cdf)
    assert_mean(martingales(simulation, samples), 0)


def test_the_mean_time_to_overflow():
    process = wf.Reflected(wf.BrownianMotion(-1, 2), sides=[0])
    samples = wf.Simulation(wf.Box(0, 2), process, 0, wf.FirstExit()).sample(8000, rng=0)
    assert_mean(samples.time, math.exp(2) - 3)
    assert_law(samples.local_time[:, 0], stats.expon(scale=math.exp(2) - 1).cdf)


@pytest.mark.slow
def test_a_race_with_floors_is_a_folded_one_without():
    """The losers' places too: they are given that they have not yet reached their thresholds."""
    floored = wf.Reflected(PLAIN, sides=[0, 1, 2])
    ours = wf.Simulation(wf.Box(0, (1, 1.2, 1)), floored, (0, 0.3, 0.6), wf.FirstExit())
    free = wf.Simulation(wf.Box((-1, -1.2, -1), (1, 1.2, 1)), PLAIN, ours.start, wf.FirstExit())
    assert ours.exact
    first, second = (each.sample(20_000, rng=seed) for seed, each in enumerate((ours, free)))
    tables = (np.column_stack([abs(s.position), s.time, s.side % 3]) for s in (first, second))
    assert_same_columns(*tables)


@pytest.mark.slow_except("0.7")
@pytest.mark.parametrize("until", [0.7, wf.FirstExit()])
def test_free_coordinates_may_be_correlated_and_pushed(until):
    covariance = [[1, 0.6, 0, 0], [0.6, 2, -0.5, 0.3], [0, -0.5, 1, 0.4], [0, 0.3, 0.4, 1]]
    box, pushes = wf.Box((0, -INF, -1, -1), (1.5, INF, 1, INF)), np.zeros((4, 8))
    pushes[:2, 0], pushes[:2, 4] = (2, 1), (-1, 3)
    process = wf.Reflected(
        wf.BrownianMotion((0.3, 1, -0.2, 0), covariance), directions=pushes, sides=[0, 4]
    )
    simulation = wf.Simulation(box, process, (0.2, 0, 0, 0), until)
    assert simulation.exact
    assert_mean(martingales(simulation, simulation.sample(15_000, rng=0)), 0)


@pytest.mark.parametrize(
    "change", [{"covariance": equicorrelated(3, 0.01)}, {"directions": symmetric_pushes(3, 0.01)}]
)
def test_coupled_coordinates_are_not_called_exact(change):
    motion = wf.BrownianMotion(covariance=change.get("covariance"))
    process = wf.Reflected(motion, directions=change.get("directions"))
    with pytest.raises(ValueError, match=r"(?s)scheme=wf.Euler.*decouple"):
        wf.Simulation(orthant(3), process, (0, 0, 0), 1.0)
    assert not wf.Simulation(orthant(3), process, (0, 0, 0), 1.0, scheme="euler").exact


@pytest.mark.slow_except("3--0.3-0.7")
@pytest.mark.parametrize(
    ("d", "r", "rho"), [(3, 0.4, 0), (5, 0.2, 0), (3, -0.3, 0.7), (4, 0.1, -0.3), (3, -2, 0.5)]
)
def test_the_residual_bias_accounts_for_the_error(d, r, rho):
    """The last R is no P-matrix, so a step has several solutions, and any of them must serve."""
    simulation, f, truth = from_the_corner(d, r, rho, wf.Euler(64))
    estimate = simulation.estimate(f, 20_000, rng=0)
    assert_near(estimate, truth + estimate.residual_bias, abs(estimate.residual_bias))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "r", "declared", "order"), [(3, 0.4, 0.758, 0.62), (5, 0.2, 0.874, 0.67)]
)
def test_the_order_is_below_the_worst_pairs_and_automatic_steps_allow_for_it(d, r, declared, order):
    errors = []
    for steps in (4, 16, 64):
        simulation, f, truth = from_the_corner(d, r, 0, wf.Euler(steps))
        errors.append(f(simulation.sample(400_000, rng=steps)).mean() - truth)
    assert simulation._plan.order() == pytest.approx(declared, abs=1e-3)
    assert fitted_order((4, 16, 64), errors) == pytest.approx(order, abs=0.08)
    estimate = attrs.evolve(simulation, scheme=wf.Euler("auto")).estimate(
        f, 1e7, rng=0, tolerance=0.2
    )
    assert abs(estimate.value - truth) < 0.2


@pytest.mark.slow_except("-0.5-pushes1", "0.98-pushes2")
@pytest.mark.parametrize("pushes", [[[1, 0], [-1, 1]], [[1, 0.5], [-0.7, 1]], [[1, 0.9], [0.9, 1]]])
@pytest.mark.parametrize("rho", [-0.5, 0.98])
def test_two_walls_and_a_far_one_take_the_planar_step(pushes, rho):
    planar = wf.Reflected(wf.BrownianMotion((-1, 0.3), equicorrelated(2, rho)), directions=pushes)
    covariance, directions = np.eye(3), np.eye(3)
    covariance[:2, :2], directions[:2, :2] = planar.process.covariance, pushes
    solid = wf.Reflected(wf.BrownianMotion((-1, 0.3, 0), covariance), directions=directions)
    ours = wf.Simulation(orthant(3), solid, (0, 0, 40), 1.0, scheme=wf.Euler(32))
    theirs = wf.Simulation(wf.Quadrant(), planar, (0, 0), 1.0, scheme=wf.Euler(32))
    assert ours._plan.order() == pytest.approx(theirs._plan.order())
    ends = (each.sample(8000, rng=seed).position[:, :2] for seed, each in enumerate((ours, theirs)))
    ends = (each @ [[1, 0, 1], [0, 1, -1]] for each in ends)  # a difference shows the joint law
    assert_same_columns(*ends)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [wf.Euler(400), wf.TwoStep(400)], ids=["Euler", "TwoStep"])
def test_the_symmetric_network_of_dai_and_harrison(scheme):
    d, r, rho = 4, 0.15, 0.2
    motion = wf.BrownianMotion(-np.ones(d), equicorrelated(d, rho))
    process = wf.Reflected(motion, directions=symmetric_pushes(d, r))
    simulation = wf.Simulation(orthant(d), process, np.full(d, 0.35), 8.0, scheme=scheme)
    estimate = simulation.estimate(
        lambda s: s.position.mean(axis=1), 20_000, rng=0, extrapolate=True
    )
    truth = (1 - (d - 2) * r + (d - 1) * r * rho) / (2 * (1 + r))
    assert_near(estimate, truth, 2 * abs(estimate.residual_bias))


@pytest.mark.parametrize("steps", [1, 40])
def test_coupled_buffers_keep_their_paths_inside_and_their_books_balanced(steps):
    tandem = np.eye(3) - np.eye(3, k=-1)
    process = wf.Reflected(
        wf.BrownianMotion((1, 0, -1), tandem @ tandem.T), directions=np.hstack([tandem, -np.eye(3)])
    )
    simulation = wf.Simulation(
        wf.Box(0, (1, 1, 1)), process, (0, 1, 0), 1.0, scheme=wf.Euler(steps)
    )
    samples = simulation.sample(10_000, rng=0)
    assert ((samples.position >= 0) & (samples.position <= 1)).all()
    assert (samples.local_time >= 0).all()
    assert_mean(martingales(simulation, samples), 0)
    assert (simulation._plan.order() == 0) == (steps == 1)


@pytest.mark.slow
def test_the_first_overflow_of_two_buffers():
    motion = wf.BrownianMotion((-1, 0.25), [[2.25, -0.25], [-0.25, 1]])
    process = wf.Reflected(motion, directions=[[1, 0, 0, 0], [-1, 1, 0, 0]], sides=[0, 1])
    box, steps = wf.Box(0, (2.5, 2.5)), wf.Euler(dt=0.04)
    samples = wf.Simulation(box, process, (0, 0), wf.FirstExit(), scheme=steps).sample(9000, rng=0)
    assert_mean(samples.time, 5.383785)


@pytest.mark.slow
def test_a_floor_beside_correlated_thresholds():
    """Under pushes along Σ·normal and without drift, xᵀΣ⁻¹x − d·t is a martingale."""
    covariance = equicorrelated(3, 0.5)
    pushes = np.hstack([covariance, np.zeros((3, 3))])
    process = wf.Reflected(
        wf.BrownianMotion(covariance=covariance), directions=pushes, sides=[0, 1, 2]
    )
    simulation = wf.Simulation(
        wf.Box(0, (1, 1, 1)), process, (0, 0, 0), wf.FirstExit(), scheme=wf.Euler(dt=0.002)
    )
    samples = simulation.sample(6000, rng=0)
    form = (samples.position @ np.linalg.inv(covariance) * samples.position).sum(axis=1)
    assert_mean(form - 3 * samples.time, 0)
    assert_mean(samples.side[:, None] == (3, 4, 5), 1 / 3)


@pytest.mark.parametrize(
    ("box", "sides", "until", "message"),
    [
        (wf.Box(0, 1), None, 1e6, "shorten the horizon"),
        (orthant(3), [0], wf.FirstExit(), "(?s)dt=.*needs a horizon"),
        (wf.Box(0, INF), [0], wf.FirstExit(), "would never end"),
    ],
)
def test_a_run_that_might_never_end_is_refused(box, sides, until, message):
    with pytest.raises(ValueError, match=message):
        wf.Simulation(box, wf.Reflected(PLAIN, sides=sides), [0.5] * box.dimension, until)
