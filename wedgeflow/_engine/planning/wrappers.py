"""What the wrappers of a process ask of the other parts, by their own declarations."""

from __future__ import annotations

import math

import attrs

from wedgeflow._engine.planning.request import Request, Stretch
from wedgeflow._engine.planning.starts import probe
from wedgeflow.domains.half_plane import region_left
from wedgeflow.domains.skorokhod import push_back_objection
from wedgeflow.processes.wrapper import acting_wrappers
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem


def wrappers_objection(request: Request, stretch: Stretch, durations: list[float]) -> str | None:
    """Why the wrappers cannot cross spans of these durations, with any sampler; or None."""
    problem, wrappers = stretch.problem, acting_wrappers(stretch.problem.process)
    if not wrappers:
        return None
    domain, reflection = problem.domain, problem.reflection
    if problem._has_jumps:
        if reflection is not None and (reason := push_back_objection(domain, reflection)):
            return f"it cannot make these jumps: {reason}"
        for name, record in request.records.items():
            if record.needs_continuity:
                return f"its paths jump, and record {name!r} needs continuous ones; leave it out"
    # A wrapper may object to a single row of parameters, or to what is left beyond a watched line.
    step = problem.step(stretch.since, probe(request.start, problem, request.rows or 0), 1.0)
    regions = [domain, *(region_left(domain, (side,))[0] for side in problem._watched_sides)]
    for depth, wrapper in enumerate(wrappers):
        # How an endless span turns out depends on all wrappers of a kind together, as it does on
        # all of a path's jumps. The outermost of them can see the others, and answers for them.
        first = type(wrapper) not in map(type, wrappers[:depth])
        asked = [each for each in durations if first or each < math.inf]
        steps = (attrs.evolve(step, domain=r, duration=t) for r in regions for t in asked)
        if reason := next(filter(None, map(wrapper.step_objection, steps)), None):
            return reason
    return None


def survival_objection(request: Request, problem: Problem, scheme: Scheme) -> str | None:
    """Why a conditional sampler's chances would be lost, or would mislead; or None."""
    # A scheme that does more than step may stop a path at a line, as if it were not watched.
    if not scheme.keeps_survival or (problem._watched_sides and not scheme._is_one_step(problem)):
        return f"it carries a chance of survival, which {scheme!r} would lose here"
    for wrapper in acting_wrappers(problem.process):
        if not wrapper.keeps_survival:
            name = type(wrapper).__name__
            return f"it carries a chance of survival, and {name} does not set keeps_survival"
    if request.records and problem._stopping_sides and not problem._discards_exits:
        return "it cannot record paths that a side stops, except under wf.Killed"
    return None
