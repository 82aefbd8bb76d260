"""What the exit laws cost, the building of the law included."""

import numpy as np
from support.exits import random_exits
from support.notes import two_asset_call, two_assets
from support.problems import simulate

import wedgeflow as wf
from benchmarks.timing import pairs, seconds

TRIALS = 10_000
THRESHOLDS = wf.Quadrant((1.2, 1.2), signs=(-1, -1))


def covariance(correlation):
    return np.eye(2) + np.multiply.outer(correlation, [[0, 1], [1, 0]])


def law(domain, drift, correlation, start):
    motion = wf.BrownianMotion(drift, covariance(correlation))
    return wf.Simulation(domain, motion, start, wf.FirstExit()).law()


def brief(function, count):
    """`pairs` for a call so short that one interruption would swamp it."""
    return pairs(lambda: [function() for _ in range(10)], 10 * count, 5)


def race(correlation, start=(0, 0)):
    """Pairs a trial for one likelihood, on trials drawn from that race."""
    coherence = np.random.default_rng(0).uniform(0, 0.5, TRIALS)
    drift = 1 + 8 * np.column_stack([coherence, -coherence])
    motion = wf.BrownianMotion(drift, covariance(correlation))
    data = wf.Simulation(THRESHOLDS, motion, start, wf.FirstExit()).sample(TRIALS, rng=0)
    return brief(
        lambda: law(THRESHOLDS, drift, correlation, start).log_likelihood(data.time, data.side),
        TRIALS,
    )


def likelihood():
    for correlation in (0, -0.5):
        yield f"likelihood, correlation {correlation}, pairs a trial", race(correlation), "<=", 15
    worst = max(race(correlation) for correlation in np.linspace(-0.9, 0.9, 13))
    yield "likelihood, worst correlation from -0.9 to 0.9, pairs a trial", worst, "<=", 60
    rng = np.random.default_rng(1)
    cost = race(rng.uniform(-0.9, 0.9, TRIALS), rng.uniform(-0.3, 0.3, (TRIALS, 2)))
    yield "likelihood, start and covariance by trial too, pairs a trial", cost, "<=", 200


def probabilities():
    rng, rows = np.random.default_rng(2), 2_000
    firms = [((0.1, -0.2), 0.4, (2, 3)), ((0, 0), -0.7, (1, 2)), ((0, 0), 0.999, (1e-3, 2))]
    book = rng.normal(0, 0.3, (rows, 2)), rng.uniform(-0.9, 0.9, rows), rng.uniform(1, 6, (rows, 2))
    for name in ("survival", "both_hit_probability"):

        def call(*parameters, name=name):
            return lambda: getattr(law(wf.Quadrant(), *parameters), name)(5.0)

        yield f"first {name}, pairs", max(brief(call(*f), 1) for f in firms), "<=", 250_000
        yield f"{name} in bulk, pairs a row", pairs(call(*book), rows, 3), "<=", 10_000


def slowest_law():
    calls = (
        lambda law, t: law.exit_time_pdf(t),
        lambda law, t: law.survival(t),
        lambda law, t: law.exit_probability([0, 1], after=t),
        lambda law, t: law.mean_exit_time(),
    )
    worst = max(
        seconds(lambda call=call, case=case: call(simulate(case).law(), case.horizon))
        for case in random_exits(200)
        for call in calls
    )
    yield "slowest law call in 200 random cases, seconds", worst, "<=", 1


def expectations():
    call = brief(lambda: two_assets((90, 95), 0.6).expect(two_asset_call), 1)
    yield "the two-barrier call to 1e-6, pairs", call, "<=", 2_500_000
    drift = np.random.default_rng(0).uniform(0, 3, (TRIALS, 1))

    def trials():
        return wf.Simulation(wf.Box(-1, 1), wf.BrownianMotion(drift), 0.1, wf.FirstExit())

    data = trials().sample(TRIALS, rng=0)
    cost = brief(lambda: trials().law().log_likelihood(data.time, data.side), TRIALS)
    yield "likelihood in an interval, pairs a trial", cost, "<=", 10


GROUPS = [likelihood, expectations, probabilities, slowest_law]
