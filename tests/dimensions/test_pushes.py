"""Skorokhod's problem for many walls, and which pushes make a process at all."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support.boxes import orthant, symmetric_pushes
from support.problems import PLAIN

import wedgeflow as wf
from wedgeflow.domains.complementarity import _lemke, least_pushes
from wedgeflow.domains.existence import trapping_walls


def is_completely_s(gains):
    """By the definition: a linear programme for each set of walls."""
    sets = (
        list(s) for k in range(len(gains)) for s in itertools.combinations(range(len(gains)), k + 1)
    )
    return all(
        optimize.linprog(np.ones(len(s)), -gains[np.ix_(s, s)], -np.ones(len(s))).success
        for s in sets
    )


def drawn_gains(seed, d):
    gains = np.random.default_rng(seed).normal(0.1, 0.8, (d, d))
    np.fill_diagonal(gains, 1)
    return gains


def assert_solves(gains, depths, local):
    heights, scale = gains @ local - depths, 1e-9 * (1 + local.max(axis=0))
    assert (local >= 0).all()
    assert (heights > -scale).all()
    assert (np.minimum(heights, local) < scale).all()


@given(st.integers(0, 2**32), st.integers(2, 4))
def test_pushes_are_refused_just_when_no_process_exists_and_otherwise_solved(seed, d):
    gains = drawn_gains(seed, d)
    trap = trapping_walls(gains, np.arange(d))
    assert (trap is None) == is_completely_s(gains)
    if trap is not None:
        assert not is_completely_s(gains[np.ix_(trap, trap)])
        return
    depths = np.random.default_rng(seed).normal(size=(d, 300))
    depths[:, 0] = 1  # every wall ties
    assert_solves(gains, depths, least_pushes(gains, depths))
    rows = depths.max(axis=0) > 0
    assert_solves(gains, depths[:, rows], _lemke(gains, depths[:, rows].T).T)


@pytest.mark.parametrize(("d", "r"), [(3, 0.49999), (12, 0.09), (50, 0.02), (10, -1.5), (4, -1)])
def test_many_walls_that_almost_cancel_or_that_help_each_other(d, r):
    gains, depths = symmetric_pushes(d, r), np.random.default_rng(0).normal(size=(d, 400))
    assert_solves(gains, depths, least_pushes(gains, depths))


def build(box, directions):
    process = wf.Reflected(PLAIN, directions=directions)
    return wf.Simulation(box, process, np.full(box.dimension, 0.5), 1.0, scheme="euler")


def test_the_walls_at_fault_are_named():
    cycle = np.eye(5)
    cycle[[1, 3, 4], [3, 4, 1]] = -1  # any two of these three are fine
    with pytest.raises(ValueError, match=r"completely-S.*Sides \[1, 3, 4\]"):
        build(orthant(5), cycle)
    build(orthant(5), 0.01 * np.eye(5) + cycle)

    buffers = np.hstack([np.eye(3), -np.eye(3)])
    buffers[2, 0], buffers[0, 5] = 2, -1
    with pytest.raises(ValueError, match=r"Sides \[0, 5\]"):
        build(wf.Box(0, (1, 1, 1)), buffers)
    build(wf.Box(0, (1, 1, np.inf)), buffers)


@pytest.mark.parametrize("high", [1, np.inf, 1e20])
def test_a_planar_corner_is_judged_however_far_the_other_walls_are(high):
    with pytest.raises(ValueError, match=r"completely-S.*Sides \[0, 1\]"):
        build(wf.Box((0, 0), high), np.hstack([symmetric_pushes(2, 2), -np.eye(2)]))


def test_conormal_pushes_are_known_in_three_dimensions():
    sigma = np.array([[1, 0, 0], [0.5, 2, 0], [-0.3, 0.4, 1]])
    for pushes, expected in ((sigma @ sigma.T * (1, 2, 3), True), (np.eye(3), False)):
        assert wf.Reflection(np.ones(3, bool), pushes).is_conormal(orthant(3), sigma) == expected


def test_large_networks_are_judged_at_once():
    build(orthant(50), symmetric_pushes(50, 0.0204))
    with pytest.raises(ValueError, match=r"Sides \[0, 1, 2, .*, 49\]"):
        build(orthant(50), symmetric_pushes(50, 0.0205))
