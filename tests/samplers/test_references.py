"""The constant-coefficient values of docs/references.md, and the paper's claims about N."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support.oracle import P_VALUE, Case, joint_p_value, wedge_survival
from support.problems import (
    PDE,
    PLAIN,
    REFLECTED,
    assert_law,
    assert_mean,
    assert_near,
    metzler_error,
    setting_a,
    setting_b,
    simulate,
    square,
    standard,
)

import wedgeflow as wf


def sine_squared(samples):
    return np.sin(samples.angle) ** 2


@pytest.mark.parametrize(
    ("sampler", "n"),
    [
        (None, 4e5),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [(None, 4e6), ("images", 3e5), ("bessel", 1e5)]
        ),
    ],
)
def test_tables_one_and_two(sampler, n):
    stopped = setting_a(sampler=sampler).estimate(
        lambda s: np.column_stack([s.time, square(s), s.x]), n, rng=0
    )
    assert_near(stopped, [0.390479, 3.030957, 1.433005])
    assert_near(setting_a(REFLECTED, sampler=sampler).estimate(square, n, rng=1), 4.25)
    for process, expected in ((PLAIN, 0.19534), (REFLECTED, 0.11897)):
        assert_near(
            setting_b(process, sampler=sampler).estimate(sine_squared, n, rng=2), expected, PDE
        )


@pytest.mark.slow
def test_first_exit_in_setting_a():
    """τ has infinite variance, so its law is tested, and its mean with a cap at 100."""
    samples = setting_a(until=wf.FirstExit()).sample(2e6, rng=0)
    assert_law(samples.time[:20_000], lambda t: 1 - wedge_survival(0.9, 1.5, 0.3, t))
    beyond = wedge_survival(0.9, 1.5, 0.3, 100) * 100 / (math.pi / 1.8 - 1)
    assert_mean(np.minimum(samples.time, 100), 0.603984 - beyond)
    # The exit radius is Cauchy after the conformal map, which fixes E r² = 3.457968.
    image = np.where(samples.side, -1, 1) * (samples.radius / 1.5) ** (math.pi / 0.9)
    assert_law(image, stats.cauchy(0.5, math.sqrt(0.75)).cdf)


@pytest.mark.slow
@pytest.mark.parametrize(("correlation", "price"), [(-0.5, 4.2271), (0, 7.0480), (0.5, 9.8185)])
def test_two_asset_barrier(correlation, price):
    """From the tests of libmetaoptions."""
    volatility = np.array([0.25, 0.30])
    covariance = np.outer(volatility, volatility) * [[1, correlation], [correlation, 1]]
    alive = wf.Wedge(math.pi, apex=(0, math.log(0.85)))
    process = wf.BrownianMotion(0.1 - volatility**2 / 2, covariance)
    estimate = wf.Simulation(alive, process, (0, 0), wf.Killed(1)).estimate(
        lambda s: 100 * math.exp(-0.1) * np.maximum(np.expm1(s.x), 0), 4e6, rng=0
    )
    assert_near(estimate, price)


@pytest.mark.slow_except("simulation0-1.37-0.02")
@pytest.mark.parametrize(
    ("simulation", "mean", "rounding"),
    [
        (setting_a(sampler="images"), 1.37, 0.02),
        (setting_a(until=wf.FirstExit(), sampler="images"), 1.45, 0.02),
        (setting_b(sampler="images"), 1.28, 0.02),
        pytest.param(
            setting_a(REFLECTED, sampler=wf.ImageSampler(epsilon=0.03)),
            5.15,
            0.05,
            marks=pytest.mark.slow,
        ),
        (setting_b(REFLECTED, sampler=wf.ImageSampler(epsilon=0.03)), 2.73, 0.08),
    ],
)
def test_mean_iterations(simulation, mean, rounding):
    """The paper's means are themselves Monte Carlo, from 5,000 to 50,000 paths."""
    assert_mean(simulation.sample(100_000, rng=0).iterations, mean, rounding)


@pytest.mark.slow
def test_number_of_folds_has_a_square_root_tail():
    folds = (
        setting_a(REFLECTED, sampler=wf.ImageSampler(max_folds=600)).sample(1e5, rng=0).iterations
    )
    assert folds.max() == 600
    for k in (150, 300, 600):
        assert_mean(folds >= k, special.exp1(1.5**2 / 2) / math.sqrt(2 * math.pi * k) * 8 / math.pi)


@pytest.mark.parametrize("max_folds", [1, 2])
def test_capping_the_folds_keeps_the_law(max_folds):
    case = Case(4.0, 0.6, 3.0, reflected=True)
    simulation = simulate(case, sampler=wf.ImageSampler(max_folds=max_folds))
    assert joint_p_value(case, standard(simulation.sample(200_000, rng=0))) > P_VALUE


@pytest.mark.slow
def test_corner_approximation_improves_with_epsilon():
    """Given the radius, the mean of the first angular mode is a ratio of Bessel functions."""
    case, order = Case(2.5, 0.8, 0.3, reflected=True), math.pi / 2.5
    ratio = stats.rice(0.8).expect(
        lambda r: special.ive(order, 0.8 * r) / special.ive(0, 0.8 * r), ub=12
    )
    estimates = [
        simulate(case, sampler=wf.ImageSampler(epsilon)).estimate(
            lambda s: np.cos(order * s.angle), 6e5, rng=0
        )
        for epsilon in (0.6, 0.25, 0.01)
    ]
    assert not any(estimate.exact for estimate in estimates)
    errors = [math.cos(order * 0.3) * ratio - estimate.value for estimate in estimates]
    assert np.all(-np.diff(errors) > 4.5 * math.sqrt(2) * estimates[0].standard_error)
    assert_near(estimates[-1], math.cos(order * 0.3) * ratio)


@pytest.mark.slow
def test_metzler_error_falls_with_terms():
    distances = [metzler_error(terms, 50_000) for terms in (2, 10, 60)]
    noise = 2.3 / math.sqrt(50_000)  # Kolmogorov's statistic passes this with chance 5e-5
    assert np.all(-np.diff(distances) > 2 * noise)
    assert distances[-1] < 0.01 + noise


@pytest.mark.slow
@pytest.mark.parametrize("place", [(0.9, 1.5, 0.3), (2.5, 1.0, 1.5), (5.0, 1.0, 2.0)], ids=str)
def test_metzler_with_many_terms_has_the_right_law(place):
    case = Case(*place, math.inf)
    simulation = simulate(case, sampler=wf.MetzlerSampler(150))
    assert not simulation.exact
    assert joint_p_value(case, standard(simulation.sample(10_000, rng=0))) > P_VALUE


def test_metzler_places_are_exact_and_times_nearly_so():
    case = Case(0.9, 1.5, 0.3, math.inf)
    samples = simulate(case, sampler=wf.MetzlerSampler(40)).sample(2000, rng=0)
    assert joint_p_value(case, standard(samples)) > P_VALUE
