"""Reflection with drift and oblique directions, beyond the suite that every such sampler passes."""

import math

import numpy as np
import pytest
from scipy import stats
from support.baselines import projected_euler
from support.oracle import P_VALUE, Case, joint_p_value, passage_cdf, reflected_cdf
from support.problems import PLAIN, REFLECTED, assert_law, assert_mean, fitted_order
from support.sampler_suite import TANDEM, exponential_start

import wedgeflow as wf

SKEWED = np.array([[2, 0.8], [0.8, 1]])


def tandem(steps, horizon=4.0):
    return wf.Simulation(
        wf.Quadrant(), TANDEM, exponential_start(1), horizon, scheme=wf.Euler(steps)
    )


@pytest.mark.slow
def test_weak_order_is_one_where_projection_gives_a_half():
    steps, rng = [10, 20, 40], np.random.default_rng(0)
    ours = [tandem(s).sample(1e6, rng=s).y.mean() - 1 for s in steps]
    assert fitted_order(steps, ours) == pytest.approx(1, abs=0.2)
    steps = [40, 160, 640]
    theirs = [
        projected_euler(TANDEM, exponential_start(1), 4, s, 80_000, rng).mean() - 1 for s in steps
    ]
    assert fitted_order(steps, theirs) == pytest.approx(0.5, abs=0.2)


@pytest.mark.slow
def test_extrapolated_tandem_queue_is_within_half_a_percent():
    """Both means are 1. About 0.002 of bias remains, and the standard error is 0.0008.

    The control variate x₀ + σW − 1 has mean 0 for any number of steps.
    """

    def lengths(s):
        control = s.position - s.local_time @ np.transpose(TANDEM.directions) - [-3, 1]
        return s.position - control @ [[0.2, 0.16], [0, 0.2]]

    estimate = tandem(80).estimate(lengths, 1.1e6, rng=0, extrapolate=True)
    assert np.all(estimate.standard_error < 0.00085)
    assert np.all(np.abs(estimate.value - 1) < 0.005)


def test_local_time_never_decreases_and_points_stay_inside():
    rng, position = np.random.default_rng(0), np.zeros((20_000, 2))
    for angle in (0.05, 0.9, 3.0):
        domain = wf.Wedge(angle, rotation=1.0)
        reflection = REFLECTED.reflection(domain)
        for _ in range(20):
            step = wf.Step(domain, position, 0.3, np.array([-1, -2.0]), SKEWED, reflection, True)
            moved = wf.SkorokhodSampler().advance(step, rng)
            position = moved.position
            assert domain.contains(position).all()
            assert moved.local_time.min() >= 0
        position = np.zeros_like(position)


@pytest.mark.slow_except("0-None", "1-Euler(steps=7)")
@pytest.mark.parametrize("scheme", [None, wf.Euler(7)], ids=str)
@pytest.mark.parametrize("mirror", [0, 1])
def test_mixed_sides_in_a_quadrant_are_a_product(mirror, scheme):
    drift, start = np.roll([-0.7, 0.2], mirror), np.roll([0.3, 0.8], mirror)
    process = wf.Reflected(wf.BrownianMotion(drift), sides=[mirror])
    simulation = wf.Simulation(wf.Quadrant(), process, start, 1.5, scheme=scheme)
    samples = simulation.sample(200_000, rng=0)
    assert simulation.exact
    assert set(samples.side) == {-1, 1 - mirror}
    chance = passage_cdf(1.5, 0.8, 0.2)
    assert_mean(samples.exited, chance)
    assert_law(samples.time[samples.exited], lambda t: passage_cdf(t, 0.8, 0.2) / chance)
    assert_law(
        reflected_cdf(samples.position[:, mirror], samples.time, 0.3, -0.7), stats.uniform.cdf
    )


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.6, 1.3, 2.0])
def test_mixed_sides_are_a_stopped_wedge_of_twice_the_angle(alpha):
    process = wf.Reflected(PLAIN, sides=[1])
    simulation = wf.Simulation(
        wf.Wedge(alpha), process, wf.polar(1.2, 0.7 * alpha), 1, scheme=wf.Euler(400)
    )
    samples = simulation.sample(60_000, rng=0)
    # Unfold at random; the start is then equally likely on either side of the mirror.
    case, upper = (
        Mirrored(2 * alpha, 1.2, 0.7 * alpha),
        np.random.default_rng(1).random(60_000) < 0.5,
    )
    side = np.where(samples.exited, upper, -1)
    angle = np.where(upper, 2 * alpha - samples.angle, samples.angle)
    assert joint_p_value(case, (side, samples.time, samples.radius, angle)) > P_VALUE


def test_a_nearly_flat_mirror_does_not_absorb():
    """The absorbing side's line runs just behind the mirror, but the apex is out of reach."""
    process = wf.Reflected(PLAIN, sides=[0])
    simulation = wf.Simulation(wf.Wedge(math.pi - 1e-6), process, (8, 0.2), 1, scheme=wf.Euler(5))
    samples = simulation.sample(50_000, rng=0)
    assert not samples.exited.any()
    assert_law(samples.y, lambda y: reflected_cdf(y, 1, 0.2))


class Mirrored(Case):
    def pdf(self, r, theta):
        return (super().pdf(r, theta) + super().pdf(r, self.alpha - theta)) / 2

    def exit_pdf(self, r, t, side):
        return (super().exit_pdf(r, t, 0) + super().exit_pdf(r, t, 1)) / 2


@pytest.mark.parametrize(
    ("domain", "process", "sampler"),
    [
        (wf.Wedge(5.0), wf.Reflected(wf.BrownianMotion(covariance=3)), wf.WindingSampler),
        (
            wf.Quadrant(),
            wf.Reflected(wf.BrownianMotion(covariance=SKEWED), directions=SKEWED),
            wf.WindingSampler,
        ),
        (
            wf.Wedge(math.pi - 1e-12),
            wf.Reflected(PLAIN, directions=[[0, 1e-12], [1, 1]]),
            wf.WindingSampler,
        ),
        (wf.Wedge(math.pi), wf.Reflected(wf.BrownianMotion((1, -1), SKEWED)), wf.SkorokhodSampler),
        (
            wf.Quadrant(),
            wf.Reflected(wf.BrownianMotion((1, -1), np.diag([1, 3]))),
            wf.SkorokhodSampler,
        ),
    ],
)
def test_exact_routes_are_taken_unasked(domain, process, sampler):
    simulation = wf.Simulation(domain, process, (1, 1), 1.0)
    assert (type(simulation.sampler), simulation.scheme, simulation.exact) == (
        sampler,
        wf.Exact(),
        True,
    )


def test_euler_yields_local_time_even_where_winding_would_do():
    simulation = wf.Simulation(wf.Wedge(0.9), REFLECTED, (1, 1), 1.0, scheme=wf.Euler(5))
    assert simulation.sample(4, rng=0).local_time.shape == (4, 2)
    assert not simulation.exact
