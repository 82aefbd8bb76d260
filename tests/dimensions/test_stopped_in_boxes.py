"""Stopped, killed and watched motion in boxes, against formulas that owe nothing to halving."""

import math

import numpy as np
import pytest
from scipy import stats
from support.boxes import (
    alive,
    convertible,
    equicorrelated,
    martingales,
    never_meet,
    orthant,
    redemption,
    walkers,
)
from support.oracle import P_VALUE, interval_survival, passage_cdf
from support.problems import PLAIN, assert_law, assert_mean, assert_near

import wedgeflow as wf

INF = math.inf
SKEWED = wf.BrownianMotion((0.4, -0.7, 0.2), [[1, 0.5, -0.3], [0.5, 2, 0.4], [-0.3, 0.4, 0.6]])
BOTH = pytest.mark.parametrize("sampler", ["halving", "conditional"])


@pytest.mark.slow_except("gaps0-0.0636331071-conditional", "gaps1-0.3722798266-halving")
@BOTH
@pytest.mark.parametrize(("gaps", "truth"), [([1] * 3, 0.0636331071), ([2] * 5, 0.3722798266)])
def test_walkers_that_never_meet(gaps, truth, sampler):
    simulation = walkers(gaps, wf.Killed(1), sampler=sampler)
    assert simulation.exact
    assert never_meet(gaps, np.array(1.0)) == pytest.approx(truth, abs=1e-10)
    assert_near(simulation.estimate(alive, 60_000, rng=0), truth)


def test_the_product_of_the_walls_chances_fails_that_test():
    class Product(wf.Sampler):
        conditional = any_dimension = True

        def objection(self, step):
            return None

        def move(self, step, rng):
            end = step.free_end(rng)
            each = -np.expm1(-step.position * np.maximum(end, 0) / step.duration)
            return wf.Samples(step.domain, end, step.duration, survival=each.prod(axis=1))

    estimate = walkers([1] * 3, wf.Killed(1), sampler=Product()).estimate(alive, 60_000, rng=0)
    with pytest.raises(AssertionError):
        assert_near(estimate, 0.0636331071)


@pytest.mark.slow_except("gaps0")
@pytest.mark.parametrize("gaps", [(1, 0.3, 2), (1e-9, 2e-9, 1e-9), (1, 1, 2, 1, 3, 1, 2)])
def test_the_time_at_which_walkers_first_meet(gaps):
    samples = walkers(gaps, wf.FirstExit()).sample(20_000, rng=0)
    assert_law(samples.time, lambda t: 1 - never_meet(gaps, t))


def test_the_survivors_have_karlin_and_mcgregors_law():
    """The Vandermonde product of the places is a martingale that is 0 where two walkers meet."""

    def vandermonde(gaps):
        a, b, c = np.transpose(gaps)
        return a * b * c * (a + b) * (b + c) * (a + b + c)

    for sampler in ("halving", "conditional"):
        simulation = walkers((1, 2, 1.5), wf.Killed(0.4), sampler=sampler)
        estimate = simulation.estimate(lambda s: vandermonde(s.position), 60_000, rng=0)
        assert_near(estimate, vandermonde((1, 2, 1.5)))


@pytest.mark.slow
def test_proposals_count_each_path_once():
    """One bridge, whose two rivals are just slight enough to be proposed, and often both met."""
    n, rng = 300_000, np.random.default_rng(0)
    sigma = np.linalg.cholesky([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]])
    start = np.array([0.7, 1.25, 1.25])

    def loop(domain, own):
        position = np.broadcast_to(start[own], (n, domain.dimension))
        return wf.Step(domain, position, 1.0, None, sigma[own, own], noise=0 * position)

    rivals = wf.ConditionalSampler().advance(loop(wf.Quadrant(), slice(1, 3)), rng).survival[0]
    ends = wf.HalvingSampler().advance(loop(orthant(3), slice(3)), rng)
    assert_mean(~ends.exited, rivals * -math.expm1(-2 * 0.7**2))


def test_the_winner_among_independent_walls():
    start, t, n = np.linspace(1.3, 1.8, 6), np.linspace(1e-6, 1, 20_001), 100_000
    passed = np.array([passage_cdf(t, each, 0.0) for each in start])
    others = (1 - passed).prod(axis=0) / (1 - passed)
    chances = (np.diff(passed) * (others[:, 1:] + others[:, :-1]) / 2).sum(axis=1)
    side = wf.Simulation(orthant(6), PLAIN, start, 1.0).sample(n, rng=0).side
    expected = n * np.append(1 - chances.sum(), chances)
    assert stats.chisquare(np.bincount(side + 1), expected).pvalue > P_VALUE


@pytest.mark.slow_except(
    "box0-process0-start0-1.0",
    "box1-process1-start1-2.0",
    "box2-process2-start2-until2",
    "box6-process6-start6-1.0",
)
@pytest.mark.parametrize(
    ("box", "process", "start", "until"),
    [
        (orthant(3), SKEWED, (0.8, 1.5, 0.5), 1.0),
        (wf.Box((0, -INF, -1), (1, 2, INF)), SKEWED, (0.3, 1, 0), 2.0),
        (wf.Box(0, (1, 2, 1)), SKEWED, (0.5, 1, 0.4), wf.FirstExit()),
        (wf.Box(0, (1, 2, 1)), SKEWED, (0.5, 1, 0.4), 1e6),
        (
            wf.Box(-1, [1] * 50),
            wf.BrownianMotion(covariance=equicorrelated(50, 0.8)),
            [0] * 50,
            0.3,
        ),
        *[
            (orthant(3), wf.BrownianMotion(covariance=equicorrelated(3, rho)), (1, 1, 1), 1.0)
            for rho in (0.999, 1 - 1e-12, -0.5 + 1e-9)
        ],
    ],
)
def test_martingales_of_the_exit_time_and_place(box, process, start, until):
    simulation = wf.Simulation(box, process, start, until)
    samples = simulation.sample(min(30_000, 200_000 // box.dimension), rng=0)
    assert_mean(martingales(simulation, samples), 0)
    assert box.contains(samples.position).all()
    levels, out = np.array([*box.low, *(box.high or ())]), samples[samples.exited]
    assert (out.position[np.arange(len(out)), out.side % box.dimension] == levels[out.side]).all()


@BOTH
def test_walls_that_almost_coincide_act_as_one(sampler):
    motion = wf.BrownianMotion(covariance=equicorrelated(4, 1 - 1e-10))
    simulation = wf.Simulation(orthant(4), motion, [1] * 4, wf.Killed(1), sampler=sampler)
    assert_near(simulation.estimate(alive, 20_000, rng=0), 1 - passage_cdf(1.0, 1, 0), 1e-4)


@pytest.mark.parametrize("rho", [-0.95, 0.3, 0.99])
def test_a_far_third_wall_changes_nothing(rho):
    covariance = np.array([[1, rho, 0.1], [rho, 1, 0.1 * rho], [0.1, 0.1 * rho, 1]])
    planar = wf.BrownianMotion((-0.3, 0.2), covariance[:2, :2])
    law = wf.Simulation(wf.Quadrant(), planar, (1, 0.7), 1.0).law()
    motion = wf.BrownianMotion((-0.3, 0.2, 0), covariance)
    samples = wf.Simulation(orthant(3), motion, (1, 0.7, 40), 1.0).sample(20_000, rng=0)
    grid = np.linspace(0, 1, 201)
    for side in (0, 1):
        reached = law.exit_probability(side, grid)
        assert_mean(samples.side == side, reached[-1])
        assert_law(
            np.interp(samples.time[samples.side == side], grid, reached / reached[-1]), "uniform"
        )

    # With the same end points, the weights are those of the plane.
    noise, rng = np.random.default_rng(0).normal(size=(500, 3)), np.random.default_rng(0)
    steps = (
        wf.Step(
            box, np.tile((1, 0.7, 40)[:d], (500, 1)), 1.0, None, sigma[:d, :d], noise=noise[:, :d]
        )
        for sigma in [np.linalg.cholesky(covariance)]
        for d, box in ((3, orthant(3)), (2, wf.Quadrant()))
    )
    ours, theirs = (wf.ConditionalSampler().advance(step, rng).survival for step in steps)
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_an_interval():
    samples = wf.Simulation(wf.Box(0, 2), PLAIN, 0.6, wf.FirstExit()).sample(30_000, rng=0)
    assert_mean(samples.side, 0.3)
    assert_law(samples.time, lambda t: 1 - interval_survival(t, 0.6, 2))


@pytest.mark.parametrize("horizon", [0.5, 4.0, 10.0])
def test_the_weight_in_an_interval(horizon):
    """Up to a horizon of twice the width squared, it is smooth enough for Sobol points."""
    simulation = wf.Simulation(wf.Box(0, 2), PLAIN, 0.6, wf.Killed(horizon))
    estimate, truth = (
        simulation.estimate(alive, 2**15, rng=0, qmc=True),
        interval_survival(np.array([horizon]), 0.6, 2),
    )
    assert_near(estimate, truth)
    assert horizon > 8 or estimate.standard_error < 3e-4 * truth


def test_paths_that_drift_away_never_end():
    simulation = wf.Simulation(
        orthant(3), wf.BrownianMotion((0.5, 1, 0.01)), (1, 0.5, 60), wf.FirstExit()
    )
    samples = simulation.sample(20_000, rng=0)
    assert_mean(~samples.exited, np.prod(-np.expm1([-1, -1, -1.2])))
    assert np.isnan(samples.position[~samples.exited]).all()
    assert np.isinf(samples.time[~samples.exited]).all()


@pytest.mark.parametrize("until", [1.0, wf.FirstExit()])
@pytest.mark.parametrize(
    ("start", "side"), [((1, 0, 1), 1), ((1, 0, 0), 1), ((0, 0, 0), 0), ((1, 1, 2), 5)]
)
def test_a_start_on_a_wall_an_edge_or_the_corner_ends_at_once(start, side, until):
    box = wf.Box(0, (2, 2, 2))
    simulation = wf.Simulation(box, SKEWED, start, until)
    step = wf.Step(box, np.tile(start, (4, 1)).astype(float), simulation.until.horizon)
    for samples in (
        simulation.sample(4),
        wf.HalvingSampler().advance(step, np.random.default_rng(0)),
    ):
        assert (samples.time < 1e-100).all()
        assert (samples.side == side).all()
        np.testing.assert_allclose(samples.position, [start] * 4, atol=1e-50)


@pytest.mark.slow_except("None", "scheme1")
@pytest.mark.parametrize("scheme", [None, wf.Euler(3), wf.Girsanov(2)])
def test_each_watched_wall_has_the_law_of_one_line(scheme):
    box, start = wf.Box(0, (2, INF, 1.5)), np.array([0.8, 1.5, 0.5])
    samples = wf.Simulation(box, wf.Watched(SKEWED), start, 1.0, scheme=scheme).sample(6000, rng=0)
    drift, deviation = np.array(SKEWED.drift), np.sqrt(np.diag(SKEWED.covariance))
    gaps, climbs = np.append(start, box.high - start), np.append(drift, -drift)
    assert np.isinf(samples.hit_time[:, 4]).all()
    for side in (0, 1, 2, 3, 5):
        truth = passage_cdf(
            np.array([0.3, 1]), *(v[side] / deviation[side % 3] for v in (gaps, climbs))
        )
        assert_mean(samples.weight[:, None] * (samples.hit_time[:, [side]] <= (0.3, 1)), truth)
    assert_mean(samples.weight[:, None] * samples.position, start + drift)


def test_any_two_of_many_watched_firms_have_the_planar_joint_default():
    motion = wf.BrownianMotion(covariance=equicorrelated(12, 0.5))
    failed = (
        wf.Simulation(orthant(12), wf.Watched(motion), [1] * 12, 1.0).sample(5000, rng=0).hit_time
        <= 1
    )
    two = wf.Simulation(
        wf.Quadrant(), wf.BrownianMotion(covariance=equicorrelated(2, 0.5)), (1, 1), 1.0
    )
    assert_mean((failed[:, :6] & failed[:, 6:]).mean(axis=1), two.law().both_hit_probability(1))


@pytest.mark.slow_except("watched0-halving", "watched0-conditional")
@BOTH
@pytest.mark.parametrize("watched", [[0], [0, 2]])
def test_watched_walls_beside_absorbing_ones(watched, sampler):
    process = wf.Watched(
        wf.BrownianMotion(covariance=walkers([1] * 3, 1).process.covariance), sides=watched
    )
    simulation = wf.Simulation(orthant(3), process, (1, 1, 1), wf.Killed(1), sampler=sampler)
    rest = wf.Simulation(
        wf.Quadrant(), wf.BrownianMotion(covariance=[[2, -1], [-1, 2]]), (1, 1), 1.0
    )
    unharmed = rest.law().survival(1) if watched == [0] else math.erf(0.5)
    estimate = simulation.estimate(lambda s: np.column_stack([alive(s), s.survival]), 40_000, rng=0)
    assert_near(estimate, [unharmed, 0.0636331071])
    samples = simulation.sample(2000, rng=0)
    assert (samples.survival >= 0).all()
    assert sampler == "halving" or (samples.survival <= samples.weight * (1 + 1e-12)).all()


@pytest.mark.slow_except("method0-False")
@pytest.mark.parametrize(("method", "qmc"), [({}, False), ({"sampler": "conditional"}, True)])
def test_the_convertible_on_three_shares(method, qmc):
    assert_near(convertible(**method).estimate(redemption, 2**16, rng=0, qmc=qmc), 90.021, 0.009)
    assert_near(convertible((1, 2), **method).estimate(redemption, 2**16, rng=0, qmc=qmc), 91.54430)


@pytest.mark.filterwarnings("ignore::wedgeflow.AccuracyWarning")
def test_bumped_runs_share_their_midpoints():
    """Otherwise a delta's noise would grow as fast as the bump shrinks.

    A few paths whose weights jump make most of the noise, which the estimate rightly warns of.
    """
    deltas = [
        wf.contrast(
            [convertible(bump=each, sampler="conditional") for each in (-bump, bump)],
            [-0.5 / bump, 0.5 / bump],
            redemption,
            100_000,
            rng=0,
        )
        for bump in (1e-2, 1e-4)
    ]
    assert deltas[1].standard_error < 10 * deltas[0].standard_error
    assert_near(deltas[1], deltas[0].value, 4.5 * deltas[0].standard_error)
