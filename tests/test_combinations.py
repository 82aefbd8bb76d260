"""Every process, sampler, scheme and termination: the right law, or a refusal that helps.

In a quadrant with independent coordinates, each law is a product of one-dimensional ones.
"""

import itertools
import re

import numpy as np
import pytest
from scipy import integrate, stats
from support.oracle import passage_cdf, reflected_cdf
from support.problems import assert_near

import wedgeflow as wf

START, DRIFT = (0.8, 1.1), (-0.3, -0.2)


class Subclassed(wf.Process):
    def drift_at(self, t, x):
        return np.tile(DRIFT, (len(x), 1))

    def diffusion_at(self, t, x):
        return np.tile(np.eye(2), (len(x), 1, 1))


def halfway(t, x):
    return np.full(len(x), t >= 0.5)


MOTIONS = {
    "plain": wf.BrownianMotion(),
    "drifted": wf.BrownianMotion(DRIFT),
    "ito": wf.ItoProcess(Subclassed().drift_at),
    "subclass": Subclassed(),
}
BOUNDARIES = {
    "absorbing": lambda motion: motion,
    "normal": wf.Reflected,
    "oblique": lambda motion: wf.Reflected(motion, directions=[[1, 0], [-0.5, 1]]),
    "mixed": lambda motion: wf.Reflected(motion, sides=[0]),
}
SAMPLERS = [
    None,
    "winding",
    "bridge",
    "skorokhod",
    "bessel",
    "metzler",
    wf.ImageSampler(max_folds=3),
]
SCHEMES = [None, wf.Exact(), wf.Euler(8), wf.Girsanov(8), wf.TwoStep(8)]
ENDS = [wf.Horizon(1), wf.Killed(1), wf.FirstExit(), wf.Horizon(1) | wf.When(halfway)]


def payoff_and_mean(boundary, drift, until):
    t = 0.5 if until.needs_grid else until.horizon
    if np.isinf(t):  # the chance that side 0 comes first
        times = np.geomspace(1e-3, 1e12, 20_000)
        first, second = (passage_cdf(times, x, b) for x, b in zip(START, drift, strict=True))
        return lambda s: s.side == 0, integrate.trapezoid(1 - second, first)
    alive = [1 - passage_cdf(t, x, b) for x, b in zip(START, drift, strict=True)]
    low = reflected_cdf(1.0, t, START[0], drift[0])
    mean = {"absorbing": alive[0] * alive[1], "mixed": low * alive[1]}.get(boundary, low)
    killed = isinstance(until, wf.Killed)  # then the weights must do the masking
    return lambda s: ((s.x < 1) | (boundary == "absorbing")) & (killed | ~s.exited), mean


@pytest.mark.slow_except("drifted-mixed")
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "motion",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "drifted")) for name in MOTIONS],
)
def test_every_combination(motion, boundary):
    process, ran = BOUNDARIES[boundary](MOTIONS[motion]), 0
    for sampler, scheme, until in itertools.product(SAMPLERS, SCHEMES, ENDS):
        arguments = {"until": until, "sampler": sampler, "scheme": scheme}
        try:
            simulation = wf.Simulation(wf.Quadrant(), process, START, **arguments)
        except ValueError as error:
            assert_advice_works(str(error), process, arguments)
            continue
        f, mean = payoff_and_mean(boundary, (0, 0) if motion == "plain" else DRIFT, until)
        splitting_bias = 0.015 * (isinstance(scheme, wf.TwoStep) and motion != "plain")
        assert_near(simulation.estimate(f, 4000, rng=ran), mean, splitting_bias)
        ran += 1
    assert ran >= 12


def assert_advice_works(message, process, arguments):
    if "would never end" in message:
        options = ["until=1.0, sampler=None, scheme='euler'"]
    else:
        assert "cannot run this: it" in message or "cannot run this: one step" in message
        options = re.search("Any of these would work.*:\n((    .*\n?)+)", message)[1].splitlines()
    for option in options:
        change = eval(f"dict({option})", {"wf": wf})
        wf.Simulation(wf.Quadrant(), process, START, **arguments | change)


# The parts that look along a path. Each coordinate is still a one-dimensional motion.
WRAPPINGS = {
    "absorbing": lambda motion: motion,
    "watched": wf.Watched,
    "half watched": lambda motion: wf.Watched(motion, sides=[0]),
    "reflected": wf.Reflected,
    "watched and reflected": lambda motion: wf.Watched(wf.Reflected(motion)),
}
ALONG = {
    "drifted": wf.BrownianMotion(DRIFT),
    "rows": wf.BrownianMotion([DRIFT] * 4),
    "pieces": wf.Piecewise([0.3], [wf.BrownianMotion(DRIFT), wf.BrownianMotion([DRIFT] * 4)]),
    "ito": MOTIONS["ito"],
}
RECORDS = [None, {"at": wf.At([0.5, 1])}, {"clock": wf.Integral(lambda t, x: 1)}]
ALONG_SCHEMES = [None, wf.Euler(4), wf.TwoStep(dt=0.125), wf.Girsanov(2)]
RUNS = [
    lambda simulation, f, **k: simulation.estimate(f, 2048, **k),
    lambda simulation, f, **k: simulation.estimate(f, 2048, qmc=True, **k),
    lambda simulation, f, **k: wf.contrast([simulation] * 2, [2, -1], f, 2048, **k),
]


@pytest.mark.parametrize("every", [29, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_every_combination_along_the_path(wrapping, every):
    alive = np.prod([1 - passage_cdf(1, x, b) for x, b in zip(START, DRIFT, strict=True)])
    f, mean = lambda s: s.survival, alive
    if wrapping == "reflected":
        f, mean = lambda s: s.x < 1, reflected_cdf(1.0, 1, START[0], DRIFT[0])
    parts = ALONG.values(), [None, "conditional"], ALONG_SCHEMES, [1.0, wf.Killed(1)], RECORDS
    combinations, ran = list(itertools.product(*parts))[::every], 0
    for seed, (motion, sampler, scheme, until, record) in enumerate(combinations):
        process = WRAPPINGS[wrapping](motion)
        arguments = {"until": until, "sampler": sampler, "scheme": scheme, "record": record}
        try:
            simulation = wf.Simulation(wf.Quadrant(), process, START, **arguments)
        except ValueError as error:
            if "cannot be combined with reflection" not in str(error):
                assert_advice_works(str(error), process, arguments)
            continue
        estimate = RUNS[seed % 7 % 3](simulation, f, rng=seed)
        margin = stats.t.isf(3.4e-6, (estimate.scrambles or estimate.n) - 1)
        splitting_bias = 0.015 * isinstance(scheme, wf.TwoStep)
        assert abs(estimate.value - mean) < margin * estimate.standard_error + splitting_bias
        ran += 1
    assert (ran == 0) == (wrapping == "watched and reflected")
