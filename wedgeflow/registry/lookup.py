"""Turning the arguments ``sampler=`` and ``scheme=`` into parts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

from wedgeflow import registry
from wedgeflow._base import checks
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme

_Part = TypeVar("_Part", Sampler, Scheme)


def as_sampler(given: Sampler | str | None) -> Sampler | None:
    return _as_part(given, Sampler, registry.samplers, "wf.ImageSampler()")


def as_scheme(given: Scheme | str | None) -> Scheme | None:
    return _as_part(given, Scheme, registry.schemes, "wf.Euler(steps=100)")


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
    other = "scheme" if name in registry.schemes else "sampler" * (name in registry.samplers)
    hint = f" For that one, write {other}={name!r}." * bool(other)
    if name.startswith("numba") and not any(each.startswith("numba") for each in registry.samplers):
        hint = (
            " That one needs the plugin wedgeflow-numba. Install it from a clone of wedgeflow "
            "with: pip install ./plugins/wedgeflow-numba"
        )
    raise ValueError(f"Unknown {kind} {name!r}. The known ones are: {', '.join(known)}.{hint}")
