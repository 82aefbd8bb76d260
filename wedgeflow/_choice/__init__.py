"""Choosing a sampler and a scheme by asking them, and saying what would work when none does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

from wedgeflow import registry
from wedgeflow._base import checks
from wedgeflow._choice.advice import advice
from wedgeflow._choice.request import Method, Request
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import MOST_STEPS, Scheme
from wedgeflow.schemes.stepped import Stepped

__all__ = ["Method", "Request", "choose"]  # pickles from version 0.1 look for Method here

_Part = TypeVar("_Part", Sampler, Scheme)


def choose(
    request: Request,
    sampler: Sampler | str | None,
    scheme: Scheme | str | None,
    *,
    smooth: bool = False,
) -> Method:
    """Fill in what the user left out, or raise. ``smooth`` prefers survival as the weight."""
    if isinstance(sampler, str):
        sampler = _named("sampler", sampler, registry.samplers)
    elif sampler is not None:
        checks.instance("sampler", sampler, Sampler, "wf.ImageSampler(), or a name")
    if isinstance(scheme, str):
        scheme = _named("scheme", scheme, registry.schemes)
    elif scheme is not None:
        checks.instance("scheme", scheme, Scheme, "wf.Euler(steps=100), or a name")
    if scheme is not None and not isinstance(scheme, Stepped):
        steps = getattr(scheme, "steps", None)
        checks.count(f"The steps attribute of {scheme!r}", steps, MOST_STEPS)

    found = request.fit(sampler, scheme, smooth)
    if isinstance(found, Method):
        return found
    heading = "No exact method fits, and nothing is approximated unasked."
    lines = [heading] if sampler is None and scheme is None else []
    raise ValueError("\n".join([*lines, *found, *advice(request, sampler, scheme)]))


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
