"""The functions that the stored pickles name. They must stay here, and stay the same."""

import numpy as np


def drift(t, x):
    return 0.2 * (1 - x)


def diffusion(t, x):
    return np.eye(2) * (1 + 0.1 * t)


def start(n, rng):
    return rng.exponential(size=(n, 2))


def far(t, x):
    return x[:, 0] > 2.5


def payoff(samples):
    return np.tanh(samples.x - samples.y) + np.exp(-samples.time)


def position(samples):
    return samples.position


def jump(n, rng):
    return rng.normal(-0.1, 0.3, (n, 2))


def cost(t, x):
    return x[:, 0] + t


def whole_payoff(samples):
    """`payoff`, plus something from each record and from the watched sides."""
    recorded = (values.reshape(len(samples), -1) for values in samples.recorded.values())
    return payoff(samples) + samples.survival + sum(each.mean(axis=1) for each in recorded)
