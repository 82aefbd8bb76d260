"""The built-in samplers' requirements. Each returns an objection or None; join them by ``or``."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import THINNEST, as_corner
from wedgeflow.domains.reflection import Reflection
from wedgeflow.domains.ring import DENTED, is_dented
from wedgeflow.samplers.step import Step


def no_dent(step: Step) -> str | None:
    return DENTED if is_dented(step.domain.sides) else None


def corner(step: Step) -> str | None:
    if as_corner(step.domain) is None:
        return no_dent(step) or (
            "it needs a wedge, two rays from one apex (a domain of your own lists the samplers "
            "that suit it in its method samplers())"
        )
    if step.diffusion.ndim == 2 and step.frame.angle < THINNEST * (1 - 1e-6):
        return (
            f"whitening narrows the angle to {step.frame.angle:g}, below the thinnest, {THINNEST:g}"
        )
    return None


def no_drift(step: Step) -> str | None:
    return None if step.drift is None else "it cannot take a drift"


def horizon(step: Step) -> str | None:
    duration = np.asarray(step.duration)
    return None if duration.ndim or duration[()] < np.inf else "it needs a finite horizon"


def absorbing(step: Step) -> str | None:
    return None if step.reflection is None else "it needs every side to absorb"


def foldable(step: Step) -> str | None:
    """Reflection that amounts to folding a free path: on both sides, and normal once whitened."""
    if step.reflection is None or not all(step.reflection.reflects.tolist()):
        return "it needs both sides to reflect"
    if not _is_conormal(step, step.reflection):
        return "it needs reflection that is normal after whitening (directions along Σ·normal)"
    return horizon(step)


def absorbing_or_foldable(step: Step) -> str | None:
    return None if step.reflection is None else foldable(step)


def _is_conormal(step: Step, reflection: Reflection) -> bool:
    """A run asks this at every step, so the answer for a shared σ is kept."""
    wedge = as_corner(step.domain)
    if wedge is None or step.diffusion.ndim > 2:
        return reflection.is_conormal(step.domain, step.diffusion)
    return _is_conormal_for(
        wedge, np.array([reflection.directions, step.diffusion], float).tobytes()
    )


@lru_cache(maxsize=64)
def _is_conormal_for(wedge: Domain, matrices: bytes) -> bool:
    directions, diffusion = np.frombuffer(matrices).reshape(2, 2, 2)
    return Reflection(np.ones(2, dtype=bool), directions).is_conormal(wedge, diffusion)
