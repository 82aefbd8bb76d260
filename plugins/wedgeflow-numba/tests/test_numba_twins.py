"""Given the same random numbers, a kernel and its NumPy twin end every path at the same place.

All lanes get one seed, so the k-th draw is the same for every path of a block, whichever lane it
is in. The twin then gets those draws from a stand-in for its Generator.
"""

import math

import attrs
import numpy as np
import pytest

import wedgeflow as wf
from wedgeflow_numba import (
    NumbaBridgeSampler,
    NumbaConditionalSampler,
    NumbaSkorokhodSampler,
    NumbaWindingSampler,
)
from wedgeflow_numba._kernels.jit import WIDTH

ANGLES = [1e-3, 0.2, 0.58, 0.9, math.pi / 3, math.pi / 2, 2.2, math.pi, 4.0, 6.2]


class Lanes:
    """Seeds every lane alike, and says what they will draw."""

    def __init__(self, seed):
        self.seeds = np.random.SeedSequence(seed).generate_state(3, np.uint64)
        self.bits = np.random.SFC64(seed)

    def random(self, size):
        return np.broadcast_to(self.seeds.view(float)[:, None], size)

    def uniform(self):
        return ((int(self.bits.random_raw()) >> 12) + 0.5) / 2**52

    def exponential(self):
        return -math.log(self.uniform())

    def normals(self):
        radius, angle = math.sqrt(2 * self.exponential()), math.pi * (2 * self.uniform() - 1)
        return radius * math.cos(angle), radius * math.sin(angle)


class Replay:
    def __init__(self, draws):
        self.draws = draws

    def random(self, size):
        return np.full(size, next(self.draws))

    standard_normal = standard_exponential = random


def winding_draws(lanes):
    yield lanes.exponential()
    yield 1 - lanes.uniform()


def bridge_draws(lanes):
    while True:
        gets_one, (time, place) = lanes.uniform(), lanes.normals()
        line, early, accept = lanes.uniform(), lanes.uniform(), lanes.uniform()
        yield from (gets_one, line, time, early, place, accept)


def skorokhod_draws(lanes):
    yield [[lanes.exponential()], [lanes.exponential()]]
    (time, rise), depth = lanes.normals(), lanes.exponential()
    yield from (time, lanes.uniform(), rise, depth)


def random_step(alpha, seed, n, *, conormal=False):
    """Odd seeds give each path a duration and a σ of its own."""
    rng = np.random.default_rng(seed)
    rotation, sense = rng.uniform(0, 6), rng.choice([-1, 1])
    domain = wf.Wedge(alpha, apex=rng.normal(size=2), rotation=rotation, clockwise=bool(sense < 0))
    radius = rng.uniform(0.2, 3, n) / (min(alpha, 1) if seed % 4 < 2 else 1)
    position = domain.apex + wf.polar(radius, rotation + sense * alpha * rng.uniform(0.02, 0.98, n))
    each = (n,) if seed % 2 else ()
    diffusion = np.eye(2) + (seed % 3 > 0) * rng.uniform(
        -0.3, 0.3, (2, 2) if conormal else (*each, 2, 2)
    )
    diffusion = diffusion * rng.uniform(0.5, 2, (*each, 1, 1))
    step = wf.Step(domain, position, rng.uniform(0.1, 2, each)[()], None, diffusion, None, True)
    return attrs.evolve(step, noise=rng.standard_normal((n, 2))), rng


def every_path(step, end, rng):
    return np.arange(len(step)), np.full(len(step), -1)


def compare(sampler, step, draws, seed):
    found = sampler.advance(step, Lanes(seed))
    expected = sampler.twin.advance(step, Replay(draws(Lanes(seed))))
    np.testing.assert_array_equal(found.side, expected.side)
    np.testing.assert_array_equal(found.iterations, expected.iterations)
    np.testing.assert_allclose(found.position, expected.position, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(found.time, expected.time, rtol=1e-8)
    if expected.local_time is not None:
        np.testing.assert_allclose(found.local_time, expected.local_time, rtol=1e-8, atol=1e-8)


@pytest.mark.slow_except("0.001", "0.9", "4.0")
@pytest.mark.parametrize("alpha", ANGLES)
def test_winding(alpha):
    for seed in range(36):
        step, _ = random_step(alpha, seed, WIDTH - seed % 5, conormal=True)
        sigma = step.diffusion.reshape(-1, 2, 2)[0]
        pushes = wf.Reflection(np.array([True, True]), sigma @ sigma.T @ step.domain.normals.T)
        compare(NumbaWindingSampler(), attrs.evolve(step, reflection=pushes), winding_draws, seed)


@pytest.mark.slow_except(
    "0.001-horizon",
    "0.9-horizon",
    "0.9-first exit",
    "1.0471975511965976-horizon",
    "4.0-horizon",
    "4.0-first exit",
)
@pytest.mark.parametrize("endless", [False, True], ids=["horizon", "first exit"])
@pytest.mark.parametrize("alpha", ANGLES)
def test_bridge(alpha, endless, monkeypatch):
    # The kernel runs every path, so its twin must not first pick those that touch a line.
    monkeypatch.setattr("wedgeflow.samplers.bridge._candidates", every_path)
    for seed in range(24):
        step, rng = random_step(alpha, seed, WIDTH - seed % 5)
        step = attrs.evolve(step, drift=rng.normal(size=(len(step), 2) if seed % 3 else 2))
        step = attrs.evolve(step, duration=np.inf, noise=None) if endless else step

        def draws(lanes):
            if endless:
                lanes.normals()
            return bridge_draws(lanes)

        compare(NumbaBridgeSampler(), step, draws, seed)


@pytest.mark.slow_except(
    "0.9-(True, True)", "0.9-(True, False)", "0.9-(False, True)", "3.1-(True, True)"
)
@pytest.mark.parametrize("reflects", [(True, True), (True, False), (False, True)], ids=str)
@pytest.mark.parametrize("alpha", [0.2, 0.9, math.pi / 2, 2.2, 3.1])
def test_skorokhod(alpha, reflects):
    for seed in range(24):
        step, rng = random_step(alpha, seed, WIDTH - seed % 5)
        outwards = np.array([side.direction for side in step.domain.sides]).T
        pushes = (step.domain.normals.T + outwards * rng.uniform(0, 2, 2)) * reflects
        reflection = wf.Reflection(np.array(reflects), pushes)
        step = attrs.evolve(step, drift=rng.normal(size=(len(step), 2)), reflection=reflection)
        compare(NumbaSkorokhodSampler(), step, skorokhod_draws, seed)


@pytest.mark.slow_except("0.2", "1.5707963267948966", "2.2", "4.0")
@pytest.mark.parametrize(
    "alpha", [*ANGLES, *(math.pi / m + h for m in (1, 3) for h in (-1e-9, 1e-9))]
)
def test_conditional(alpha):
    for seed in range(12):
        step, rng = random_step(alpha, seed, 700)
        duration = step.duration * 10 ** rng.uniform(-2, 3, np.shape(step.duration))
        step = attrs.evolve(step, drift=rng.normal(size=2) / 10, duration=duration)
        found, expected = (
            each.advance(step, rng) for each in (NumbaConditionalSampler(), wf.ConditionalSampler())
        )
        np.testing.assert_allclose(found.position, expected.position, rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(found.survival, expected.survival, rtol=0, atol=1e-10)
        # Next to a side, a chance has only the digits of the end's distance from it.
        np.testing.assert_allclose(found.survival, expected.survival, rtol=1e-7, atol=1e-100)


@pytest.mark.parametrize("alpha", [0.58, math.pi / 2, 2.2, 4.0])
def test_conditional_leaves_few_paths_to_its_twin(alpha, monkeypatch):
    left, move = [], wf.ConditionalSampler.move
    monkeypatch.setattr(
        wf.ConditionalSampler, "move", lambda *a: left.append(len(a[1])) or move(*a)
    )
    step = wf.Step(wf.Wedge(alpha), np.tile(wf.polar(2, alpha / 3), (10_000, 1)), 1.0)
    NumbaConditionalSampler().advance(step, np.random.default_rng(0))
    assert sum(left) < 100


def test_other_draws_are_told_apart():
    def draws(lanes):
        return (1.001 * draw for draw in bridge_draws(lanes))

    with pytest.raises(AssertionError):
        compare(NumbaBridgeSampler(), random_step(0.9, 0, WIDTH)[0], draws, 0)
