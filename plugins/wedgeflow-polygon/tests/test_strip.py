import doctest
import math

import attrs
import numpy as np
import pytest
from scipy import integrate, stats
from support.oracle import interval_survival, passage_cdf, reflected_cdf
from support.problems import PLAIN, REFLECTED, assert_law, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow_polygon import PolygonSampler, Strip, _polygon, _sampler, _strip

SKEWED = wf.BrownianMotion((0.7, -0.4), [[1.0, -0.6], [-0.6, 1.44]])


@pytest.mark.parametrize("module", [_polygon, _sampler, _strip])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module, extraglobs={"wf": wf, "np": np})
    assert (failed, attempted > 0) == (0, True)


def test_is_registered():
    assert wf.registry.domains["strip"] is Strip


def test_geometry():
    strip = Strip(-1, np.float32(2), axis=1)
    assert strip.contains([(9, -1), (-9, 2), (0, 2.1)]).tolist() == [True, True, False]
    assert strip.touches([(-9, -1), (-9, 2)], 0).tolist() == [True, False]


def lower_exit_cdf(t, x, width, drift):
    """The chance of an exit at 0 by time t, from the sine series."""
    k = np.arange(1, 2000) * math.pi / width
    rates = (k**2 + drift**2) / 2
    later = np.exp(-np.multiply.outer(t, rates)) @ (k * np.sin(k * x) / rates) / width
    ever = np.sinh(drift * (width - x)) / np.sinh(drift * width) if drift else 1 - x / width
    return np.exp(-drift * x) * (ever - later)


@pytest.mark.slow_except("0.6-0.8-0.9")
@pytest.mark.parametrize(
    ("x", "drift", "horizon"), [(0.6, 0, math.inf), (1.7, -1.5, math.inf), (0.6, 0.8, 0.9)]
)
def test_exit_time_and_side_follow_the_series(x, drift, horizon):
    process = wf.BrownianMotion((5, 3 * drift), [[1, 1], [1, 9]])
    until = horizon if horizon < math.inf else wf.FirstExit()
    simulation = wf.Simulation(Strip(-1, 5, axis=1), process, (0, 3 * x - 1), until)
    samples = simulation.sample(8000, rng=0)
    assert simulation.exact
    for side, case in enumerate([(x, 2, drift), (2 - x, 2, -drift)]):
        chance, times = lower_exit_cdf(horizon, *case), samples.time[samples.side == side]
        assert_mean(samples.side == side, chance)
        assert_law(lower_exit_cdf(times, *case) / chance, stats.uniform.cdf)


def test_the_exit_place_has_the_harmonic_measure():
    """exp(πz) maps the strip to a half-plane, where the exit is Cauchy."""
    samples = wf.Simulation(Strip(0, 1, axis=1), PLAIN, (0, 0.3), wf.FirstExit()).sample(9e3, rng=0)
    start = np.exp(0.3j * math.pi)
    image = np.exp(math.pi * samples.position @ [1, 1j]).real
    assert_law(image, stats.cauchy(start.real, start.imag).cdf)


@pytest.mark.parametrize(("low", "high", "volatility"), [(70, 130, 0.25), (90, 110, 0.15)])
def test_double_barrier_call(low, high, volatility):
    """Against the sine series of the killed density. Spot and strike 100, rate 0.1, T = 0.25."""
    drift, (a, b) = 0.1 - volatility**2 / 2, np.log([low / 100, high / 100])
    k = np.arange(1, 200) * math.pi / (b - a)
    modes = 2 / (b - a) * np.sin(-k * a) * np.exp(-((k * volatility) ** 2) / 8)

    def weighted_payoff(x):
        tilt = math.exp(drift * (x - drift / 8) / volatility**2)
        return 100 * math.expm1(x) * tilt * modes @ np.sin(k * (x - a))

    motion = wf.BrownianMotion((drift, 0), volatility**2)
    option = wf.Simulation(Strip(a, b), motion, (0, 0), wf.Killed(0.25))
    price = option.estimate(lambda s: 100 * np.maximum(np.expm1(s.x), 0), 1e5, rng=0)
    assert_near(price, integrate.quad(weighted_payoff, 0, b)[0])


def test_reflect_at_one_side_and_absorb_at_the_other():
    process = wf.Reflected(PLAIN, sides=[1])
    samples = wf.Simulation(Strip(0, 1), process, (0.7, 0), wf.FirstExit()).sample(4000, rng=0)
    assert np.all(samples.side == 0)
    assert_law(samples.time, lambda t: 1 - interval_survival(t, 0.7, 2))
    assert_law(samples.local_time[samples.local_time[:, 1] > 0, 1], stats.expon.cdf)


@pytest.mark.slow
def test_mean_overflow_time():
    queue = wf.Reflected(wf.BrownianMotion((-1, 0), 2), sides=[0])
    overflow = wf.Simulation(Strip(0, 3), queue, (0, 0), wf.FirstExit())
    assert overflow.exact
    assert_near(overflow.estimate(lambda s: s.time, 5000, rng=0), math.exp(3) - 4)


def test_reflection_with_drift_settles_to_a_truncated_exponential():
    process = wf.Reflected(wf.BrownianMotion((-1, 0)))
    samples = wf.Simulation(Strip(0, 1), process, (1, 0), 2.0).sample(5000, rng=0)
    assert_law(samples.x, stats.truncexpon(2, scale=0.5).cdf)


@pytest.mark.parametrize("sides", [None, [1], []])
def test_oblique_pushes_leave_the_free_motion(sides):
    shear, pushes = np.array([[1, 0.5], [-0.3, 1]]), np.array([[2, -0.5], [3, 1]])
    process = wf.Reflected(SKEWED, directions=shear @ pushes, sides=sides)
    strip = Strip(0, 1.5).transformed(shear)
    samples = wf.Simulation(strip, process, shear @ (1, 0), 0.8).sample(10_000, rng=0)
    assert strip.contains(samples.position).all()
    free = samples.position - shear @ (1, 0) - np.outer(samples.time, SKEWED.drift)
    if samples.local_time is not None:
        free -= samples.local_time @ (shear @ pushes).T
    assert_mean(free, 0)
    squares = free[:, :, None] * free[:, None] - np.multiply.outer(samples.time, SKEWED.covariance)
    assert_mean(squares.reshape(-1, 4), 0)


def test_each_path_has_its_own_duration_and_coefficients():
    n, cases = 5000, np.array([(0.3, 1.0, 0.5), (3e5, 1e-3, 0.0), (0.02, 2.0, -3.0)])
    duration, scale, pull = np.tile(cases, (n, 1)).T
    drift, sigma = np.outer(pull * scale, (1, 0)), scale[:, None, None] * np.eye(2)
    step = wf.Step(Strip(0, 1), np.tile((0.7, 0), (3 * n, 1)), duration, drift, sigma)
    samples = PolygonSampler().advance(step, np.random.default_rng(0))
    assert np.array_equal(samples.time == duration, ~samples.exited)
    for row, (t, s, b) in enumerate(cases):
        assert_mean(samples.exited[row::3], 1 - interval_survival(t, 0.7 / s, 1 / s, b))


def test_noise_drives_the_whole_step():
    rng = np.random.default_rng(0)
    problem = wf.Problem(Strip(0, 1), wf.Reflected(SKEWED), wf.Horizon(1))
    step = problem.step(0.0, rng.random((50, 2)), 0.5)
    step = attrs.evolve(step, noise=rng.standard_normal((50, 2)))
    samples = PolygonSampler().advance(step, rng)
    free = samples.position - samples.local_time @ step.reflection.directions.T
    np.testing.assert_allclose(free, step.free_end(rng), atol=1e-12)


def test_one_whole_line():
    class Floor(wf.Domain):
        sides = (wf.Side((0, 0), (1, 0), (0, 1), whole=True),)

    process, method = wf.BrownianMotion((1, -0.5)), {"sampler": PolygonSampler()}
    stopped = wf.Simulation(Floor(), process, (0, 1), wf.FirstExit(), **method).sample(5000, rng=0)
    assert np.all(stopped.side == 0)
    assert_law(stopped.time, lambda t: passage_cdf(t, 1, -0.5))
    pushed = wf.Simulation(Floor(), wf.Reflected(process), (0, 1), 2.0, **method)
    assert_law(pushed.sample(5000, rng=0).y, lambda y: reflected_cdf(y, 2.0, 1, -0.5))


@pytest.mark.parametrize(
    ("process", "until"),
    [(REFLECTED, 1e6), (wf.Reflected(wf.BrownianMotion((-400, 0)), sides=[0]), wf.FirstExit())],
)
def test_a_run_that_would_never_end_is_refused(process, until):
    with pytest.raises(ValueError, match="shorten the horizon"):
        wf.Simulation(Strip(0, 1), process, (0.5, 0), until)


@pytest.mark.slow
def test_passes_the_conformance_kit():
    wf.testing.check_domain(Strip(-1, 1.5, axis=1), (3, 0), n=20_000)


@pytest.mark.parametrize(
    ("low", "high", "axis", "message"),
    [(1, 1, 0, "below"), (0, math.inf, 0, "half-plane"), ("a", 1, 0, "number"), (0, 1, 2, "axis")],
)
def test_bad_arguments(low, high, axis, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Strip(low, high, axis=axis)
