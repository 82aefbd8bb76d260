"""Brownian motion and one straight line: whether it gets there, and when."""

import numpy as np

from wedgeflow._arrays import ALL, Array, Rows, indices
from wedgeflow.samplers.step import Step

NEGLIGIBLE = 38.0
"""exp(−38) is below 2⁻⁵⁴: no double-precision uniform tells such a probability from zero."""


def near_a_side(step: Step, end: Array) -> Rows:
    """The paths whose bridge to ``end`` might touch a side; the others move freely.

    A bridge of variance v from height d to height e touches a line with probability
    exp(−2de/v). Where most paths are near, or all share a start, picking them out costs more
    than it saves, and the answer is all of them.
    """
    if step.start.ndim == 1:
        return ALL
    near = []
    for side in step.domain.sides:
        normal = np.array(side.normal)
        threshold = 0.5 * NEGLIGIBLE * step.duration * step.covariance(normal, normal)
        before = side.height(step.position)
        near.append((before * side.height(end) < threshold) | (before <= 0))
    rows = indices(near[0] | near[1] if step.domain.convex else near[0] & near[1])
    return rows if rows.size < 0.8 * len(step) else ALL


def hit_probability(height: Array, climb: Array) -> Array:
    """Chance of ever reaching a line from ``height`` above it, with drift ``climb`` away from it.

    Values under exp(−100) are raised to it, which keeps `numpy.exp` off its slow path.
    """
    probability: Array = np.exp((-2 * height * climb).clip(-100.0, 0.0))
    return probability


def hit_time(height: Array, climb: Array, rng: np.random.Generator) -> Array:
    """When that line is reached, given that it is.

    The law is inverse Gaussian with mean height/|climb| and shape height². This is the method of
    Michael, Schucany and Haas (1976), arranged without subtractions; `Generator.wald` loses all
    accuracy as the drift goes to zero, where this tends to the Lévy law height²/N².
    """
    pull, square = 2 * height * np.abs(climb), rng.standard_normal(len(height)) ** 2 + 1e-100
    root = pull + square
    root += np.sqrt(square * (root + pull))
    early = 2 * height * height / root
    time: Array = np.where(
        rng.random(len(root)) * (root + pull) <= root, early, early * (root / pull) ** 2
    )
    return time
