"""Each built-in sampler against the Bessel series, and proof that those tests can fail."""

import dataclasses
import math
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from support.oracle import P_VALUE, Case, joint_p_value
from support.problems import simulate, standard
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
from support.wrong_samplers import EndPointsOnly, NoWinding

import wedgeflow as wf
from wedgeflow._base.interrupt import stop_signal
from wedgeflow.samplers._kernels import first_exit, image_sums


class TestWinding(ReflectedSuite, ThinReflectedSuite, NoiseSuite):
    sampler = wf.WindingSampler()
    reflected = True


class TestBridge(StoppedSuite, FirstExitSuite, DriftSuite, ThinStoppedSuite, NoiseSuite):
    sampler = wf.BridgeSampler()


class TestImages(ReflectedSuite, StoppedSuite, FirstExitSuite):
    sampler = wf.ImageSampler(max_folds=40)
    n = 60_000


class TestBessel(ReflectedSuite, StoppedSuite, ThinReflectedSuite, ThinStoppedSuite):
    sampler = wf.BesselSampler()
    n = 40_000


class TestSkorokhod(ObliqueSuite):
    sampler = wf.SkorokhodSampler()


def p_value(case, claimed=None, **method):
    return joint_p_value(claimed or case, standard(simulate(case, **method).sample(200_000, rng=0)))


def test_oracle_rejects_folding_without_winding():
    assert p_value(Case(4.0, 0.6, 3.0, reflected=True), sampler=NoWinding()) < P_VALUE


@pytest.mark.slow
def test_oracle_rejects_checking_only_end_points():
    assert p_value(Case(0.9, 1.5, 0.3), sampler=EndPointsOnly()) < P_VALUE


def test_oracle_rejects_a_start_two_percent_off():
    case = Case(0.9, 1.5, 0.3)
    assert p_value(case, dataclasses.replace(case, r0=1.53)) < P_VALUE


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("hits_first", lambda uniform, order, along, height, speed: speed > 0),
        ("escapes", lambda uniform, *state: uniform < 0),
    ],
)
def test_oracle_rejects_a_bridge_without_an_image_sum(monkeypatch, name, wrong):
    monkeypatch.setattr(image_sums, name, wrong)
    assert p_value(Case(0.9, 1.5, 0.3)) < P_VALUE


@pytest.mark.slow_except("1.0")
@pytest.mark.parametrize("horizon", [1.0, math.inf])
def test_several_tries_at_once_keep_the_law(monkeypatch, horizon):
    monkeypatch.setattr(first_exit, "_SMALL_ROUND", 10**6)
    assert p_value(Case(0.9, 1.5, 0.3, horizon, (0.6, 0.4))) > P_VALUE


def test_rounds_in_blocks_keep_the_law(monkeypatch):
    monkeypatch.setattr(first_exit, "_LARGEST_ROUND", 5000)
    assert p_value(Case(0.9, 1.5, 0.3, 1.0, (0.6, 0.4))) > P_VALUE


@pytest.mark.parametrize("name", ["bridge", "images", "bessel", "metzler"])
def test_loops_stop_when_the_run_has_ended(name):
    step = wf.Step(wf.Wedge(0.9), np.ones((100, 2)), math.inf if name == "metzler" else 1.0)
    (ended := threading.Event()).set()
    token = stop_signal.set(ended)
    try:
        with pytest.raises(CancelledError):
            wf.registry.samplers[name]().advance(step, np.random.default_rng(0))
    finally:
        stop_signal.reset(token)


class Marked(wf.Sampler):
    """Moves down by 1 and stops at y = 0, in as many iterations as x says."""

    def objection(self, step):
        return None

    def move(self, step, rng):
        x, y = (step.position - (0, 1)).T
        side = np.where(y == 0, 0, -1)
        return wf.Samples(step.domain, np.array([x, y]).T, step.duration, side, 1, x.astype(int))


def test_paths_keep_their_places_and_iterations_as_others_retire():
    x, y = np.random.default_rng(0).integers(1, (4, 12), (500, 2)).T
    simulation = wf.Simulation(
        wf.Wedge(2),
        wf.BrownianMotion(),
        np.array([x, y]).T,
        8,
        sampler=Marked(),
        scheme=wf.Euler(8),
    )
    ends, steps = simulation.sample(500, rng=0), np.minimum(y, 8)
    np.testing.assert_array_equal([ends.x, ends.y, ends.time], [x, y - steps, steps])
    np.testing.assert_array_equal(ends.iterations, x * steps)
