"""The law tests that every exact sampler inherits, plugins' included."""

import math

import attrs
import numpy as np
import pytest
from scipy import special, stats

import wedgeflow as wf
from support.oracle import (
    P_VALUE,
    Case,
    interval_survival,
    joint_p_value,
    passage_cdf,
    reflected_cdf,
)
from support.problems import (
    PDE,
    PLAIN,
    REFLECTED,
    assert_law,
    assert_mean,
    assert_near,
    simulate,
    square,
    standard,
)

HAIR = 1e-9
PLACES = [
    (0.15, 4.0, 0.05),
    (0.58, 3.0, 0.4),
    (0.9, 1.5, 0.3),
    (math.pi / 3 - HAIR, 1.0, 0.6),
    (math.pi / 3, 1.0, 0.6),
    (math.pi / 3 + HAIR, 1.0, 0.6),
    (math.pi / 2, 1.0, 0.4),
    (2.2, 0.7, 1.6),
    (math.pi - HAIR, 0.8, 1.0),
    (math.pi, 0.8, 1.0),
    (math.pi + HAIR, 0.8, 1.0),
    (4.0, 0.6, 3.0),
    (2 * math.pi - 1e-6, 0.5, 2.0),
]
SKEW = {"matrix": [[-1.5, 0.4], [0.9, 0.7]], "shift": (3, -2)}  # reverses orientation


def mostly_slow(cases, *quick):
    """Parameters, of which only those at the given places are in the default run."""
    slow = pytest.mark.slow
    return [
        pytest.param(case, marks=() if index in quick else slow, id=str(case))
        for index, case in enumerate(cases)
    ]


def horizon_for(alpha):
    return 0.1 if alpha < 0.2 else 1.0


class SamplerSuite:
    sampler = None
    n = 200_000

    def draw(self, domain, process, start, until, n=None):
        simulation = wf.Simulation(domain, process, start, until, sampler=self.sampler)
        return simulation.sample(n or self.n // 4, rng=1)

    def assert_joint_law(self, case, **view):
        simulation = simulate(case, **view, sampler=self.sampler)
        samples = simulation.sample(self.n, rng=0)
        assert simulation.exact
        assert joint_p_value(case, standard(samples, **view)) > P_VALUE

    def step(self, case, n=None, **changes):
        """The step that takes a standard case to its horizon, in skew coordinates."""
        simulation = simulate(case, **SKEW)
        matrix, domain = np.array(SKEW["matrix"]), simulation.domain
        position = np.broadcast_to(matrix @ case.start + SKEW["shift"], (n or self.n, 2))
        drift = matrix @ case.drift if any(case.drift) else None
        reflection = simulation.process.reflection(domain)
        step = wf.Step(domain, position, case.horizon, drift, matrix, reflection, True)
        return attrs.evolve(step, **changes)

    def assert_each_has_its_law(self, *cases):
        """Take, in one step, cases that differ in start, drift and horizon, shuffled."""
        rng = np.random.default_rng(0)
        which, steps = rng.integers(len(cases), size=self.n), [self.step(c, 1) for c in cases]
        mixed = {
            "position": np.array([step.start for step in steps])[which],
            "duration": np.array([step.duration for step in steps])[which],
            "noise": rng.standard_normal((self.n, 2)),
        }
        if steps[0].drift is not None:
            mixed["drift"] = np.array([step.drift for step in steps])[which]
        ends = standard(self.sampler.advance(attrs.evolve(steps[0], **mixed), rng), **SKEW)
        for index, case in enumerate(cases):
            assert joint_p_value(case, [values[which == index] for values in ends]) > P_VALUE

    @pytest.mark.slow
    def test_passes_the_conformance_kit(self):
        assert len(wf.testing.check_sampler(self.sampler, n=self.n // 10)) >= 12


class ReflectedSuite(SamplerSuite):
    @pytest.mark.parametrize("place", mostly_slow([*PLACES, (0.9, 1.0, 0.0), (4.0, 1.0, 4.0)], 2))
    def test_reflected_law(self, place):
        self.assert_joint_law(Case(*place, horizon_for(place[0]), reflected=True))

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 4.5], 1))
    def test_reflected_law_in_skew_coordinates(self, alpha):
        self.assert_joint_law(Case(alpha, 0.8, 0.3, reflected=True), **SKEW)

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 2.5, 4.5], 1))
    def test_reflected_for_a_duration_each(self, alpha):
        places = [(0.8, 0.3, 0.05), (0.8, 0.3, 2.0), (3.0, 0.4, 0.3)]
        self.assert_each_has_its_law(*(Case(alpha, *each, reflected=True) for each in places))

    @pytest.mark.parametrize("radius", mostly_slow([0, 1e-8], 0))
    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 5.0], 0))
    def test_reflected_from_the_apex(self, alpha, radius):
        samples = self.draw(wf.Wedge(alpha), REFLECTED, (radius, 0), 1.0, self.n // 10)
        assert_law(samples.radius, stats.rayleigh.cdf)
        assert_law(samples.angle, stats.uniform(0, alpha).cdf)

    def test_reflected_far_from_the_apex(self):
        samples = self.draw(wf.Wedge(0.9), REFLECTED, (1e8, 0.5), 1.0)
        assert_law(samples.y, lambda y: reflected_cdf(y, 1.0, 0.5))
        assert_law(samples.x - 1e8, stats.norm.cdf)


class StoppedSuite(SamplerSuite):
    @pytest.mark.parametrize("place", mostly_slow(PLACES, 2))
    def test_stopped_law(self, place):
        self.assert_joint_law(Case(*place, horizon_for(place[0])))

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 4.5], 1))
    def test_stopped_law_in_skew_coordinates(self, alpha):
        self.assert_joint_law(Case(alpha, 0.8, 0.3, 0.5), **SKEW)

    @pytest.mark.parametrize("alpha", mostly_slow([0.9, 2.5, 4.5], 1))
    def test_stopped_for_a_duration_each(self, alpha):
        places = [(0.8, 0.3, 0.05), (0.8, 0.3, 2.0), (3.0, 0.4, 0.3)]
        self.assert_each_has_its_law(*(Case(alpha, *each) for each in places))

    @pytest.mark.parametrize("alpha", [0.9, 5.0])
    @pytest.mark.parametrize(("radius", "side"), [(1.3, 0), (1.3, 1), (0, 0)])
    def test_start_on_a_side_exits_at_once(self, alpha, radius, side):
        start = wf.polar(radius, 0.7 + side * alpha)
        samples = self.draw(wf.Wedge(alpha, rotation=0.7), PLAIN, start, 1.0, 10)
        assert np.all(samples.time == 0)
        assert np.all(samples.side == side)
        assert np.all(samples.position == start)

    def test_start_a_hair_from_a_side(self):
        samples = self.draw(wf.Wedge(0.9), PLAIN, (1, 1e-12), 1.0)
        assert np.all(samples.side == 0)
        assert_law(samples.time * 1e24, lambda t: passage_cdf(t, 1.0))

    @pytest.mark.parametrize("side", mostly_slow([0, 1], 1))
    def test_stopped_far_from_the_apex(self, side):
        start = wf.polar(1e8, 0.9 - 1e-8 if side else 1e-8)
        samples = self.draw(wf.Wedge(0.9), PLAIN, start, 1.0)
        chance = special.erfc(math.sqrt(0.5))
        assert_mean(samples.side == side, chance)
        assert_law(samples.time[samples.exited], lambda t: passage_cdf(t, 1.0) / chance)

    @pytest.mark.slow
    def test_stopped_next_to_the_apex(self):
        self.assert_joint_law(Case(0.9, 1e-8, 0.3))


class FirstExitSuite(SamplerSuite):
    @pytest.mark.parametrize("place", mostly_slow(PLACES, 7))
    def test_first_exit_law(self, place):
        self.assert_joint_law(Case(*place, math.inf))


class DriftSuite(SamplerSuite):
    @pytest.mark.parametrize("horizon", [1.0, math.inf])
    @pytest.mark.parametrize("drift", mostly_slow([(1.5, 0.5), (-1.0, 0.6), (0.3, -1.2)], 0))
    @pytest.mark.parametrize("place", mostly_slow([PLACES[i] for i in (0, 2, 4, 7, 9, 11, 12)], 1))
    def test_drifted_law(self, place, drift, horizon):
        self.assert_joint_law(Case(*place, horizon * horizon_for(place[0]), drift))

    def test_drifted_law_in_skew_coordinates(self):
        self.assert_joint_law(Case(2.5, 0.8, 0.6, 1.0, (0.5, -0.5)), **SKEW)

    def test_a_drift_and_a_duration_each(self):
        self.assert_each_has_its_law(
            Case(0.9, 1.5, 0.3, 0.2, (-1.0, 0.6)), Case(0.9, 1.0, 0.5, 1.5, (1.5, 0.5))
        )

    @pytest.mark.parametrize("horizon", mostly_slow([1.0, math.inf], 1))
    def test_vanishing_drift(self, horizon):
        self.assert_joint_law(Case(0.9, 1.5, 0.3, horizon, (1e-20, -1e-20)))

    @pytest.mark.parametrize("until", [1.0, wf.FirstExit()], ids=str)
    def test_huge_drift(self, until):
        samples = self.draw(wf.Wedge(0.9), wf.BrownianMotion((1e3, -1e3)), (2, 0.5), until)
        assert np.all(samples.side == 0)
        assert_law(samples.time, lambda t: passage_cdf(t, 0.5, -1e3))
        assert_law((samples.x - 2 - 1e3 * samples.time) / np.sqrt(samples.time), stats.norm.cdf)

    def test_paths_that_never_exit(self):
        samples = self.draw(wf.Quadrant(), wf.BrownianMotion((0.5, 1)), (1, 0.3), wf.FirstExit())
        never = ~samples.exited
        assert_mean(never, math.expm1(-1) * math.expm1(-0.6))
        assert np.all(samples.time[never] == np.inf)
        assert np.isnan(samples.position[never]).all()

    @pytest.mark.parametrize("correlation", mostly_slow([-0.9999, 0.9999]))
    def test_extreme_correlation(self, correlation):
        alpha = math.acos(-correlation)
        case = Case(alpha, 0.5 / math.sin(alpha / 3), alpha / 3, 0.5, (0.1, -0.3))
        matrix = [[0, 1], [math.sin(alpha), correlation]]  # the distances to the two sides
        process = wf.BrownianMotion(
            np.dot(matrix, case.drift), [[1, correlation], [correlation, 1]]
        )
        samples = self.draw(wf.Quadrant(), process, matrix @ case.start, 0.5, self.n)
        assert joint_p_value(case, standard(samples, matrix)) > P_VALUE


class ThinStoppedSuite(SamplerSuite):
    @pytest.mark.parametrize("alpha", mostly_slow([1e-4, 1e-8], 1))
    @pytest.mark.parametrize("horizon", mostly_slow([0.3, 1e9], 0))
    def test_thin_wedge_stops_like_a_strip(self, alpha, horizon):
        samples = self.draw(wf.Wedge(alpha), PLAIN, wf.polar(1 / alpha, 0.3 * alpha), horizon)
        chance = 1 - interval_survival(horizon, 0.3, 1.0)
        assert_mean(samples.exited, chance, slack=1e-12)
        assert_mean(samples.y, 0.3)
        assert_law(
            samples.time[samples.exited], lambda t: (1 - interval_survival(t, 0.3, 1)) / chance
        )


class ThinReflectedSuite(SamplerSuite):
    def test_thin_wedge_reflects_like_a_strip(self):
        self.assert_joint_law(Case(1e-4, 1e4, 3e-5, 0.2, reflected=True))


class NoiseSuite(SamplerSuite):
    """For samplers that `Step.noise` drives."""

    reflected = False

    @pytest.mark.parametrize("each", [False, True], ids=["shared", "each its own"])
    def test_noise_moves_a_path_that_meets_no_side(self, each):
        rng, n = np.random.default_rng(0), 1000
        step = self.step(Case(0.9, 50.0, 0.4, 0.7, reflected=self.reflected), n)
        step = attrs.evolve(step, noise=rng.standard_normal((n, 2)))
        if each:
            step = attrs.evolve(
                step,
                position=step.position + rng.random((n, 2)),
                duration=rng.random(n),
                diffusion=step.diffusion * rng.random((n, 1, 1)),
            )
        drifting = attrs.evolve(step, drift=rng.random((n, 2) if each else 2))
        step = step if self.sampler.objection(drifting) else drifting
        time = np.reshape(step.duration, (-1, 1))
        moved = (step.diffusion @ step.noise[..., None])[..., 0] * np.sqrt(time)
        expected = step.position + moved + (0 if step.drift is None else step.drift * time)
        np.testing.assert_allclose(self.sampler.advance(step, rng).position, expected, atol=1e-11)


def exponential_start(means):
    return lambda n, rng: rng.exponential(means, (n, 2))


TANDEM = wf.Reflected(wf.BrownianMotion((-1, 0), [[2, -1], [-1, 2]]), directions=[[1, 0], [-1, 1]])
PRODUCT_FORM = wf.Reflected(
    wf.BrownianMotion((-0.85, 0), [[1, -0.425], [-0.425, 1]]), directions=[[1, -0.6], [-0.25, 1]]
)


class ObliqueSuite(NoiseSuite):
    """Reflection with drift, correlation and oblique directions, in steps."""

    reflected = True

    def euler(self, domain, process, start, until, steps):
        scheme = wf.Euler(steps)
        return wf.Simulation(domain, process, start, until, sampler=self.sampler, scheme=scheme)

    @pytest.mark.parametrize(
        ("process", "means"),
        [pytest.param(TANDEM, (1, 1), marks=pytest.mark.slow), (PRODUCT_FORM, (0.5, 2))],
    )
    def test_exponential_laws_are_stationary(self, process, means):
        simulation = self.euler(wf.Quadrant(), process, exponential_start(means), 2.0, 400)
        samples = simulation.sample(50_000, rng=0)
        for values, mean in zip(samples.position.T, means, strict=True):
            assert_mean(values, mean)
            assert_law(values, stats.expon(scale=mean).cdf)
        assert_mean((samples.x - means[0]) * (samples.y - means[1]), 0)
        assert_mean(
            samples.local_time / 2, -np.linalg.solve(process.directions, process.process.drift)
        )

    @pytest.mark.slow
    @pytest.mark.parametrize(("rho", "r"), [(0.5, 0.4), (-0.5, -0.3)])
    def test_symmetric_stationary_mean(self, rho, r):
        motion = wf.BrownianMotion((-1, -1), [[1, rho], [rho, 1]])
        process = wf.Reflected(motion, directions=[[1, -r], [-r, 1]])
        mean = (1 + r * rho) / (2 * (1 + r))
        simulation = self.euler(wf.Quadrant(), process, exponential_start(mean), 6.0, 150)
        estimate = simulation.estimate(lambda s: (s.x + s.y) / 2, 65_000, rng=0, extrapolate=True)
        assert_near(estimate, mean)

    @pytest.mark.slow
    def test_drifted_row_of_setting_a(self):
        process = wf.Reflected(wf.BrownianMotion((-1, 0.5)))
        simulation = self.euler(wf.Wedge(0.9), process, wf.polar(1.5, 0.3), 1.0, 20)
        assert_near(simulation.estimate(square, 500_000, rng=0, extrapolate=True), 2.55133, PDE)

    @pytest.mark.slow
    def test_tends_to_the_winding_law(self):
        case = Case(0.9, 0.5, 0.3, reflected=True)
        coarse, fine = (
            joint_p_value(case, standard(simulation.sample(50_000, rng=0)))
            for steps in (10, 600)
            for simulation in [simulate(case, sampler=self.sampler, scheme=wf.Euler(steps))]
        )
        assert coarse < P_VALUE < fine

    @pytest.mark.parametrize("gap", mostly_slow([1e-3, 1e-9, 1e-14], 1))
    def test_a_hair_from_a_half_plane_needs_few_steps(self, gap):
        case = Case(math.pi - gap, 0.5, 0.3, reflected=True)
        samples = simulate(case, sampler=self.sampler, scheme=wf.Euler(4)).sample(self.n, rng=0)
        assert joint_p_value(case, standard(samples)) > P_VALUE

    def test_one_step_is_exact_with_independent_sides(self):
        process = wf.Reflected(
            wf.BrownianMotion((-1, -0.5), np.diag([4, 1])), directions=np.diag([2, -1])
        )
        samples = self.draw(wf.Quadrant((1, 0), (1, -1)), process, (1.4, 0), 1.5, self.n)
        assert_law((samples.x - 1) / 2, lambda x: reflected_cdf(x, 1.5, 0.2, -0.5))
        assert_law(-samples.y, lambda y: reflected_cdf(y, 1.5, 0, 0.5))
        assert_law(samples.x - 2 * samples.local_time[:, 0], stats.norm(-0.1, math.sqrt(6)).cdf)

    @pytest.mark.parametrize("sides", [(0, 1), (0,)], ids=["two mirrors", "mixed"])
    def test_independent_sides_for_a_duration_each(self, sides):
        rng, domain = np.random.default_rng(0), wf.Quadrant()
        duration, noise = rng.choice([0.1, 1.5], self.n), rng.standard_normal((self.n, 2))
        position, drift = np.tile([0.3, 0.8], (self.n, 1)), np.array([-0.7, 0.2])
        reflection = wf.Reflected(PLAIN, sides=sides).reflection(domain)
        step = wf.Step(domain, position, duration, drift, reflection=reflection, noise=noise)
        ends = self.sampler.advance(step, rng)
        free = position + noise * np.sqrt(duration)[:, None] + drift * duration[:, None]
        alive = ~ends.exited
        np.testing.assert_allclose(
            (ends.position - ends.local_time)[alive], free[alive], atol=1e-12
        )
        assert np.array_equal(ends.time[alive], duration[alive])
        assert_law(reflected_cdf(ends.x, ends.time, 0.3, -0.7), stats.uniform.cdf)
        if len(sides) == 2:
            assert_law(reflected_cdf(ends.y, duration, 0.8, 0.2), stats.uniform.cdf)
        else:
            chance = passage_cdf(duration, 0.8, 0.2)
            assert_mean(ends.exited - chance, 0)
            assert_law((passage_cdf(ends.time, 0.8, 0.2) / chance)[~alive], stats.uniform.cdf)

    def test_one_step_is_exact_in_a_half_plane(self):
        motion = wf.BrownianMotion((0.3, -1), [[2, 0.5], [0.5, 1]])
        process = wf.Reflected(motion, directions=[[2, 2], [1, 1]])
        samples = self.draw(wf.Wedge(math.pi), process, (0.2, 0.4), 1.0, self.n)
        assert_law(samples.y, lambda y: reflected_cdf(y, 1.0, 0.4, -1))
        assert_law(
            samples.x - 2 * samples.local_time.sum(axis=1), stats.norm(0.5, math.sqrt(2)).cdf
        )
