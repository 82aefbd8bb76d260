"""A short step with reflection: each path takes it in the wedge of its nearest corner.

The other sides are seen only by the end point. That error vanishes faster than any power of the
step once √step is small beside the polygon's sides, and leaves the wedge step's own, of order one.
"""

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._corners import Array, corner, heights, nearest_corner, onto_side

_MOST_PUSHES = 20


def reflect(step: wf.Step, reflection: wf.Reflection, rng: np.random.Generator) -> wf.Samples:
    n, domain = len(step), step.domain
    position, local_time = np.empty((2, n)).T, np.zeros((len(domain.sides), n)).T
    time, side = np.full(n, step.duration), np.full(n, -1)
    corners = nearest_corner(heights(domain, step.position))
    for index in range(len(domain.sides)):
        rows = np.flatnonzero(corners == index)
        if not rows.size:
            continue
        wf.checkpoint()
        wedge, numbers = corner(domain, index)
        part = attrs.evolve(step.select(rows), domain=wedge, reflection=None)
        if reflection.reflects[numbers].any():
            own = wf.Reflection(reflection.reflects[numbers], reflection.directions[:, numbers])
            moved = wf.SkorokhodSampler().advance(attrs.evolve(part, reflection=own), rng)
        else:
            moved = wf.BridgeSampler().advance(part, rng)
        time[rows], side[rows] = moved.time, np.append(numbers, -1)[moved.side]
        for axis, number in enumerate(numbers):
            position[:, axis][rows] = moved.position[:, axis]
            if moved.local_time is not None:
                local_time[:, number][rows] = moved.local_time[:, axis]
    _mend_overshoot(domain, reflection, position, side, local_time)
    return wf.Samples(domain, position, time, side, local_time=local_time)


def _mend_overshoot(
    domain: wf.Domain, reflection: wf.Reflection, position: Array, side: Array, local_time: Array
) -> None:
    """Push end points back over the sides that their corner did not see, or stop them there."""
    rows = np.flatnonzero(~domain.contains(position))
    gains = np.einsum("ij,ji->i", domain.normals, reflection.directions)
    for _ in range(_MOST_PUSHES):
        if not rows.size:
            break
        depths = -heights(domain, position[rows])
        worst, depth = depths.argmax(axis=0), depths.max(axis=0)
        running = (depth > 0) & (side[rows] < 0)
        stops = running & ~reflection.reflects[worst]
        side[rows[stops]] = worst[stops]
        rows, worst, depth = (values[running & ~stops] for values in (rows, worst, depth))
        # Mirroring is exact for a lone side without drift, where projecting is biased.
        push = 2 * depth / gains[worst]
        local_time[rows, worst] += push
        position[rows] += (reflection.directions[:, worst] * push).T
    nearest = np.where(side >= 0, side, -1)
    nearest[rows] = np.argmin([each.gap(position[rows]) for each in domain.sides], axis=0)
    for index in np.unique(nearest[nearest >= 0]):
        stray = np.flatnonzero(nearest == index)
        position[stray] = onto_side(domain.sides[index], position[stray])
