"""Reflection in a box of any dimension, on all walls or some, in any directions.

A step draws each wall's own lowest height and solves Skorokhod's problem for those, as the planar
step does. Its error comes from paths that are near two walls at once.

There is none if the coordinates decouple: each that reflects is independent of the others that have
walls, and its pushes move none of them. Time is then cut into windows so short that a path touches
both walls of an interval with a chance below 2⁻⁵⁴, and the whole step is exact.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar, final

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, apply, indices, take
from wedgeflow.domains.box import Box
from wedgeflow.domains.reflection import PARALLEL
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.box_walk import BoxWalk, Ends
from wedgeflow.samplers._kernels.walls import Walls
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.skorokhod import corner_order
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples

_RANGE = 8.7  # standard deviations; a path ranges over more with chance 8·Φ(−8.7) < 2⁻⁵⁴
_MOST_WINDOWS = 100_000
_COARSE = 0.5  # the share of a width that a step may cover, and still see one wall at a time


@final
@attrs.frozen
class BoxSampler(Sampler):
    """Reflected motion in a `Box`, with local times; any walls may absorb instead.

    It is exact where the coordinates decouple, as in an interval, a strip or a half-space.
    Otherwise it needs a scheme with steps.

    Examples
    --------
    >>> buffer = wf.Simulation(wf.Box(0, 1), wf.Reflected(wf.BrownianMotion()), 0.5, 1.0)
    >>> buffer.sampler, buffer.exact, buffer.sample(5, rng=0).local_time.shape
    (BoxSampler(), True, (5, 2))
    """

    any_dimension: ClassVar[bool] = True

    def objection(self, step: Step) -> str | None:
        if not isinstance(step.domain, Box):
            return "it needs a wf.Box"
        if step.reflection is None:
            return "it needs a reflecting side"
        bounded, endless = _Bounded(step, step.domain), needs.horizon(step)
        if step.refinable and not endless and np.all(step.duration <= bounded.window):
            return None
        if not bounded.decouples:
            return endless or (
                None if step.refinable else "one step is exact only if the coordinates decouple"
            )
        if endless and not bounded.confining.size:
            return "it needs a horizon, or a coordinate between two walls of which one absorbs"
        windows = np.max(np.minimum(step.duration, bounded.lifetime) / bounded.window)
        if windows > _MOST_WINDOWS:
            return (
                f"a path would last for {windows:.1e} of the windows in which it sees one side "
                f"at a time, and the most is {_MOST_WINDOWS:,}; shorten the horizon, or move the "
                "sides apart"
            )
        return None

    def is_exact(self, step: Step) -> bool:
        assert isinstance(step.domain, Box)
        return _Bounded(step, step.domain).decouples

    def order(self, step: Step) -> float:
        """That of the worst pair of walls, or 0 if one step can cross half of the box.

        Where three walls or more meet it can be lower, and so an estimate measures it.
        """
        assert isinstance(step.domain, Box)
        bounded = _Bounded(step, step.domain)
        if bounded.decouples:
            return math.inf
        travel = np.maximum(
            bounded.deviation * np.sqrt(step.duration), np.abs(bounded.drift) * step.duration
        )
        if np.any((travel > _COARSE * bounded.width)[bounded.reflects.any(axis=0)]):
            return 0.0
        return _least_order(step.select(np.unique(np.linspace(0, len(step) - 1, 64).astype(int))))

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        assert isinstance(step.domain, Box)
        assert step.reflection is not None
        bounded, duration = _Bounded(step, step.domain), np.asarray(step.duration, dtype=float)
        start, window = step.position.T, bounded.window
        if needs.horizon(step) is None:
            # The free path is drawn at the horizon first, so that shared noise drives all of it.
            end = step.free_end(rng).T
            rate = (end - start) / duration
        else:
            drift = np.broadcast_to(0.0 if step.drift is None else step.drift, start.T.shape)
            end, rate, window = np.empty(start.shape), drift.T, np.minimum(window, bounded.lifetime)
        several = np.any(window < duration) and bounded.decouples
        walk, axes = bounded.walk(), bounded.axes
        ends = walk.run(
            start[axes], rate[axes], duration, window if several else np.array(math.inf), rng
        )

        if len(axes) < len(start):
            pushes = step.reflection.directions[:, walk.mirrors.numbers]
            rows = indices(ends.side >= 0)
            end[:, rows] = start[:, rows] + _free_motion(step, bounded, walk, ends, rate, rows, rng)
            end += apply(pushes, ends.local_time)
        end[axes] = ends.position.clip(*step.domain._bounds[:, axes, None])
        local_time = np.zeros((len(step.domain.sides), len(step)))
        local_time[walk.mirrors.numbers] = ends.local_time
        return Samples(step.domain, end.T, ends.time, ends.side, local_time=local_time.T)


@attrs.frozen(eq=False)
class _Bounded:
    """A step's coordinates that have walls. Arrays have a row for each, and one column or n."""

    step: Step
    box: Box

    @cached_property
    def axes(self) -> Array:
        return np.flatnonzero(np.isfinite(self.box._bounds).any(axis=0))

    @cached_property
    def mirrors(self) -> Array:
        assert self.step.reflection is not None
        return self.step.reflection._walls(self.box)

    @cached_property
    def reflects(self) -> Array:
        """Whether each has a reflecting wall below it, and whether above it."""
        normals = self.box.normals[self.mirrors][:, self.axes]
        return np.array([(normals > 0).any(axis=0), (normals < 0).any(axis=0)])

    @property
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

    @cached_property
    def decouples(self) -> bool:
        assert self.step.reflection is not None
        pushes = self.step.reflection.directions[:, self.mirrors]
        sideways = np.abs(pushes[self.axes]) * (self.box.normals[self.mirrors].T[self.axes] == 0)
        if np.any(sideways > PARALLEL * np.abs(pushes).max(axis=0)):
            return False
        unit = self.diffusion / np.linalg.norm(self.diffusion, axis=-1, keepdims=True)
        excess = unit @ np.swapaxes(unit, -1, -2) - np.eye(len(self.axes))
        return bool(np.all(np.abs(excess[..., self.reflects.any(axis=0), :]) <= PARALLEL))

    @cached_property
    def window(self) -> Array:
        """The least time t at which |drift|·t + _RANGE·deviation·√t is a width that reflects."""
        own = indices(self.reflects.any(axis=0) & (self.width[:, 0] < math.inf))
        spread, speed = (
            each[own] / self.width[own] for each in (_RANGE * self.deviation, self.drift)
        )
        root = 2 / (spread + np.sqrt(spread**2 + 4 * np.abs(speed)))
        return _one_or_each(np.min(root**2, axis=0, initial=math.inf))

    @property
    def confining(self) -> Array:
        """Those that have two walls of which one absorbs, and so must end every path."""
        return indices(~self.reflects.all(axis=0) & (self.width[:, 0] < math.inf))

    @cached_property
    def lifetime(self) -> Array:
        """A bound on the mean time to an exit: that from a wall, if it reflected, to one across."""
        own = self.confining
        (below, above), drift = self.reflects[:, own, None], self.drift[own]
        width, variance = self.width[own], self.deviation[own] ** 2
        pull = 2 * np.where(below, drift, np.where(above, -drift, np.abs(drift))) * width / variance
        share = np.where(np.abs(pull) < 1e-4, 0.5, (np.expm1(-pull) + pull) / pull**2)
        return _one_or_each(np.min(2 * width**2 / variance * share, axis=0, initial=math.inf))

    def walk(self) -> BoxWalk:
        """The walls as these coordinates alone see them, with a square σ of their own."""
        assert self.step.reflection is not None
        diffusion = self.diffusion
        if len(self.axes) == 1:
            diffusion = np.linalg.norm(diffusion, axis=-1, keepdims=True)
        elif len(self.axes) < self.box.dimension:
            diffusion = np.swapaxes(np.linalg.qr(np.swapaxes(diffusion, -1, -2), "r"), -1, -2)
        absorbing = [wall for wall in self.box._walls if wall not in self.mirrors]
        mirrors, others = (
            attrs.evolve(walls, normals=walls.normals[:, self.axes], diffusion=diffusion)
            for walls in (Walls.of(self.step, each) for each in (self.mirrors, absorbing))
        )
        return BoxWalk(
            mirrors, self.step.reflection.directions[np.ix_(self.axes, self.mirrors)], others
        )


def _one_or_each(values: Array) -> Array:
    return values.reshape(()) if values.size == 1 else values


def _free_motion(
    step: Step,
    bounded: _Bounded,
    walk: BoxWalk,
    ends: Ends,
    rate: Array,
    rows: Array,
    rng: np.random.Generator,
) -> Array:
    """How far the free paths have come at their exits: a bridge, given the bounded coordinates."""
    time, axes, own = ends.time[rows], bounded.axes, step.select(rows).diffusion
    remaining = 1 - time / take(np.asarray(step.duration), rows)
    noise = rng.standard_normal((len(rate), len(rows))) * np.sqrt(time * remaining)
    motion = take(rate, rows) * time + apply(own, noise)
    known = ends.position - apply(walk.pushes, ends.local_time) - step.position.T[axes]
    covariance = own @ np.swapaxes(own[..., axes, :], -1, -2)
    slopes = covariance @ np.linalg.inv(covariance[..., axes, :])
    return np.asarray(motion + apply(slopes, take(known, rows) - motion[axes]))


def _least_order(step: Step) -> float:
    """Each pair of walls that meet is a planar corner, in the heights above the two."""
    assert step.reflection is not None
    walls = Walls.of(step)
    correlation, reflects = walls.all_correlations(), step.reflection.reflects[walls.numbers]
    deviations = walls.deviations(np.arange(len(step))).T[..., None]
    gains = walls.normals @ step.reflection.directions[:, walls.numbers] / deviations
    sideways = gains / np.diagonal(gains, axis1=-2, axis2=-1)[:, None]
    # Each push's angle from its own wall, once whitened; it is π/2 if the push is normal there.
    lean = np.arctan2(np.sqrt(1 - correlation**2), sideways - correlation)
    both = reflects[:, None] & reflects
    orders = corner_order(
        np.arccos(-correlation), np.where(both, lean + lean.swapaxes(1, 2), -np.inf)
    )
    meet = (walls.normals @ walls.normals.T == 0) & (reflects[:, None] | reflects)
    coupled = (np.abs(correlation) > PARALLEL) | (np.abs(sideways) > PARALLEL)
    return float(orders[meet & coupled].min(initial=2.0))
