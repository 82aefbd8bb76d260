"""The conformance kit passes the built-ins, and rejects parts that are subtly wrong."""

import attrs
import numpy as np
import pytest
from support.problems import PLAIN, REFLECTED, ou_drift
from support.wrong_samplers import BoxMirror, EndPointsOnly, NoWinding, Pushing

import wedgeflow as wf
from wedgeflow_polygon import Polygon

slow = pytest.mark.slow
BOX = {"domain": Polygon([(0, 0), (2, 0), (2, 2), (0, 2)]), "start": (1, 1)}
ACUTE = {"domain": wf.Wedge(1.2), "start": (1, 1)}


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


class Outward(wf.Wrapper):
    process = PLAIN

    def reflection(self, domain):
        return wf.Reflection(np.ones(2, dtype=bool), -domain.normals.T)


class Unrunnable(wf.Wrapper):
    process = PLAIN

    def objection(self, scheme):
        return "it is too hard"


@attrs.frozen
class Given(wf.Domain):
    sides: tuple


class Renumbered(Given):
    def transformed(self, matrix):
        return Given(self.sides[::-1]).transformed(matrix)


@attrs.frozen
class Scaled(wf.Sampler):
    """Skorokhod's step without local times, and with its drift or noise scaled."""

    drift: float = 1.0
    noise: float = 1.0

    def objection(self, step):
        return wf.SkorokhodSampler().objection(step)

    def is_exact(self, step):
        return False

    def move(self, step, rng):
        drift = None if step.drift is None else self.drift * step.drift
        step = attrs.evolve(step, drift=drift, diffusion=self.noise * step.diffusion)
        return Pushing().move(step, rng)


@attrs.frozen
class Projecting(BoxMirror):
    """Claims to be exact, but clips the free end to the box."""

    def move(self, step, rng):
        return wf.Samples(step.domain, step.free_end(rng).clip(0, 2), step.duration)


@attrs.frozen
class NeverStops(BoxMirror):
    """Mirrors at sides that should absorb."""

    def objection(self, step):
        plain = step.drift is None and step.reflection is None and step.refinable
        return None if plain else "it only stops, in steps"

    def is_exact(self, step):
        return False


@pytest.mark.parametrize(
    ("sampler", "options", "complaint"),
    [
        (NoWinding(), {"domain": wf.Wedge(5.0), "start": wf.polar(0.5, 1)}, "law differs"),
        pytest.param(EndPointsOnly(), {"n": 50_000}, "martingale|law differs", marks=slow),
        (OwnStream(), {}, "same seed"),
        (SharedCoefficientsOnly(), {}, "law differs"),
        (BoxMirror(scale=2), BOX, "free motion"),
        (BoxMirror(scale=1.1), BOX, "free motion"),
        (BoxMirror(drift=(0.5, 0)), BOX, "different laws"),
        (Projecting(), BOX, "different laws"),
        (NeverStops(), BOX, "boundary conditions"),
        (Scaled(noise=1.2), ACUTE | {"n": 2000}, "free motion"),
        (Scaled(drift=0.5), ACUTE | {"n": 2000}, "free motion"),
        (Pushing(turn=0.5), ACUTE | {"n": 3000}, "boundary conditions"),
    ],
    ids=str,
)
def test_wrong_samplers_fail(sampler, options, complaint):
    with pytest.raises(AssertionError, match=complaint):
        wf.testing.check_sampler(sampler, **{"n": 10_000} | options)


@pytest.mark.parametrize(
    ("sampler", "options"),
    [
        (BoxMirror(), BOX | {"n": 20_000}),
        (wf.MetzlerSampler(10), {"n": 1000}),
        (wf.ConditionalSampler(), ACUTE | {"n": 5000}),
        pytest.param(Scaled(), ACUTE | {"n": 10_000}, marks=slow),
        pytest.param(wf.ImageSampler(0.1, 20), {"n": 3000}, marks=slow),
    ],
    ids=str,
)
def test_right_and_approximate_samplers_pass(sampler, options):
    assert wf.testing.check_sampler(sampler, **options)


@attrs.frozen
class Overconfident(wf.Sampler):
    """Takes the square root of the chance of survival."""

    conditional = True

    def objection(self, step):
        return wf.ConditionalSampler().objection(step)

    def move(self, step, rng):
        moved = wf.ConditionalSampler().move(step, rng)
        return attrs.evolve(moved, survival=np.sqrt(moved.survival))


def test_a_wrong_chance_of_survival_fails():
    with pytest.raises(AssertionError, match="survival"):
        wf.testing.check_sampler(Overconfident(), **ACUTE, n=5000)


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
        (wf.BrownianMotion((0.3, 0)), {"mean": (1, 1)}, "moments"),
        (Outward(), {}, "point inward"),
        (Unrunnable(), {}, "no scheme runs it"),
    ],
)
def test_wrong_processes_fail(process, moments, complaint):
    with pytest.raises(AssertionError, match=complaint):
        wf.testing.check_process(process, **moments, n=2000)


@pytest.mark.parametrize(
    "domain", [wf.Wedge(1.2), wf.Wedge(5, rotation=-1), wf.Quadrant((2, 0), (-1, 1))]
)
def test_built_in_domains_pass(domain):
    wf.testing.check_domain(domain, (1, 1))


EAST, NORTH = wf.Side((0, 0), (1, 0), (0, 1)), wf.Side((0, 0), (0, 1), (1, 0))
LINES = tuple(attrs.evolve(side, whole=True) for side in (EAST, NORTH))


def test_two_rays_need_nothing_else():
    wf.testing.check_domain(Given((EAST, NORTH)), (1, 1))


@pytest.mark.parametrize(
    ("domain", "complaint"),
    [
        (Given((EAST, wf.Side((0, 0), (0, -1), (1, 0)))), "side 1 must bound the domain"),
        (Given((EAST, wf.Side((0, 0), (0, 2), (1, 0)))), "orthonormal"),
        (Given((EAST, wf.Side((0, 0.5), (0, 1), (1, 0)))), "without meeting"),
        (Given((EAST,)), "without meeting"),
        (Given(LINES), "runs on outside"),
        (Given(LINES[:1]), r"needs samplers\(\)"),
        (Renumbered((EAST, NORTH)), "same number"),
    ],
)
def test_wrong_domains_fail(domain, complaint):
    with pytest.raises(AssertionError, match=complaint):
        wf.testing.check_domain(domain, (1, 1))
