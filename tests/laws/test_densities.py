"""Densities at the horizon, against mpmath and against images."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support.oracle import Case, diffracted_logpdf, gauss, precise_logpdf, wedge_survival
from support.problems import PLAIN, REFLECTED, assert_mean, simulate

import wedgeflow as wf
from wedgeflow._special.bessel import log_ive
from wedgeflow._special.heat_kernel import log_ratio


def laws(alpha, start, t):
    return [wf.Simulation(wf.Wedge(alpha), p, start, t).law() for p in (PLAIN, REFLECTED)]


@pytest.mark.parametrize(
    ("alpha", "start", "point", "t", "expected"),
    [
        (0.9, (1.5, 0.3), (1.2, 0.7), 1, (0.01404294422036, 0.3396459525955)),
        (4, (1, 1), (1, 3), 0.3, (0.004400981489943, 0.004906432425256)),
        (5, (1, 0.2), (2, 4.6), 0.1, (4.104244188585e-22, 8.069669301819e-21)),
        (2.5, (3, 0.2), (3, 2.3), 0.2, (3.098864303299e-30, 3.098884377692e-30)),
    ],
)
def test_reference_densities(alpha, start, point, t, expected):
    found = [law.pdf(wf.polar(*point)) for law in laws(alpha, wf.polar(*start), t)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def assert_matches_mpmath(alpha, z, theta0, theta, oracle=precise_logpdf):
    found = [law.logpdf(wf.polar(1.25, theta)) for law in laws(alpha, wf.polar(0.8, theta0), 1 / z)]
    expected = oracle(alpha, 0.8, theta0, 1.25, theta, 1 / z)
    np.testing.assert_allclose(
        found, expected, rtol=0, atol=1e-10, err_msg=f"{z=} {theta0=} {theta=}"
    )


ANGLES = [0.02, 0.3, 0.65, 0.9, math.pi / 3, math.pi / 2 + 1e-7, 2.5, math.pi - 1e-7, math.pi, 3.2]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.slow_except("0.02", "0.9")
@pytest.mark.parametrize(
    "alpha", [*ANGLES[:-4], *map(slow, [*ANGLES[-4:-1], 4, 5.5, 2 * math.pi - 1e-6]), 3.2]
)
def test_pdf_keeps_ten_digits(alpha):
    switch = 4 / (1 - math.cos(min(alpha, math.pi)))  # where the series hands over to images
    zs = [1e-8, 1e-3, 0.7, 5, 30, *([0.999 * switch, 1.001 * switch] if switch < 1e3 else [])]
    for z, pair in itertools.product(zs, [(0.3, 0.35), (0.05, 0.97), (0.8, 0.5), (0.999, 0.99)]):
        assert_matches_mpmath(alpha, z, *(alpha * share for share in pair))


@pytest.mark.parametrize(
    ("alpha", "theta"), [(0.02, 0.015), slow(0.9, 0.85), slow(2.5, 0.6), slow(4, 3.5)]
)
def test_pdf_keeps_ten_digits_in_the_far_tail(alpha, theta):
    assert_matches_mpmath(alpha, 1e3 if alpha < 3 else 120, 0.1 * min(alpha, 1), theta)


@pytest.mark.slow_except("2.5-1-2.141592653589793-0", "2.5-1-2.141592653589793--1e-09")
@pytest.mark.parametrize("miss", [0, slow(1e-13), -1e-9, slow(1e-5), slow(-1e-2)])
@pytest.mark.parametrize(
    ("alpha", "theta0", "theta"), [(5, 0.5, 0.5 + math.pi), (2.5, 1, math.pi - 1)]
)
def test_pdf_on_shadow_lines(alpha, theta0, theta, miss):
    for z in (2.5, 40):
        assert_matches_mpmath(alpha, z, theta0, theta + miss)


@pytest.mark.parametrize("miss", [slow(-0.3), -1e-2, slow(-1e-6), 1e-6, slow(1e-2), 0.3])
@pytest.mark.parametrize("alpha", [slow(4), 5, slow(2 * math.pi - 1e-6)])
def test_pdf_across_a_sharp_shadow(alpha, miss):
    assert_matches_mpmath(alpha, 1e3, 0.5, 0.5 + math.pi + miss, diffracted_logpdf)


def test_the_two_oracles_agree():
    case = 5, 0.8, 0.2, 1.25, 4.6, 0.05
    np.testing.assert_allclose(diffracted_logpdf(*case), precise_logpdf(*case), rtol=1e-14)


@pytest.mark.slow_except("1e-11-0.9", "1e-11-5")
@pytest.mark.parametrize("alpha", [0.9, 2.5, 5])
@pytest.mark.parametrize("theta", [1e-11, 1e-6, 0.5])
def test_pdf_next_to_a_side(alpha, theta):
    for z in (0.1, 12, 60):
        assert_matches_mpmath(alpha, z, 1e-12, theta)


@pytest.mark.parametrize("z", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("alpha", [math.pi / 4, 0.9, 2.5])
def test_logpdf_matches_images_where_pdf_underflows(alpha, z):
    theta0, theta = 0.1, np.array([1 / z, 0.1 + z**-0.5, 0.4, 0.7])
    start, points = wf.polar(1, theta0), wf.polar(1.1, theta)
    free = stats.multivariate_normal(start, 1.1 / z).logpdf(points)
    mirror = np.exp(-2 * start[1] * points[:, 1] * z / 1.1)  # the other images are negligible
    for law, sign in zip(laws(alpha, start, 1.1 / z), (-1, 1), strict=True):
        np.testing.assert_allclose(law.logpdf(points), free + np.log1p(sign * mirror), rtol=1e-11)


def test_logpdf_deep_in_the_shadow():
    """The shortest path bends round the apex, and the density decays like 1/√z beside that."""
    logs = [laws(5, wf.polar(1, 0.2), t)[1].logpdf(wf.polar(1, 4.6)) + 2 / t for t in (1e-6, 1e-8)]
    assert logs[1] - logs[0] == pytest.approx(math.log(10), abs=1e-5)


@pytest.mark.parametrize(
    "case",
    [
        Case(0.9, 1.5, 0.3, reflected=True),
        Case(5.0, 0.7, 4.0, reflected=True),
        Case(2.2, 0.0, 0.0, reflected=True),
        Case(0.9, 1.5, 0.3),
        Case(4.0, 1.0, 1.0, drift=(-0.7, 0.4)),
    ],
    ids=str,
)
def test_mass_is_one_or_survival(case):
    matrix = np.array([[1.2, -0.5], [0.3, 0.8]])
    law = simulate(case, matrix, shift=(1, 2)).law()
    root, dr = (a.ravel() for a in gauss(np.linspace(0, 3.3, 40)))
    theta, dtheta = (a.ravel() for a in gauss(np.linspace(0, case.alpha, 20)))
    density = law.pdf(wf.polar(root[:, None] ** 2, theta) @ matrix.T + [1, 2])
    assert density.min() >= 0
    mass = (2 * root**3 * dr) @ density @ dtheta * np.linalg.det(matrix)
    assert mass == pytest.approx(law.survival(1.0), abs=1e-9)
    if not (case.reflected or any(case.drift)):
        assert mass == pytest.approx(wedge_survival(case.alpha, case.r0, case.theta0, 1), abs=1e-9)


def test_drifted_pdf_matches_the_series():
    case, r, theta = Case(2.2, 1.0, 0.8, 0.7, (1.0, -2.0)), np.array([0.4, 1.5]), np.array([2, 0.3])
    np.testing.assert_allclose(
        simulate(case).law().pdf(wf.polar(r, theta)), case.pdf(r, theta), 1e-11
    )


def test_pdf_broadcasts_and_vanishes_outside():
    killed, reflected = laws(0.9, (1, 0.5), 1)
    assert killed.pdf(np.ones((3, 4, 2))).shape == (3, 4)
    assert isinstance(killed.pdf([1, 0.2]), float)
    assert killed.pdf([[1, -1], [1, 0], [0, 0]]).tolist() == [0, 0, 0]
    assert (reflected.pdf([[1, -1], [1, 0], [0, 0]]) > 0).tolist() == [False, True, True]
    assert laws(0.9, (1, 0), 1)[0].pdf([1, 0.2]) == 0


@pytest.mark.parametrize("killed", [True, False])
@np.errstate(all="ignore")  # as in every caller
def test_each_point_may_have_its_own_opening(killed):
    rng, openings = np.random.default_rng(0), np.array([*ANGLES, 4, 5.5])
    z = np.exp(rng.uniform(-5, 9, (40, 1)))
    angle, other = rng.random((2, 40, openings.size)) * openings
    one_by_one = [
        log_ratio(z[:, 0], angle[:, i], other[:, i], opening, killed)
        for i, opening in enumerate(openings.tolist())
    ]
    together = log_ratio(z, angle, other, openings, killed)
    np.testing.assert_allclose(together.T, one_by_one, rtol=1e-13, atol=1e-13)


def test_log_ive_beyond_scipy():
    for order, z in itertools.product([0, 0.5, 7, 39.9, 40.1, 3000], [1e-200, 0.3, 39, 41, 2e3]):
        with mpmath.workdps(40):
            expected = float(mpmath.log(mpmath.besseli(order, z)) - z)
        assert log_ive(order, np.array(z)) == pytest.approx(expected, rel=1e-14, abs=1e-13)
    assert log_ive(1e6, np.array(1e12)) == pytest.approx(-0.5 - math.log(2e12 * math.pi) / 2, 1e-12)


@pytest.mark.parametrize("reflected", [False, True])
def test_half_line(reflected):
    x, sign = np.linspace(0, 4, 9), 1 if reflected else -1
    images = stats.norm.pdf(x, 0.7, 2**0.5) + sign * stats.norm.pdf(x, -0.7, 2**0.5)
    np.testing.assert_allclose(
        wf.laws.half_line_pdf(x, 0.7, 2, reflected=reflected), images, atol=1e-15
    )
    free = np.random.default_rng(0).normal(0.7, 2**0.5, 400_000)
    weights = wf.laws.half_line_weight(free, 0.7, 2, reflected=reflected)
    assert_mean(weights, 1 if reflected else special.erf(0.35))


def test_cone_formula_in_a_wedge():
    orders = np.arange(40) * np.pi / 4

    def modes(u):
        angle = np.arctan2(u[:, 1:], u[:, :1]) % (2 * np.pi)
        return np.sqrt(np.where(orders, 2, 1) / 4) * np.cos(orders * angle)

    found = wf.laws.cone_pdf(wf.polar(1, 3), wf.polar(1, 1), 0.3, orders**2, modes)
    assert found == pytest.approx(0.004906432425256, rel=1e-11)


@pytest.mark.parametrize("sign", [1, -1])
def test_cone_formula_in_a_half_space(sign):
    """Spherical harmonics that are even (reflected) or odd (killed) about the equator."""
    pairs = [(k, m) for k in range(22) for m in range(-k, k + 1) if (-1) ** (k + m) == sign]
    degree, m = np.array(pairs).T
    scale = (
        (2 * degree + 1)
        / np.where(m, np.pi, 2 * np.pi)
        / special.poch(degree - abs(m) + 1, 2 * abs(m))
    )

    def modes(u):
        azimuth = np.arctan2(u[:, 1:2], u[:, :1])
        wave = np.where(m < 0, np.sin(m * azimuth), np.cos(m * azimuth))
        return np.sqrt(scale) * special.lpmv(abs(m), degree, u[:, 2:]) * wave

    start, points = np.array([0.3, -0.5, 0.6]), np.array([[1, 0.2, 0.4], [-1, 0, 1], [0, 0, 0]])
    found = wf.laws.cone_pdf(points, start, 0.8, degree * (degree + 1), modes)
    direct, mirror = (
        stats.multivariate_normal(start * [1, 1, s], 0.8).pdf(points) for s in (1, -1)
    )
    np.testing.assert_allclose(found, direct + sign * mirror, rtol=1e-11, atol=1e-100)
