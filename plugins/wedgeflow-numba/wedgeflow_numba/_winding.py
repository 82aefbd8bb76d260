"""The winding sampler, one path at a time. wedgeflow's manual derives the method."""

import math

import numpy as np

from wedgeflow_numba._jit import Array, compiled, entry

_FEW_MIRRORS = 0.3  # from this angle up to π, mirroring a point is cheaper than trigonometry


@compiled
def reflect(
    inputs: tuple[Array, ...],
    duration: float,
    rng: np.random.Generator,
    end: Array,
) -> None:
    """Fill ``end`` with whitened end points."""
    start_u, start_v, openings = inputs
    root = math.sqrt(duration)
    opening, cos, sin = 0.0, 1.0, 0.0
    for path in range(end.shape[1]):
        if entry(openings, path) != opening:
            opening = entry(openings, path)
            cos, sin = math.cos(opening), math.sin(opening)
        x, y = entry(start_u, path), entry(start_v, path)
        u, v = x + root * rng.standard_normal(), y + root * rng.standard_normal()
        dot, product = x * u + y * v, math.sqrt(x * x + y * y) * math.sqrt(u * u + v * v)
        excess = -math.inf
        if dot + product < 38 * duration:  # beyond that, whole turns are rarer than 2⁻⁵⁴
            excess = rng.standard_exponential() * duration - dot
        spread = 0.0
        if excess > product:
            spread = math.acosh(min(excess / product, 1e300)) * math.tan(math.pi * rng.random())
        if spread == 0 and _FEW_MIRRORS < opening < math.pi:
            end[0, path], end[1, path] = _mirror(u, v, x * v > y * u, cos, sin)
        else:
            end[0, path], end[1, path] = _fold(x, y, u, v, spread, opening)


@compiled
def _mirror(u: float, v: float, anticlockwise: bool, cos: float, sin: float) -> tuple[float, float]:
    """Bounce a straight path between the sides, beginning with the one that it turns towards."""
    second = anticlockwise
    while True:
        height = u * sin - v * cos if second else v
        if height >= 0:
            return u, v
        u, v = (u - 2 * height * sin, v + 2 * height * cos) if second else (u, -v)
        second = not second


@compiled
def _fold(
    x: float, y: float, u: float, v: float, spread: float, opening: float
) -> tuple[float, float]:
    """Add to the angle of (u, v) the whole turns that bring it nearest start + spread; fold it."""
    start, angle = math.atan2(y, x), math.atan2(v, u)
    if start < opening / 2 - math.pi:
        start += 2 * math.pi
    angle += 2 * math.pi * np.rint((start + spread - angle) / (2 * math.pi))
    angle = min(abs(angle - 2 * opening * np.rint(angle / (2 * opening))), opening)
    radius = math.sqrt(u * u + v * v)
    return radius * math.cos(angle), radius * math.sin(angle)
