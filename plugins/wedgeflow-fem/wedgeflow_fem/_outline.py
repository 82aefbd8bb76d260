"""The boundary of what is meshed: the domain's sides, as far as they lie within a cut."""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._equation import Chart

CUT = -1
"""The label of a part of the outline that is no side. `wf.Samples` gives it to no exit."""


@attrs.frozen(eq=False)
class Cut:
    """A convex polygon, each of whose faces lies ``reach`` beyond what it must hold."""

    normals: Array  # outward
    support: Array
    reach: float

    @classmethod
    def around(cls, chart: Chart, points: Array, reach: float) -> Cut:
        normals = _faces(chart)
        return cls(normals, (points @ normals.T).max(axis=0), reach)

    def depth(self, points: Array) -> Array:
        """How far (n, d) points are on the way to the cut: 1 on it."""
        return np.asarray((points @ self.normals.T - self.support).max(axis=1) / self.reach)


@attrs.frozen(eq=False)
class Outline:
    """The boundary's segments in no order, each with its side. In 1-D a segment is a point."""

    corners: Array
    ends: Array  # two numbers of corners for each segment
    labels: Array
    cut: Cut | None

    @classmethod
    def of(cls, chart: Chart, cut: Cut | None) -> Outline:
        sides = {n: side for n, side in enumerate(chart.domain.sides) if side.finite}
        if chart.domain.dimension == 1:
            return _interval(chart, sides, cut)
        found = [(n, _clipped_side(chart, side, cut)) for n, side in sides.items()]
        segments = [(n, ends) for n, ends in found if ends is not None]
        if cut is not None:
            tips = np.reshape([ends for _, ends in segments], (-1, 2))
            segments += [(CUT, ends) for ends in _open_faces(chart, cut, tips)]
        # Each corner was found twice, to rounding: as the end of two segments.
        tips = np.concatenate([ends for _, ends in segments])
        gaps = np.linalg.norm(tips[:, None] - tips, axis=-1)
        owner = np.arange(len(tips)) // 2
        twin = np.where(owner[:, None] == owner, np.inf, gaps).argmin(axis=1)
        kept, ends = np.unique(np.minimum(twin, np.arange(len(tips))), return_inverse=True)
        labels = np.array([n for n, _ in segments])
        return cls(tips[kept], ends.reshape(-1, 2), labels, cut if CUT in labels else None)

    @cached_property
    def segments(self) -> Array:
        return np.asarray(self.corners[self.ends])

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.corners, axis=0)))

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """For each point and segment, how far along it the nearest point is, and how far off."""
        first, run = self.segments[:, 0], self.segments[:, 1] - self.segments[:, 0]
        offset = points[:, None] - first
        along = np.clip((offset * run).sum(axis=-1) / ((run**2).sum(axis=-1) + 1e-300), 0, 1)
        return along, np.linalg.norm(offset - along[..., None] * run, axis=-1)

    def contains(self, points: Array) -> Array:
        """Whether a ray from each point of the plane crosses the outline an odd number of times."""
        (x0, y0), (x1, y1) = self.segments.transpose(1, 2, 0)
        x, y = points.T[..., None]
        left = ((x1 - x0) * (y - y0) > (y1 - y0) * (x - x0)) == (y1 > y0)
        return np.asarray((((y0 > y) != (y1 > y)) & left).sum(axis=1) % 2 == 1)


def vertices(domain: wf.Domain) -> Array:
    """The ends of the sides; on a line, the walls."""
    sides = [side for side in domain.sides if side.finite]
    if domain.dimension == 1:
        return np.reshape([side.origin for side in sides], (-1, 1))
    ends = [side.at(np.array(at)) for side in sides for at in side.extent if math.isfinite(at)]
    return np.reshape(ends, (-1, 2))


def is_bounded(domain: wf.Domain) -> bool:
    lengths = [side.length for side in domain.sides if side.finite]
    return len(lengths) == 2 if domain.dimension == 1 else max(lengths, default=math.inf) < math.inf


def _faces(chart: Chart) -> Array:
    """Outward normals of a cut that meets each endless side squarely.

    At an acute corner with the cut, an oblique push along the side could trap the paths.
    """
    if chart.domain.dimension == 1:
        return np.array([[-1.0], [1.0]])
    rays = [
        sign * complex(*chart.inverse @ side.direction)
        for side in chart.domain.sides
        for sign in (1, -1)[: 1 + side.whole]
        if side.finite and side.length == math.inf
    ] or [1]
    angles = np.unique(np.round(np.angle(np.divide(rays, rays[0]) * np.exp(1e-9j)), 6) % math.tau)
    gaps = np.diff(angles, append=math.tau)
    spread = [
        np.linspace(angle, angle + gap, math.ceil(gap / 2), endpoint=False)
        for angle, gap in zip(angles, gaps, strict=True)
        if gap > 0.5 or angle == 0 or gap == gaps.max()
    ]
    turns = np.concatenate(spread) + np.angle(rays[0])
    return np.column_stack([np.cos(turns), np.sin(turns)])


def _interval(chart: Chart, sides: dict[int, wf.Side], cut: Cut | None) -> Outline:
    levels = np.full(2, np.inf) if cut is None else cut.support + cut.reach
    labels = np.full(2, CUT)
    for number, side in sides.items():
        end, level = int(side.normal[0] < 0), -side.normal[0] * chart.to_mesh(np.array(side.origin))
        if level[0] < levels[end]:
            levels[end], labels[end] = level[0], number
    corners = (levels * [-1, 1])[:, None]
    return Outline(corners, np.array([[0, 0], [1, 1]]), labels, cut if CUT in labels else None)


def _clipped_side(chart: Chart, side: wf.Side, cut: Cut | None) -> Array | None:
    origin, direction = chart.to_mesh(np.array(side.origin)), chart.inverse @ side.direction
    normals, levels = np.zeros((0, 2)), np.zeros(0)
    if cut is not None:
        normals, levels = cut.normals, cut.support + cut.reach
    if side.whole:  # such a line may run on past the other sides
        for other, normal in zip(chart.domain.sides, chart.normals, strict=True):
            if other.finite and other is not side:
                normals = np.vstack([normals, -normal])
                levels = np.append(levels, -normal @ chart.to_mesh(np.array(other.origin)))
    span = _span(origin, direction, side.extent, normals, levels)
    return None if span is None else origin + np.outer(span, direction)


def _open_faces(chart: Chart, cut: Cut, tips: Array) -> list[Array]:
    """The parts of a cut's faces that lie in the domain, given the ends of the clipped sides."""
    levels, found = cut.support + cut.reach, []
    for face, normal in enumerate(cut.normals):
        origin, direction = normal * levels[face], normal[::-1] * [-1, 1]
        others = np.delete(cut.normals, face, axis=0), np.delete(levels, face)
        if (span := _span(origin, direction, (-math.inf, math.inf), *others)) is None:
            continue
        slack = 1e-9 * cut.reach
        crossings = tips[np.abs(tips @ normal - levels[face]) < slack] @ direction
        places = np.sort(np.append(span, crossings))
        for pair in itertools.pairwise(places):
            ends = origin + np.outer(pair, direction)
            middle = chart.origin + chart.root @ ends.mean(axis=0)
            if pair[1] - pair[0] > slack and chart.domain.contains(middle):
                found.append(ends)
    return found


def _span(
    origin: Array, direction: Array, extent: tuple[float, float], normals: Array, levels: Array
) -> tuple[float, float] | None:
    """The part of a line on which ``normals @ point ≤ levels``."""
    rate, room = normals @ direction, levels - normals @ origin
    parallel = np.abs(rate) < 1e-14 * np.linalg.norm(direction)
    if (room[parallel] < 0).any():
        return None
    rate, limit = rate[~parallel], room[~parallel] / rate[~parallel]
    low, high = limit[rate < 0].max(initial=extent[0]), limit[rate > 0].min(initial=extent[1])
    return (low, high) if low < high else None
