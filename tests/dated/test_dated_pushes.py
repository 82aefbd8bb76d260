"""A reflecting side pushes in the paths that a date leaves outside, and counts the push."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support.dated import above, adding
from support.oracle import reflected_cdf
from support.problems import PLAIN, REFLECTED, assert_law

import wedgeflow as wf
from wedgeflow_polygon import Polygon

INF = np.inf
NORMAL = stats.norm()


def test_a_floor_that_rises_pushes_paths_in_and_counts_the_push():
    ends = wf.Simulation(above(-INF, 0), REFLECTED, 0, 1).sample(20_000, rng=0)
    x = np.linspace(0, 5, 201)[:, None]  # where a path is at ½, with half of them pushed to 0

    def cdf(y):
        grid = np.linspace(0, 7, 701)
        inside = stats.norm.pdf(x, 0, np.sqrt(0.5)) * reflected_cdf(grid, 0.5, x)
        table = reflected_cdf(grid, 0.5, 0) / 2 + integrate.trapezoid(inside, x, axis=0)
        return np.interp(y, grid, table)

    assert_law(ends.x, cdf)
    assert_law(ends.x - ends.local_time[:, 0], NORMAL.cdf)


@pytest.mark.parametrize(
    ("stages", "directions", "sampler"),
    [
        ([wf.Quadrant(), wf.Quadrant((1, 1.2))], [[1, -0.3], [-0.8, 1]], "skorokhod"),
        ([wf.Box((-INF, -INF)), wf.Wedge(1.2, apex=(1, 1))], None, "skorokhod"),
        ([wf.Box(-INF, (INF, INF)), Polygon([(0.5, 0.5), (6, 0), (7, 7), (0, 6)])], None, None),
        ([wf.Box(0, (3, 3, 3)), wf.Box(0.8, (1.5, 3, INF))], None, None),
    ],
)
def test_local_times_account_for_all_pushes(stages, directions, sampler):
    """The position less the pushes and the impulses is the free motion, whatever the walls do."""
    d = stages[0].dimension
    process = wf.Impulses(wf.Reflected(PLAIN, directions=directions), [0.6], adding(-0.5))
    simulation = wf.Simulation(
        wf.Stages([0.3], stages), process, np.ones(d), 1, scheme=wf.Euler(4), sampler=sampler
    )
    ends = simulation.sample(5000, rng=0)
    pushes = stages[1].normals if directions is None else np.transpose(directions)
    assert stages[1].contains(ends.position).all()
    for free in (ends.position - 0.5 - ends.local_time @ pushes).T:
        assert_law(free, NORMAL.cdf)


@given(st.integers(0, 2**32), st.integers(3, 9))
@settings(max_examples=8)
def test_a_polygon_pushes_each_point_in_by_the_sides_that_it_ends_on(seed, count):
    rng = np.random.default_rng(seed)
    polygon = Polygon(
        wf.polar(1, (np.arange(count) + rng.uniform(0, 0.4, count)) * 2 * np.pi / count)
    )
    turns = np.exp(1j * (rng.uniform(-0.15, 0.15, count) + rng.uniform(-1, 1)))
    pushes = (polygon.normals @ [1, 1j] * turns).view(float).reshape(-1, 2)
    starts, stages = (
        rng.normal(0, 3, (200, 2)),
        wf.Stages([0], [Polygon(1e3 * np.array(polygon.vertices)), polygon]),
    )
    process = wf.Reflected(PLAIN, directions=pushes.T)
    ends = wf.Simulation(stages, process, starts, 0, scheme=wf.Euler(1)).sample(200, rng=0)
    heights = np.column_stack([side.height(ends.position) for side in polygon.sides])
    assert min(heights.min() + 1e-12, ends.local_time.min()) >= 0
    assert np.abs(heights * ends.local_time).max() < 1e-9
    assert np.abs(ends.position - starts - ends.local_time @ pushes).max() < 1e-9


def test_a_path_that_two_sides_push_past_a_third_is_absorbed_there():
    square = Polygon([(0, 0), (2, 0), (2, 2), (0, 2)])
    process = wf.Reflected(wf.Impulses(PLAIN, [0], adding([-4, -3])), sides=[0, 1])
    ends = wf.Simulation(square, process, (1, 1), 1, scheme=wf.Euler(9)).sample(1, rng=0)
    assert [*ends.position[0], ends.side[0], ends.local_time[0, 0]] == pytest.approx([-3, 0, 3, 2])


def test_a_sampler_with_no_local_times_reports_none_in_place_of_the_pushes_alone():
    stages = wf.Stages([1], [wf.Quadrant(), wf.Quadrant((1, 1))])
    ends = wf.Simulation(stages, REFLECTED, (1, 1), 1, sampler="winding").sample(100, rng=0)
    assert ends.position.min() == 1
    assert ends.local_time is None
