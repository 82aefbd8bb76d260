"""Termination rules, random starts, and positions along the way."""

import attrs
import numpy as np
import pytest
from scipy import stats
from support.oracle import P_VALUE, Case, joint_p_value, passage_cdf, wedge_survival
from support.problems import (
    PLAIN,
    REFLECTED,
    assert_law,
    assert_mean,
    assert_near,
    setting_a,
    square,
)

import wedgeflow as wf


@attrs.frozen
class Discounted(wf.Termination):
    horizon: float
    rate: float

    def weight(self, samples):
        return np.exp(-self.rate * samples.time)


class LeavesDisc(wf.Termination):
    horizon = 5.0

    def stops(self, t, x):
        return np.hypot(*x.T) > 2


def test_killed_paths_count_for_nothing_whatever_f_says():
    simulation = setting_a(until=wf.Killed(1))
    samples = simulation.sample(1000, rng=0)
    assert np.array_equal(samples.weight, ~samples.exited)
    estimate = simulation.estimate(lambda s: np.where(s.exited, np.nan, 1), 1e6, rng=0)
    assert_near(estimate, wedge_survival(0.9, 1.5, 0.3, 1))


def test_zero_horizon():
    samples = setting_a(until=0).sample(2)
    assert samples.position.tolist() == [wf.polar(1.5, 0.3).tolist()] * 2
    assert samples.time.tolist() == [0, 0]


def test_subclass_with_weights():
    simulation = wf.Simulation(wf.Wedge(np.pi), PLAIN, (0, 1), Discounted(np.inf, 0.5))
    assert_near(simulation.estimate(lambda s: s.exited, 1e5, rng=0), np.exp(-1))


def test_subclass_that_stops():
    samples = setting_a(REFLECTED, LeavesDisc(), scheme=wf.TwoStep(50)).sample(20_000, rng=0)
    assert np.all((samples.radius > 2) | (samples.time == 5))
    assert not samples.exited.any()
    np.testing.assert_allclose(samples.time * 10, np.round(samples.time * 10))
    assert_mean(square(samples) - 2 * samples.time, 2.25)


def test_rules_combine():
    until = 3 | wf.Killed(1) | wf.When(lambda t, x: np.full(len(x), t > 0.45)) | Discounted(2, 1)
    simulation = setting_a(until=until, scheme=wf.Euler(10))
    ends = simulation.sample(2e5, rng=0)
    assert_mean(ends.time * ends.weight, 0.5 * np.exp(-0.5) * wedge_survival(0.9, 1.5, 0.3, 0.5))
    assert not simulation.exact


def test_predicate_is_checked_at_time_zero():
    simulation = setting_a(until=1 | wf.When(lambda t, x: x[:, 0] > 0), scheme="euler")
    assert simulation.sample(3).time.tolist() == [0, 0, 0]


def test_random_start_with_some_on_a_side():
    def start(n, rng):
        return np.column_stack([rng.integers(2, size=n), np.full(n, 40)])

    samples = wf.Simulation(wf.Quadrant(), PLAIN, start, 1.0).sample(1e5, rng=0)
    assert_mean(samples.time == 0, 0.5)
    assert_mean(samples.exited, 0.5 + 0.5 * passage_cdf(1, 1))


def test_reflected_paths_have_the_law_at_each_time():
    times = [0, 0.3, 0.3, 1]
    paths = setting_a(REFLECTED).paths(times, 1e5, rng=0)
    assert paths.shape == (100_000, 4, 2)
    assert np.all(paths[:, 0] == wf.polar(1.5, 0.3))
    assert np.array_equal(paths[:, 1], paths[:, 2])
    radius, angle = np.hypot(*paths.T), np.arctan2(*paths.T[::-1])
    for column in (1, 3):
        case, ones = Case(0.9, 1.5, 0.3, times[column], reflected=True), np.ones(100_000)
        assert joint_p_value(case, (-ones, ones, radius[column], angle[column])) > P_VALUE
    assert_mean((radius[3] ** 2 - radius[1] ** 2 - 1.4) * radius[1], 0)


@pytest.mark.parametrize("until", [1.0, wf.FirstExit()], ids=str)
def test_stopped_paths_stay_where_they_exit(until):
    simulation = setting_a(until=until)
    early, late = simulation.paths([0.2, 0.9], 1e5, rng=0).transpose(1, 0, 2)
    gone = simulation.domain.touches(early, 0) | simulation.domain.touches(early, 1)
    assert_mean(~gone, wedge_survival(0.9, 1.5, 0.3, 0.2))
    assert np.array_equal(early[gone], late[gone])


def test_paths_keep_the_schemes_grid():
    process = wf.ItoProcess(lambda t, x: -x)
    simulation = wf.Simulation(wf.Quadrant((-50, -50)), process, (4, 0), 1, scheme=wf.Euler(4))
    x = simulation.paths([0.6], 50_000, rng=0)[:, 0, 0]
    variance = 0.81 * (0.25 * 0.75**2 + 0.25) + 0.1
    assert_law(x, stats.norm(4 * 0.75**2 * 0.9, variance**0.5).cdf)
