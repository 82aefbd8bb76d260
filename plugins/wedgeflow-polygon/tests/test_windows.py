"""Sampling in polygons whose walls are divided into several sides."""

import math

import attrs
import numpy as np
import pytest
from scipy import integrate, stats
from support.problems import PLAIN, REFLECTED, assert_mean

import wedgeflow as wf
from wedgeflow_polygon import Polygon, PolygonSampler, _wall

# Near the origin this is a half-plane, whose side 0 is x < 0 and whose side 1 is x > 0.
HALL = Polygon([(-30, 0), (0, 0), (30, 0), (30, 30), (-30, 30)])
SHEAR = np.array([[1.2, 0.9], [0.7, -0.6]])
slow = pytest.mark.slow


def room(width):
    """The unit square, with side 1 in the middle of its floor."""
    return Polygon([(0, 0), (0.5 - width / 2, 0), (0.5 + width / 2, 0), (1, 0), (1, 1), (0, 1)])


def walled(domain, lean=0.0, motion=PLAIN, matrix=((1, 0), (0, 1))):
    """Only side 1 absorbs. The other sides of its wall push along (lean, 1)."""
    directions = domain.normals.T
    directions[0, directions[1] == 1] = lean
    sides = [side for side in range(len(domain.sides)) if side != 1]
    return wf.Reflected(motion, directions=matrix @ directions, sides=sides)


def order(domain, process, duration):
    step = wf.Problem(domain, process, wf.Horizon(1)).step(0.0, np.array([(0.5, 0.5)]), duration)
    return PolygonSampler().order(step)


@pytest.mark.parametrize("sampler", ["polygon", "halving"])
def test_each_side_of_a_wall_has_its_harmonic_measure(sampler):
    """From the centre of a square, exits have a sine series. Side 0 begins within the wall."""
    square = Polygon(np.roll(room(0.2).vertices, -1, axis=0)).transformed(SHEAR)
    motion = wf.BrownianMotion(covariance=SHEAR @ SHEAR.T)
    simulation = wf.Simulation(square, motion, SHEAR @ (0.5, 0.5), wf.FirstExit(), sampler=sampler)
    samples, k = simulation.sample(10_000, rng=0), np.arange(1, 30, 2) * math.pi
    window = np.sum(2 * np.sin(0.1 * k) / k / np.cosh(k / 2))
    beside = (0.25 - window) / 2
    assert simulation.exact
    assert_mean(samples.side[:, None] == np.arange(6), [window, beside, 0.25, 0.25, 0.25, beside])
    assert all(square.touches(samples.position[samples.side == i], i).all() for i in range(6))


def test_a_jump_leaves_by_the_side_that_it_crosses():
    jumps = pytest.importorskip("wedgeflow_jumps")
    still, starts = wf.BrownianMotion(covariance=1e-12), [(0.1, 0.2), (0.3, 0.2), (0.5, 0.2)]
    process = jumps.Jumps(still, 1.0, lambda n, rng: np.tile((0.4, -0.4), (n, 1)))
    for side, start in enumerate(starts):
        samples = wf.Simulation(room(0.2), process, start, wf.FirstExit()).sample(5, rng=0)
        assert samples.side.tolist() == [side] * 5
    with pytest.raises(ValueError, match="alone on its line"):
        wf.Simulation(room(0.2), wf.Reflected(process, sides=[0]), (0.5, 0.5), 1, scheme="euler")


def test_the_drift_of_two_step_meets_the_side_that_lies_in_its_way():
    square, starts = room(0.2), [(0.1, 0.1), (0.4, 0.1), (0.7, 0.1)]
    motion, scheme = wf.BrownianMotion((1, -1), 1e-14), wf.TwoStep(1)
    stopped = wf.Simulation(square, motion, starts[2], 0.25, scheme=scheme).sample(1, rng=0)
    assert (stopped.side[0], stopped.x[0]) == (2, pytest.approx(0.8))
    for start, (side, x) in zip(starts, [(-1, 0.35), (1, 0.5), (-1, 0.95)], strict=True):
        simulation = wf.Simulation(square, walled(square, 0, motion), start, 0.25, scheme=scheme)
        slid = simulation.sample(1, rng=0)
        assert (slid.side[0], slid.x[0]) == (side, pytest.approx(x, abs=1e-5))


def edge_martingale(lean, steps, n):
    """Im z^λ vanishes in the window, and the push leaves it unchanged on the wall beside it."""
    motion, start = wf.BrownianMotion(covariance=SHEAR @ SHEAR.T), np.array([-0.3, 0.2])
    process, scheme = walled(HALL, lean, motion, SHEAR), wf.Euler(steps)
    simulation = wf.Simulation(HALL.transformed(SHEAR), process, SHEAR @ start, 1.0, scheme=scheme)
    x, y = np.linalg.solve(SHEAR, simulation.sample(n, rng=steps).position.T)
    power = 0.5 + math.atan(lean) / math.pi
    return ((x + 1j * np.abs(y)) ** power).imag - (complex(*start) ** power).imag


def test_one_step_is_exact_at_the_edge_of_a_window(monkeypatch):
    assert_mean(edge_martingale(0, 1, 50_000), 0)
    monkeypatch.setattr(_wall, "_AT_WINDOW", 100.0)  # now only the first touch can stop a path
    with pytest.raises(AssertionError):
        assert_mean(edge_martingale(0, 1, 50_000), 0)


def test_one_step_with_drift_has_the_law_of_many():
    process = walled(HALL, motion=wf.BrownianMotion((1.0, -0.7)))
    one, many = (
        wf.Simulation(HALL, process, (-0.8, 0), 1.0, scheme=wf.Euler(k)).sample(20_000, rng=k)
        for k in (1, 8)
    )
    for values in (lambda s: s.time, lambda s: s.x, lambda s: s.y, lambda s: s.local_time[:, 0]):
        assert stats.ks_2samp(values(one), values(many), method="asymp").pvalue > 1e-4
    assert_mean(
        one.position - np.outer(one.time, (1, -0.7)) - one.local_time @ HALL.normals, (-0.8, 0)
    )


def test_an_oblique_push_has_the_order_that_is_declared():
    declared = order(HALL, walled(HALL, 3), 1 / 4)
    coarse, fine = edge_martingale(3, 4, 40_000), edge_martingale(3, 16, 40_000)
    assert declared == 0.5
    assert fine.mean() > 10 * stats.sem(fine)
    assert_mean(fine - coarse / 4**declared, 0)


def test_sides_in_line_share_the_local_time():
    """Side 0 pushes twice as hard, so it needs half as much."""
    directions = HALL.normals.T * (2, 1, 1, 1, 1)
    process, (x, y) = wf.Reflected(PLAIN, directions=directions), (0.3, 0.1)
    samples = wf.Simulation(HALL, process, (x, y), 1.0, scheme=wf.Euler(4)).sample(30_000, rng=0)

    def rate(t, sign):
        return stats.norm.pdf(y, scale=t**0.5) * stats.norm.cdf(sign * x / t**0.5)

    expected = [integrate.quad(rate, 0, 1, args=(sign,))[0] for sign in (-1, 1)]
    assert_mean(samples.local_time[:, :2] * (2, 1), expected)


def test_each_path_has_its_own_duration_and_noise():
    """Doubling σ and quartering the time changes nothing but the clock."""
    n, scale = 20_000, np.tile((1.0, 2.0), 10_000)
    step = wf.Problem(HALL, walled(HALL), wf.Horizon(1)).step(0.0, np.tile((-0.3, 0.2), (n, 1)), 1)
    step = attrs.evolve(step, duration=scale**-2, diffusion=scale[:, None, None] * np.eye(2))
    time = PolygonSampler().advance(step, np.random.default_rng(0)).time * scale**2
    assert 0.2 < np.mean(time < 1) < 0.8
    assert stats.ks_2samp(time[::2], time[1::2], method="asymp").pvalue > 1e-4


def test_steps_have_an_order_once_they_see_one_thing_at_a_time():
    narrow = room(0.01)
    assert [order(narrow, walled(narrow), dt) for dt in (0.08, 0.04)] == [0, 2]
    assert [order(narrow, walled(narrow, 1), dt) for dt in (1e-4, 1e-5)] == [0, 0.5]
    assert [order(narrow, REFLECTED, dt) for dt in (1e-4, 1e-5)] == [0, 1]
    cornered = Polygon([(0, 0), (0.98, 0), (1, 0), (1, 1), (0, 1)])
    assert [order(cornered, walled(cornered), dt) for dt in (1e-3, 1e-5)] == [0, 2]


@slow
def test_sides_in_line_that_meet_must_push_alike():
    square = room(0.2)
    directions = square.normals.T
    directions[0, 0] = 0.5

    def simulate(sides):
        process = wf.Reflected(PLAIN, directions=directions, sides=sides)
        return wf.Simulation(square, process, (0.5, 0.5), 1.0, scheme=wf.Euler(50))

    with pytest.raises(ValueError, match=r'one direction; solver="fem"'):
        simulate(None)
    samples = simulate([0, 2, 3, 4, 5]).sample(2000, rng=0)  # a window between them will do
    assert_mean(samples.position - samples.local_time @ directions.T, (0.5, 0.5))


@pytest.mark.parametrize("start", [(0, 0), (0.4, 0), (0.5, 1)])
def test_huge_steps_stay_inside_and_stop_only_in_the_window(start):
    square = room(0.2)
    process = walled(square, 1, wf.BrownianMotion((3, -1)))
    samples = wf.Simulation(square, process, start, 20.0, scheme=wf.Euler(4)).sample(2000, rng=0)
    assert square.contains(samples.position).all()
    assert set(samples.side) - {-1} == {1}
    assert square.touches(samples.position[samples.exited], 1).all()


@slow
@pytest.mark.parametrize(("width", "mean"), [(0.1, 2.178687), (0.01, 3.64191)])
def test_the_estimate_covers_the_mean_time_to_escape(width, mean):
    """The means are from finite elements, at two or more resolutions."""
    square, scheme = room(width), wf.Euler(dt=0.05)
    simulation = wf.Simulation(square, walled(square), (0.5, 1), wf.FirstExit(), scheme=scheme)
    estimate = simulation.estimate(lambda s: s.time, 5000, rng=0, extrapolate=True)
    assert abs(estimate.value - mean) < 4.5 * estimate.standard_error + abs(estimate.residual_bias)
    assert abs(estimate.residual_bias) < 0.05 * mean


@slow
def test_a_window_passes_the_conformance_kit():
    wf.testing.check_domain(Polygon([(0, 0), (1, 0.5), (3, 1.5), (0, 3)]), (1, 1.5), n=4000)
