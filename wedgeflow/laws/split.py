"""Splitting a Brownian motion and its walls into independent groups of coordinates.

The coordinates here are the heights along the walls' normals, so that any domain is a box in them,
if its normals are independent. Further coordinates, with no walls, make up the number.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import attrs
import numpy as np
from scipy import linalg

from wedgeflow._base.arrays import Array, cholesky, read_only
from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import REMOTE
from wedgeflow.domains.corner import corner_within
from wedgeflow.domains.quadrant import Quadrant
from wedgeflow.domains.reflection import PARALLEL, Reflection
from wedgeflow.domains.side import Side
from wedgeflow.laws.group import Group, NoFormula
from wedgeflow.laws.line.half import HalfLine
from wedgeflow.laws.line.interval import Interval
from wedgeflow.laws.wedge import WedgeGroup


@attrs.frozen
class Wall:
    """A side, as a level of one coordinate. The domain is above it if ``sign`` is 1."""

    side: int
    axis: int
    level: float
    sign: int


@attrs.frozen(eq=False)
class Heights:
    """A motion in the coordinates ``matrix @ x``. What varies by row has a leading axis.

    Attributes
    ----------
    pushes : ndarray
        A column for each of the domain's sides, which is 0 unless that side reflects.
    """

    matrix: Array
    walls: list[Wall]
    start: Array
    drift: Array
    diffusion: Array
    pushes: Array

    @classmethod
    def of(
        cls, domain: Domain, motion: tuple[Array, Array, Array], reflection: Reflection | None
    ) -> Heights:
        """The motion with this start, drift and σ; `NoFormula` if the domain is no such box."""
        found = _axes(tuple(domain.sides), domain.dimension) if domain.convex else None
        if found is None:
            raise NoFormula(f"in a {type(domain).__name__} that is neither a wedge nor a box")
        return cls.through(*found, domain, motion, reflection)

    @classmethod
    def through(
        cls,
        matrix: Array,
        walls: list[Wall],
        domain: Domain,
        motion: tuple[Array, Array, Array],
        reflection: Reflection | None,
    ) -> Heights:
        """The motion in the coordinates of a given matrix and walls."""
        (start, drift, diffusion), pushes = motion, np.zeros((len(matrix), len(domain.sides)))
        if reflection is not None:
            sides = reflection._walls(domain)
            pushes[:, sides] = matrix @ reflection.directions[:, sides]
        if not np.array_equal(matrix, np.eye(len(matrix))):
            start, drift, diffusion = start @ matrix.T, drift @ matrix.T, matrix @ diffusion
        return cls(matrix, walls, start, drift, diffusion, pushes)

    @cached_property
    def covariance(self) -> Array:
        return np.asarray(np.einsum("...ik,...jk->...ij", self.diffusion, self.diffusion))

    @cached_property
    def deviation(self) -> Array:
        return np.asarray(np.sqrt(np.einsum("...ik,...ik->...i", self.diffusion, self.diffusion)))

    @cached_property
    def links(self) -> Array:
        """Whether two coordinates are correlated in any row, or a wall of one pushes the other."""
        size, deviation = len(self.matrix), self.deviation
        correlation = self.covariance / (deviation[..., None] * deviation[..., None, :])
        links: Array = np.abs(correlation).reshape(-1, size, size).max(axis=0) > PARALLEL
        for wall in self.walls:
            push = np.abs(self.pushes[:, wall.side])
            links[wall.axis] |= push > PARALLEL * push.max()
        return np.asarray(links | links.T)

    def level(self, side: int) -> float:
        return next(wall.level for wall in self.walls if wall.side == side)

    def linked_walls(self) -> list[list[Wall]]:
        """The walls of each group of coordinates."""
        axes = sorted({wall.axis for wall in self.walls})
        if len(axes) < 2:
            return [self.walls] * len(axes)
        from scipy.sparse import csgraph  # here, since it would slow every import of wedgeflow

        count, labels = csgraph.connected_components(self.links[np.ix_(axes, axes)])
        return [[w for w in self.walls if labels[axes.index(w.axis)] == k] for k in range(count)]


def split(
    domain: Domain, motion: tuple[Array, Array, Array], reflection: Reflection | None
) -> tuple[Heights, list[Group]]:
    """A motion's coordinates and groups; `NoFormula` says why there are none."""
    corner, sides = corner_within(domain)
    if corner is not None and sides[0] != sides[1]:
        own = reflection and reflection._among(sides)
        try:
            wedge = WedgeGroup.of((0, 1), sides, corner, motion, own)
            # A right angle is also two half-lines, which keep each distance whatever its size.
            if not (wedge.absorbing and wedge.has_lost_angle.any() and wedge.is_square):
                return Heights.through(np.eye(2), [], domain, motion, reflection), [wedge]
        except NoFormula:
            if corner.flat or not corner.convex:  # any other wedge may be two half-lines
                raise
    heights = Heights.of(domain, motion, reflection)
    return heights, [_group(heights, walls) for walls in heights.linked_walls()]


@lru_cache(maxsize=16)
def _axes(sides: tuple[Side, ...], size: int) -> tuple[Array, list[Wall]] | None:
    """The coordinates in which some sides are the walls of a box, and those walls; or None."""
    rows, walls = np.empty((0, size)), list[Wall]()
    for side in (number for number, each in enumerate(sides) if each.finite):
        normal = np.array(sides[side].normal)
        same = np.flatnonzero(np.abs(rows - np.outer(rows @ normal, normal)).max(axis=1) <= 1e-14)
        axis = int(same[0]) if same.size else len(rows)
        if not same.size:  # the largest entry is made positive, so that a box keeps its axes
            rows = np.vstack([rows, normal * np.sign(normal[np.abs(normal).argmax()]) + 0.0])
        level = float(rows[axis] @ sides[side].origin)
        walls.append(Wall(side, axis, level, 1 if rows[axis] @ normal > 0 else -1))
    repeats = len({(wall.axis, wall.sign) for wall in walls}) < len(walls)
    if repeats or (len(rows) > 1 and np.linalg.matrix_rank(rows) < len(rows)):
        return None
    if len(rows) < size:
        order = linalg.qr(rows, pivoting=True)[2] if len(rows) else np.arange(size)
        rows = np.vstack([rows, np.eye(size)[np.sort(order[len(rows) :])]])
    return read_only(rows), walls


def _group(heights: Heights, walls: list[Wall]) -> Group:
    axes = sorted({wall.axis for wall in walls})
    if len(axes) == 1:
        return _line(heights, walls)
    sides = [wall.side for wall in walls]
    if len(walls) > 2:
        raise NoFormula(
            f"where sides {sides} depend on each other, through correlations or pushes. The "
            "formulas allow at most two sides to be linked in this way"
        )
    axes, pushes = [wall.axis for wall in walls], heights.pushes[:, sides]
    levels = np.array([wall.level for wall in walls])
    gaps = np.abs(heights.start[..., axes] - levels) / heights.deviation[..., axes]
    if np.abs(levels).max() >= REMOTE and np.any(gaps.max(axis=-1) > 1e8 * gaps.min(axis=-1)):
        raise NoFormula(
            f"where the corner of sides {sides} is so far away that rounding hides the nearer one. "
            "For a wall that is never met, use np.inf"
        )
    corner = Quadrant(levels, [wall.sign for wall in walls])
    diffusion = cholesky(heights.covariance[..., axes, :][..., axes])
    motion = heights.start[..., axes], heights.drift[..., axes], diffusion
    return WedgeGroup.of(
        axes, sides, corner, motion, Reflection(np.abs(pushes).max(axis=0) > 0, pushes[axes])
    )


def _line(heights: Heights, walls: list[Wall]) -> Group:
    walls = sorted(walls, key=lambda wall: not heights.pushes[:, wall.side].any())
    first, sides = walls[0], [wall.side for wall in walls]
    absorbing = [side for side in sides if not heights.pushes[:, side].any()]
    start, drift, deviation = (
        each[..., first.axis] for each in (heights.start, heights.drift, heights.deviation)
    )
    unit = np.array(math.fabs(walls[1].level - first.level)) if walls[1:] else deviation
    duration = np.asarray((unit / deviation) ** 2) if walls[1:] else np.array(1.0)
    gaps = [np.maximum(wall.sign * (start - wall.level) / unit, 0) for wall in walls]
    levels, length = [wall.level for wall in walls], np.asarray(first.sign * unit)
    kind = Interval if walls[1:] else HalfLine
    speed = drift * (duration / length)
    duration = np.maximum(duration, np.finfo(float).tiny)  # times are divided by it
    return kind([first.axis], sides, absorbing, levels, length, duration, gaps, speed)
