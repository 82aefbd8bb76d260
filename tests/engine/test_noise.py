"""Shared noise, contrasts and Sobol points."""

import tracemalloc

import attrs
import numpy as np
import pytest
from scipy import stats
from support import notes
from support.identities import tandem
from support.oracle import P_VALUE
from support.problems import PLAIN, REFLECTED, assert_law, assert_near, setting_a, square

import wedgeflow as wf
from wedgeflow._engine.stepping.sobol_points import BITS, SobolPoints
from wedgeflow._special.normal import normal_quantiles

FAR = wf.Quadrant((-50, -50))
BUMPED = [notes.barrier_call(spot) for spot in (99, 100, 101)]
GREEKS = [[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]


def seen_by_payoff(simulations, n, **options):
    """The samples of each simulation, from a contrast."""
    seen = []
    wf.contrast(
        simulations, np.ones(len(simulations)), lambda s: seen.append(s) or s.x, n, **options
    )
    return seen


@pytest.mark.slow_except("False")
@pytest.mark.parametrize("qmc", [False, True])
def test_survivors_follow_one_motion_whatever_the_grid_and_whoever_has_ended(qmc):
    simulations = [
        wf.Simulation(FAR, PLAIN, (0, 0), 1.0),
        wf.Simulation(wf.Quadrant((-0.3, -0.3)), PLAIN, (0, 0), 1.0, scheme=wf.Euler(7)),
        wf.Simulation(wf.Quadrant((-1, -0.2)), PLAIN, (0, 0), 1.0, scheme=wf.Euler(dt=0.023)),
    ]
    free, *others = seen_by_payoff(simulations, 4096, rng=0, qmc=qmc)[:3]
    for each in others:
        assert 0 < each.exited.mean() < 1
        np.testing.assert_allclose(
            each.position[~each.exited], free.position[~each.exited], atol=1e-12
        )


def test_noise_is_shared_still_when_it_is_drawn_only_for_the_living():
    near = [
        wf.Simulation(wf.Quadrant((-0.3, -0.3)), PLAIN, (0, 0), 1.0, scheme=wf.Euler(k))
        for k in (5, 12)
    ]
    first, second = seen_by_payoff(near, 8000, rng=0)
    both = ~first.exited & ~second.exited
    assert 80 < both.sum() < 800
    np.testing.assert_allclose(first.position[both], second.position[both], atol=1e-12)


@pytest.mark.slow_except("5", "33")
@pytest.mark.parametrize("dates", [5, 32, 33, 150])
def test_sobol_paths_are_brownian_on_any_grid(dates):
    """Beyond 32 times, the rest of the motion is bridged with ordinary draws."""
    times = np.sort(np.random.default_rng(0).random(dates))
    simulation = wf.Simulation(FAR, PLAIN, (0, 0), 1.0, record={"at": wf.At(times)})
    seen = seen_by_payoff([simulation], 4096, rng=0, qmc=True)
    rises = np.diff(np.concatenate([s.recorded["at"] for s in seen]), axis=1, prepend=0)
    normals = (rises / np.sqrt(np.diff(times, prepend=0))[:, None]).reshape(4096, -1)
    # Among so few points two coordinates can share their first digit, so that some products vary
    # far more from scramble to scramble than those of independent draws would.
    products = np.array([each.T @ each / len(each) for each in np.split(normals, 16)])
    variance = np.maximum(products.var(axis=0, ddof=1) / 16, 2 / 4096)
    assert np.all(np.abs(products.mean(axis=0) - np.eye(2 * dates)) < 5.5 * variance**0.5)
    assert_law(normals.ravel(), stats.norm.cdf)


def test_normal_quantiles():
    tails = np.geomspace(1e-15, 0.5, 10_000)
    uniforms = np.concatenate([np.random.default_rng(0).random(200_000), tails, 1 - tails])
    assert np.abs(normal_quantiles(uniforms) - stats.norm.ppf(uniforms)).max() < 1e-10


def test_normal_quantiles_fold_what_strays_and_stay_finite():
    found = normal_quantiles(np.array([-0.7, -1e-9, 1.25, 0.0, 1.0]))
    np.testing.assert_allclose(found, stats.norm.ppf([0.7, 1e-9, 0.75, 2.0**-53, 1 - 2.0**-53]))


def test_sobol_points_are_as_even_as_scipys():
    """A scramble only permutes the boxes of any dyadic partition, so their counts are the same."""
    ours = SobolPoints(12, np.random.default_rng(0)).take(2**10)
    plain = (stats.qmc.Sobol(12, scramble=False).random(2**10).T * 2**BITS).astype(int)
    rng = np.random.default_rng(1)
    for _ in range(100):
        digits = rng.multinomial(10, rng.dirichlet(np.full(12, 0.2)))
        boxes = [each >> (BITS - digits[:, None]) for each in (ours, plain)]
        counts = [np.unique(each, axis=1, return_counts=True)[1] for each in boxes]
        assert sorted(counts[0]) == sorted(counts[1])


def test_sobol_points_do_not_depend_on_how_they_are_handed_out():
    whole, parts = (SobolPoints(3, np.random.default_rng(0)) for _ in range(2))
    taken = [parts.take(n) for n in (1, 254, 1, 3, 700, 4000)]
    np.testing.assert_array_equal(np.hstack(taken), whole.take(4959))


def test_each_sobol_point_is_uniform_and_the_scramble_is_more_than_a_shift():
    rng = np.random.default_rng(0)
    points = np.array([SobolPoints(2, rng).take(2) for _ in range(1000)])
    assert_law(points[:, 0, 0] / 2**BITS, stats.uniform.cdf)
    assert_law((points[:, 0, 1] - points[:, 1, 1]) / 2**BITS % 1, stats.uniform.cdf)
    assert_law((points[:, 0, 0] ^ points[:, 0, 1]) / 2**BITS, stats.uniform(0.5, 0.5).cdf)


def test_equal_simulations_cancel_and_shapes_are_kept():
    simulation = tandem(wf.Euler(3))[0]
    nothing = wf.contrast(
        [simulation, attrs.evolve(simulation)], [1, -1], lambda s: s.x, 500, rng=0
    )
    assert nothing.value == nothing.standard_error == nothing.residual_bias == 0
    shapes = [
        wf.contrast(BUMPED, weights, f, 16, rng=0).value.shape
        for weights in (GREEKS[0], GREEKS)
        for f in (lambda s: s.x, lambda s: s.position)
    ]
    assert shapes == [(), (2,), (3,), (3, 2)]


def test_the_two_barrier_call_and_its_greeks():
    price = BUMPED[1].estimate(notes.call_payoff, 2**20, rng=0, qmc=True)
    assert_near(price, notes.CALL)
    assert price.standard_error < 3e-4
    assert "Conditional" in price.method
    greeks = wf.contrast(BUMPED, GREEKS, notes.call_payoff, 65_536, rng=0)
    assert_near(greeks, [notes.CALL, notes.CALL_DELTA, notes.CALL_GAMMA], 5e-5)
    assert np.all(greeks.standard_error[1:] < [0.004, 0.0006])
    named = notes.barrier_call(sampler="bridge").estimate(notes.call_payoff, 2**15, rng=0, qmc=True)
    assert "Bridge" in named.method
    assert_near(named, notes.CALL)


@pytest.mark.slow
def test_a_contrast_of_stepped_runs_is_extrapolated():
    def decaying(rate, steps):
        process = wf.ItoProcess(lambda t, x: -rate * x)
        return wf.Simulation(FAR, process, (4, 0), 1.0, scheme=wf.Euler(steps))

    simulations = [decaying(1.0, 20), decaying(0.5, 12), wf.Simulation(FAR, PLAIN, (1, 0), 1.0)]
    truth = 4 * np.exp(-1) - 4 * np.exp(-0.5) + 1
    plain, better = (
        wf.contrast(simulations, [1, -1, 1], lambda s: s.x, 2**14, rng=0, qmc=True, extrapolate=e)
        for e in (False, True)
    )
    assert plain.residual_bias == pytest.approx(plain.value - truth, rel=0.15)
    assert abs(better.value - truth) < abs(plain.value - truth) / 20


RUNS = {
    "qmc": (
        lambda seed: BUMPED[1].estimate(notes.call_payoff, 2048, rng=seed, qmc=True),
        notes.CALL,
    ),
    "qmc, reflected": (
        lambda seed: setting_a(REFLECTED).estimate(square, 1000, rng=seed, qmc=True),
        4.25,
    ),
    "contrast": (
        lambda seed: wf.contrast(BUMPED, GREEKS[1], notes.call_payoff, 4000, rng=seed),
        notes.CALL_DELTA,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RUNS)
def test_intervals_cover_at_the_right_rate(kind):
    run, exact = RUNS[kind]
    low, high = np.transpose([run(seed).confidence_interval() for seed in range(600)])
    errors = np.abs((low + high) / 2 - exact) / ((high - low) / 2)
    # A Sobol interval allows for one path that no scramble saw, so it errs on the wide side.
    side, too_narrow = ("less", 0.5) if "qmc" in kind else ("two-sided", 0.7)
    assert stats.binomtest(np.count_nonzero(errors <= 1), 600, 0.95, side).pvalue > P_VALUE
    assert stats.binomtest(np.count_nonzero(errors <= too_narrow), 600, 0.95, side).pvalue < P_VALUE


def test_sobol_runs_round_n_up_and_use_students_t():
    estimates = [setting_a().estimate(square, n, rng=0, qmc=True) for n in (1, 1000, 1024)]
    assert [(each.n, each.scrambles) for each in estimates] == [(16, 16), (1024, 32), (1024, 16)]
    low, high = estimates[-1].confidence_interval()
    assert high - low == pytest.approx(2 * stats.t.ppf(0.975, 15) * estimates[-1].standard_error)
    early = BUMPED[1].estimate(notes.call_payoff, 1e9, rng=0, qmc=True, tolerance=0.01)
    assert early.scrambles == 16


def test_sobol_points_without_a_horizon_have_the_right_law():
    drifting = wf.BrownianMotion((-1, -1))
    exact = wf.Simulation(wf.Quadrant(), drifting, (1, 2), wf.FirstExit())
    stepped = attrs.evolve(exact, scheme=wf.Euler(dt=0.5))
    for each in (exact, stepped):
        estimate = each.estimate(lambda s: s.side == 0, 2**14, rng=0, qmc=True)
        assert_near(estimate, exact.law().exit_probability(0))


@pytest.mark.slow_except("True")
@pytest.mark.parametrize("qmc", [False, True])
def test_the_bits_do_not_depend_on_workers(qmc):
    serial, threaded = (
        wf.contrast(BUMPED, GREEKS, notes.call_payoff, 2**17, rng=0, qmc=qmc, workers=w)
        for w in (1, 2)
    )
    assert serial == threaded


@pytest.mark.slow
def test_memory_stays_flat_with_sobol_points():
    def peak(n, steps):
        tracemalloc.start()
        wf.Simulation(FAR, PLAIN, (0, 0), 1, scheme=wf.Euler(steps)).estimate(square, n, qmc=True)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(16, 1)
    assert peak(2**20, 1) < 1.2 * peak(2**18, 1)
    assert peak(2**14, 100) < 1.2 * peak(2**14, 33)


def test_a_digital_payoff_never_gets_an_empty_interval():
    strikes = np.linspace(-1, 1, 200)
    simulation = wf.Simulation(FAR, PLAIN, (0, 0), 1.0)
    estimate = simulation.estimate(lambda s: s.x[:, None] > strikes, 2**14, rng=2, qmc=True)
    low, high = estimate.confidence_interval()
    assert np.all(low < high)
    assert np.mean((low <= stats.norm.sf(strikes)) & (stats.norm.sf(strikes) <= high)) >= 0.95


def test_each_simulation_may_have_its_own_payoff():
    """A call's rho, where the rate is both drift and discount, is K·T·exp(−rT)·Φ(d₂)."""
    rates = (0.099, 0.101)
    bumped = [wf.Simulation(FAR, wf.BrownianMotion((r - 0.045, 0), 0.09), (0, 0), 1) for r in rates]
    payoffs = [lambda s, r=r: np.exp(-r) * np.maximum(np.exp(s.x) - 1, 0) for r in rates]
    rho = wf.contrast(bumped, [-500, 500], payoffs, 20_000, rng=0)
    assert_near(rho, np.exp(-0.1) * stats.norm.cdf(0.055 / 0.3))
    with pytest.raises(ValueError, match="one payoff, or 2 of them"):
        wf.contrast(bumped, [-500, 500], payoffs[:1], 10)
