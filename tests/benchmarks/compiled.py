"""Speed of the compiled samplers, which need plugins/wedgeflow-numba.

Targets depend on the vector width. ``NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=`` compiles for
AVX2 on a processor that has AVX-512.
"""

import functools
import os

import attrs
from support.problems import PLAIN, REFLECTED, setting_a

import wedgeflow as wf
from benchmarks.targets import (
    OU,
    STEPPED,
    per_live_step,
    per_path,
    rows_over_one,
    run,
    seconds_to_stop,
    tandem,
)
from benchmarks.timing import pairs, ratio


def installed(group):
    @functools.wraps(group)
    def checked():
        if "numba" in wf.registry.samplers:
            yield from group()
        else:
            print(f"({group.__name__} needs plugins/wedgeflow-numba)")

    return checked


def target(avx512, avx2):
    from llvmlite.binding import get_host_cpu_features

    features = os.environ.get("NUMBA_CPU_FEATURES", get_host_cpu_features().flatten())
    return avx512 if "+avx512f" in features else avx2


@installed
def compiled():
    cost = per_path(setting_a(REFLECTED, sampler="numba"), 4e6)
    yield "compiled reflected, pairs a path", cost, "<=", target(0.6, 0.9)
    for angle in (0.01, 5):
        start = wf.polar(1.5, angle / 3)
        cost = per_path(wf.Simulation(wf.Wedge(angle), REFLECTED, start, 1.0, sampler="numba"), 4e6)
        yield f"compiled reflected, angle {angle}, pairs a path", cost, "<=", target(1.5, 2.5)
    cost = per_path(setting_a(sampler="numba"), 2e6)
    yield "compiled stopped, pairs a path", cost, "<=", target(1.5, 2.25)
    killed = setting_a(PLAIN, wf.Killed(1.0), sampler="conditional")
    cost = ratio(run(attrs.evolve(killed, sampler="numba-conditional"), 5e5), run(killed, 5e5))
    yield "compiled conditional sampler over its twin", cost, "<=", 1


@installed
def compiled_steps():
    queue, most = tandem(sampler="numba"), target(0.5, 0.8)
    yield "compiled tandem queue, pairs a step", per_live_step(queue), "<=", most
    cost = pairs(run(queue, STEPPED, extrapolate=True), STEPPED * (80 + 160 + 320))
    yield "compiled tandem queue, extrapolated, pairs a step", cost, "<=", most
    for name, process, scheme in (
        ("stopped", OU, wf.Euler(100)),
        ("reflected", wf.Reflected(OU), wf.Euler(100)),
        ("reflected", wf.Reflected(OU), wf.TwoStep(100)),
    ):
        simulation = setting_a(process, scheme=scheme, sampler="numba")
        cost = per_live_step(simulation)
        what = f"compiled OU {name}, {type(scheme).__name__}(100), pairs a live step"
        yield what, cost, "<=", target(1.2, 1.8)
    cost = per_live_step(simulation, STEPPED)
    yield "the same, in a run so short that a quarter is the pilot", cost, "<=", target(1.2, 1.8)


@installed
def compiled_threads():
    for name, process, n in (("reflected", REFLECTED, 4e7), ("stopped", PLAIN, 1.5e7)):
        simulation = setting_a(process, sampler="numba")
        gain = ratio(*(run(simulation, n, workers=w) for w in (1, 2)))
        yield f"compiled {name}, speed-up on two threads", gain, ">=", 1.8
    gain = ratio(*(run(tandem(sampler="numba"), 32 * STEPPED, workers=w) for w in (1, 2)))
    yield "compiled tandem queue, speed-up on two threads", gain, ">=", 1.8
    slow = attrs.evolve(tandem(sampler="numba"), scheme=wf.Euler(1e6))
    yield "seconds to obey Ctrl-C, 1,000,000 compiled steps", seconds_to_stop(slow), "<=", 1


@installed
def compiled_rows():
    for name, cost in rows_over_one(sampler="numba"):
        yield f"compiled, 10,000 rows over one row, {name}", cost, "<=", 2


GROUPS = [compiled, compiled_steps, compiled_threads, compiled_rows]
