"""A short step with reflection: each path takes it in the wedge of its nearest corner.

The other sides are seen only by the end point. That error vanishes faster than any power of the
step once √step is small beside the polygon's sides, and leaves that of the wedges' own steps.
"""

from __future__ import annotations

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._outline import Array, Outline, dot, outline_of

_MOST_PUSHES = 20
_COARSE = 0.5  # the share of the width that a step may cover, and still see one side at a time


def reflect(step: wf.Step, reflection: wf.Reflection, rng: np.random.Generator) -> wf.Samples:
    n, outline = len(step), outline_of(step.domain)
    position, local_time = np.empty((2, n)).T, np.zeros((outline.count, n)).T
    time, side = np.empty(n), np.full(n, -1)
    step = attrs.evolve(step, noise=step.take_noise())  # so that it serves every corner
    corners = _nearest_corner(outline, step)
    for index in np.flatnonzero(np.bincount(corners)):
        wf.checkpoint()
        rows, (wedge, numbers) = np.flatnonzero(corners == index), outline.corners[index]
        sampler, part = _in_wedge(step.select(rows), reflection, wedge, numbers)
        moved = sampler.advance(part, rng)
        time[rows], side[rows] = moved.time, np.append(numbers, -1)[moved.side]
        for axis, number in enumerate(numbers):
            position[:, axis][rows] = moved.position[:, axis]
            if moved.local_time is not None:
                local_time[:, number][rows] = moved.local_time[:, axis]
    _mend_overshoot(step, reflection, position, side, local_time)
    return wf.Samples(step.domain, position, time, side, local_time=local_time)


def order(step: wf.Step, reflection: wf.Reflection) -> float:
    """The least order of any corner's step; 0 if a step can cross much of the polygon."""
    outline = outline_of(step.domain)
    travel = np.sqrt(outline.variances(step) * step.duration)
    if step.drift is not None:
        climb = dot(outline.normal[..., None], step.drift.T.reshape(2, -1))
        travel = np.maximum(travel, np.abs(climb) * step.duration)
    if np.any(travel.max(axis=1) > _COARSE * outline.width):
        return 0.0
    parts = (_in_wedge(step, reflection, *corner) for corner in outline.corners)
    return min(2.0, *(sampler.order(part) for sampler, part in parts))


def _in_wedge(
    step: wf.Step, reflection: wf.Reflection, wedge: wf.Wedge, numbers: Array
) -> tuple[wf.Sampler, wf.Step]:
    """A step with only the two sides of one corner, and the sampler for it."""
    if not reflection.reflects[numbers].any():
        return wf.BridgeSampler(), attrs.evolve(step, domain=wedge, reflection=None)
    own = wf.Reflection(reflection.reflects[numbers], reflection.directions[:, numbers])
    return wf.SkorokhodSampler(), attrs.evolve(step, domain=wedge, reflection=own)


def _nearest_corner(outline: Outline, step: wf.Step) -> Array:
    """The vertex between the nearest side and the nearer of its neighbours, after whitening."""
    distance = outline.heights(step.position) / np.sqrt(outline.variances(step))
    side, each = distance.argmin(axis=0), np.arange(len(step))
    following = (side + 1) % outline.count
    vertex: Array = np.where(distance[side - 1, each] <= distance[following, each], side, following)
    return vertex


def _mend_overshoot(
    step: wf.Step, reflection: wf.Reflection, position: Array, side: Array, local_time: Array
) -> None:
    """Push end points back over the sides that their corner did not see, or stop them there."""
    domain = step.domain
    outline, rows = outline_of(domain), np.flatnonzero(~domain.contains(position))
    gains = dot(outline.normal, reflection.directions)
    for turn in range(_MOST_PUSHES):
        if not rows.size:
            break
        depths = -outline.heights(position[rows])
        worst, depth = depths.argmax(axis=0), depths.max(axis=0)
        running = (depth > 0) & (side[rows] < 0)
        stops = running & ~reflection.reflects[worst]
        side[rows[stops]] = worst[stops]
        rows, worst, depth = (values[running & ~stops] for values in (rows, worst, depth))
        # Mirroring is exact for a lone side without drift, where projecting is biased. But
        # oblique mirrors, one after another, can throw a point ever farther out.
        if turn <= 1:
            factor = 2 if turn == 0 or reflection.is_conormal(domain, step.diffusion) else 1
        push = factor * depth / gains[worst]
        local_time[rows, worst] += push
        position[rows] += (reflection.directions[:, worst] * push).T
    nearest, rows = side.copy(), rows[~domain.contains(position[rows])]
    if rows.size:
        nearest[rows] = np.argmin([each.gap(position[rows]) for each in outline.sides], axis=0)
    stray = np.flatnonzero(nearest >= 0)
    position[stray] = outline.onto(nearest[stray], position[stray].T).T
