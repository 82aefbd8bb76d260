"""Price calls on one asset with a barrier on another: a knock-out, a knock-in and a rebate.

The barrier is monitored continuously. The published prices are from the tests of libmetaoptions.
Writes barrier_option.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtr

import wedgeflow as wf

spot, strike, barrier, rate, maturity = 100.0, 100.0, 85.0, 0.10, 1.0
volatility = np.array([0.25, 0.30])
drift = rate - volatility**2 / 2
published = {-0.5: 4.2271, 0.0: 7.0480, 0.5: 9.8185}  # knock-out prices, by correlation

# The state is the pair of log prices. The first asset has no barrier, so this is a half-plane.
alive = wf.Box(low=(-np.inf, np.log(barrier)))
start = np.log([spot, spot])


def log_prices(rho):
    return wf.BrownianMotion(drift, np.outer(volatility, volatility) * [[1, rho], [rho, 1]])


def call(s):
    return np.exp(-rate * maturity) * np.maximum(np.exp(s.x) - strike, 0)


def black_scholes():
    """The price of the call without a barrier."""
    deviation = volatility[0] * np.sqrt(maturity)
    d2 = (np.log(spot / strike) + drift[0] * maturity) / deviation
    return spot * ndtr(d2 + deviation) - strike * np.exp(-rate * maturity) * ndtr(d2)


def knock_out(rho):
    """Under Killed, a path that touches the barrier pays nothing."""
    return wf.Simulation(alive, log_prices(rho), start, wf.Killed(maturity))


for rho, reference in published.items():
    estimate = knock_out(rho).estimate(call, 2**16, qmc=True, rng=0)
    print(f"knock-out at correlation {rho:+.1f}, published {reference:.4f}: {estimate}")

# Under Watched, a path goes on past the barrier. The knock-in and the knock-out add up to the plain
# call, and an option whose second asset starts below the barrier has already knocked in.
vanilla, watched = black_scholes(), wf.Watched(log_prices(0.5))
for second, expected in [(100, vanilla - published[0.5]), (80, vanilla)]:
    option = wf.Simulation(alive, watched, np.log([spot, second]), maturity, sampler="conditional")
    knock_in = option.estimate(lambda s: (1 - s.survival) * call(s), 2**14, qmc=True, rng=0)
    print(f"knock-in with the second asset at {second}, by parity {expected:.4f}: {knock_in}")


def call_or_rebate(s):
    """A rebate of 3 is paid at the moment when the barrier stops the path."""
    return np.where(s.exited, 3 * np.exp(-rate * s.time), call(s))


stopped = wf.Simulation(alive, log_prices(0.5), start, maturity)
print(f"knock-out with a rebate, by sampling: {stopped.estimate(call_or_rebate, 1e5, rng=0)}")
rebate = stopped.expect(lambda s: s.exited * 3 * np.exp(-rate * s.time))
print(f"the published price plus the rebate's value: {published[0.5] + rebate.value:.4f}")

correlations = np.linspace(-0.9, 0.9, 5)
prices = np.array(
    [knock_out(rho).estimate(call, 2**12, qmc=True, rng=0).value for rho in correlations]
)
figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
ax.axhline(vanilla, color="grey", linestyle=":", label="no barrier")
ax.plot(correlations, prices, label="knock-out")
ax.plot(correlations, vanilla - prices, label="knock-in, by parity")
ax.plot(list(published), list(published.values()), "ko", label="published")
ax.set(xlabel="correlation of the two assets", ylabel="price", ylim=(0, 16))
ax.set_title("A call with a barrier on another asset")
ax.legend(loc="lower center", ncols=2)
figure.savefig("barrier_option.png", dpi=100)
