import doctest
import math
import pickle

import attrs
import numpy as np
import pytest
from scipy import optimize, stats
from support.oracle import passage_cdf
from support.problems import PLAIN, assert_law, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow_jumps import JumpEuler, JumpExact, Jumps, _process
from wedgeflow_polygon import Polygon, Strip

FLOOR, FAR = wf.Wedge(math.pi), wf.Quadrant((-1e6, -1e6))
MOTION = wf.BrownianMotion((0.3, -0.4), [[1, 0.3], [0.3, 0.8]])
MEAN, SPREAD = np.array([-0.3, 0.1]), 0.6
THETAS = np.array([(0.5, 0), (0, 0.5), (-0.4, 0.3), (-0.3, -0.5)]).T
slow = pytest.mark.slow


def claims(n, rng):
    return np.outer(rng.exponential(size=n), (0, -1))


def gaussian(n, rng):
    return rng.normal(MEAN, SPREAD, (n, 2))


def symmetric(n, rng):
    return rng.normal(0, SPREAD, (n, 2))


def cumulant(motion=MOTION, rate=2.0):
    """log E exp(θ·X₁) with Gaussian jumps, for each of THETAS."""
    jump = np.exp(MEAN @ THETAS + SPREAD**2 * (THETAS**2).sum(axis=0) / 2)
    variance = (THETAS * (np.array(motion.covariance) @ THETAS)).sum(axis=0)
    return np.array(motion.drift) @ THETAS + variance / 2 + rate * (jump - 1)


def martingales(samples, start, motion=MOTION):
    return np.exp((samples.position - start) @ THETAS - np.outer(samples.time, cumulant(motion)))


def ruin(u, premium, discount=0.0):
    """E exp(−discount·τ) over ruin by creeping and by a claim; unit variance, rate and claims.

    Each is a sum of two exponentials exp(−r·u), where r²/2 − premium·r + r/(1 − r) = discount.
    """
    r = np.roots([-0.5, 0.5 + premium, 1 - premium + discount, -discount])
    r = np.sort(r.real)[1:]
    return np.exp(-r * u) @ np.linalg.inv([np.ones(2), 1 / (1 - r)])


def surplus(premium, until, size=claims):
    return wf.Simulation(FLOOR, Jumps(wf.BrownianMotion((0, premium)), 1, size), (0, 1), until)


@pytest.mark.parametrize("module", [_process])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module, extraglobs={"wf": wf, "np": np})
    assert (failed, attempted > 0) == (0, True)


def test_is_registered():
    assert wf.registry.processes["jumps"] is Jumps


@pytest.mark.parametrize(("premium", "n"), [(2.5, 8000), pytest.param(1.25, 50_000, marks=slow)])
def test_ruin_probability(premium, n):
    simulation = surplus(premium, wf.FirstExit())
    samples = simulation.sample(n, rng=0)
    assert (simulation.exact, simulation.scheme) == (True, JumpExact())
    assert np.array_equal(np.isinf(samples.time), ~samples.exited)
    assert np.isnan(samples.position[~samples.exited]).all()
    ways = np.column_stack([samples.y == 0, samples.y < 0])
    assert_mean(ways, ruin(1, premium))
    assert_mean(ways * np.exp(-samples.time)[:, None], ruin(1, premium, 1.0))
    assert_law(-samples.y[samples.y < 0], stats.expon.cdf)


def test_escape_by_jumps_that_seldom_fall():
    def gains(n, rng):
        return np.outer(rng.normal(1, 0.3, n), (0, 1))

    exponent = optimize.brentq(lambda r: r * r / 2 + np.expm1(0.045 * r * r - r), 0.1, 9)
    samples = surplus(0, wf.FirstExit(), gains).sample(4000, rng=0)
    assert_mean(np.nan_to_num(np.exp(-exponent * samples.y)), math.exp(-exponent))


def test_ruin_is_certain_when_claims_outrun_the_premium():
    samples = surplus(0.5, wf.FirstExit()).sample(3000, rng=0)
    assert samples.exited.all()
    assert_mean(np.exp(-0.2 * samples.time), ruin(1, 0.5, 0.2).sum())


@pytest.mark.parametrize(
    ("domain", "start", "until"),
    [
        (wf.Wedge(0.9), (1.5, 0.5), 1.0),
        (wf.Wedge(2.2), (0, 0.5), 1.0),
        (wf.Wedge(5.0), (0.3, 0.5), 1.0),
        (Strip(0, 2), (1, 0), wf.FirstExit()),
        (Polygon([(0, 0), (3, 0), (0, 3)]), (1, 1), wf.FirstExit()),
    ],
    ids=str,
)
@pytest.mark.parametrize("n", [8000, pytest.param(200_000, marks=slow)])
def test_exponential_martingales_at_the_exit(domain, start, until, n):
    samples = wf.Simulation(domain, Jumps(MOTION, 2, gaussian), start, until).sample(n, rng=0)
    assert_mean(martingales(samples, start), 1)
    assert domain.contains(samples.position[~samples.exited]).all()
    assert 0.05 < np.mean(~domain.contains(samples.position)) < samples.exited.mean()


def test_the_martingales_notice_missing_jumps():
    samples = wf.Simulation(wf.Wedge(0.9), MOTION, (1.5, 0.5), 1.0).sample(8000, rng=0)
    with pytest.raises(AssertionError):
        assert_mean(martingales(samples, (1.5, 0.5)), 1)


def test_without_drift_a_thin_wedge_is_left():
    simulation = wf.Simulation(wf.Wedge(0.5), Jumps(PLAIN, 2, symmetric), (2, 0.5), wf.FirstExit())
    samples = simulation.sample(5000, rng=0)
    assert_mean(samples.radius**2 - 2 * (1 + 2 * SPREAD**2) * samples.time, 4.25)


def test_a_reflex_wedge_is_escaped_along_either_side():
    """Jumps along the drift change nothing about one line, so a far apex leaves its hit chance."""
    process = Jumps(wf.BrownianMotion((0, 0.5)), 0.5, lambda n, rng: np.tile((1, 0), (n, 1)))
    simulation = wf.Simulation(wf.Wedge(5.0), process, (100, 1), wf.FirstExit())
    assert_mean(simulation.sample(3000, rng=0).exited, math.exp(-1))


@pytest.mark.parametrize(
    ("domain", "start", "jump", "side"),
    [
        (wf.Quadrant(), (1, 2), (-3, -3), 0),
        (wf.Quadrant(), (1, 2), (-2, -9), 1),
        (FLOOR, (-1, 1), (3, -2), 0),
        (FLOOR, (-1, 1), (3, -9), 1),
        (wf.Wedge(1.5 * math.pi), (-1, 1), (3, -2), 0),
        (wf.Wedge(1.5 * math.pi), (-1, 1), (2, -3), 1),
    ],
)
def test_a_jump_ends_the_path_where_it_lands(domain, start, jump, side):
    still = wf.BrownianMotion(covariance=1e-20)
    process = Jumps(still, 3, lambda n, rng: np.tile(jump, (n, 1)))
    samples = wf.Simulation(domain, process, start, 20.0).sample(500, rng=0)
    assert np.all(samples.side == side)
    assert np.abs(samples.position - np.add(start, jump)).max() < 1e-8
    assert_law(samples.time, stats.expon(scale=1 / 3).cdf)


def test_killed_with_dates():
    """Jumps along the side leave the survival alone, and x is Merton's mixture at each date."""
    process = Jumps(PLAIN, 2, lambda n, rng: np.outer(rng.normal(1, 0.5, n), (1, 0)))
    killed = wf.Simulation(FLOOR, process, (0, 1), wf.Killed(1.0), record={"at": wf.At([0.3, 1])})
    samples, k = killed.sample(8000, rng=0), np.arange(30)
    assert killed.exact
    assert_mean(samples.weight, 1 - passage_cdf(1.0, 1))
    for x, t in zip(samples.recorded["at"][samples.weight > 0, :, 0].T, (0.3, 1), strict=True):
        mixed = stats.norm.cdf(x[:, None], k, np.sqrt(t + k / 4)) @ stats.poisson.pmf(k, 2 * t)
        assert_law(mixed, stats.uniform.cdf)


@pytest.mark.parametrize("outermost", [True, False])
def test_watched_lines_are_jumped_over(outermost):
    motion = wf.BrownianMotion((2, 2))

    def both(n, rng):
        return -rng.exponential(size=(n, 1)) * (1, 1)

    process = (
        wf.Watched(Jumps(motion, 1, both)) if outermost else Jumps(wf.Watched(motion), 1, both)
    )
    samples = wf.Simulation(wf.Quadrant(), process, (1, 0.5), 8.0).sample(8000, rng=0)
    assert_mean(np.exp(-2 * samples.hit_time), [ruin(u, 2, 2.0).sum() for u in (1, 0.5)])
    assert_mean(samples.position, (9, 8.5))
    assert (
        np.mean((samples.hit_time[:, 0] == samples.hit_time[:, 1]) & (samples.survival == 0)) > 0.1
    )


def test_watched_until_the_other_side_absorbs():
    process = wf.Watched(Jumps(wf.BrownianMotion((-1, 2.5)), 1, claims), sides=[0])
    samples = wf.Simulation(wf.Quadrant(), process, (1, 1), wf.FirstExit()).sample(3000, rng=0)
    assert_mean(samples.exited, ruin(1, 2.5).sum())
    assert_mean(np.isfinite(samples.hit_time[~samples.exited, 0]), 1)


def test_rows_keep_their_parameters():
    premiums = np.array([0.2, 2.5, 4.0])
    process = Jumps(wf.BrownianMotion(np.outer(premiums, (0, 1))), 1, claims)
    samples = wf.Simulation(FLOOR, process, (0, 1), wf.FirstExit()).sample(6000, rng=0)
    expected = [ruin(1, premium, 0.5).sum() for premium in premiums]
    assert_mean(np.exp(-0.5 * samples.time).reshape(-1, 3), expected)


@pytest.mark.parametrize("inside", [True, False])
def test_pieces(inside):
    later = wf.BrownianMotion((-1, 1), 0.25)
    if inside:
        process = wf.Piecewise([0.4], [Jumps(MOTION, 2, gaussian), later])
    else:
        process = Jumps(wf.Piecewise([0.4], [MOTION, later]), 2, gaussian)
    simulation = wf.Simulation(FAR, process, (0, 0), 1.0)
    assert simulation.exact
    expected = np.exp(0.4 * cumulant() + 0.6 * cumulant(later, 0 if inside else 2))
    assert_near(simulation.estimate(lambda s: np.exp(s.position @ THETAS), 2e4, rng=0), expected)


def test_a_contrast_shares_its_jumps():
    base = wf.Simulation(wf.Quadrant(), Jumps(MOTION, 2, gaussian), (2, 2), wf.Killed(1.0))
    pair = [attrs.evolve(base, start=(x, 2)) for x in (1.95, 2.05)]
    found = wf.contrast(pair, [-1, 1], lambda s: s.x, 2e4, rng=0)
    low, high = (each.estimate(lambda s: s.x, 2e5, rng=i) for i, each in enumerate(pair))
    assert_near(
        found, high.value - low.value, 4.5 * np.hypot(low.standard_error, high.standard_error)
    )
    assert found.standard_error < 0.3 * math.sqrt(20) * low.standard_error


@attrs.frozen
class TwoHalves(wf.Sampler):
    """Free motion in two draws, as a sampler that divides its step would make it."""

    def objection(self, step):
        return None

    def move(self, step, rng):
        half = attrs.evolve(step, duration=step.duration / 2)
        end = attrs.evolve(half, position=half.free_end(rng)).free_end(rng)
        return wf.Samples(step.domain, end, step.duration)


@pytest.mark.slow_except("domain2-options2")
@pytest.mark.parametrize(
    ("domain", "options"),
    [
        (wf.Wedge(0.9), {}),
        (wf.Wedge(0.9), {"record": {"at": wf.At([0.5])}}),
        (FAR, {"sampler": TwoHalves()}),
    ],
)
def test_sobol_points_keep_the_law(domain, options):
    simulation = wf.Simulation(domain, Jumps(MOTION, 2, gaussian), (1.5, 0.5), 1.0, **options)
    assert_near(
        simulation.estimate(lambda s: martingales(s, (1.5, 0.5)), 2**14, rng=0, qmc=True), 1
    )


def test_reflected_claims_settle_to_an_exponential():
    """The supremum of a process that jumps only down is exponential."""
    process = wf.Reflected(Jumps(wf.BrownianMotion((0, -0.5)), 1, claims))
    samples = wf.Simulation(FLOOR, process, (0, 0), 6.0).sample(5000, rng=0)
    rate = optimize.brentq(lambda r: r / 2 - 0.5 - 1 / (1 + r), 0, 9)
    assert_law(samples.y, stats.expon(scale=1 / rate).cdf)
    assert_mean(samples.y - samples.local_time.sum(axis=1), -9)


@pytest.mark.parametrize(
    ("domain", "directions", "sides"),
    [
        (wf.Quadrant(), [[1, -0.9], [-0.9, 1]], None),
        (wf.Quadrant(), [[1, 0.6], [0.8, 1]], None),
        (wf.Wedge(0.4), None, None),
        (wf.Wedge(2.8, apex=(0, -1)), None, None),
        (wf.Wedge(2.2), None, [0]),
        (Strip(0, 2), [[1, -2], [1, 3]], None),
    ],
)
def test_a_jump_is_pushed_back_as_skorokhods_problem_says(domain, directions, sides):
    jumps = np.random.default_rng(0).normal(0, 3, (400, 2))
    process = Jumps(wf.BrownianMotion(covariance=1e-24), 1, lambda n, rng: jumps[:n])
    process = wf.Reflected(process, directions=directions, sides=sides)
    simulation = wf.Simulation(domain, process, (1, 0.2), 1.0, scheme=JumpEuler(1))
    samples = simulation.sample(400, rng=0)
    pushes = process.reflection(domain).directions
    free = samples.position - (1, 0.2) - samples.local_time @ pushes.T
    once = np.abs(free[:, None] - jumps).max(axis=2).min(axis=1) < 1e-9
    assert once.mean() > 0.3
    assert domain.contains(samples.position[~samples.exited]).all()
    heights = np.transpose([side.height(samples.position) for side in domain.sides])
    assert np.abs(heights * samples.local_time)[once].max() < 1e-8
    assert samples.local_time.min() == 0
    assert np.mean(samples.local_time[once].max(axis=1) > 0.1) > 0.2


def test_normal_reflection_needs_no_steps():
    simulation = wf.Simulation(wf.Wedge(0.9), wf.Reflected(Jumps(PLAIN, 2, gaussian)), (0, 0), 1.0)
    assert simulation.exact
    assert simulation.domain.contains(simulation.sample(3000, rng=0).position).all()


@slow
def test_varying_coefficients_take_steps():
    process = Jumps(wf.ItoProcess(lambda t, x: -x), 2, gaussian)
    with pytest.raises(ValueError, match=r"scheme=wedgeflow_jumps.JumpEuler\(steps=100\)"):
        wf.Simulation(FAR, process, (9, 9), 1.0)
    mean = 2 * MEAN + (9 - 2 * MEAN) / math.e
    simulation = wf.Simulation(FAR, process, (9, 9), 1.0, scheme=JumpEuler(8))
    given = {"simulation": simulation, "f": lambda s: s.position, "expected": mean}
    assert wf.testing.check_scheme(JumpEuler(), **given, n=4000)
    covariance = (np.eye(2) * (1 + 2 * SPREAD**2) + 2 * np.outer(MEAN, MEAN)) * -math.expm1(-2) / 2
    wf.testing.check_process(process, start=(9, 9), mean=mean, covariance=covariance, n=2000)


def test_a_running_cost():
    cost = {"cost": wf.Integral(lambda t, x: x[:, 0])}
    simulation = wf.Simulation(
        FAR, Jumps(MOTION, 2, gaussian), (1, 0), 2.0, scheme=JumpEuler(8), record=cost
    )
    assert_mean(simulation.sample(5000, rng=0).recorded["cost"], 2 + 2 * (0.3 + 2 * MEAN[0]))


def test_a_rate_of_zero_is_the_plain_process():
    ours, theirs = (
        wf.Simulation(FLOOR, process, (0, 1), wf.FirstExit()).sample(50, rng=0)
        for process in (Jumps(PLAIN, 0, claims), PLAIN)
    )
    assert np.array_equal(ours.time, theirs.time)


def test_workers_and_pickles_change_nothing():
    simulation = surplus(2, 0.5)
    copy = pickle.loads(pickle.dumps(simulation))
    assert np.array_equal(simulation.sample(7e4, rng=0).y, copy.sample(7e4, rng=0, workers=2).y)


def test_there_is_no_closed_form():
    with pytest.raises(ValueError, match="jumps"):
        surplus(2, 1.0).law()


def pareto(n, rng):
    return np.outer(rng.pareto(2.5, n), (0, -1))


JUMPING = Jumps(PLAIN, 1, symmetric)
BOX = Polygon([(0, 0), (2, 0), (2, 2), (0, 2)])


@pytest.mark.parametrize(
    ("domain", "process", "until", "options", "message"),
    [
        (FLOOR, JUMPING, wf.FirstExit(), {}, "cannot be told from 0"),
        (wf.Quadrant(), JUMPING, wf.FirstExit(), {}, "cannot be told from 0"),
        (FLOOR, Jumps(wf.BrownianMotion((0, 2)), 1, pareto), wf.FirstExit(), {}, "heavy a tail"),
        (FLOOR, Jumps(PLAIN, 1e9, claims), 1.0, {}, "jump more than"),
        (wf.Wedge(5.0), wf.Reflected(JUMPING), 1.0, {}, "reflex"),
        (
            BOX,
            wf.Reflected(JUMPING, sides=[0, 1, 2]),
            1.0,
            {"scheme": JumpEuler()},
            "two sides at most",
        ),
        (
            wf.Quadrant(),
            wf.Reflected(JUMPING, directions=[[1, 2], [2, 1]]),
            1.0,
            {"scheme": JumpEuler()},
            "several ways",
        ),
    ],
)
def test_refusals(domain, process, until, options, message):
    with pytest.raises(ValueError, match=message):
        wf.Simulation(domain, process, (1, 1), until, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PLAIN, -1, claims), "not negative"),
        ((PLAIN, "often", claims), "one number"),
        ((PLAIN, 1, 0.5), "function"),
        ((PLAIN, 1, lambda n, rng: rng.random((2, n))), r"shape \(n, d\)"),
        ((PLAIN, 1, lambda n, rng: np.full((n, 2), np.nan)), "finite"),
        ((PLAIN, 1, lambda n, rng: np.ma.masked_all((n, 2))), "masked"),
        ((wf.BrownianMotion, 1, claims), "process must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Jumps(*arguments)
