"""The interval and the half-line, against inversions in mpmath and against sampling."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.lines import Line

import wedgeflow as wf
from wedgeflow.laws.line import images, interval

INF = np.inf
KINDS = {
    "both absorb": {},
    "low reflects": {"reflects": (0,)},
    "high reflects": {"reflects": (1,)},
    "both reflect": {"reflects": (0, 1)},
    "half-line": {"high": INF},
    "reflecting half-line": {"high": INF, "reflects": (0,)},
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def assert_matches_inversion(line, t, y):
    """Logarithms that agree to 1e-9 are values that agree to nine digits."""
    law = line.simulation(t).law()
    pairs = {"pdf": (law.logpdf(y), line.log_pdf(y, t))}
    for side in line.absorbing:
        pairs[f"density {side}"] = law.exit_time_logpdf(t, side), line.log_exit_time_pdf(side, t)
        for after in (0, 0.7 * t):
            chance = np.log(law.exit_probability(side, t, after=after))
            pairs[f"chance {side} {after}"] = chance, line.log_exit_probability(side, t, after)
    if line.absorbing:
        pairs["survival"] = law.log_likelihood(t, -1), line.log_survival(t)
    if len(line.absorbing) == 2:
        pairs["both"] = np.log(law.both_hit_probability(t)), line.log_both_hit(t)
    for name, (found, expected) in pairs.items():
        assert found == pytest.approx(expected, abs=1e-9), (name, line, t, y)


def test_the_drift_diffusion_model():
    law = wf.Simulation(wf.Box(-1, 1), wf.BrownianMotion(1), 0, wf.FirstExit()).law()
    expected = [1.03614041552, 0.877898182961, 0.377033887991]  # the Wiener series
    assert_allclose(law.exit_time_pdf([0.25, 0.5, 1], side=1), expected, rtol=1e-11)
    assert law.exit_probability(1) == pytest.approx(1 / (1 + np.exp(-2)), rel=1e-14)
    assert law.mean_exit_time() == pytest.approx(np.tanh(1), rel=1e-14)


@pytest.mark.slow_except(
    "-7-0.1-low reflects", "-7-0.1-reflecting half-line", "2-0.9-both absorb", "2-0.9-both reflect"
)
@each_kind
@pytest.mark.parametrize(("drift", "t"), [(-7, 0.1), (2, 0.9)])
def test_every_method(kind, drift, t):
    line = Line(-0.4, drift, **({"low": -1, "high": 1.5} | kind), variance=2)
    assert_matches_inversion(line, t, 0.3)


@pytest.mark.slow
@each_kind
def test_random_cases_from_very_early_to_very_late(kind):
    rng = np.random.default_rng(0)
    for t in (0.004, 0.0599, 0.0601, 0.0899, 0.0901, 9):
        start, y = rng.choice([1e-5, 1 - 1e-5, *rng.random(3)], 2, replace=False)
        drift = rng.choice([-1, 1]) * rng.choice(
            [1, 1 + 1e-9, rng.random() * 6 / max(t, 0.1) ** 0.5]
        )
        assert_matches_inversion(Line(start, drift, **kind), t, y)


@pytest.mark.slow_except("2e-09-0.999999999-reflects0", "2e-09-0.999999999-reflects1")
@pytest.mark.parametrize("reflects", [(), (0,)])
@pytest.mark.parametrize("start", [1e-9, 1 - 1e-9])
@pytest.mark.parametrize("y", [2e-9, 1 - 2e-9])
def test_two_points_beside_walls_need_the_farthest_images(reflects, start, y):
    line = Line(start, -20, reflects)
    # Beside the absorbing wall, the paths that come from the mirror have fewer digits.
    allowed = 1e-6 if reflects and abs(start - y) > 0.5 else 1e-9
    found = line.simulation(0.059).law().logpdf(y)
    assert found == pytest.approx(line.log_pdf(y, 0.059), abs=allowed)


@pytest.mark.slow_except("0.5")
@pytest.mark.parametrize("start", [1e-9, 0.5, 0.51, 1 - 1e-9])
def test_the_likelihood_keeps_its_digits_where_its_forms_hand_over(start):
    line, times = Line(start, 1.5), [0.0899, 0.0901, 2.3]
    expected = [line.log_exit_time_pdf(0, t) for t in times]
    assert_allclose(line.simulation(1).law().exit_time_logpdf(times, 0), expected, 0, 1e-12)


def test_a_missing_image_would_show(monkeypatch):
    monkeypatch.setattr(interval, "EARLY", 10 * images.EARLY)
    with pytest.raises(AssertionError):
        assert_matches_inversion(Line(0.3, 1, (0,)), 0.5, 0.6)


def test_the_extreme_tails_are_one_image_and_one_mode():
    law, early, late = Line(0.3, 2).simulation(wf.FirstExit()).law(), 1e-9, 1e9
    image = np.log(0.3 / np.sqrt(2 * np.pi * early**3)) - (0.3 + 2 * early) ** 2 / (2 * early)
    mode = np.log(np.pi * np.sin(0.3 * np.pi)) - 0.6 - (np.pi**2 + 4) / 2 * late
    assert_allclose(law.exit_time_logpdf([early, late], 0), [image, mode], rtol=1e-14)
    assert law.log_likelihood(1e-3, -1) == pytest.approx(-law.exit_probability(0, 1e-3), rel=1e-9)


@pytest.mark.parametrize("reflects", [(), (0,), (1,)])
@pytest.mark.parametrize("drift", [-30, -1, -1e-9, 0, 1, 30])
def test_mean_times(reflects, drift):
    for start in (1e-9, 0.4, 1 - 1e-9):
        line = Line(start, drift, reflects)
        law = line.simulation(wf.FirstExit()).law()
        assert law.mean_exit_time() == pytest.approx(line.mean_exit_time(), rel=1e-11)


def test_a_rare_overflow_is_exponential():
    line = Line(0, -1, (0,), high=60, variance=2)
    law, mean = line.simulation(wf.FirstExit()).law(), np.exp(60) - 61
    assert law.mean_exit_time() == pytest.approx(mean, rel=1e-12)
    assert_allclose(law.survival([mean, 30 * mean]), np.exp([-1, -30]), rtol=1e-10)
    assert law.exit_probability(1, 2e6, after=1e6) == pytest.approx(1e6 / mean, rel=1e-10)


@pytest.mark.slow_except("both absorb", "both reflect", "half-line", "reflecting half-line")
@each_kind
@pytest.mark.filterwarnings("ignore:Side . reflects")
def test_no_parameters_give_nan_or_lose_mass(kind):
    rng, rows = np.random.default_rng(1), 400
    drift = rng.choice([-1, 0, 1], rows) * 10 ** rng.uniform(-8, 3, rows)
    start = np.abs(rng.integers(2, size=rows) - 10 ** rng.uniform(-6, 0, rows))
    line, t = Line(start[:, None], drift[:, None], **kind), 10 ** rng.uniform(-12, 12, rows)
    for horizon in (1e-12, 0.05, 1e12):
        assert np.all(line.simulation(horizon).law().logpdf(rng.random(rows)) < INF)
    law = line.simulation(1).law()
    chances = law.survival(t) + sum(law.exit_probability(side, t) for side in (0, 1))
    assert_allclose(chances, 1, rtol=1e-9)
    assert np.all(law.log_likelihood(t, [[0], [1], [-1]]) < INF)


@each_kind
def test_rows_are_as_if_one_at_a_time(kind):
    start, drift = np.array([[0.0], [0.2], [0.9], [0.5]]), np.array([[1], [-3], [0], [4]])
    variance, t = np.array([1, 2, 0.3, 1])[:, None, None], np.array([[0.03], [0.5], [INF]])
    calls = [
        lambda law: law.pdf(np.array([[[0.1]], [[0.7]]])),
        lambda law: law.survival(t),
        lambda law: law.exit_time_pdf(t),
        lambda law: law.exit_probability(0, t, after=0.02),
        lambda law: np.atleast_2d(law.mean_exit_time()),
    ]
    calls += [lambda law: law.both_hit_probability(t)] * (not kind)
    whole = Line(start, drift, variance=variance, **kind).simulation(0.3).law()
    each = [
        Line(x[0], v, variance=s, **kind).simulation(0.3).law()
        for x, v, s in zip(start, drift, variance, strict=True)
    ]
    for call in calls:
        assert_allclose(call(whole), np.hstack([call(law) for law in each]), rtol=1e-11)


@pytest.mark.slow_except("reflects0")
@pytest.mark.parametrize("reflects", [(), (0,)])
def test_sampled_exits_follow_the_law(reflects):
    simulation = Line(0.3, -0.7, reflects).simulation(wf.FirstExit())
    times = simulation.sample(4000, rng=0).time
    other = attrs.evolve(simulation, start=0.7)
    p = [stats.kstest(each.law().survival(times), "uniform").pvalue for each in (simulation, other)]
    assert p[0] > 1e-4 > p[1]


def test_a_half_line_may_face_down():
    up = Line(0.5, -1, high=INF).simulation(1).law()
    down = wf.Simulation(wf.Box(high=2), wf.BrownianMotion(1), 1.5, 1).law()
    assert_allclose([down.pdf(1), down.survival(2)], [up.pdf(1), up.survival(2)], rtol=1e-14)


def test_a_point_has_no_distance_along_it():
    law = Line(0.3, 1).simulation(1).law()
    for call in (lambda: law.exit_pdf(1, 0, 0), lambda: law.exit_time_pdf(1, distance=(0, 1))):
        with pytest.raises(ValueError, match=r"Only in the plane.*exit_time_pdf"):
            call()
