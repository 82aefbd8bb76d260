"""Settings, reference values and assertions that many tests share.

Settings A and B and the Ornstein–Uhlenbeck drift are from Bras and Kohatsu-Higa, arXiv:2107.02171.
docs/references.md gives the source of every reference value.
"""

import math

import numpy as np
from scipy import stats

import wedgeflow as wf
from support.oracle import P_VALUE, wedge_survival

PLAIN = wf.BrownianMotion()
REFLECTED = wf.Reflected(PLAIN)
PDE = 2e-4  # the accuracy of reference values that solve a PDE


def setting_a(process=PLAIN, until=1.0, **method):
    return wf.Simulation(wf.Wedge(0.9), process, wf.polar(1.5, 0.3), until, **method)


def setting_b(process=PLAIN, **method):
    return wf.Simulation(wf.Wedge(0.58), process, wf.polar(3, 0.4), 1.0, **method)


def ou_drift(t, x):
    return (np.array([0.7, 0.5]) - x) * [0.1, 0.2]


def square(samples):
    return samples.radius**2


def assert_near(estimate, expected, slack=0.0):
    """Within 4.5 standard errors, plus the reference's own accuracy or a known bias."""
    error = np.abs(estimate.value - np.asarray(expected))
    assert np.all(error <= 4.5 * estimate.standard_error + slack), f"{estimate} vs {expected}"


def assert_mean(values, expected, slack=0.0):
    values = np.asarray(values, dtype=float)
    assert_near(wf.Estimate(values.mean(0), stats.sem(values), len(values), True), expected, slack)


def assert_law(values, cdf):
    assert stats.kstest(values, cdf).pvalue > P_VALUE


def assert_same_columns(first, second):
    """Each column of one table has the law of that column of the other."""
    for one, other in zip(first.T, second.T, strict=True):
        assert stats.ks_2samp(one, other, method="asymp").pvalue > P_VALUE


def simulate(case, matrix=((1, 0), (0, 1)), shift=(0, 0), **method):
    """The simulation of a standard case, seen through x → matrix·x + shift."""
    matrix = np.array(matrix, dtype=float)
    rays = matrix @ [[1, math.cos(case.alpha)], [0, math.sin(case.alpha)]]
    first, second = np.arctan2(rays[1], rays[0])
    mirrored = np.linalg.det(matrix) < 0
    opening = ((first - second) if mirrored else (second - first)) % (2 * math.pi)
    domain = wf.Wedge(opening, apex=shift, rotation=first, clockwise=mirrored)
    process = wf.BrownianMotion(matrix @ case.drift, matrix @ matrix.T)
    if case.reflected:
        process = wf.Reflected(process, directions=matrix @ matrix.T @ domain.normals.T)
    until = case.horizon if math.isfinite(case.horizon) else wf.FirstExit()
    return wf.Simulation(domain, process, matrix @ case.start + shift, until, **method)


def standard(samples, matrix=((1, 0), (0, 1)), shift=(0, 0)):
    """(side, time, radius, angle) of samples, mapped back to the standard case."""
    x, y = np.linalg.inv(matrix) @ (samples.position - shift).T
    return samples.side, samples.time, np.hypot(x, y), np.arctan2(y, x) % (2 * math.pi)


def fitted_order(steps, errors):
    return -np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]


def metzler_error(terms, n):
    """The largest gap between the sampled and exact distribution functions of τ in setting A."""
    times = setting_a(until=wf.FirstExit(), sampler=wf.MetzlerSampler(terms)).sample(n, rng=0).time
    t = np.geomspace(0.002, 50, 200)
    return np.abs(
        np.searchsorted(np.sort(times), t) / n - 1 + wedge_survival(0.9, 1.5, 0.3, t)
    ).max()
