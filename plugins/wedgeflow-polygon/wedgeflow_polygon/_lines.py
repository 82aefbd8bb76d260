"""Reflection beside one whole line or between two, as a box in turned coordinates.

The first coordinate is the height above side 0, and the second runs along the sides.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._outline import Array


def in_box(step: wf.Step) -> wf.Step:
    """The same step in a `wedgeflow.Box`, whose sides 0 and 2 are the lines."""
    assert step.reflection is not None
    axes, count = _axes(step.domain), len(step.domain.sides)
    low, high = [*(axes[0] @ side.origin for side in step.domain.sides), math.inf][:2]
    reflects, pushes = np.zeros(4, dtype=bool), np.zeros((2, 4))
    reflects[::2][:count] = step.reflection.reflects
    pushes[:, ::2][:, :count] = axes @ step.reflection.directions
    if np.array_equal(axes, np.eye(2)):
        turned = step
    else:
        turned = attrs.evolve(
            step,
            position=(axes @ step.position.T).T,
            drift=None if step.drift is None else step.drift @ axes.T,
            diffusion=axes @ step.diffusion,
        )
    box = wf.Box((low, -math.inf), (high, math.inf))
    return attrs.evolve(turned, domain=box, reflection=wf.Reflection(reflects, pushes))


def reflect(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    ends, count = wf.BoxSampler().move(in_box(step), rng), len(step.domain.sides)
    assert ends.local_time is not None
    position, local_time = (_axes(step.domain).T @ ends.position.T).T, ends.local_time[:, ::2]
    return wf.Samples(
        step.domain, position, ends.time, ends.side // 2, local_time=local_time[:, :count]
    )


def _axes(domain: wf.Domain) -> Array:
    return np.array([domain.sides[0].normal, domain.sides[0].direction])
