"""When a Brownian motion reaches a straight line, and how far beyond it a bridge goes."""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.jit import formula


@formula
def hit_time(height: float, climb: float, normal: float, uniform: float) -> float:
    """When a line is reached from ``height`` with drift ``climb``, given that it is.

    The inverse Gaussian draw of Michael, Schucany and Haas (1976), without subtractions.
    """
    pull, square = 2 * height * abs(climb), normal * normal + 1e-100
    root = pull + square + math.sqrt(square * (square + 2 * pull))
    early = uniform * (root + pull) <= root
    # Where σ has all but vanished, the square of the pull would overflow.
    ratio = height / (root if early else pull)
    return 2 * ratio * (height if early else ratio * root)


@formula
def bridge_depth(height: float, rise: float, spread: float) -> float:
    """How far below a line a bridge reaches; ``spread`` is its variance times an exponential."""
    return 0.5 * (math.sqrt(rise * rise + 2 * spread) - rise) - height
