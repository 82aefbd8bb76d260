"""Fit a race of two correlated accumulators to choices and response times, by maximum likelihood.

    python race_model.py                                     # on trials that it simulates
    python race_model.py trials.csv --query "rt > 0.1"       # on yours

The file has a row for each trial, and three columns among any others: rt, in seconds; coh, the
strength of the stimulus; and correct, which is 1, 0, or -1 if no response had come by rt.
Writes race_model.png.
"""

import argparse
import codecs
import io
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, special

import wedgeflow as wf

COLUMNS = ["rt", "coh", "correct"]
TRUTH = {"urgency": 1.0, "gain": 8.0, "threshold": 1.2, "correlation": -0.4, "delay": 0.25}


def race(drift, threshold, correlation, start=(0, 0), deadline=None):
    """The first accumulator to reach the threshold responds; side 0 is the correct response."""
    return wf.Simulation(
        domain=wf.Quadrant(corner=(threshold, threshold), signs=(-1, -1)),
        process=wf.BrownianMotion(drift, covariance=[[1, correlation], [correlation, 1]]),
        start=start,
        until=deadline or wf.FirstExit(),
    )


def drifts(urgency, gain, coh):
    """A row for each trial."""
    return urgency + gain * np.column_stack([coh, -coh])


def log_likelihood(parameters, rt, coh, side):
    """One value for each trial."""
    urgency, gain, threshold, correlation, delay = parameters
    law = race(drifts(urgency, gain, coh), threshold, correlation).law()
    return law.log_likelihood(rt - delay, side)


def fit(rt, coh, side):
    """The likeliest parameters, with standard errors from the spread of the trials' scores."""
    quickest, unit = rt[side >= 0].min(), np.array([1, 2 / np.abs(coh).max(), 1, 1, 0.2])
    low, high = [-20, -np.inf, 0.05, -0.99, 0], [20, np.inf, 20, 0.99, 0.999 * quickest]
    result = optimize.minimize(
        lambda x: -log_likelihood(x * unit, rt, coh, side).mean(),
        x0=[1, 1, 1, 0, 0.7 * quickest / unit[-1]],
        method="SLSQP",
        bounds=optimize.Bounds(low / unit, high / unit),
        tol=1e-9,
    )
    if not result.success:
        sys.exit(f"The fit failed: {result.message}.")
    best = result.x * unit
    for name in np.array(list(TRUTH))[np.isclose(best, low) | np.isclose(best, high)]:
        print(f"The {name} is at its limit, so the intervals do not hold. Are there outliers?")
    scores = optimize.approx_fprime(best, log_likelihood, 1e-7, rt, coh, side)
    return best, np.sqrt(np.diag(np.linalg.pinv(scores.T @ scores)))


def simulated_trials(n=3_000, deadline=2.2):
    urgency, gain, threshold, correlation, delay = TRUTH.values()
    coh = np.resize([0, 0.032, 0.064, 0.128, 0.256, 0.512], n)
    model = race(drifts(urgency, gain, coh), threshold, correlation, deadline=deadline - delay)
    trials = model.sample(n, rng=0)  # path i has row i
    return trials.time + delay, coh, trials.side


def read_trials(path, query):
    """Take a file as a spreadsheet may have saved it, or raise a ValueError that says why not."""
    raw = Path(path).read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Names and numbers are ASCII, so no code page can change them.
    lines = re.split(r"\r\n?|\n", raw.decode("utf-16" if wide else "utf-8-sig", errors="replace"))
    headers = [
        (number, separator)
        for number, line in enumerate(lines[:50])
        for separator in (",", ";", "\t", r"\|", r"\s+")
        if set(COLUMNS) <= {name.strip("\"' \t").lower() for name in re.split(separator, line)}
    ]
    if not headers:
        raise ValueError(
            f"no line names the columns {', '.join(COLUMNS)}; the first is {lines[0][:60]!r}. "
            "Rename them, and save the file as CSV in UTF-8."
        )
    number, separator = headers[0]
    text = io.StringIO("\n".join(lines))
    options = {"header": None, "dtype": str, "na_filter": False, "skip_blank_lines": False}
    cells = pd.read_csv(text, sep=separator.replace(r"\|", "|"), skiprows=number, **options)
    cells = cells.fillna("").apply(lambda column: column.str.strip("\"' \t\xa0").str.lower())
    cells = cells.set_axis(cells.iloc[0], axis=1).set_axis(cells.index + number + 1).iloc[1:]
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        raise ValueError("it has a header, but no trials.")
    if repeated := [name for name in COLUMNS if list(cells).count(name) > 1]:
        raise ValueError(f"two columns are named {repeated[0]}. Rename one.")

    def numbers(column):
        column = column.replace({"true": "1", "false": "0"}).str.replace("−", "-")
        values = pd.to_numeric(column.str.replace(",", "."), errors="coerce").astype(float)
        return values if column.name in COLUMNS or values.notna().any() else column

    table = cells.loc[:, ~cells.columns.duplicated()].apply(numbers)
    if query:
        whole, table = table, table.query(query)
        lost = np.sum(whole.correct < 0) - np.sum(table.correct < 0)
        print(f"The query leaves out {len(whole) - len(table):,} rows, {lost} of them censored.")
    for name, valid, expected in (
        ("rt", table.rt.between(0, 100, "right"), "seconds, above 0 and at most 100"),
        ("coh", np.isfinite(table.coh), "a number"),
        ("correct", table.correct.isin([1, 0, -1]), "1, 0, or -1 for no response"),
    ):
        if not valid.all():
            line = valid.idxmin()
            raise ValueError(f"line {line}: {name} must be {expected}; got {cells[name][line]!r}.")
    if (table.correct >= 0).sum() < 2 * len(TRUTH) or not table.coh.any():
        raise ValueError(f"{len(table)} trials hold too few responses, or no coh other than 0.")
    side = np.where(table.correct < 0, -1, 1 - table.correct)
    return table.rt.to_numpy(float), table.coh.to_numpy(float), side


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("file", nargs="?", help="a CSV file of trials")
parser.add_argument("--query", help="which rows to fit, as in pandas.DataFrame.query")
arguments = parser.parse_args()
try:
    data = read_trials(arguments.file, arguments.query) if arguments.file else simulated_trials()
except (OSError, ValueError, NameError, SyntaxError, TypeError) as error:
    sys.exit(f"Cannot read {arguments.file}: {error}")

rt, coh, side = data
print(f"{len(rt):,} trials, of which {np.sum(side < 0)} censored")
best, errors = fit(*data)
estimate, reference = wf.Estimate(best, errors, len(rt), exact=True), list(TRUTH.values())
for name, value, error, truth in zip(TRUTH, best, errors, reference, strict=True):
    known = "" if arguments.file else f"   (truth {truth})"
    print(f"{name:<12}{value:7.3f} ± {1.96 * error:.3f}{known}")
print(f"log-likelihood {log_likelihood(best, *data).sum():.2f}")

# Richer models, at the same parameters. A parameter that varies from trial to trial is averaged
# over quadrature nodes, which take a leading axis; rows are then nodes × trials, laid end to end.
urgency, gain, threshold, correlation, delay = best
drift, time = drifts(urgency, gain, coh), rt - delay
normal, uniform = special.roots_hermitenorm(7), special.roots_legendre(7)
tiled = np.tile(time, 7), np.tile(side, 7)


def averaged(logs, rule):
    weights = rule[1][:, None] / rule[1].sum()
    return special.logsumexp(logs.reshape(7, -1), b=weights, axis=0)


noisy = (drift + 0.3 * normal[0][:, None, None] * [1, -1]).reshape(-1, 2)
by_drift = race(noisy, threshold, correlation).law().log_likelihood(*tiled)

biased = np.repeat(0.1 * threshold * uniform[0], len(rt))[:, None] * [1, -1]
by_start = race(np.tile(drift, (7, 1)), threshold, correlation, biased).law().log_likelihood(*tiled)

law = race(drift, threshold, correlation).law()
by_delay = law.log_likelihood(time - 0.03 * uniform[0][:, None], side)

# A threshold that falls by 0.2 a second is met when one that stays is met by 0.2 more drift.
collapsing = race(drift + 0.2, threshold, correlation).law().log_likelihood(time, side)

print(f"  with drift variability  {averaged(by_drift, normal).sum():.2f}")
print(f"  with start variability  {averaged(by_start, uniform).sum():.2f}")
print(f"  with delay variability  {averaged(by_delay, uniform).sum():.2f}")
print(f"  with collapsing bounds  {collapsing.sum():.2f}")

# The fitted densities over the data, for the weaker and the stronger stimuli.
figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharex=True, layout="constrained")
edges, t = np.linspace(0, rt.max(), 36), np.linspace(0, rt.max(), 150)
for ax, half, title in zip(axes, np.array_split(coh.argsort(), 2), ("Weak", "Strong"), strict=True):
    levels, counts = np.unique(coh[half], return_counts=True)
    law = race(drifts(urgency, gain, levels), threshold, correlation).law()
    for choice, label in enumerate(("correct", "error")):
        found = np.histogram(rt[half][side[half] == choice], edges)[0] / edges[1] / len(half)
        ax.stairs(found, edges, fill=True, alpha=0.3, color=f"C{choice}")
        ax.plot(t, law.exit_time_pdf(t[:, None] - delay, choice) @ counts / len(half), label=label)
    ax.set(title=f"{title} stimuli", xlabel="response time (s)", ylabel="density")
axes[1].legend(frameon=False)
figure.savefig("race_model.png", dpi=90)
