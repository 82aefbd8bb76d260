"""Choosing a sampler and a scheme by asking them, and saying what would work when none does."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

import attrs
import numpy as np

from wedgeflow import registry
from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import MOST_STEPS, Scheme
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import Horizon

_Part = TypeVar("_Part", Sampler, Scheme)
_SUGGESTED_STEPS = 100


@attrs.frozen
class Method:
    """A sampler and a scheme that can run a problem, and whether they do so without bias."""

    sampler: Sampler
    scheme: Scheme
    exact: bool

    def __str__(self) -> str:
        return f"{self.sampler!r} with {self.scheme!r}"


def choose(
    problem: Problem, probe: Array, sampler: Sampler | str | None, scheme: Scheme | str | None
) -> Method:
    """Fill in what the user left out, or raise. ``probe`` is a few starting points."""
    if isinstance(sampler, str):
        sampler = _named("sampler", sampler, registry.samplers)
    elif sampler is not None:
        checks.instance("sampler", sampler, Sampler, "wf.ImageSampler(), or a name")
    if isinstance(scheme, str):
        scheme = _named("scheme", scheme, registry.schemes)
    elif scheme is not None:
        checks.instance("scheme", scheme, Scheme, "wf.Euler(steps=100), or a name")
    if scheme is not None:
        checks.count(
            f"The steps attribute of {scheme!r}", getattr(scheme, "steps", None), MOST_STEPS
        )
    if math.isinf(problem.until.horizon) and not problem.absorbing_sides:
        raise ValueError(
            f"Every side reflects, so until={problem.until!r} would never end. "
            "Give a horizon, such as until=1.0."
        )

    found = _fit(problem, probe, sampler, scheme or Exact())
    if isinstance(found, Method):
        return found
    heading = "No exact method fits, and nothing is approximated unasked."
    lines = [heading] if sampler is None and scheme is None else []
    lines += [*found, *_advice(problem, probe, sampler, scheme or Exact())]
    raise ValueError("\n".join(lines))


def _named(kind: str, name: str, known: Mapping[str, type[_Part]]) -> _Part:
    if name not in known:
        other = "scheme" if name in registry.schemes else "sampler" * (name in registry.samplers)
        hint = f" For that one, write {other}={name!r}." * bool(other)
        raise ValueError(f"Unknown {kind} {name!r}. The known ones are: {', '.join(known)}.{hint}")
    return known[name]()


def _fit(
    problem: Problem, probe: Array, sampler: Sampler | None, scheme: Scheme
) -> Method | list[str]:
    """The method, or the objections to it."""
    if reason := scheme.objection(problem):
        return [f"{scheme!r} cannot run this: {reason}."]
    step = scheme.request(problem, 0.0, probe, problem.until.horizon / scheme.steps)
    reasons = {}
    for each in [sampler] if sampler else [*problem.domain.samplers(), *scheme.samplers(problem)]:
        with np.errstate(all="ignore"):
            reason = each.objection(step)
            exact = reason is None and each.is_exact(step)
        if reason is None and (exact or sampler or step.refinable):
            return Method(each, scheme, exact and _is_exact(scheme, problem))
        reasons[repr(each)] = reason or "it is not exact"
    return [f"{name} cannot run this: {reason}." for name, reason in reasons.items()]


def _is_exact(scheme: Scheme, problem: Problem) -> bool:
    return scheme.is_exact(problem) and not problem.until.needs_grid


def _advice(problem: Problem, probe: Array, sampler: Sampler | None, scheme: Scheme) -> list[str]:
    """The smallest changes that would work, as arguments to paste."""

    def fits(sampler: Sampler | None, scheme: Scheme) -> bool:
        return isinstance(_fit(problem, probe, sampler, scheme), Method)

    def schemes_for(sampler: Sampler | None) -> list[str]:
        return [text for text, each in _schemes(problem) if fits(sampler, each)]

    options = [
        f'sampler="{name}"' for name, each in _defaults(registry.samplers) if fits(each, scheme)
    ]
    options += schemes_for(sampler)
    if not options and sampler is not None:
        options = [f"sampler=None, {text}" for text in schemes_for(None)]
    if not options and math.isinf(problem.until.horizon):
        until = "until=wf.Horizon(10.0)" + " | wf.When(...)" * problem.until.needs_grid
        problem = attrs.evolve(problem, until=Horizon(10.0) | problem.until)
        options = [f"{until}, sampler=None, {text}" for text in schemes_for(None)]
    if not options:
        return []
    about_steps = " (a long horizon needs more steps; extrapolate=True measures the bias)"
    heading = f"Any of these would work{about_steps * any('steps=' in each for each in options)}:"
    return [heading, *(f"    {text}" for text in options)]


def _schemes(problem: Problem) -> Iterator[tuple[str, Scheme]]:
    for name, scheme in _defaults(registry.schemes):
        if not type(scheme).__module__.startswith("wedgeflow."):
            yield f'scheme="{name}"', scheme
            continue
        if not (_is_exact(scheme, problem) or scheme.objection(problem)):
            scheme = scheme.with_steps(_SUGGESTED_STEPS)
        yield f"scheme=wf.{scheme!r}", scheme


def _defaults(known: Mapping[str, type[_Part]]) -> Iterator[tuple[str, _Part]]:
    for name, part in known.items():
        try:
            instance = part()
        except TypeError:  # it needs arguments, so there is nothing to paste
            continue
        yield name, instance
