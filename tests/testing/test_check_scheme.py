"""`check_scheme` measures an order, and rejects a scheme that declares another or is biased."""

import math

import attrs
import numpy as np
import pytest
from support.problems import PLAIN

import wedgeflow as wf


@attrs.frozen
class Altered(wf.Scheme):
    """Euler's scheme, with whatever faults and claims it is given."""

    steps: int = 10
    drift: float = 1.0
    noise: float = 1.0
    declared: float = 1.0
    exact: bool = False

    def request(self, problem, t, position, duration):
        step = problem.step(t, position, duration)
        drift = None if step.drift is None else self.drift * step.drift
        return attrs.evolve(step, drift=drift, diffusion=self.noise * step.diffusion)

    def order(self, problem):
        return self.declared

    def is_exact(self, problem):
        return self.exact


@attrs.frozen
class Midpoint(Altered):
    """Of order 2 where the coefficients depend on time alone."""

    anywhere: bool = False

    def objection(self, problem):
        drifts = problem.process.drift_at(0.0, np.eye(2))
        return None if self.anywhere or np.array_equal(*drifts) else "the drift depends on place"

    def request(self, problem, t, position, duration):
        return problem.step(t + duration / 2, position, duration)


@attrs.frozen
class Clipping(Altered):
    """Projects free motion onto a reflecting floor, which has order ½."""

    def objection(self, problem):
        return None if problem.reflection else "it only reflects"

    def advance(self, problem, sampler, t, position, duration, rng):
        end = self.request(problem, t, position, duration).free_end(rng)
        return wf.Samples(problem.domain, np.maximum(end, (-np.inf, 0)), duration)


@pytest.mark.slow_except("500-Euler(steps=100)-1", "500-Exact()-inf")
@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        (wf.Euler(), 1),
        (wf.TwoStep(dt=0.1), 1),
        (wf.Exact(), math.inf),
        (Midpoint(declared=2), 2),
        (Midpoint(anywhere=True), 1),
    ],
    ids=str,
)
@pytest.mark.parametrize("n", [500, pytest.param(30_000, marks=pytest.mark.slow)])
def test_the_order_is_measured(scheme, order, n):
    assert min(wf.testing.check_scheme(scheme, n=n).values()) == pytest.approx(order, abs=0.1)


def test_a_weighted_scheme_passes():
    assert len(wf.testing.check_scheme(wf.Girsanov(), n=2000)) == 5


@pytest.mark.parametrize(
    ("scheme", "complaint"),
    [
        (Altered(drift=1.05), "the mean is off"),
        (Altered(noise=1.2), "is off"),
        (Altered(declared=2), "not of order 2"),
        (Altered(declared=0.25), "higher order"),
        (Altered(exact=True), "claims to be exact"),
        (Midpoint(), "higher order"),
        (Midpoint(declared=2, anywhere=True), "linear drift.*not of order 2"),
    ],
    ids=str,
)
def test_wrong_schemes_fail(scheme, complaint):
    with pytest.raises(AssertionError, match=complaint):
        wf.testing.check_scheme(scheme, n=2000)


def test_a_problem_of_ones_own():
    floor = wf.Simulation(wf.Wedge(math.pi), wf.Reflected(PLAIN), (0, 0), 1.0)
    given = {"simulation": floor, "f": lambda s: s.y, "expected": math.sqrt(2 / math.pi)}
    (order,) = wf.testing.check_scheme(Clipping(declared=0.5), **given).values()
    assert order == pytest.approx(0.5, abs=0.1)
    with pytest.raises(AssertionError, match="not of order 1"):
        wf.testing.check_scheme(Clipping(), **given)
    with pytest.raises(ValueError, match="together"):
        wf.testing.check_scheme(Clipping(), simulation=floor)
