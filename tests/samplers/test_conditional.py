"""Survival as a weight."""

import pickle

import attrs
import numpy as np
import pytest
from scipy import special
from support.oracle import passage_cdf, wedge_survival
from support.problems import PLAIN, assert_near, setting_a

import wedgeflow as wf
from wedgeflow.samplers._kernels.survival import line_survival

ANGLES = [0.1, 0.27, np.pi / 3 - 1e-9, np.pi / 3, np.pi / 2 + 1e-6, 2.2, 3.14, np.pi, 3.15, 4, 6.2]


@pytest.mark.parametrize("angle", ANGLES)
def test_the_chance_is_the_killed_density_over_the_free_one(angle):
    rng, n = np.random.default_rng(0), 4000
    start = wf.polar(np.exp(rng.uniform(-4, 3.5, n)), angle * rng.beta(0.6, 0.6, n))
    drift = rng.normal(size=(n, 2)) * rng.choice([0, 0, 3], (n, 1))
    moved = wf.ConditionalSampler().advance(wf.Step(wf.Wedge(angle), start, 1.0, drift), rng)
    killed = wf.Simulation(wf.Wedge(angle), PLAIN, start, 1.0).law().logpdf(moved.position)
    expected = np.exp(killed + ((moved.position - start) ** 2).sum(axis=1) / 2) * 2 * np.pi
    np.testing.assert_allclose(moved.survival, expected, rtol=0, atol=2e-10)  # the law's ten digits
    np.testing.assert_allclose(moved.survival, expected, rtol=1e-6, atol=1e-300)


@pytest.mark.slow_except("0.4-None", "1.5707963267948966-None", "2.5-None", "5-None", "2.5-scheme1")
@pytest.mark.parametrize("scheme", [None, wf.Euler(3)])
@pytest.mark.parametrize("angle", [0.4, np.pi / 2, 2.5, 5])
def test_survival_against_the_bessel_series(angle, scheme):
    simulation = wf.Simulation(
        wf.Wedge(angle), PLAIN, wf.polar(1.5, 0.3), 0.5, sampler="conditional", scheme=scheme
    )
    estimate = simulation.estimate(lambda s: s.survival, 2**14, rng=0, qmc=True)
    assert_near(estimate, wedge_survival(angle, 1.5, 0.3, 0.5))


@attrs.frozen
class Wrong(wf.ConditionalSampler):
    chance: object

    def move(self, step, rng):
        end = step.free_end(rng)
        return wf.Samples(step.domain, end, step.duration, survival=self.chance(step, end))


WRONG = {
    "independent sides": lambda *bridge: line_survival(*bridge, 0) * line_survival(*bridge, 1),
    "the nearer side": lambda *bridge: np.minimum(*(line_survival(*bridge, i) for i in (0, 1))),
    "the end alone": lambda step, end: step.domain.contains(end) * 1.0,
}


@pytest.mark.slow_except("2.5-independent sides", "2.5-the nearer side", "2.5-the end alone")
@pytest.mark.parametrize("name", WRONG)
@pytest.mark.parametrize("angle", [0.9, 2.5])
def test_a_simpler_chance_would_fail(name, angle):
    start = wf.polar(0.7, angle / 2)
    for sampler in (wf.ConditionalSampler(), Wrong(WRONG[name])):
        simulation = wf.Simulation(wf.Wedge(angle), PLAIN, start, 0.5, sampler=sampler)
        estimate = simulation.estimate(lambda s: s.survival, 2**14, rng=0, qmc=True)
        error = abs(estimate.value - wedge_survival(angle, 0.7, angle / 2, 0.5))
        assert (error > 6.7 * estimate.standard_error) == isinstance(sampler, Wrong)


def test_each_path_may_have_its_own_wedge_and_duration():
    rng, rho = np.random.default_rng(0), np.linspace(-0.95, 0.95, 3000)
    motion = wf.BrownianMotion(covariance=np.eye(2) + rho[:, None, None] * [[0, 1], [1, 0]])
    start, duration, noise = (
        rng.random((3000, 2)),
        rng.uniform(0.1, 1, 3000),
        rng.normal(size=(3000, 2)),
    )
    step = wf.Step(wf.Quadrant(), start, duration, None, motion.constant_diffusion, noise=noise)
    together = wf.ConditionalSampler().advance(step, rng).survival
    for i in range(0, 3000, 150):
        alone = wf.Step(
            step.domain, start[[i]], duration[i], None, step.diffusion[i], noise=noise[[i]]
        )
        assert wf.ConditionalSampler().advance(alone, rng).survival == pytest.approx(
            together[i], abs=1e-11
        )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [wf.Euler(16), wf.TwoStep(16), wf.Girsanov(16)], ids=str)
def test_stepped_schemes_and_callbacks_that_fail_outside(scheme):
    process = wf.ItoProcess(lambda t, x: -(np.sqrt(x) ** 2))
    simulation = wf.Simulation(wf.Quadrant(), process, (1, 2), wf.Killed(0.5), scheme=scheme)
    estimate = simulation.estimate(
        lambda s: np.sqrt(s.x) ** 0, 2**14, rng=0, qmc=True, extrapolate=True
    )
    assert "Conditional" in estimate.method
    assert_near(
        estimate,
        special.erf(np.array([1, 2]) / np.expm1(1) ** 0.5).prod(),
        abs(estimate.residual_bias),
    )


def test_one_side_watched_and_one_killing():
    process = wf.Watched(wf.BrownianMotion(covariance=[[1, 0.5], [0.5, 1]]), sides=[1])
    record = {"at": wf.At([0.5])}
    simulation = wf.Simulation(
        wf.Quadrant(), process, (1, 0.6), wf.Killed(1), sampler="conditional", record=record
    )
    estimate = simulation.estimate(
        lambda s: np.column_stack([s.time, s.survival, s.recorded["at"][:, 0, 0] > 0]),
        2**15,
        rng=0,
        qmc=True,
    )
    alive = 1 - passage_cdf(1, 1)
    assert_near(estimate, [alive, simulation.law().survival(1), alive])
    ends = simulation.sample(100, rng=0)
    assert np.all(ends.survival <= ends.weight + 1e-11)


def test_under_killed_a_payoff_means_what_it_does_with_any_sampler():
    def payoffs(s):
        return np.column_stack([s.survival, ~s.exited, s.time, np.isinf(s.hit_time).all(axis=1)])

    simulation = setting_a(until=wf.Killed(1), sampler="conditional")
    assert_near(
        simulation.estimate(payoffs, 2e4, rng=0), np.full(4, wedge_survival(0.9, 1.5, 0.3, 1))
    )
    ends = simulation.sample(100, rng=0)
    assert np.array_equal(ends.weight, ends.survival)


@pytest.mark.parametrize(
    ("process", "until", "unknown"),
    [
        (PLAIN, 1.0, {"time", "side", "exited", "hit_time", "position", "x", "radius"}),
        (PLAIN, wf.Killed(1), {"time", "side", "exited", "hit_time"}),
        (wf.Watched(PLAIN), 1.0, {"hit_time"}),
    ],
)
def test_what_it_cannot_know_is_a_clear_error(process, until, unknown):
    ends = setting_a(process, until, sampler="conditional").sample(10, rng=0)
    ends = pickle.loads(pickle.dumps(ends))
    for name in ("time", "side", "exited", "hit_time", "position", "x", "radius", "survival"):
        if name in unknown:
            with pytest.raises(ValueError, match=r"not known here.*leave out sampler="):
                getattr(ends, name)
        else:
            assert len(getattr(ends, name)) == 10
    assert not unknown & set(ends.columns())
    changed = attrs.evolve(ends, weight=2 * ends.weight)
    assert np.array_equal(changed.weight, 2 * ends.weight)
    for name, column in attrs.evolve(changed, weight=ends.weight).columns().items():
        assert np.array_equal(column, ends.columns()[name])
    assert list(changed.columns()) == list(ends.columns())
    assert not hasattr(changed, "no_such_column")
