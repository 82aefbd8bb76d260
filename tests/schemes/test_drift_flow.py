"""The drift half of the two-step scheme, seen with noise so small that it is all there is."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.baselines import projected_euler

import wedgeflow as wf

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
