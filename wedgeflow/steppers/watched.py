"""Paths that go on across watched lines.

A path in a convex domain first meets a side's line on that side. What is left to it is then the
region that the other lines bound, and in the end the whole space. By the strong Markov property,
each stage is an ordinary stopped run from where the last one stopped, for the time that remains.
So the steppers inside this one never know that a side is watched.

Paths that have met the same lines go together. With many sides that would make too many groups, so
where the sampler can let each path through the sides that it has met, all paths go as one.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Array, indices, shared, take_points
from wedgeflow.domains.crossing import side_crossed
from wedgeflow.domains.half_plane import lines_met, region_left
from wedgeflow.samples import Samples
from wedgeflow.steppers.base import Around
from wedgeflow.steppers.cohort import interleave
from wedgeflow.steppers.legs import Legs
from wedgeflow.steppers.span import Span


@attrs.frozen
class WatchedStepper(Around):
    """Notes when each path first meets each line. Only the ``absorbing`` ones end it.

    In the result of a span, a line that was met earlier is met as the span begins.
    """

    absorbing: tuple[int, ...]
    together: bool

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        return Legs(_ToNextLine(self.inner, self.absorbing, self.together), span, rng).result()

    def jump(self, span: Span, target: Array) -> Samples:
        landed = np.array(target, dtype=float, order="F")
        noted = self._standing_at(span, landed)
        first = side_crossed(span.domain, self.absorbing, span.position, landed)
        return attrs.evolve(noted, side=np.where(first < 0, noted.side, first))

    def _begin(self, span: Span, rng: np.random.Generator) -> Samples:
        return self._standing_at(span, span.position)

    def _standing_at(self, span: Span, position: Array) -> Samples:
        met = lines_met(span.domain, shared(position))
        hit_time = np.broadcast_to(np.where(met, 0.0, np.inf), (len(span), met.shape[-1]))
        side = np.array(-1)
        for number in self.absorbing:
            side = np.where(met[..., number], number, side)
        return Samples(span.domain, position, 0.0, side, iterations=0, hit_time=hit_time)


@attrs.frozen
class _ToNextLine(Around):
    """One stage for each path: it stops early, and unabsorbed, at a watched line."""

    absorbing: tuple[int, ...]
    together: bool

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        domain, met = span.domain, span._met
        assert met is not None
        moved = self.inner.advance(span, rng) if self.together else self._in_groups(span, met, rng)
        stopped = indices(moved.exited)
        exits, time = moved.side[stopped], moved.time[stopped]
        # A path can meet several lines at once: at a vertex, by a jump, or if they are one line.
        new = lines_met(domain, take_points(moved.position, stopped)) | domain.flat
        hit_time, side = np.full(met.shape, np.inf, order="F"), np.full(len(span), -1)
        for number, column in enumerate(hit_time.T):
            hit = indices(new[:, number] | (exits == number))
            column[stopped[hit]] = time[hit]
            column[indices(met[:, number])] = 0.0
            if number in self.absorbing:
                side[stopped[hit]] = number
        return attrs.evolve(moved, domain=domain, side=side, hit_time=hit_time)

    def _in_groups(self, span: Span, met: Array, rng: np.random.Generator) -> Samples:
        domain, normals, groups = span.domain, span._take_noise(), []
        for lines, rows in _stages(met):
            region, numbers = region_left(domain, lines)
            part = span._select(rows if len(rows) < len(span) else ALL, normals)
            moved = self.inner.advance(attrs.evolve(part, domain=region, met=None), rng)
            if lines and numbers:  # the region numbers its sides in its own way
                moved = attrs.evolve(moved, side=np.take([*numbers, -1], moved.side))
            groups.append((rows, moved))
        return groups[0][1] if len(groups) == 1 else interleave(domain, len(span), groups)


def _stages(met: Array) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Each set of lines that some paths have met, and the indices of those paths."""
    waiting = np.ones(len(met), dtype=bool)
    while waiting[first := waiting.argmax()]:
        alike = waiting.copy()
        for column in met.T:
            alike &= column == column[first]
        yield tuple(indices(met[first]).tolist()), indices(alike)
        waiting ^= alike
