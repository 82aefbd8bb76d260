"""The worst-of autocallable and the two-barrier call of docs/references.md."""

import numpy as np

import wedgeflow as wf

DATES = np.arange(1, 9) / 4
RATES = np.linspace(0.04, 0.026, 8)
VOLATILITIES = np.column_stack([np.linspace(0.35, 0.25, 8), np.linspace(0.22, 0.29, 8)])
DRIFTS = RATES[:, None] - [0.02, 0.01] - VOLATILITIES**2 / 2
CORRELATION = np.array([[1, 0.6], [0.6, 1]])
BARRIER = np.log(0.7)
DISCOUNTS = np.exp(-np.cumsum(RATES) / 4)
AUTOCALLABLE, AUTOCALLABLE_ERROR = 87.570, 0.0033  # two simulations, pooled
CALL, CALL_DELTA, CALL_GAMMA = 6.5273527298, 0.4907, -0.0203


def autocallable(sampler="conditional"):
    quarters = [
        wf.BrownianMotion(drift, np.outer(each, each) * CORRELATION)
        for drift, each in zip(DRIFTS, VOLATILITIES, strict=True)
    ]
    process = wf.Watched(wf.Piecewise(DATES[:-1], quarters))
    record = {"dates": wf.At(DATES)}
    domain = wf.Quadrant((BARRIER, BARRIER))
    return wf.Simulation(domain, process, (0, 0), 2.0, record=record, sampler=sampler)


def redemption(worst, survival):
    """The discounted payoff, from the worse log-performance on each date, as (8, n)."""
    value = 100 * DISCOUNTS[-1] * (survival + (1 - survival) * np.exp(worst[-1]))
    for k in reversed(range(8)):
        value = np.where(worst[k] >= 0, (102 + 2 * k) * DISCOUNTS[k], value)
    return value


def autocallable_payoff(samples):
    return redemption(np.minimum(*samples.recorded["dates"].T), samples.survival)


def barrier_call(spot=100, until=None, wrap=lambda process: process, **method):
    motion = wf.BrownianMotion((0.055, 0.055), 0.09 * np.array([[1, 0.5], [0.5, 1]]))
    domain, start = wf.Quadrant(np.log([90, 90])), np.log([spot, 100])
    return wf.Simulation(domain, wrap(motion), start, until or wf.Killed(1), **method)


def call_payoff(samples):
    return np.exp(-0.1) * np.maximum(np.exp(samples.x) - 100, 0)


def two_assets(barriers, rho, **method):
    """Two shares at 100, with volatilities 0.2 and a rate of 0.08, for half a year."""
    with np.errstate(divide="ignore"):
        walls = wf.Box(low=np.log(barriers))
    shares = wf.BrownianMotion((0.06, 0.06), 0.04 * np.array([[1, rho], [rho, 1]]))
    return wf.Simulation(walls, shares, np.log([100, 100]), wf.Killed(0.5), **method)


def two_asset_call(samples):
    return np.exp(-0.04) * np.maximum(np.exp(samples.x) - 90, 0)
