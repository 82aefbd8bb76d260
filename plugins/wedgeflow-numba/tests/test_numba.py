"""The whole sampler suite, on the compiled samplers."""

import numpy as np
import pytest
from support.problems import PLAIN, REFLECTED, setting_a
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
