"""The stationary density in standard form, as a table that grows where it is asked.

Along each ray from the corner the density has a known Laplace transform (`Transform.log_ray`), and
one contour inverts it for a whole band of radii. Its logarithm is smooth in (log r, angle), so
Chebyshev series on rectangles hold it to a small relative error, from the corner to the far tail.
A rectangle is halved until its series has converged. Which rectangle serves a point, and what it
holds, depends on nothing but the point; so neither do results depend on earlier calls or threads.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from wedgeflow._base.arrays import Array
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.laws.stationary.inversion import Contours, band_width, lowest
from wedgeflow.laws.stationary.transform import EPSILON, Transform

SIZE = 20  # terms of a series, along each axis
_NODES = chebyshev.chebpts2(SIZE)  # with the ends, or a thin layer along a side would go unseen
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, SIZE - 1))
_TOLERANCE = 1e-11
_SMALLEST = 1e-13  # a rectangle's area, as a share of its band's; below it angles are only rounding
_NEAREST, _FARTHEST = 1e-17, 1e11  # beyond these radii the power and the exponential take over
_BLOCK = 4096
_KEPT = 4096


class Box(NamedTuple):
    """A rectangle of (log r, angle)."""

    low: tuple[float, float]
    high: tuple[float, float]

    def nodes(self) -> Array:
        """``(2, SIZE)`` Chebyshev points along each axis."""
        low, high = np.array(self)[..., None]
        nodes: Array = (low + high) / 2 + (high - low) / 2 * _NODES
        return nodes

    def halves(self, axis: int) -> tuple[Box, Box]:
        (a, b), (c, d) = self
        if axis == 0:
            return Box((a, b), ((a + c) / 2, d)), Box(((a + c) / 2, b), (c, d))
        return Box((a, b), (c, (b + d) / 2)), Box((a, (b + d) / 2), (c, d))


@attrs.frozen(eq=False)
class Patch:
    """The log of the density on a box.

    Attributes
    ----------
    series : ndarray
        Its Chebyshev coefficients.
    error : float
        An estimate of their sum's error.
    highest : float
        The largest value at a node.
    split : int or None
        The axis along which the box must be halved; None if the series will do.
    """

    box: Box
    series: Array
    error: float
    highest: float
    split: int | None

    def __call__(self, points: Array) -> Array:
        """The series at ``(2, n)`` points. It avoids BLAS, whose bits vary with its threads."""
        low, high = np.array(self.box)[..., None]
        value = np.empty(points.shape[1])
        for first in range(0, len(value), _BLOCK):
            checkpoint()
            block = slice(first, first + _BLOCK)
            local = ((points[:, block] - low) - (high - points[:, block])) / (high - low)
            radial, angular = chebyshev.chebvander(local, SIZE - 1).transpose(0, 2, 1)
            value[block] = (np.einsum("ij,jn->in", self.series, angular) * radial).sum(axis=0)
        return value

    def within(self, box: Box) -> Patch:
        """The same polynomial, on a smaller box."""
        values = self(np.reshape(np.meshgrid(*box.nodes(), indexing="ij"), (2, -1)))
        series = _series(values.reshape(SIZE, SIZE))
        return attrs.evolve(self, box=box, series=series, highest=float(values.max()))


def _series(values: Array) -> Array:
    """The coefficients that interpolate values at a box's nodes."""
    level = values.mean()
    half = np.einsum("ia,aj->ij", _TO_SERIES, values - level)
    series: Array = np.einsum("ia,ja->ij", half, _TO_SERIES)
    series[0, 0] += level
    return series


class Density:
    """The stationary density of one problem, as a table of patches that are built on demand."""

    def __init__(self, transform: Transform) -> None:
        self.transform, self.width = transform, band_width(transform.shape)
        self.patch = functools.lru_cache(_KEPT)(self._tabulate)

    def band(self, index: int) -> Box:
        """One of the boxes that span the wedge, from which all others come by halving."""
        return Box((index * self.width, 0.0), ((index + 1) * self.width, self.transform.opening))

    def log(self, radius: Array, angle: Array) -> tuple[Array, Array]:
        """The log of the density at polar points, and its error."""
        transform, held = self.transform, np.clip(radius, _NEAREST, _FARTHEST)
        value, error = self.look_up(np.stack([np.log(held), angle]))
        if transform.alpha:
            value -= transform.alpha * np.log(np.minimum(radius / held, 1))
        far = radius > held
        value[far] -= (radius - held)[far] * self.decay(angle[far])
        return value, error

    def look_up(self, points: Array) -> tuple[Array, Array]:
        """The log of the density and its error, at ``(2, n)`` points (log r, angle)."""
        value, error = np.empty((2, points.shape[1]))
        bands = np.floor(points[0] / self.width).astype(int)
        order = bands.argsort(kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(bands[order])) + 1)
        pending = [(self.band(int(bands[rows[0]])), rows) for rows in groups if rows.size]
        while pending:
            box, rows = pending.pop()
            patch = self.patch(box)
            if patch.split is None:
                value[rows], error[rows] = patch(points[:, rows]), patch.error
                continue
            first, second = box.halves(patch.split)
            below = points[patch.split, rows] < first.high[patch.split]
            parts = (first, rows[below]), (second, rows[~below])
            pending += [part for part in parts if part[1].size]
        return value, error

    def _tabulate(self, box: Box) -> Patch:
        (low, high), (log_radius, angle) = np.array(box), box.nodes()
        values, errors = self._invert(np.exp(log_radius), angle)
        series = _series(values)
        tails = abs(series[-2:]).max(), abs(series[:, -2:]).max()
        noise = errors.max() + 2 * EPSILON * (abs(values).max() + math.exp(high[0]))
        share = np.prod(high - low) / (self.width * self.transform.opening)
        done = not max(tails) > _TOLERANCE + noise or share < _SMALLEST
        split = None if done else int(tails[1] > tails[0])
        return Patch(box, series, float(noise + max(tails)), float(values.max()), split)

    def _invert(self, radius: Array, angle: Array) -> tuple[Array, Array]:
        """The log of the density by radius and angle, and its error, for radii in one band."""
        transform, shape, column = self.transform, self.transform.shape, angle[:, None]
        middle = math.sqrt(radius[0] * radius[-1])
        tilt = 1 - 0.05j / math.sqrt(shape)  # off the axis, where the two terms can be 0/0

        def integrand(log_gap: Array) -> Array:  # the last term keeps it off a weak singularity
            gap = np.exp(log_gap) / middle
            logs: Array = transform.log_ray(column, gap * tilt) + gap * middle - log_gap
            return logs

        start = np.zeros(SIZE)
        gap = np.exp(lowest(integrand, start, start + math.log(2 * shape), shape)) / middle
        contours = Contours.of(
            lambda offsets: transform.log_ray(column, gap[:, None] - offsets),
            gap,
            np.full(SIZE, radius[0]),
            shape,
        )
        rows, radii = np.tile(np.arange(SIZE), SIZE), np.repeat(radius, SIZE)
        value, error = contours.invert(rows, radii, transform.noise)
        value += radii * (gap - self.decay(angle))[rows]
        return value.reshape(SIZE, SIZE), error

    def decay(self, angle: Array) -> Array:
        """The exponential rate at which the density falls along a ray."""
        limit, turn = self.transform.ray_limit(angle), self.transform.load - angle
        rate: Array = 2 * np.sin((limit + turn) / 2) * np.sin((limit - turn) / 2)
        return rate
