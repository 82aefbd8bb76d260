"""Fit a race of two correlated accumulators to choices and response times, by maximum likelihood.

    python race_model.py                                       # on trials that it simulates
    python race_model.py trials.csv --query "subject == 1"     # on yours

race_trials.py reads the file, and --help says what it must hold. To fit a model of your own, change
the functions from `race` to `fit`. The others simulate trials, try richer models, and draw the fit.
Writes race_model.png.
"""

import sys
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, special

import wedgeflow as wf

NAMES = np.array(["urgency", "gain", "threshold", "correlation", "delay", "lapses", "fast guesses"])
TRUTH = [1.0, 8.0, 1.2, -0.4, 0.25, 0.02, 0.01]


def race(drift, threshold, correlation, start=(0, 0), deadline=None):
    """The first accumulator to reach the threshold responds; side 0 is the correct response."""
    return wf.Simulation(
        domain=wf.Box(high=(threshold, threshold)),
        process=wf.BrownianMotion(drift, covariance=[[1, correlation], [correlation, 1]]),
        start=start,
        until=deadline or wf.FirstExit(),
    )


def drifts(urgency, gain, coh):
    """The drifts of the correct and the wrong accumulator, in a row for each trial."""
    return urgency + gain * np.column_stack([coh, -coh])


def guesses(rt, side):
    """Each trial's likelihood if it was a lapse (row 0), and if it was a fast guess (row 1).

    Both are a random choice at a uniform time. They differ in the window that the time falls in.
    """
    longest = 2 * rt.max() if np.any(side < 0) else rt.max()  # a lapse too may miss a deadline
    windows = np.array([[longest], [np.median(rt) / 2]])
    return np.where(side < 0, np.maximum(1 - rt / windows, 0), (rt <= windows) * 0.5 / windows)


def with_guesses(logs, rates, rt, side):
    """Mix both kinds of guess into the race's log-likelihoods, so no outlier decides the fit."""
    return np.logaddexp(np.log1p(-sum(rates)) + logs, np.log(rates @ guesses(rt, side)))


def log_likelihood(parameters, rt, coh, side):
    """Each trial's log-likelihood, and a row of its derivatives in the parameters."""
    urgency, gain, threshold, correlation, delay, *rates = parameters
    score = race(drifts(urgency, gain, coh), threshold, correlation).law().score(rt - delay, side)
    logs = with_guesses(score.value, rates, rt, side)
    raced = np.exp(score.value - logs)  # the race's likelihood over the mixture's
    slopes = [  # by the chain rule, in the order of NAMES
        score.drift @ [1, 1],
        score.drift @ [1, -1] * coh,
        score.sides @ [1, 1],
        2 * score.covariance[:, 0, 1],
        -score.time,
    ]
    by_rates = guesses(rt, side) * np.exp(-logs) - raced
    return logs, np.vstack([(1 - sum(rates)) * raced * slopes, by_rates]).T


def fit(rt, coh, side):
    """The maximum-likelihood estimates, with standard errors from the trials' scores."""
    quick, usual = np.quantile(rt[side >= 0], [0.1, 0.5])
    root, strength = np.sqrt(usual), np.abs(coh).mean()
    # The optimiser works best with numbers near 1, so it sees each parameter over its rough size.
    unit = np.array([1 / root, 1 / root / strength, root, 1, 0.2 * usual, 0.1, 0.1])
    low = [-np.inf, -np.inf, 0.05, -0.99, 0, 1e-6, 0]
    high = [np.inf, np.inf, 20, 0.99, usual, 0.4, 0.4]

    def cost(x):
        logs, scores = log_likelihood(x * unit, rt, coh, side)
        return -logs.mean(), -scores.mean(axis=0) * unit

    # A quick response can be a guess or the end of a short delay, so there may be several peaks.
    starts = [[1, 1, 1, 0, share * quick / unit[4], 0.2, 0.2] for share in (0.1, 0.5, 0.9)]
    bounds = optimize.Bounds(low / unit, high / unit)
    minimize = partial(optimize.minimize, cost, jac=True, method="SLSQP", bounds=bounds, tol=1e-10)
    results = [minimize(x, options={"maxiter": 300}) for x in starts]
    if not any(each.success for each in results):
        sys.exit(f"The fit failed: {results[0].message}.")
    best = unit * min((each for each in results if each.success), key=lambda each: each.fun).x

    at_limit = np.isclose(best, low, atol=1e-6) | np.isclose(best, high)
    absent = at_limit & (best < 0.1) & np.isin(NAMES, ["lapses", "fast guesses"])
    for name in NAMES[at_limit & ~absent]:
        print(f"The estimate of the {name} is at its limit, so the intervals do not hold.")
    # A rate of guessing that is estimated as 0 is held there, and gets no standard error.
    scores = log_likelihood(best, rt, coh, side)[1][:, ~absent]
    errors = np.zeros(len(best))
    errors[~absent] = np.sqrt(np.diag(np.linalg.pinv(scores.T @ scores)))
    return best, errors


def simulated_trials(n=3_000, deadline=2.2):
    """The arrays rt, coh and side of an experiment whose parameters are TRUTH."""
    urgency, gain, threshold, correlation, delay, *rates = TRUTH
    rng = np.random.default_rng(0)
    coh = np.resize([0, 0.032, 0.064, 0.128, 0.256, 0.512], n)
    model = race(drifts(urgency, gain, coh), threshold, correlation, deadline=deadline - delay)
    trials = model.sample(n, rng=rng)  # path i has row i
    rt, side = trials.time + delay, trials.side.copy()
    kind = rng.choice(3, n, p=[*rates, 1 - sum(rates)])  # a lapse, a fast guess or a race
    for number, window in enumerate((2 * deadline, np.median(rt) / 2)):
        chosen = kind == number
        count = chosen.sum()
        rt[chosen], side[chosen] = rng.uniform(0, window, count), rng.integers(2, size=count)
    return np.minimum(rt, deadline), coh, np.where(rt > deadline, -1, side)


def averaged(logs_at, rule):
    """Average a likelihood over a parameter by quadrature, doubling the nodes until it settles."""
    logs = np.inf
    for count in (8, 16, 32, 64, 128):
        nodes, weights = rule(count)
        each, before = np.stack([logs_at(node) for node in nodes], axis=-1), logs
        logs = special.logsumexp(each, b=weights / weights.sum(), axis=-1)
        if np.allclose(logs, before, rtol=0, atol=1e-4):
            return logs
    warnings.warn("An average has not settled to 1e-4 on 128 nodes.", stacklevel=2)
    return logs


def with_variable_delay(law, time, side, spread):
    """The log-likelihood if the delay is uniform, within ``spread`` of its mean.

    The density rises too steeply for quadrature, but its integral is the chance of an exit.
    """
    chance = law.exit_probability(np.maximum(side, 0), time + spread, after=time - spread)
    with np.errstate(divide="ignore"):
        logs = np.log(chance / (2 * spread))
    if np.any(censored := side < 0):
        late = np.where(censored, time, -np.inf)  # at −∞ the other trials cost nothing
        lasting = partial(law.log_likelihood, side=-1)
        by_nodes = averaged(lambda u: lasting(late + spread * u), special.roots_legendre)
        logs[censored] = by_nodes[censored]
    return logs


def richer_models(parameters, rt, coh, side):
    """Each trial's log-likelihood under four extensions of the model, at the same parameters."""
    urgency, gain, threshold, correlation, delay, *rates = parameters
    drift, time, bias = drifts(urgency, gain, coh), rt - delay, np.array([1, -1])

    def logs(drift, start=(0, 0)):
        law = race(drift, threshold, correlation, start).law()
        return with_guesses(law.log_likelihood(time, side), rates, rt, side)

    by_drift = averaged(lambda z: logs(drift + 0.3 * z * bias), special.roots_hermitenorm)
    by_start = averaged(lambda u: logs(drift, 0.1 * threshold * u * bias), special.roots_legendre)
    by_delay = with_variable_delay(race(drift, threshold, correlation).law(), time, side, 0.03)
    return {
        "drift variability": by_drift,
        "start variability": by_start,
        "delay variability": with_guesses(by_delay, rates, rt, side),
        # Thresholds that fall by 0.2 a second are the same as fixed ones with 0.2 more drift.
        "collapsing bounds": logs(drift + 0.2),
    }


def draw(parameters, rt, coh, side):
    """Draw the fitted densities over the data, for the weaker and the stronger stimuli."""
    urgency, gain, threshold, correlation, delay, *rates = parameters
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharex=True, layout="constrained")
    end = min(rt.max(), 1.5 * np.quantile(rt, 0.99))
    edges, t = np.linspace(0, end, 36), np.linspace(0, end, 150)
    halves = np.array_split(coh.argsort(), 2)
    for ax, half, title in zip(axes, halves, ("Weak", "Strong"), strict=True):
        levels, counts = np.unique(coh[half], return_counts=True)
        law = race(drifts(urgency, gain, levels), threshold, correlation).law()
        for choice, label in enumerate(("correct", "error")):
            found = np.histogram(rt[half][side[half] == choice], edges)[0] / edges[1] / len(half)
            ax.stairs(found, edges, fill=True, alpha=0.3, color=f"C{choice}")
            raced = law.exit_time_pdf(t[:, None] - delay, choice) @ counts / len(half)
            ax.plot(t, (1 - sum(rates)) * raced, label=label)
        ax.set(title=f"{title} stimuli", xlabel="response time (s)", ylabel="density")
    axes[1].legend(frameon=False)
    figure.savefig("race_model.png", dpi=90)


if __name__ == "__main__":
    if from_file := sys.argv[1:]:
        from race_trials import from_command_line

        data = from_command_line()
    else:
        data = simulated_trials()
    rt, coh, side = data
    print(f"{len(rt):,} trials, of which {np.sum(side < 0)} censored")
    best, errors = fit(*data)
    estimate, reference = wf.Estimate(best, errors, len(rt), exact=True), TRUTH
    for name, value, error, truth in zip(NAMES, best, errors, TRUTH, strict=True):
        known = "" if from_file else f"   (truth {truth})"
        found = f"{value:7.3f} ± {1.96 * error:.3f}" if error else "  none found"
        print(f"{name:<13}{found}{known}")

    print(f"log-likelihood {log_likelihood(best, *data)[0].sum():.2f}")
    print("at the same estimates, without fitting again:")
    for name, logs in richer_models(best, *data).items():
        print(f"  with {name}  {logs.sum():.2f}")
    draw(best, *data)
