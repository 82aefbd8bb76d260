"""A user's domain is known by its sides alone."""

import math

import attrs
import numpy as np
import pytest
from support.problems import PLAIN, REFLECTED

import wedgeflow as wf


@attrs.define
class Listed(wf.Domain):
    """Mutable, and so unhashable; its sides hold arrays."""

    parts: list

    @property
    def sides(self):
        return tuple(wf.Side(*map(np.array, part)) for part in self.parts)


class Given(wf.Domain):
    sides = ()

    def __init__(self, *sides):
        self.sides = sides


def copy_of(domain):
    return Listed([(side.origin, side.direction, side.normal) for side in domain.sides])


WEDGES = [
    wf.Wedge(0.9),
    wf.Wedge(math.pi / 3 + 1e-9, apex=(1, -2), rotation=2, clockwise=True),
    wf.Wedge(math.pi, rotation=0.7),
    wf.Wedge(5.0, apex=(3, 1), rotation=-1),
    wf.Quadrant((1, 1), (-1, 1)),
]


def start_in(wedge):
    return wedge.sides[0].at(np.array(1.0)) + 0.4 * wedge.normals[0]


@pytest.mark.parametrize("wedge", WEDGES, ids=str)
def test_two_rays_have_the_geometry_of_a_wedge(wedge):
    own, points = copy_of(wedge), np.random.default_rng(0).normal(size=(500, 2)) * 3
    assert (own.convex, own.flat) == (wedge.convex, wedge.flat)
    assert np.array_equal(own.contains(points), wedge.contains(points))
    np.testing.assert_allclose(own.angle_of(points), wedge.angle_of(points), atol=1e-12)
    matrix = np.array([[0.5, 1], [1, -1]])
    image = own.transformed(matrix)
    assert np.array_equal(image.contains(points @ matrix.T), wedge.contains(points))
    assert wf.Frame.of(image, matrix).angle == pytest.approx(wedge.angle)


@pytest.mark.parametrize("wedge", WEDGES, ids=str)
@pytest.mark.parametrize(
    ("process", "method"),
    [
        (wf.BrownianMotion((0.3, -0.5), [[1, 0.3], [0.3, 2]]), {}),
        (PLAIN, {"sampler": "bessel"}),
        (REFLECTED, {}),
        (REFLECTED, {"sampler": "images"}),
        (wf.Reflected(wf.BrownianMotion((-1, -1))), {"scheme": wf.TwoStep(3)}),
    ],
)
def test_two_rays_are_sampled_as_a_wedge(wedge, process, method):
    ours, theirs = (
        wf.Simulation(domain, process, start_in(wedge), 1.0, **method).sample(50, rng=0).columns()
        for domain in (copy_of(wedge), wedge)
    )
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, atol=1e-7)


@pytest.mark.parametrize("wedge", WEDGES, ids=str)
def test_two_rays_have_the_laws_of_a_wedge(wedge):
    start, process = start_in(wedge), wf.BrownianMotion((0.3, -0.5), [[1, 0.3], [0.3, 2]])
    ours, theirs = (wf.Simulation(d, process, start, 1.0).law() for d in (copy_of(wedge), wedge))
    assert ours.pdf(start) == pytest.approx(theirs.pdf(start))
    assert ours.exit_time_pdf(0.5, 1) == pytest.approx(theirs.exit_time_pdf(0.5, 1))


@pytest.mark.parametrize(
    "second",
    [
        wf.Side((0, 1), (0, 1), (1, 0)),
        wf.Side((0, 0), (0, 1), (-1, 0)),
        wf.Side((0, 0), (0, 2), (2, 0)),
        wf.Side((0, 0), (0, 1), (1, 0), 5.0),
        wf.Side((0, 0), (0, 1), (1, 0), whole=True),
    ],
)
def test_other_pairs_of_sides_are_not_taken_for_a_wedge(second):
    domain = Given(wf.Side((0, 0), (1, 0), (0, 1)), second)
    with pytest.raises(ValueError, match="it needs a wedge"):
        wf.Simulation(domain, PLAIN, (second.normal[0], 2), 1.0)


def test_a_whole_line_has_no_ends():
    strip = Given(*(wf.Side((0, y), (1, 0), (0, 1 - 2 * y), whole=True) for y in (0, 1)))
    assert strip.touches([(-7, 0), (7, 0), (0, 0.1)], 0).tolist() == [True, True, False]
    assert strip.neighbours.tolist() == [[-1, -1], [-1, -1]]
    assert strip.transformed([[1, 0], [1, 1]]).touches((-7, -6), 1)
    with pytest.raises(ValueError, match="has no length"):
        wf.Side((0, 0), (1, 0), (0, 1), 2.0, whole=True)
    with pytest.raises(TypeError, match="must each be a pair"):
        wf.Side(0, (1, 0), (0, 1))


def test_neighbours_do_not_depend_on_the_order_or_sense_of_the_sides():
    rng = np.random.default_rng(0)
    vertices = wf.polar(1, np.sort(rng.uniform(0, 2 * math.pi, 40))) * (100, 0.1)
    sides = []
    for index in rng.permutation(40):
        ends = vertices[[index - 1, index]]
        length = math.dist(*ends)
        (x, y), back = (ends[1] - ends[0]) / length, rng.integers(2)
        sides.append(wf.Side(ends[back], (1 - 2 * back) * np.array([x, y]), (-y, x), length))
    for index, (side, pair) in enumerate(zip(sides, Given(*sides).neighbours, strict=True)):
        assert index not in pair
        for along, other in zip(np.array(side.extent), pair, strict=True):
            assert sides[other].gap(side.at(along)) < 1e-12


def test_no_sides_make_the_whole_plane():
    plane = Given()
    assert plane.contains([(1, -1), (np.nan, 0)]).tolist() == [True, False]
    assert (plane.convex, plane.flat) == (True, False)
    assert plane.normals.shape == plane.neighbours.shape == (0, 2)
    assert plane.angle_of(np.array([0.0, 2.0])) == math.pi / 2
    assert plane.transformed(np.eye(2)).sides == ()
