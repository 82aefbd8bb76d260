"""Termination rules, random starts, and positions along the way."""

import attrs
import numpy as np
import pytest
from scipy import integrate, special, stats
from support.guides import GUIDE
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


@attrs.frozen
class KnockOut(wf.Termination):
    horizon: float
    counts: object = lambda samples: ~samples.exited

    def weight(self, samples):
        return self.counts(samples)


@pytest.mark.parametrize("until", [KnockOut(1), 2 | KnockOut(1, lambda s: s.side < 0)])
def test_a_users_copy_of_killed_gets_what_killed_gets(until):
    ours, theirs = (setting_a(until=each) for each in (wf.Killed(1), until))
    assert ours.estimate(square, 4096, rng=0, qmc=True) == theirs.estimate(
        square, 4096, rng=0, qmc=True
    )
    assert wf.contrast([ours, theirs], [1, -1], square, 1000).standard_error == 0
    assert attrs.evolve(theirs, sampler="conditional", record={"at": wf.At([0.5])}).exact


class SparesSideOne(wf.Killed):
    def weight(self, samples):
        return samples.side != 0


@pytest.mark.parametrize(
    "until",
    [
        SparesSideOne(1),
        KnockOut(1, lambda s: ~s.exited | (s.time > 0.7)),
        KnockOut(1, lambda s: ~s.exited | (s.x > 2)),
        KnockOut(1, lambda s: np.where(s.exited, 0.2, 1)),
    ],
)
def test_a_rule_that_spares_some_exits_keeps_them(until):
    simulation = setting_a(until=until)
    estimate = simulation.estimate(lambda s: s.exited, 4096, rng=0, qmc=True)
    assert "Bridge" in estimate.method
    assert estimate.value > 10 * estimate.standard_error


def test_a_rule_may_say_that_it_discards_exits():
    class Discounting(KnockOut):
        def discards_exits(self, domain):
            return True

    simulation = setting_a(until=Discounting(1, lambda s: ~s.exited * np.exp(-s.time)))
    estimate = simulation.estimate(lambda s: s.time, 2**14, rng=0, qmc=True)
    assert "Conditional" in estimate.method
    assert_near(estimate, wedge_survival(0.9, 1.5, 0.3, 1) / np.e)


FREE = wf.Quadrant((-50, -50))


def test_a_budget_stops_a_path_at_the_first_step_beyond_it():
    """∫W² over [0, 1] has the transform cosh(√(2s))^(−1/2), which inverts term by term."""
    record = {"cost": wf.Integral(lambda t, x: x[:, 0] ** 2), "at": wf.At([0.33, 1])}
    until = 1 | wf.When(lambda t, x, cost: cost > 0.3, records=["cost"], weak_order=1)
    simulation = wf.Simulation(FREE, PLAIN, (0, 0), until, scheme=wf.Euler(100), record=record)
    ends = simulation.sample(20_000, rng=0)
    cost, early = ends.recorded["cost"], ends.time < 1
    assert np.all(cost[early] > 0.3)
    assert np.all(cost[early] - 0.3 < 0.01 * (np.abs(ends.x[early]) + 0.5) ** 2)
    terms = [
        (-1) ** k * special.binom(k - 0.5, k) * special.erfc((4 * k + 1) / 2.4**0.5)
        for k in range(9)
    ]
    assert_mean(cost <= 0.3, 2**0.5 * sum(terms))
    assert_mean(ends.x**4 - 6 * cost, 0)
    assert np.array_equal(simulation.paths([0.33, 1], 20_000, rng=0), ends.recorded["at"])


def test_a_stated_time_below_a_level_follows_the_arcsine_law():
    record = {"low": wf.Integral(lambda t, x: x[:, 1] < 0)}
    until = 1 | wf.When(lambda t, x, low: low > 0.25, records="low", weak_order=1)
    simulation = wf.Simulation(FREE, PLAIN, (0, 0), until, scheme=wf.Euler(64), record=record)
    times = np.array([0.4, 0.6, 0.9])
    estimate = simulation.estimate(
        lambda s: np.maximum(times - s.time[:, None], 0), 2e4, rng=0, extrapolate=True
    )
    stopped_by = stats.arcsine.sf
    assert_near(
        estimate, [integrate.quad(lambda t: stopped_by(0.25 / t), 0.25, t)[0] for t in times]
    )


def test_a_rule_sees_a_record_as_a_payoff_would_and_cannot_spoil_it():
    class Doubled(GUIDE.TimeAbove):
        def finish(self, kept, ends):
            kept *= 2
            return kept + ends.row

    record, until = {"above": Doubled(-99)}, GUIDE.Parisian(2.0, 1.1)
    starts = [(0, 0), (0, 0)]
    ends = wf.Simulation(FREE, PLAIN, starts, until, scheme=wf.Euler(8), record=record).sample(4)
    assert ends.time.tolist() == [0.75, 0.25] * 2
    assert ends.recorded["above"].tolist() == [1.5] * 4


def test_a_rule_that_reads_a_missing_record_is_refused():
    with pytest.raises(
        ValueError, match=r"reads a record 'above', but the simulation has only \[\]"
    ):
        setting_a(until=GUIDE.Parisian(1, 1), scheme="euler")
