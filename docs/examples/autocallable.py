"""Price a worst-of autocallable, and find its deltas, gamma and sensitivity to correlation.

At the end of each quarter the note is called, and pays 100 plus 2 a quarter, if both assets are at
or above their first levels. If it is never called it pays 100 after two years, times the worse
performance if either asset ever touched 70%. Writes autocallable.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import wedgeflow as wf

# The market has a rate and two volatilities for each quarter.
dates = np.arange(1, 9) / 4
rates = np.linspace(0.04, 0.026, 8)
volatilities = np.column_stack([np.linspace(0.35, 0.25, 8), np.linspace(0.22, 0.29, 8)])
dividends = np.array([0.02, 0.01])
discounts = np.exp(-np.cumsum(rates) / 4)


def note(spots=(1, 1), rho=0.6):
    """The state is the logarithm of the two performances. The knock-in levels are watched."""
    quarters = [
        wf.BrownianMotion(rate - dividends - vol**2 / 2, np.outer(vol, vol) * [[1, rho], [rho, 1]])
        for rate, vol in zip(rates, volatilities, strict=True)
    ]
    process = wf.Watched(wf.Piecewise(dates[:-1], quarters))
    levels = wf.Quadrant(np.log([0.7, 0.7]))
    record = {"dates": wf.At(dates)}
    return wf.Simulation(levels, process, np.log(spots), 2.0, record=record, sampler="conditional")


def payoff(s):
    worst = np.minimum(*s.recorded["dates"].T)  # a row for each date, a column for each path
    value = discounts[-1] * 100 * (s.survival + (1 - s.survival) * np.exp(worst[-1]))
    for k in reversed(range(8)):  # backwards, so that the earliest call prevails
        value = np.where(worst[k] >= 0, discounts[k] * (102 + 2 * k), value)
    return value


estimate = note().estimate(payoff, 2**18, qmc=True, rng=0)
reference = 87.570
print(f"price (two other simulations give {reference}): {estimate}")

# Each Greek is a finite difference, written as a row of weights on bumped notes. A call date makes
# the payoff jump, so the bumps are wide: 2% of a spot, and 0.05 of correlation. The results are for
# a move of 1% in a spot, or of 0.01 in the correlation.
bumped = [note(spots) for spots in [(1, 1), (0.98, 1), (1.02, 1), (1, 0.98), (1, 1.02)]]
bumped += [note(rho=0.55), note(rho=0.65)]
weights = {
    "delta 0": np.array([0, -1, 1, 0, 0, 0, 0]) / 4,
    "delta 1": np.array([0, 0, 0, -1, 1, 0, 0]) / 4,
    "gamma 0": np.array([-2, 1, 1, 0, 0, 0, 0]) / 4,
    "correlation": np.array([0, 0, 0, 0, 0, -1, 1]) / 10,
}
greeks = wf.contrast(bumped, list(weights.values()), payoff, 2**17, qmc=True, rng=0)
for name, value, high in zip(weights, greeks.value, greeks.confidence_interval().high, strict=True):
    print(f"{name:<12}{value:8.4f} ± {high - value:.4f}")

# Draw the price against the first spot. Below 70% the note has already knocked in.
spots = np.linspace(0.6, 1.3, 15)
figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
for rho in (0.2, 0.9):
    ladder = [note((spot, 1), rho) for spot in spots]
    prices = wf.contrast(ladder, np.eye(len(spots)), payoff, 2**12, qmc=True, rng=0)
    ax.plot(100 * spots, prices.value, "o-", markersize=3, label=f"correlation {rho}")
ax.axvline(70, color="grey", linestyle=":", label="knock-in level")
ax.set(xlabel="first asset, % of its first level", ylabel="price", title="Worst-of autocallable")
ax.legend()
figure.savefig("autocallable.png", dpi=100)
