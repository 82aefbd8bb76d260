"""The places where samplers are tested, and what all suites share."""

import math

import attrs
import numpy as np
import pytest

import wedgeflow as wf
from support.oracle import (
    P_VALUE,
    Case,
    joint_p_value,
)
from support.problems import (
    simulate,
    standard,
)

HAIR = 1e-9
PLACES = [
    (0.15, 4.0, 0.05),
    (0.58, 3.0, 0.4),
    (0.9, 1.5, 0.3),
    (math.pi / 3 - HAIR, 1.0, 0.6),
    (math.pi / 3, 1.0, 0.6),
    (math.pi / 3 + HAIR, 1.0, 0.6),
    (math.pi / 2, 1.0, 0.4),
    (2.2, 0.7, 1.6),
    (math.pi - HAIR, 0.8, 1.0),
    (math.pi, 0.8, 1.0),
    (math.pi + HAIR, 0.8, 1.0),
    (4.0, 0.6, 3.0),
    (2 * math.pi - 1e-6, 0.5, 2.0),
]
SKEW = {"matrix": [[-1.5, 0.4], [0.9, 0.7]], "shift": (3, -2)}  # reverses orientation


def mostly_slow(cases, *quick):
    """Parameters, of which only those at the given places are in the default run."""
    slow = pytest.mark.slow
    return [
        pytest.param(case, marks=() if index in quick else slow, id=str(case))
        for index, case in enumerate(cases)
    ]


def horizon_for(alpha):
    return 0.1 if alpha < 0.2 else 1.0


class SamplerSuite:
    sampler = None
    n = 200_000

    def draw(self, domain, process, start, until, n=None):
        simulation = wf.Simulation(domain, process, start, until, sampler=self.sampler)
        return simulation.sample(n or self.n // 4, rng=1)

    def assert_joint_law(self, case, **view):
        simulation = simulate(case, **view, sampler=self.sampler)
        samples = simulation.sample(self.n, rng=0)
        assert simulation.exact
        assert joint_p_value(case, standard(samples, **view)) > P_VALUE

    def step(self, case, n=None, **changes):
        """The step that takes a standard case to its horizon, in skew coordinates."""
        simulation = simulate(case, **SKEW)
        matrix, domain = np.array(SKEW["matrix"]), simulation.domain
        position = np.broadcast_to(matrix @ case.start + SKEW["shift"], (n or self.n, 2))
        drift = matrix @ case.drift if any(case.drift) else None
        reflection = simulation.process.reflection(domain)
        step = wf.Step(domain, position, case.horizon, drift, matrix, reflection, True)
        return attrs.evolve(step, **changes)

    def assert_each_has_its_law(self, *cases):
        """Take, in one step, cases that differ in start, drift and horizon, shuffled."""
        rng = np.random.default_rng(0)
        which, steps = rng.integers(len(cases), size=self.n), [self.step(c, 1) for c in cases]
        mixed = {
            "position": np.array([step.start for step in steps])[which],
            "duration": np.array([step.duration for step in steps])[which],
            "noise": rng.standard_normal((self.n, 2)),
        }
        if steps[0].drift is not None:
            mixed["drift"] = np.array([step.drift for step in steps])[which]
        ends = standard(self.sampler.advance(attrs.evolve(steps[0], **mixed), rng), **SKEW)
        for index, case in enumerate(cases):
            assert joint_p_value(case, [values[which == index] for values in ends]) > P_VALUE

    @pytest.mark.slow
    def test_passes_the_conformance_kit(self):
        assert len(wf.testing.check_sampler(self.sampler, n=self.n // 10)) >= 12


class NoiseSuite(SamplerSuite):
    """For samplers that `Step.noise` drives."""

    reflected = False

    @pytest.mark.parametrize("each", [False, True], ids=["shared", "each its own"])
    def test_noise_moves_a_path_that_meets_no_side(self, each):
        rng, n = np.random.default_rng(0), 1000
        step = self.step(Case(0.9, 50.0, 0.4, 0.7, reflected=self.reflected), n)
        step = attrs.evolve(step, noise=rng.standard_normal((n, 2)))
        if each:
            step = attrs.evolve(
                step,
                position=step.position + rng.random((n, 2)),
                duration=rng.random(n),
                diffusion=step.diffusion * rng.random((n, 1, 1)),
            )
        drifting = attrs.evolve(step, drift=rng.random((n, 2) if each else 2))
        step = step if self.sampler.objection(drifting) else drifting
        time = np.reshape(step.duration, (-1, 1))
        moved = (step.diffusion @ step.noise[..., None])[..., 0] * np.sqrt(time)
        expected = step.position + moved + (0 if step.drift is None else step.drift * time)
        np.testing.assert_allclose(self.sampler.advance(step, rng).position, expected, atol=1e-11)
