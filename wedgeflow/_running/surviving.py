"""Paths of a conditional sampler, which carry chances in place of stopping at a side.

``survival`` is the chance that no side was met, and ``alive`` that no absorbing one was. They
differ only where some side is watched. Under `Killed`, ``alive`` is the weight, so a payoff is
shown each path given that it is alive.
"""

from __future__ import annotations

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, put_points, shared, take_points
from wedgeflow._running.batch import Batch
from wedgeflow._running.watching import lines_met
from wedgeflow.samplers._kernels.survival import line_survival
from wedgeflow.samples import Samples, hiding
from wedgeflow.termination import kills

_NO_HITS = (
    "a conditional sampler gives only the chance that no side was met, as Samples.survival. For "
    'when and where one was, use sampler="bridge".'
)
_NO_EXITS = dict.fromkeys(("time", "side", "hit_time"), _NO_HITS)
_NO_PLACE = (
    "a conditional sampler does not know where a stopped path is. If such paths count for nothing, "
    'use until=wf.Killed(...); if they go on, wf.Watched; or else sampler="bridge".'
)


class ConditionalBatch(Batch):
    """A batch that retires a path only when it is sure to have been absorbed."""

    def published(self, ends: Samples) -> Samples:
        if not self._absorbing:
            return ends
        whole = attrs.evolve(hiding(ends, {}), survival=self._full(self._survival))
        return hiding(whole, self._hidden | _NO_EXITS)

    def _unknown(self) -> dict[str, str]:
        if self._absorbing and not kills(self.plan.until):
            return _NO_EXITS | dict.fromkeys(("position", "recorded"), _NO_PLACE)
        return {"hit_time": _NO_HITS} if self.plan.watched else {}

    def _sides_at_start(self) -> Array:
        plan = self.plan
        self._absorbing = [i for i in range(len(plan.domain.sides)) if i not in plan.watched]
        if plan.watched:
            met = lines_met(plan.domain, shared(self.position))
            dead = met & sum(1 << side for side in self._absorbing) > 0
        else:
            met = dead = super()._sides_at_start() >= 0
        self._survival, self._alive = np.array(met == 0, float), np.array(~dead, float)
        return np.where(dead, 0, -1)

    def _move(self, duration: float, noise: Array | None) -> Samples:
        if self.plan.watched and self._absorbing:
            problem = self._bound(self.piece.problem, self.live, noise)
            step = self.plan.scheme.request(problem, self.clock.now, self.position, duration)
            moved = self.piece.sampler.advance(step, self.rng)
            with np.errstate(all="ignore"):
                alive = line_survival(step, moved.position, self._absorbing[0])
            self._alive = self._combined(np.multiply, self._alive, alive)
        else:
            moved = super()._move(duration, noise)
            alive = moved.survival
        self._survival = self._combined(np.multiply, self._survival, moved.survival)
        if not self._absorbing:
            return moved
        # A dead path stays where it last was, so that no callback sees a point outside the domain.
        position, dead = np.require(moved.position, requirements="W"), indices(alive == 0)
        put_points(position, dead, take_points(self.position, dead))
        side = -1 if self.clock.next >= self.plan.grid.end else np.where(alive == 0, 0, -1)
        return attrs.evolve(moved, position=position, side=side)

    def _completed(self, ends: Samples) -> Samples:
        survival, weight = self._full(self._survival), ends.weight
        if self._absorbing and kills(self.plan.until):
            alive = self._full(self._alive) if self.plan.watched else survival
            weight = shared(weight) * alive
            survival = np.minimum(survival / np.maximum(alive, np.finfo(float).tiny), 1.0)
        return attrs.evolve(ends, side=-1, weight=weight, survival=survival)

    def _full(self, chance: Array) -> Array:
        return np.array(np.broadcast_to(chance, self.n))
