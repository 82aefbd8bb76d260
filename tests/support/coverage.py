"""The coverage sweep: how often each family of runs covers the truth, or else warns.

Each run draws its own strike and other parameters. No constant of the engine was set on these
draws. `python tests/benchmarks/run.py coverage` prints the table of docs/coverage.md.
"""

import functools
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import wedgeflow as wf
from support import known

FAR = wf.Quadrant((-1e3, -1e3))
PAYOFFS = {
    "smooth": ["smooth", "skewed"],
    "kinked": ["kinked"],
    "jumping": ["digital", "asset or nothing"],
    "rare": ["digital", "kinked"],
}
METHODS = {"plain": 400, "Sobol": 400, "stepped": 200, "extrapolated": 200, "auto": 100}  # runs


class Outcome(NamedTuple):
    covered: bool
    warned: bool


def outcome(simulation, f, truth, n, **options):
    """Covered means within the 95% interval, widened by twice the residual bias."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wf.AccuracyWarning)
        estimate = simulation.estimate(f, n, **options)
    low, high = estimate.confidence_interval()
    slack = 2 * abs(estimate.residual_bias)
    # An event that no path saw gets these words in place of an interval.
    warned = bool(caught) or "rare events go unseen" in str(estimate)
    return Outcome(bool(low - slack <= truth <= high + slack), warned)


def _options(method, rng, tolerance):
    """The scheme, and the arguments of `estimate`."""
    steps, seed = int(rng.integers(12, 40)), int(rng.integers(2**32))
    return {
        "plain": (None, {"n": 2**13}),
        "Sobol": (None, {"n": 2**13, "qmc": True}),
        "stepped": (wf.Euler(steps), {"n": 2**13}),
        "extrapolated": (wf.Euler(steps), {"n": 2**13, "extrapolate": True}),
        "auto": (wf.Euler("auto"), {"n": 2**16, "tolerance": tolerance}),
    }[method], seed


def gaussian(payoff, method, rng):
    """Brownian motion if the method is exact, and otherwise an Ornstein–Uhlenbeck process."""
    start, sigma, pull = rng.uniform(-1, 1), rng.uniform(0.1, 1), rng.uniform(0.3, 1.5)
    mean, deviation, process = start, sigma, wf.BrownianMotion(covariance=sigma**2)
    if method not in ("plain", "Sobol"):
        process = wf.ItoProcess(lambda t, x: -pull * x, sigma)
        mean, deviation = start * np.exp(-pull), sigma * np.sqrt(-np.expm1(-2 * pull) / (2 * pull))
    strike = rng.uniform(-2, 2)
    if payoff == "rare":  # from 1 to 30 of 8,192 paths see it
        strike = stats.norm.isf(30 ** rng.random() / 2**13)
    g, truth = known.of_a_normal(rng.choice(PAYOFFS[payoff]), strike, mean, deviation)
    spread = g(stats.norm.ppf(np.linspace(1e-5, 1 - 1e-5, 10**4), mean, deviation)).std()
    (scheme, options), seed = _options(method, rng, spread / 20)
    simulation = wf.Simulation(FAR, process, (start, 0), 1.0, scheme=scheme)
    return outcome(simulation, lambda s: g(s.x), truth, rng=seed, **options)


def vanishing_sigma(method, rng):
    (scheme, options), seed = _options(method, rng, 0.25)
    case = known.short_rate(scheme, side_at_zero=rng.random() < 0.7, xi=rng.uniform(1.2, 2.6))
    return outcome(*case, rng=seed, **options)


def sorted_rows(method, rng):
    (scheme, options), seed = _options(method, rng, 0.06)
    rows = 70_000 if method == "stepped" else 2**13  # more than a chunk holds, and fewer
    case = known.sorted_rows(scheme, rows, int(rows * rng.uniform(0.05, 0.4)))
    return outcome(*case, rng=seed, **options | {"n": max(rows, options["n"])})


FAMILIES = {
    (payoff, method): (functools.partial(gaussian, payoff, method), runs)
    for payoff in PAYOFFS
    for method, runs in METHODS.items()
} | {
    (name, method): (functools.partial(run, method), runs)
    for name, run in (("vanishing σ", vanishing_sigma), ("sorted rows", sorted_rows))
    for method, runs in (("stepped", 100), ("extrapolated", 100), ("auto", 50))
}


def shares(family):
    """Of a family's runs: those that covered or warned, and those that warned."""
    run, runs = FAMILIES[family]
    rng = np.random.default_rng(list(FAMILIES).index(family))
    covered, warned = np.transpose([run(rng) for _ in range(runs)])
    return np.mean(covered | warned), np.mean(warned)
