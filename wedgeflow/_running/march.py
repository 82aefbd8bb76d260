"""The one time loop. Several batches go through it in step, so that they can share their noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wedgeflow._base.arrays import Array, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.times import SAME
from wedgeflow._running.batch import Batch
from wedgeflow._running.noise import Noise
from wedgeflow._running.plan import Plan
from wedgeflow._running.surviving import ConditionalBatch
from wedgeflow._running.watching import WatchedBatch


def begin(plan: Plan, start: Array, rng: np.random.Generator) -> Batch:
    """Paths at time 0."""
    kind = ConditionalBatch if plan.conditional else WatchedBatch if plan.watched else Batch
    return kind(plan, start, rng)


def march(batch: Batch) -> None:
    """Run one batch to its end, with noise of its own."""
    # The last piece whose sampler would not leap; one step is not worth asking about.
    refused = batch.piece if batch.plan.grid.steps == 1 else None
    while batch.going:
        checkpoint()
        if batch.piece is not refused and batch.clock.whole_steps_ahead(math.inf) > 1:
            if leap([batch]):
                continue
            refused = batch.piece
        batch.advance()


def leap(batches: Sequence[Batch]) -> bool:
    """Let the sampler take many steps at once, for the same paths on nested grids; or say no."""
    leaps = [found for batch in batches if batch.going and (found := batch.leap())]
    if len(leaps) < len(batches):
        return False
    step, counts = leaps[0][0], [count for _, count in leaps]
    nested = all(each.duration == step.duration and max(counts) % k == 0 for each, k in leaps)
    whole = len(batches) == 1 or step.duration == batches[0].plan.grid.end
    if not (nested and whole and max(counts) > 1):
        return False
    with np.errstate(all="ignore"):
        results = batches[0].piece.sampler.move_on_grids(step, counts, batches[0].rng)
    for batch, moved, count in zip(batches, results or (), counts, strict=False):
        batch.absorb(moved, count)
    return results is not None


def march_together(batches: Sequence[Batch], noise: Noise) -> None:
    """Run batches to their ends, with path i of each driven by the same Brownian motion.

    That motion is drawn on the union of their grids, and each batch adds up what its span covers.
    """
    now = 0.0
    gathered: dict[Batch, Array] = {}
    while going := [batch for batch in batches if batch.going]:
        checkpoint()
        time = min(batch.clock.next for batch in going)
        if math.isinf(time):  # no increment describes an endless span
            for batch in going:
                batch.advance()
            return
        normals = noise.normals(now, time, [batch.live for batch in going])
        rise = None
        for batch in going:
            due, so_far = batch.clock.next <= time * SAME, gathered.pop(batch, None)
            if due and so_far is None:
                batch.advance(take(normals, batch.live).T)
                continue
            if rise is None or batch.live is not rise[0]:
                rise = batch.live, take(normals, batch.live) * math.sqrt(time - now)
            so_far = rise[1] if so_far is None else so_far + rise[1]
            if due:
                so_far /= math.sqrt(time - batch.clock.now)
                batch.advance(so_far.T)
            else:
                gathered[batch] = so_far
        now = time
