"""Reflection with drift, any covariance and oblique directions, in a convex wedge.

Draw the free end point, then for each side the lowest height qᵢ that the bridge to it reaches.
The local times solve the complementarity problem q + R·L ≥ 0, L ≥ 0, with Rᵢⱼ = normalᵢ·directionⱼ,
and the path ends at the free end point plus directions·L. That is Skorokhod's own solution when
only one side is touched, or when the two heights are independent and R is diagonal. Otherwise it
ignores the order of the touches and simplifies how the two minima depend, so the error comes only
from steps near the corner. `SkorokhodSampler.order` says how fast it shrinks.
"""

from __future__ import annotations

import math
from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import (
    Array,
    determinant,
    indices,
    norm,
    take_points,
    transform,
    unit,
    within,
)
from wedgeflow.domains.reflection import PARALLEL
from wedgeflow.domains.skorokhod import local_times
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.line import (
    bridge_depth,
    near_a_side,
    paired_exponentials,
    side_correlation,
)
from wedgeflow.samplers._kernels.mixed_sides import reflect_and_stop
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


@final
@attrs.frozen
class SkorokhodSampler(Sampler):
    """Reflected motion in a convex wedge, with its local times. One side may absorb.

    A step is exact in a half-plane, and in a quadrant whose covariance Σ and reflection matrix R
    are both diagonal. Otherwise steps near the corner have a bias, so the sampler needs a scheme
    with time steps. The two sides of a half-plane form one line, so only the sum of their local
    times has a meaning.

    Examples
    --------
    >>> queue = wf.Reflected(wf.BrownianMotion((-1, 0)), directions=[[1, 0], [-1, 1]])
    >>> sim = wf.Simulation(wf.Quadrant(), queue, (0, 0), 1.0, scheme=wf.Euler(10))
    >>> sim.sampler, sim.sample(5, rng=0).local_time.shape
    (SkorokhodSampler(), (5, 2))
    """

    def objection(self, step: Step) -> str | None:
        if step.reflection is None:
            return needs.no_dent(step) or "it needs a reflecting side"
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
        pushes = step.reflection.directions.T.tolist()
        for (x, y), other in zip(pushes, reversed(step.domain.sides), strict=True):
            if abs(x * other.normal[0] + y * other.normal[1]) > PARALLEL * math.hypot(x, y):
                return False
        return bool((np.abs(side_correlation(step)) <= PARALLEL).all())

    def order(self, step: Step) -> float:
        """The weak order of the bias, which is min(1 − α/2, π/2β) and at most 2.

        Here β is the wedge's angle after whitening, and α is the parameter of Varadhan and
        Williams. The formula multiplies the number of steps that fall near the corner by the error
        of each. It is a heuristic that agrees with measurements, not a theorem.
        """
        if self.is_exact(step):
            return math.inf
        assert step.reflection is not None
        frame = step.frame
        angles = np.array(-np.inf)
        if step.reflection.reflects.all():
            (u, v), (x, y) = map(frame.whiten_vector, step.reflection.directions.T)
            cos, sin = unit(frame.angle)
            # Each push's angle from its own side, which is π/2 if it is normal.
            angles = np.arctan2(v, u) + np.arctan2(x * sin - y * cos, x * cos + y * sin)
        return min(float(corner_order(frame.angle, angles).min()), 2.0)

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        assert step.reflection is not None
        if not step.reflection.reflects.all():
            return reflect_and_stop(step, step.reflection, rng)

        end = step.free_end(rng)
        rows = near_a_side(step, end)
        near, near_end = step.select(rows), take_points(end, rows)
        domain, pushes = step.domain, step.reflection.directions
        first, second = (
            bridge_depth(
                side.height(near.start),
                side.height(near_end),
                near.covariance(normal, normal) * near.duration * exponential,
            )
            for side, normal, exponential in zip(
                domain.sides, domain.normals, paired_exponentials(near, rng), strict=True
            )
        )
        touched = indices((first > 0) | (second > 0))
        pushed = local_times(domain.normals, pushes, first[touched], second[touched])

        rows = within(rows, touched)
        local_time = np.zeros((2, len(step))).T
        for index, shift in enumerate(transform(pushes, *pushed)):
            local_time[:, index][rows] = pushed[index]
            end[:, index][rows] += shift
        return Samples(domain, end, step.duration, local_time=local_time)


def corner_order(opening: Array, angles: Array) -> Array:
    """The weak order, given the sum of the pushes' ``angles``, or ``-inf`` if a side absorbs."""
    return np.asarray(np.minimum(np.pi / 2 / opening, 1 - (angles - np.pi) / opening / 2))
