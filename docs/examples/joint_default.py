"""Find the chance that two firms both default, and the fair spread of a second-to-default swap.

A firm defaults when its assets first fall to its debt. Under Watched the pair goes on after the
first default, so the time of the second is exact too. Writes joint_default.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import wedgeflow as wf

years, rate, recovery = 5.0, 0.03, 0.4
volatility = np.array([0.25, 0.35])
cushion = np.log([2.2, 3.0])  # each firm's log(assets / debt) today


def two_firms(correlation):
    covariance = np.outer(volatility, volatility) * [[1, correlation], [correlation, 1]]
    assets = wf.BrownianMotion(drift=(0.01, -0.02), covariance=covariance)
    return wf.Simulation(wf.Quadrant(), wf.Watched(assets), cushion, years)


firms = two_firms(0.4)

# The closed form needs no sampling, so it serves however rare the event is.
both_default = firms.law().both_hit_probability
for t in (0.25, 1, years):
    print(f"Both default by year {t:g}: {both_default(t):.6g}")

defaulted = firms.sample(200_000, rng=0).hit_time <= years
print(f"Default correlation: {np.corrcoef(defaulted.T)[0, 1]:.3f}")


def legs(s):
    """What the swap pays at the second default, and what a premium of 1 a year pays until then."""
    second = s.hit_time.max(axis=1)
    discount = np.exp(-rate * np.minimum(second, years))
    protection = (1 - recovery) * discount * (second <= years)
    premium = (1 - discount) / rate
    return np.column_stack([protection, premium])


estimate = firms.estimate(legs, 4e5, rng=0)
print(f"Protection and premium legs: {estimate}")

# The closed form gives the same two legs, by Gauss-Legendre quadrature over time.
nodes, weights = np.polynomial.legendre.leggauss(32)
times = years * (1 + nodes) / 2
annuity = years / 2 * weights @ (np.exp(-rate * times) * (1 - both_default(times)))
unclaimed = np.exp(-rate * years) * (1 - both_default(years))
reference = np.array([(1 - recovery) * (1 - rate * annuity - unclaimed), annuity])
for name, (protection, premium) in (("simulated", estimate.value), ("from law()", reference)):
    print(f"Second-to-default spread, {name}: {1e4 * protection / premium:.1f} basis points")

figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
horizons = np.linspace(0.5, years, 16)
for correlation in (0.8, 0.4, 0):
    chances = two_firms(correlation).law().both_hit_probability(horizons)
    ax.plot(horizons, 100 * chances, label=f"asset correlation {correlation}")
ax.set(xlabel="years", ylabel="chance that both have defaulted (%)", title="Joint default")
ax.legend()
figure.savefig("joint_default.png", dpi=100)
