"""The conformance kit passes the built-ins, and rejects parts that are subtly wrong."""

import attrs
import numpy as np
import pytest
from support.problems import PLAIN, REFLECTED, ou_drift
from support.wrong_samplers import EndPointsOnly, NoWinding

import wedgeflow as wf


@attrs.frozen
class OwnStream(NoWinding):
    def move(self, step, rng):
        return wf.WindingSampler().move(step, np.random.default_rng())


@attrs.frozen
class SharedCoefficientsOnly(NoWinding):
    def move(self, step, rng):
        shared = attrs.evolve(step, position=np.broadcast_to(step.position[0], step.position.shape))
        return wf.WindingSampler().move(shared, rng)


class Crowded(wf.Process):
    def drift_at(self, t, x):
        return x.mean(axis=0) - x

    def diffusion_at(self, t, x):
        return np.eye(2)


class Mislabelled(Crowded):
    constant_drift = np.zeros(2)

    def drift_at(self, t, x):
        return -x


@attrs.frozen
class InsideOut(wf.Domain):
    @property
    def sides(self):
        return (wf.Side((0, 0), (1, 0), (0, -1)), wf.Side((0, 0), (0, 1), (1, 0)))

    def transformed(self, matrix):
        return self


@pytest.mark.parametrize(
    ("sampler", "complaint"),
    [
        (NoWinding(), "law differs"),
        (EndPointsOnly(), "martingale|law differs"),
        (OwnStream(), "same seed"),
        (SharedCoefficientsOnly(), "law differs"),
    ],
)
def test_wrong_samplers_fail(sampler, complaint):
    with pytest.raises(AssertionError, match=complaint):
        wf.testing.check_sampler(sampler)


@pytest.mark.parametrize("sampler", [wf.MetzlerSampler(10), wf.ImageSampler(0.1, 20)], ids=str)
def test_approximate_samplers_keep_the_contract(sampler):
    assert wf.testing.check_sampler(sampler, n=3000)


@pytest.mark.parametrize(
    "process", [PLAIN, REFLECTED, wf.ItoProcess(ou_drift, lambda t, x: x[:, None] * np.eye(2))]
)
def test_built_in_processes_pass(process):
    wf.testing.check_process(process)


@pytest.mark.parametrize(
    ("process", "moments", "complaint"),
    [
        (Crowded(), {}, "depends on the other points"),
        (Mislabelled(), {}, "constant_drift disagrees"),
        (wf.ItoProcess(lambda t, x: x.T), {}, "shape"),
        (
            wf.ItoProcess(lambda t, x: 0 * x, 2),
            {"mean": (1, 1), "covariance": 2 * np.eye(2)},
            "moments",
        ),
    ],
)
def test_wrong_processes_fail(process, moments, complaint):
    with pytest.raises(AssertionError, match=complaint):
        wf.testing.check_process(process, **moments)


@pytest.mark.parametrize(
    "domain", [wf.Wedge(1.2), wf.Wedge(5, rotation=-1), wf.Quadrant((2, 0), (-1, 1))]
)
def test_built_in_domains_pass(domain):
    wf.testing.check_domain(domain, (1, 1))


def test_a_wrong_domain_fails():
    with pytest.raises(AssertionError, match="side 1 must bound the domain"):
        wf.testing.check_domain(InsideOut(), (1, -1))
