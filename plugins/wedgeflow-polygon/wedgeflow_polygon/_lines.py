"""Motion beside one whole line or between two, absorbed or reflected, exact to rounding.

Only the height above side 0 meets the sides. Cut time into windows so short that the free height
ranges over the strip's width with a chance below 2⁻⁵⁴. In each, a path can then touch only the
nearer side, and the lowest point of its bridge gives Skorokhod's push or the exit. The coordinate
along the sides, less its regression on the height, is independent of all this, and is drawn last.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._outline import Array, pick

_RANGE = 8.7  # standard deviations; the range exceeds them with chance 8·Φ(−8.7) < 2⁻⁵⁴
_MOST_WINDOWS = 100_000


class _Height(NamedTuple):
    """The motion of the height above side 0. Arrays have one entry, or one a path."""

    width: float
    climb: Array
    variance: Array
    reflects: Array

    @classmethod
    def of(cls, step: wf.Step) -> _Height:
        first, *other = step.domain.sides
        normal, reflects = np.array(first.normal), np.zeros(1 + len(other), dtype=bool)
        return cls(
            float(first.height(np.array(other[0].origin))) if other else math.inf,
            np.atleast_1d(0.0 if step.drift is None else step.drift @ normal),
            np.atleast_1d(step.covariance(normal, normal)),
            reflects if step.reflection is None else step.reflection.reflects,
        )

    @property
    def window(self) -> Array:
        """The time t at which |climb|·t + _RANGE·√(variance·t) is the width."""
        spread = _RANGE * np.sqrt(self.variance) / self.width
        root = 2 / (spread + np.sqrt(spread**2 + 4 * np.abs(self.climb) / self.width))
        return np.asarray(root**2)

    @property
    def lifetime(self) -> Array:
        """A bound on the mean time to an exit: that from one side to the other, if it reflected."""
        if self.reflects.all():
            return np.array(math.inf)
        towards = (self.climb, -self.climb, np.abs(self.climb))[[*self.reflects, True].index(True)]
        pull = 2 * towards * self.width / self.variance
        share = np.where(np.abs(pull) < 1e-4, 0.5, (np.expm1(-pull) + pull) / pull**2)
        return np.asarray(2 * self.width**2 / self.variance * share)


def objection(step: wf.Step) -> str | None:
    height = _Height.of(step)
    if height.reflects.all() and not np.all(step.duration < math.inf):
        return "every side reflects, so it needs a horizon"
    if math.isinf(height.width):
        return None
    windows = np.max(np.minimum(step.duration, height.lifetime) / height.window)
    if windows > _MOST_WINDOWS:
        return (
            f"a path would last for {windows:.1e} of the windows in which it sees one side at a "
            f"time, and the most is {_MOST_WINDOWS:,}; shorten the horizon or widen the strip"
        )
    return None


def move(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    n, first, height = len(step), step.domain.sides[0], _Height.of(step)
    normal, direction = np.array(first.normal), np.array(first.direction)
    if math.isinf(height.width) and step.reflection is None:
        return _stop_at_line(step, rng)
    duration = np.full(n, step.duration, dtype=float)
    # The free path is drawn at the horizon first, so that shared noise drives the whole of it.
    if np.all(duration < math.inf):
        velocity = (step.free_end(rng) - step.position) / duration[:, None]
    else:
        velocity = np.broadcast_to(0.0 if step.drift is None else step.drift, (n, 2))
    before = first.height(step.position).clip(0, height.width)
    after, time, side, pushed = _walk(height, before, velocity @ normal, duration, rng)
    time = np.minimum(time, duration)

    slope = step.covariance(normal, direction) / height.variance
    spread = np.abs(np.linalg.det(step.diffusion)) / np.sqrt(height.variance)
    along = first.along(step.position) + (velocity @ direction - slope * (velocity @ normal)) * time
    along += spread * np.sqrt(time * (1 - time / duration)) * rng.standard_normal(n)
    along += slope * (after - before)
    local_time = None
    if step.reflection is not None:
        pushes = step.reflection.directions
        local_time = pushed.T / np.where(height.reflects, np.abs(normal @ pushes), 1.0)
        along += local_time @ (direction @ pushes) - slope * (local_time @ (normal @ pushes))
    position = first.at(along) + np.outer(after, normal)
    for index, each in enumerate(step.domain.sides):
        position[side == index] = each.at(each.along(position[side == index]))
    return wf.Samples(step.domain, position, time, side, local_time=local_time)


def _stop_at_line(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    (line,) = step.domain.sides
    plane = wf.Wedge(
        math.pi, apex=line.origin, rotation=math.atan2(-line.normal[0], line.normal[1])
    )
    ends = wf.BridgeSampler().advance(attrs.evolve(step, domain=plane), rng)
    return attrs.evolve(ends, domain=step.domain, side=np.minimum(ends.side, 0))


def _walk(
    height: _Height, level: Array, rate: Array, duration: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Final heights, times and sides, and how far each side pushed.

    The free height changes at the mean ``rate`` over the whole duration.
    """
    n, window, variance = len(level), height.window, height.variance
    after, time, side = np.empty(n), duration.copy(), np.full(n, -1)
    pushed, exits = np.zeros((len(height.reflects), n)), []
    live, clock = np.arange(n), np.zeros(1)
    while live.size:
        wf.checkpoint()
        left = duration - clock
        span = np.minimum(window, left)
        scatter = variance * span
        # The excess over the mean rate, on a bridge: what is gained now is lost later.
        excess = np.sqrt(scatter * (1 - span / left)) * rng.standard_normal(live.size)
        end = level + rate * span + excess
        upper = level + end > height.width
        start, stop = (np.where(upper, height.width - each, each) for each in (level, end))
        reach = 2 * scatter * rng.standard_exponential(live.size)
        rows = np.flatnonzero(4 * start * stop <= reach)

        start, stop, near = start[rows], stop[rows], upper[rows].astype(int)
        depth = np.maximum(np.sqrt((stop - start) ** 2 + reach[rows]) - start - stop, 0) / 2
        pushed[near, live[rows]] += depth * height.reflects[near]
        end[rows] += depth * (1 - 2 * near)
        absorbs = ~height.reflects[near]
        out, near = rows[absorbs], near[absorbs]
        side[live[out]], time[live[out]] = near, pick(clock, out)
        end[out] = np.where(near, height.width, 0.0)
        scale = np.sqrt(scatter[out])
        exits.append((live[out], span[out], start[absorbs] / scale, stop[absorbs] / scale))

        ended = (span == left) | (clock + window >= duration)
        ended[out] = True
        level, clock, rate = end, clock + window, rate - excess / (left - span)
        if ended.any():
            after[live[ended]], going = level[ended], np.flatnonzero(~ended)
            live, level, rate, duration = (each[going] for each in (live, level, rate, duration))
            clock, window, variance = (pick(each, going) for each in (clock, window, variance))
    paths, span, start, stop = map(np.concatenate, zip(*exits, strict=True))
    time[paths] += span * _hit_fraction(start, stop, rng)
    return after.clip(0, height.width), time, side, pushed


def _hit_fraction(start: Array, stop: Array, rng: np.random.Generator) -> Array:
    """When standard bridges that reach 0 first do so: at u/(1 + u), if a drift does at u."""
    if not start.size:
        return start
    position, drift = (np.outer(each, (0, 1)) for each in (start, -np.abs(stop)))
    u = wf.BridgeSampler().advance(wf.Step(wf.Wedge(math.pi), position, math.inf, drift), rng).time
    return np.asarray(1 / (1 + 1 / u))
