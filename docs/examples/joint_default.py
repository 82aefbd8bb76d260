"""Both default times of two firms: joint default, default correlation, a second-to-default swap.

A firm defaults when its log asset value first falls to the log of its debt. Watched lets the pair
go on after the first default, so that the second is exact too.
"""

import numpy as np

import wedgeflow as wf

years, correlation, rate, recovery = 5.0, 0.4, 0.03, 0.4
volatility = np.array([0.25, 0.35])
cushion = np.log([2.2, 3.0])  # log(assets / debt) today

covariance = np.outer(volatility, volatility) * [[1, correlation], [correlation, 1]]
assets = wf.Watched(wf.BrownianMotion(drift=(0.01, -0.02), covariance=covariance))
firms = wf.Simulation(wf.Quadrant(), assets, cushion, years)

# Without sampling, however rare the event.
law = firms.law()
for t in (0.25, 1, years):
    print(f"Both default within {t:g} years: {law.both_hit_probability(t):.6g}")

draws = firms.sample(200_000, rng=0)
print(f"Default correlation: {np.corrcoef((draws.hit_time <= years).T)[0, 1]:.3f}")


def legs(s):
    """What the swap pays at the second default, and its premium of 1 a year until then."""
    second = s.hit_time.max(axis=1)
    discount = np.exp(-rate * np.minimum(second, years))
    return np.column_stack([(1 - recovery) * discount * (second <= years), (1 - discount) / rate])


estimate = firms.estimate(legs, 1e6, rng=0)
print(f"Protection and premium legs: {estimate}")

# The same two legs, by integrating the closed form.
nodes, weights = np.polynomial.legendre.leggauss(32)
times = years * (1 + nodes) / 2
annuity = years / 2 * weights @ (np.exp(-rate * times) * (1 - law.both_hit_probability(times)))
left = np.exp(-rate * years) * (1 - law.both_hit_probability(years))
reference = np.array([(1 - recovery) * (1 - rate * annuity - left), annuity])
for name, (protection, premium) in (("simulated", estimate.value), ("from law()", reference)):
    print(f"Second-to-default spread, {name}: {1e4 * protection / premium:.1f} basis points")
