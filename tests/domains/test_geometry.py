"""Domains, and the invariance of results under changes of coordinates."""

import math
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support.problems import PLAIN, REFLECTED, setting_a

import wedgeflow as wf

angles = st.floats(0.01, 2 * math.pi - 0.01)
shares = st.floats(0.01, 0.99)
turns = st.floats(-7, 7)
points = st.tuples(st.floats(-5, 5), st.floats(-5, 5))
matrices = st.tuples(points, points).map(np.array).filter(lambda m: abs(np.linalg.det(m)) > 0.5)
signs = st.tuples(st.sampled_from([1, -1]), st.sampled_from([1, -1]))
domains = st.builds(wf.Wedge, angles, apex=points, rotation=turns, clockwise=st.booleans())
domains |= st.builds(wf.Quadrant, points, signs)


@given(angles, points, turns, shares)
def test_wedge_contains_exactly_its_angles(angle, apex, rotation, share):
    wedge = wf.Wedge(angle, apex=apex, rotation=rotation)
    inside = wf.polar(2, rotation + angle * np.array([0, share, 1])) + apex
    assert wedge.contains(inside).all()
    assert not wedge.contains(wf.polar(2, rotation + angle + share * (2 * math.pi - angle)) + apex)
    np.testing.assert_allclose(wedge.angle_of(inside), [0, share * angle, angle], atol=1e-12)


@given(points, signs, points)
def test_quadrant_numbers_its_sides_by_coordinate(corner, signs, point):
    quadrant, offsets = wf.Quadrant(corner, signs), np.subtract(point, corner) * signs
    assume(np.abs(offsets).min() > 1e-9)
    assert quadrant.contains(point) == np.all(offsets > 0)
    assert [side.height(np.array(point)) for side in quadrant.sides] == offsets.tolist()


@given(domains, st.sampled_from([0, 1]), st.floats(0, 1e9), st.integers(-20, 1))
def test_a_point_that_is_clear_of_the_sides_is_inside_and_on_none(domain, number, along, power):
    side = domain.sides[number]
    point = side.at(np.array(along)) + np.multiply(side.normal, 10.0**power)
    is_clear = domain._is_clear_of_sides(point)
    if is_clear or domain._is_clear_of_sides(point[None]):
        assert domain.contains(point)
        assert not any(domain.touches(point, each) for each in (0, 1))
    assert is_clear or min(each.height(point) for each in domain.sides) < 1e-7 * (1 + along)


@given(domains, matrices, points)
def test_image_under_a_linear_map(domain, matrix, point):
    image = domain.transformed(matrix)
    assume(min(side.gap(np.array(point)) for side in domain.sides) > 1e-6)
    assert image.contains(matrix @ point) == domain.contains(point)
    for old, new in zip(domain.sides, image.sides, strict=True):
        assert new.gap(matrix @ old.at(np.array(1.0))) < 1e-10


@given(domains, matrices, points)
def test_frame_whitens(domain, sigma, point):
    frame = wf.Frame.of(domain, sigma)
    np.testing.assert_allclose(
        frame.matrix @ sigma @ sigma.T @ frame.matrix.T, np.eye(2), atol=1e-10
    )
    np.testing.assert_allclose(frame.restore(*frame.whiten(np.array(point))), point, atol=1e-10)
    found = [frame.polar(side.at(np.array(1.0)))[1] for side in domain.sides]
    np.testing.assert_allclose(found, [0, frame.angle], atol=1e-10)


@pytest.mark.parametrize("reflex", [False, True])
@pytest.mark.parametrize("a", [0.5, -2, math.inf])
def test_from_slope(a, reflex):
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    if reflex:
        expected = (y >= 0) | (y >= a * x if a > 0 else y <= a * x)
    else:
        expected = (y >= 0) & (y <= a * x if a > 0 else y >= a * x)
    assert np.array_equal(
        wf.Wedge.from_slope(a, reflex).contains(np.column_stack([x, y])), expected
    )


@given(angles, shares, turns, points, st.sampled_from([1e-40, 1e-3, 7.0, 1e40]), st.booleans())
def test_scaling_rotating_and_shifting_change_only_coordinates(
    angle, share, turn, shift, scale, reflects
):
    """Draws are made in whitened coordinates wherever σ does not enter, so they even repeat."""
    process, start = REFLECTED if reflects else PLAIN, wf.polar(1.2, share * angle)
    first = wf.Simulation(wf.Wedge(angle), process, start, 1.0 if reflects else wf.FirstExit())
    apex = scale * np.array(shift)
    second = attrs.evolve(
        first,
        domain=wf.Wedge(angle, apex=apex, rotation=turn),
        start=apex + wf.polar(1.2 * scale, share * angle + turn),
        until=scale**2 if reflects else wf.FirstExit(),
    )
    assume(abs(share - 0.5) > 1e-6)  # there, rounding may pick the sub-wedge
    ours, theirs = first.sample(30, rng=0), second.sample(30, rng=0)
    np.testing.assert_allclose(theirs.radius / scale, ours.radius, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(theirs.angle, ours.angle, atol=1e-6)
    np.testing.assert_allclose(theirs.time / scale**2, ours.time, rtol=1e-7)
    assert np.array_equal(theirs.side, ours.side)


@given(domains, matrices, points, st.integers(0, 100))
def test_exits_lie_on_their_sides(domain, sigma, drift, seed):
    start = domain.sides[0].at(np.array(1.0)) + 0.005 * domain.normals[0]
    samples = wf.Simulation(domain, wf.BrownianMotion(drift, sigma @ sigma.T), start, 2).sample(
        200, rng=seed
    )
    assert domain.contains(samples.position).all()
    for side in (0, 1):
        assert domain.touches(samples.position[samples.side == side], side).all()


def test_parts_are_frozen_values():
    simulation = setting_a(
        wf.Reflected(wf.BrownianMotion((1, 0), 2), directions=np.eye(2)[::-1] - [[0, 0], [0, 1]]),
        scheme="euler",
    )
    copy = pickle.loads(pickle.dumps(simulation))
    assert copy == simulation
    assert hash(copy) == hash(simulation)
    assert (
        eval(repr(simulation), vars(wf)).sample(5, rng=0).x.tolist()
        == copy.sample(5, rng=0).x.tolist()
    )
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        simulation.until = 2


def test_evolve_chooses_afresh_what_was_left_out():
    assert attrs.evolve(setting_a(), process=REFLECTED).sampler == wf.WindingSampler()
    assert attrs.evolve(setting_a(sampler="images"), process=REFLECTED).sampler == wf.ImageSampler()


def test_columns_make_a_data_frame():
    table = pd.DataFrame(setting_a(REFLECTED, scheme=wf.Euler(2)).sample(3, rng=0).columns())
    assert table.shape == (3, 11)
    assert (table.radius**2).tolist() == pytest.approx((table.x**2 + table.y**2).tolist())
