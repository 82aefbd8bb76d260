"""The one time loop. Several batches go through it in step, so that they can share their noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

from wedgeflow._base.arrays import Array, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.seeds import spawned_seed
from wedgeflow._base.times import SAME
from wedgeflow._engine.stepping.batch import Batch
from wedgeflow._engine.stepping.noise import Noise


def run_alone(batch: Batch) -> None:
    """Run one batch to its end, with noise of its own."""
    ask_from = 0.0 if batch.plan.grid.steps > 1 else math.inf
    while batch.going:
        checkpoint()
        if batch.clock.now * SAME >= ask_from and batch.clock.on_step:
            if take_steps_at_once([batch]):
                continue
            ask_from = batch.clock.next_date  # the answer can change only on a date
        batch.advance()


def take_steps_at_once(batches: Sequence[Batch]) -> bool:
    """Offer the stepper many steps, for the same paths on nested grids; say whether it took them.

    A compiled sampler then keeps each path in its registers, and never returns to Python.
    """
    counts = [batch.unobserved_steps if batch.going else 0 for batch in batches]
    if min(counts) < 1 or max(counts) < 2 or any(max(counts) % count for count in counts):
        return False
    first, ends = batches[0], {b.clock.after(k) for b, k in zip(batches, counts, strict=True)}
    # Several grids must go all the way, since afterwards they would have different paths left.
    if len(batches) > 1 and ends != {first.plan.grid.end}:
        return False
    span = first.span(ends.pop())
    results = first.plan.stepper._advance_on_grids(span, counts, first.rng)
    for batch, moved, count in zip(batches, results or (), counts, strict=False):
        batch.take_in(span, moved, count)
    return results is not None


def run_coupled(batches: Sequence[Batch], noise: Noise) -> None:
    """Run batches to their ends, with path i of each driven by the same Brownian motion.

    That motion is drawn on the union of their grids, and each batch adds up what its span covers.
    """
    seed = spawned_seed(noise.rng) if len(batches) > 1 else None  # for wrappers' random events
    now = 0.0
    gathered: dict[Batch, Array] = {}  # the increment since each batch's own last time
    while going := [batch for batch in batches if batch.going]:
        checkpoint()
        time = min(batch.clock.next for batch in going)
        if math.isinf(time):  # no increment describes an endless span
            for batch in going:
                batch.advance()
            return
        normals = noise.normals(now, time, [batch.paths.live for batch in going])
        rise = None
        for batch in going:
            live, so_far = batch.paths.live, gathered.pop(batch, None)
            due = batch.clock.next <= time * SAME
            if due and so_far is None:  # its span is this one, so the normals serve as they are
                batch.advance(take(normals, live).T, seed)
                continue
            if rise is None or live is not rise[0]:  # batches that have lost no path share it
                rise = live, take(normals, live) * math.sqrt(time - now)
            so_far = rise[1] if so_far is None else so_far + rise[1]
            if due:
                # A sum of increments, standardised over the batch's own span.
                so_far /= math.sqrt(time - batch.clock.now)
                batch.advance(so_far.T, seed)
            else:
                gathered[batch] = so_far
        now = time
