"""Whether time and memory grow faster than the job."""

import tracemalloc
import warnings

import numpy as np

import wedgeflow as wf
from benchmarks.timing import ratio, seconds


def _dated(dates, n):
    record = {"at": wf.At(np.arange(1, dates + 1) / dates)}
    simulation = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0, record=record)
    return lambda: simulation.estimate(lambda s: s.recorded["at"][:, :, 0].mean(axis=1), n, rng=0)


def scaling():
    for n in (3000, 16_384):
        cost = ratio(_dated(2520, n), _dated(252, n), repeats=3)
        yield f"At: 2,520 dates against 252, n = {n:,}", cost, "<=", 12
    free = wf.Simulation(wf.Quadrant((-9, -9)), wf.BrownianMotion(), (0, 0), 1.0)
    tracemalloc.start()
    free.estimate(lambda s: np.maximum(s.x[:, None] - np.linspace(-2, 2, 200), 0), 1e6, rng=0)
    yield (
        "MB allocated for a payoff of 200 columns",
        tracemalloc.get_traced_memory()[1] / 1e6,
        "<=",
        150,
    )
    tracemalloc.stop()
    away, steps = wf.ItoProcess(lambda t, x: np.ones_like(x)), wf.Euler(dt=0.01)
    endless = wf.Simulation(wf.Quadrant(), away, (1, 1), wf.FirstExit(), scheme=steps)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.AccuracyWarning)
        cost = seconds(lambda: endless.sample(100, rng=0))
    yield "Seconds to give up 100 paths that drift away", cost, "<=", 3


GROUPS = [scaling]
