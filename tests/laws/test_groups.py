"""Boxes whose coordinates split into independent groups: races, and strips."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support.oracle import P_VALUE, passage_cdf
from support.problems import PLAIN, assert_mean

import wedgeflow as wf
from wedgeflow_polygon import Strip

INF = np.inf
SKEWED = wf.BrownianMotion((-0.4, 0.3), [[1, 0.5], [0.5, 2]])


def race(rho=-0.6, until=1.2):
    """Coordinates 0 and 2 are a correlated pair, 1 has a floor, and 3 has no wall."""
    covariance = np.diag([1, 0.5, 2, 1.0])
    covariance[0, 2] = covariance[2, 0] = rho * 2**0.5
    covariance[1, 3] = covariance[3, 1] = 0.3
    process = wf.Reflected(wf.BrownianMotion((0.5, 0.8, -0.3, 9), covariance), sides=[1])
    box = wf.Box((-INF, 0, -1.5, -INF), (1, 1, INF, INF))
    return wf.Simulation(box, process, (0, 0, 0, 0), until, solver="closed-form")


def test_independent_accumulators_multiply_their_inverse_gaussians():
    drift, t = np.array([1.5, 0.5, -0.2, 0, 3]), np.array([1e-3, 0.4, 30])
    box, motion = wf.Box(high=np.ones(5)), wf.BrownianMotion(drift)
    law = wf.Simulation(box, motion, np.zeros(5), wf.FirstExit()).law()
    own = stats.invgauss(1 / 1.5).logpdf(t) + stats.invgauss(1 / 3).logsf(t)
    others = sum(np.log1p(-passage_cdf(t, 1, -each)) for each in drift[1:4])
    assert_allclose(law.log_likelihood(t, 0), own + others, rtol=1e-10)
    assert law.exit_probability(np.arange(5)).sum() == pytest.approx(1, rel=1e-11)
    assert law.mean_exit_time() == pytest.approx(integrate.quad(law.survival, 0, 20)[0], rel=1e-9)


def test_a_pair_among_others_agrees_with_sampling():
    plain = wf.Simulation(race().domain, race().process.process, (0, 0.3, 0, 0), 1.2)
    ends, edges = plain.sample(40_000, rng=0), np.array([0, 0.05, 0.15, 0.3, 0.6, 1.2])
    sides = np.array([1, 2, 4, 5])
    counts = np.histogram2d(ends.side, ends.time, [np.append(sides, 6), edges])[0].ravel()

    def p_value(process):
        law = wf.Simulation(plain.domain, process, plain.start, 1.2).law()
        chances = law.exit_probability(sides[:, None], edges[1:], after=edges[:-1]).ravel()
        expected = len(ends) * np.append(chances, law.survival(1.2))
        return stats.chisquare(np.append(counts, np.sum(~ends.exited)), expected).pvalue

    assert p_value(plain.process) > P_VALUE > p_value(race(rho=-0.2).process.process)


def test_a_coordinate_with_no_wall_plays_no_part():
    law, t = race().law(), np.array([0.1, 0.7])
    pair = wf.BrownianMotion((0.5, -0.3), [[1, -0.6 * 2**0.5], [-0.6 * 2**0.5, 2]])
    first = wf.Simulation(wf.Quadrant((1, -1.5), (-1, 1)), pair, (0, 0), 1).law()
    floored = wf.Reflected(wf.BrownianMotion(0.8, 0.5), sides=[0])
    second = wf.Simulation(wf.Box(0, 1), floored, 0, 1).law()
    assert_allclose(law.exit_time_pdf(t, 2), first.exit_time_pdf(t, 1) * second.survival(t), 1e-12)
    assert_allclose(law.exit_time_pdf(t, 5), second.exit_time_pdf(t, 1) * first.survival(t), 1e-12)
    assert law.exit_probability([0, 1, 3, 6, 7]).tolist() == [0] * 5
    # Its own place depends on the floor's local time, since the two are correlated.
    with pytest.raises(ValueError, match="no wall, unless every push"):
        law.pdf((0, 0.5, 0, 0))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_driftless_races_have_a_mean_from_three_on(count):
    law = wf.Simulation(wf.Box([0] * count + [-INF]), PLAIN, np.ones(count + 1), 1).law()
    # Survival is erf(u)^count at time 1/2u².
    survival = lambda u: (1 - 2 * stats.norm.sf(u * 2**0.5)) ** count / u**3  # noqa: E731
    expected = integrate.quad(survival, 0, INF, epsrel=1e-11)[0] if count > 2 else INF
    assert law.mean_exit_time() == pytest.approx(expected, rel=1e-9)


def test_a_wedge_of_barely_finite_mean_keeps_it_beside_a_wall_that_is_left_behind():
    covariance = [[1, -0.01, 0], [-0.01, 1, 0], [0, 0, 1]]
    motion = wf.BrownianMotion((0, 0, 5), covariance)
    three = wf.Simulation(wf.Box((0, 0, 0)), motion, (1, 1, 50), 1).law()
    pair = wf.BrownianMotion(covariance=[[1, -0.01], [-0.01, 1]])
    two = wf.Simulation(wf.Quadrant(), pair, (1, 1), 1).law()
    assert three.mean_exit_time() == pytest.approx(two.mean_exit_time(), rel=1e-8)


@pytest.mark.parametrize(
    ("domain", "process"),
    [
        (Strip(0, 2, axis=1), SKEWED),
        (Strip(0, 2), wf.Reflected(SKEWED, directions=[[1, -1], [0.5, 0]], sides=[0])),
        (wf.Box(0, (2, 1.5)), wf.BrownianMotion((0.4, -0.3))),
        (wf.Quadrant((0, 3), (1, -1)), wf.Reflected(wf.BrownianMotion((-1, 0.5)), sides=[0])),
    ],
)
def test_places_in_the_plane_agree_with_sampling(domain, process):
    simulation = wf.Simulation(domain, process, (0.7, 1), 0.8)
    law, ends, side = simulation.law(), simulation.sample(20_000, rng=0), 1
    along = domain.sides[side].along(ends.position)
    t, weights = 0.4 * np.add(np.polynomial.legendre.leggauss(60), [[1], [0]])
    chance = weights @ law.exit_time_pdf(t, side, distance=(0.3, 1.1))
    assert_mean((ends.side == side) & (along > 0.3) & (along < 1.1), chance)
    joint = integrate.fixed_quad(lambda r: law.exit_pdf(0.5, r, side), 0.3, 1.1, n=30)[0]
    assert joint == pytest.approx(law.exit_time_pdf(0.5, side, distance=(0.3, 1.1)), rel=1e-10)
    whole = law.exit_time_pdf(0.5, side, distance=(-INF, INF))
    assert whole == pytest.approx(law.exit_time_pdf(0.5, side), rel=1e-10)
    grid = np.stack(np.meshgrid(t + 0.1, t + 0.6), axis=-1)
    inside = (np.abs(ends.position - (0.5, 1)) < 0.4).all(axis=1) & ~ends.exited
    assert_mean(inside, weights @ law.pdf(grid) @ weights)


def test_two_firms_among_many_coordinates():
    box, motion = wf.Box((0, -INF, 0)), wf.BrownianMotion(covariance=np.eye(3) + 0.5)
    three = wf.Simulation(box, motion, (1, 0, 2), 1).law()
    two = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(covariance=np.eye(2) + 0.5), (1, 2), 1)
    assert three.both_hit_probability(2) == pytest.approx(two.law().both_hit_probability(2), 1e-12)
    apart = wf.Simulation(box, PLAIN, (1, 0, 2), 1).law().both_hit_probability(2)
    assert apart == pytest.approx(passage_cdf(2, 1) * passage_cdf(2, 2), rel=1e-12)
    with pytest.raises(ValueError, match="two sides that can be met, and this domain has 3"):
        wf.Simulation(wf.Box((0, 0, 0)), PLAIN, (1, 1, 1), 1).law().both_hit_probability(1)


@pytest.mark.parametrize(
    ("domain", "process", "message"),
    [
        (wf.Box((0, 0, 0)), wf.BrownianMotion(covariance=np.eye(3) + 0.1), r"sides \[0, 1, 2\]"),
        (wf.Box(0, (2, 2)), SKEWED, "at most two"),
        (wf.Box((0, 0, 0)), wf.Reflected(PLAIN, directions=np.tri(3)), "correlations or pushes"),
    ],
)
def test_anything_else_is_refused(domain, process, message):
    simulation = wf.Simulation(domain, process, np.ones(domain.dimension), 1, scheme=wf.Euler(4))
    with pytest.raises(ValueError, match=f"no closed form.*{message}.*estimate"):
        simulation.law()
