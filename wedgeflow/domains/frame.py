"""Whitening: the coordinates in which a corner's problem takes its standard form."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import (
    Array,
    Rows,
    columns,
    combine,
    determinant,
    norm,
    take_points,
    transform,
)
from wedgeflow.domains.base import Domain, angle_in_wedge
from wedgeflow.domains.corner import Corner, as_corner


@final
@attrs.frozen(eq=False)
class Frame:
    """Coordinates (u, v) in which noise is standard and the domain is ``0 ≤ θ ≤ angle``.

    Side 0 is the positive u-axis. Where each path has its own diffusion, every attribute but
    ``domain`` has a leading axis over paths.

    Attributes
    ----------
    domain : Domain
        The wedge or quadrant in the user's coordinates.
    angle : float or ndarray
        Its opening after whitening.
    matrix, inverse : ndarray
        The linear maps from ``x − apex`` to (u, v), and back.
    """

    domain: Corner
    angle: Array
    matrix: Array
    inverse: Array

    @staticmethod
    def of(domain: Domain, diffusion: Array) -> Frame:
        """The frame of a wedge, for a ``(2, 2)`` or ``(n, 2, 2)`` diffusion σ."""
        corner = as_corner(domain)
        if corner is None:
            raise TypeError(f"Only a wedge, two rays from one apex, has a frame; got {domain!r}.")
        if diffusion.ndim == 2:
            return _shared_frame(corner, diffusion.astype(float, copy=False).tobytes())
        return _whiten(corner, diffusion)

    def select(self, rows: Rows) -> Frame:
        """The frame of the paths with these indices."""
        if np.ndim(self.angle) == 0:
            return self
        parts = (take_points(part, rows) for part in (self.angle, self.matrix, self.inverse))
        return Frame(self.domain, *parts)

    def whiten_vector(self, vectors: Array) -> tuple[Array, Array]:
        """The (u, v) components of displacements or velocities."""
        return transform(self.matrix, vectors[..., 0], vectors[..., 1])

    def whiten(self, points: Array) -> tuple[Array, Array]:
        """The (u, v) coordinates of points."""
        apex = self.domain.apex
        return self.whiten_vector(points if apex == (0, 0) else points - apex)

    def polar(self, points: Array) -> tuple[Array, Array]:
        """Whitened radius and angle of points; the angle is clipped to the domain."""
        u, v = self.whiten(points)
        return norm(u, v), angle_in_wedge(u, v, self.angle)

    def restore(self, u: Array, v: Array) -> Array:
        """The user's points at coordinates (u, v)."""
        return self._from_apex(*transform(self.inverse, u, v))

    def stretch(self, side: int) -> Array:
        """Whitened length of a unit length along a side."""
        return norm(*self.whiten_vector(np.array(self.domain.sides[side].direction)))

    def on_side(self, side: Array, radius: Array) -> Array:
        """The user's points at a whitened radius along side 0 or 1, on that side to rounding."""
        on_second = radius * (side == 1)
        on_first = radius - on_second
        first, second = self._rays
        return self._from_apex(
            *(combine(a, on_first, b, on_second) for a, b in zip(first, second, strict=True))
        )

    @cached_property
    def _rays(self) -> list[list[Array]]:
        """For each side, the components of the vector along it whose whitened length is 1."""
        stretches = self.stretch(0), self.stretch(1)
        sides = zip(self.domain.sides, stretches, strict=True)
        return [[component / stretch for component in side.direction] for side, stretch in sides]

    def _from_apex(self, x: Array, y: Array) -> Array:
        points = columns(x, y)
        if self.domain.apex != (0, 0):
            points += self.domain.apex
        return points


@lru_cache(maxsize=64)
def _shared_frame(domain: Corner, diffusion: bytes) -> Frame:
    return _whiten(domain, np.frombuffer(diffusion).reshape(2, 2))


def _whiten(domain: Corner, diffusion: Array) -> Frame:
    """Build the frame of a wedge.

    v is the distance from side 0 in units of its own standard deviation, and u is what remains of
    the coordinate along that side after regressing it on v.
    """
    side = domain.sides[0]
    tangent, normal = np.array(side.direction), np.array(side.normal)
    transposed = np.swapaxes(diffusion, -1, -2)
    along, across = transform(transposed, *tangent), transform(transposed, *normal)
    across_scale = norm(*across)
    along_scale = np.abs(determinant(diffusion)) / across_scale
    shear = (along[0] * across[0] + along[1] * across[1]) / across_scale

    matrix = np.empty((2, 2, *np.shape(shear)))
    inverse = np.empty_like(matrix)
    for axis in range(2):
        matrix[1, axis] = normal[axis] / across_scale
        matrix[0, axis] = (tangent[axis] - shear * matrix[1, axis]) / along_scale
        inverse[axis, 0] = tangent[axis] * along_scale
        inverse[axis, 1] = tangent[axis] * shear + normal[axis] * across_scale

    if domain.flat:
        angle = np.full_like(shear, np.pi)[()]
    else:
        v = np.sin(domain.angle) / across_scale
        cosine = tangent @ domain.sides[1].direction  # exactly 0 in a quadrant, unlike cos(π/2)
        angle = np.arctan2(v, (cosine - shear * v) / along_scale) % (2 * np.pi)
    return Frame(domain, angle, *(m.T.swapaxes(-1, -2) for m in (matrix, inverse)))
