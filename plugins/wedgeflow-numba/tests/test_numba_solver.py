"""The compiled likelihood and score against their NumPy twins, which have tests of their own."""

import dataclasses
import pickle

import mpmath
import numba
import numpy as np
import pytest
from support.exits import random_exits
from support.scores import Trials, assert_close, in_wedge, race

import wedgeflow as wf
from wedgeflow_numba import NumbaSolver, _law
from wedgeflow_numba._kernels.erfcx import erfcx_and_slope

INF = np.inf


def sizes(quick, slow):
    return pytest.mark.parametrize("n", [quick, pytest.param(slow, marks=pytest.mark.slow)])


def assert_twins(trials, time, side, note=""):
    ours, twin = trials.law("numba"), trials.law()
    expected = twin.score(time, side)
    assert_close(ours.score(time, side), expected, 2e-8, note)
    found = ours.log_likelihood(time, side)
    np.testing.assert_allclose(found, expected.value, 1e-13, 1e-9, err_msg=repr(note))


def random_race(correlation, n):
    """Rows of thresholds, drifts and times, as an optimiser that wanders might try them."""
    rng = np.random.default_rng(n)
    start, t = -(10 ** rng.uniform(-1.3, 0.7, (n, 2))), 10 ** rng.uniform(-2, 1, n)
    drift = rng.normal(1, 3, (n, 2)) * rng.choice([0.1, 1, 3], (n, 1))
    covariance = np.eye(2) + np.multiply.outer(correlation, [[0, 1], [1, 0]])
    return Trials(wf.Box(high=(0, 0)), start, drift, covariance), t, rng.integers(0, 2, n)


@pytest.fixture
def alone(monkeypatch):
    """Has the test fail if a kernel leaves a trial to NumPy."""
    monkeypatch.setattr(_law.WedgeLaw, "_twin", None)


@pytest.mark.parametrize("correlation", [0, -0.5, 1e-9, 0.5, 0.9999, -0.9, -0.99, -0.9999])
def test_races(correlation, alone):
    assert_twins(*random_race(correlation, 500))


def test_a_covariance_for_each_trial(alone):
    trials, t, side = random_race(np.tanh(np.linspace(-4, 4, 333)), 333)
    scales = np.random.default_rng(0).uniform(0.5, 2, (333, 2))
    covariance = trials.covariance * scales[:, None] * scales[..., None]
    assert_twins(dataclasses.replace(trials, covariance=covariance), t, side)


@sizes(12, 500)
def test_hard_wedges(n):
    for case in random_exits(n, seed=n):
        time, side = np.tile([0.1, 1, 10], 2) * case.horizon, np.repeat([0, 1], 3)
        assert_twins(in_wedge(case), time, side, case)


@pytest.mark.parametrize("angle", [3.6, 5.5])
def test_starts_from_which_a_side_is_hidden(angle):
    """The start's own image is in shadow then, and may be larger than the leading term."""
    rng, wedge = np.random.default_rng(0), wf.Wedge(angle, apex=(1, 2), rotation=1, clockwise=True)
    start = wedge.apex + wf.polar(1.2, 1 - rng.uniform(3, angle, 400))
    trials = Trials(wedge, start, rng.normal(size=(400, 2)), np.eye(2))
    assert_twins(trials, 10 ** rng.uniform(-1, 1, 400), 0)


@sizes(6, 300)
def test_ranges_of_distance(n):
    for case in random_exits(n, seed=n):
        ends = np.array([[-1, 0, 0.8, 1, 1, INF], [INF, 0.8, 1, INF, 1, INF]])[:, :, None, None]
        given = {"distance": ends * (case.r0 + case.horizon**0.5), "side": [0, 1]}
        t, trials = case.horizon * np.array([[0.1], [1], [10]]), in_wedge(case)
        ours, twin = (trials.law(each).exit_time_logpdf(t, **given) for each in ("numba", None))
        np.testing.assert_allclose(ours, twin, 1e-13, 1e-9, err_msg=repr(case))


@pytest.mark.parametrize("correlation", [0, 0.3, -0.999])
def test_censored_trials(correlation, alone):
    drift = np.resize(1 + np.outer([0, 0.5, 1], [1, -1]), (300, 2))
    time, side = np.resize([0.05, 0.4, 0.6, 0.8], 300), np.resize([-1, -1, 0, 1, -1], 300)
    trials = race(correlation, drift)
    assert_twins(trials, time, side)
    ours, twin = (trials.law(each).log_likelihood(0.02, -1) for each in ("numba", None))
    np.testing.assert_allclose(ours, twin, rtol=1e-9)


@sizes(8, 600)
def test_censored_trials_of_every_kind(n):
    trials, t, _ = random_race(np.tanh(np.linspace(-4, 4, n)), n)
    assert_twins(trials, np.where(np.arange(n) % 8, t, INF), -1)


def test_what_the_kernels_leave_goes_to_the_twin():
    times = [1e-300, 1e-30, 1e30, 1e300, 0, -1, INF]
    for trials in (race(0.3), race(-0.6, thresholds=(1e-9, 1)), race(0, (1e9, 1))):
        ours, twin = (trials.law(each).score(times, [[0], [1]]) for each in ("numba", None))
        np.testing.assert_allclose(ours.value, twin.value, rtol=1e-12)
        np.testing.assert_allclose(ours.drift, twin.drift, rtol=1e-7)


def test_infinite_walls_keep_their_numbers():
    trials = Trials(wf.Box((0, -INF), (INF, 2)), (1, 0), (0.3, 1), [[1, 0.4], [0.4, 2]])
    assert isinstance(trials.law("numba")._solved, _law.WedgeLaw)
    assert_twins(trials, [0.5, 0.7, 0.9], [0, 3, -1])


def test_it_takes_what_its_twin_takes():
    passed = wf.testing.check_solver(NumbaSolver(), n=2000)
    assert {"a wedge: distance", "an interval: payoffs", "a tandem queue: mean"} <= set(passed)
    mirror = Trials(wf.Quadrant(), (1, 1), (0, -1), np.eye(2), (0,))
    assert mirror.law("numba").score(1, 1) == mirror.law().score(1, 1)
    with pytest.raises(ValueError, match=r"NumbaSolver\(\) cannot solve this: .* varies"):
        wf.Simulation(wf.Quadrant(), wf.ItoProcess(lambda t, x: -x), (1, 1), 1.0, solver="numba")
    law = pickle.loads(pickle.dumps(race(0.3).law("numba")))
    assert law.mean_exit_time() == race(0.3).law().mean_exit_time()


def test_the_error_function_and_its_slope():
    compiled = numba.njit(lambda x: erfcx_and_slope(x))
    for x in [0.0, *np.geomspace(1e-3, 1e12, 60)]:
        with mpmath.workdps(80):
            value = mpmath.erfc(x / mpmath.sqrt(2)) * mpmath.exp(mpmath.mpf(x) ** 2 / 2)
            expected = float(value), float(mpmath.sqrt(2 / mpmath.pi) - x * value)
        errors = np.abs(np.divide(compiled(x), expected) - 1)
        assert np.all(errors < [5e-15, 1e-13])  # a score is promised two digits fewer than a value
