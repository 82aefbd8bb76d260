"""Each feature against a formula, where the method is weakest."""

import pickle

import numpy as np
import pytest
from scipy.stats import kstest, norm

import wedgeflow as wf
from wedgeflow_fem._setting import Setting
from wedgeflow_polygon import Strip

PLAIN, FIRST = wf.BrownianMotion(), wf.FirstExit()
TILTED = wf.BrownianMotion((-1, -0.5), [[1, 0.4], [0.4, 2]])
GUIDE = wf.BrownianMotion((-1, 0.25), [[2.25, -0.25], [-0.25, 1]])
NETWORK = wf.Reflected(GUIDE, directions=[[1, 0], [-1, 1]])


def solved(*arguments, solver="fem"):
    return wf.Simulation(*arguments, solver=solver)


def laws(*arguments, rtol=1e-4):
    return solved(*arguments).law(rtol=rtol), solved(*arguments, solver="closed-form").law()


def assert_covers(solution, exact):
    assert np.all(np.abs(solution.value - exact) <= solution.error + 1e-12)


def survival(variance):
    """Of Brownian motion a unit above a wall."""
    return 1 - 2 * norm.sf(np.asarray(variance) ** -0.5)


def race(drive=1.8, threshold=1.0, solver="fem"):
    leaky = wf.ItoProcess(lambda t, x: (drive, 1.2) - x @ [[1.5, 2], [2, 1.5]], 0.7)
    box = wf.Box(0, (threshold, threshold))
    return solved(box, wf.Reflected(leaky, sides=[0, 1]), (0, 0), FIRST, solver=solver)


def test_every_method_of_a_law():
    found, exact = laws(wf.Quadrant(), TILTED, (1, 2), 1.0, rtol=1e-3)
    for ask in [
        lambda law: law.pdf([(1, 1), (0.2, 3)]),
        lambda law: law.survival([0.3, 2]),
        lambda law: law.exit_time_pdf([0.3, 2], [[0], [1]]),
        lambda law: law.exit_time_pdf(1, 0, distance=([0, 1], [1, np.inf])),
        lambda law: law.exit_pdf(1, [0.5, 3], 1),
        lambda law: law.exit_probability(1, [1, np.inf, np.inf], after=[0.5, 0, 1]),
        lambda law: law.mean_exit_time(),
    ]:
        assert ask(found) == pytest.approx(ask(exact), rel=1e-3, abs=1e-5)
    assert found.survival(np.inf) == 0
    with pytest.raises(ValueError, match="does not give"):
        found.both_hit_probability(1)


def test_a_likelihood_at_very_early_and_late_times():
    found, exact = laws(wf.Box(-1, 1), wf.BrownianMotion(1), 0.2, FIRST)
    times, sides = np.geomspace(1e-6, 1e6, 40), [[-1], [0], [1]]
    logs = exact.log_likelihood(times, sides)
    assert found.log_likelihood(times, sides) == pytest.approx(logs, rel=2e-3, abs=1e-3)
    logs = race().law(rtol=1e-3).log_likelihood([1e-300, 1e-4, 1e-2, 0.5, 1e2, 1e300], 2)
    assert np.all(np.isfinite(logs))
    assert np.array_equal(np.sign(np.diff(logs)), [1, 1, 1, -1, -1])


def test_the_times_of_a_rare_exit():
    found, exact = laws(wf.Box(0, 46), wf.Reflected(wf.BrownianMotion(-1, 2), sides=[0]), 0, FIRST)
    times = [300, 1e10, 1e20, 1e21]
    assert found.exit_time_logpdf(times, 1) == pytest.approx(
        exact.exit_time_logpdf(times, 1), abs=1e-3
    )


def test_a_strong_drift():
    found, exact = laws(wf.Box(-1, 1), wf.BrownianMotion(60), 0, FIRST, rtol=1e-3)
    times = [0.014, 0.017, 0.02]
    assert found.exit_time_pdf(times, 1) == pytest.approx(exact.exit_time_pdf(times, 1), rel=2e-3)


@pytest.mark.parametrize("drift", [0, 1])
def test_paths_that_take_for_ever(drift):
    found, exact = laws(wf.Box(0), wf.BrownianMotion(drift), 1, FIRST)
    assert found.mean_exit_time() == np.inf
    assert found.survival([3, np.inf]) == pytest.approx(exact.survival([3, np.inf]), rel=1e-4)


def test_a_payoff_must_say_what_escape_is_worth():
    escape = solved(wf.Box(0), wf.BrownianMotion(1), 1, FIRST)
    assert_covers(escape.expect(lambda s: np.where(s.exited, 0, 2)), 2 - 2 * np.exp(-2))
    with pytest.raises(ValueError, match="never exit"):
        escape.expect(lambda s: s.time)


def test_rows_that_differ_in_their_start_share_a_solution(monkeypatch):
    settings_seen, generator = set(), Setting.generator
    monkeypatch.setattr(
        Setting, "generator", lambda s, *a: settings_seen.add(s) or generator(s, *a)
    )
    starts, drifts = np.linspace(-1, 0.8, 60)[:, None], np.resize([1, -2], 60)[:, None]
    found, exact = laws(wf.Box(-1, 1), wf.BrownianMotion(drifts), starts, FIRST)
    assert found.exit_time_pdf(0.5, 1) == pytest.approx(exact.exit_time_pdf(0.5, 1), rel=1e-3)
    assert found.mean_exit_time() == pytest.approx(exact.mean_exit_time(), rel=1e-4)
    assert len(settings_seen) == 2


@pytest.mark.parametrize("payoff", [lambda s: s.x > 1.3, lambda s: s.x > 1 + s.row / 1000])
def test_the_mean_over_rows(payoff):
    arguments = wf.Box(0), wf.BrownianMotion(0.1), [[1], [2], [0], [1]], 1.0
    assert_covers(
        solved(*arguments).expect(payoff),
        wf.Simulation(*arguments).expect(payoff, rtol=1e-10).value,
    )


@pytest.mark.slow
def test_a_curved_digital():
    free = solved(wf.Box((-np.inf, -np.inf)), PLAIN, (0, 0), 1.0)
    assert_covers(free.expect(lambda s: np.hypot(s.x, s.y) < 1.3, rtol=1e-4), 1 - np.exp(-0.845))


def test_a_payoff_beyond_the_first_cut_and_one_that_cancels():
    steady = wf.StationaryLaw(wf.Box(0), wf.Reflected(wf.BrownianMotion(-1)), solver="fem")
    assert steady.sf(100, 1) == pytest.approx(np.exp(-200), rel=1e-5, abs=0)
    assert_covers(solved(wf.Box(-1, 1), PLAIN, 0, 1.0).expect(lambda s: s.x), 0)


@pytest.mark.slow_except("process2-variance2")
@pytest.mark.parametrize(
    ("process", "variance"),
    [
        (wf.ItoProcess(lambda t, x: 0 * x, lambda t, x: np.sqrt(1 + t) + 0 * x), [0.22, 1.5]),
        (wf.ItoProcess(lambda t, x: 0 * x, lambda t, x: 1 + (t > 0.3) + 0 * x), [0.2, 3.1]),
        (wf.Piecewise([0.3], [PLAIN, wf.BrownianMotion(covariance=4)]), [0.2, 3.1]),
    ],
)
def test_coefficients_that_change_in_time(process, variance):
    sim = solved(wf.Box(0), process, 1, wf.Killed(1))
    assert_covers(sim.expect(lambda s: np.ones(len(s)), rtol=1e-5), survival(variance[1]))
    assert sim.law(rtol=1e-3).survival([0.2, 1]) == pytest.approx(survival(variance), rel=1e-3)
    assert_covers(sim.expect(wf.Integral(lambda t, x: 1), rtol=1e-3), survival(variance[1]))


def test_a_wall_that_absorbs_only_later():
    process = wf.Piecewise([1], [wf.Reflected(PLAIN), PLAIN])
    sim = solved(wf.Box(0), process, 0, 2.0)
    assert_covers(sim.expect(lambda s: s.exited, rtol=1e-4), 0.5)  # the arcsine law
    assert sim.law(rtol=1e-3).survival([0.5, 2]) == pytest.approx([1, 0.5], rel=2e-3)


def test_running_costs():
    pushed = solved(wf.Quadrant(), wf.Reflected(PLAIN, directions=[[1, 0], [-0.5, 1]]), (0, 0), 2.0)
    assert_covers(pushed.expect(wf.Integral(None, boundary=[1, 0]), rtol=1e-3), (4 / np.pi) ** 0.5)
    for_ever = solved(wf.Box(0), wf.Reflected(PLAIN), 0, FIRST)
    assert_covers(for_ever.expect(wf.Integral(None, boundary=[1], discount=0.125)), 2)
    growing = wf.Integral(lambda t, x: t * x[:, 0] ** 2, discount=1, since=1)
    assert_covers(for_ever.expect(growing, rtol=1e-4), 5 / np.e)


def test_noise_that_vanishes_or_jumps():
    share = wf.ItoProcess(lambda t, x: 0 * x, lambda t, x: 0.3 * x)
    call = solved(wf.Box(0), share, 100, 1.0).expect(lambda s: np.maximum(s.x - 100, 0))
    assert_covers(call, 100 * (2 * norm.cdf(0.15) - 1))
    regimes = wf.ItoProcess(lambda t, x: 0 * x, lambda t, x: 1 + 3.0 * (x > 0.3))
    mean = solved(wf.Box(-1, 1), regimes, 0, FIRST).law(rtol=1e-4).mean_exit_time()
    assert mean == pytest.approx(1 - 0.245 * 15 / 16, rel=1e-4)


def test_a_strip_and_a_remote_wall():
    assert_covers(solved(Strip(0, 1), PLAIN, (0.3, 5), FIRST).expect(lambda s: s.side == 1), 0.3)
    remote = solved(wf.Box(0, (1e9, 1e12)), PLAIN, (1, 1), 1.0)
    assert_covers(remote.expect(lambda s: ~s.exited, rtol=1e-3), survival(1) ** 2)


def test_a_steady_state():
    found = wf.StationaryLaw(wf.Quadrant(), NETWORK, solver="fem", rtol=1e-4)
    exact, points = wf.StationaryLaw(wf.Quadrant(), NETWORK), [(0.1, 0.1), (1, 1), (5, 0)]
    assert found.cov() == pytest.approx(exact.cov(), rel=1e-4)
    assert found.pdf(points) == pytest.approx(exact.pdf(points), rel=1e-3)
    assert found.local_time_rate == pytest.approx([1, 0.75], rel=1e-4)
    assert kstest(found.rvs(2e4, rng=0)[:, 0], "expon", (0, 1.125)).pvalue > 1e-4
    assert np.array_equal(pickle.loads(pickle.dumps(found)).mean(), found.mean())


def test_a_steady_state_in_awkward_units():
    reverting = wf.ItoProcess(lambda t, x: [100, 0.04] - x, np.diag([5, 0.001]))
    steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(reverting), solver="fem", rtol=1e-3)
    assert_covers(steady.expect(lambda x: (x - [100, 0.04]) ** 2), [12.5, 5e-7])


@pytest.mark.slow
def test_a_loss_rate_of_1e_minus_10():
    """Without a push between them, the two stations have exponential laws."""
    motion = wf.Reflected(wf.BrownianMotion((-1, -0.5)))
    steady = wf.StationaryLaw(wf.Box(0, (11.5, 8)), motion, solver="fem", rtol=1e-4)
    assert steady.local_time_rate[2:] == pytest.approx(
        [1, 0.5] / np.expm1([23, 8]), rel=1e-4, abs=0
    )
