"""A call on one asset that is knocked out if another falls to a barrier, monitored continuously.

The published prices are from the tests of libmetaoptions.
"""

import numpy as np

import wedgeflow as wf

spot, strike, barrier, rate, maturity = 100.0, 100.0, 85.0, 0.10, 1.0
volatility = np.array([0.25, 0.30])

# In log prices the option lives in a half-plane. With a barrier on each asset, use wf.Quadrant.
alive = wf.Wedge(np.pi, apex=(0, np.log(barrier)))


def discounted_call(samples):
    return np.exp(-rate * maturity) * np.maximum(np.exp(samples.x) - strike, 0)


for correlation, reference in [(-0.5, 4.2271), (0.0, 7.0480), (0.5, 9.8185)]:
    covariance = np.outer(volatility, volatility) * [[1, correlation], [correlation, 1]]
    log_prices = wf.BrownianMotion(drift=rate - volatility**2 / 2, covariance=covariance)
    option = wf.Simulation(alive, log_prices, np.log([spot, spot]), until=wf.Killed(maturity))
    estimate = option.estimate(discounted_call, n=1e8, tolerance=0.02, rng=0)
    print(f"correlation {correlation:+.1f}: published {reference:.4f}, simulated {estimate}")
