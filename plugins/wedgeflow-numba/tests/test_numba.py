"""The whole sampler suite, on the compiled samplers."""

import doctest

import numpy as np
import pytest
from support.problems import PLAIN, REFLECTED, assert_mean, ou_drift, setting_a, square
from support.sampler_suite import (
    DriftSuite,
    FirstExitSuite,
    NoiseSuite,
    ObliqueSuite,
    ReflectedSuite,
    StoppedSuite,
    ThinReflectedSuite,
    ThinStoppedSuite,
)

import wedgeflow as wf
import wedgeflow_numba
from wedgeflow_polygon import Polygon, PolygonSampler


class TestWinding(ReflectedSuite, ThinReflectedSuite, NoiseSuite):
    reflected = True
    sampler = wf.registry.samplers["numba-winding"]()


class TestBridge(StoppedSuite, FirstExitSuite, DriftSuite, ThinStoppedSuite, NoiseSuite):
    sampler = wf.registry.samplers["numba-bridge"]()


class TestSkorokhod(ObliqueSuite):
    sampler = wf.registry.samplers["numba-skorokhod"]()


@pytest.mark.parametrize(
    ("process", "name"), [(PLAIN, "numba-bridge"), (REFLECTED, "numba-winding")]
)
def test_runs_only_when_named_and_repeats_on_threads(process, name):
    assert type(setting_a(process).sampler).__module__.startswith("wedgeflow.")
    serial, threaded = (
        setting_a(process, sampler=name).sample(2e5, rng=0, workers=w) for w in (1, 2)
    )
    assert np.array_equal(serial.position, threaded.position)


class Fan(wf.Domain):
    __hash__ = None
    sides = (wf.Side((1, 2), (1, 0), (0, 1)), wf.Side((1, 2), (0, 1), (1, 0)))


@pytest.mark.parametrize("process", [PLAIN, REFLECTED, wf.Reflected(wf.BrownianMotion((1, 0)))])
def test_a_users_own_wedge(process):
    own, built_in = (
        wf.Simulation(domain, process, (2, 3), 1.0, sampler="numba").sample(100, rng=0).position
        for domain in (Fan(), wf.Wedge(np.pi / 2, apex=(1, 2)))
    )
    np.testing.assert_allclose(own, built_in)


OU = wf.ItoProcess(ou_drift)
DRIFTING = wf.BrownianMotion((1, 0))
PROBLEMS = {
    "stopped": (PLAIN, 1.0, {}),
    "first exit": (DRIFTING, wf.FirstExit(), {}),
    "reflected": (REFLECTED, 1.0, {}),
    "reflected with drift": (wf.Reflected(DRIFTING), 1.0, {"scheme": wf.TwoStep(4)}),
    "oblique": (wf.Reflected(PLAIN, directions=[[1, 1], [1, -1]]), 1.0, {"scheme": wf.Euler(4)}),
    "mixed": (wf.Reflected(OU, sides=[0]), 1.0, {"scheme": wf.Euler(4)}),
    "Ito": (OU, 1.0, {"scheme": wf.Girsanov(4)}),
    "Ito reflected": (wf.Reflected(OU), 1.0, {"scheme": wf.Euler(4)}),
    "watched": (wf.Watched(DRIFTING), 1.0, {}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_numba_stands_for_the_usual_choice(name):
    process, until, method = PROBLEMS[name]
    usual, compiled = (setting_a(process, until, sampler=s, **method) for s in (None, "numba"))
    assert compiled.sampler.twin == usual.sampler
    assert (compiled.scheme, compiled.exact) == (usual.scheme, usual.exact)


def test_numba_says_when_there_is_no_twin():
    box = Polygon([(0, 0), (2, 0), (2, 1), (0, 1)])
    with pytest.warns(UserWarning, match=r"no compiled version of PolygonSampler") as caught:
        simulation = wf.Simulation(box, REFLECTED, (1, 0.5), 1.0, sampler="numba", scheme="euler")
    assert [each.filename for each in caught] == [__file__]
    assert simulation.sampler == PolygonSampler()
    with pytest.raises(ValueError, match="would work") as refusal:
        wf.Simulation(box, REFLECTED, (1, 0.5), 1.0, sampler="winding", scheme="euler")
    assert "numba" not in str(refusal.value)


def test_sobol_points_get_the_compiled_conditional_sampler():
    usual, compiled = (
        setting_a(DRIFTING, wf.Killed(1.0), sampler=sampler).estimate(
            square, 2**14, rng=0, qmc=True
        )
        for sampler in (None, "numba")
    )
    assert compiled.value == pytest.approx(usual.value, rel=1e-9)


@pytest.mark.slow
def test_the_conditional_sampler_passes_the_conformance_kit():
    assert wf.testing.check_sampler(wedgeflow_numba.NumbaConditionalSampler(), n=20_000)


def test_docstring_examples():
    failed, attempted = doctest.testmod(wedgeflow_numba._samplers, extraglobs={"wf": wf})
    assert (failed, attempted) == (0, 1)


@pytest.mark.parametrize("process", [PLAIN, REFLECTED], ids=["stopped", "reflected"])
def test_a_step_that_outlasts_a_call_of_its_kernel(process):
    """|X|² − 2t is a martingale, and the last paths are as good as the first."""
    domain, start = wf.Wedge(0.9), np.broadcast_to(wf.polar(1.5, 0.3), (2_500_000, 2))
    step = wf.Step(domain, start, 1.0, reflection=process.reflection(domain))
    ends = wedgeflow_numba.NumbaSampler().advance(step, np.random.default_rng(0))
    assert domain.contains(ends.position).all()
    values = ends.radius**2 - 2 * ends.time
    assert_mean(values, 2.25)
    assert_mean(values[-200_000:], 2.25)


def test_a_subclass_that_overrides_move_sees_every_step():
    class Counting(wf.registry.samplers["numba-skorokhod"]):
        def move(self, step, rng):
            durations.append(step.duration)
            return super().move(step, rng)

    durations, queue = [], wf.Reflected(wf.BrownianMotion(), directions=[[1, 0], [-1, 1]])
    wf.Simulation(wf.Quadrant(), queue, (0, 0), 1, scheme=wf.Euler(4), sampler=Counting()).sample(9)
    assert durations == [0.25] * 4
