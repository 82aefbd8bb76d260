"""Memory and work grow no faster than the job. Times are in tests/benchmarks."""

import tracemalloc

import numpy as np
import pytest
from support.problems import PLAIN, assert_mean

import wedgeflow as wf

FREE = wf.Simulation(wf.Quadrant((-50, -50)), PLAIN, (0, 0), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("stepped", [False, True])
def test_a_wide_payoff_is_given_few_paths_at_a_time(stepped):
    decay = wf.ItoProcess(lambda t, x: -x / 10)
    simulation = (
        wf.Simulation(FREE.domain, decay, (0, 0), 1, scheme=wf.Euler(4)) if stepped else FREE
    )
    strikes = np.linspace(-2, 2, 200)
    tracemalloc.start()
    wide = simulation.estimate(lambda s: np.maximum(s.x[:, None] - strikes, 0), 3e5, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 130e6
    narrow = simulation.estimate(lambda s: np.maximum(s.x - strikes[70], 0), 3e5, rng=0)
    for name in ("value", "standard_error", "residual_bias"):
        assert getattr(wide, name)[70] == pytest.approx(getattr(narrow, name), rel=1e-9)


def counted(drift, domain=None, reflecting=()):
    calls = []
    process = wf.ItoProcess(lambda t, x: calls.append(t) or drift(t) + 0 * x)
    process = wf.Reflected(process, sides=reflecting)
    domain, scheme = domain or wf.Quadrant(), wf.Euler(dt=0.01)
    return wf.Simulation(domain, process, (1, 1), wf.FirstExit(), scheme=scheme), calls


@pytest.mark.slow_except("drift2-domain2-reflecting2-0.1353352832366127")
@pytest.mark.parametrize(
    ("drift", "domain", "reflecting", "exits"),
    [
        ((1, 1), None, (), 1 - (1 - np.exp(-2)) ** 2),
        ((-1, 1), None, (0,), np.exp(-2)),
        ((1, 0), wf.Quadrant((0, -1e4)), (), np.exp(-2)),
    ],
)
def test_paths_that_have_escaped_take_one_step_to_the_limit(drift, domain, reflecting, exits):
    simulation, calls = counted(lambda t: np.array(drift), domain, reflecting)
    with pytest.warns(wf.AccuracyWarning, match="still alive at the step limit.*t = 1000 "):
        ends = simulation.sample(1000, rng=0)
    assert len(calls) < 8000  # of the 100,000 steps to the limit
    assert_mean(ends.exited, exits)
    assert np.all(ends[~ends.exited].time == 1000)
    assert_mean(ends[~ends.exited].position.max(axis=1), 1000, 25)


@pytest.mark.slow
def test_paths_that_a_later_drift_brings_back_have_not_escaped():
    simulation, _ = counted(lambda t: np.array([20 if t < 10 else -40, 20]))
    ends = simulation.sample(200, rng=0)
    assert ends.exited.all()
    assert_mean(ends.time, 10 + 201 / 40)


@pytest.mark.slow
def test_nor_have_paths_that_a_push_brings_back():
    queue = wf.Reflected(wf.BrownianMotion((-9, 3)), directions=[[1, 0], [-1, 1]], sides=[0])
    simulation = wf.Simulation(
        wf.Quadrant(), queue, (36, 12), wf.FirstExit(), scheme=wf.Euler(dt=0.01)
    )
    assert_mean(simulation.sample(200, rng=0).time, 8, 0.05)  # x + y falls from 48 at the rate 6
