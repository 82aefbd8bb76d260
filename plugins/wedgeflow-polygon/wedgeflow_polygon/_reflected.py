"""A short step with reflection: each path takes it in the wedge of its nearest corner.

Where a wall is divided into several sides, a path near their edges takes it beside that wall.
The other sides are seen only by the end point. That error vanishes faster than any power of the
step once √step is small beside the polygon's sides, and leaves that of the wedges' own steps.
"""

from __future__ import annotations

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._outline import Array, Outline, dot, outline_of
from wedgeflow_polygon._wall import Wall

_MOST_PUSHES = 20
_COARSE = 0.5  # the share of the width that a step may cover, and still see one side at a time


def reflect(step: wf.Step, reflection: wf.Reflection, rng: np.random.Generator) -> wf.Samples:
    n, outline = len(step), outline_of(step.domain)
    position, local_time = np.empty((2, n)).T, np.zeros((outline.count, n)).T
    time, side = np.empty(n), np.full(n, -1)
    step = attrs.evolve(step, noise=step.take_noise())  # so that it serves every corner
    chosen, corners = _nearest(outline, step, reflection), outline.corners
    for index in np.flatnonzero(np.bincount(chosen)).tolist():
        wf.checkpoint()
        rows = np.flatnonzero(chosen == index)
        if index < len(corners):
            wedge, numbers = corners[index]
            sampler, part = _in_wedge(step.select(rows), reflection, wedge, numbers)
            moved = sampler.advance(part, rng)
        else:
            part, numbers = step.select(rows), outline.divided[index - len(corners)]
            moved = Wall.of(outline, numbers, part).move(part, reflection, rng)
        time[rows], side[rows] = moved.time, np.append(numbers, -1)[moved.side]
        for axis in range(2):
            position[:, axis][rows] = moved.position[:, axis]
        if moved.local_time is not None:
            for column, number in enumerate(numbers):
                local_time[:, number][rows] = moved.local_time[:, column]
    _mend_overshoot(step, reflection, position, side, local_time)
    return wf.Samples(step.domain, position, time, side, local_time=local_time)


def objection(step: wf.Step, reflection: wf.Reflection) -> str | None:
    outline = outline_of(step.domain)
    for numbers in outline.divided.values():
        if Wall.of(outline, numbers, step).has_clashing_pushes(reflection):
            return (
                f"sides {numbers.tolist()} lie on one line, and any two that meet and reflect "
                'must push in one direction; solver="fem", from wedgeflow-fem, takes any'
            )
    return None


def order(step: wf.Step, reflection: wf.Reflection) -> float:
    """The least order at any corner or edge; 0 if a step can cross much of the polygon."""
    outline = outline_of(step.domain)
    travel = np.sqrt(outline.variances(step) * step.duration)
    if step.drift is not None:
        climb = dot(outline.normal[..., None], step.drift.T.reshape(2, -1))
        travel = np.maximum(travel, np.abs(climb) * step.duration)
    if np.any(travel.max(axis=1) > _COARSE * outline.width):
        return 0.0
    parts = (_in_wedge(step, reflection, *corner) for corner in outline.corners)
    orders = [sampler.order(part) for sampler, part in parts]
    for numbers in outline.divided.values():
        # No step sees both an edge and another wall, so it must not reach from one to the other.
        room = outline.heights(outline.origin[:, numbers[1:]].T).min(axis=1)
        if np.delete(travel.max(axis=1) > _COARSE * room, numbers).any():
            return 0.0
        orders.append(Wall.of(outline, numbers, step).order(step, reflection, _COARSE))
    return min(2.0, *orders)


def _in_wedge(
    step: wf.Step, reflection: wf.Reflection, wedge: wf.Wedge, numbers: Array
) -> tuple[wf.Sampler, wf.Step]:
    """A step with only the two sides of one corner, and the sampler for it."""
    if not reflection.reflects[numbers].any():
        return wf.BridgeSampler(), attrs.evolve(step, domain=wedge, reflection=None)
    own = wf.Reflection(reflection.reflects[numbers], reflection.directions[:, numbers])
    return wf.SkorokhodSampler(), attrs.evolve(step, domain=wedge, reflection=own)


def _nearest(outline: Outline, step: wf.Step, reflection: wf.Reflection) -> Array:
    """For each path, the index of a corner; or that of a divided wall, plus the number of corners.

    The corner is between the nearest wall and the nearer of its neighbours, after whitening. A
    divided wall is taken instead if one of its edges is nearer than the other walls, or lies
    between the path and that corner.
    """
    distance = (outline.heights(step.position) / np.sqrt(outline.variances(step)))[outline.firsts]
    nearest, each, count = distance.argmin(axis=0), np.arange(len(step)), len(distance)
    following = (nearest + 1) % count
    backward = distance[nearest - 1, each] <= distance[following, each]
    chosen: Array = np.where(backward, nearest, following)
    for index, numbers in outline.divided.items():
        # To mirror an end point in a wall errs far less than to miss a window does.
        weight = np.where(reflection.reflects[outline.firsts], 2.0, 1.0)
        weight[list(outline.divided)] = 1.0
        others = np.delete(distance * weight[:, None], index, axis=0).min(axis=0)
        wall = Wall.of(outline, numbers, step)
        ahead = (wall.edges[:, None] - wall.coordinates(step.position)[0]) / wall.along
        is_near = (ahead**2).min(axis=0) + distance[index] ** 2 <= others**2
        is_between = (nearest == index) & np.where(backward, ahead[0] < 0, ahead[-1] > 0)
        chosen[is_near | is_between] = count + index
    return chosen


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
        worst, depth = outline.side_under(depths.argmax(axis=0), position[rows]), depths.max(axis=0)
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
