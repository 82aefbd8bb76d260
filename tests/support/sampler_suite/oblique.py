"""Reflected motion in steps."""

import math

import numpy as np
import pytest
from scipy import stats

import wedgeflow as wf
from support.oracle import (
    P_VALUE,
    Case,
    joint_p_value,
    passage_cdf,
    reflected_cdf,
)
from support.problems import (
    PDE,
    PLAIN,
    assert_law,
    assert_mean,
    assert_near,
    simulate,
    square,
    standard,
)
from support.sampler_suite.base import (
    NoiseSuite,
    mostly_slow,
)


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

    @pytest.mark.slow
    @pytest.mark.parametrize(("process", "means"), [(TANDEM, (1, 1)), (PRODUCT_FORM, (0.5, 2))])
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
        start = wf.StationaryLaw(wf.Quadrant(), process).rvs
        simulation = self.euler(wf.Quadrant(), process, start, 6.0, 150)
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
