"""Time to a given error, beside what users would otherwise pick.

The error is the root mean square: bias² + variance/n. Each method is run at several step counts,
which measures its bias, variance and cost a path; the time is that of the n which the cheapest of
them needs. Where no measured step count has a small enough bias, the bias is extended from the
finest by its known order, and the row is marked as projected.
"""

import functools
import os
import time

import numpy as np
from support.baselines import euler_exit_times, projected_euler
from support.problems import setting_a
from support.sampler_suite import TANDEM, exponential_start

import wedgeflow as wf
from benchmarks.timing import seconds

STOPPED_TIME = 0.390479
CHUNK = 65_536


def measure(draw, truth, n):
    """(bias, variance, seconds a path) of ``draw(rng)``, which returns one chunk of values."""
    rng = np.random.default_rng(0)
    draw(rng)
    began, values = time.perf_counter(), []
    while sum(map(len, values)) < n:
        values.append(draw(rng))
    elapsed, values = time.perf_counter() - began, np.concatenate(values)
    return values.mean() - truth, values.var(), elapsed / len(values)


def report(name, runs, order, errors):
    """``runs`` maps step counts to measurements."""
    finest = max(runs)
    bias, variance, cost = runs[finest]
    cells = []
    for error in errors:
        factors = np.geomspace(1, 1e6, 400)[1:]
        options = [(*run, "") for run in runs.values()]
        options += [(bias / k**order, variance, cost * k, "*") for k in factors]
        least, mark = min(
            (c * v / (error**2 - b**2), m) for b, v, c, m in options if abs(b) < error
        )
        cells.append(f"{least:.3g} s{mark}")
    grid = f"bias {bias:+.4f} at {finest:,} steps"
    print(f"  {name:<28}" + "".join(f"{cell:>13}" for cell in cells) + f"   {grid}")


def heading(title, errors):
    print(f"\n{title:<30}" + "".join(f"{f'error {e:g}':>13}" for e in errors))


def whole_call(n, seed=0, **options):
    return setting_a().estimate(lambda s: s.time, n, rng=seed, **options).value


def headline():
    """The README's comparison. Both sides are run in full, and their errors are measured.

    The loop's bias is about 0.64/√steps. It is cheapest with two thirds of the squared error given
    to that, or a little more since each step has an overhead.
    """

    def loop(seed):
        rng = np.random.default_rng(seed)
        return euler_exit_times(0.9, setting_a().start, 1, 6000, 3500, rng).mean()

    for name, run, seeds in (
        ("wedgeflow, 1,200 paths", lambda seed: whole_call(1200, seed), 400),
        ("wedgeflow, tolerance=0.02", lambda seed: whole_call(1e9, seed, tolerance=0.02), 40),
        ("Euler loop, 3,500 paths of 6,000 steps", loop, 60),
    ):
        began = time.perf_counter()
        errors = np.array([run(seed) for seed in range(seeds)]) - STOPPED_TIME
        each = (time.perf_counter() - began) / seeds
        print(f"  {name}: {1e3 * each:.3g} ms, error {np.sqrt(np.mean(errors**2)):.4f}")
    return ()


def stopped_time():
    errors, simulation = (0.01, 0.001), setting_a()
    heading("E min(T, tau), setting A", errors)
    variance = simulation.sample(1e6, rng=0).time.var()
    calls = (functools.partial(whole_call, round(variance / error**2)) for error in errors)
    times = (np.median([seconds(call) for _ in range(21)]) for call in calls)
    print(f"  {'wedgeflow, a whole call':<28}" + "".join(f"{each:>11.3g} s" for each in times))

    def loop(steps):
        return lambda rng: euler_exit_times(0.9, simulation.start, 1, steps, CHUNK // 2, rng)

    runs = {steps: measure(loop(steps), STOPPED_TIME, 2e5) for steps in (1000, 4000)}
    report("NumPy Euler loop", runs, 0.5, errors)
    try:
        draw = diffrax_exit_times(simulation.start, 1000)
    except ImportError:
        print("  (install the benchmark extra to compare with diffrax)")
    else:
        report("diffrax, Euler and Event", {1000: measure(draw, STOPPED_TIME, 1e5)}, 0.5, errors)


def diffrax_exit_times(start, steps):
    os.environ.setdefault("JAX_ENABLE_X64", "1")
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    def outside(t, y, args, **kwargs):
        return (y[1] <= 0) | (y[0] * np.sin(0.9) <= y[1] * np.cos(0.9))

    def one_path(key):
        noise = diffrax.ControlTerm(
            lambda t, y, args: lineax.DiagonalLinearOperator(jnp.ones(2)),
            diffrax.UnsafeBrownianPath((2,), key),
        )
        options = {"event": diffrax.Event(outside), "adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(
            noise,
            diffrax.Euler(),
            0,
            1,
            1 / steps,
            jnp.array(start),
            max_steps=steps + 1,
            **options,
        ).ts[0]

    batch = jax.jit(jax.vmap(one_path))
    return lambda rng: np.asarray(
        batch(jax.random.split(jax.random.key(rng.integers(2**31)), 8192))
    )


def tandem_queue():
    errors, start = (0.02, 0.005), exponential_start(1)
    heading("Tandem queue, mean at T = 4", errors)

    def ours(steps):
        simulation = wf.Simulation(wf.Quadrant(), TANDEM, start, 4.0, scheme=wf.Euler(steps))
        return lambda rng: simulation.sample(CHUNK, rng=rng).y

    def theirs(steps):
        return lambda rng: projected_euler(TANDEM, start, 4.0, steps, CHUNK // 2, rng)[:, 1]

    report("wedgeflow Euler", {s: measure(ours(s), 1, 2e6) for s in (40, 80)}, 1, errors)
    report("projected Euler", {s: measure(theirs(s), 1, 2e5) for s in (400, 1600)}, 0.5, errors)


def peers():
    stopped_time()
    tandem_queue()
    print("* projected from the finest measured grid by the method's order")
    return ()


GROUPS = [headline, peers]
