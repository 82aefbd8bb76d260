import math

import numpy as np
import pytest
from scipy import stats
from support.oracle import P_VALUE, interval_survival
from support.problems import PLAIN, REFLECTED, assert_law, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow_polygon import Polygon

BOX = [(0, 0), (2, 0), (2, 1), (0, 1)]
TRIANGLE = [(-1, 0), (1, 0), (0, math.sqrt(3))]


def test_is_registered():
    assert wf.registry.domains["polygon"] is Polygon


@pytest.mark.parametrize(
    "vertices", [[(0, 0), (3, 0), (4, 2), (2, 4), (-1, 2)], [(0, 0), (0, 4), (5, 0)]]
)
def test_passes_the_conformance_kit(vertices):
    wf.testing.check_domain(Polygon(vertices), (1, 1.2), n=10_000)


@pytest.mark.parametrize("vertices", [BOX, BOX[::-1], [*BOX, BOX[0]]])
def test_survival_in_a_rectangle_is_a_product(vertices):
    process = wf.BrownianMotion((1.0, -0.25), np.diag([4, 0.25]))
    samples = wf.Simulation(Polygon(vertices), process, (0.6, 0.7), 0.3).sample(100_000, rng=0)

    def exit_cdf(t):
        return 1 - interval_survival(t, 0.3, 1, 0.5) * interval_survival(t, 1.4, 2, -0.5)

    assert_mean(samples.exited, exit_cdf(0.3))
    assert_law(samples.time[samples.exited], lambda t: exit_cdf(t) / exit_cdf(0.3))


@pytest.mark.parametrize("start", [(0, 0.6), (0.7, 0.1)])
def test_mean_exit_time_from_an_equilateral_triangle(start):
    triangle = Polygon(TRIANGLE)
    distances = [side.height(np.array(start)) for side in triangle.sides]
    simulation = wf.Simulation(triangle, PLAIN, start, wf.FirstExit())
    assert simulation.exact
    expected = 2 * np.prod(distances) / math.sqrt(3)
    assert_near(simulation.estimate(lambda s: s.time, 200_000, rng=0), expected)


def test_exit_from_a_regular_polygon_is_symmetric():
    polygon = Polygon(wf.polar(1, np.arange(24) * math.pi / 12))
    samples = wf.Simulation(polygon, PLAIN, (0, 0), wf.FirstExit()).sample(10_000, rng=0)
    assert stats.chisquare(np.bincount(samples.side)).pvalue > P_VALUE
    assert_mean(samples.x**2 + samples.y**2 - 2 * samples.time, 0)


@pytest.mark.parametrize(("start", "side"), [((1, 1), 2), ((2, 0), 0)])
def test_start_on_the_boundary(start, side):
    samples = wf.Simulation(Polygon(BOX), PLAIN, start, 1.0).sample(5, rng=0)
    assert samples.time.tolist() == [0] * 5
    assert samples.side.tolist() == [side] * 5


@pytest.mark.parametrize("scheme", [wf.Euler(300), wf.TwoStep(300)], ids=str)
def test_reflected_motion_in_a_rectangle_becomes_uniform(scheme):
    simulation = wf.Simulation(Polygon(BOX), REFLECTED, (0, 0), 6.0, scheme=scheme)
    samples = simulation.sample(10_000, rng=0)
    assert_law(samples.x, stats.uniform(0, 2).cdf)
    assert_law(samples.y, stats.uniform.cdf)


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
        ([(0, 0), (1, 0), (2, 0), (0, 1)], "collinear"),
        ([(0, 0), (2, 0), (0.5, 0.5), (0, 2)], "convex"),
        ([(0, 0), (1, 1), (1, 0), (0, 1)], "convex"),
        (wf.polar(1, np.arange(5) * 4 * math.pi / 5), "convex"),
        ("square", "points"),
    ],
)
def test_bad_vertices(vertices, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Polygon(vertices)
