"""Reflected motion in constant time, by folding a free path's winding angle.

After whitening, normally reflected motion is free planar motion whose continuous angle is folded
into [0, α]. The free end point fixes that angle up to whole turns. Given the end point, at radius
r and principal angle φ from a start at radius r₀, the number K of turns has the tail (Yor, 1980)

    P(K ≥ k) = (1/π) ∫₀^∞ exp(−z(cos φ + cosh w)) · x/(x² + w²) dw,

with z = r·r₀/t and x = φ + (2k − 1)π. That is P(Y > x) for Y = arccosh(E/z − cos φ)·C, with E
exponential, C Cauchy, and Y = 0 where the arccosh is undefined. So three or four draws give the
exact law, in any wedge and with no rejection.

A path with E < 2z·cos φ has |φ| < π/2 and K = 0. In a convex wedge a few mirrors then fold it,
without the trigonometry that NumPy vectorises only on some processors.
"""

from __future__ import annotations

import math
from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import (
    ALL,
    Array,
    cartesian,
    indices,
    norm,
    put_points,
    take,
    take_points,
)
from wedgeflow.domains.base import angle_in_wedge
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.line import near_a_side
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples

_THINNEST_MIRRORED = np.pi / 12  # a thinner wedge would need more than three rounds of mirrors
_SAMPLE = 256  # paths


@final
@attrs.frozen
class WindingSampler(Sampler):
    """Exact reflected motion without drift, where reflection is normal after whitening.

    Examples
    --------
    >>> wf.Simulation(wf.Wedge(4), wf.Reflected(wf.BrownianMotion()), (1, 1), 1.0).sampler
    WindingSampler()
    """

    def objection(self, step: Step) -> str | None:
        return needs.corner(step) or needs.foldable(step) or needs.no_drift(step)

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        if step.noise is None and _most_are_near(step):
            frame = step.frame
            x, y = frame.whiten(step.start)
            u, v = noise = rng.standard_normal((2, len(step)))
            noise *= np.sqrt(step.duration)
            u += x
            v += y
            folded = _reflect((x, y), (u, v), frame.angle, step.duration, rng)
            return Samples(step.domain, frame.restore(*folded), step.duration)

        end = step.free_end(rng)
        rows = near_a_side(step, end)
        near = step.select(rows)
        if not len(near):
            return Samples(step.domain, end, step.duration)
        frame = near.frame
        start, free = frame.whiten(near.start), frame.whiten(take_points(end, rows))
        reflected = frame.restore(*_reflect(start, free, frame.angle, near.duration, rng))
        if rows is ALL:
            return Samples(step.domain, reflected, step.duration)
        put_points(end, rows, reflected)
        return Samples(step.domain, end, step.duration)


def wind(
    radius: Array,
    angle: Array,
    opening: Array,
    duration: Array | float,
    size: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Polar end points of standard reflected motion in ``0 ≤ θ ≤ opening``."""
    along, across = free_step(radius, duration, size, rng)
    slack = duration * rng.standard_exponential(size) - radius * along
    end_radius, turn = _unwind(radius, np.zeros(()), along, across, slack, rng)
    return end_radius, fold(angle + turn, opening)


def free_step(
    radius: Array, duration: Array | float, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Free end points in the frame where the start is (radius, 0)."""
    noise = rng.standard_normal((2, size))
    noise *= np.sqrt(duration)
    noise[0] += radius
    return noise[0], noise[1]


def fold(angle: Array, opening: Array) -> Array:
    """Distance from an angle to the nearest multiple of twice the opening."""
    period = 2 * opening
    folded: Array = np.minimum(np.abs(angle - period * np.rint(angle / period)), opening)
    return folded


def _most_are_near(step: Step) -> bool:
    """Whether to fold every path without picking out any. A few of a large batch show that."""
    if step.start.ndim == 1 or len(step) < 32 * _SAMPLE:
        return step.start.ndim == 1
    few = step.select(slice(None, None, len(step) // _SAMPLE))
    return near_a_side(few, few.position) is ALL


def _reflect(
    start: tuple[Array, Array],
    end: tuple[Array, Array],
    opening: Array,
    duration: Array | float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Turn whitened free end points into reflected ones. ``end`` may be overwritten."""
    (x, y), (u, v) = start, end
    dot = x * u
    dot += y * v
    slack = rng.standard_exponential(len(u))
    slack *= duration
    slack -= dot
    mirrors = opening.ndim == 0 and _THINNEST_MIRRORED <= opening <= np.pi
    rows = indices(slack >= dot) if mirrors else ALL
    x0, y0 = take(x, rows), take(y, rows)
    polar = norm(x0, y0), angle_in_wedge(x0, y0, opening)
    radius, angle = _unwind(*polar, take(u, rows), take(v, rows), take(slack, rows), rng)
    wound = cartesian(radius, fold(angle, opening))
    if not mirrors:
        return wound
    _mirror(x, y, u, v, float(opening))
    u[rows], v[rows] = wound
    return u, v


def _mirror(x: Array, y: Array, u: Array, v: Array, opening: float) -> None:
    """Fold, in place, points (u, v) that are within a right angle of their starts (x, y)."""
    if opening > np.pi / 2:  # then a point below side 0's line may have got there past side 1
        v -= 2 * np.minimum(v, 0.0) * (x * v <= y * u)
    else:
        np.abs(v, out=v)
    cos, sin = math.cos(opening), math.sin(opening)
    for _ in range(math.ceil(np.pi / 4 / opening)):  # each round takes 2α off the angle
        height = u * sin
        height -= v * cos
        np.minimum(height, 0.0, out=height)
        u -= height * (2 * sin)
        height *= 2 * cos
        v += height
        np.abs(v, out=v)


def _unwind(
    start_radius: Array,
    start_angle: Array,
    u: Array,
    v: Array,
    slack: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Radius and continuous angle of bridges to (u, v); ``slack`` is r·r₀·(E/z − cos φ)."""
    radius, principal = norm(u, v), np.arctan2(v, u)
    product = start_radius * radius
    rows = indices(slack > product)
    # From the apex the ratio is infinite, and a very large one makes the angle uniform.
    ratio = np.fmin(take(slack, rows) / take(product, rows), 1e300)
    gap = start_angle - principal
    gap[rows] += np.arccosh(ratio) * np.tan(np.pi * (rng.random(rows.size) - 0.5))
    return radius, principal + 2 * np.pi * np.rint(gap / (2 * np.pi))
