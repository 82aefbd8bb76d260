"""The drift half of the two-step scheme, seen with noise so small that it is all there is."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.baselines import projected_euler

import wedgeflow as wf
from wedgeflow.schemes.drift_flow import flow

QUIET = 1e-24


def end(angle, start, drift, reflected=True, sampler=None, **reflection):
    process = wf.BrownianMotion(drift, QUIET)
    process = wf.Reflected(process, **reflection) if reflected else process
    method = {"sampler": sampler, "scheme": wf.TwoStep(1)}
    return wf.Simulation(wf.Wedge(angle), process, start, 1.0, **method).sample(3, rng=0)


@pytest.mark.parametrize(
    ("angle", "start", "drift", "expected"),
    [
        (0.9, (2, 0.5), (1, -2), (3, 0)),  # slides outwards
        (0.9, (2, 0.5), (-5, -2), (0, 0)),  # slides into the apex and sticks
        (0.9, (0, 0), (1, -2), (1, 0)),
        (0.9, (0, 0), (1, 0.5), (1, 0.5)),
        (0.9, (0, 0), wf.polar(1, 1.9), wf.polar(math.cos(1), 0.9)),
        (2.5, (1, 0), (-4, -1), wf.polar(0.75 * (-4 * math.cos(2.5) - math.sin(2.5)), 2.5)),
        (math.pi, (1, 1), (-4, -2), (-3, 0)),
        (5.0, (1, 0.5), (-4, -1), (-3, -0.5)),  # passes behind the apex
        (5.0, (1, 0), (-4, -1), (-3, -0.75)),  # slides to the apex, then flies
        (5.0, (0, 0), (0.1, -1), (0.1, -1)),
        (5.0, (0, 0), (1, -0.1), (1, 0)),
        (3.5, (1, 0), (-2, -2), wf.polar(-math.cos(3.5) - math.sin(3.5), 3.5)),
        (6.0, wf.polar(2, 5.9), (0, 3), wf.polar(2 * math.cos(0.1) + 3 * math.sin(6), 6)),
    ],
)
def test_sliding(angle, start, drift, expected):
    np.testing.assert_allclose(end(angle, start, drift).position, [expected] * 3, atol=1e-9)


@pytest.mark.parametrize(
    ("angle", "start", "drift", "place", "time", "side"),
    [
        (0.9, (2, 0.5), (1, -2), (2.25, 0), 0.25, 0),
        (math.pi / 2, (1, 3), (-4, -4), (0, 2), 0.25, 1),
        (1.5 * math.pi, (-1, 1), (2, -6), (0, -2), 0.5, 1),  # crosses side 0's line first
        (5.0, (1, 0.5), (-4, -1), (-3, -0.5), 1, -1),
    ],
)
def test_stopping(angle, start, drift, place, time, side):
    samples = end(angle, start, drift, reflected=False)
    np.testing.assert_allclose(samples.position, [place] * 3, atol=1e-9)
    np.testing.assert_allclose(samples.time, time)
    assert samples.side.tolist() == [side] * 3


def test_sliding_into_an_absorbing_side():
    samples = end(math.pi / 2, (1, 0.1), (-2, -1), sides=[0])
    np.testing.assert_allclose(samples.time, 0.5)
    np.testing.assert_allclose(samples.local_time, [[0.4, 0]] * 3, atol=1e-9)
    assert samples.side.tolist() == [1] * 3


@pytest.mark.slow
@settings(max_examples=60)
@given(st.floats(0.3, 3.1), st.floats(0.01, 0.99), st.floats(0, 6.28), st.floats(-0.25, 0.25))
def test_oblique_sliding_is_the_limit_of_small_pushes(angle, share, heading, tilt):
    start, drift = wf.polar(1, share * angle), wf.polar(3, heading)
    tilt *= min(1, math.pi - angle)
    directions = wf.polar(1, [math.pi / 2 + tilt, angle - math.pi / 2 + tilt / 2]).T
    samples = end(angle, start, drift, sampler="skorokhod", directions=directions)
    np.testing.assert_allclose(
        samples.position, start + drift + samples.local_time @ directions.T, atol=1e-8
    )
    normals = wf.Wedge(angle).normals  # heights above the sides live in a quadrant
    process = wf.Reflected(
        wf.BrownianMotion(normals @ drift, QUIET), directions=normals @ directions
    )
    heights = projected_euler(
        process, lambda n, rng: np.array([normals @ start]), 1, 1000, 1, np.random.default_rng(0)
    )
    np.testing.assert_allclose(samples.position[0], np.linalg.solve(normals, heights[0]), atol=0.01)


def flowed(domain, process, position, velocity, duration):
    with np.errstate(all="ignore"):
        problem = wf.Problem(domain, process, wf.Horizon(1))
        return flow(problem, np.array(position, float), np.array(velocity, float), duration)


@pytest.mark.parametrize("lean", [0.5, 1, 1 + 1e-15, 3])
def test_positive_pushes_solve_skorokhods_problem_whatever_their_determinant(lean):
    pushes, rng = np.array([[1, lean], [lean, 1]]), np.random.default_rng(0)
    start = rng.random((2000, 2)) * (rng.random((2000, 2)) < 0.6)
    velocity = np.vstack([rng.normal(size=(1000, 2)), -rng.random((1000, 1)) * pushes[0]])
    process = wf.Reflected(wf.BrownianMotion(), directions=pushes)
    early, late = (flowed(wf.Quadrant(), process, start, velocity, t) for t in (3.0, 3 + 1e-6))
    assert early.position.min() >= 0
    np.testing.assert_allclose(
        early.position, start + 3 * velocity + early.local_time @ pushes.T, atol=1e-12
    )
    pushing = late.local_time - early.local_time
    assert pushing.min() > -1e-12
    assert early.position[pushing > 1e-12].max() < 1e-5


@pytest.mark.parametrize("sides", [None, [0], []])
def test_each_path_may_have_its_own_duration(sides):
    rng, process = np.random.default_rng(0), wf.Reflected(wf.BrownianMotion(), sides=sides)
    start, velocity = wf.polar(1, rng.random(300)), rng.normal(size=(300, 2))
    duration = np.tile([0.1, 1.0, 5.0], 100)
    together = flowed(wf.Wedge(1.0), process, start, velocity, duration).columns()
    for row in range(3):
        alone = flowed(wf.Wedge(1.0), process, start[row::3], velocity[row::3], duration[row])
        for name, values in alone.columns().items():
            assert np.array_equal(together[name][row::3], values)


def test_sliding_along_a_whole_line_has_no_end():
    class Floor(wf.Domain):
        sides = (wf.Side((0, 0), (1, 0), (0, 1), whole=True),)

    samples = flowed(Floor(), wf.Reflected(wf.BrownianMotion()), [(1, 1)], (-4, -2), 1.0)
    assert (samples.position.tolist(), samples.local_time.tolist()) == ([[-3, 0]], [[1]])


def test_without_sides_nothing_is_in_the_way():
    class Plane(wf.Domain):
        sides = ()

    samples = flowed(Plane(), wf.BrownianMotion(), [(1, 1)] * 2, (-4, -2), np.array([1.0, 2.0]))
    assert (samples.position.tolist(), samples.time.tolist()) == ([[-3, -1], [-7, -3]], [1, 2])
