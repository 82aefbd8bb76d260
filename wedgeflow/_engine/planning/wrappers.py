"""What the wrappers of a process ask of the other parts, by their own declarations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import attrs

from wedgeflow._engine.planning.request import Request, Stretch
from wedgeflow.domains.half_plane import region_left
from wedgeflow.domains.skorokhod import push_back_objection
from wedgeflow.processes.wrapper import Wrapper
from wedgeflow.samplers.step import Step
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem


def wrappers_objection(request: Request, stretch: Stretch, durations: list[float]) -> str | None:
    """Why the wrappers cannot cross spans of these durations, with any sampler; or None."""
    problem = stretch.problem
    domain, reflection = problem.domain, problem.reflection
    if problem._has_jumps:
        if reflection is not None and (reason := push_back_objection(domain, reflection)):
            return f"it cannot make these jumps: {reason}"
        for name, record in request.records.items():
            if record.needs_continuity:
                return f"its paths jump, and record {name!r} needs continuous ones; leave it out"
    answers = (wrapper.step_objection(step) for wrapper, step in _questions(stretch, durations))
    return next(filter(None, answers), None)


def caveats(stretch: Stretch, durations: list[float]) -> list[str]:
    """The slight errors that the wrappers admit to, in spans that they have accepted."""
    answers = (wrapper.caveat(step) for wrapper, step in _questions(stretch, durations))
    return list(filter(None, answers))


def _questions(stretch: Stretch, durations: list[float]) -> Iterator[tuple[Wrapper, Step]]:
    """Each wrapper with each kind of step: of every row, and beyond each watched line too."""
    problem, wrappers = stretch.problem, stretch.problem._wrappers
    for depth, wrapper in enumerate(wrappers):
        step, domain = problem.step(stretch.since, stretch.points, 1.0), problem.domain
        regions = [domain, *(region_left(domain, (side,))[0] for side in problem._watched_sides)]
        # How an endless span turns out depends on all wrappers of a kind together, as it does on
        # all of a path's jumps. The outermost of them can see the others, and answers for them.
        first = type(wrapper) not in map(type, wrappers[:depth])
        asked = [each for each in durations if first or each < math.inf]
        for region, duration in itertools.product(regions, asked):
            yield wrapper, attrs.evolve(step, domain=region, duration=duration)


def survival_objection(request: Request, problem: Problem, scheme: Scheme) -> str | None:
    """Why a conditional sampler's chances would be lost, or would mislead; or None."""
    # A scheme that does more than step may stop a path at a line, as if it were not watched.
    if not scheme.keeps_survival or (problem._watched_sides and not scheme._is_one_step(problem)):
        return f"it carries a chance of survival, which {scheme!r} would lose here"
    for wrapper in problem._wrappers:
        if not wrapper.keeps_survival:
            name = type(wrapper).__name__
            return f"it carries a chance of survival, and {name} does not set keeps_survival"
    stops = bool(request.records) and any(each._stopping_sides for each in request.problems)
    if stops and not problem._discards_exits:
        return "it cannot record paths that a side stops, except under wf.Killed"
    return None
