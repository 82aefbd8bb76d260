"""A short step beside one straight wall, whose sides may each absorb or reflect.

Draw the free end point, so that the path is a bridge. Its height above the wall is independent of
its place, which is the coordinate along the wall less its regression on the height. Two moves then
take turns, each of them a first passage of one of those bridges:

- The path goes on until its height is 0. If its place is then in a window, it stops.
- If not, it is reflected by the side that it has met, until its place reaches that side's nearer
  edge. It is then above the wall, and about as likely to come down on one side as on the other.

So a few turns end the step, however narrow a window is. A push along Σ·normal leaves the place as
it is, and then only a side's farther edge goes unseen. Any other push moves the place, and can
carry a path over an edge in the second move. That is as if the edge were out by about √step.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._outline import Array, Outline, dot

_PARALLEL = 1e-9
# How near a path must come to an edge to count as on it, in standard deviations of a step. Between
# two reflecting sides, nothing else would end the turns, and only the local times' shares can err.
_AT_WINDOW, _AT_SEAM = 1e-12, 0.1


@attrs.frozen(eq=False)
class Wall:
    """The sides with some ``numbers``, in order along one line, as the paths of a step see them.

    Attributes
    ----------
    line : Side
        The first of them. Places are measured from its origin.
    edges : ndarray
        The places at which they meet.
    across, along : ndarray
        Each path's standard deviations over unit time, of its height and of its place.
    slope : ndarray
        Each path's regression, on its height, of its coordinate along the line.
    """

    numbers: Array
    line: wf.Side
    edges: Array
    across: Array
    along: Array
    slope: Array

    @classmethod
    def of(cls, outline: Outline, numbers: Array, step: wf.Step) -> Wall:
        line = outline.sides[numbers[0]]
        up, on = (np.array(each) @ step.diffusion for each in (line.normal, line.direction))
        across = np.hypot(*up.T)
        along = np.abs(up[..., 0] * on[..., 1] - up[..., 1] * on[..., 0]) / across
        scales = (across, along, dot(up.T, on.T) / across**2)
        edges = line.along(outline.origin[:, numbers[1:]].T)
        return cls(numbers, line, edges, *(np.broadcast_to(each, len(step)) for each in scales))

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """The place and the height of one point for each path."""
        height = self.line.height(points)
        return self.line.along(points) - self.slope * height, height

    def pushes(self, reflection: wf.Reflection) -> tuple[Array, Array]:
        """How far each side's unit of local time lifts a path, and its push along for each lift."""
        pushes, reflects = reflection.directions[:, self.numbers], reflection.reflects[self.numbers]
        gain = np.where(reflects, self.line.normal @ pushes, 1.0)
        return gain, self.line.direction @ pushes / gain

    def has_clashing_pushes(self, reflection: wf.Reflection) -> bool:
        """Whether two reflecting sides that meet push in different directions."""
        reflects, lean = reflection.reflects[self.numbers], self.pushes(reflection)[1]
        differ = np.abs(np.diff(np.arctan(lean))) > _PARALLEL
        return bool(np.any(differ & reflects[1:] & reflects[:-1]))

    def order(self, step: wf.Step, reflection: wf.Reflection, coarse: float) -> float:
        """The order at the edges; 0 if a step may cover the share ``coarse`` of an inner side.

        A window of any width will do, unless a push is oblique.
        """
        reflects = reflection.reflects[self.numbers]
        lean = self.pushes(reflection)[1][reflects, None] - self.slope
        oblique = bool(np.any(np.abs(lean) * self.across > _PARALLEL * self.along))
        # A push is about as long as the step across the wall, and carries a path along it too.
        speed = np.maximum(self.along, np.abs(lean).max(axis=0, initial=0) * self.across)
        travel = speed * np.sqrt(step.duration)
        if step.drift is not None:
            drift = step.drift @ self.line.direction - self.slope * (step.drift @ self.line.normal)
            travel = np.maximum(travel, np.abs(drift) * step.duration)
        if np.any(travel.max() > coarse * np.diff(self.edges)[reflects[1:-1] | oblique]):
            return 0.0
        if oblique:
            return 0.5
        return 1.0 if np.any(reflects[1:] & reflects[:-1]) else math.inf

    def move(
        self, step: wf.Step, reflection: wf.Reflection, rng: np.random.Generator
    ) -> wf.Samples:
        """Take the step that this was made for. The result numbers the sides along the wall."""
        n, reflects, (gain, lean) = (
            len(step),
            reflection.reflects[self.numbers],
            self.pushes(reflection),
        )
        bounds = np.concatenate([[-np.inf], self.edges, [np.inf]])
        margins = np.pad(np.where(reflects[1:] & reflects[:-1], _AT_SEAM, _AT_WINDOW), 1)
        place, height = self.coordinates(step.position)
        last_place, last_height = self.coordinates(step.free_end(rng))
        duration = np.full(n, step.duration, dtype=float)
        left, side = duration.copy(), np.full(n, -1)
        local_time = np.zeros((len(reflects), n)).T
        rows = np.arange(n)
        while rows.size:
            # Until the wall is met.
            spread = self.across[rows] * np.sqrt(left[rows])
            share = _passage(height[rows] / spread, last_height[rows] / spread, rng)
            rows, share = rows[share < 1], share[share < 1]
            spread = self.along[rows] * np.sqrt(left[rows])
            place[rows] += _bridge(last_place[rows] - place[rows], spread, share, rng)
            left[rows] *= 1 - share
            met = self.edges.searchsorted(place[rows])
            going = reflects[met]
            stopped = rows[~going]
            side[stopped] = met[~going]
            last_place[stopped], last_height[stopped] = place[stopped], 0.0
            rows, met = rows[going], met[going]

            # Until the place is at the nearer edge.
            now, root = place[rows], np.sqrt(left[rows])
            forward = bounds[met + 1] - now < now - bounds[met]
            edge, sign, spread = met + forward, 2 * forward - 1, self.along[rows] * root
            gap = np.maximum(np.abs(bounds[edge] - now) / spread, margins[edge])
            share = _passage(gap, gap - sign * (last_place[rows] - now) / spread, rng)
            across = self.across[rows] * root
            free = _bridge(last_height[rows], across, share, rng)
            wander = 2 * across**2 * share * rng.standard_exponential(rows.size)
            depth = (np.sqrt(free**2 + wander) - free) / 2
            shift = (lean[met] - self.slope[rows]) * depth
            place[rows], height[rows] = now + sign * gap * spread + shift, free + depth
            last_place[rows] += shift
            last_height[rows] += depth
            local_time[rows, met] += depth / gain[met]
            left[rows] *= 1 - share
            rows = rows[share < 1]
        position = self.line.at(last_place + self.slope * last_height)
        position += np.outer(last_height, self.line.normal)
        time = duration - left * (side >= 0)
        return wf.Samples(step.domain, position, time, side, local_time=local_time)


def _passage(start: Array, end: Array, rng: np.random.Generator) -> Array:
    """When standard bridges over unit time first reach 0 from above; 1 if they do not.

    For that time s, s/(1 − s) is inverse Gaussian. It is drawn as by Michael, Schucany and Haas
    (1976), without the subtractions that spoil `Generator.wald` for an ``end`` near 0.
    """
    start, share = np.maximum(start, 0.0), np.ones(len(start))
    rows = np.flatnonzero(2 * start * end <= rng.standard_exponential(len(start)))
    start, end, square = start[rows], end[rows], rng.standard_normal(rows.size) ** 2
    pull = 2 * start * np.abs(end)
    root = pull + square + np.sqrt(square * (2 * pull + square))
    early = rng.random(rows.size) * (root + pull) <= root
    share[rows] = np.where(early, 2 * start**2 / (2 * start**2 + root), root / (root + 2 * end**2))
    return share


def _bridge(change: Array, spread: Array, share: Array, rng: np.random.Generator) -> Array:
    """How far bridges have moved after a share of their time; ``spread`` is that of free motion."""
    noise = spread * np.sqrt(share * (1 - share)) * rng.standard_normal(len(share))
    return np.asarray(share * change + noise)
