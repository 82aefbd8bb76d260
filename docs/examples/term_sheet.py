"""Price a down-and-out call whose barrier steps up, on a share that pays a cash dividend.

The spot and the strike are 100, and the call expires in a year. The script compares the price with
one from quadrature, and finds what each of the two clauses costs the holder. Writes term_sheet.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import wedgeflow as wf

rate, volatility = 0.05, 0.25
share = wf.BrownianMotion(rate - volatility**2 / 2, volatility**2)  # the log price


def dividend(t, x, rng):
    return np.log(np.maximum(np.exp(x) - 4, 1e-9))  # a share cannot pay more than it is worth


def call(s):
    return np.exp(-rate) * np.maximum(np.exp(s.x) - 100, 0)


def option(barrier, process):
    return wf.Simulation(barrier, process, np.log(100), wf.Killed(1))


low, high = wf.Box(low=np.log(85)), wf.Box(low=np.log(95))
stepping = wf.Stages([0.5], [low, high])
paying = wf.Impulses(share, [0.5], dividend)
contract = option(stepping, paying)
estimate = contract.estimate(call, 2**17, qmc=True, rng=0)
reference = 7.9575006
print(f"price (quadrature gives {reference}): {estimate}")

# Each row of weights subtracts the contract's price from that of a variant without one clause.
variants = [contract, option(low, paying), option(stepping, share)]
costs = wf.contrast(variants, [[-1, 1, 0], [-1, 0, 1]], call, 2**17, qmc=True, rng=0)
print(f"cost of the step, and of the dividend: {costs}")

figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
wf.plot.paths(contract, 6, rng=1, ax=ax)
prices = [85, 95, 100, 110, 130, 150]
ax.set_yticks(np.log(prices), labels=prices)
ax.set(xlabel="years", ylabel="share price", title="A barrier that steps up as a dividend is paid")
ax.legend(ax.get_legend_handles_labels()[0], ["spot", "barrier"], loc="upper left")
figure.savefig("term_sheet.png", dpi=100)
