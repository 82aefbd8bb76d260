"""Nine digits in hard cases, and no seam where one method hands over to another."""

import dataclasses
import math

import numpy as np
import pytest
from support.exits import precise_both_hit, precise_exit_logpdf, random_exits, series_digits
from support.oracle import Case, passage_cdf
from support.problems import simulate

import wedgeflow as wf
from wedgeflow.laws import late, series, side_exit


def sizes(quick, slow):
    return pytest.mark.parametrize("n", [quick, pytest.param(slow, marks=pytest.mark.slow)])


def assert_logs(found, expected, case):
    """A relative 1e-9, or thirteen digits of a logarithm that is itself huge."""
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-9, err_msg=repr(case))


def rows_law(cases):
    """One law for many convex cases: a quadrant whose correlation gives each its angle."""
    alpha, r0, theta0 = np.array([(c.alpha, c.r0, c.theta0) for c in cases]).T
    matrix = np.array([[0 * alpha, 1 + 0 * alpha], [np.sin(alpha), -np.cos(alpha)]])
    start, drift = (
        np.einsum("ijn,nj->ni", matrix, each)
        for each in (wf.polar(r0, theta0), np.array([c.drift for c in cases]))
    )
    motion = wf.BrownianMotion(drift, np.einsum("ijn,kjn->nik", matrix, matrix))
    return wf.Law(wf.Quadrant(), motion, start, 1.0), start, drift


@sizes(8, 200)
def test_density_against_mpmath(n):
    cases = [case for case in random_exits(n, seed=n) if series_digits(case) < 100]
    assert len(cases) > n / 4
    for case in cases:
        found = simulate(case).law().exit_time_logpdf(case.horizon, 0)
        assert_logs(found, precise_exit_logpdf(case), case)


@sizes(8, 700)
def test_density_against_the_adaptive_integral(n, monkeypatch):
    def densities(case):
        t = case.horizon * np.array([[0.1], [1], [10]])
        scale = case.r0 + case.horizon**0.5
        distance = scale * np.array([[0, 0, 0.8, 1], [np.inf, 0.8, 1, np.inf]])[:, :, None, None]
        return simulate(case).law().exit_time_logpdf(t, [0, 1], distance=distance)

    cases = list(random_exits(n, seed=n))
    found = [densities(case) for case in cases]
    monkeypatch.setattr(side_exit, "_TOLERANCE", 0)
    monkeypatch.setattr(late, "_LOSS", 0)
    for case, logs in zip(cases, found, strict=True):
        assert_logs(logs, densities(case), case)


@pytest.mark.parametrize("order", [1.21, 1.8, 3.3, 14.9, 15, 200, 1e6])
def test_the_series_against_the_adaptive_integral(order):
    """Its peak may be shaped like a gamma density or a normal one, or be cut off."""
    rng, n, opening = np.random.default_rng(0), 100, np.array(np.pi / order)
    rho, free = order * 10 ** rng.uniform(-2, 0, n), rng.normal(size=n) * rng.choice([1, 4, 30], n)
    near = rng.choice([0, 0, 0.3, 1], n) * order**0.5
    far = near + rng.choice([np.inf, np.inf, 0.01, 1], n)
    problem = opening, opening * rng.uniform(0.02, 0.98, n), rho, free, near, far
    with np.errstate(all="ignore"):
        found, expected = late.log_flux(*problem, slopes=False)[0], side_exit.log_radial(*problem)
    served = ~np.isnan(found)
    assert served.mean() > 0.8
    np.testing.assert_allclose(found[served], expected[served], rtol=1e-13, atol=2e-10)


def test_a_firm_on_the_brink_needs_no_adaptive_integral(monkeypatch):
    monkeypatch.setattr(side_exit, "log_radial", None)
    firms = wf.BrownianMotion(covariance=[[1, 0.999], [0.999, 1]])
    alone = math.erf(1e-3 / 10**0.5)
    assert wf.Law(wf.Quadrant(), firms, (1e-3, 2), 1.0).survival(5) == pytest.approx(alone, 1e-8)


def test_the_sum_alone_would_fail(monkeypatch):
    cases = [Case(0.4, 1.0, 0.1, t) for t in (30, 50, 100, 200)]
    monkeypatch.setattr(side_exit, "_TOLERANCE", np.inf)
    found = simulate(cases[0]).law().exit_time_logpdf([case.horizon for case in cases], 0)
    assert np.abs(found - [precise_exit_logpdf(case) for case in cases]).max() > 1e-8


@sizes(20, 250)
def test_probabilities_add_up(n):
    for case in random_exits(n, seed=n):
        law, t = simulate(case).law(), case.horizon
        before, later, ever = law.exit_probability(
            [0, 1], [[t], [np.inf], [np.inf]], after=[[0], [t], [0]]
        )
        now, never = law.survival([t, np.inf])
        found = [before.sum() + now, later.sum() + never, *(before + later)]
        np.testing.assert_allclose(found, [1, now, *ever], 1e-9, 1e-300, err_msg=repr(case))


@sizes(100, 3000)
def test_the_second_hit_agrees_with_inclusion_and_exclusion(n, monkeypatch):
    cases = [case for case in random_exits(n, seed=n) if 0.02 < case.alpha < 3.12]
    (law, start, drift), t = rows_law(cases), np.array([case.horizon for case in cases])
    alone = passage_cdf(t[:, None], start, drift)
    expected, usual = alone.sum(axis=1) - 1 + law.survival(t), law.both_hit_probability(t)
    monkeypatch.setattr(series, "_LOSS", 0)
    both = law.both_hit_probability(t)
    np.testing.assert_allclose(both, expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(both, usual, rtol=1e-9)
    assert np.all(both <= alone.min(axis=1) * (1 + 1e-9))


@sizes(6, 80)
def test_rare_joint_defaults_against_mpmath(n):
    rng = np.random.default_rng(n)
    distances, correlations = 10 ** rng.uniform(-0.5, 0.9, (n, 2)), rng.uniform(-0.9, 0.97, n)
    motion = wf.BrownianMotion(covariance=[[[1, rho], [rho, 1]] for rho in correlations])
    expected = [precise_both_hit(*each, 1) for each in zip(distances, correlations, strict=True)]
    found = wf.Law(wf.Quadrant(), motion, distances, 1.0).both_hit_probability(1)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.slow_except("1.2")
@pytest.mark.parametrize("alpha", [pytest.param(0.5, marks=pytest.mark.slow), 1.2, 2.0, 3.0])
def test_a_rare_joint_default_with_drift_has_the_right_slope(alpha):
    case = Case(alpha, 2.5 / math.sin(alpha / 2), 0.4 * alpha, 1.0, (0.5, 1.0))
    (u, v), cos, sin = case.drift, math.cos(alpha), math.sin(alpha)
    mirror = dataclasses.replace(
        case, theta0=0.6 * alpha, drift=(u * cos + v * sin, u * sin - v * cos)
    )
    slope = sum(math.exp(precise_exit_logpdf(each, less_from_line=True)) for each in (case, mirror))
    both = simulate(case).law().both_hit_probability(1 + 1e-4 * np.arange(-2, 3))
    assert both @ [1, -8, 0, 8, -1] / 12e-4 == pytest.approx(slope, rel=1e-9, abs=0)


def assert_smooth(function, x, step):
    """Central differences with a tiny step agree to six digits with a high-order wide rule."""
    values = function(x[:, None] + step * np.array([-1e-2, 1e-2, -3, -2, -1, 1, 2, 3]))
    fine = (values[:, 1] - values[:, 0]) / (2e-2 * step)
    wide = values[:, 2:] @ [-1, 9, -45, 45, -9, 1] / (60 * step)
    np.testing.assert_allclose(fine, wide, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("side", [0, 1, -1])
@pytest.mark.parametrize("m", [2, 3, 7])
def test_likelihood_is_smooth_as_the_angle_crosses_pi_over_m(m, side):
    def likelihood(correlation):
        motion = wf.BrownianMotion((-1, 0.3), [[1, correlation], [correlation, 1]])
        return wf.Law(wf.Quadrant(), motion, (1, 1.2), 1.0).log_likelihood(0.8, side)

    misses = np.array([0, 1e-6, -1e-6, 1e-6 + 1e-13])
    assert_smooth(np.vectorize(likelihood), misses - math.cos(math.pi / m), 1e-4)


def seams(law, side, low, high, spy):
    """The log times, to 1e-7, at which the set of methods in use changes."""

    def methods(x):
        spy.clear()
        law.log_likelihood(math.exp(x), side)
        return frozenset(spy)

    def between(a, b, first, last):
        if first == last or b - a < 1e-7:
            return [a] * (first != last)
        middle = methods((a + b) / 2)
        return between(a, (a + b) / 2, first, middle) + between((a + b) / 2, b, middle, last)

    return np.array(between(low, high, methods(low), methods(high)))


@pytest.mark.parametrize(
    ("case", "side"),
    [
        (Case(0.45, 4, 0.2, drift=(-1, 0.2)), 0),
        (Case(0.05, 30, 0.02, drift=(0.5, -0.3)), 1),
        (Case(2.0, 1, 1.9999, drift=(0.3, 0.1)), 0),
        (Case(1.2, 3, 0.5, drift=(-2, -1)), -1),
    ],
    ids=str,
)
def test_likelihood_is_smooth_where_the_method_switches(case, side, monkeypatch):
    spy = set()

    def watch(module, name):
        original = getattr(module, name)

        def watched(*arguments, **options):
            logs = original(*arguments, **options)
            spy.update([name] if not np.isnan(logs).all() else [])
            return logs

        monkeypatch.setattr(module, name, watched)

    for each in ((late, "log_flux"), (series, "log_survival"), (side_exit, "log_radial")):
        watch(*each)
    law = simulate(case).law()
    found = seams(law, side, -3.0, 4.0, spy)
    assert found.size
    assert_smooth(lambda x: law.log_likelihood(np.exp(x), side), found, 1e-3)
