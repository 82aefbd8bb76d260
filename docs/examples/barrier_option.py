"""Calls on one asset with a barrier on another, monitored continuously: out, in, and a rebate.

The published prices are from the tests of libmetaoptions.
"""

import numpy as np
from scipy.special import ndtr

import wedgeflow as wf

strike, barrier, rate, maturity = 100.0, 85.0, 0.10, 1.0
volatility = np.array([0.25, 0.30])
drift = rate - volatility**2 / 2

# In log prices the option lives in a half-plane, as the first asset has no barrier.
alive = wf.Box(low=(-np.inf, np.log(barrier)))


def log_prices(rho):
    return wf.BrownianMotion(drift, np.outer(volatility, volatility) * [[1, rho], [rho, 1]])


def call(s):
    return np.exp(-rate * maturity) * np.maximum(np.exp(s.x) - strike, 0)


# Knock-out: Killed gives no weight to a path that meets the barrier.
for rho, reference in [(-0.5, 4.2271), (0.0, 7.0480), (0.5, 9.8185)]:
    option = wf.Simulation(alive, log_prices(rho), np.log([100, 100]), wf.Killed(maturity))
    estimate = option.estimate(call, 2**16, qmc=True, rng=0)
    print(f"knock-out at correlation {rho:+.1f}, published {reference:.4f}: {estimate}")

# Knock-in: Watched lets the path go on. In and out add up to the Black-Scholes price, and a spot
# that is already past the barrier has knocked in.
d = drift[0] * maturity / (volatility[0] * maturity**0.5) + [volatility[0] * maturity**0.5, 0]
vanilla = 100 * ndtr(d[0]) - strike * np.exp(-rate * maturity) * ndtr(d[1])
for spot, expected in [(100, vanilla - reference), (80, vanilla)]:
    watched = wf.Simulation(
        alive, wf.Watched(log_prices(0.5)), np.log([100, spot]), maturity, sampler="conditional"
    )
    knock_in = watched.estimate(lambda s: (1 - s.survival) * call(s), 2**16, qmc=True, rng=0)
    print(f"knock-in with the second asset at {spot}, by parity {expected:.4f}: {knock_in}")

# A rebate of 3, paid at the hit, needs the time of the hit: let the barrier stop the path.
stopped = wf.Simulation(alive, log_prices(0.5), np.log([100, 100]), maturity)
rebated = stopped.estimate(
    lambda s: np.where(s.exited, 3 * np.exp(-rate * s.time), call(s)), 1e6, rng=0
)
times = (np.arange(1000) + 0.5) / 1000 * maturity
rebate = 3 * maturity * np.mean(np.exp(-rate * times) * stopped.law().exit_time_pdf(times))
print(f"knock-out with a rebate, by the exit density {reference + rebate:.4f}: {rebated}")
