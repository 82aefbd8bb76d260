"""One process after another."""

import bisect

import numpy as np
import pytest
from scipy import stats
from support import notes
from support.oracle import P_VALUE, Case, joint_p_value, passage_cdf
from support.problems import (
    PLAIN,
    REFLECTED,
    assert_law,
    assert_mean,
    assert_near,
    setting_a,
    standard,
)

import wedgeflow as wf
from wedgeflow._engine.planning.grid import Grid
from wedgeflow.steppers.piecewise import PiecewiseStepper


@pytest.mark.slow_except("process1-until1", "process3-1.0")
@pytest.mark.parametrize(
    ("process", "until"),
    [
        (wf.Piecewise([0.2, 0.7, 5], [PLAIN] * 4), 1.0),
        (wf.Piecewise([0.2], [PLAIN] * 2), wf.FirstExit()),
        (wf.Piecewise([1 / 3], [REFLECTED] * 2), 1.0),
        (wf.Reflected(wf.Piecewise([0.5], [PLAIN, wf.Piecewise([0.6], [PLAIN] * 2)])), 1.0),
    ],
)
def test_equal_pieces_change_no_law(process, until):
    simulation = setting_a(process, until)
    assert simulation.exact
    assert simulation.scheme == wf.Exact()
    reflected = process.find(wf.Reflected) is not None
    case = Case(0.9, 1.5, 0.3, simulation.until.horizon, reflected=reflected)
    assert joint_p_value(case, standard(simulation.sample(100_000, rng=0))) > P_VALUE


def assert_change_of_clock(scheme):
    pieces = [wf.BrownianMotion(covariance=variance) for variance in (0.2, 3, 0.5)]
    simulation = wf.Simulation(
        wf.Quadrant(), wf.Piecewise([0.3, 0.5], pieces), (1, 40), 1.0, scheme=scheme
    )
    ends = simulation.sample(100_000, rng=0)
    for time, clock in ((0.4, 0.36), (0.5, 0.66), (0.999, 0.9095)):
        assert_mean(ends.time < time, passage_cdf(clock, 1))


@pytest.mark.parametrize("scheme", [None, wf.Euler(7)])
def test_a_change_of_variance_is_a_change_of_clock(scheme):
    assert_change_of_clock(scheme)


@pytest.mark.slow
def test_a_piece_that_begins_one_span_late_would_fail(monkeypatch):
    def late(self, span):
        return max(bisect.bisect_left(self.times, span.time) - 1, 0)

    monkeypatch.setattr(PiecewiseStepper, "_index", late)
    with pytest.raises(AssertionError):
        assert_change_of_clock(wf.Euler(70))


@pytest.mark.slow
def test_breaks_that_are_left_off_the_grid_would_fail(monkeypatch):
    of = Grid.of
    monkeypatch.setattr(Grid, "of", lambda scheme, horizon, dates: of(scheme, horizon, ()))
    with pytest.raises(AssertionError):
        assert_change_of_clock(wf.Euler(27))


def test_sides_may_reflect_and_then_absorb():
    process = wf.Piecewise([1], [REFLECTED, PLAIN])
    ends = wf.Simulation(wf.Quadrant(), process, (0, 40), 2.0).sample(50_000, rng=0)
    assert ends.time.min() > 1
    assert_mean(ends.exited, 0.5)  # the arcsine law


def test_a_piece_may_need_steps():
    process = wf.Piecewise([0.5], [PLAIN, wf.ItoProcess(lambda t, x: np.full_like(x, 2.0))])
    with pytest.raises(ValueError, match="constant drift"):
        wf.Simulation(wf.Quadrant((-50, -50)), process, (0, 0), 1.0)
    simulation = wf.Simulation(wf.Quadrant((-50, -50)), process, (0, 0), 1.0, scheme=wf.Euler(3))
    assert_law(simulation.sample(20_000, rng=0).x, stats.norm(1).cdf)


@pytest.mark.slow_except("conditional")
@pytest.mark.parametrize("sampler", ["conditional", None])
def test_the_autocallable(sampler):
    estimate = notes.autocallable(sampler).estimate(
        notes.autocallable_payoff, 2**17, rng=0, qmc=True
    )
    assert estimate.exact
    assert_near(estimate, notes.AUTOCALLABLE, 3 * notes.AUTOCALLABLE_ERROR)
