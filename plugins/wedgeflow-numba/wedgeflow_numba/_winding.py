"""The winding sampler, compiled. wedgeflow's manual derives the method.

A path that makes no whole turn, in a convex wedge, is folded by mirrors, without trigonometry.
Paths go through each stage in batches, in loops simple enough for the compiler to vectorise.
"""

import math

import numpy as np

from wedgeflow_numba._jit import Array, compiled, row

_WIDTH = 256


@compiled
def reflect(
    inputs: tuple[Array, ...], opening: float, duration: float, rng: np.random.Generator, end: Array
) -> None:
    """Fill ``end`` with whitened end points."""
    start_u, start_v = inputs
    x, y, u, v, excess = np.empty((5, _WIDTH))
    root, cos, sin = math.sqrt(duration), math.cos(opening), math.sin(opening)
    for first in range(0, end.shape[1], _WIDTH):
        end_u, end_v = end[0, first : first + _WIDTH], end[1, first : first + _WIDTH]
        for i in range(len(end_u)):
            at = row(len(start_u), first + i)
            x[i], y[i] = start_u[at], start_v[at]
            u[i], v[i] = x[i] + root * rng.standard_normal(), y[i] + root * rng.standard_normal()
            excess[i] = rng.standard_exponential() * duration
        for i in range(len(end_u)):
            end_u[i], end_v[i] = _mirror(u[i], v[i], x[i] * v[i] > y[i] * u[i], cos, sin)
        for i in range(len(end_u)):  # E/z − cos φ: there is no whole turn unless it is above 1
            product = math.sqrt(x[i] ** 2 + y[i] ** 2) * math.sqrt(u[i] ** 2 + v[i] ** 2)
            excess[i] = (excess[i] - x[i] * u[i] - y[i] * v[i]) / product
        for i in range(len(end_u)):
            mirrored = end_u[i] * sin >= end_v[i] * cos
            if mirrored & (excess[i] <= 1):
                continue
            spread = 0.0
            if excess[i] > 1:
                spread = math.acosh(min(excess[i], 1e300)) * math.tan(math.pi * rng.random())
            if not (mirrored and abs(spread) < math.pi / 2 and x[i] * u[i] + y[i] * v[i] > 0):
                end_u[i], end_v[i] = _fold(x[i], y[i], u[i], v[i], spread, opening)


@compiled
def _mirror(u: float, v: float, anticlockwise: bool, cos: float, sin: float) -> tuple[float, float]:
    """Bounce a straight path off the sides up to four times, first off the one it turns towards."""
    v = v if anticlockwise else abs(v)
    for _ in range(2):
        below = 2 * min(u * sin - v * cos, 0.0)
        u, v = u - below * sin, abs(v + below * cos)
    return u, v


@compiled
def _fold(
    x: float, y: float, u: float, v: float, spread: float, opening: float
) -> tuple[float, float]:
    """Add to the angle of (u, v) the whole turns that bring it nearest start + spread; fold it."""
    start, angle = math.atan2(abs(y), x), math.atan2(v, u)
    angle += 2 * math.pi * np.rint((start + spread - angle) / (2 * math.pi))
    angle = min(abs(angle - 2 * opening * np.rint(angle / (2 * opening))), opening)
    radius = math.sqrt(u * u + v * v)
    return radius * math.cos(angle), radius * math.sin(angle)
