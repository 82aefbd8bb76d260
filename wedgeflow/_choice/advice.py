"""The smallest changes that would make a refused simulation run, as arguments to paste."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

import attrs

from wedgeflow import registry
from wedgeflow._choice.request import Method, Request
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.stepped import Stepped
from wedgeflow.schemes.two_step import TwoStep, is_most_accurate
from wedgeflow.termination import Horizon

_Part = TypeVar("_Part", Sampler, Scheme)
_SUGGESTED_STEPS = 100
_SUGGESTED_LENGTH = 0.01


def advice(request: Request, sampler: Sampler | None, scheme: Scheme | None) -> list[str]:
    """Lines for an error message; the most accurate scheme comes first."""
    options = [
        f'sampler="{name}"'
        for name, each in _defaults(registry.samplers)
        if _worth_asking(each, request) and isinstance(request.fit(each, scheme), Method)
    ]
    options += _schemes_for(request, sampler)
    if not options and sampler is not None:
        options = [f"sampler=None, {text}" for text in _schemes_for(request, None)]
    until, note = request.problem.until, ""
    if not options and math.isinf(until.horizon):
        bounded = attrs.evolve(request.problem, until=Horizon(10.0) | until)
        change = "until=wf.Horizon(10.0)" + " | wf.When(...)" * until.needs_grid
        fitting = _schemes_for(attrs.evolve(request, problem=bounded), None)
        options = [f"{change}, sampler=None, {text}" for text in fitting]
        note = " (but a horizon cuts long paths short: see that nearly all have exited by then)"
    elif any("steps=" in each or "dt=" in each for each in options):
        note = " (the most accurate scheme comes first; an estimate reports the bias of its steps)"
    heading = [f"Any of these would work{note}:"] if options else []
    return [*heading, *(f"    {text}" for text in options)]


def _worth_asking(sampler: Sampler, request: Request) -> bool:
    """A trial span could make a plugin compile, and advice is not worth that wait."""
    tried = request.watched or request.records
    return not sampler.conditional and (not tried or _is_built_in(sampler))


def _is_built_in(part: object) -> bool:
    return type(part).__module__.startswith("wedgeflow.")


def _schemes_for(request: Request, sampler: Sampler | None) -> list[str]:
    splitting = all(map(is_most_accurate, request.pieces.values()))
    ranks = {}
    for text, scheme in _schemes(request):
        if isinstance(found := request.fit(sampler, scheme), Method):
            ranks[text] = not found.exact, not (splitting and isinstance(scheme, TwoStep))
    return sorted(ranks, key=ranks.__getitem__)


def _schemes(request: Request) -> Iterator[tuple[str, Scheme]]:
    endless = math.isinf(request.problem.until.horizon)
    for name, scheme in _defaults(registry.schemes):
        if not _is_built_in(scheme):
            yield f'scheme="{name}"', scheme
            continue
        if endless and isinstance(scheme, Stepped):
            scheme = type(scheme)(dt=_SUGGESTED_LENGTH)
        elif not (isinstance(scheme, Exact) or request.adds_no_bias(scheme)):
            scheme = scheme.with_steps(_SUGGESTED_STEPS)
        yield f"scheme=wf.{scheme!r}", scheme
    for scheme in request.problem.process.schemes():
        if not (endless or request.adds_no_bias(scheme)) and scheme.steps == 1:
            scheme = scheme.with_steps(_SUGGESTED_STEPS)
        yield f"scheme={type(scheme).__module__.split('.')[0]}.{scheme!r}", scheme


def _defaults(known: Mapping[str, type[_Part]]) -> Iterator[tuple[str, _Part]]:
    for name, part in known.items():
        try:
            instance = part()
        except TypeError:  # it needs arguments, so there is nothing to paste
            continue
        yield name, instance
