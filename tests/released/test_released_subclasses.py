"""Subclasses that an earlier release allowed, beyond those in its guide, keep their laws."""

import attrs
import numpy as np
import pytest
from support.problems import PLAIN, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow_jumps import JumpEuler, Jumps

FAR = wf.Quadrant((-50, -50))


@attrs.frozen
class RebuiltHalves(wf.Sampler):
    """Free motion in two new steps, each of which is handed all that the first one had."""

    passed_on: object

    def objection(self, step):
        return None

    def move(self, step, rng):
        end = step.position
        for _ in range(2):
            end = wf.Step(step.domain, end, step.duration / 2, noise=self.passed_on(step)).free_end(
                rng
            )
        return wf.Samples(step.domain, end, step.duration)


@pytest.mark.parametrize("passed_on", [lambda step: step.noise, lambda step: -step.noise[:]])
def test_noise_that_is_passed_on_serves_only_once(passed_on):
    simulation = wf.Simulation(FAR, PLAIN, (0, 0), 1.0, sampler=RebuiltHalves(passed_on))
    assert_near(simulation.estimate(lambda s: s.x**2, 4096, rng=0, qmc=True), 1)


@attrs.frozen
class Holder(wf.Process):
    """A wrapper that passes everything on by hand."""

    held: wf.Process

    def drift_at(self, t, x):
        return self.held.drift_at(t, x)

    def diffusion_at(self, t, x):
        return self.held.diffusion_at(t, x)

    def objection(self, scheme):
        return self.held.objection(scheme)

    def find(self, kind):
        return self.held.find(kind)


def test_jumps_are_found_through_a_process_that_is_no_wrapper():
    process = Holder(Jumps(PLAIN, 2, lambda n, rng: np.ones((n, 2))))
    assert_mean(wf.Simulation(FAR, process, (0, 0), 1, scheme=JumpEuler(2)).sample(999, rng=0).x, 2)
