"""The chance that a Brownian bridge meets no side of a wedge.

It is the killed density over the free one. In a convex wedge, let p and q be the chances of
meeting each side's whole line; then the chance of meeting neither is 1 − p − q + P(both), and
P(both) ≤ min(p, q). So the heat kernel is needed only where neither line is out of reach.
"""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import Array, indices, take, take_points
from wedgeflow.laws.kernel import log_ratio
from wedgeflow.samplers._kernels.line import NEGLIGIBLE
from wedgeflow.samplers.step import Step

_BLOCK = 8192  # points given to the kernel at once, so that its work stays in the cache


def line_survival(step: Step, end: Array, side: int) -> Array:
    """The chance that the bridges to ``end`` stay above one side's whole line."""
    return _missing(_exponent(step, end, side))


def wedge_survival(step: Step, end: Array) -> Array:
    """The chance that the bridges to ``end`` stay in the wedge."""
    domain = step.domain
    first, second = _exponent(step, end, 0), _exponent(step, end, 1)
    nearer, farther = np.minimum(first, second), np.maximum(first, second)
    if domain.flat:
        return _missing(first)
    if domain.convex:
        chance, unsure = _missing(nearer), (nearer > 0) & (farther < NEGLIGIBLE)
    else:  # to leave a reflex wedge, a path must meet both lines
        chance = np.array(domain.contains(end) & domain.contains(step.position), dtype=float)
        unsure = (chance > 0) & (farther < NEGLIGIBLE)
    rows = indices(unsure)
    for block in (rows[first : first + _BLOCK] for first in range(0, len(rows), _BLOCK)):
        near = step.select(block)
        frame = near.frame
        (r, angle), (s, other) = frame.polar(near.start), frame.polar(take_points(end, block))
        z = r * s / take(np.asarray(step.duration), block)
        chance[block] = np.exp(np.minimum(log_ratio(z, angle, other, frame.angle, True), 0.0))
    return chance


def _exponent(step: Step, end: Array, index: int) -> Array:
    """2de/v, for heights d and e above a line and variance v; 0 if either is not above it."""
    side = step.domain.sides[index]
    normal = np.array(side.normal)
    scale = 2 / (step.covariance(normal, normal) * step.duration)
    exponent = np.maximum(side.height(end), 0.0)
    exponent *= np.maximum(side.height(step.start), 0.0) * scale
    return exponent


def _missing(exponent: Array) -> Array:
    chance: Array = -np.expm1(-np.minimum(exponent, 100.0))
    return chance
