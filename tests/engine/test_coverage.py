"""Every printed interval covers the truth, or a warning says not to trust it."""

import threading
import time

import numpy as np
import pytest
from scipy import stats
from support import coverage, known
from support.problems import PLAIN, assert_near

import wedgeflow as wf
from wedgeflow._engine.estimation import bias, tails
from wedgeflow._engine.estimation.differences import Differences
from wedgeflow._engine.estimation.moments import Moments
from wedgeflow._engine.estimation.richardson import GridFamily
from wedgeflow._engine.stepping import sobol, sobol_points

FREE = wf.Simulation(coverage.FAR, PLAIN, (0, 0), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("family", coverage.FAMILIES, ids=" ".join)
def test_the_sweep(family):
    honest, warned = coverage.shares(family)
    assert honest >= (0.93 if family[1] == "Sobol" else 0.9)
    if family[0] in ("smooth", "kinked", "jumping"):
        assert warned <= (0.03 if family[1] == "stepped" else 0)  # 12 steps can be too few


def measured(order, noise, scheme_order=1.0):
    """The bias that is read off made-up grids, whose own biases are h^order for h = 4, 2, 1."""
    plan = wf.Simulation(coverage.FAR, PLAIN, (0, 0), 1.0)._plan
    family = GridFamily(plan, (wf.Euler(1),) * 3, 1, (4.0, 2.0, 1.0), scheme_order)
    rng = np.random.default_rng(0)
    shared = 100 * rng.standard_normal((2000, 400))  # each of 2,000 columns is one run
    values = [shared + h**order + noise * rng.standard_normal(shared.shape) for h in family.spans]
    limit, coarse, fine = family.compare(values)
    payoff, grids = Moments.of(limit), Differences.moments(values[1], limit, coarse, fine)
    found = bias.Bias.of(family, grids, payoff, extrapolated=True)
    return found, payoff.mean - found.further - shared.mean(axis=1)


@pytest.mark.parametrize("order", [0.3, 0.45, 0.6])
def test_a_lower_order_is_measured_and_extrapolated_at(order):
    found, error = measured(order, 1e-3)
    np.testing.assert_allclose(found.order, order, atol=0.01)
    assert np.abs(error).max() < 0.03
    assert found.disorderly.all()


@pytest.mark.slow_except("0.5-0.5", "1-2")
@pytest.mark.parametrize("noise", [0.1, 0.5, 2])
@pytest.mark.parametrize("order", [0.5, 0.75, 1])
def test_the_residual_bias_allows_for_an_order_that_noise_hides(order, noise):
    found, error = measured(order, noise)
    assert np.mean(np.abs(error) <= 2 * np.abs(found.residual) + 2 * 5**0.5 * noise / 20) > 0.93
    if order == 1:  # and noise alone seldom changes the extrapolation
        assert np.mean(found.further != 0) < 0.01


@pytest.mark.slow_except("False")
@pytest.mark.parametrize("extrapolate", [False, True])
def test_heston_with_a_side_at_zero_admits_its_bias(extrapolate):
    case = known.heston(wf.Euler(32), side_at_zero=True)
    assert coverage.outcome(*case, 3e4, rng=0, extrapolate=extrapolate).covered


@pytest.mark.slow
def test_automatic_steps_do_not_stop_early_on_heston():
    simulation, f, truth = known.heston(wf.Euler("auto"), side_at_zero=True)
    with pytest.warns(wf.AccuracyWarning, match=r"cap of 4,096.*max\(v, 0\)"):
        estimate = simulation.estimate(f, 4096, rng=2, tolerance=0.3)
    assert_near(estimate, truth, 2 * abs(estimate.residual_bias))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        known.heston(wf.Euler(100), side_at_zero=False),
        known.heston(wf.Euler(50), side_at_zero=False, kappa=2, xi=0.3),
        known.short_rate(wf.Euler(100), side_at_zero=False, xi=2),
    ],
    ids=["Heston", "Feller", "short rate"],
)
def test_a_sigma_may_vanish_where_there_is_no_side(case):
    simulation, f, truth = case
    assert_near(simulation.estimate(f, 4e4, rng=0), truth)


def covered_by_sobol_points(kind, strikes, seeds):
    payoffs, truths = zip(*(known.of_a_normal(kind, k, 0, 0.8) for k in strikes), strict=True)

    def f(s):  # the bounded term in y leaves no gap among the values where x makes them jump
        return np.column_stack([g(0.8 * s.x) for g in payoffs]) + np.tanh(s.y)[:, None] / 4

    intervals = [FREE.estimate(f, 2**12, rng=i, qmc=True).confidence_interval() for i in seeds]
    return np.mean([(low <= truths) & (truths <= high) for low, high in intervals], axis=0)


EDGES = stats.norm.ppf(np.array([30.02, 128.1, 200.95]) / 256)  # of strata


@pytest.mark.slow
def test_sobol_intervals_cover_a_jump_at_the_edge_of_a_stratum():
    shares = [
        covered_by_sobol_points(kind, EDGES, range(1000))
        for kind in ("digital", "asset or nothing")
    ]
    assert np.min(shares) >= 0.93


@pytest.mark.slow
def test_undithered_points_do_not(monkeypatch):
    monkeypatch.setattr(sobol.Scramble, "_dither", lambda self, count: np.full(count, 2.0**-31))
    assert covered_by_sobol_points("asset or nothing", EDGES, range(30)).min() < 0.7


@pytest.mark.slow
def test_sobol_intervals_cover_skewed_payoffs(monkeypatch):
    def share():
        runs = (FREE.estimate(lambda s: np.exp(s.x), 2**10, rng=i, qmc=True) for i in range(1500))
        low, high = np.transpose([each.confidence_interval() for each in runs])
        return np.mean((low <= np.exp(0.5)) & (np.exp(0.5) <= high))

    monkeypatch.setattr(tails.Extremes, "warnings", lambda self, moments: [])
    assert share() >= 0.94
    monkeypatch.setattr(tails.Extremes, "one_path", lambda self: 0)
    assert share() < 0.94


@pytest.mark.slow
def test_a_sobol_run_stops_only_within_its_tolerance():
    g, truth = known.of_a_normal("asset or nothing", stats.norm.ppf(12_000.03 / 2**14))
    runs = [FREE.estimate(lambda s: g(s.x), 1e8, rng=i, qmc=True, tolerance=2e-5) for i in range(5)]
    for each in runs:
        assert_near(each, truth)
        assert each.scrambles > 16


def test_smooth_payoffs_keep_their_gain():
    def f(s):
        return np.column_stack([np.tanh(s.x), np.cos(s.x + s.y), np.exp(0.2 * s.x)])

    plain, even = (FREE.estimate(f, 2**16, rng=0, qmc=qmc) for qmc in (False, True))
    assert np.all(plain.standard_error / even.standard_error > [1000, 30, 40])


def test_dithered_points_are_uniform_up_to_the_ends():
    """With one point a scramble, the moves are as wide as they can be, and most are folded."""
    scramble = sobol.Scramble([FREE._plan.grid], 2, 1, np.random.default_rng(0))
    x, y = scramble.noise(100_000, 1).normals(0.0, 1.0, [slice(None)])
    assert stats.kstest(x[::2], "norm").pvalue > 1e-4
    assert stats.kstest((x[::2] - y[::2]) / 2**0.5, "norm").pvalue > 1e-4


def test_sobol_engines_are_built_one_at_a_time(monkeypatch):
    inside, most, build = [], [], stats.qmc.Sobol.__init__

    def slowly(self, d, **options):
        inside.append(threading.get_ident())
        time.sleep(0.005)
        most.append(len(inside))
        build(self, d, **options)
        inside.pop()

    monkeypatch.setattr(stats.qmc.Sobol, "__init__", slowly)
    monkeypatch.setattr(sobol_points, "_directions", sobol_points._directions.__wrapped__)
    FREE.estimate(lambda s: s.x, 1024, rng=0, qmc=True, workers=4)
    assert most == [1] * 16


def test_a_rare_event_gets_students_interval():
    """k paths saw it. The upper end is then near the exact one for a Poisson count."""
    for k in (1, 3, 10):
        estimate = FREE.estimate(lambda s, k=k: np.arange(len(s)) < k, 5000)
        exact = stats.chi2.ppf(0.975, 2 * k + 2) / 2
        assert 5000 * estimate.confidence_interval().high == pytest.approx(exact, rel=0.2)
    assert "at ± 0, no path differed" in str(FREE.estimate(lambda s: s.position > [0, 9], 99))


@pytest.mark.slow_except("last")
@pytest.mark.parametrize("order", ["last", "first", "interleaved"])
def test_the_pilot_represents_all_rows(order):
    row = np.arange(80_000)
    near = {"last": row >= 70_000, "first": row < 10_000, "interleaved": row % 8 == 5}[order]
    process = known.sorted_rows(wf.Euler(8), 2, 1)[0].process
    starts = np.where(near[:, None], (0, 0), (8, 8))
    simulation = wf.Simulation(wf.Quadrant(), process, starts, 1.0, scheme=wf.Euler(8))
    seen = []

    def f(s):
        seen.append(s.row)
        return (s.x**2 + s.y**2 + 1.8 * s.x * s.y) * near[s.row]

    estimate = simulation.estimate(f, 160_000, rng=0)
    assert 0.5 < estimate.residual_bias / (estimate.value - 2 / 8) < 3
    # Every row has its two paths on the simulation's own grid, and each pilot adds two more.
    assert set(np.bincount(np.concatenate(seen))) == {2, 4, 6}


@pytest.mark.slow
def test_a_heavy_tail_in_the_last_rows_is_found():
    drifts = np.repeat([(-1, -1), (0, 0)], [980_000, 20_000], axis=0)
    simulation = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(drifts), (1, 1), wf.FirstExit())
    with pytest.warns(wf.AccuracyWarning, match="heavy-tailed"):
        simulation.estimate(lambda s: s.time, 1e6, rng=0)


def test_the_choice_of_method_sees_every_row():
    """Only the last start has the σ whose corner makes the order low."""

    def diffusion(t, x):
        return np.where(x[:, :1, None] > 5, [[1, 0], [0.8, 0.6]], np.eye(2))

    def order(starts):
        process = wf.Reflected(wf.ItoProcess(lambda t, x: 0 * x, diffusion))
        return wf.Simulation(wf.Quadrant(), process, starts, 1.0, scheme=wf.Euler(8))._plan.order()

    assert order([(1, 1)] * 20 + [(9, 1)]) == order((9, 1)) < order((1, 1))
