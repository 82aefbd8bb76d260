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
