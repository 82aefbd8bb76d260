"""Dated events in contrasts, on workers and in pictures; and what is refused."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support.dated import CALLS, FREE, STILL, above, adding, call
from support.guides import GUIDE
from support.problems import PLAIN, REFLECTED, assert_near

import wedgeflow as wf
from wedgeflow_polygon import Polygon

INF = np.inf
STEPPING = wf.Stages([0.5], [wf.Quadrant(), wf.Quadrant((0.5, 0.5))])


def kick(t, x, rng):
    x += rng.exponential(size=x.shape)
    return x


@pytest.mark.parametrize("qmc", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_contrast_of_the_dated_calls(qmc):
    options = [wf.Simulation(*each[:2], np.log(100), wf.Killed(1)) for each in CALLS.values()]
    weights, prices = np.diff(np.eye(len(CALLS)), axis=0), [each[2] for each in CALLS.values()]
    estimate = wf.contrast(options, weights, call, 2**15, rng=0, qmc=qmc)
    assert_near(estimate, weights @ prices, 2.5 * qmc * estimate.standard_error)
    assert estimate.standard_error[1] < 0.02


@pytest.mark.parametrize("dates", [[0, 0.5], [0.3, 0.6]])
def test_a_path_gets_the_same_impulses_in_each_run_though_others_have_ended(dates):
    def run(wall, times):
        stages = wf.Stages([0.2], [wf.Box((-INF, -INF)), wf.Box((-INF, wall))])
        return wf.Simulation(stages, wf.Impulses(STILL, times, kick), starts, 1)

    def starts(n, rng):
        return rng.random((n, 2))

    seen = []
    runs = run(-1, dates), run(0.8, np.multiply(dates, 1.1))
    wf.contrast(runs, [1, -1], lambda s: seen.append(s) or s.x, 2000, rng=0)
    kept = ~seen[1].exited
    assert 0.1 < kept.mean() < 0.9
    assert seen[0].position[kept] == pytest.approx(seen[1].position[kept])
    assert 1.9 < seen[0].x.var() < 2.5  # two independent impulses; the same one twice would give 4


@pytest.mark.parametrize("date", [0, 0.5, 1])
@pytest.mark.parametrize("sampler", [None, pytest.param("numba", marks=pytest.mark.slow)])
def test_the_grids_that_measure_a_bias_get_the_same_impulses(date, sampler):
    process = wf.Impulses(wf.Reflected(STILL, directions=[[1, -0.5], [0, 1]]), [date], kick)
    simulation = wf.Simulation(
        wf.Quadrant(), process, (1, 1), 1, scheme=wf.Euler(8), sampler=sampler
    )
    estimate = simulation.estimate(lambda s: s.x, 2000, rng=0, extrapolate=True)
    assert_near(estimate, 2)
    assert abs(estimate.bias) < 1e-9


@pytest.mark.slow
def test_compiled_steps_stop_for_each_date():
    process = wf.Impulses(
        wf.Reflected(STILL, directions=[[1, -0.5], [0, 1]]), [0.33, 1], adding(-2)
    )
    stages = wf.Stages([0.6], [wf.Quadrant(), wf.Quadrant((0, 4))])
    simulation = wf.Simulation(stages, process, (9, 1), 1, scheme=wf.Euler(20), sampler="numba")
    ends = simulation.sample(1, rng=0)
    assert [*ends.position[0], *ends.local_time[0]] == pytest.approx([1.5, 4, 0, 7])


def with_rows():
    motion = wf.BrownianMotion([[0.5, 0], [0, 0], [-0.5, 0]])
    return wf.Simulation(STEPPING, wf.Impulses(motion, [0, 0.7], kick), (1, 1), 1)


def surprise(s):
    """Less than 0.7 of the time is before the second impulse, and each has a mean of 1."""
    return s.x - 2 - (s.time >= 0.7) - np.array([0.5, 0, -0.5])[s.row] * s.time


def test_rows_pickles_and_threads():
    simulation, n = with_rows(), 3 * 24_000
    copy = pickle.loads(pickle.dumps(simulation))
    estimate = simulation.estimate(surprise, n, rng=0)
    assert (copy, hash(copy)) == (simulation, hash(simulation))
    assert copy.estimate(surprise, n, rng=0, workers=2).value == estimate.value
    assert_near(estimate, 0)
    assert pickle.loads(pickle.dumps(simulation.sample(3, rng=0))).domain == STEPPING


@pytest.mark.slow
def test_processes_give_the_same_bits():
    pair = with_rows(), attrs.evolve(with_rows(), start=(1.1, 1))
    alone = wf.contrast(pair, [1, -1], surprise, 150_000, rng=0)
    with ProcessPoolExecutor(2) as pool:
        assert wf.contrast(pair, [1, -1], surprise, 150_000, rng=0, workers=pool) == alone


def test_ordinary_input_and_the_registry():
    stages = wf.registry.domains["stages"](pd.Series([1, 2]), (FREE for _ in range(3)))
    process = wf.registry.processes["impulses"](
        STILL, np.float32([0.1]), lambda t, x, rng: x[:, 0] + t
    )
    assert (stages, process.times) == (wf.Stages((1.0, 2.0), [FREE] * 3), (0.1,))
    assert wf.Simulation(stages, process, 0, 3).sample(1, rng=0).x[0] == pytest.approx(0.1)
    assert STEPPING.transformed(2 * np.eye(2)).domains[1].apex == (1, 1)
    wf.testing.check_domain(STEPPING, (1, 1))
    wf.testing.check_process(wf.Impulses(PLAIN, [0.5], kick), mean=(2, 2), n=2000)


def test_a_named_sampler_is_the_one_reported_though_the_first_stage_has_no_wall():
    stages = wf.Stages([0.5], [wf.Box((-INF, -INF)), wf.Quadrant()])
    assert wf.Simulation(stages, PLAIN, (1, 1), 1, sampler="bridge").sampler == wf.BridgeSampler()


def test_pictures_show_each_stage():
    ax = wf.plot.paths(
        wf.Simulation(above(0, -INF, 0.5, times=[0.3, 0.6]), PLAIN, 1, 1), times=[0, 1], rng=0
    )
    first, second = (line.get_xydata() for line in ax.lines[1:])
    assert (first[:, 1].tolist(), first[:, 0].max()) == ([0, 0], 0.3)
    assert (second[:, 1].tolist(), second[:, 0].min()) == ([0.5, 0.5], 0.6)
    assert ax.get_legend_handles_labels()[1] == ["start", "side 0, absorbs"]
    simulation = wf.Simulation(STEPPING, PLAIN, (1, 1), 1)
    ends = simulation.sample(200, rng=0)
    for ax in (wf.plot.end_points(simulation, ends), wf.plot.exit_times(simulation, ends)):
        assert not any("exact" in label for label in ax.get_legend_handles_labels()[1])
    assert [line.get_xdata()[0] for line in wf.plot.domain(STEPPING).lines[::2]] == [0, 0.5]
    plt.close("all")


def simulation(domain=STEPPING, process=PLAIN, until=1.0, **options):
    return wf.Simulation(domain, process, (1, 1), until, **options)


def moved(move, times=(0.5,), **options):
    return simulation(process=wf.Impulses(PLAIN, times, move), **options)


OPENS = wf.Stages([0.5], [wf.Box((-INF, -INF)), wf.Quadrant()])
CLOSES = wf.Stages([0.5], OPENS.domains[::-1])
DENTED = wf.Stages([1], [wf.Box(0, (4, 4)), Polygon([(0, 0), (4, 0), (1.5, 1.5), (0, 4)])])
SQUARE = Polygon([(0, 0), (2, 0), (2, 2), (0, 2)])
CROSSED = wf.Reflected(PLAIN, directions=[[2, -1, 0, 1], [1, 0, -1, 2]])
REFUSED = [
    (lambda: above(0, 1, 2, times=[0.5, 0.2]), "increasing"),
    (lambda: above(0, 1, times=[-1]), "from 0 on"),
    (lambda: above(0, 1, times=[np.nan]), "finite"),
    (lambda: above(0, 1, times=0.5), "list of times"),
    (lambda: above(0, 1, 2), "one more domain than times"),
    (lambda: wf.Stages([1], FREE), "must be a list"),
    (lambda: wf.Stages([1], [FREE, None]), "must be a Domain"),
    (lambda: wf.Stages([1], [FREE, wf.Box(0, 1)]), "same number of sides.*infinite level"),
    (lambda: wf.Stages([1], [wf.Quadrant(), wf.Box(0, 1)]), "same dimension"),
    (lambda: wf.Stages([1], [STEPPING, wf.Quadrant()]), "one Stages"),
    (lambda: wf.Impulses(PLAIN, [0.5, 0.2], kick), "increasing"),
    (lambda: wf.Impulses(PLAIN, [0.5], 4), "move must be a function"),
    (lambda: wf.Impulses([0.5], PLAIN, kick), "times must be"),
    (lambda: moved(lambda t, x, rng: x[:, 0]), r"move at t=0.5 .*shape \(5, 2\); got shape \(5,\)"),
    (lambda: moved(lambda t, x, rng: x.T), r"got shape \(2, 5\)"),
    (lambda: moved(lambda t, x, rng: (0, 0)), r"got shape \(2,\)"),
    (lambda: moved(lambda t, x, rng: None), "move at t=0.5 must be an array"),
    (lambda: moved(adding(np.nan)), "move at t=0.5 must be finite"),
    (
        lambda: moved(lambda t, x, rng: x + [0, INF][t > 0.5], [0.5, 1]).sample(50, rng=0),
        "t=1 must",
    ),
    (lambda: moved(kick, record={"peak": GUIDE.Maximum()}), "'peak' needs continuous"),
    (lambda: simulation(process=REFLECTED, record={"peak": GUIDE.Maximum()}), "needs continuous"),
    (lambda: simulation(CLOSES, until=wf.FirstExit()), "at infinity from t=0.5 on.*Give a horizon"),
    (
        lambda: simulation(wf.Stages([1], [SQUARE] * 2), wf.Reflected(PLAIN, sides=[0, 1, 2])),
        "at most",
    ),
    (lambda: simulation(wf.Stages([1], [SQUARE] * 2), CROSSED), "det R ≤ 0"),
    (lambda: simulation(DENTED), "change of stage at t=1 .*not convex"),
    (lambda: simulation(wf.Stages([1], [wf.Wedge(2), wf.Wedge(4)]), REFLECTED), "reflex wedge"),
    (lambda: simulation(wf.Stages([1], [wf.Wedge(2), wf.Wedge(4)]), wf.Watched(PLAIN)), "convex"),
    (lambda: simulation(OPENS, sampler="conditional").paths([1], 1), "does not stop paths"),
    (lambda: simulation(CLOSES, sampler="conditional").sample(1).x, "not known here"),
    (lambda: simulation(OPENS, until=0.5, sampler="conditional").sample(1).x, "not known"),
    (
        lambda: simulation(OPENS, until=0.5, sampler="conditional", record={"at": wf.At([0.5])}),
        "cannot record paths that a side stops",
    ),
]


@pytest.mark.parametrize(("build", "message"), REFUSED, ids=[each[1] for each in REFUSED])
def test_what_is_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


class Trusting(wf.Solver):
    """Written with no thought of dates: it would answer for the first stage, with no impulses."""

    def objection(self, model):
        return None if model.domain.corner else "it needs a corner"

    def expect(self, model, f, rtol):
        return wf.Solution(0.0, 0.0, "trust")


DATED = {"Stages": (STEPPING, PLAIN), "Impulses": (wf.Quadrant(), wf.Impulses(PLAIN, [2], kick))}


@pytest.mark.parametrize("solver", [None, *wf.registry.solvers, Trusting()])
@pytest.mark.parametrize("name", DATED)
def test_no_solver_is_asked(name, solver):
    domain, process = DATED[name]
    for ask in (
        lambda: simulation(domain, process, solver=solver).expect(lambda s: s.x),
        lambda: simulation(domain, wf.Watched(process), solver=solver).law(),
        lambda: wf.StationaryLaw(domain, wf.Reflected(process), solver=solver),
    ):
        with pytest.raises(ValueError, match=f"wf.{name} .* on dates"):
            ask()


@pytest.mark.parametrize("name", DATED)
def test_a_solver_that_is_given_the_model_objects(name):
    model = wf.Model(*DATED[name], (1, 1), wf.Horizon(1))
    assert name in model.complication
    assert all(
        name in each().objection(model) for each in (wf.ClosedForms, wf.registry.solvers["fem"])
    )
    with pytest.raises(ValueError, match=name):
        wf.Law(*DATED[name], (1, 1), 1.0)
    with pytest.raises(ValueError, match=r"scheme=wf\.Euler") as refusal:
        simulation(DATED[name][0], GUIDE.Pulled(DATED[name][1], 1.0))
    assert "solver" not in str(refusal.value)


def test_a_move_must_draw_for_each_path():
    def built(move):
        return wf.Simulation(wf.Box(-np.inf), wf.Impulses(wf.BrownianMotion(), [1], move), 0, 1.0)

    with pytest.raises(ValueError, match="same random numbers for all paths"):
        built(lambda t, x, rng: x + rng.exponential(2))
    rare = built(lambda t, x, rng: x + 1e3 * (rng.random(x.shape) < 1e-3))
    seeded = built(
        lambda t, x, rng: x + np.random.default_rng(rng.integers(2**32)).poisson(1, x.shape)
    )
    for simulation in (rare, seeded):
        found = simulation.estimate(lambda s: s.x, 1e5, rng=0)
        assert abs(found.value - 1) < 4.5 * found.standard_error
