"""The rectangle in which a picture shows a domain, and the part of the domain that it holds.

The axes may be in any units, so each is measured by what is drawn along it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.domains.ring import is_dented
from wedgeflow.domains.side import Side, image

_SLENDER = 5  # a picture with sides in a greater ratio is stretched, and its angles are not true
_REMOTE = 8  # a vertex or side this many times a cloud's size away from it is left out


@attrs.frozen(eq=False)
class View:
    """The rectangle ``centre ± half``."""

    centre: Array
    half: Array

    @staticmethod
    def of(domain: Domain, starts: Array, cloud: Array, noise: Array) -> View:
        """A view of ``(n, 2)`` starts and other points, and of the boundary near them.

        ``noise`` gives the ratio of the axes' units, for when the points do not.
        """
        sides, points = domain.sides, np.vstack([starts, cloud])
        marks = [side.at(np.array(end)) for side in sides for end in _ends(side)]
        spread = len(cloud) > 1 and np.ptp(cloud, axis=0).all()
        if not len(points):
            points = np.array([side.origin for side in sides] or [(0.0, 0.0)])
        middle, size = _box(points)
        size = size if spread else noise
        scaled = [image(side, np.diag(1 / size)) for side in sides]
        feet = [np.clip(side.along(middle / size), *side.extent) for side in scaled]
        marks += [side.at(foot) * size for side, foot in zip(scaled, feet, strict=True)]
        if not spread:
            size = noise * ((_box(np.vstack([points, *marks]))[1] / noise).max() or 1)
            marks += _surroundings(domain, middle, size)
        elif _is_reflex(domain):
            marks += _surroundings(domain, middle, size / 3)
        near = [mark for mark in marks if not spread or (abs(mark - middle) < _REMOTE * size).all()]
        centre, size = _box(np.vstack([points, *near]))
        if not size.min() or size.max() <= _SLENDER * size.min():
            size = np.full(2, size.max() or 1.0)
        return View(centre, 0.57 * size)

    @staticmethod
    def around(views: Sequence[View]) -> View:
        """The least view that holds some others, and is square if they all are."""
        if len(views) == 1:
            return views[0]
        corners = np.array([each.centre + sign * each.half for each in views for sign in (-1, 1)])
        centre, size = _box(corners)
        is_square = all(each.square for each in views)
        return View(centre, (np.full(2, size.max()) if is_square else size) / 2)

    @property
    def square(self) -> bool:
        """Whether the axes have one scale."""
        return bool(self.half[0] == self.half[1])

    def grown(self, factor: float) -> View:
        """This view, zoomed out."""
        return View(self.centre, factor * self.half)

    def span(self, side: Side) -> Array:
        """The least and greatest coordinate along a side that is in view; empty if none is."""
        low, high = side.extent
        for offset, slope, half in zip(
            side.origin - self.centre, side.direction, self.half, strict=True
        ):
            if slope:
                first, last = sorted(((-half - offset) / slope, (half - offset) / slope))
                low, high = max(low, first), min(high, last)
            elif abs(offset) > half:
                return np.empty(0)
        return np.array([low, high] if low < high else [])

    def outline(self, domain: Domain) -> list[Array]:
        """Polygons that make up the part of a domain in view; they are convex but for its dents."""
        if is_dented(domain.sides):
            ring = np.array([side.origin for side in domain.sides])
            for axis, sign in itertools.product((0, 1), (-1, 1)):
                ring = _cut(ring, self.half[axis] + sign * (ring[:, axis] - self.centre[axis]))
            return [ring]
        box = self.centre + self.half * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
        if not domain.convex:
            first, second = domain.sides
            rest = _cut(box, -first.height(box))
            return [_cut(box, first.height(box)), _cut(rest, second.height(rest))]
        for side in domain.sides:
            box = _cut(box, side.height(box))
        return [box]


def _box(points: Array) -> tuple[Array, Array]:
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2, high - low


def _is_reflex(domain: Domain) -> bool:
    return not (domain.convex or is_dented(domain.sides))


def _ends(side: Side) -> list[float]:
    return [end for end in side.extent if math.isfinite(end)]


def _surroundings(domain: Domain, middle: Array, size: Array) -> list[Array]:
    """Points a good way along each ray and line, and round the apex if the domain goes there."""

    def step(vector: Array) -> Array:
        return 1.5 * vector / float(np.hypot(*(vector / size)))

    rays = [side for side in domain.sides if len(_ends(side)) == 1]
    marks = [side.origin + step(np.array(side.direction)) for side in rays]
    lines = [np.array(side.direction) for side in domain.sides if side.whole]
    marks += [middle + sign * step(line) for line in lines for sign in (-0.5, 0.5)]
    if domain.flat or _is_reflex(domain) or len(domain.sides) == 1:
        marks += [side.origin + step(np.array(side.normal) * size**2) for side in domain.sides]
    return marks


def _cut(vertices: Array, heights: Array) -> Array:
    """The part of a polygon where a linear function, given at its vertices, is positive."""
    following, later = np.roll(vertices, -1, axis=0), np.roll(heights, -1)
    crosses = (heights < 0) != (later < 0)
    share = heights / np.where(crosses, heights - later, 1)
    both = np.stack([vertices, vertices + share[:, None] * (following - vertices)], axis=1)
    kept: Array = both[np.column_stack([heights >= 0, crosses])]
    return kept
