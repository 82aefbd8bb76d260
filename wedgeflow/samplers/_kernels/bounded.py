"""The coordinates of a reflected step that have walls: all that its walk through a box needs.

The other coordinates only follow. They take their share of the pushes, and at an exit they are
regressed on these.
"""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, apply, indices, take
from wedgeflow.domains.box import Box
from wedgeflow.domains.reflection import PARALLEL, Reflection
from wedgeflow.samplers._kernels.box_walk import BoxWalk
from wedgeflow.samplers._kernels.walls import Walls, beyond_rounding
from wedgeflow.samplers.step import Step

_RANGE = 8.7  # standard deviations; a path ranges over more with chance 8·Φ(−8.7) < 2⁻⁵⁴


@attrs.frozen(eq=False)
class Bounded:
    """A step's coordinates that have walls. Arrays have a row for each, and one column or n."""

    step: Step

    @property
    def box(self) -> Box:
        assert isinstance(self.step.domain, Box)
        return self.step.domain

    @property
    def reflection(self) -> Reflection:
        assert self.step.reflection is not None
        return self.step.reflection

    @cached_property
    def axes(self) -> Array:
        box = self.box
        return np.array(sorted({wall % box.dimension for wall in box._finite_sides}), dtype=np.intp)

    @cached_property
    def mirrors(self) -> Array:
        """The numbers of the walls that reflect."""
        return self.reflection._walls(self.box)

    @cached_property
    def reflects(self) -> Array:
        """Whether each coordinate has a reflecting wall below it (row 0) and above it (row 1)."""
        box, found = self.box, np.zeros((2, self.box.dimension), dtype=bool)
        for wall in self.mirrors.tolist():
            axis = wall % box.dimension
            found[int(box.sides[wall].normal[axis] < 0), axis] = True
        return found.take(self.axes, axis=1)

    @cached_property
    def width(self) -> Array:
        low, high = self.box._bounds[:, self.axes, None]
        return np.asarray(high - low)

    @cached_property
    def diffusion(self) -> Array:
        return self.step.diffusion[..., self.axes, :]

    @cached_property
    def deviation(self) -> Array:
        return np.reshape(np.linalg.norm(self.diffusion, axis=-1).T, (len(self.axes), -1))

    @cached_property
    def drift(self) -> Array:
        if self.step.drift is None:
            return np.zeros((len(self.axes), 1))
        return self.step.drift.T[self.axes].reshape(len(self.axes), -1)

    @property
    def decouples(self) -> bool:
        """Whether each reflecting coordinate is independent of the others, and pushes none."""
        box, reflection, diffusion = self.box, self.reflection, self.step.diffusion
        size, walls = box.dimension, box._finite_sides
        axes = {wall % size for wall in walls}
        if len(axes) == 1:
            return True
        # There are few walls, and for so few numbers plain Python is the quicker.
        reflects, pushes = reflection.reflects.tolist(), reflection.directions.T.tolist()
        mirrors = [wall for wall in walls if reflects[wall]]
        for wall in mirrors:
            sizes = list(map(abs, pushes[wall]))
            if max([sizes[axis] for axis in axes - {wall % size}]) > PARALLEL * max(sizes):
                return False
        if np.count_nonzero(diffusion) == np.count_nonzero(diffusion.diagonal(0, -2, -1)):
            return True
        rows = diffusion.take(order := sorted(axes), axis=-2)
        unit = rows / np.sqrt(np.add.reduce(rows * rows, -1, keepdims=True))
        # A reflecting coordinate may be correlated with itself alone.
        reflecting = unit.take([order.index(wall % size) for wall in mirrors], axis=-2)
        correlated = ~(np.abs(reflecting @ unit.swapaxes(-1, -2)) <= PARALLEL)
        return bool(np.count_nonzero(correlated) == correlated.size // len(axes))

    @cached_property
    def window(self) -> Array:
        """The longest time in which a path cannot cross between a reflecting wall and its opposite.

        That is the least t at which |drift|·t + _RANGE·deviation·√t equals such a width.
        """
        box, step, reflects = self.box, self.step, self.reflection.reflects.tolist()
        size, walls = box.dimension, set(box._finite_sides)
        own = [a for a in range(size) if {a, a + size} <= walls and any(reflects[a::size])]
        if not own:
            return np.array(math.inf)
        bounds, rows = box._bounds.take(own, axis=1), step.diffusion.take(own, axis=-2)
        width = bounds[1] - bounds[0]
        spread = _RANGE * np.sqrt(np.add.reduce(rows * rows, -1)) / width
        speed = 0.0 if step.drift is None else np.abs(step.drift.take(own, axis=-1)) / width
        root = 2 / (spread + np.sqrt(spread * spread + 4 * speed))
        return _one_or_each(np.asarray(np.minimum.reduce(root * root, -1)))

    @property
    def confining(self) -> Array:
        """The coordinates between two walls of which one absorbs, so that every path must end."""
        return indices(~self.reflects.all(axis=0) & (self.width[:, 0] < math.inf))

    @cached_property
    def lifetime(self) -> Array:
        """A bound on the mean exit time: the mean time to cross from a reflecting wall."""
        own = self.confining
        (below, above), drift = self.reflects[:, own, None], self.drift[own]
        width, variance = self.width[own], self.deviation[own] ** 2
        pull = 2 * np.where(below, drift, np.where(above, -drift, np.abs(drift))) * width / variance
        share = np.where(np.abs(pull) < 1e-4, 0.5, (np.expm1(-pull) + pull) / pull**2)
        return _one_or_each(np.min(2 * width**2 / variance * share, axis=0, initial=math.inf))

    def walk(self) -> BoxWalk:
        """The walls as these coordinates alone see them, with a square σ of their own."""
        diffusion = self.diffusion
        if len(self.axes) == 1:
            diffusion = np.linalg.norm(diffusion, axis=-1, keepdims=True)
        elif len(self.axes) < self.box.dimension:
            diffusion = np.swapaxes(np.linalg.qr(np.swapaxes(diffusion, -1, -2), "r"), -1, -2)
        absorbing = [wall for wall in self.box._finite_sides if wall not in self.mirrors]
        mirrors, others = (
            attrs.evolve(walls, normals=walls.normals[:, self.axes], diffusion=diffusion)
            for walls in (Walls.of(self.step, each) for each in (self.mirrors, absorbing))
        )
        return BoxWalk(mirrors, self.reflection.directions[np.ix_(self.axes, self.mirrors)], others)

    def free_points(
        self, rows: Array, time: Array, rate: Array, known: Array, rng: np.random.Generator
    ) -> Array:
        """Where some free paths are at some times, given that these coordinates are ``known``."""
        step, axes = self.step.select(rows), self.axes
        noise = rng.standard_normal(step.position.T.shape) * np.sqrt(
            time * (1 - time / step.duration)
        )
        point = step.position.T + take(rate, rows) * time + apply(step.diffusion, noise)
        covariance = step.diffusion @ np.swapaxes(step.diffusion[..., axes, :], -1, -2)
        slopes = covariance @ np.linalg.inv(covariance[..., axes, :])
        size = np.abs(known) + np.abs(step.position.T[axes])
        return np.asarray(point + apply(slopes, beyond_rounding(known - point[axes], size)))


def _one_or_each(values: Array) -> Array:
    return values.reshape(()) if values.size == 1 else values
