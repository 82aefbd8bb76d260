"""The fixed costs of building a simulation and of a small estimate."""

import timeit
from functools import partial

import numpy as np
from support.problems import PLAIN, REFLECTED, setting_a, square
from support.sampler_suite import TANDEM

import wedgeflow as wf
from benchmarks.compiled import installed, target

UNIT = 8192  # pairs


def call_in_pairs(function):
    """The least of many times, over the least time of about as much work in drawing normals.

    Calls this short are seldom interrupted, so the figure holds on a busy machine too.
    """
    normals = partial(np.random.default_rng(0).standard_normal, out=np.empty(2 * UNIT))
    times = [
        [min(timeit.repeat(each, number=1, repeat=20)) for each in (function, normals)]
        for _ in range(50)
    ]
    call, unit = np.min(times, axis=0)
    return call / unit * UNIT


def allowed(pairs):
    """Without Numba the processor's vector width is not known, and the stricter figure holds."""
    return target(pairs, 1.5 * pairs) if "numba" in wf.registry.samplers else pairs


def building():
    """The domain and the process are made once, and only the `Simulation` is timed."""
    domains = {
        "wedge": (wf.Wedge(0.9), wf.polar(1.5, 0.3)),
        "quadrant": (wf.Quadrant(), (1, 1)),
        "interval": (wf.Box(0, 2), 1),
        "orthant, d = 3": (wf.Box(low=np.zeros(3)), np.ones(3)),
    }
    builds = {
        f"{name}, {kind}": partial(wf.Simulation, domain, process, start, 1.0)
        for name, (domain, start) in domains.items()
        for kind, process in (("stopped", PLAIN), ("reflected", REFLECTED))
    }
    builds["tandem queue"] = partial(
        wf.Simulation, wf.Quadrant(), TANDEM, (1, 1), 4.0, scheme=wf.Euler(160)
    )
    builds["setting A, with its wedge and start"] = setting_a
    for name, build in builds.items():
        yield f"building: {name}, pairs", call_in_pairs(build), "<=", allowed(6000)


@installed
def small_calls():
    build = partial(setting_a, sampler="numba")
    yield (
        'building setting A with sampler="numba", pairs',
        call_in_pairs(build),
        "<=",
        allowed(6000),
    )
    estimate = partial(build().estimate, square, 1000, rng=0)
    for name, call in (
        ("estimate", estimate),
        ("estimate with a tolerance", partial(estimate, tolerance=1.0)),
        ("building and estimate", lambda: build().estimate(square, 1000, rng=0)),
    ):
        yield f"1,000 compiled stopped paths: {name}", call_in_pairs(call), "<=", allowed(12_000)


GROUPS = [building, small_calls]
