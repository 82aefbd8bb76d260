"""What `LongRun` refuses and warns of, and how it runs."""

import multiprocessing
import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import attrs
import numpy as np
import pytest
from support.long_runs import HARRISON, QUEUE, jackson, law

import wedgeflow as wf
from wedgeflow.long_run import averages, blocks, survey
from wedgeflow_jumps import Jumps

HALF_LINE = wf.Box(low=0)
slow = pytest.mark.slow


def tail(x):
    return x[:, 0] > 1


def moving(drift):
    return wf.Reflected(wf.ItoProcess(lambda t, x: drift(x)))


@pytest.fixture
def drawn(monkeypatch):
    """The blocks that are drawn during a test."""
    names, draw = [], blocks.Schedule.block

    def noted(schedule, *name):
        names.append(name)
        return draw(schedule, *name)

    monkeypatch.setattr(blocks.Schedule, "block", noted)
    return names


@pytest.mark.parametrize(
    ("domain", "process", "message"),
    [
        (HALF_LINE, wf.Reflected(wf.BrownianMotion(0)), r"unstable.*side 0's .* \(0\)"),
        (*jackson([0.5, 1.25, 0.5])[:2], r"unstable.*side 1's .* \(-0.25\)"),
        (wf.Box((0, -np.inf)), wf.Reflected(wf.BrownianMotion((-1, 0))), "no wall"),
        pytest.param(HALF_LINE, moving(lambda x: 0 * x), "unstable.*still spreading", marks=slow),
        (HALF_LINE, moving(lambda x: x**2), "unstable"),
        # This one is unstable, though no run from 0 would leave.
        pytest.param(HALF_LINE, moving(lambda x: x - 10), "unstable", marks=slow),
        pytest.param(
            wf.Box(-2, 2), moving(lambda x: 40 * (x - x**3)), "did not come to agree", marks=slow
        ),
        pytest.param(
            wf.Box(0, (5, np.inf)),
            wf.Reflected(wf.BrownianMotion((1, 0.5)), directions=[[1, 0, -1, 0], [-1, 1, 0, -1]]),
            "unstable.*still spreading",
            marks=slow,
        ),
        (HALF_LINE, wf.Reflected(wf.ItoProcess(lambda t, x: np.sin(t) - x)), "change in time"),
        (HALF_LINE, wf.Piecewise([1], [QUEUE[1], QUEUE[1]]), "change in time"),
        (HALF_LINE, Jumps(QUEUE[1], 0.1, lambda n, rng: rng.random(n)), "leave out.*Jumps"),
        (wf.Wedge(4), moving(lambda x: -x), 'no sampler takes.*solver="fem"'),
    ],
)
def test_refusals(domain, process, message, monkeypatch):
    monkeypatch.setattr(survey, "_MOST_STEPS", 400)  # which only shortens the wait
    with pytest.raises(ValueError, match=message):
        law((domain, process))


def test_a_run_that_could_not_be_afforded_is_refused(monkeypatch):
    monkeypatch.setattr(averages, "BUDGET", 1e4)
    with pytest.raises(ValueError, match="time scales of the process are too far apart"):
        law(QUEUE)


def test_it_gives_only_steady_states_and_checks_its_arguments():
    with pytest.raises(ValueError, match=r"LongRun\(\) cannot solve this: it gives only steady"):
        wf.Simulation(HALF_LINE, QUEUE[1], 0, 1.0, solver="long-run")
    with pytest.raises(ValueError, match=r"BridgeSampler\(\) cannot run this"):
        law(HARRISON, sampler="bridge")
    for name, value in {"rng": -1, "workers": 0, "sampler": "none"}.items():
        with pytest.raises(ValueError, match=name):
            wf.LongRun(**{name: value})


@slow
def test_what_no_path_saw_is_not_given_as_a_sure_zero():
    steady = law((wf.Box(0, 12), QUEUE[1]))
    with pytest.warns(wf.AccuracyWarning, match="side 1 is given as 0 only because no path met"):
        assert steady.local_time_rate == pytest.approx([1, 0])
    with pytest.warns(wf.AccuracyWarning, match="too rare to see"):
        assert steady.expect(lambda x: x[:, 0] > 11).error == np.inf
    sure = steady.expect(lambda x: x[:, 0] < 11)
    assert (sure.value, sure.error > 1e-3) == (1, True)
    assert law((wf.Box(0, np.inf), QUEUE[1])).local_time_rate == pytest.approx([1, 0])


@slow
def test_a_tolerance_out_of_reach_ends_with_a_warning_and_an_honest_error(monkeypatch, drawn):
    monkeypatch.setattr(averages, "BUDGET", 3e6)
    steady = law(QUEUE, 1e-6)
    with pytest.warns(wf.AccuracyWarning, match="not reached.*Most of that is noise"):
        found = steady.expect(tail)
    assert abs(found.value - np.exp(-2)) < 2.3 * found.error
    assert len(drawn) < 4


@slow
def test_a_rare_event_that_few_paths_saw_has_a_wide_error(monkeypatch):
    monkeypatch.setattr(averages, "BUDGET", 1e6)
    steady, levels = law(QUEUE), np.arange(3.5, 6, 0.25)
    with pytest.warns(wf.AccuracyWarning):
        found = steady.expect(lambda x: x > levels)
    assert np.all(np.abs(found.value - np.exp(-2 * levels)) < 1.5 * found.error)


@slow
def test_an_answer_depends_on_neither_workers_nor_earlier_questions(drawn):
    steady = law(QUEUE, 0.02)
    first, count = steady.expect(tail), len(drawn)
    assert count > 2
    assert steady.expect(tail) == first
    assert np.array_equal(steady.mean(), steady.expect(lambda x: x).value)
    assert len(drawn) == count
    threaded = law(QUEUE, 0.02, workers=2)
    threaded.mean()[:] = 0
    assert threaded.expect(tail) == first
    assert np.array_equal(threaded.mean(), steady.mean())
    assert pickle.loads(pickle.dumps(steady)).mean() == steady.mean() != law(QUEUE, 0.02, 1).mean()


@slow
def test_other_processes_give_the_same_bits_and_need_not_pickle_the_question():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        found = law(HARRISON, workers=pool).expect(lambda x: x)
    assert found == law(HARRISON).expect(lambda x: x)


@slow
def test_memory_does_not_grow_with_the_run(monkeypatch, drawn):
    def measured(level):
        steady = law(QUEUE, 0.02)
        drawn.clear()
        tracemalloc.start()
        found = steady.expect(lambda x: x[:, 0] > level)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found, len(drawn), peak

    all_kept, _, large = measured(1.5)
    monkeypatch.setattr(averages, "KEPT_BYTES", 2**19)  # which is one block
    (_, few, short_peak), (found, many, long_peak) = measured(1), measured(1.5)
    assert found == all_kept
    assert many >= few + 4
    # The last block lives on while the next is drawn, but no more of them do.
    assert long_peak < short_peak + 1.5 * 2**19 < large


@pytest.mark.parametrize("workers", [pytest.param(1, marks=slow), 2])
def test_ctrl_c_stops_the_run_and_leaves_the_law_usable(workers):
    @attrs.define
    class Interrupting(wf.Sampler):
        any_dimension = True
        left: float = np.inf

        def objection(self, step):
            return None

        def move(self, step, rng):
            self.left -= 1
            if self.left == 0:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return wf.BoxSampler().move(step, rng)

    sampler = Interrupting()
    steady = law(QUEUE, 0.02, workers=workers, sampler=sampler)
    sampler.left = 350  # which is after the first two blocks
    with pytest.raises(KeyboardInterrupt):
        steady.expect(tail)
    assert sampler.left > -100
    assert steady.expect(tail) == law(QUEUE, 0.02).expect(tail)


@slow
def test_progress_is_shown_only_when_asked(capsys):
    law(QUEUE).mean()
    assert not capsys.readouterr().err
    law(QUEUE, progress=True).mean()
    assert "paths" in capsys.readouterr().err


@slow
def test_it_passes_the_check_of_solvers():
    passed = wf.testing.check_solver(wf.LongRun(rng=0), rtol=0.03)
    assert {"a buffer: local_time_rate", "a tandem queue: expect"} <= set(passed)
