"""Taking one brief span on a few paths, to learn what asking the parts cannot tell.

A trial can make a plugin compile, so each is run only for a simulation that needs it.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL
from wedgeflow._engine.planning.plan import Piece
from wedgeflow._engine.planning.request import Request, planar_parts_refused
from wedgeflow._engine.planning.starts import FEW
from wedgeflow.domains.base import Domain
from wedgeflow.domains.half_plane import region_left
from wedgeflow.records.recorder import Recorder
from wedgeflow.samplers.step import Step
from wedgeflow.samples import NotKnown, Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem
from wedgeflow.schemes.stepper import SchemeStepper
from wedgeflow.steppers.span import Span

_BRIEF = 1e-3


def needs_trial(request: Request) -> bool:
    """Whether `trial_objection` would move any paths."""
    problems = [each.problem for each in request.stretches]
    wrapped = any(each._watched_sides or each._wrappers for each in problems)
    return wrapped or any(each._may_object for each in request.records.values())


def trial_objection(request: Request, piece: Piece, scheme: Scheme, step: Step) -> str | None:
    """Why a scheme and a sampler that have accepted a ``step`` still will not do; or None."""
    problem, duration = piece.problem, float(min(step.duration, _BRIEF) or _BRIEF)
    if not (problem._wrappers or problem._watched_sides or request.records):
        return None
    step = step.select(slice(FEW))  # what a trial shows does not depend on the row
    legs = [(problem.domain, "between jumps needs a step")] if problem._has_jumps else []
    if problem._watched_sides and not piece.sampler.conditional:
        # A line is left to meet unless the domain has only one.
        has_more = len(problem.domain._finite_sides) > 1 and not problem.domain.flat
        region = region_left(problem.domain, problem._watched_sides[-1:] * has_more)[0]
        legs.append((region, "that has crossed a watched line needs a step in what is left,"))
    for region, where in legs:
        if reason := _leg_objection(piece, scheme, step, region, duration):
            return f"{reason}; a path {where} with a duration of its own"

    records = {name: each for name, each in request.records.items() if each._may_object}
    dimension = problem.domain.dimension
    if not (records or problem._wrappers or (dimension != 2 and request.records)):
        return None
    # Any other error is a fault in a wrapper, and its author is better served by the traceback.
    try:
        span = _span(piece, step, problem.domain, duration)
        with planar_parts_refused(dimension):
            moved = piece.stepper(scheme).advance(span, np.random.default_rng(0))
    except NotKnown as error:
        return f"it does not suit a wrapper of the process, as {str(error).rstrip('.')}"
    # A piece that does not reflect adds nothing to the local times of those that do.
    if problem.reflection is None and any(each.reflection for each in request.problems):
        moved = attrs.evolve(moved, local_time=np.zeros((len(moved), len(problem.domain.sides))))
    for name, record in records.items():
        if reason := record.objection(moved):
            return f"it does not suit record {name!r}, whose {reason}"
    if dimension != 2 and request.records:
        with planar_parts_refused(dimension):
            _try_records(request, span, step, moved)
    return None


def _try_records(request: Request, span: Span, step: Step, moved: Samples) -> None:
    """Update each record once, telling it of the times that its first span will really have."""
    dates = [date for each in request.records.values() for date in each.dates if date > span.time]
    times = span.time, min([span.time + step.duration, *dates])
    recorder = Recorder(request.records, request.problem.until.horizon, span.position)
    recorder.update(ALL, times, span.position, moved, lambda: step, np.random.default_rng(0))


def _leg_objection(
    piece: Piece, scheme: Scheme, step: Step, region: Domain, duration: float
) -> str | None:
    """Try an array of durations, on which a scheme or sampler may fail without objecting."""
    durations = np.full(len(step), duration)
    try:
        with np.errstate(all="ignore"):
            reason = piece.fitted.objection(attrs.evolve(step, domain=region, duration=durations))
        if reason is None:
            stepper = SchemeStepper(piece.problem, scheme, piece.fitted)
            stepper.advance(_span(piece, step, region, durations), np.random.default_rng(0))
    except (TypeError, ValueError) as error:
        return f"it fails with {scheme!r} ({error})"
    return reason


def _span(piece: Piece, step: Step, region: Domain, duration: Any) -> Span:
    """A trial span. A start outside the region or on a side is replaced by a point inside."""
    problem, n = Problem(region, piece.problem.process, piece.problem.until), len(step)
    fit = region.contains(step.position) & (problem.side_at(step.position) < 0)
    position, t = np.where(fit[:, None], step.position, region._inner_point), piece.since
    met = np.zeros((n, len(region.sides)), dtype=bool) if piece.problem._watched_sides else None
    return Span(region, position, t, duration, n, grid_time=t, paths=range(n), met=met)
