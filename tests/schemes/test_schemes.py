"""Itô processes under each scheme."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import special
from support.oracle import P_VALUE, Case, joint_p_value, passage_cdf
from support.problems import (
    PDE,
    PLAIN,
    assert_near,
    fitted_order,
    ou_drift,
    setting_a,
    square,
    standard,
)

import wedgeflow as wf

OU = wf.ItoProcess(ou_drift)


class Geometric(wf.Process):
    """Correlated geometric Brownian motions, written as a user would."""

    rates, sigma = np.array([0.1, -0.2]), np.array([[0.5, 0.0], [-0.24, 0.32]])

    def drift_at(self, t, x):
        return x * self.rates

    def diffusion_at(self, t, x):
        return x[:, :, None] * self.sigma


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "method", "n", "expected"),
    [
        (OU, {"scheme": wf.Euler(50)}, 4e5, 2.85905),
        (OU, {"scheme": wf.Girsanov(50)}, 4e5, 2.85905),
        (OU, {"scheme": wf.TwoStep(50)}, 4e5, 2.85905),
        (OU, {"scheme": wf.Girsanov(20), "sampler": "images"}, 3e4, 2.85905),
        (wf.Reflected(OU), {"scheme": wf.TwoStep(50)}, 4e5, 3.85190),
        (wf.Reflected(OU), {"scheme": wf.Euler(200)}, 1e5, 3.85190),
        (
            wf.Reflected(OU),
            {"scheme": wf.TwoStep(20), "sampler": wf.ImageSampler(0.01)},
            3e4,
            3.85190,
        ),
    ],
)
def test_table_three(process, method, n, expected):
    estimate = setting_a(process, **method).estimate(square, n, rng=0)
    assert not estimate.exact
    assert_near(estimate, expected, PDE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The payoff has a bias")
@pytest.mark.parametrize("scheme", [wf.Euler, wf.TwoStep])
def test_weak_order_is_one(scheme):
    """dX = −2X dt + dW is a time-changed Brownian motion, so its survival is known."""
    start, steps = np.array([2.5, 3.0]), [8, 16, 32]
    survival = special.erf(start / math.sqrt(math.expm1(4) / 2)).prod()
    process = wf.ItoProcess(lambda t, x: -2 * x)
    estimates = [
        wf.Simulation(wf.Quadrant(), process, start, 1, scheme=scheme(s)).estimate(
            lambda s: ~s.exited, 1e6, rng=s
        )
        for s in steps
    ]
    assert abs(estimates[-1].value - survival) > 10 * estimates[-1].standard_error
    assert fitted_order(steps, [e.value - survival for e in estimates]) == pytest.approx(
        1, abs=0.25
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [wf.Euler(20), wf.Girsanov(20), wf.TwoStep(20)], ids=str)
def test_state_dependent_diffusion_against_logarithms(scheme):
    process, covariance = Geometric(), Geometric.sigma @ Geometric.sigma.T
    prices = wf.Simulation(wf.Quadrant((0.7, 0.75)), process, (1, 1), 1, scheme=scheme)
    motion = wf.BrownianMotion(process.rates - np.diag(covariance) / 2, covariance)
    logs = wf.Simulation(wf.Quadrant(np.log([0.7, 0.75])), motion, (0, 0), 1).law()
    estimate = prices.estimate(lambda s: s.side[:, None] == [0, 1], 1.5e5, rng=0, extrapolate=True)
    assert_near(estimate, [logs.exit_probability(side, 1) for side in (0, 1)])


def test_time_dependent_coefficients():
    """Both scale with 2t, which is a change of clock: t² = 1 at the horizon."""
    process = wf.ItoProcess(
        lambda t, x: np.full_like(x, -2 * (t + 0.025) * 0.5),
        lambda t, x: np.eye(2) * math.sqrt(2 * (t + 0.025)),  # at the middle of each step
    )
    simulation = wf.Simulation(wf.Quadrant(), process, (1, 1), wf.Killed(1), scheme=wf.Euler(20))
    assert_near(
        simulation.estimate(lambda s: s.x * 0 + 1, 2e5, rng=0), (1 - passage_cdf(1, 1, -0.5)) ** 2
    )


@pytest.mark.slow_except("0.9", "4.5")
@pytest.mark.parametrize("alpha", [0.05, 0.9, 2.2, 4.5])
def test_each_path_may_have_its_own_angle(alpha):
    """Half of the paths see this wedge squeezed, so a step mixes two whitened angles."""
    squeeze = np.array([[1.0, 0.0], [0.0, 3.0]])
    start = wf.polar(0.5 / min(alpha, 1), 0.4 * alpha)
    odd = np.arange(200_000) % 2 == 1
    diffusion = np.where(odd[:, None, None], squeeze, np.eye(2))
    step = wf.Step(wf.Wedge(alpha), np.tile(start, (odd.size, 1)), 0.1, diffusion=diffusion)
    samples = wf.BridgeSampler().advance(step, np.random.default_rng(0))
    for rows, matrix in ((~odd, np.eye(2)), (odd, squeeze)):
        (u, v), (x, y) = np.linalg.solve(matrix, np.transpose([start, wf.polar(1, alpha)])).T
        case = Case(math.atan2(y, x) % (2 * math.pi), math.hypot(u, v), math.atan2(v, u), 0.1)
        assert joint_p_value(case, [column[rows] for column in standard(samples, matrix)]) > P_VALUE


@pytest.mark.slow
def test_strong_drift():
    process = wf.BrownianMotion((3, 1))
    for scheme in (wf.Exact(), wf.Euler(10)):
        simulation = setting_a(process, scheme=scheme)
        estimate = simulation.estimate(square, 1e6, rng=0)
        assert_near(estimate, 17.178, 2e-3)
        assert estimate.exact
        assert np.all(simulation.sample(1000, rng=0).weight == 1)
    weighted = setting_a(process, scheme="girsanov")
    for run in (lambda: weighted.estimate(square, 1e5, rng=0), lambda: weighted.sample(1e4, rng=0)):
        with pytest.warns(wf.AccuracyWarning, match=r"weights dominate.*Euler"):
            run()


def test_girsanov_whitens_the_drift_and_counts_from_the_start():
    process = wf.BrownianMotion((0.5, -0.3), [[2, 0.6], [0.6, 0.5]])
    simulation = wf.Simulation(
        wf.Wedge(2, apex=(5, 5)), process, (5.5, 6), wf.Killed(1), scheme="girsanov"
    )
    estimate = simulation.estimate(lambda s: np.ones(len(s)), 1e6, rng=0)
    assert estimate.exact
    assert_near(estimate, simulation.law().survival(1))


def test_extrapolation_removes_the_bias_and_reports_it():
    process = wf.ItoProcess(lambda t, x: -x)
    simulation = wf.Simulation(wf.Quadrant((-50, -50)), process, (4, 0), 1, scheme=wf.Euler(8))
    with pytest.warns(wf.AccuracyWarning, match="has a bias of about -0.11"):
        plain = simulation.estimate(lambda s: s.x, 1e5, rng=0)
    estimate = simulation.estimate(lambda s: s.x, 1e5, rng=0, extrapolate=True)
    coarse, fine, truth = 4 * (7 / 8) ** 8, 4 * (15 / 16) ** 16, 4 / math.e
    assert_near(estimate, 2 * fine - coarse)
    assert plain.bias is None
    assert plain.residual_bias == pytest.approx(coarse - truth, rel=0.15)
    assert estimate.bias == pytest.approx(2 * (coarse - fine), rel=0.01)
    assert 2 * fine - coarse - truth < estimate.residual_bias < abs(estimate.bias) / 10
    assert estimate.standard_error < plain.standard_error


def test_a_plain_class_serves_as_a_scheme():
    class Mine(wf.Scheme):
        def __init__(self, steps):
            self.steps = steps

        def request(self, problem, t, position, duration):
            return problem.step(t, position, duration)

    mine, euler = (
        setting_a(OU, scheme=s).estimate(square, 500, rng=0, extrapolate=True)
        for s in (Mine(3), wf.Euler(3))
    )
    assert mine.value == euler.value


def test_finished_paths_cost_nothing():
    sizes = []
    process = wf.ItoProcess(lambda t, x: sizes.append(len(x)) or 0 * x)
    simulation = setting_a(process, 1000.0, scheme=wf.Euler(10_000))
    sizes.clear()
    samples = simulation.sample(200, rng=0)
    assert sum(sizes) == np.ceil(samples.time * 10).sum()


@pytest.mark.slow
def test_memory_does_not_grow_with_steps():
    def peak(steps):
        simulation = wf.Simulation(wf.Quadrant(), PLAIN, (50, 50), 1, scheme=wf.Euler(steps))
        tracemalloc.start()
        simulation.sample(5000, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    assert peak(500) < 1.1 * peak(10)
