"""Stationary laws of intervals, half-lines and product forms; and `StationaryLaw.expect`."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.problems import assert_law

import wedgeflow as wf
from wedgeflow_polygon import Strip

INF = np.inf


def jackson(loads, routing):
    """A network with Poisson arrivals at each station, by Reiman's formulas."""
    pushes = np.eye(len(loads)) - np.transpose(routing)
    flow = np.linalg.solve(pushes, np.ones(len(loads)))
    covariance = np.diag(2 * flow) - flow[:, None] * routing - flow * np.transpose(routing)
    motion = wf.BrownianMotion(1 - pushes @ (flow / loads), covariance)
    return wf.Reflected(motion, directions=pushes)


@pytest.mark.parametrize("drift", [-40, -1, 0, 1e-12, 3])
def test_an_interval_is_a_cut_exponential(drift):
    process = wf.Reflected(wf.BrownianMotion(drift, 2), directions=[0.5, -4])
    law = wf.StationaryLaw(wf.Box(1, 3), process)

    def mean(g, low=1, high=3):
        return mp.quad(lambda x: g(x) * mp.exp(drift * (x - 1)), np.linspace(low, high, 9))

    mass = mean(lambda x: 1)
    moments = [float(mean(lambda x, k=k: x**k) / mass) for k in (1, 2, 7)]
    assert_allclose(law.moment([1, 2, 7]), moments, rtol=1e-12)
    assert_allclose(law.cov(), [[moments[1] - moments[0] ** 2]], rtol=1e-9)
    assert law.pdf([2, 0.5]) == pytest.approx([float(mp.exp(drift) / mass), 0], rel=1e-12, abs=0)
    assert law.mgf(0.7) == pytest.approx(float(mean(lambda x: mp.exp(0.7 * x)) / mass), rel=1e-12)
    tails = [mean(lambda x: 1, 2.9, 3) / mass, mean(lambda x: 1, 1, 1.1) / mass]
    assert_allclose(law.sf([5.8, -1.1], [2, -1]), np.array(tails, float), rtol=1e-10)
    assert law.local_time_rate @ [0.5, -4] == pytest.approx(-drift, abs=1e-13)
    assert law.local_time_rate[1] == pytest.approx(law.pdf(3) / 4, rel=1e-12, abs=0)
    above = law.expect(lambda x: x[:, 0] > 1.1)
    assert abs(above.value - 1 + float(tails[1])) <= above.error + 1e-15
    assert_law(law.rvs(5000, rng=0)[:, 0], lambda x: 1 - law.sf(x, 1))


def test_a_half_line_may_face_either_way():
    law = wf.StationaryLaw(wf.Box(high=2), wf.Reflected(wf.BrownianMotion(1)))
    assert_allclose([*law.mean(), law.sf(1, 1), law.mgf(-2)], [1.5, 1 - np.exp(-2), INF])


def test_a_jackson_network_has_its_exact_means():
    loads, routing = (
        np.array([0.5, 0.9, 0.7, 0.95, 0.8]),
        np.random.default_rng(0).random((5, 5)) / 6,
    )
    np.fill_diagonal(routing, 0)
    process = jackson(loads, routing)
    law, means = wf.StationaryLaw(wf.Box(np.zeros(5)), process), loads / (1 - loads)
    assert_allclose(law.mean(), means, rtol=1e-12)
    assert_allclose(law.cov(), np.diag(means**2), rtol=1e-12)
    assert law.moment(1, 0, 2) == pytest.approx(2 * means[0] * means[2] ** 2, rel=1e-12)
    assert_allclose(process.directions @ law.local_time_rate, np.negative(process.process.drift))
    found = law.expect(lambda x: np.maximum(x[:, 1], x[:, 3]))
    assert abs(found.value - (9 + 19 - 9 * 19 / 28)) <= found.error < 1e-6


def test_buffers_whose_walls_push_opposite_ways_keep_the_product_form():
    process = jackson(np.array([0.6, 1.3]), np.array([[0, 0.5], [0.3, 0]]))
    pushes = np.hstack([process.directions, np.negative(process.directions)])
    law = wf.StationaryLaw(wf.Box(0, (2, 3)), wf.Reflected(process.process, directions=pushes))
    # The basic adjoint relation for exp(θ·x): on a wall, the other coordinate keeps its law.
    theta, motion = np.array([0.4, -0.7]), process.process
    inside = (theta @ motion.drift + theta @ motion.covariance @ theta / 2) * law.mgf(theta)
    on_walls = np.tile(law.mgf(np.diag(theta))[::-1], 2) * np.exp([0, 0, *(theta * (2, 3))])
    assert inside == pytest.approx(-(theta @ pushes * on_walls) @ law.local_time_rate, rel=1e-12)
    draws = law.rvs(1e5, rng=0).sum(axis=1) > 3
    assert abs(draws.mean() - law.sf(3, (1, 1))) < 4.5 * draws.std() / 1e5**0.5


def test_tails_of_sums_keep_their_digits():
    alike = wf.StationaryLaw(wf.Box(np.zeros(12)), wf.Reflected(wf.BrownianMotion([-0.5] * 12)))
    levels, ones = np.array([1e-3, 12, 600]), np.ones(12)
    assert_allclose(alike.sf(levels, ones), stats.gamma(12).sf(levels), rtol=1e-11)
    assert_allclose(alike.sf(-levels, -ones), stats.gamma(12).cdf(levels), rtol=1e-11)
    assert alike.sf([-INF, INF], ones).tolist() == [1, 0]
    unlike = wf.StationaryLaw(wf.Box((0, 0, 0)), wf.Reflected(wf.BrownianMotion((-1e-6, -1e3, -1))))
    means = [5e5, 5e-4, -0.5]

    def tail(level):  # by partial fractions, which do not cancel for such different means
        shares = [np.prod([m / (m - k) for k in means if k != m]) for m in means]
        found = sum(
            s * np.exp(-level / m) for s, m in zip(shares, means, strict=True) if m * level > 0
        )
        return found if level > 0 else 1 - found

    assert_allclose(unlike.sf([-1, 1, 1e8], (1, 1, -1)), [tail(c) for c in (-1, 1, 1e8)], 1e-11)


@pytest.mark.slow_except("0-pushes0")
@pytest.mark.parametrize(
    ("rho", "pushes"), [(0, [[1, 0], [-1, 1]]), (0.9, [[1, -0.6], [-0.6, 1]]), (-0.99, np.eye(2))]
)
def test_expect_in_a_wedge_agrees_with_its_moments_and_tails(rho, pushes):
    motion = wf.BrownianMotion((-1, -0.3), [[1, rho], [rho, 1]])
    law = wf.StationaryLaw(wf.Quadrant((1, 0)), wf.Reflected(motion, directions=pushes))
    found = law.expect(lambda x: np.column_stack([x[:, 0] * x[:, 1] ** 2, x @ (1, 2) > 9]))
    assert np.all(np.abs(found.value - [law.moment(1, 2), law.sf(9, (1, 2))]) <= found.error)


@pytest.mark.parametrize(
    ("domain", "process", "message"),
    [
        (wf.Box(0), wf.Reflected(wf.BrownianMotion(0)), r"unstable.*side 0's .* \(0\)"),
        (wf.Box(np.zeros(3)), jackson([0.5, 1.25, 0.5], np.eye(3, k=1)), r"side 1's .*\(-0.4\)"),
        (wf.Box(0, 1), wf.Reflected(wf.BrownianMotion(0), sides=[0]), "side 1 absorbs"),
        (Strip(0, 1), wf.Reflected(wf.BrownianMotion()), "no wall"),
        (wf.Box((0, -INF)), wf.Reflected(wf.BrownianMotion((-1, 0))), "no wall"),
        (
            wf.Box(np.zeros(3)),
            wf.Reflected(wf.BrownianMotion(-np.ones(3), np.eye(3) + 0.1)),
            'no formula.*product form.*solver="long-run" would do.$',
        ),
        (
            wf.Box(0, (1, 1)),
            wf.Reflected(wf.BrownianMotion(), directions=[[1, 0, -1, 1], [-1, 1, 0, -1]]),
            "opposite ways.*fem",
        ),
    ],
)
def test_refusals_name_the_condition(domain, process, message):
    with pytest.raises(ValueError, match=message):
        wf.StationaryLaw(domain, process)
