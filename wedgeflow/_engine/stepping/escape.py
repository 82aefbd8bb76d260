"""Without a horizon, telling when the paths that are left will never meet a side.

Such paths would otherwise take every step up to the limit, only to be cut off there. A motion with
drift v away from a line and variance s² ever meets it from a height u with chance exp(−2vu/s²).
Coefficients that vary are also read ahead, along the way that the drift would take each path.
"""

from __future__ import annotations

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.planning.plan import Plan
from wedgeflow.samplers.step import Step
from wedgeflow.steppers.span import Span

_EXPONENT = 21.0  # of a chance of 1e-9
_LOOKS = 256


def may_escape(plan: Plan) -> bool:
    """Whether only a side can end a path, and nothing needs to see the steps on its way there."""
    if plan.grid.patience == np.inf or plan.records or plan.scheme.weighted:
        return False
    wrapped = any(piece.problem._wrappers for piece in plan.pieces)
    return not (wrapped or plan.problem.until.needs_grid)


def have_escaped(plan: Plan, span: Span) -> bool:
    """Whether all paths stay clear of the sides through a span, but for a negligible chance."""
    problem, end = plan.pieces[-1].problem, span.time + span.duration
    if span.time < max([plan.pieces[-1].since, *(each.date for each in plan.events[-1:])]):
        return False
    sides = list(problem._stopping_sides)
    if problem.reflection is not None:  # a push can carry a path towards a side that would stop it
        turns = problem.domain.normals[sides] @ problem.reflection.directions < 0
        sides += np.flatnonzero(turns.any(axis=0)).tolist()
    times = np.geomspace(span.time, end, 2 if problem.is_constant else _LOOKS)
    for now, then in zip(times.tolist(), times[1:].tolist(), strict=False):
        span = attrs.evolve(span, time=now, grid_time=now, duration=end - now)
        step = plan.stepper.coefficients(span)
        clear = np.array([_stays_clear(step, side) for side in sides])
        if not (clear if problem.domain.convex else clear.any(axis=0)).all():
            return False
        ahead = span.position + (0 if step.drift is None else step.drift * (then - now))
        # Reflecting sides would hold back a path that the drift takes across them.
        inside = problem.domain.contains(ahead)[:, None]
        span = attrs.evolve(span, position=np.where(inside, ahead, span.position))
    return True


def _stays_clear(step: Step, number: int) -> Array:
    side, normal = step.domain.sides[number], step.domain.normals[number]
    height, variance = side.height(step.position), step.covariance(normal, normal)
    climb = 0.0 if step.drift is None else step.drift @ normal
    # A side that the drift does not lead away from may still be too far to reach in the time left.
    margin = height + np.minimum(climb, 0) * step.duration
    too_far = margin > np.sqrt(2 * _EXPONENT * variance * step.duration)
    clear: Array = too_far | ((height > 0) & (2 * climb * height > _EXPONENT * variance))
    return clear
