"""Turning the arguments ``sampler=``, ``scheme=`` and ``solver=`` into parts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeVar

from wedgeflow import registry
from wedgeflow._base import checks
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.solvers.base import Solver

_Part = TypeVar("_Part", Sampler, Scheme, Solver)
_KINDS = "scheme", "sampler", "solver"


def as_sampler(given: Sampler | str | None) -> Sampler | None:
    return _as_part(given, Sampler, registry.samplers, "wf.ImageSampler()")


def as_scheme(given: Scheme | str | None) -> Scheme | None:
    return _as_part(given, Scheme, registry.schemes, "wf.Euler(steps=100)")


def as_solver(given: Solver | str | None) -> Solver | None:
    return _as_part(given, Solver, registry.solvers, "wf.ClosedForms()")


def defaults(known: Mapping[str, type[_Part]]) -> Iterator[tuple[str, _Part]]:
    """Each registered part that its name alone can stand for."""
    for name, part in known.items():
        try:
            instance = part()
        except TypeError:  # it needs arguments, so there is nothing to paste
            continue
        yield name, instance


def _as_part(
    given: _Part | str | None, base: type, known: Mapping[str, type[_Part]], example: str
) -> _Part | None:
    kind = base.__name__.lower()
    if isinstance(given, str):
        return _named(kind, given, known)
    if given is not None:
        checks.instance(kind, given, base, f"{example}, or a name")
    return given


def _named(kind: str, name: str, known: Mapping[str, type[_Part]]) -> _Part:
    if name in known:
        return known[name]()
    names = {each: getattr(registry, f"{each}s") for each in _KINDS}
    hints = [f" For that one, write {each}={name!r}." for each in _KINDS if name in names[each]]
    plugin = name.split("-")[0]
    if plugin in ("numba", "fem") and not any(plugin in each for each in names.values()):
        hints.append(
            f" That one needs the plugin wedgeflow-{plugin}. Install it from a clone of wedgeflow "
            f"with: pip install ./plugins/wedgeflow-{plugin}"
        )
    listed = ", ".join(known)
    raise ValueError(f"Unknown {kind} {name!r}. The known ones are: {listed}.{''.join(hints[:1])}")
