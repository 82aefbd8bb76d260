"""Paths that cross the sides' lines, and the times at which they first meet them."""

import numpy as np
import pytest
from scipy import stats
from support import notes
from support.oracle import P_VALUE, passage_cdf
from support.problems import PLAIN, assert_law, assert_mean, assert_near

import wedgeflow as wf

DRIFT = np.array([-0.3, 0.2])


def firms(rho, start=(1, 0.7), until=2.0, sides=None, **method):
    motion = wf.BrownianMotion(DRIFT, [[1, rho], [rho, 1]])
    return wf.Simulation(wf.Quadrant(), wf.Watched(motion, sides=sides), start, until, **method)


@pytest.mark.slow_except("-0.9-method0", "0.4-method4")
@pytest.mark.parametrize(
    ("rho", "method"),
    [
        (-0.9, {}),
        (0, {}),
        (0.95, {}),
        (0.4, {"scheme": wf.Euler(5)}),
        (0.4, {"sampler": "numba", "record": {"at": wf.At([0.3, 1])}}),
    ],
)
@pytest.mark.xdist_group("numba")
def test_the_joint_law_of_the_hits(rho, method):
    simulation = firms(rho, **method)
    ends, law = simulation.sample(100_000, rng=0), simulation.law()
    assert simulation.exact
    assert not ends.exited.any()
    edges = np.linspace(0, 2, 21)
    for times, cdf in [
        (ends.hit_time[:, 0], passage_cdf(edges[1:], 1, DRIFT[0])),
        (ends.hit_time[:, 1], passage_cdf(edges[1:], 0.7, DRIFT[1])),
        (ends.hit_time.min(axis=1), 1 - law.survival(edges[1:])),
        (ends.hit_time.max(axis=1), law.both_hit_probability(edges[1:])),
    ]:
        counts = np.histogram(times, [0, *edges[3:], np.inf])[0]
        expected = len(times) * np.diff([0, *cdf[2:], 1])
        assert stats.chisquare(counts, expected).pvalue > P_VALUE
    assert_mean(ends.hit_time[:, 0] < ends.hit_time[:, 1], law.exit_probability(0, 2))
    assert np.array_equal(ends.survival, np.isinf(ends.hit_time).all(axis=1))
    free = (ends.position - (1, 0.7) - 2 * DRIFT) / 2**0.5
    assert_law(free.sum(axis=1) / (2 + 2 * rho) ** 0.5, stats.norm.cdf)
    assert np.all(np.isfinite(ends.hit_time[ends.position < 0]))


def test_independent_hits_would_fail():
    ends = firms(0.4).sample(100_000, rng=0)
    shuffled = np.maximum(ends.hit_time[:, 0], np.roll(ends.hit_time[:, 1], 1))
    with pytest.raises(AssertionError):
        assert_mean(shuffled <= 2, firms(0.4).law().both_hit_probability(2))


@pytest.mark.parametrize("angle", [0.3, 2.5, np.pi])
def test_any_convex_wedge(angle):
    wedge = wf.Wedge(angle, apex=(3, -2), rotation=1, clockwise=True)
    start = np.add((3, -2), wf.polar(1, 1 - angle / 3))
    ends = wf.Simulation(wedge, wf.Watched(PLAIN), start, 1.0).sample(50_000, rng=0)
    for side, times in zip(wedge.sides, ends.hit_time.T, strict=True):
        assert_mean(times <= 0.5, passage_cdf(0.5, side.height(start)))


@pytest.mark.parametrize("until", [2.0, wf.FirstExit()], ids=str)
def test_the_other_sides_whole_line_absorbs(until):
    ends = firms(0.5, until=until, sides=[1]).sample(50_000, rng=0)
    assert_mean(ends.time < 1.5, passage_cdf(1.5, 1, DRIFT[0]))
    assert set(ends.side) <= {-1, 0}
    np.testing.assert_allclose(ends.x[ends.exited], 0, atol=1e-12)
    np.testing.assert_allclose(ends.hit_time[ends.exited, 0], ends.time[ends.exited])
    assert ends.y[ends.exited].min() < 0
    assert_mean(
        ends.hit_time[:, 1] < np.minimum(ends.time, 2), firms(0.5).law().exit_probability(1, 2)
    )


@pytest.mark.parametrize("start", [(-0.5, 0.7), (0, 0.7), (0, 0), (-1, -1)])
def test_a_start_on_or_beyond_a_line_has_hit_it(start):
    ends = firms(0.4, start).sample(20_000, rng=0)
    assert np.all(ends.hit_time[:, 0] == 0)
    assert_mean(ends.hit_time[:, 1] < 1, passage_cdf(1, 0.7, DRIFT[1]) if start[1] > 0 else 1)
    assert_mean(ends.x, start[0] + 2 * DRIFT[0])
    assert not firms(0.4, start, sampler="conditional").sample(100).survival.any()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [wf.Euler(16), wf.TwoStep(16), wf.Girsanov(16)], ids=str)
def test_varying_coefficients(scheme):
    """dX = −X dt + dW is a time-changed Brownian motion, so its hits of 0 are known."""
    process = wf.Watched(wf.ItoProcess(lambda t, x: -x))
    simulation = wf.Simulation(wf.Quadrant(), process, (1, 0.5), 0.5, scheme=scheme)
    estimate = simulation.estimate(
        lambda s: np.column_stack([s.hit_time < 1, s.x]), 4e4, rng=0, extrapolate=True
    )
    clock = np.expm1(1) / 2
    assert_near(estimate, [passage_cdf(clock, 1), passage_cdf(clock, 0.5), np.exp(-0.5)])


@pytest.mark.slow_except("conditional")
@pytest.mark.parametrize("sampler", [None, "conditional"])
def test_knock_in_and_knock_out_make_the_vanilla_call(sampler):
    vanilla = 100 * stats.norm.cdf(0.145 / 0.3) - 100 * np.exp(-0.1) * stats.norm.cdf(0.055 / 0.3)
    simulation = notes.barrier_call(until=1.0, wrap=wf.Watched, sampler=sampler)
    knock_in = simulation.estimate(
        lambda s: (1 - s.survival) * notes.call_payoff(s), 2**17, rng=0, qmc=True
    )
    assert_near(knock_in, vanilla - notes.CALL)


def test_a_scheme_that_needs_one_duration_is_refused_when_built():
    class Scalar(wf.Scheme):
        steps = 4

        def request(self, problem, t, position, duration):
            return problem.step(t, position, duration)

        def advance(self, problem, sampler, t, position, duration, rng):
            return super().advance(problem, sampler, t, position, max(duration, 0.0), rng)

    with pytest.raises(ValueError, match=r"(?s)duration of its own.*scheme=wf.Exact"):
        firms(0, scheme=Scalar())
