"""Reflection with drift, any covariance and oblique directions, in a convex wedge.

Draw the free end point, then for each side the lowest height qᵢ that the bridge to it reaches.
The local times solve the complementarity problem q + R·L ≥ 0, L ≥ 0, with Rᵢⱼ = normalᵢ·directionⱼ,
and the path ends at the free end point plus directions·L. That is Skorokhod's own solution when
only one side is touched, or when the two heights are independent and R is diagonal. Otherwise it
ignores the order of the touches and the dependence of the two minima, so the error comes only
from steps near the corner; weak order one is observed, not proved.
"""

from typing import final

import attrs
import numpy as np

from wedgeflow._arrays import (
    Array,
    columns,
    determinant,
    indices,
    norm,
    put_points,
    solve,
    take,
    take_points,
    within,
)
from wedgeflow.processes.reflection import PARALLEL, Reflection
from wedgeflow.samplers import needs
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.line import hit_time, near_a_side
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


@final
@attrs.frozen
class SkorokhodSampler(Sampler):
    """Reflected motion in a convex wedge, with local times; one side may absorb.

    A step is exact in a half-plane, and where the sides are independent (a quadrant with diagonal
    Σ and R). A half-plane has one boundary line, so only the sum of its local times has meaning.
    """

    def objection(self, step: Step) -> str | None:
        if step.reflection is None:
            return "it needs a reflecting side"
        if reason := needs.corner(step) or needs.horizon(step):
            return reason
        if not step.domain.convex:
            return (
                "it needs a convex wedge; in a reflex one, both sides must reflect along "
                "Σ·normal, which the winding sampler does (under wf.TwoStep if there is a drift)"
            )
        pushes = step.reflection.directions
        if step.domain.flat and abs(determinant(pushes)) >= PARALLEL * norm(*pushes).prod():
            return "in a half-plane it needs both sides to reflect, in the same direction"
        if not (step.refinable or self.is_exact(step)):
            return "one step is exact only in a half-plane or with independent sides"
        return None

    def is_exact(self, step: Step) -> bool:
        if step.domain.flat:
            return True
        assert step.reflection is not None
        first, second = normals = step.domain.normals
        pushes = step.reflection.directions
        scale = np.sqrt(step.covariance(first, first) * step.covariance(second, second))
        return bool(
            np.all(np.abs(step.covariance(first, second)) <= PARALLEL * scale)
            and np.all(np.abs((normals @ pushes)[[1, 0], [0, 1]]) <= PARALLEL * norm(*pushes))
        )

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        assert step.reflection is not None
        end = step.free_end(rng)
        if not step.reflection.reflects.all():
            return _with_absorbing_side(step, step.reflection, end, rng)

        rows = near_a_side(step, end)
        near, near_end = step.select(rows), take_points(end, rows)
        pushes = step.reflection.directions
        matrix = step.domain.normals @ pushes
        first = _depth(near, near_end, 0, rng)
        second = (
            np.full_like(first, -np.inf) if step.domain.flat else _depth(near, near_end, 1, rng)
        )
        touched = indices((first > 0) | (second > 0))
        pushed = _complementary(matrix, take(first, touched), take(second, touched))

        rows = within(rows, touched)
        local_time = np.zeros((2, len(step))).T
        put_points(local_time, rows, columns(*pushed))
        for axis in range(2):
            end[:, axis][rows] += pushes[axis, 0] * pushed[0] + pushes[axis, 1] * pushed[1]
        return Samples(step.domain, end, step.duration, local_time=local_time)


def _depth(step: Step, end: Array, side: int, rng: np.random.Generator) -> Array:
    """How far below a side's line the bridges to ``end`` reach; negative if they stay above."""
    line, normal = step.domain.sides[side], step.domain.normals[side]
    variance = step.covariance(normal, normal) * step.duration
    return _bridge_depth(line.height(step.start), line.height(end), variance, rng)


def _bridge_depth(before: Array, after: Array, variance: Array, rng: np.random.Generator) -> Array:
    """Minus the minimum of one-dimensional Brownian bridges."""
    spread = (after - before) ** 2 + 2 * variance * rng.standard_exponential(len(after))
    depth: Array = 0.5 * (np.sqrt(spread) - before - after)
    return depth


def _complementary(matrix: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The L ≥ 0 with R·L ≥ depth, and equality wherever L > 0; unique as det R > 0."""
    (a, b), (c, d) = matrix
    first_alone, second_alone = np.maximum(first, 0.0) / a, np.maximum(second, 0.0) / d
    first_suffices = (first > 0) & (c * first_alone >= second)
    second_suffices = (second > 0) & (b * second_alone >= first) & ~first_suffices
    local = first_alone * first_suffices, second_alone * second_suffices
    both = indices(~(first_suffices | second_suffices))
    if both.size:
        for result, value in zip(
            local, solve(matrix, columns(first[both], second[both])), strict=True
        ):
            result[both] = np.maximum(value, 0.0)
    return local


def _with_absorbing_side(
    step: Step, reflection: Reflection, end: Array, rng: np.random.Generator
) -> Samples:
    """Reflect on one side, then stop the paths whose bridge crosses the other.

    A path that stops is redrawn at its exit time and reflected only until then.
    """
    mirror = int(reflection.reflects.argmax())
    wall = 1 - mirror
    sides, normals, duration = step.domain.sides, step.domain.normals, step.duration
    push = reflection.directions[:, mirror]
    gain = normals @ push

    local = np.maximum(_depth(step, end, mirror, rng), 0.0) / gain[mirror]
    free_rise = [side.height(end) - side.height(step.start) for side in sides]
    end += columns(push[0] * local, push[1] * local)
    before, after = np.maximum(sides[wall].height(step.position), 0.0), sides[wall].height(end)
    variance = step.covariance(normals[wall], normals[wall])
    rows = indices(2 * before * after <= variance * duration * rng.standard_exponential(len(step)))

    stopped, variance = step.select(rows), take(variance, rows)
    before, scale = before[rows], np.sqrt(variance)
    stretched = hit_time(before / scale, after[rows] / (scale * duration), rng)
    fraction = stretched / (stretched + duration)
    # The height above the mirror is a multiple of that above the wall, plus an independent bridge.
    slope = stopped.covariance(*normals) / variance
    mirror_variance = stopped.covariance(normals[mirror], normals[mirror]) * duration * fraction
    noise = np.maximum(mirror_variance - slope**2 * variance * duration * fraction, 0.0)
    rise = (free_rise[mirror][rows] - slope * free_rise[wall][rows]) * fraction
    rise += np.sqrt(noise * (1 - fraction)) * rng.standard_normal(rows.size)
    rise -= slope * (before + gain[wall] * local[rows] * fraction)
    height = sides[mirror].height(stopped.position)
    depth = np.maximum(_bridge_depth(height, height + rise, mirror_variance, rng), 0.0)
    local[rows] = depth / gain[mirror]
    along = np.maximum(height + rise + depth, 0.0) / (normals[mirror] @ sides[wall].direction)
    put_points(end, rows, sides[wall].at(along))

    time, side = np.full(len(step), duration), np.full(len(step), -1)
    time[rows], side[rows] = fraction * duration, wall
    local_time = np.zeros((2, len(step))).T
    local_time[:, mirror] = local
    return Samples(step.domain, end, time, side, local_time=local_time)
