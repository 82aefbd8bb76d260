"""The geometry of polygons that have dents, or vertices on a straight line."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.problems import PLAIN, REFLECTED

import wedgeflow as wf
from wedgeflow_polygon import Polygon

ELL = [(0, 0), (0, 1), (-1, 1), (-1, -1), (1, -1), (1, 0)]  # it begins at the reflex corner
COMB = [(0, 0), (2, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (1, 3), (1, 1), (0, 1)]


def star(rng, count):
    """Each vertex is seen from the origin, so the polygon is a fan of triangles."""
    angles = (np.arange(count) + rng.uniform(0, 0.8, count)) * 2 * math.pi / count
    return wf.polar(rng.uniform(0.2, 2, count), angles)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(5, 14), st.sampled_from([1, -1]))
def test_a_star_is_the_union_of_its_triangles(seed, count, turn):
    rng = np.random.default_rng(seed)
    vertices, points = star(rng, count)[::turn], rng.uniform(-2, 2, (300, 2))
    polygon, pairs = Polygon(vertices), zip(vertices, np.roll(vertices, 1, axis=0), strict=True)
    fan = [(np.linalg.solve(np.transpose(pair), points.T)) for pair in pairs]
    inside = np.any([(each >= 0).all(axis=0) & (each.sum(axis=0) <= 1) for each in fan], axis=0)
    assert np.array_equal(polygon.contains(points), inside)
    assert all(side.height(np.zeros(2)) > 0 for side in polygon.sides)
    for number, side in enumerate(polygon.sides):
        on = side.at(side.length * np.linspace(0, 1, 5))
        assert polygon.contains(on).all()
        assert polygon.touches(on, number).all()
    matrix = [[1, 0.7], [0.4, -2]]
    assert np.array_equal(
        polygon.transformed(matrix).contains(points @ np.transpose(matrix)), inside
    )


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize(("vertices", "start"), [(ELL, (-0.5, -0.5)), (COMB, (2, 2))])
def test_a_polygon_with_a_dent_passes_the_conformance_kit(vertices, start, turn):
    polygon = Polygon(vertices[::turn])
    assert not polygon.convex
    assert polygon.neighbours[[0, 3]].tolist() == [[len(vertices) - 1, 1], [2, 4]]
    wf.testing.check_domain(polygon, start)


def test_points_level_with_vertices_and_in_line_with_sides():
    comb = Polygon(COMB)
    inside, outside = [(2, 1), (4.5, 1), (3.5, 1), (1, 0.5)], [(-1, 1), (3.5, 3), (0, 3), (-1, 0)]
    assert comb.contains([inside, outside]).tolist() == [[True] * 4, [False] * 4]
    assert comb.touches([(3.5, 1), (2, 1), (0.5, 1)], 5).tolist() == [True, False, False]
    assert Polygon(ELL).angle_of(np.array([0.5, -0.5])) == pytest.approx(-0.75 * math.pi)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("width", [0.3, 1e-3])
def test_rounding_makes_no_dent_in_a_slanted_wall(width, dtype):
    flat = np.array([(0.4, 0), (0.4 + width, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) @ [1, 1j]
    for angle in np.linspace(0.1, 6, 12):
        z = flat * np.exp(1j * angle) + (0.3 - 0.2j)
        polygon = Polygon(np.column_stack([z.real, z.imag]).astype(dtype))
        assert polygon.convex
        assert polygon.transformed([[3, 1], [0, 0.1]]).convex
        assert polygon.contains(polygon.vertices).all()
        assert Polygon(polygon.vertices) == polygon
        assert (polygon.normals[[1, 5]] == polygon.normals[0]).all()


def test_only_the_convex_corners_can_trap_a_path():
    ell = Polygon(ELL)

    def pushed(changes):
        directions = ell.normals
        directions[list(changes)] = list(changes.values())
        return wf.Reflected(PLAIN, directions=directions.T).reflection(ell)

    with pytest.raises(ValueError, match=r"Sides \[2, 3\]"):
        pushed({2: (1, -2), 3: (-2, 1)})
    assert pushed({0: (-1, 2), 5: (2, -1)}).reflects.all()


@pytest.mark.parametrize("process", [PLAIN, REFLECTED], ids=["stopped", "reflected"])
def test_every_sampler_refuses_a_dent_and_names_the_solver(process):
    for sampler in [None, *wf.registry.samplers]:
        with pytest.raises(ValueError, match='solver="fem"') as refusal:
            wf.Simulation(Polygon(ELL), process, (-0.5, 0.5), 1, sampler=sampler, scheme="euler")
        assert "would work" not in str(refusal.value)


def test_jumps_refuse_a_dent_and_name_the_solver():
    jumps = pytest.importorskip("wedgeflow_jumps")
    process = jumps.Jumps(PLAIN, 1.0, lambda n, rng: rng.normal(size=(n, 2)))
    for each in (process, wf.Reflected(process, sides=[0])):
        with pytest.raises(ValueError, match='solver="fem"'):
            wf.Simulation(Polygon(ELL), each, (-0.5, 0.5), 1.0)


def test_a_start_in_the_dent_is_refused():
    with pytest.raises(ValueError, match="start must lie in the domain"):
        wf.Simulation(Polygon(ELL), PLAIN, (0.5, 0.5), 1.0)


@pytest.mark.parametrize("vertices", [ELL, COMB[::-1]])
def test_the_picture_shades_the_polygon(vertices):
    plt = pytest.importorskip("matplotlib.pyplot")
    polygon, points = Polygon(vertices), np.random.default_rng(0).uniform(-2, 6, (2000, 2))
    ax = wf.plot.domain(polygon)
    plt.close(ax.figure)
    assert np.array_equal(
        ax.patches[0].get_path().contains_points(points), polygon.contains(points)
    )
    assert np.ptp(ax.get_xlim()) == pytest.approx(1.14 * np.ptp(vertices, axis=0).max())
