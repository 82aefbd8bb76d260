"""The sampler: near any one point, a polygon is one of its corners."""

from __future__ import annotations

import math

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon import _lines
from wedgeflow_polygon._outline import outline_of
from wedgeflow_polygon._reflected import objection, order, reflect


@attrs.frozen
class PolygonSampler(wf.Sampler):
    """Samples motion in a convex polygon or a strip.

    It is exact to rounding, except that reflection in a polygon needs a scheme with time steps. It
    accepts any domain whose sides each end where the next begins, and any whose sides are one whole
    line or two parallel ones.

    Examples
    --------
    >>> from wedgeflow_polygon import Strip
    >>> wf.Simulation(Strip(0, 1), wf.Reflected(wf.BrownianMotion()), (0, 0), 1.0).sampler
    PolygonSampler()
    """

    def objection(self, step: wf.Step) -> str | None:
        outline = outline_of(step.domain)
        if outline.parallel:
            return (
                None if step.reflection is None else wf.BoxSampler().objection(_lines.in_box(step))
            )
        if not outline.closed:
            return "it needs a Polygon, a Strip, or sides that each end where the next begins"
        if not step.domain.convex:
            return wf.HalvingSampler().objection(step)  # which names the solver that can
        if step.reflection is None:
            return None
        if not (step.refinable and np.all(step.duration < np.inf)):
            return "it reflects only in short steps, so it needs a scheme such as wf.Euler"
        return objection(step, step.reflection)

    def is_exact(self, step: wf.Step) -> bool:
        return step.reflection is None or outline_of(step.domain).parallel

    def order(self, step: wf.Step) -> float:
        """The least order at any corner or window, or 0 if a step can cross half the polygon."""
        if step.reflection is None or self.is_exact(step):
            return math.inf
        return order(step, step.reflection)

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        if step.reflection is None:
            return wf.HalvingSampler().move(step, rng)
        if outline_of(step.domain).parallel:
            return _lines.reflect(step, rng)
        return reflect(step, step.reflection, rng)
