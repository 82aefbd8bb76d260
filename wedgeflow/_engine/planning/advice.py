"""Explaining a refusal: the objections, and the smallest changes that would work, to be pasted."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs

from wedgeflow import registry
from wedgeflow._engine.planning.choice import Objection, adds_no_bias, choose
from wedgeflow._engine.planning.plan import Plan
from wedgeflow._engine.planning.request import Request
from wedgeflow._engine.planning.trial import needs_trial
from wedgeflow.registry.lookup import defaults
from wedgeflow.registry.solving import other_solvers
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.termination import Horizon

_SUGGESTED_STEPS = 100
_SUGGESTED_LENGTH = 0.01


def explain(
    request: Request, sampler: Sampler | None, scheme: Scheme | None, objections: list[Objection]
) -> str:
    """The error's message. Each change in it has been tried, and the most accurate is first."""
    reasons = [*dict.fromkeys(f"{part!r} cannot run this: {why}." for part, why in objections)]
    options = [*_other_samplers(request, scheme), *_other_schemes(request, sampler)]
    # Larger changes are offered only if no single one will do.
    if not options and sampler is not None:
        options = [f"sampler=None, {text}" for text in _other_schemes(request, None)]
    until, note = request.problem.until, ""
    if not options and math.isinf(until.horizon):
        options = _with_a_horizon(request)
        note = " (but a horizon cuts long paths short: see that nearly all have exited by then)"
    elif any("steps=" in each or "dt=" in each for each in options):
        note = " (the most accurate scheme comes first; an estimate reports the bias of its steps)"
    remedy = [f"Any of these would work{note}:"] * bool(options)
    remedy += [f"    {text}" for text in options]
    if sampler is not None or scheme is not None:
        return "\n".join(reasons + remedy)
    # The user named no method, so the objections of those that were tried matter least.
    model = request.model
    if model is not None and not model._dated and (solvers := other_solvers(model)):
        remedy.insert(0, solvers.rstrip())
    verdict = "No exact method fits, and nothing is approximated unless you ask for it."
    return "\n".join([verdict, *remedy, "These exact methods were tried:", *reasons])


def how_to_sample(request: Request) -> str:
    """What to say after a solver has refused a request."""
    try:
        request.check_paths_end()
    except ValueError:
        return "To sample, give a horizon and use Simulation.estimate."
    advice = "To sample, leave out solver= and use Simulation.estimate"
    if isinstance(choose(request, None, None), Plan):
        return f"{advice}."
    options = _other_schemes(request, None)
    return f"{advice}, with {options[0]}." if options else ""


def _other_samplers(request: Request, scheme: Scheme | None) -> Iterator[str]:
    for name, sampler in defaults(registry.samplers):
        # A conditional sampler changes what a payoff may read, so it is no mere substitute. A
        # trial could make a plugin's sampler compile, and advice is not worth that wait.
        if sampler.conditional or (needs_trial(request) and not _is_built_in(sampler)):
            continue
        found = choose(request, sampler, scheme)
        if isinstance(found, Plan) and not sampler.warning_for(found.sampler):
            yield f'sampler="{name}"'


def _other_schemes(request: Request, sampler: Sampler | None) -> list[str]:
    ranks = {}
    for text, scheme in _schemes(request):
        if isinstance(found := choose(request, sampler, scheme), Plan):
            best = all(scheme._is_most_accurate(each.problem) for each in request.stretches)
            ranks[text] = not found.exact, not best
    return sorted(ranks, key=ranks.__getitem__)


def _with_a_horizon(request: Request) -> list[str]:
    until = request.problem.until
    bounded = attrs.evolve(request.problem, until=Horizon(10.0) | until)
    try:
        schemes = _other_schemes(Request.of(bounded, request.start, request.records), None)
    except ValueError:  # a record has a date beyond that horizon
        return []
    change = "until=wf.Horizon(10.0)" + " | wf.When(...)" * until.needs_grid
    return [f"{change}, sampler=None, {text}" for text in schemes]


def _schemes(request: Request) -> Iterator[tuple[str, Scheme]]:
    """Each scheme that is worth trying, spaced to suit the request, and how to write it."""
    endless = math.isinf(request.problem.until.horizon)
    for name, scheme in defaults(registry.schemes):
        if not _is_built_in(scheme):
            yield f'scheme="{name}"', scheme
            continue
        if scheme.has_steps and endless:
            scheme = scheme.with_dt(_SUGGESTED_LENGTH)
        elif scheme.has_steps and not adds_no_bias(request, scheme):
            scheme = scheme.with_steps(_SUGGESTED_STEPS)
        yield f"scheme=wf.{scheme!r}", scheme
    for scheme in request.problem.process.schemes():
        if (
            not (endless or adds_no_bias(request, scheme))
            and scheme.has_steps
            and scheme.steps == 1
        ):
            scheme = scheme.with_steps(_SUGGESTED_STEPS)
        yield f"scheme={type(scheme).__module__.split('.')[0]}.{scheme!r}", scheme


def _is_built_in(part: object) -> bool:
    return type(part).__module__.startswith("wedgeflow.")
