"""Joint default probability and default correlation of two firms, in a first-passage model.

A firm defaults when its log asset value first falls to the log of its debt. Both processes are
driftless here, as when debt grows at the expected rate of log assets, so that the textbook series
can serve as a check; the simulation takes any drift. For safe firms or short horizons a joint
default is too rare to sample, and law() is the way to get it.
"""

import numpy as np
from scipy.special import ive, ndtr

import wedgeflow as wf

years, correlation = 5.0, 0.4
volatility = np.array([0.25, 0.35])
cushion = np.log([2.2, 3.0])  # log(assets / debt) today

covariance = np.outer(volatility, volatility) * [[1, correlation], [correlation, 1]]
firms = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(covariance=covariance), cushion, years)

# A path stops at the first default, so P(both) = P(first firm) + P(second firm) - P(either).
distance = cushion / volatility
alone = 2 * ndtr(-distance / np.sqrt(years))
estimate = firms.estimate(lambda s: alone.sum() - s.exited, n=4e6, rng=0)

# The survival series of Iyengar (1985), in the whitened wedge.
angle, odd = np.arccos(-correlation), np.arange(1, 60, 2)
start = np.arctan2(distance[1] * np.sin(angle), distance[0] - correlation * distance[1])
q, order = (distance[1] / np.sin(start)) ** 2 / (4 * years), odd * np.pi / angle
bessel = ive((order - 1) / 2, q) + ive((order + 1) / 2, q)
reference = alone.sum() - 1 + np.sqrt(8 * q / np.pi) * np.sum(np.sin(order * start) / odd * bessel)


def default_correlation(both):
    return (both - alone.prod()) / np.sqrt(np.prod(alone * (1 - alone)))


print(f"Default probabilities in {years:g} years: {alone[0]:.4f} and {alone[1]:.4f}")
print(f"Joint default, simulated: {estimate}")
print(f"Joint default, law():     {alone.sum() - 1 + firms.law().survival(years):.5f}")
print(f"Joint default, series:    {reference:.5f}")
print(f"Default correlation: {default_correlation(estimate.value):.4f} simulated", end=", ")
print(f"{default_correlation(reference):.4f} from the series")
