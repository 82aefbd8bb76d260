"""Reflected motion in constant time, by folding a free path's winding angle.

After whitening, normally reflected motion is free planar motion whose continuous angle is folded
into [0, α]. The free end point fixes that angle up to whole turns. Given the end point, at radius
r and principal angle φ from a start at radius r₀, the number K of turns has the tail (Yor, 1980)

    P(K ≥ k) = (1/π) ∫₀^∞ exp(−z(cos φ + cosh w)) · x/(x² + w²) dw,

with z = r·r₀/t and x = φ + (2k − 1)π. That is P(Y > x) for Y = arccosh(E/z − cos φ)·C, with E
exponential, C Cauchy, and Y = 0 where the arccosh is undefined. So three or four draws give the
exact law, in any wedge and with no rejection.
"""

from typing import final

import attrs
import numpy as np

from wedgeflow._arrays import (
    ALL,
    Array,
    cartesian,
    indices,
    norm,
    put_points,
    take,
    take_points,
    unit,
)
from wedgeflow.samplers import needs
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.line import near_a_side
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


@final
@attrs.frozen
class WindingSampler(Sampler):
    """Exact reflected motion without drift, where reflection is normal after whitening."""

    def objection(self, step: Step) -> str | None:
        return needs.corner(step) or needs.foldable(step) or needs.no_drift(step)

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        if step.start.ndim == 1:
            frame = step.frame
            polar = wind(*frame.polar(step.start), frame.angle, step.duration, len(step), rng)
            return Samples(step.domain, frame.restore(*cartesian(*polar)), step.duration)

        end = step.free_end(rng)
        rows = near_a_side(step, end)
        near = step.select(rows)
        frame = near.frame
        start_radius, start_angle = frame.polar(near.position)
        u, v = frame.whiten(take_points(end, rows))
        cos, sin = unit(start_angle)
        radius, turn = _unwind(
            start_radius, u * cos + v * sin, v * cos - u * sin, step.duration, rng
        )
        folded = frame.restore(*cartesian(radius, fold(start_angle + turn, frame.angle)))
        if rows is ALL:
            return Samples(step.domain, folded, step.duration)
        put_points(end, rows, folded)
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
    end_radius, turn = _unwind(radius, along, across, duration, rng)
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


def _unwind(
    start_radius: Array,
    along: Array,
    across: Array,
    duration: Array | float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Radius and continuous change of angle of bridges from (start_radius, 0) to given ends."""
    radius, turn = norm(along, across), np.arctan2(across, along)
    excess = np.log(rng.random(len(radius))) * (-duration / start_radius) - along
    rows = indices(excess > radius)
    # From the apex the ratio is infinite, and a very large one makes the angle uniform.
    ratio = np.fmin(take(excess, rows) / take(radius, rows), 1e300)
    spread = np.arccosh(ratio) * np.tan(np.pi * (rng.random(rows.size) - 0.5))
    principal = take(turn, rows)
    turn[rows] = principal + 2 * np.pi * np.rint((spread - principal) / (2 * np.pi))
    return radius, turn
