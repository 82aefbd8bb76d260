"""Speed and memory of the NumPy samplers, and of the runs around them."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
from support.problems import PLAIN, REFLECTED, ou_drift, setting_a, square
from support.sampler_suite import TANDEM, exponential_start

import wedgeflow as wf
from benchmarks.timing import pairs, ratio

OU = wf.ItoProcess(ou_drift)
STEPPED = 65_536


def run(simulation, n, **options):
    return lambda: simulation.estimate(square, n, rng=0, **options)


def per_path(simulation, n):
    return pairs(run(simulation, n), n)


def live_steps(simulation):
    """How many steps a path takes, on average."""
    step = simulation.until.horizon / simulation.scheme.steps
    return np.ceil(simulation.sample(STEPPED, rng=0).time / step - 1e-9).mean()


def per_live_step(simulation, n=2**20):
    """The pilot that measures the bias is included: it takes the first 65,536 paths of these."""
    return pairs(run(simulation, n), n * live_steps(simulation), repeats=3)


def draw(simulation):
    """Steps alone, without that pilot."""
    return lambda: simulation.sample(STEPPED, rng=0)


def tandem(**method):
    return wf.Simulation(
        wf.Quadrant(), TANDEM, exponential_start(1), 4.0, scheme=wf.Euler(160), **method
    )


def exact():
    for name, process, most, aim in (("reflected", REFLECTED, 3.5, 1.5), ("stopped", PLAIN, 15, 5)):
        cost = per_path(setting_a(process), 4e6)
        yield f"{name}, pairs a path", cost, "<=", most
        yield f"{name}, pairs a path (the aim)", cost, "<=", aim


def thin():
    for name, process in (("reflected", REFLECTED), ("stopped", PLAIN)):
        narrow = wf.Simulation(wf.Wedge(1e-3), process, wf.polar(1.5, 1e-3 / 3), 1.0)
        cost = ratio(run(narrow, 1e6), run(setting_a(process), 1e6))
        yield f"{name}, angle 1e-3 over angle 0.9", cost, "<=", 5


def threads():
    for name, process, n in (("reflected", REFLECTED, 1e7), ("stopped", PLAIN, 3e6)):
        gain = ratio(*(run(setting_a(process), n, workers=w) for w in (1, 2)), repeats=5)
        yield f"{name}, speed-up on two threads", gain, ">=", 1.5


def rows_over_one(**method):
    """The cost of 10,000 rows × 100 trials, building included, over that of one typical row."""
    rng, m = np.random.default_rng(0), 10_000
    start, drift = rng.uniform(0.8, 1.2, (m, 2)), rng.uniform(-1.2, -0.4, (m, 2))
    scale, correlation = rng.uniform(0.9, 1.1, (m, 2)), rng.uniform(-0.6, -0.2, (m, 1, 1))
    covariance = scale[:, None] * scale[..., None] * (np.eye(2) + correlation * (1 - np.eye(2)))

    def race(start, drift, covariance, until):
        motion = wf.BrownianMotion(drift, covariance)
        return wf.Simulation(wf.Quadrant(), motion, start, until, **method).sample(100 * m, rng=0)

    typical = [values.mean(axis=0) for values in (start, drift, covariance)]
    for name, until in (("first exit", wf.FirstExit()), ("horizon", 1.0)):
        calls = partial(race, start, drift, covariance, until), partial(race, *typical, until)
        yield name, ratio(*calls, repeats=5)


def simulated_rows():
    for name, cost in rows_over_one():
        yield f"10,000 rows over one row, {name}", cost, "<=", 2


def memory():
    code = (
        "import wedgeflow as wf; from pathlib import Path;"
        "wf.Simulation(wf.Wedge(0.9), {}, wf.polar(1.5, 0.3), 1).estimate(lambda s: s.x, {});"
        "print(Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0])"
    )
    if sys.platform != "linux":
        return
    for name, process in (("reflected", "wf.Reflected({})"), ("stopped", "{}")):
        small, large = (
            int(
                subprocess.check_output(
                    [sys.executable, "-c", code.format(process.format("wf.BrownianMotion()"), n)]
                )
            )
            for n in (1e7, 1e8)
        )
        yield f"{name}, peak MB at n = 1e8", large * 1024 / 1e6, "<=", 250
        yield f"{name}, peak memory at 1e8 over 1e7", large / small, "<=", 1.1


def images():
    yield (
        "ImageSampler stopped, pairs a path",
        per_path(setting_a(sampler="images"), 3e5),
        "<=",
        150,
    )
    folded = setting_a(REFLECTED, sampler=wf.ImageSampler(epsilon=0.03))
    yield "ImageSampler(0.03) reflected, pairs a path", per_path(folded, 2e5), "<=", 600


def density():
    points = wf.polar(np.linspace(0.01, 5, 300)[:, None], np.linspace(0, 0.9, 300))
    for name, process in (("reflected", REFLECTED), ("killed", PLAIN)):
        law = setting_a(process).law()
        yield (
            f"{name} pdf, pairs a point",
            pairs(lambda law=law: law.pdf(points), 300**2),
            "<=",
            250,
        )


def steps():
    stopped, sliding = (
        setting_a(OU, scheme=wf.Euler(100)),
        setting_a(wf.Reflected(OU), scheme=wf.TwoStep(100)),
    )
    yield "OU stopped, Euler(100), pairs a live step", per_live_step(stopped), "<=", 5
    yield "OU reflected, TwoStep(100), pairs a step", per_live_step(sliding), "<=", 5
    yield "tandem queue, Euler(160), pairs a step", per_live_step(tandem()), "<=", 5


def far():
    domain = wf.Wedge(0.9, apex=wf.polar(100, 0.45 + np.pi))

    def plain():
        rng, x = np.random.default_rng(0), np.zeros((2, STEPPED)).T
        for index in range(100):
            x += ou_drift(index / 100, x) / 100 + 0.1 * rng.standard_normal((2, STEPPED)).T

    for process, scheme in ((OU, wf.Euler(100)), (wf.Reflected(OU), wf.TwoStep(100))):
        cost = ratio(draw(wf.Simulation(domain, process, (0, 0), 1, scheme=scheme)), plain)
        yield (
            f"far from the sides, {type(scheme).__name__} over a plain loop",
            cost,
            "<=",
            1.5,
        )


def linear():
    cost = ratio(run(setting_a(), 4e7), run(setting_a(), 4e6), repeats=3) / 10
    yield "cost a path at n = 4e7 over 4e6", cost, "<=", 1.1
    simulations = (setting_a(OU, scheme=wf.Euler(steps)) for steps in (500, 5000))
    few, many = (pairs(draw(each), live_steps(each), repeats=3) for each in simulations)
    yield "cost a step at 5,000 steps over 500", many / few, "<=", 1.1


def seconds_to_stop(simulation):
    threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
    began = time.perf_counter()
    with contextlib.suppress(KeyboardInterrupt):
        run(simulation, 1e12, workers=2)()
    return time.perf_counter() - began - 1


def interrupt():
    slow = setting_a(wf.Reflected(OU), scheme=wf.TwoStep(1e5))
    for name, simulation in (("one step", setting_a()), ("100,000 steps", slow)):
        yield f"seconds to obey Ctrl-C, {name}", seconds_to_stop(simulation), "<=", 1


GROUPS = [
    exact,
    thin,
    threads,
    simulated_rows,
    memory,
    images,
    density,
    steps,
    far,
    linear,
    interrupt,
]
