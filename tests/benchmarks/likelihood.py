"""What a fit pays at each of its steps: building a race, and its likelihood or score."""

import itertools

import numpy as np

import wedgeflow as wf
from benchmarks.compiled import installed, target
from benchmarks.laws import brief, covariance
from benchmarks.timing import pairs, ratio

TRIALS = 4_000
SIGNS = np.array([1, -1])
FIRST_EXIT = wf.FirstExit()


def race(correlation, drift, start=(0, 0), thresholds=(1.2, 1.2)):
    """A function from a solver to the simulation. The user's arrays are made once, beforehand."""
    matrix = covariance(correlation)
    return lambda solver=None, until=FIRST_EXIT: wf.Simulation(
        wf.Box(high=thresholds), wf.BrownianMotion(drift, matrix), start, until, solver=solver
    )


def typical(correlation, start=(0, 0), **options):
    """A race with a drift for each trial, and trials drawn from it."""
    built = race(
        correlation, 1 + np.outer(np.random.default_rng(0).uniform(0, 4, TRIALS), SIGNS), start
    )
    return built, built(**options).sample(TRIALS, rng=0)


def cost(built, data, solver, method="log_likelihood"):
    return brief(lambda: getattr(built(solver).law(), method)(data.time, data.side), TRIALS)


@installed
def compiled_likelihood():
    allowance = target(1, 1.5)
    for correlation in (0, -0.5, -0.9, 0.3, 0.9):
        built, data = typical(correlation)
        targets = (8, 25) if correlation in (0, -0.5) else (20, 40)
        for method, most in zip(("log_likelihood", "score"), targets, strict=True):
            what = f"compiled {method}, correlation {correlation}, pairs a trial"
            yield what, cost(built, data, "numba", method), "<=", most * allowance
        edges = np.array([0, 1, 2, np.inf])
        rating = np.digitize(1.2 - data.position.min(axis=1), edges)
        given = {"t": data.time, "side": data.side, "distance": (edges[rating - 1], edges[rating])}
        calls = (
            lambda s=s, b=built, g=given: b(s).law().exit_time_logpdf(**g) for s in (None, "numba")
        )
        yield (
            f"with a rating, correlation {correlation}: NumPy over compiled",
            ratio(*calls, 25),
            ">=",
            3 / allowance,
        )
    rng = np.random.default_rng(1)
    each = typical(rng.uniform(-0.9, 0.9, TRIALS), rng.uniform(-0.3, 0.3, (TRIALS, 2)))
    yield (
        "compiled, start and covariance by trial, pairs a trial",
        cost(*each, "numba"),
        "<=",
        40 * allowance,
    )


def scores():
    """These have no stated targets. The limits are about twice what they were measured at."""
    for correlation in (0, 0.3):
        what = f"score in NumPy, correlation {correlation}, pairs a trial"
        yield what, cost(*typical(correlation), None, "score"), "<=", 200
    built, data = typical(0.3, until=0.9)
    share = f"{1 - data.exited.mean():.0%} censored"
    for solver in (None, *{"numba"} & set(wf.registry.solvers)):
        found = pairs(lambda s=solver: built(s).law().score(data.time, data.side), TRIALS, 3)
        yield (
            f"score with {share}, solver={solver}, pairs a trial",
            found,
            "<=",
            600 if solver else 2_400,
        )


def cliffs():
    """An optimiser tries parameters that fit the data badly, so these times come from no model."""
    rng = np.random.default_rng(2)
    stimulus, side = np.outer(rng.random(TRIALS), SIGNS), rng.integers(0, 2, TRIALS)
    correlations = -0.9999, -0.999, -0.99, -0.98, -0.9, -0.7, -0.5, 0, 0.5, 0.9, 0.99, 0.9999
    settings = [  # thresholds, the shared drift, the gain, and the longest time
        ((1.1, 1.1), 1, 0, 1.2),
        ((1.2, 1.2), 1, 4, 2),
        ((0.3, 0.3), 5, 2, 4),
        ((0.3, 0.3), 0, 1, 4),
        ((3, 3), 0, 10, 1),
        ((0.2, 2.5), 1, 4, 2),
        ((1, 1), -2, 2, 5),
        ((0.05, 0.05), 10, 0, 10),
    ]
    for solver, method in itertools.product(
        (None, *{"numba"} & set(wf.registry.solvers)), ("log_likelihood", "score")
    ):
        usual, worst = cost(*typical(0.3), solver, method), 0
        for correlation, (thresholds, drift, gain, last) in itertools.product(
            correlations, settings
        ):
            built, time = (
                race(correlation, drift + gain * stimulus, thresholds=thresholds),
                rng.uniform(0.1, last, TRIALS),
            )
            worst = max(
                worst,
                pairs(
                    lambda b=built, t=time, s=solver, m=method: getattr(b(s).law(), m)(t, side),
                    TRIALS,
                    3,
                ),
            )
        yield f"dearest {method} over the usual, solver={solver}", worst / usual, "<=", 10


GROUPS = [compiled_likelihood, scores, cliffs]
