"""A box's geometry, its planar cases, and input whose dimensions disagree."""

import math
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.boxes import orthant
from support.guides import V2
from support.problems import PLAIN, assert_mean

import wedgeflow as wf

INF = math.inf
SKEWED = wf.BrownianMotion((0.3, -0.5), [[1, 0.4], [0.4, 2]])
FADING = wf.ItoProcess(lambda t, x: 1 + 0 * x, lambda t, x: (t < 0.5) + 0 * x)
intervals = st.tuples(st.sampled_from([-INF, -2.5, 0]), st.sampled_from([0.1, 7, INF]))


def test_arguments():
    assert wf.registry.domains["box"] is wf.Box
    assert wf.Box(0, np.float32(1)) == wf.Box([0], (1,))
    assert wf.Box(0, [1, 2]).low == (0, 0)
    assert wf.Box(high=(1, 2, 3)).normals.tolist() == (-np.eye(3)).tolist()
    assert [len(box.sides) for box in (wf.Box(0), wf.Box(0, INF), orthant(4))] == [1, 2, 4]
    assert wf.Box(0, 1).contains([0, 0.5, 2]).tolist() == [True, True, False]
    assert wf.Quadrant().dimension == 2


@given(st.lists(intervals, min_size=1, max_size=4), st.integers(0, 99))
def test_geometry(bounds, seed):
    (low, high), rng = np.transpose(bounds), np.random.default_rng(seed)
    box, d = wf.Box(low, high), len(bounds)
    points = rng.choice([-3, -2.5, 0, 0.05, 0.1, 7, 8], (40, d))
    inside = ((points >= low) & (points <= high)).all(axis=1)
    assert (box.contains(points) == inside).all()
    for side, level in enumerate([*low, *high]):
        assert (box.touches(points, side) == (inside & (points[:, side % d] == level))).all()
    matrix, clear = np.eye(d) + rng.uniform(-0.2, 0.2, (d, d)), points + 0.01
    assert (box.transformed(matrix).contains(clear @ matrix.T) == box.contains(clear)).all()
    assert pickle.loads(pickle.dumps(box)) == box


PLANAR = [
    (wf.Box((0, 0)), wf.Quadrant(), [0, 1]),
    (wf.Box(high=(2, 3)), wf.Quadrant((2, 3), (-1, -1)), [0, 1]),
    (wf.Box((-INF, 0), (2, INF)), wf.Quadrant((2, 0), (-1, 1)), [2, 1]),
    (wf.Box((-INF, 0)), wf.Wedge(math.pi), [1, 1]),
]
each_planar_box = pytest.mark.parametrize(("box", "wedge", "numbers"), PLANAR)


@each_planar_box
@pytest.mark.parametrize(
    ("process", "method"),
    [
        (SKEWED, {}),
        (SKEWED, {"sampler": "numba"}),
        (wf.Reflected(PLAIN), {}),
        (wf.Reflected(SKEWED), {"scheme": wf.Euler(4)}),
        (wf.Reflected(SKEWED), {"scheme": wf.Euler(4), "sampler": "numba"}),
    ],
)
@pytest.mark.xdist_group("numba")
def test_a_planar_box_gets_the_wedges_own_samplers(box, wedge, numbers, process, method):
    ours, theirs = (wf.Simulation(each, process, (1, 1), 1.0, **method) for each in (box, wedge))
    assert (ours.sampler, ours.exact) == (theirs.sampler, theirs.exact)
    first, second = ours.sample(300, rng=0), theirs.sample(300, rng=0)
    assert first.domain is box
    np.testing.assert_allclose(first.position, second.position, atol=1e-12)
    assert (first.side == np.take([*numbers, -1], second.side)).all()
    if second.local_time is not None:
        spread = second.local_time @ np.eye(len(box.sides))[numbers]
        np.testing.assert_allclose(first.local_time, spread, atol=1e-12)


@each_planar_box
def test_a_planar_box_gets_the_wedges_own_laws(box, wedge, numbers):
    ours, theirs = (wf.Simulation(each, SKEWED, (1, 1), 1.0).law() for each in (box, wedge))
    sides, spread = np.arange(len(box.sides)), np.eye(len(box.sides))[numbers]
    # A box's whole line has signed distances, where a wedge has two rays.
    for law in (
        lambda law, side: law.exit_probability(side, 2),
        lambda law, side: law.exit_time_pdf(0.7, side, distance=([[-2], [0.5]], [[-0.5], [2]])).sum(
            0
        ),
        lambda law, side: law.exit_pdf(0.7, [[-1.2], [1.2]], side).sum(0),
        lambda law, side: np.exp(law.log_likelihood(0.7, side)),
    ):
        np.testing.assert_allclose(law(ours, sides), law(theirs, [0, 1]) @ spread, rtol=1e-11)
    for name in ("survival", "exit_time_pdf"):
        assert getattr(ours, name)(0.7) == pytest.approx(getattr(theirs, name)(0.7))
    assert ours.pdf((1, 2)) == pytest.approx(theirs.pdf((1, 2)))
    with pytest.raises(ValueError, match="side must be"):
        ours.exit_probability(len(sides))


def test_a_planar_box_has_a_stationary_law():
    steady = wf.StationaryLaw(wf.Box((-INF, 0), (2, INF)), wf.Reflected(wf.BrownianMotion((1, -2))))
    np.testing.assert_allclose(steady.mean(), (1.5, 0.25))
    np.testing.assert_allclose(steady.local_time_rate, (0, 2, 1, 0))


def test_a_motion_that_states_no_dimension_takes_the_domains():
    wide = wf.BrownianMotion(covariance=4)
    assert wide == wf.BrownianMotion((0, 0), 4 * np.eye(2))
    for motion in (wide, pickle.loads(pickle.dumps(wide)), attrs.evolve(wide, drift=(0, 0, 0))):
        simulation = wf.Simulation(
            wf.Box([-INF] * 3), wf.Piecewise([0.5], [motion] * 2), (0, 0, 0), 1
        )
        assert simulation.sample(9000, rng=0).position.std(axis=0) == pytest.approx(
            [2] * 3, rel=0.04
        )


def test_rows_are_not_taken_for_coordinates():
    drift, start = 1000 * np.arange(9.0).reshape(3, 3), np.arange(9.0).reshape(3, 3).T
    faint, far = np.multiply.outer([1e-8, 2e-8, 3e-8], np.eye(3)), wf.Box([-1] * 3)
    ends = wf.Simulation(far, wf.BrownianMotion(drift, faint), start, 1).sample(6, rng=0)
    np.testing.assert_allclose(ends.position, np.tile(start + drift, (2, 1)), atol=1e-2)
    one = wf.Simulation(far, wf.BrownianMotion(drift[1], faint[0]), start[1], 1).sample(4, rng=0)
    np.testing.assert_allclose(one.position, [start[1] + drift[1]] * 4, atol=1e-2)


@pytest.mark.parametrize(
    ("box", "units", "near"),
    [
        (wf.Box(0, 1e20), [1], 1),
        (wf.Box((0, -1e20)), [1, 1], 1),
        (wf.Box((0, 0, -1e100)), [1, 1, 1], 2),
        (orthant(3), [1e-12, 1, 1e12], 3),
    ],
)
def test_a_far_wall_or_other_units_hide_no_near_one(box, units, near):
    motion = wf.BrownianMotion(covariance=np.diag(np.square(units)))
    for process in (motion, wf.Watched(motion)):
        ends = wf.Simulation(box, process, units, 1.0).sample(5000, rng=0)
        assert_mean(ends.survival, math.erf(0.5**0.5) ** near)
    assert not box.contains(np.negative(units))


def test_in_one_dimension_a_column_or_a_number_will_do():
    cost = {"cost": wf.Integral(lambda t, x: x, boundary=1)}
    until, process = 1 | wf.When(lambda t, x: x > 9), wf.Reflected(PLAIN, directions=2)
    ends = line(process, until, scheme=wf.Euler(1), record=cost).sample(9, rng=0)
    np.testing.assert_allclose(ends.recorded["cost"], (1 + ends.x) / 2 + ends.local_time[:, 0])


def solid(process=PLAIN, start=(1, 1, 1), **options):
    return wf.Simulation(orthant(3), process, start, options.pop("until", 1.0), **options)


def line(process=PLAIN, until=1.0, **options):
    return wf.Simulation(wf.Box(0), process, 1, until, **options)


class Sideways(wf.Wrapper):
    def __init__(self, process):
        self.process = process

    def advance_through(self, inner, span, rng):
        moved = inner.advance(span, rng)
        return attrs.evolve(moved, position=moved.position + np.array([0, 1]))


class Height(wf.Record):
    def begin(self, start):
        return np.zeros(len(start))

    def update(self, kept, paths, span, before, moved):
        kept[paths] += before[:, 1]


class Peak(Height):
    def update(self, kept, paths, span, before, moved):
        kept[paths] += span.step.covariance(np.array([1.0, 0]), np.array([1.0, 0]))


class Rewritten(wf.Euler):
    def request(self, problem, t, position, duration):
        return wf.Step(problem.domain, position, duration, diffusion=np.eye(2))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: wf.Box(), "low, high or both"),
        (lambda: wf.Box((0, 2), (1, 2)), "low must be below high; coordinate 1"),
        (lambda: wf.Box(INF), "low must be below high"),
        (lambda: wf.Box((0, 0), (1, 1, 1)), r"\(2,\) and \(3,\)"),
        (lambda: wf.Box((0, math.nan)), "finite"),
        (lambda: wf.Box(np.zeros((2, 2))), r"shape \(2, 2\)"),
        (lambda: wf.Box([]), r"shape \(0,\)"),
        (lambda: solid(start=(1, 1)), r"start has shape \(2,\).*\(3,\)"),
        (lambda: solid(start=np.ones((3, 2))), r"\(3, 2\).*\(m, 3\)"),
        (lambda: solid(start=1), r"start has shape \(1,\).*\(3,\)"),
        (lambda: solid(start=(1, -1, 1)), "outside"),
        (lambda: solid(start=lambda n, rng: np.ones((n, 2))), r"\(5, 3\); got shape \(5, 2\)"),
        (lambda: solid(wf.BrownianMotion((0, 0))), r"drift has shape \(2,\).*\(3,\)"),
        (lambda: solid(wf.BrownianMotion(covariance=np.eye(2))), r"\(2, 2\).*\(3, 3\)"),
        (lambda: wf.BrownianMotion((0, 0, 0), np.eye(2)), r"\(3,\).*\(2, 2\)"),
        (lambda: wf.Simulation(wf.Quadrant(), wf.BrownianMotion(1), (1, 1), 1), r"\(1,\).*\(2,\)"),
        (lambda: wf.BrownianMotion(covariance=1.6 * np.eye(3) - 0.6), "positive definite"),
        (lambda: wf.BrownianMotion(covariance=1.5 * np.eye(3) - 0.5), "positive definite"),
        (lambda: wf.BrownianMotion(covariance=np.eye(3) + np.eye(3, k=2) / 9), "symmetric"),
        (lambda: wf.ItoProcess(lambda t, x: x, [[1, 0, 1], [0, 1, 1], [1, 1, 2]]), "singular"),
        (lambda: solid(wf.ItoProcess(lambda t, x: x, np.eye(2))), r"\(3, 3\).*\(2, 2\)"),
        (lambda: solid(wf.Reflected(PLAIN, directions=np.eye(2))), r"\(3, 3\).*\(2, 2\)"),
        (lambda: solid(wf.Reflected(PLAIN, sides=[3])), r"got \[3\]\.$"),
        (lambda: line().estimate(lambda s: s.position * s.time, 99), "read s.x"),
        (lambda: wf.Simulation(wf.Quadrant((0, -1e20)), PLAIN, (1, 1), 1), "wf.Box with np.inf"),
        (lambda: line(FADING, scheme=wf.Girsanov(4)).sample(9), "σ has vanished.*wf.Euler"),
        (lambda: solid(wf.BrownianMotion(covariance=np.eye(3) + 1)).law(), "no closed form"),
        (lambda: solid().sample(1).angle, "Only a plane"),
        (lambda: line().sample(1).y, "second coordinate"),
        # Parts that were written for the plane.
        (lambda: solid(sampler="bridge"), '(?s)written for two dimensions.*sampler="halving"'),
        (lambda: solid(sampler=V2.RightAngleMirror()), "written for two dimensions"),
        (lambda: solid(scheme=V2.Heun()), "written for two dimensions"),
        (lambda: solid(scheme=Rewritten()), "written for two dimensions"),
        (lambda: solid(V2.Mortal(PLAIN, 0.5)), "written for two dimensions"),
        (lambda: solid(V2.Geometric(0.1, 0.2), scheme="euler"), r"\(n, 3\).*written for two"),
        (lambda: line(V2.Geometric(0.1, 0.2), scheme="euler"), r"\(n, 1\).*written for two"),
        (lambda: solid(record={"peak": Peak()}, scheme="euler"), "written for two"),
        (lambda: orthant(3).sides[0].along(np.ones(3)), "only in the plane"),
        (lambda: solid(Sideways(PLAIN)), "written for two"),
        (lambda: line(Sideways(PLAIN)), "written for two"),
        (lambda: line(record={"h": Height()}, scheme="euler"), "written for two"),
        (
            lambda: line(until=1 | wf.When(lambda t, x: x[:, 1] > 0), scheme="euler"),
            "written for two",
        ),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
