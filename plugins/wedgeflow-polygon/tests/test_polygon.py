import math
import signal
import threading

import attrs
import numpy as np
import pytest
from scipy import stats
from support.oracle import P_VALUE, interval_survival
from support.problems import PLAIN, REFLECTED, assert_law, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow_polygon import Polygon, PolygonSampler

BOX = [(0, 0), (2, 0), (2, 1), (0, 1)]
TRIANGLE = [(-1, 0), (1, 0), (0, math.sqrt(3))]
BUFFER = np.array([(0, 1), (-1, 0), (1, -1), (1, -1)]).T  # bottom, right, top, left
slow = pytest.mark.slow


def box(a, b=1):
    return Polygon([(0, 0), (a, 0), (a, b), (0, b)])


def regular(sides):
    return Polygon(wf.polar(1, np.arange(sides) * 2 * math.pi / sides))


def step_in(domain, process, duration, position=((0.25, 0.0),)):
    return wf.Problem(domain, process, wf.Horizon(1)).step(0.0, np.array(position), duration)


def test_is_registered():
    assert wf.registry.domains["polygon"] is Polygon


@slow
@pytest.mark.parametrize(
    "vertices", [[(0, 0), (3, 0), (4, 2), (2, 4), (-1, 2)], [(0, 0), (0, 4), (5, 0)]]
)
def test_passes_the_conformance_kit(vertices):
    wf.testing.check_domain(Polygon(vertices), (1, 1.2), n=10_000)


@pytest.mark.parametrize("vertices", [BOX, pytest.param([*BOX[::-1], BOX[-1]], marks=slow)])
def test_survival_in_a_rectangle_is_a_product(vertices):
    process = wf.BrownianMotion((1.0, -0.25), np.diag([4, 0.25]))
    samples = wf.Simulation(Polygon(vertices), process, (0.6, 0.7), 0.3).sample(40_000, rng=0)

    def exit_cdf(t):
        return 1 - interval_survival(t, 0.3, 1, 0.5) * interval_survival(t, 1.4, 2, -0.5)

    assert_mean(samples.exited, exit_cdf(0.3))
    assert_law(samples.time[samples.exited], lambda t: exit_cdf(t) / exit_cdf(0.3))


@slow
@pytest.mark.parametrize("start", [(0, 0.6), (0.7, 0.1)])
def test_mean_exit_time_from_an_equilateral_triangle(start):
    triangle = Polygon(TRIANGLE)
    distances = [side.height(np.array(start)) for side in triangle.sides]
    simulation = wf.Simulation(triangle, PLAIN, start, wf.FirstExit())
    assert simulation.exact
    expected = 2 * np.prod(distances) / math.sqrt(3)
    assert_near(simulation.estimate(lambda s: s.time, 200_000, rng=0), expected)


@pytest.mark.parametrize(
    ("sides", "n"),
    [(12, 3000), *(pytest.param(*c, marks=slow) for c in [(24, 20_000), (360, 4000)])],
)
def test_exit_from_a_regular_polygon_is_symmetric(sides, n):
    samples = wf.Simulation(regular(sides), PLAIN, (0, 0), wf.FirstExit()).sample(n, rng=0)
    assert stats.chisquare(np.bincount(samples.side, minlength=sides)).pvalue > P_VALUE
    assert_mean(samples.x**2 + samples.y**2 - 2 * samples.time, 0)


@slow
def test_a_polygon_of_many_sides_has_the_harmonic_measure_of_a_disc():
    """In the disc a Möbius map makes the exit uniform. The two shapes differ by 3e-4."""
    process = wf.BrownianMotion(covariance=[[4, 1], [1, 1]])
    sigma = process.constant_diffusion
    simulation = wf.Simulation(
        regular(128).transformed(sigma), process, sigma @ (0.7, 0), wf.FirstExit()
    )
    z = np.linalg.solve(sigma, simulation.sample(10_000, rng=0).position.T).T @ [1, 1j]
    assert_law(np.angle((z - 0.7) / (1 - 0.7 * z)), stats.uniform(-math.pi, 2 * math.pi).cdf)


def test_each_path_has_its_own_duration_and_coefficients():
    n, cases = 10_000, np.array([(0.3, 1.0, 0.5), (3e5, 1e-3, 0.0), (0.02, 2.0, -3.0)])
    duration, scale, pull = np.tile(cases, (n, 1)).T
    drift, sigma = np.outer(pull * scale, (0, 1)), scale[:, None, None] * np.eye(2)
    step = wf.Step(box(2), np.tile((0.6, 0.7), (3 * n, 1)), duration, drift, sigma)
    samples = PolygonSampler().advance(step, np.random.default_rng(0))
    assert np.array_equal(samples.time == duration, ~samples.exited)
    for row, (t, s, b) in enumerate(cases):
        stays = interval_survival(t, 0.6 / s, 2 / s) * interval_survival(t, 0.7 / s, 1 / s, b)
        assert_mean(samples.exited[row::3], 1 - stays)


@pytest.mark.parametrize("process", [PLAIN, REFLECTED, wf.Reflected(PLAIN, sides=[0, 2])])
def test_lent_noise_drives_the_paths_of_every_corner(process):
    rng, n = np.random.default_rng(0), 12_000
    position, duration = rng.uniform(0.2, 0.8, (n, 2)) * (2, 1), rng.uniform(1e-5, 1e-4, n)
    noise = rng.standard_normal((n, 2))
    step = attrs.evolve(step_in(box(2), process, duration, position), noise=SharedNoise(noise))
    samples = PolygonSampler().advance(step, rng)
    np.testing.assert_allclose(samples.position, position + noise * np.sqrt(duration)[:, None])
    assert np.array_equal(samples.time, duration)
    assert step.take_noise() is None


def test_the_order_is_that_of_the_worst_corner():
    pushes = np.array([(-0.9, 1), (-1, 0), (0, -1), (1, -0.9)]).T
    step = step_in(box(1), wf.Reflected(PLAIN, directions=pushes), 0.01)
    alpha = 4 * math.atan(0.9) / math.pi
    assert PolygonSampler().order(step) == pytest.approx(1 - alpha / 2)
    assert PolygonSampler().order(step_in(regular(6), REFLECTED, 0.01)) == pytest.approx(0.75)
    assert PolygonSampler().order(step_in(box(1), REFLECTED, 0.1)) >= 1
    assert PolygonSampler().order(step_in(box(1), PLAIN, 10.0)) == math.inf


@pytest.mark.parametrize(
    ("domain", "motion"),
    [
        (box(1, 0.001), PLAIN),
        (Polygon([(0, 0), (1, 0), (0.5, 0.01)]), PLAIN),
        (box(1), wf.BrownianMotion(covariance=np.diag([1, 400]))),
        (box(1), wf.BrownianMotion((100, 0))),
    ],
)
def test_a_step_that_crosses_the_polygon_has_no_order(domain, motion):
    assert PolygonSampler().order(step_in(domain, wf.Reflected(motion), 0.01)) == 0
    assert PolygonSampler().order(step_in(domain, wf.Reflected(motion), 1e-8)) > 0


@pytest.mark.parametrize(
    ("a", "means", "steps", "n", "slack"),
    [
        (1.0, (0.551506, 0.448494), 200, 4000, 0.01),
        pytest.param(1.0, (0.551506, 0.448494), 800, 60_000, 0.005, marks=slow),
        pytest.param(0.5, (0.258585, 0.380018), 1600, 40_000, 0.005, marks=slow),
    ],
)
def test_finite_buffer_means(a, means, steps, n, slack):
    """Table 2 of Dai and Harrison (1991). At the top left corner det R = 0."""
    process = wf.Reflected(wf.BrownianMotion(covariance=2), directions=BUFFER)
    simulation = wf.Simulation(box(a), process, means, 0.6, scheme=wf.Euler(steps))
    assert_mean(simulation.sample(n, rng=0).position, means, slack * np.array(means))


@pytest.mark.slow_except("1-Euler(steps=40)")
@pytest.mark.parametrize("scheme", [wf.Euler(40), wf.TwoStep(40)], ids=str)
@pytest.mark.parametrize("lean", [1, 2])
def test_corners_whose_determinant_is_not_positive(scheme, lean):
    """Whatever the step, the pushes must account for all but the free motion."""
    pushes = np.array([(lean, 1), (-1, 0), (0, -1), (1, lean)]).T
    process = wf.Reflected(wf.BrownianMotion((-3, -3)), directions=pushes)
    samples = wf.Simulation(box(1), process, (0, 0), 0.5, scheme=scheme).sample(3000, rng=0)
    assert samples.domain.contains(samples.position).all()
    assert_mean(samples.position - samples.local_time @ pushes.T, (-1.5, -1.5))


def test_a_thin_box_draws_a_warning():
    simulation = wf.Simulation(box(1, 0.001), REFLECTED, (0.5, 0), 1.0, scheme=wf.Euler(4))
    with pytest.warns(wf.AccuracyWarning, match="too long for the width"):
        simulation.estimate(lambda s: s.x, 200, rng=0)


def test_ctrl_c_stops_the_threads():
    def press_ctrl_c(number, frame):
        raise KeyboardInterrupt

    simulation = wf.Simulation(regular(360), PLAIN, (0, 0), wf.FirstExit())
    before, previous = set(threading.enumerate()), signal.signal(signal.SIGALRM, press_ctrl_c)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            simulation.estimate(lambda s: s.time, 1e9, rng=0, workers=2)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    started = set(threading.enumerate()) - before
    for thread in started:
        thread.join(2)  # a chunk would take several times as long
    assert not any(thread.is_alive() for thread in started)


@pytest.mark.parametrize(("start", "side"), [((1, 1), 2), ((2, 0), 0)])
def test_start_on_the_boundary(start, side):
    samples = wf.Simulation(Polygon(BOX), PLAIN, start, 1.0).sample(5, rng=0)
    assert samples.time.tolist() == [0] * 5
    assert samples.side.tolist() == [side] * 5


@slow
@pytest.mark.parametrize("scheme", [wf.Euler(300), wf.TwoStep(300)], ids=str)
def test_reflected_motion_in_a_rectangle_becomes_uniform(scheme):
    simulation = wf.Simulation(Polygon(BOX), REFLECTED, (0, 0), 6.0, scheme=scheme)
    samples = simulation.sample(10_000, rng=0)
    assert_law(samples.x, stats.uniform(0, 2).cdf)
    assert_law(samples.y, stats.uniform.cdf)


@slow
def test_reflected_motion_in_a_triangle_becomes_uniform():
    simulation = wf.Simulation(Polygon(TRIANGLE), REFLECTED, (0, 0.2), 3.0, scheme=wf.Euler(1000))
    samples = simulation.sample(5_000, rng=0)
    assert_law(samples.y / math.sqrt(3), stats.beta(1, 2).cdf)
    assert_law(samples.x / (1 - samples.y / math.sqrt(3)), stats.uniform(-1, 2).cdf)


@pytest.mark.parametrize("sides", [None, [0, 1]])
@pytest.mark.parametrize("scheme", [wf.Euler(2), wf.TwoStep(2)], ids=str)
def test_huge_steps_stay_inside(scheme, sides):
    process = wf.Reflected(wf.BrownianMotion((3, 1)), sides=sides)
    simulation = wf.Simulation(Polygon(TRIANGLE), process, (0, 0.5), 50.0, scheme=scheme)
    assert simulation.domain.contains(simulation.sample(2000, rng=0).position).all()


def test_reflection_is_not_approximated_unasked():
    with pytest.raises(ValueError, match=r"scheme=wf.Euler\(steps=100\)"):
        wf.Simulation(Polygon(BOX), REFLECTED, (1, 0.5), 1.0)


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        ([(0, 0), (1, 0)], "at least 3"),
        ([(0, 0), (1, 0), (0, np.nan)], "finite"),
        ([(0, 0), (1, 0), (1, 0), (0, 1)], "repeated"),
        ([(0, 0), (1, 0), (2, 0)], "doubles back"),
        ([(0, 0), (2, 0), (1, 0), (0, 1)], "doubles back"),
        ([(0, 0), (1, 1), (1, 0), (0, 1)], "crosses"),
        (wf.polar(1, np.arange(5) * 4 * math.pi / 5), "crosses"),
        (BOX + BOX, "touches"),
        ([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)], "touches"),
        ([(0, 0), (0.9, 0.3), (0.9, 2), (0.3, 0.1), (0, 2)], "touches"),
        ([(0, 0), (1, 1), (2, 0), (2, 2), (1, 1), (0, 2)], "touches"),
        ("square", "points"),
    ],
)
def test_bad_vertices(vertices, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Polygon(vertices)
