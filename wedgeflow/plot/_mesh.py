"""A mesh that follows a law's mass, for drawing its density.

For Brownian motion in a wedge it is polar after whitening, so it ends exactly on the sides; any
other law gets a grid along the axes. Starting from all that could hold mass, its lines are spread,
round after round, by the cube root of the mass between them. That finds a narrow peak, or a thin
layer along a side, and keeps enough of them in the tails.
"""

from __future__ import annotations

import math
from functools import reduce

import attrs
import numpy as np
from scipy import ndimage

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import corner_within
from wedgeflow.domains.frame import Frame
from wedgeflow.law import Law
from wedgeflow.stationary_law import StationaryLaw

_ROUNDS = (*[24] * 5, 48, 192)  # about the number of cells each way


@attrs.frozen(eq=False)
class Mesh:
    """A density at a grid of points, with an axis for each coordinate; and its mass at each."""

    domain: Domain
    points: Array
    density: Array
    shares: Array

    @staticmethod
    def of(law: Law | StationaryLaw) -> Mesh | None:
        """The mesh for a law without rows; None if its density is everywhere too small to hold."""
        domain, process = (
            (law._domain, law._process) if isinstance(law, Law) else (law.domain, law.process)
        )
        corner, diffusion = corner_within(domain)[0], process.constant_diffusion
        if corner is None or diffusion is None or process.constant_drift is None:
            return _along_axes(law, domain)
        frame = Frame.of(corner, np.asarray(diffusion, dtype=float))
        reach = _reach(law, frame)
        edges = [np.array([0, reach]), np.array([0, float(frame.angle)])]
        weights = [np.ones(1), np.ones(1)]
        for cells in _ROUNDS:
            edges = [_spread(*each, cells) for each in zip(edges, weights, strict=True)]
            if cells == _ROUNDS[-1]:  # a long layer along one side meets the other near the apex
                graded = np.geomspace(edges[0][1], edges[0][cells // 3], cells // 3)
                edges[0] = np.union1d(edges[0], graded)
            r, angle = ((each[1:] + each[:-1]) / 2 for each in edges)
            points = _points(frame, r, angle)
            logs = law.logpdf(points)
            if logs.max() == -math.inf:
                return None
            shares = np.exp(logs - logs.max()) * np.outer(r * np.diff(edges[0]), np.diff(edges[1]))
            weights = [np.cbrt(shares.sum(axis=1 - i) * np.diff(edges[i]) ** 2) for i in (0, 1)]
        if logs.max() < -690:
            return None
        # Spokes on the sides themselves, which stand for no mass, let contours run up to them.
        rims = _points(frame, r, frame.angle * np.array([1e-9, 1 - 1e-9]))
        density = np.insert(np.exp(logs), [0, len(angle)], law.pdf(rims), axis=1)
        points = np.insert(points, [0, len(angle)], rims, axis=1)
        return Mesh(domain, points, density, np.pad(shares / shares.sum(), ((0, 0), (1, 1))))

    def levels(self, shares: Array) -> Array:
        """The densities above which these shares of the mass lie."""
        order = np.argsort(-self.density, axis=None)
        above = self.shares.flat[order].cumsum()
        levels: Array = np.interp(shares, above, self.density.flat[order])
        return levels


def _along_axes(law: Law | StationaryLaw, domain: Domain) -> Mesh | None:
    centre = np.array(law._start) if isinstance(law, Law) else law.mean()
    steps = np.geomspace(1e-7, 1e7, 48)
    edges = [
        np.unique(np.clip(x + np.append(-steps, steps), *_limits(domain, axis)))
        for axis, x in enumerate(centre)
    ]
    for cells in (*_ROUNDS, None):
        middles = [(each[1:] + each[:-1]) / 2 for each in edges]
        if cells is None:  # the outermost points go on the walls, for contours to run up to them
            for each, own in zip(middles, edges, strict=True):
                each[[0, -1]] = own[[0, -1]] * (1 - 1e-9) + each[[0, -1]] * 1e-9
        points = np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1)
        logs = law.logpdf(points).reshape(points.shape[:-1])
        if logs.max() < -690:
            return None
        shares = np.exp(logs - logs.max()) * reduce(np.multiply.outer, map(np.diff, edges))
        for axis, own in enumerate(edges if cells else ()):
            mass = np.moveaxis(shares, axis, 0).reshape(len(own) - 1, -1).sum(axis=1)
            held = np.flatnonzero(ndimage.maximum_filter1d(mass, 3) > 1e-6 * mass.max())
            first, last = held[0], held[-1] + 1
            weights = np.cbrt(mass * np.diff(own) ** 2)[first:last]
            edges[axis] = _spread(own[first : last + 1], weights, cells or 0)
    return Mesh(domain, points, np.exp(logs), shares / shares.sum())


def _limits(domain: Domain, axis: int) -> tuple[float, float]:
    """The levels of the walls across an axis, if the domain has any."""
    walls = {
        side.normal[axis]: side.origin[axis]
        for side in domain.sides
        if side.finite and domain.convex
    }
    return walls.get(1, -math.inf), walls.get(-1, math.inf)


def _reach(law: Law | StationaryLaw, frame: Frame) -> float:
    """A whitened radius that holds nearly all of a law."""
    if isinstance(law, Law):
        centre, time = np.array(law._start), law._horizon
        speed = np.hypot(*frame.whiten_vector(np.asarray(law._process.constant_drift, float)))
        # An absorbing wedge of angle β keeps paths out at about √(time·π/β).
        spread = speed * time + math.sqrt(time) * (7 + 2 * math.sqrt(math.pi / frame.angle))
    else:
        centre = law.mean()
        spread = 20 * frame.polar(centre)[0]
    return float(frame.polar(centre)[0] + spread)


def _spread(edges: Array, weights: Array, cells: int) -> Array:
    """New edges for cells of equal weight, with the first and last cell cut up more finely.

    A heavy cell lends some weight to its neighbours, since a peak may hide in one of them.
    """
    lent = np.maximum(weights, ndimage.maximum_filter1d(weights, 3) / 4) + 1e-9 * weights.max()
    total = np.append(0, lent.cumsum())
    edges = np.interp(np.linspace(0, total[-1], cells + 1), total, edges)
    widths = np.diff(edges)
    first, last = (
        np.geomspace(min(widths[inner], widths[end] / 8), widths[end], 8)
        for end, inner in ((0, 1), (-1, -2))
    )
    return np.concatenate([edges[1] - first[::-1], edges[1:-1], edges[-2] + last])


def _points(frame: Frame, r: Array, angle: Array) -> Array:
    return frame.restore(np.outer(r, np.cos(angle)), np.outer(r, np.sin(angle)))
