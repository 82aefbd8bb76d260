"""Exit laws against series, one-dimensional formulas and published values."""

import math

import numpy as np
import pytest
from scipy import integrate
from support.oracle import Case, gauss, interval_survival, passage_cdf, wedge_survival
from support.problems import PLAIN, REFLECTED, assert_mean, ou_drift, setting_a, simulate

import wedgeflow as wf

TIMES = np.array([0.02, 0.3, 1, 7, 1e3, 1e8])


def test_race_density():
    """From the manual of the R package dynConfiR."""
    process = wf.BrownianMotion((0.2, -0.2), [[1, -0.5], [-0.5, 1]])
    race = wf.Simulation(wf.Quadrant((1, 1), (-1, -1)), process, (0, 0), wf.FirstExit())
    found = race.law().exit_time_pdf([0.75, 2.12, 2.55], side=0)
    np.testing.assert_allclose(found, [0.33456555, 0.06671825, 0.04672944], rtol=0, atol=1e-8)
    draws = race.sample(1_000_000, rng=0)
    assert_mean(((draws.side == 0) & (abs(draws.time - 0.75) < 0.02)) / 0.04, 0.33456555, 1e-4)
    assert_mean(draws.time, race.law().mean_exit_time())


@pytest.mark.parametrize("alpha", [0.3, 0.9, math.pi / 2, 2.5, math.pi, 4.5, 2 * math.pi - 1e-6])
def test_survival_keeps_its_digits_in_the_tail(alpha):
    law = simulate(Case(alpha, 1.5, 0.4 * alpha)).law()
    np.testing.assert_allclose(
        law.survival(TIMES), wedge_survival(alpha, 1.5, 0.4 * alpha, TIMES), 1e-9
    )
    assert law.survival([-1, 0, np.inf]).tolist() == [1, 1, 0]
    assert law.exit_probability(1) == pytest.approx(0.4)
    assert law.exit_probability(1, 1e100) == pytest.approx(0.4, rel=1e-9)


@pytest.mark.parametrize(
    "drift", [(0.5, 1), (-0.5, 0.2), (0, -3), (1e-20, 0), (-1e3, 1e3), (0, 1)], ids=str
)
@pytest.mark.parametrize("start", [(1, 0.4), (1e-12, 1), (1e8, 0.7)], ids=str)
def test_survival_in_a_quadrant_is_a_product(start, drift):
    law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(drift), start, 1.0).law()
    t = np.array([1e-24, 1e-3, 0.3, 5, 1e5])
    expected = np.prod(
        [1 - passage_cdf(t, x, b) for x, b in zip(start, drift, strict=True)], axis=0
    )
    np.testing.assert_allclose(law.survival(t), expected, rtol=0, atol=2e-8)


def test_survival_in_a_thin_wedge_is_that_of_a_strip():
    law, t = simulate(Case(1e-6, 1e6, 3e-7)).law(), np.array([0.01, 0.2, 2])
    np.testing.assert_allclose(law.survival(t), interval_survival(t, 0.3, 1.0), rtol=1e-8)


@pytest.mark.parametrize("drift", [(0, 0), (1.0, 0.4), (-0.8, -0.5)], ids=str)
@pytest.mark.parametrize("alpha", [0.9, 2.2, 5.0])
def test_exit_laws_agree_with_the_series_and_add_up(alpha, drift):
    case, matrix = Case(alpha, 1.2, 0.7 * alpha, 1.0, drift), np.array([[0.5, 1.0], [2.0, -0.3]])
    law = simulate(case, matrix, shift=(1, 1)).law()
    t, r = np.array([0.4, 2.0]), np.array([[0.3], [1.7]])
    log_t, weights = gauss(np.linspace(-7, 0, 12))
    for side in (0, 1):
        length = np.linalg.norm(matrix @ wf.polar(1, side * alpha))
        found = law.exit_pdf(t, r * length, side) * length
        np.testing.assert_allclose(found, case.exit_pdf(r, t, side), rtol=1e-9)
        marginal = integrate.quad(
            lambda u, s=side: 2 * u * case.exit_pdf(np.array(u * u), 0.8, s), 0, 3.3
        )
        assert law.exit_time_pdf(0.8, side) == pytest.approx(marginal[0], rel=1e-7)
    early = np.sum(law.exit_time_pdf(np.exp(log_t)) * np.exp(log_t) * weights)
    assert early + law.survival(1) == pytest.approx(1, abs=1e-9)
    total = law.exit_probability(0) + law.exit_probability(1) + law.survival(np.inf)
    assert total == pytest.approx(1, abs=1e-9)


def test_log_likelihood_of_times_and_sides():
    """In a quadrant the density is one coordinate's first passage times the other's survival."""
    start, drift = np.array([1.0, 0.6]), np.array([-1.5, -0.7])
    law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(drift), start, 1.0).law()
    t, side = np.array([1e-5, 5e-4, 0.4, 2.0]), np.array([0, 1, 1, 0])
    x, b = start[side], drift[side]
    winner = np.log(x / np.sqrt(2 * np.pi * t**3)) - (x + b * t) ** 2 / (2 * t)
    loser = np.log1p(-passage_cdf(t, start[1 - side], drift[1 - side]))
    np.testing.assert_allclose(law.exit_time_logpdf(t, side), winner + loser, rtol=1e-10)
    assert law.exit_probability([0, 1], [[1.0], [np.inf]]).shape == (2, 2)


def test_mean_exit_time():
    assert setting_a().law().mean_exit_time() == pytest.approx(0.603984, abs=1e-6)
    barely = setting_a(wf.BrownianMotion((-1e-12, 0))).law()
    assert barely.mean_exit_time() == pytest.approx(0.603984, abs=1e-6)
    half_plane = wf.Simulation(wf.Wedge(math.pi), wf.BrownianMotion((3, -0.5)), (1, 2), 1.0)
    assert half_plane.law().mean_exit_time() == pytest.approx(4, rel=1e-9)


@pytest.mark.parametrize("drift", [(0, 0), (1, 1), (1, 0)], ids=str)
def test_infinite_mean_exit_time(drift):
    law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(drift), (1, 1), 1.0).law()
    assert law.mean_exit_time() == math.inf


def test_exit_at_once_or_never():
    at_once = wf.Simulation(wf.Wedge(0.9), PLAIN, wf.polar(1, 0.9), 1.0).law()
    assert (at_once.survival(0), at_once.exit_probability(1), at_once.mean_exit_time()) == (0, 1, 0)
    never = setting_a(REFLECTED).law()
    assert (never.survival(9), never.exit_probability(0), never.exit_time_pdf(1)) == (1, 0, 0)


@pytest.mark.parametrize(
    "simulation",
    [
        setting_a(wf.ItoProcess(ou_drift), scheme="euler"),
        setting_a(wf.Reflected(wf.BrownianMotion((1, 0))), scheme="euler"),
        setting_a(wf.Reflected(wf.BrownianMotion(covariance=np.diag([1, 2]))), scheme="euler"),
        setting_a(wf.Reflected(PLAIN, sides=[0]), scheme="euler"),
        setting_a(until=1.0 | wf.When(lambda t, x: x[:, 0] > 2), scheme="euler"),
        wf.Simulation(wf.Quadrant(), PLAIN, lambda n, rng: rng.random((n, 2)), 1.0),
    ],
)
def test_no_closed_form_points_to_estimate(simulation):
    with pytest.raises(ValueError, match=r"no closed form.*estimate"):
        simulation.law()
