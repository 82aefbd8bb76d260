"""What dated events are tested against: prices by quadrature, and plain runs that are chained.

docs/references.md gives the source of the prices.
"""

import numpy as np

import wedgeflow as wf

SHARE = wf.BrownianMotion(0.05 - 0.25**2 / 2, 0.25**2)
STILL = wf.BrownianMotion(covariance=1e-24)  # so that a test can say just where a path will be
FREE = wf.Box(low=-np.inf)


def above(*levels, times=(0.5,)):
    return wf.Stages(times, [wf.Box(low=each) for each in levels])


def pay_4(t, x, rng):
    return np.log(np.exp(x) - 4)


CALLS = {
    "95 then 85": (above(np.log(95), np.log(85)), SHARE, 5.7688428),
    "85 then 95": (above(np.log(85), np.log(95)), SHARE, 9.9356327),
    "none then 95": (above(-np.inf, np.log(95)), SHARE, 10.3784950),
    "dividend": (wf.Box(low=np.log(85)), wf.Impulses(SHARE, [0.5], pay_4), 9.1724670),
    "both": (above(np.log(85), np.log(95)), wf.Impulses(SHARE, [0.5], pay_4), 7.9575006),
}


def call(s):
    return np.exp(-0.05) * np.maximum(np.exp(s.x) - 100, 0)


def adding(amount):
    return lambda t, x, rng: x + amount


def chained(domains, process, start, date, move, n):
    """The time, position and exit of paths up to time 1, from two runs that have no dates."""
    early = wf.Simulation(domains[0], process, start, date).sample(n, rng=1)
    time, position, exited = early.time.copy(), early.position.copy(), early.exited.copy()
    position[~exited] = move(date, position[~exited], np.random.default_rng(2))
    exited |= ~domains[1].contains(position)
    going = np.flatnonzero(~exited)
    late = wf.Simulation(domains[1], process, position[going], 1 - date).sample(len(going), rng=3)
    time[going], position[going], exited[going] = date + late.time, late.position, late.exited
    return time, position, exited
