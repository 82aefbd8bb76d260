"""The sampler: near any one point, a polygon is one of its corners."""

from __future__ import annotations

import math

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._reflected import reflect
from wedgeflow_polygon._stopped import stop


@attrs.frozen
class PolygonSampler(wf.Sampler):
    """Stopped motion in a convex polygon, exact to rounding; reflection on a time grid."""

    def objection(self, step: wf.Step) -> str | None:
        sides = step.domain.sides
        chained = all(
            math.isfinite(side.length)
            and math.dist(side.at(np.array(side.length)), following.origin) <= 1e-6 * side.length
            for side, following in zip(sides, sides[1:] + sides[:1], strict=True)
        )
        if not chained:
            return "it needs a Polygon"
        if step.reflection is not None and not (step.refinable and math.isfinite(step.duration)):
            return "it reflects only in short steps"
        return None

    def is_exact(self, step: wf.Step) -> bool:
        return step.reflection is None

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        return stop(step, rng) if step.reflection is None else reflect(step, step.reflection, rng)
