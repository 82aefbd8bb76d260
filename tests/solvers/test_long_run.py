"""`LongRun`'s answers, and its errors by their coverage."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support.long_runs import HARRISON, QUEUE, SLOW_BOX, jackson, law, misses, symmetric

import wedgeflow as wf
from wedgeflow.long_run import survey, tally, walk
from wedgeflow_ou import OrnsteinUhlenbeck

FAR = 4.5 / 1.96  # errors; that is 4.5 standard errors if an error is all noise
slow = pytest.mark.slow


def test_every_question_on_a_tandem():
    steady, known = law(HARRISON, 0.1), wf.StationaryLaw(*HARRISON[:2])
    found = steady.expect(lambda x: np.column_stack([x[:, 1], x.sum(axis=1) > 2]))
    truth = 0.75, known.sf(2, (1, 1))
    assert np.all(np.abs(found.value - truth) < FAR * found.error)
    assert np.all(found.error <= 0.1 * found.value)
    assert np.allclose(steady.mean(), known.mean(), rtol=0.1)
    assert np.allclose(steady.cov(), known.cov(), rtol=0, atol=0.05)
    assert np.allclose(steady.moment([0, 1], [0, 1]), known.moment([0, 1], [0, 1]), rtol=0.2)
    assert np.isclose(steady.sf(2, (1, 1)), truth[1], rtol=0.2)
    assert np.allclose(steady.local_time_rate, 1, rtol=1e-9)  # the controls leave no noise
    with pytest.raises(ValueError, match="does not give a stationary law's logpdf"):
        steady.pdf((1, 1))


@slow
def test_the_slow_box_and_its_rates_of_idleness_and_loss():
    steady = law(SLOW_BOX, 0.1)
    total = steady.expect(lambda x: x.sum(axis=1))
    assert np.ndim(total.value) == 0
    assert abs(total.value - 16.293348) < FAR * total.error < FAR * 0.1 * 16.3
    rates = 0.10720632, 0.09016686, 0.01516686, 0.00796054
    assert np.allclose(steady.local_time_rate, rates, rtol=FAR * 0.1)


def test_moments_and_tails_of_one_queue():
    steady = law(QUEUE)
    found = [steady.mean()[0], steady.cov()[0, 0], *steady.moment([0, 2]), steady.sf(1, 1)]
    assert np.allclose(found, [0.5, 0.25, 1, 0.5, math.exp(-2)], rtol=FAR * 0.05)
    assert steady.sf([], 1).shape == (0,)


@slow
def test_a_change_of_units_changes_nothing_else():
    """Each coordinate has its own unit of length, and time has another."""
    (box, process, _), lengths, time = jackson([0.9, 0.9]), np.array([2.0**-20, 2.0**9]), 4.0**12
    motion = process.process
    scaled = wf.Reflected(
        wf.BrownianMotion(
            motion.drift * lengths / time, motion.covariance * np.outer(lengths, lengths) / time
        ),
        directions=lengths[:, None] * process.directions,
    )
    first, second = (law((box, each), 0.2).expect(lambda x: x) for each in (process, scaled))
    assert np.allclose(second.value, first.value * lengths, rtol=1e-9, atol=0)
    assert np.allclose(second.error, first.error * lengths, rtol=1e-6, atol=0)


@slow
def test_the_steps_do_not_grow_in_number_with_a_common_load():
    def cost(load):
        return law(jackson([load] * 3))._steady.solved.averages.schedule.cost(2)

    assert cost(0.9999) == pytest.approx(cost(0.7), rel=0.3)


@pytest.mark.slow_except("domain0-process0-<lambda>-0.5")
@pytest.mark.parametrize(
    ("domain", "process", "g", "truth"),
    [
        (wf.Box(high=3), wf.BrownianMotion(1), lambda x: 3 - x, 0.5),
        pytest.param(wf.Box(0, 1e5), wf.BrownianMotion(1), lambda x: 1e5 - x, 0.5, marks=slow),
        pytest.param(wf.Box(-1, 1), wf.BrownianMotion(), lambda x: x, 0, marks=slow),
        (wf.Box(low=0), OrnsteinUhlenbeck(), lambda x: x, math.pi**-0.5),
        pytest.param(
            wf.Box(-20, 20),
            wf.ItoProcess(lambda t, x: -(x**3)),
            np.square,
            2**0.5 * special.gamma(0.75) / special.gamma(0.25),
            marks=slow,
        ),
        pytest.param(  # a server that starts at a threshold: flat to 1, and then exp(−4y)
            wf.Box(low=0),
            wf.ItoProcess(lambda t, x: -2.0 * (x > 1)),
            lambda x: x > 1,
            0.2,
            marks=slow,
        ),
        pytest.param(  # σ vanishes at the wall, and the law is a gamma
            wf.Box(low=0),
            wf.ItoProcess(lambda t, x: 1 - x, lambda t, x: np.sqrt(np.maximum(x, 0))),
            lambda x: x > 1,
            stats.gamma(2, scale=0.5).sf(1),
            marks=slow,
        ),
    ],
)
def test_one_dimension(domain, process, g, truth):
    found = law((domain, wf.Reflected(process))).expect(g)
    assert abs(found.value[0] - truth) < FAR * found.error[0]


@slow
def test_a_tilted_wedge_by_the_compiled_sampler():
    wedge = wf.Wedge(1.0, apex=(0.1, 0), rotation=0.4)
    process = wf.Reflected(wf.BrownianMotion((-1, -1), [[1, 0.3], [0.3, 2]]))
    problem = wedge, process, wf.StationaryLaw(wedge, process).mean()
    assert misses(problem, 0.02, sampler="numba").max() < FAR


@slow
def test_stations_whose_relaxation_times_differ_a_hundredfold():
    assert misses(jackson([0.5, 0.91]), 0.1).max() < FAR


@slow
@pytest.mark.parametrize(
    "problems",
    [
        pytest.param([symmetric(d, 0.4) for d in range(3, 11)], id="symmetric"),
        pytest.param([jackson([0.95] * d) for d in (2, 2, 3)], id="Jackson"),
        pytest.param([SLOW_BOX] * 5, id="box"),
    ],
)
def test_coverage(problems):
    """A run's columns miss together, so it is runs that are counted, by their first column."""
    found = [misses(each, 0.07, rng=seed) for seed, each in enumerate(problems)]
    assert np.concatenate(found).max() < FAR
    assert sum(each[0] > 1 for each in found) <= stats.binom.isf(1e-4, len(found), 0.05)


@slow
def test_an_error_that_is_all_noise_is_neither_too_small_nor_too_large():
    found = np.concatenate([misses(QUEUE, rng=seed) for seed in range(40)])
    assert np.sum(found > 1) <= stats.binom.isf(1e-4, 40, 0.05)
    assert 0.22 < np.sqrt(np.mean(found**2)) < 0.77  # it would be 1/1.96, but for the warm-up


@slow
def test_a_variant_that_ignores_the_bias_of_the_steps_fails(monkeypatch):
    monkeypatch.setattr(walk.Motion, "order", lambda *arguments: math.inf)
    assert misses(symmetric(3)).min() > FAR


@slow
def test_a_warm_up_that_is_too_short_is_lengthened_and_a_variant_without_that_check_fails(
    monkeypatch,
):
    """The survey is made to give up at once, with both starts far from where the paths settle."""
    monkeypatch.setattr(survey, "_extremes", lambda *_: (np.array([5.0]), np.array([12.0])))
    monkeypatch.setattr(survey, "_meet", lambda *_: 5)

    def miss():
        found = law(QUEUE).expect(lambda x: x[:, 0] > 1)
        return abs(found.value - math.exp(-2)) / found.error

    assert miss() < FAR
    monkeypatch.setattr(tally.Tally, "_warm_up", lambda self: np.zeros((2, 1)))
    assert miss() > FAR


@pytest.mark.parametrize(
    ("declared", "terms"),
    [
        (0.76, {0.57: 1}),
        (0.76, {1: 1}),
        (1, {1: 1}),
        (1, {0.35: 1}),
        (0.9, {0.6: 1, 1: -0.4}),
        (0.75, {0.5: 3, 1: -1}),
    ],
)
def test_the_two_extrapolations_bracket_a_bias_of_another_order(declared, terms):
    """The bias is a sum of powers of the step. In the last case the finest two grids agree."""
    bias = sum(size * np.array([[16.0], [4], [1]]) ** order for order, size in terms.items())
    differences = np.diff(bias, axis=0)
    first, second = (
        (each * differences).sum()
        for each in tally._extrapolations(differences, 0 * differences, declared)
    )
    assert abs(bias[-1, 0] + (first + second) / 2) <= 1.25 * abs(first - second) / 2 + 1e-12
