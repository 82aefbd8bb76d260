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
    if isinstance(given, str):
        return _named("sampler", given, registry.samplers)
    if given is not None:
        checks.instance("sampler", given, Sampler, "wf.ImageSampler(), or a name")
    return given


def as_scheme(given: Scheme | str | None) -> Scheme | None:
    if isinstance(given, str):
        return _named("scheme", given, registry.schemes)
    if given is not None:
        checks.instance("scheme", given, Scheme, "wf.Euler(steps=100), or a name")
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
