"""Reflection in a box of any dimension, on all walls or some, in any directions.

A step draws each wall's own lowest height and solves Skorokhod's problem for those, as the planar
step does. Its error comes from paths that are near two walls at once.

There is none if the coordinates decouple: each that reflects is independent of the others that have
walls, and its pushes move none of them. Time is then cut into windows so short that a path touches
both walls of an interval with a chance below 2⁻⁵⁴, and the whole step is exact.
"""

from __future__ import annotations

import math
from typing import ClassVar, final

import attrs
import numpy as np

from wedgeflow._base.arrays import apply, indices, take
from wedgeflow.domains.box import Box
from wedgeflow.domains.reflection import PARALLEL
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.bounded import Bounded
from wedgeflow.samplers._kernels.walls import Walls
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.skorokhod import corner_order
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples

_MOST_WINDOWS = 100_000
_COARSE = 0.5  # the share of a width that a step may cover, and still see one wall at a time


@final
@attrs.frozen
class BoxSampler(Sampler):
    """Reflected motion in a `Box`, with local times; any walls may absorb instead.

    It is exact if the coordinates decouple: each one that reflects must be independent of the
    others that have walls, and its pushes must not move them. That holds in an interval, a strip
    or a half-space. Otherwise the sampler needs a scheme with steps.

    Examples
    --------
    >>> buffer = wf.Simulation(wf.Box(0, 1), wf.Reflected(wf.BrownianMotion()), 0.5, 1.0)
    >>> buffer.sampler, buffer.exact, buffer.sample(5, rng=0).local_time.shape
    (BoxSampler(), True, (5, 2))
    """

    any_dimension: ClassVar[bool] = True

    def objection(self, step: Step) -> str | None:
        if not isinstance(step.domain, Box):
            return needs.no_dent(step) or "it needs a wf.Box"
        if step.reflection is None:
            return "it needs a reflecting side"
        bounded, endless = Bounded(step), needs.horizon(step)
        # A run asks at every step, and most steps are short.
        if step.refinable and not endless and (step.duration <= bounded.window).all():
            return None
        if not bounded.decouples:
            return endless or (
                None if step.refinable else "one step is exact only if the coordinates decouple"
            )
        if endless and not bounded.confining.size:
            return "it needs a horizon, or a coordinate between two walls of which one absorbs"
        if not endless and (step.duration <= _MOST_WINDOWS * bounded.window).all():
            return None
        windows = np.max(np.minimum(step.duration, bounded.lifetime) / bounded.window)
        if windows > _MOST_WINDOWS:
            return (
                f"a path would last for {windows:.1e} of the windows in which it sees one side "
                f"at a time, and the most is {_MOST_WINDOWS:,}; shorten the horizon, or move the "
                "sides apart, since a scheme with steps would take just as many"
            )
        return None

    def is_exact(self, step: Step) -> bool:
        return Bounded(step).decouples

    def order(self, step: Step) -> float:
        """The order of the worst pair of walls, or 0 if one step can cross half of the box.

        Where three walls or more meet it can be lower, and so an estimate measures it.
        """
        bounded = Bounded(step)
        if bounded.decouples:
            return math.inf
        travel = np.maximum(
            bounded.deviation * np.sqrt(step.duration), np.abs(bounded.drift) * step.duration
        )
        if np.any((travel > _COARSE * bounded.width)[bounded.reflects.any(axis=0)]):
            return 0.0
        return _least_order(step.select(np.unique(np.linspace(0, len(step) - 1, 64).astype(int))))

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        bounded, duration = Bounded(step), np.asarray(step.duration, dtype=float)
        start, window = step.position.T, bounded.window
        if needs.horizon(step) is None:
            # The free path is drawn at the horizon first, so that shared noise drives all of it.
            end = step.free_end(rng).T
            rate = (end - start) / duration
        else:
            drift = np.broadcast_to(0.0 if step.drift is None else step.drift, start.T.shape)
            end, rate, window = np.empty(start.shape), drift.T, np.minimum(window, bounded.lifetime)
        if not (np.any(window < duration) and bounded.decouples):
            # Windows would hide the error of a long step from the grids that are to measure it.
            window = np.array(math.inf)
        walk, axes = bounded.walk(), bounded.axes
        ends = walk.run(start[axes], rate[axes], duration, window, rng)

        if len(axes) < len(start):
            pushed = apply(bounded.reflection.directions[:, bounded.mirrors], ends.local_time)
            rows = indices(ends.side >= 0)
            known = take(ends.position, rows) - take(pushed, rows)[axes]
            end[:, rows] = bounded.free_points(rows, ends.time[rows], rate, known, rng)
            end += pushed
        end[axes] = ends.position.clip(*bounded.box._bounds[:, axes, None])
        local_time = np.zeros((len(step.domain.sides), len(step)))
        local_time[bounded.mirrors] = ends.local_time
        return Samples(step.domain, end.T, ends.time, ends.side, local_time=local_time.T)


def _least_order(step: Step) -> float:
    """Each pair of walls that meet is a planar corner, in the heights above the two."""
    assert step.reflection is not None
    walls = Walls.of(step)
    correlation, reflects = walls.correlations, step.reflection.reflects[walls.numbers]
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
