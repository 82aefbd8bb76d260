"""Paths with starts of their own, of which the samplers first pick those that may meet a side."""

import math

import attrs
import numpy as np
import pytest
from support.oracle import P_VALUE, Case, joint_p_value
from support.problems import standard
from support.sampler_suite.base import SKEW, SamplerSuite, mostly_slow

import wedgeflow as wf
from wedgeflow.samplers import bridge

# Many of these paths may touch either line, so that the choice between the two matters.
OBTUSE = Case(2.5, 0.6, 1.0, 0.4, (0.3, 0.8))
CASES = [
    OBTUSE,
    Case(0.9, 1.5, 0.3, 0.15, (1.0, 0.5)),
    Case(math.pi, 0.8, 1.0, 0.5),
    Case(0.15, 4.0, 0.05, 0.03),
    Case(math.pi / 2, 1.0, 0.4, 0.3, (-0.5, 0.5)),
    Case(math.pi - 1e-9, 0.8, 1.0, 0.5),
]


def p_value(sampler, case, each_diffusion=False):
    step = SamplerSuite().step(case)
    step = attrs.evolve(step, position=np.array(step.position))  # no longer one shared start
    if each_diffusion:
        step = attrs.evolve(step, diffusion=np.tile(step.diffusion, (len(step), 1, 1)))
    return joint_p_value(case, standard(sampler.advance(step, np.random.default_rng(0)), **SKEW))


@pytest.mark.parametrize("case", mostly_slow(CASES, 0, 1, 2))
def test_choosing_a_line_first_keeps_the_stopped_law(case):
    assert p_value(wf.BridgeSampler(), case) > P_VALUE


def test_choosing_a_line_with_a_diffusion_for_each_path():
    assert p_value(wf.BridgeSampler(), OBTUSE, each_diffusion=True) > P_VALUE


def test_oracle_rejects_a_chosen_path_that_is_not_mirrored(monkeypatch):
    monkeypatch.setattr(bridge, "_mirror", lambda *arguments: None)
    assert p_value(wf.BridgeSampler(), OBTUSE) < P_VALUE


def test_oracle_rejects_an_exit_through_the_side_that_was_not_chosen(monkeypatch):
    monkeypatch.setattr(bridge, "_through_chosen_side", lambda exits, line: exits)
    assert p_value(wf.BridgeSampler(), OBTUSE) < P_VALUE


def test_folding_all_paths_of_a_large_batch_keeps_the_reflected_law():
    assert p_value(wf.WindingSampler(), Case(0.9, 1.5, 0.3, 0.2, reflected=True)) > P_VALUE
