"""Brownian motion and one straight line: whether it gets there, when, and how far beyond."""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, indices
from wedgeflow.samplers.step import Step

NEGLIGIBLE = 38.0
"""exp(−38) is below 2⁻⁵⁴: no double-precision uniform tells such a probability from zero."""


def near_a_side(step: Step, end: Array) -> Rows:
    """The paths whose bridge to ``end`` might touch a side; the others move freely.

    Where most paths are near, or all share a start, picking them out costs more than it saves, and
    the answer is all of them.
    """
    if step.start.ndim == 1:
        return ALL
    first, second = (each < NEGLIGIBLE for each in touching_exponents(step, end))
    rows = indices(first | second if step.domain.convex else first & second)
    return rows if rows.size < 0.8 * len(step) else ALL


def touching_exponents(step: Step, end: Array) -> list[Array]:
    """For each side, the x such that a bridge to ``end`` touches its line with chance exp(−x).

    That is 2de/v for a bridge of variance v from height d to height e. It is 0 or less for a bridge
    that begins or ends beyond the line.
    """
    exponents = []
    for side in step.domain.sides:
        normal = np.array(side.normal)
        exponent = side.height(end)
        exponent *= side.height(step.position).clip(0.0)
        exponent /= step.duration * (0.5 * step.covariance(normal, normal))
        exponents.append(exponent)
    return exponents


def hit_probability(height: Array, climb: Array) -> Array:
    """Chance of ever reaching a line from ``height`` above it, with drift ``climb`` away from it.

    Values under exp(−100) are raised to it. The cap at 1 comes last because `numpy.exp` is slow
    both where it underflows and, without AVX-512, on exponents of which some are exactly 0.
    """
    probability: Array = -2 * height * climb
    np.exp(probability.clip(-100.0, 1.0, out=probability), out=probability)
    probability.clip(0.0, 1.0, out=probability)
    return probability


def hit_time(height: Array, climb: Array, rng: np.random.Generator) -> Array:
    """When that line is reached, given that it is.

    The law is inverse Gaussian with mean height/|climb| and shape height². This is the method of
    Michael, Schucany and Haas (1976), arranged without subtractions; `Generator.wald` loses all
    accuracy as the drift goes to zero, where this tends to the Lévy law height²/N².
    """
    pull, square = 2 * height * np.abs(climb), rng.standard_normal(len(height))
    square *= square
    square += 1e-100
    root = pull + square
    root += np.sqrt(square * (root + pull))
    early = rng.random(len(root)) * (root + pull) <= root
    # The later root is (root/pull)² times the earlier, and root ≥ pull.
    time: Array = 2 * height * height / root * (root / np.maximum(pull, root * early)) ** 2
    return time


def bridge_depth(before: Array, after: Array, spread: Array) -> Array:
    """How far below a line a bridge reaches; ``spread`` is its variance times an exponential."""
    depth: Array = 0.5 * (np.sqrt((after - before) ** 2 + 2 * spread) - before - after)
    return depth


def side_correlation(step: Step) -> Array:
    """Correlation of the heights above the two sides: positive if the whitened wedge is obtuse."""
    a, b = step.domain.normals
    correlation: Array = step.covariance(a, b) / np.sqrt(
        step.covariance(a, a) * step.covariance(b, b)
    )
    return correlation


def paired_exponentials(step: Step, rng: np.random.Generator) -> tuple[Array, Array]:
    """Exponentials for the depths below the two sides of a wedge."""
    first, second = rng.standard_exponential((2, len(step)))
    return first, shared_exponential(first, second, side_correlation(step))


def shared_exponential(first: Array, second: Array, correlation: Array) -> Array:
    """An exponential that is the ``first`` with chance ρ², if the correlation ρ is positive.

    With independent depths, two sides that almost coincide would push too hard all along them.
    """
    if np.all(correlation <= 0):
        return second
    # What is left of the second after this wait is exponential again.
    wait = -np.log1p(-(correlation.clip(0.0, 1.0) ** 2))
    return np.where(second > wait, second - wait, first)
