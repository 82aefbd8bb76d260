"""On random problems the error covers the true error; and wrong forms are seen to be wrong.

Run this file as a script for a larger study: ``python test_fem_coverage.py 40``.
"""

import sys
import warnings

import numpy as np
import pytest

import wedgeflow as wf
from wedgeflow_fem import _element, _generator
from wedgeflow_polygon import Polygon


def covariance(rng):
    scales, rho = np.exp(rng.uniform(-0.7, 0.7, 2)), rng.uniform(-0.8, 0.8)
    return np.outer(scales, scales) * [[1, rho], [rho, 1]]


def beside_closed_form(domain, process, start, until, payoff, rtol):
    exact = wf.Simulation(domain, process, start, until).expect(payoff, rtol=rtol / 1000)
    found = wf.Simulation(domain, process, start, until, solver="fem").expect(payoff, rtol=rtol)
    return found, exact.value, exact.error


def wedge(rng, rtol):
    """Thin, middling or reflex, with a digital or a call on a random line."""
    angle = rng.choice([rng.uniform(0.05, 0.3), rng.uniform(0.3, 3.1), rng.uniform(3.2, 6.2)])
    start = wf.polar(rng.uniform(0.5, 2), angle * rng.uniform(0.1, 0.9))
    motion, time = wf.BrownianMotion(rng.normal(size=2), covariance(rng)), min(angle, 1) ** 2 / 2
    axis, power = wf.polar(1, rng.uniform(0, 7)), rng.integers(2)
    level = start @ axis + rng.uniform(-1, 0.5) * time**0.5

    def payoff(s):
        return (s.position @ axis > level) * np.abs(s.position @ axis - level) ** power

    return beside_closed_form(wf.Wedge(angle), motion, start, wf.Killed(time), payoff, rtol)


def rebate(rng, rtol):
    angle = rng.uniform(0.3, 6)
    start = wf.polar(1, angle * rng.uniform(0.1, 0.9))
    motion, rate = wf.BrownianMotion(rng.normal(size=2), covariance(rng)), rng.uniform(0, 2)

    def payoff(s):
        return s.exited * (1 + s.side) * np.exp(-rate * s.time)

    return beside_closed_form(wf.Wedge(angle), motion, start, 1.0, payoff, rtol)


def interval(rng, rtol):
    motion, strike = wf.BrownianMotion(3 * rng.normal(), rng.uniform(0.2, 2)), rng.uniform(0.1, 0.9)
    process = wf.Reflected(motion, sides=[0]) if rng.integers(2) else motion

    def payoff(s):
        return np.where(s.exited, s.time, s.x > strike)

    return beside_closed_form(wf.Box(0, 1), process, rng.uniform(0.05, 0.95), 0.3, payoff, rtol)


def oblique(rng, rtol):
    """A steady state whose pushes oppose each other, often with α within 0.05 of 1."""
    against = 1 - 10 ** rng.uniform(-1.5, 0.2, 2)
    pushes = np.array([[1, -against[0]], [-against[1], 1]])
    motion = wf.BrownianMotion(-pushes @ rng.uniform(0.5, 2, 2), covariance(rng))
    network, weights = wf.Reflected(motion, directions=pushes), rng.uniform(0.1, 1, 2)
    exact = wf.StationaryLaw(wf.Quadrant(), network)
    found = wf.StationaryLaw(wf.Quadrant(), network, solver="fem", rtol=rtol)
    if rng.integers(2):
        level = exact.mean() @ weights * rng.uniform(0.3, 3)
        return found.expect(lambda x: x @ weights > level), exact.sf(level, weights), 0
    return found.expect(lambda x: x[:, 0] * x[:, 1]), exact.moment(1, 1), 0


def polygon(rng, rtol):
    """Itô's formula for an exponential, in a star with oblique sides and varying coefficients."""
    count = rng.integers(4, 8)
    angles = (np.arange(count) + rng.uniform(-0.3, 0.3, count)) * 2 * np.pi / count
    star = Polygon(wf.polar(rng.uniform(0.5, 1.5, count), angles))
    sigma, slope, wave = np.linalg.cholesky(covariance(rng)), rng.normal(size=2), rng.normal(size=2)
    pull, horizon = rng.normal(size=(2, 2)), rng.choice([0.5, np.inf])

    def scale(x):
        return 1 + 0.4 * np.sin(x @ wave)

    # The function is exp(slope·x), and its level lines are the pushes of some sides.
    level = slope[::-1] * [-1, 1] / np.linalg.norm(slope)
    inward = star.normals @ level
    sides = [side for side in range(0, count - 1, 2) if abs(inward[side]) > 0.3]
    process = wf.ItoProcess(lambda t, x: x @ pull, lambda t, x: scale(x)[:, None, None] * sigma)
    if sides:
        process = wf.Reflected(process, directions=np.outer(level, np.sign(inward)), sides=sides)
    until = wf.FirstExit() if horizon == np.inf else horizon
    sim = wf.Simulation(star, process, (0, 0), until, solver="fem")

    def growth(t, x):
        return (x @ pull @ slope + scale(x) ** 2 * np.sum((slope @ sigma) ** 2) / 2) * np.exp(
            x @ slope
        )

    found = sim.expect(lambda s: np.exp(s.position @ slope), rtol=rtol)
    with warnings.catch_warnings():  # it may nearly cancel, and its error is allowed for
        warnings.simplefilter("ignore", wf.AccuracyWarning)
        gained = sim.expect(wf.Integral(growth), rtol=rtol / 10)
    return found, 1 + gained.value, gained.error


FAMILIES = [wedge, rebate, interval, oblique, polygon]


def shares(family, seeds, rtol):
    """The true error of each problem over its stated one."""
    for seed in seeds:
        found, exact, doubt = family(np.random.default_rng(seed), rtol)
        yield abs(found.value - exact) / (found.error + doubt)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_error_covers(family):
    found = np.concatenate(
        [[*shares(family, range(8), 1e-3)], [*shares(family, range(8, 12), 1e-4)]]
    )
    assert np.sum(found > 1) <= 1
    assert found.max() < 3


@pytest.mark.slow_except("interval", "oblique", "polygon")
@pytest.mark.parametrize("family", FAMILIES)
def test_one_of_each_family(family):
    assert next(shares(family, [100], 1e-3)) < 1


def test_without_the_oblique_term_it_is_wrong(monkeypatch):
    def miss():
        pushes = np.transpose([(1, -1), (0, 1), (-1, 0), (1, -1)])
        network = wf.Reflected(wf.BrownianMotion(covariance=2), directions=pushes)
        steady = wf.StationaryLaw(wf.Box(0, (1, 1)), network, solver="fem", rtol=1e-4)
        return abs(steady.mean()[0] - 0.5515064)

    assert miss() < 1e-4
    monkeypatch.setattr(_generator.Generator, "_oblique", lambda self: 0)
    assert miss() > 0.05


def test_without_the_divergence_of_the_covariance_it_is_wrong(monkeypatch):
    def mean():
        """With σ = 1 + x the density is like 1/σ², and in divergence form it would be flat."""
        process = wf.Reflected(wf.ItoProcess(lambda t, x: 0 * x, lambda t, x: 1 + x))
        return wf.StationaryLaw(wf.Box(0, 1), process, solver="fem").mean()[0]

    assert mean() == pytest.approx(2 * np.log(2) - 1, rel=1e-6)
    for kind in _element.element(1, 3), _element.element(1, 4):
        half = np.einsum("ba,bkij->akij", kind.coefficients, kind.transport)
        slopes = np.linalg.solve(kind.mass, half.sum(axis=0)[0])
        products = np.einsum("ba,bkmj,mi->akij", kind.coefficients, kind.transport, slopes)
        monkeypatch.setattr(type(kind), "__setattr__", object.__setattr__)
        monkeypatch.setattr(kind, "diffusion", products[:, None])
    assert mean() == pytest.approx(0.5, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_against_sampling(seed):
    rng = np.random.default_rng(seed)
    pull, sigma = rng.normal(size=(2, 2)), np.linalg.cholesky(covariance(rng))
    pushes = np.array([[1, 0, -1, 0], [0, 1, 0, -1]]) + rng.uniform(-0.4, 0.4, (2, 4))
    motion = wf.ItoProcess(lambda t, x: x @ pull + np.sin(3 * t), sigma)
    process = wf.Reflected(motion, directions=pushes, sides=[0, 1, 3])
    cost = wf.Integral(lambda t, x: x[:, 0], discount=0.5, boundary=(1, 2, 0, 3), since=0.1)
    options = {"scheme": wf.Euler(200), "record": {"cost": cost}, "solver": "fem"}
    sim = wf.Simulation(wf.Box(0, (1.5, 2)), process, (0.5, 0), wf.Killed(0.5), **options)
    found = [sim.expect(f, rtol=1e-3).value for f in (lambda s: s.y, cost)]
    sampled = sim.estimate(
        lambda s: np.column_stack([s.y, s.recorded["cost"]]), 2e4, rng=seed, extrapolate=True
    )
    allowed = 4.5 * sampled.standard_error + np.abs(sampled.residual_bias)
    assert np.all(np.abs(found - sampled.value) < allowed)


if __name__ == "__main__":
    for each in FAMILIES:
        for tolerance in 1e-3, 1e-5:
            ratios = np.array([*shares(each, range(3000, 3000 + int(sys.argv[1])), tolerance)])
            print(each.__name__, tolerance, np.mean(ratios <= 1), np.median(ratios), ratios.max())
