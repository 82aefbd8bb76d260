"""Motion at constant velocity that stops at absorbing sides and slides along reflecting ones.

A path is followed event by event. It flies until it meets a side, slides along it to a vertex, and
there stops, sticks, slides on along the next side or, at a reflex apex, flies free. Where R is
positive with det R ≤ 0, Skorokhod's problem has several solutions, and this is the one in which a
path that slides into the vertex slides out along the next side.

A box has too many edges for that. There the free end point is pushed back in one go, which differs
only in a step where a path leaves a wall again, and so keeps the scheme's order of 1.
"""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import (
    Array,
    indices,
    put_points,
    take,
    take_points,
)
from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import Box
from wedgeflow.domains.corner import as_corner
from wedgeflow.domains.crossing import side_crossed
from wedgeflow.domains.skorokhod import holding_local_times, push_back
from wedgeflow.domains.windows import side_met
from wedgeflow.samples import Samples
from wedgeflow.schemes.problem import Problem


def flow(problem: Problem, position: Array, velocity: Array, duration: Array | float) -> Samples:
    """Follow ``(d,)`` or ``(n, d)`` velocities for one duration, or for ``(n,)`` of them."""
    domain, n, span = problem.domain, len(position), np.asarray(duration, dtype=float)
    end = np.add(position, velocity * span[..., None], order="F")
    beyond = [side.height(end) < 0 for side in domain.sides]
    if not any(each.any() for each in beyond):
        return Samples(domain, end, span)
    if domain.dimension != 2 or (isinstance(domain, Box) and as_corner(domain) is None):
        return _projected(problem, position, end, span)

    rows = indices(np.logical_or.reduce(beyond))
    velocity = take_points(np.broadcast_to(velocity, (n, 2)), rows)
    met, clock, along = _first_contact(domain, take_points(position, rows), velocity)
    early = indices(clock < take(span, rows))
    rows, velocity, met, clock, along = (v[early] for v in (rows, velocity, met, clock, along))
    time, side = np.full(n, span), np.full(n, -1)
    local_time = np.zeros((len(domain.sides), n)).T
    contact = _Contact(problem, span, end, time, side, local_time)
    for index in indices(np.bincount(met)):
        group = indices(met == index)
        contact.slide(index, rows[group], velocity[group], clock[group], along[group])
    return Samples(domain, end, time, side, local_time=local_time)


def _projected(problem: Problem, position: Array, end: Array, duration: Array) -> Samples:
    """Push the free ends back, and stop the paths whose straight way there crosses a wall."""
    domain, n, absorbing = problem.domain, len(position), problem.absorbing_sides
    local_time = None if problem.reflection is None else push_back(domain, problem.reflection, end)
    side, share = np.full(n, side_crossed(domain, absorbing, position, end)), np.ones(n)
    for number in np.unique(side[side >= 0]):
        rows, wall = indices(side == number), domain.sides[number]
        before, after = np.maximum(wall.height(position[rows]), 0.0), wall.height(end[rows])
        share[rows] = np.where(before > 0, before / (before - after), 0.0)
        point = position[rows] + share[rows, None] * (end[rows] - position[rows])
        end[rows] = point - np.outer(wall.height(point), wall.normal)
    local_time = None if local_time is None else local_time * share[:, None]
    return Samples(domain, end, duration * share, side, local_time=local_time)


def _first_contact(domain: Domain, position: Array, velocity: Array) -> tuple[Array, Array, Array]:
    """The first side that each straight line meets, when (``inf``: never), and where along it."""
    times, places = [], []
    overshoots = domain.flat or not domain.convex  # a path can meet a line beyond its side
    for index, side in enumerate(domain.sides):
        height, descent = side.height(position), -(velocity @ side.normal)
        time = np.maximum(height, 0.0) / descent
        along = side.along(position) + time * (velocity @ side.direction)
        meets = descent > 0
        if overshoots:
            on_side = domain.touches(position, index)
            past_apex = (along <= 0) & domain.contains(side.origin + velocity)
            meets &= ((height > 0) | on_side) & (along >= 0) & ~past_apex
        times.append(np.where(meets, time, np.inf))
        places.append(np.clip(along, *side.extent))
    met, each = np.argmin(times, axis=0), np.arange(len(position))
    clock = np.array(times)[met, each]
    if not overshoots:  # sides on one line tie, and the place tells them apart
        met = side_met(domain, met, position + clock[:, None] * velocity)
    return met, clock, np.array(places)[met, each]


class _Contact:
    """Follows paths from their first contact with a side, writing into the results of `flow`."""

    def __init__(
        self,
        problem: Problem,
        duration: Array,
        end: Array,
        time: Array,
        side: Array,
        local_time: Array,
    ) -> None:
        self.problem, self.domain, self.duration = problem, problem.domain, duration
        self.sides, self.absorbing = problem.domain.sides, set(problem.absorbing_sides)
        self.neighbours = problem.domain.neighbours
        self.end, self.time, self.side, self.local_time = end, time, side, local_time

    def slide(self, index: int, rows: Array, velocity: Array, clock: Array, along: Array) -> None:
        """Go on from points of side ``index`` that were reached at time ``clock``."""
        if not rows.size:
            return
        side = self.sides[index]
        if index in self.absorbing:
            put_points(self.end, rows, side.at(along))
            self.time[rows], self.side[rows] = clock, index
            return
        rate, speed = self._sliding(index, velocity)
        (low, high), left = side.extent, take(self.duration, rows) - clock
        to_vertex = np.where(speed < 0, along - low, high - along) / np.abs(speed)
        spent = np.fmin(to_vertex, left)
        put_points(self.end, rows, side.at(np.clip(along + speed * spent, low, high)))
        self.local_time[rows, index] += rate * spent
        for forward, other in enumerate(self.neighbours[index]):
            turns = indices((to_vertex < left) & ((speed > 0) == forward))
            if turns.size:
                self._turn(index, other, rows[turns], velocity[turns], (clock + spent)[turns])

    def _turn(self, index: int, other: int, rows: Array, velocity: Array, clock: Array) -> None:
        """Go on from the vertex at which side ``index`` meets side ``other``."""
        side, vertex = self.sides[other], self.end[rows]
        along = np.where(side.along(vertex) < side.length / 2, 0.0, side.length)
        if other in self.absorbing:
            self.slide(other, rows, velocity, clock, along)
            return
        rate, speed = self._sliding(other, velocity)
        left = (take(self.duration, rows) - clock)[:, None]
        flies = np.zeros(rows.size, dtype=bool) if self.domain.convex else rate <= 0
        slides = (rate > 0) & np.where(along == 0, speed > 0, speed < 0)
        sticks = ~(flies | slides)
        self.end[rows[flies]] += (velocity * left)[flies]
        self.slide(other, rows[slides], velocity[slides], clock[slides], along[slides])
        if sticks.any():
            pair = np.array([index, other])
            held = holding_local_times(self._directions[:, pair], (velocity * left)[sticks])
            self.local_time[np.ix_(rows[sticks], pair)] += held

    def _sliding(self, index: int, velocity: Array) -> tuple[Array, Array]:
        """The rate of local time that keeps a path on a side, and its speed along that side."""
        side, push = self.sides[index], self._directions[:, index]
        rate = -(velocity @ side.normal) / (push @ side.normal)
        return rate, velocity @ side.direction + rate * (push @ side.direction)

    @property
    def _directions(self) -> Array:
        assert self.problem.reflection is not None
        return self.problem.reflection.directions
