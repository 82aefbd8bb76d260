"""Likelihoods, ranges of times and distances, joint defaults, and rows of parameters."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support.oracle import P_VALUE, Case, passage_cdf
from support.problems import PLAIN, REFLECTED, setting_a, simulate

import wedgeflow as wf


def motion(drift, correlation):
    return wf.BrownianMotion(drift, np.eye(2) + np.multiply.outer(correlation, [[0, 1], [1, 0]]))


def race(drift, correlation, threshold, until=None):
    domain = wf.Quadrant((threshold, threshold), (-1, -1))
    return wf.Simulation(domain, motion(drift, correlation), (0, 0), until or wf.FirstExit())


def firms(distances, correlation, drift=(0, 0)):
    return wf.Law(wf.Quadrant(), motion(drift, correlation), distances, 1.0)


def test_reference_races():
    """The image formula in mpmath, and the Wiener series of the drift-diffusion model."""
    found = race((6, 5), -0.5, 2.5).law().exit_time_pdf(0.4, 0)
    assert found == pytest.approx(3.0406251077615, rel=1e-13)
    found = race((1, -1), -1 + 1e-12, 1).law().exit_time_pdf([0.25, 0.5, 1], 0)
    np.testing.assert_allclose(found, [1.03614041552, 0.877898182961, 0.377033887991], rtol=1e-9)


def test_reference_joint_defaults():
    """From the survival series in mpmath."""
    found = firms(np.array([[5, 5], [8.06, 2.1]]), 0.4).both_hit_probability(1)
    np.testing.assert_allclose(found, [5.5777364708e-10, 7.0987662373e-16], rtol=1e-10)


def test_independent_firms_default_together_with_the_product_of_their_chances():
    start, drift = np.array([[1, 2], [9, 7], [0, 2], [1e-7, 3], [0, 0]]), np.array([0.6, -0.4])
    t = np.array([[0.1], [1], [40], [1e9]])
    law, expected = firms(start, 0, drift), passage_cdf(t[..., None], start, drift).prod(axis=-1)
    np.testing.assert_allclose(law.both_hit_probability(t), expected, rtol=1e-9)
    np.testing.assert_allclose(law.both_hit_probability(np.inf), expected[-1], rtol=1e-9)
    assert law.both_hit_probability([[-1], [0]]).tolist() == [[0] * 5, [0, 0, 0, 0, 1]]


def test_the_sides_of_a_half_plane_are_one_line():
    law = wf.Simulation(wf.Wedge(math.pi), wf.BrownianMotion((1, 0.5)), (-1, 2), 1.0).law()
    t = np.array([0.1, 3])
    np.testing.assert_allclose(law.both_hit_probability(t), passage_cdf(t, 2, 0.5), rtol=1e-9)


def test_the_law_takes_its_own_censored_samples():
    simulation = race((1, 0.2), 0.3, 1, until=0.8)
    trials, law = simulation.sample(400, rng=0), simulation.law()
    found, ended = law.log_likelihood(trials.time, trials.side), trials.exited
    assert 50 < ended.sum() < 350
    assert np.array_equal(
        found[ended], law.exit_time_logpdf(trials.time[ended], trials.side[ended])
    )
    np.testing.assert_allclose(found[~ended], np.log(law.survival(0.8)))
    assert law.log_likelihood([-1, 0, np.inf], 0).tolist() == [-np.inf] * 3
    assert law.log_likelihood([-1, 0], -1).tolist() == [0, 0]


def test_a_censored_likelihood_keeps_its_digits_at_both_ends():
    law, t = firms((1, 30), 0, (-4, 5)), np.array([0.004, 200])
    early, late = law.log_likelihood(t, -1)
    assert early == pytest.approx(-passage_cdf(t[0], 1, -4), rel=1e-9, abs=0)
    tail = integrate.quad(lambda u: u**-1.5 * np.exp(1600 - (1 - 4 * u) ** 2 / (2 * u)), 200, 206)
    assert late == pytest.approx(np.log(tail[0] / math.sqrt(2 * math.pi)) - 1600, abs=1e-8)


def test_a_window_of_time_keeps_its_digits():
    law = firms((1, 1), 0, (-3, 0))

    def density(t):
        return stats.norm.pdf((1 - 3 * t) / t**0.5) / t**1.5 * (1 - passage_cdf(t, 1))

    for after, t in ((8, 9), (0.003, 0.004), (0.5, 0.5 + 1e-12), (30, 60)):
        expected = integrate.quad(density, after, t, epsabs=0, epsrel=1e-12)[0]
        assert law.exit_probability(0, t, after=after) == pytest.approx(expected, rel=1e-9, abs=0)
    assert law.exit_probability(0, [1, 2, np.inf], after=[2, 2, np.inf]).tolist() == [0, 0, 0]


@pytest.mark.parametrize("alpha", [0.9, math.pi / 2, 2.2, 5.0])
def test_a_range_of_distances_is_an_integral_of_the_series(alpha):
    case, matrix = Case(alpha, 1.2, 0.7 * alpha, 1.0, (0.4, -0.6)), np.array([[0.5, 1], [2, -0.3]])
    law = simulate(case, matrix, shift=(1, 1)).law()
    for side, limits in enumerate(np.array([[0.3, 1.1], [1.5, 4]])):
        length = np.linalg.norm(matrix @ wf.polar(1, side * alpha))
        expected = integrate.quad(lambda r, s=side: case.exit_pdf(np.array(r), 0.8, s), *limits)[0]
        found = law.exit_time_pdf(0.8, side, distance=limits * length)
        assert found == pytest.approx(expected, rel=1e-9)
    bins = law.exit_time_pdf(0.8, distance=([-np.inf, 1, 1, 2], [1, 1, 2, np.inf]))
    assert (bins[1], bins.sum()) == (0, pytest.approx(law.exit_time_pdf(0.8), rel=1e-10))


def test_ratings_of_simulated_trials_follow_the_law():
    simulation, edges = race((1, 0.5), 0.34, 1), np.array([0, 0.5, 1.2, np.inf])
    trials = simulation.sample(100_000, rng=1)
    rating = np.digitize(np.hypot(*(trials.position - 1).T), edges) - 1
    chosen = (trials.side == 1) & (trials.time < 1)

    def p_value(law):
        chances = integrate.fixed_quad(
            lambda t: law.exit_time_pdf(t, 1, distance=(edges[:-1, None], edges[1:, None])),
            0,
            1,
            n=60,
        )[0]
        counts = np.bincount(np.where(chosen, rating, 3))
        return stats.chisquare(counts, counts.sum() * np.append(chances, 1 - chances.sum())).pvalue

    assert p_value(simulation.law()) > P_VALUE > p_value(race((1, 0.5), 0.25, 1).law())


CALLS = {
    "pdf": lambda law, t, side: law.pdf(np.stack([t + 0 * side, 1 + side + 0 * t], axis=-1)),
    "survival": lambda law, t, side: law.survival(t),
    "log_likelihood": lambda law, t, side: law.log_likelihood(t, side - (t > 1)),
    "exit_time_pdf": lambda law, t, side: law.exit_time_pdf(t, distance=(side, 3)),
    "exit_pdf": lambda law, t, side: law.exit_pdf(t, 0.7, side),
    "exit_probability": lambda law, t, side: law.exit_probability(side, t, after=side * t / 2),
    "both_hit_probability": lambda law, t, side: law.both_hit_probability(t),
    "mean_exit_time": lambda law, t, side: law.mean_exit_time(),
}
ROWS = {
    "start": np.array([[1, 2], [0, 1], [0.3, 1e-4], [3, 3]]),
    "drift": np.array([[-1, 0.5], [2, 1], [0, 0], [-3, -2]]),
    "correlation": np.array([0.6, 0, -0.5, -0.95]),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("varied", [*([each] for each in ROWS), list(ROWS)], ids="+".join)
def test_rows_are_a_loop_over_single_laws(varied, name):
    def law(row):
        start, drift, correlation = (v[row if k in varied else 0] for k, v in ROWS.items())
        return firms(start, correlation, drift)

    t, sides = np.array([[0.4], [2.5]]), np.array([0, 1, 1, 0])
    looped = [CALLS[name](law(row), t[:, 0], sides[row]) for row in range(4)]
    found = CALLS[name](law(slice(None)), t, sides)
    np.testing.assert_allclose(found, np.transpose(looped), rtol=1e-10)


def test_reflected_rows():
    starts = np.array([[1, 0.5], [0, 0], [2, 0]])
    law = wf.Law(wf.Wedge(0.9), REFLECTED, starts, 1.0)
    looped = [wf.Law(wf.Wedge(0.9), REFLECTED, tuple(each), 1.0).pdf((1, 1)) for each in starts]
    np.testing.assert_allclose(law.pdf((1, 1)), looped, rtol=1e-13)
    assert law.survival(1).tolist() == [1, 1, 1]


def test_many_rows_cross_the_blocks():
    rng, n = np.random.default_rng(0), 40_000
    (start, drift), t = rng.uniform([[[0.5]], [[-1]]], 2, (2, n, 2)), rng.uniform(0.1, 3, n)
    winner = stats.norm.pdf((start[:, 1] + drift[:, 1] * t) / t**0.5) * start[:, 1] / t**1.5
    expected = winner * (1 - passage_cdf(t, start[:, 0], drift[:, 0]))
    np.testing.assert_allclose(firms(start, 0, drift).exit_time_pdf(t, 1), expected, rtol=1e-9)


def test_equal_trials_share_a_value():
    rows, t = np.random.default_rng(0).integers(4, size=50), np.array([[0.5], [2]])
    found = firms(ROWS["start"][rows], 0.3, ROWS["drift"][rows]).survival(t)
    expected = firms(ROWS["start"], 0.3, ROWS["drift"]).survival(t)[:, rows]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_many_times_share_a_table():
    law, t = firms((1, 2), 0.4, (0.3, -1)), np.geomspace(1e-4, 1e3, 20_000)
    for call in (law.survival, law.both_hit_probability, lambda t: law.exit_probability(1, t)):
        np.testing.assert_allclose(call(t)[::999], call(t[::999]), rtol=1e-9)
    assert np.all(np.diff(law.survival(t), prepend=1) <= 0)


def test_ordinary_input():
    law = firms(ROWS["start"], 0.2)
    expected = law.log_likelihood([1.0, 2.0, 3.0, 4.0], [0, 1, -1, 0])
    table = pd.DataFrame({"t": np.float32([1, 2, 3, 4]), "side": [0, 1, -1, 0]}, index=[9, 3, 1, 0])
    assert np.array_equal(pickle.loads(pickle.dumps(law)).log_likelihood(*table.T.values), expected)
    assert np.array_equal(law.log_likelihood(table.t, table.side), expected)
    assert isinstance(firms((1, 1), 0).log_likelihood(1, True), float)
    for name, call in CALLS.items():
        if name != "mean_exit_time":
            assert call(law, np.empty((0, 1)), np.zeros(4)).shape == (0, 4)


def test_a_domain_with_two_rays_is_a_wedge():
    class Fan(wf.Domain):
        sides = wf.Wedge(0.9).sides

    law = wf.Law(Fan(), PLAIN, tuple(wf.polar(1.5, 0.3)), 1.0)
    assert law.survival(1) == pytest.approx(setting_a().law().survival(1), rel=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: law.log_likelihood(1, 2), "0 or 1, or -1 for a censored trial; got 2"),
        (lambda law: law.log_likelihood(np.nan, 0), "time must not be NaN"),
        (lambda law: law.exit_time_pdf(1, -1), "use log_likelihood"),
        (lambda law: law.survival([1, 2, 3]), r"has shape \(3,\).*4 rows.*t\[:, None\]"),
        (lambda law: law.exit_time_pdf(1, distance=1), "pair.*use exit_pdf"),
        (lambda law: law.exit_time_pdf(1, distance=(2, 1)), "low ≤ high"),
        (lambda law: firms(np.ones((3, 2)), 0, np.ones((2, 2))), "start has 3 and drift has 2"),
        (lambda law: simulate(Case(4, 1, 1)).law().both_hit_probability(1), "convex"),
        (lambda law: setting_a(REFLECTED).law().both_hit_probability(1), "no closed form"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(firms(ROWS["start"], 0.2))


SIZES = st.floats(-12, 12).map(lambda x: 10**x)
SPEEDS = st.builds(lambda sign, size: sign * size, st.sampled_from([-1, 0, 1]), SIZES)


@pytest.mark.slow
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.tuples(SIZES, SIZES), st.floats(-0.999999, 0.999999), st.tuples(SPEEDS, SPEEDS), SIZES)
def test_extreme_parameters_give_probabilities(start, correlation, drift, t):
    law = firms(start, correlation, drift)
    chances = np.array([law.survival(t), *law.exit_probability([0, 1], t)])
    assert np.all(chances >= 0)
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    assert 0 <= law.both_hit_probability(t) <= 1
    assert np.all(law.log_likelihood(t, [0, 1, -1]) < np.inf)
