"""Choosing a scheme and samplers, by asking each candidate whether it objects."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wedgeflow._engine.planning.grid import Grid
from wedgeflow._engine.planning.plan import Piece, Plan, is_exact
from wedgeflow._engine.planning.request import Request, Stretch
from wedgeflow._engine.planning.trial import trial_objection
from wedgeflow._engine.planning.wrappers import (
    caveats,
    survival_objection,
    wrappers_objection,
)
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.conditional import ConditionalSampler
from wedgeflow.samplers.halving import HalvingSampler
from wedgeflow.samplers.step import Step
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.spacing import MOST_STEPS


class Objection(NamedTuple):
    """Why a part cannot run a request, as a clause."""

    part: Sampler | Scheme | None
    reason: str


def choose(
    request: Request, sampler: Sampler | None, scheme: Scheme | None, conditional: bool = False
) -> Plan | list[Objection]:
    """The plan, or the objections to it. With ``conditional``, only such a sampler will do."""
    if scheme is not None:
        return _with_scheme(request, sampler, scheme, conditional)
    objections: list[Objection] = []
    for each in (*request.problem.process.schemes(), Exact()):
        found = _with_scheme(request, sampler, each, conditional)
        # The default must be exact, so only a sampler that the user named may be inexact.
        if isinstance(found, Plan) and (found.exact or (sampler and adds_no_bias(request, each))):
            return found
        objections += (
            found if isinstance(found, list) else [Objection(each, "it is not exact here")]
        )
    return objections


def adds_no_bias(request: Request, scheme: Scheme) -> bool:
    """Whether a run with this scheme is as exact as its samplers."""
    looks_at_steps = request.problem.until.needs_grid or request.record_on_grid is not None
    return not looks_at_steps and all(is_exact(scheme, each.problem) for each in request.stretches)


def _with_scheme(
    request: Request, asked: Sampler | None, scheme: Scheme, conditional: bool
) -> Plan | list[Objection]:
    # A break, an event or a record's date must end a span, whatever the scheme's steps.
    dates = [each.since for each in request.stretches] + [each.date for each in request.events]
    dates += [date for record in request.records.values() for date in record.dates]
    grid = Grid.of(scheme, request.problem.until.horizon, dates)
    dimension = request.problem.domain.dimension
    if reason := _planar_objection(scheme, dimension):
        return [Objection(scheme, reason)]
    if grid.steps > MOST_STEPS:
        return [Objection(scheme, f"it would take more than {MOST_STEPS:,} steps")]
    pieces: list[Piece] = []
    admitted: list[str] = []
    exact = adds_no_bias(request, scheme)
    for stretch in request.stretches:
        problem, durations = stretch.problem, _durations(request, grid, stretch)
        if reason := problem.process.objection(scheme) or scheme.objection(problem):
            return [Objection(scheme, reason)]
        # Samplers are asked about real steps, since what they can do depends on the coefficients.
        steps = [scheme.request(problem, stretch.since, stretch.points, each) for each in durations]
        if not steps[0].refinable and (name := request.record_on_grid) is not None:
            return [Objection(scheme, f"it has no time grid for record {name!r}")]
        if problem._wrappers and (reason := wrappers_objection(request, stretch, durations)):
            return [Objection(scheme, reason)]
        # A domain's own samplers go first, as they know it best.
        usual: list[Sampler] = [ConditionalSampler()] * conditional
        usual += [*problem.domain.samplers(), *scheme.samplers(problem)]
        if dimension != 2:
            usual = [each for each in usual if each.any_dimension] or usual
        candidates = usual if asked is None else asked.stands_for(usual)
        # A sampler is named for the stages that have walls, and need not take one that has none.
        if problem.domain is not request.problem.domain and not problem.domain._finite_sides:
            free = HalvingSampler(), ConditionalSampler()
            candidates = [free[each.conditional] for each in candidates]
        if conditional or pieces:  # paths cannot carry chances in one piece and stop in the next
            wanted = conditional or pieces[0].sampler.conditional
            candidates = [each for each in candidates if each.conditional == wanted]
        objections = []
        for sampler in candidates:
            piece = Piece(stretch.since, problem, sampler)
            reason, unbiased = _ask(request, piece, scheme, steps, may_err=asked is not None)
            if reason is None:
                break
            objections.append(Objection(sampler, reason))
        else:
            return objections or [Objection(asked, "it stands for no sampler that fits")]
        pieces.append(piece)
        exact &= unbiased
        admitted += caveats(stretch, durations) if problem._wrappers else []
    rows = None if request.rows is None else np.arange(request.rows)
    records, cycle = dict(request.records), request.rows or 1
    notes = tuple(dict.fromkeys(admitted))
    parts = request.problem.domain, tuple(pieces), request.events
    return Plan(*parts, scheme, grid, request.start, records, exact, rows, cycle, notes)


def _ask(
    request: Request, piece: Piece, scheme: Scheme, steps: list[Step], may_err: bool
) -> tuple[str | None, bool]:
    """Any objection to a piece's sampler, and whether it is exact. The slowest test is last."""
    if reason := _planar_objection(piece.sampler, piece.problem.domain.dimension):
        return reason, False
    with np.errstate(all="ignore"):
        reason = next(filter(None, map(piece.fitted.objection, steps)), None)
        unbiased = reason is None and all(map(piece.fitted.is_exact, steps))
    if reason is None and piece.sampler.conditional:
        reason = survival_objection(request, piece.problem, scheme)
    # A user who gave a grid has accepted an error that shrinks with its steps.
    if reason is None and not (unbiased or may_err or steps[0].refinable):
        reason = "it is not exact"
    return reason or trial_objection(request, piece, scheme, steps[0]), unbiased


def _planar_objection(part: Sampler | Scheme, dimension: int) -> str | None:
    """Refuse a planar method in another dimension, where it might run and give a wrong law."""
    if dimension == 2 or part.any_dimension:
        return None
    return (
        f"it is written for two dimensions, and the domain has {dimension}; a class of your own "
        "that is right in any says so by any_dimension = True"
    )


def _durations(request: Request, grid: Grid, stretch: Stretch) -> list[float]:
    """One duration for each kind of span that a stretch will meet: finite, endless, or both."""
    if grid.length is not None or grid.end == 0:
        return [min(float(grid.length or 0), grid.end)]
    finite = [date - stretch.since for date in grid.dates[-1:] if date > stretch.since]
    return finite + [math.inf] * (stretch is request.stretches[-1])
