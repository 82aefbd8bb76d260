"""Drawing blocks until a question is answered: more paths, a finer grid, or a longer warm-up.

A question is a set of time averages to estimate. Every question goes through the same sequence of
blocks, as far as it needs. So its answer does not depend on the workers, nor on what was asked
before. The first blocks are kept for later questions, and others are drawn again from their seeds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.parallel.chunks import Chunks
from wedgeflow._engine.parallel.execution import run
from wedgeflow.long_run.blocks import Block, Schedule
from wedgeflow.long_run.tally import NORMAL_95, Question, Reading, Tally

BUDGET = 1e9
"""The limit on steps × paths × dimension for a question. An ``rtol`` below 0.01 raises it."""

KEPT_BYTES = 2**27

_MOST_GROWTH = 4  # in one round, since the noise that a plan rests on is itself an estimate


@attrs.frozen(eq=False)
class _Job:
    """Some blocks, each named by its level and its index."""

    schedule: Schedule
    names: tuple[tuple[int, int], ...]

    def __call__(self, first: int, n: int, rng: np.random.Generator) -> Block:
        return self.schedule.block(*self.names[first // n])

    def part(self, first: int, n: int) -> _Job:
        return self


@attrs.frozen(eq=False)
class Averages:
    """The time averages of one process."""

    schedule: Schedule
    rtol: float
    workers: int | Executor
    progress: bool
    _kept: dict[tuple[float, int, int], Block] = attrs.field(factory=dict, init=False)

    def __attrs_post_init__(self) -> None:
        if _cost(self.schedule, self._first_counts) > self._budget:
            survey = self.schedule.survey
            raise ValueError(
                "The time scales of the process are too far apart for LongRun. Its fastest part "
                f"needs short steps, and it takes {survey.meeting * len(survey.steps):,} of them "
                "to forget its start. Leave out stations that are seldom busy, or in one or two "
                'dimensions try solver="fem".'
            )

    def answer(self, question: Question, scale: Callable[[Reading], Array]) -> Reading:
        """Go on until each error is within ``rtol`` of its scale, or the budget says to stop."""
        schedule, counts, discarded = self.schedule, self._first_counts, 0.0
        done = counts[:0]
        while True:
            if not done.size:
                tally = Tally(question, schedule, self.trial(schedule))
            self._add(tally, schedule, done, counts)
            reading, done = tally.read(), counts
            allowed, limit = self.rtol * scale(reading), self._budget
            # An event that was never seen has an infinite error, and no run is planned for it.
            short = (reading.error > allowed) & np.isfinite(reading.error) & (allowed > 0)
            if not short.any():
                return reading
            wishes, finer = _plan(schedule, reading, allowed)
            if (hopeful := short & (discarded + _cost(schedule, wishes) <= limit)).any():
                short = hopeful
            else:  # rtol is beyond the budget, so make a modest effort; the caller then warns
                allowed, limit = np.maximum(allowed, reading.error / 1.5), BUDGET / 10
                wishes, finer = _plan(schedule, reading, allowed)
            if np.any((reading.sure_warm_up > 0.4 * allowed)[short]):
                discarded += float(_cost(schedule, done))
                schedule, counts, done = schedule.longer(), self._first_counts, done[:0]
            else:
                counts = _more(done, wishes[:, short], bool(finer[short].any()))
            if discarded + _cost(schedule, counts) > limit:
                return reading

    def trial(self, schedule: Schedule) -> Block:
        """A separate block of level 0, which fits the control variates and enters no average."""
        found: list[Block] = []
        self._visit(schedule, [(0, 0)], lambda _, block: found.append(block))
        return found[0]

    @property
    def _budget(self) -> float:
        return BUDGET * min(max(0.01 / self.rtol, 1), 10)

    @property
    def _first_counts(self) -> Array:
        """The initial number of blocks at each level. Measuring an order needs three levels."""
        return np.ones(1 if math.isinf(self.schedule.survey.order) else 3, dtype=int)

    def _add(self, tally: Tally, schedule: Schedule, done: Array, counts: Array) -> None:
        done = np.pad(done, (0, len(counts) - len(done)))
        levels = reversed(range(len(counts)))  # costliest first, so that no worker ends up idle
        names = [(level, k + 1) for level in levels for k in range(done[level], counts[level])]
        self._visit(schedule, names, tally.add)

    def _visit(
        self, schedule: Schedule, names: list[tuple[int, int]], use: Callable[[int, Block], None]
    ) -> None:
        """Pass the named blocks to ``use`` in order, since the rounding of sums depends on it."""
        waiting = [(schedule.meetings, *name) for name in reversed(names)]
        kept = dict(self._kept)  # another thread's question may add to it meanwhile

        def use_kept() -> None:
            while waiting and waiting[-1] in kept:
                key = waiting.pop()
                use(key[1], kept[key])

        def use_drawn(block: Block) -> None:
            key = waiting.pop()
            if sum(each.nbytes for each in [block, *self._kept.values()]) <= KEPT_BYTES:
                self._kept[key] = block
            use(key[1], block)
            use_kept()

        use_kept()
        if missing := tuple(key[1:] for key in reversed(waiting) if key not in kept):
            chunks = Chunks(len(missing) * schedule.paths, schedule.paths, schedule.paths)
            job = _Job(schedule, missing)
            run(job, chunks, use_drawn, 0, self.workers, self.progress, bulky=True)


def _cost(schedule: Schedule, counts: Array) -> Array:
    return np.asarray([schedule.cost(level) for level in range(len(counts))] @ counts)


@np.errstate(all="ignore")
def _plan(schedule: Schedule, reading: Reading, allowed: Array) -> tuple[Array, Array]:
    """For each column, the blocks of each level that it needs, and whether a finer grid pays.

    A given sampling error is cheapest if each level's number of blocks is proportional to its
    standard deviation divided by the square root of its cost.
    """
    levels = len(reading.deviations)
    roots = np.sqrt([[schedule.cost(level)] for level in range(levels)])
    deviations = NORMAL_95 * reading.deviations
    total, room = (deviations * roots).sum(axis=0), 0.95 * allowed - reading.warm_up
    as_it_is = (total / np.maximum(room - reading.sure_steps, 0)) ** 2
    # A finer grid halves the bias at least, and adds about as much to the total as each level has.
    room_then = np.maximum(room - reading.sure_steps / 2, allowed / 3)
    with_finer = (total * (1 + 1 / levels) / room_then) ** 2 + schedule.cost(levels)
    finer = (with_finer < as_it_is) & (reading.sure_steps > allowed / 5)
    noise = np.where(finer, room_then, np.maximum(room - reading.steps, allowed / 3))
    return np.nan_to_num(deviations / roots * total / noise**2, posinf=BUDGET), finer


def _more(done: Array, wishes: Array, finer: bool) -> Array:
    if finer:
        return np.append(done, 1)
    counts: Array = np.ceil(wishes.max(axis=1).clip(done, _MOST_GROWTH * done)).astype(int)
    # If the noise is small enough already, it is the estimate of a bias that is still noisy.
    return counts if np.any(counts > done) else np.asarray(done + (done + 1) // 2)
