"""What one chunk of an estimate computes. All of it can be pickled."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.seeds import generator, root_seed, spawned_seed
from wedgeflow._engine.estimation.differences import Differences
from wedgeflow._engine.estimation.moments import Moments
from wedgeflow._engine.estimation.richardson import GridFamily
from wedgeflow._engine.estimation.summary import Summary
from wedgeflow._engine.estimation.tails import Extremes
from wedgeflow._engine.parallel.chunks import Chunks
from wedgeflow._engine.planning.plan import Plan
from wedgeflow._engine.stepping.batch import Batch
from wedgeflow._engine.stepping.noise import Noise
from wedgeflow._engine.stepping.sobol import Scramble
from wedgeflow._engine.stepping.tally import Tally
from wedgeflow._engine.stepping.time_loop import run_alone, run_coupled, take_steps_at_once
from wedgeflow._payoff import Payoff, weighted_payoff
from wedgeflow.samples import Samples

_PERIOD = 2**20  # a long run has a pilot in each stretch of so many paths
_FIRST_SLICE = 4096  # paths
_VALUES = 2**21  # numbers that the payoffs of one slice of paths may read from records, and return


@attrs.frozen(eq=False)
class Summarise:
    """The summary of ``weights @ [f[i](plan i)]``; without weights, that of one plan's payoff.

    Unless all paths are extrapolated, only some of them, the pilot, are also run on two other
    grids to measure the bias. If ``block`` is given, a chunk is one scramble of Sobol points, and
    is run ``block`` paths at a time.
    """

    f: Sequence[Payoff]
    families: tuple[GridFamily, ...]
    weights: Array | None
    extrapolate: bool
    chunks: Chunks
    block: int | None

    def part(self, first: int, n: int) -> Summarise:
        return self._with_plans(lambda plan: plan.part(first, n))

    def __call__(self, first: int, n: int, rng: np.random.Generator) -> Summary:
        scramble, blocks, cycle = None, [(0, n)], self.chunks.cycle
        if self.block is not None:
            # The Sobol points go to the grid that matters most to the estimate.
            plans = [each.plans()[-1] if self.extrapolate else each.plan for each in self.families]
            dimension = max(plan.dimension for plan in plans)
            quantiles = plans[0].pieces[0].sampler.normal_quantiles
            scramble = Scramble(
                [plan.grid for plan in plans], dimension, n // cycle, rng, quantiles
            )
            parts = Chunks(n, self.block, self.block, cycle)
            blocks = [parts.span(index) for index in parts.numbers]
        summaries = (
            job._try(size, compared, scramble, rng)
            for start, count in blocks
            for job, size, compared in self._split(first + start, count, rng)
        )
        total = functools.reduce(operator.add, summaries)
        if scramble is None:
            return total
        # The points of one scramble depend on each other, so together they count as one draw.
        grids = total.grids.as_one() if total.grids and self.extrapolate else total.grids
        return attrs.evolve(total, grids=grids, scrambles=total.moments.as_one())

    def _with_plans(self, change: Callable[[Plan], Plan]) -> Summarise:
        if self.chunks.cycle == 1:
            return self
        families = (attrs.evolve(each, plan=change(each.plan)) for each in self.families)
        return attrs.evolve(self, families=tuple(families))

    def _split(
        self, first: int, n: int, rng: np.random.Generator
    ) -> list[tuple[Summarise, int, bool]]:
        """Jobs for groups of paths, their sizes, and whether each is taken on three grids."""
        compared, whole = self._compared(first, n), self.part(first, n)
        if compared in (0, n):
            return [(whole, n, bool(compared))]
        # Less than a cycle of rows is chosen at random, since rows may come in any order.
        pilot = rest = whole
        if n < self.chunks.cycle:
            pilot, rest = (
                whole._with_plans(operator.methodcaller("select", rows))
                for rows in np.split(rng.permutation(n), [compared])
            )
        return [(pilot, compared, True), (rest, n - compared, False)]

    def _compared(self, first: int, n: int) -> int:
        """How many of some paths are taken on three grids."""
        if not any(each.schemes for each in self.families):
            return 0
        if self.extrapolate:
            return n
        # A pilot is about a sixteenth of the paths, or less if its grids are the finer ones.
        cost = 6 if any(each.schemes and each.own < 2 for each in self.families) else 1
        pilot, cycle = (
            min(max(self.chunks.n // 16, 2**14), _PERIOD // 16) // cost,
            self.chunks.cycle,
        )
        if cycle > n:  # a share of every chunk, so that all stretches of rows are seen
            return math.ceil(n * min(1, pilot / min(self.chunks.n, _PERIOD)))
        # The pilot is the first paths of each period, in whole cycles of rows.
        phase = first % _PERIOD
        wanted = pilot if phase + n > _PERIOD else max(pilot - phase, 0)
        return min(n, -(-wanted // cycle) * cycle)

    def _try(
        self, n: int, compared: bool, scramble: Scramble | None, rng: np.random.Generator
    ) -> Summary:
        """Summarise some paths. If a pilot's other grids fail, note that and use its own alone."""
        try:
            return self._summary(n, compared, scramble, rng)
        except (CancelledError, Warning):
            raise
        except Exception as error:
            if self.extrapolate or not compared:
                raise
            failure = f"{type(error).__name__}: {error}"
        return attrs.evolve(self._summary(n, False, scramble, rng), failure=failure)

    def _summary(
        self, n: int, compared: bool, scramble: Scramble | None, rng: np.random.Generator
    ) -> Summary:
        # The results are indexed by simulation, and then by grid.
        plans = [each.plans() if compared else [each.plan] for each in self.families]
        noise = None if scramble is None else scramble.noise(n, self.chunks.cycle)
        results = _run(plans, n, noise, rng)
        own = [each.own if compared else 0 for each in self.families]
        tallies = [grids[i][1] for grids, i in zip(results, own, strict=True)]
        ends = [[samples for samples, _ in grids] for grids in results]
        # How wide a payoff is shows only when it is called, so it first gets a few of the paths.
        done = n if n < 2 * _FIRST_SLICE else _FIRST_SLICE
        tally = functools.reduce(operator.add, tallies)
        total = self._of_payoffs(_sliced(ends, 0, done), own, compared, tally)
        if done == n:
            return total
        width = sum(map(len, ends)) * (total.moments.mean.size + _numbers_recorded(ends[0][0]))
        size = max(_VALUES // width // (1 + compared), 64)
        for start in range(done, n, size):
            total += self._of_payoffs(_sliced(ends, start, start + size), own, compared, Tally())
        return total

    def _of_payoffs(
        self, ends: Sequence[Sequence[Samples]], own: list[int], compared: bool, tally: Tally
    ) -> Summary:
        """Summarise the payoffs of some paths; ``own`` is the place of each plan's own grid."""
        keep = sum(map(len, ends)) > 1
        payoffs = [
            [weighted_payoff(f, each, keep) for each in grids]
            for f, grids in zip(self.f, ends, strict=True)
        ]
        if len(shapes := {values.shape[:-1] for grids in payoffs for values in grids}) > 1:
            raise ValueError(f"f must always return the same columns; got shapes {sorted(shapes)}.")
        shape = (() if self.weights is None else self.weights.shape[:-1]) + shapes.pop()
        values = self._combined([grids[i] for grids, i in zip(payoffs, own, strict=True)])
        if not compared:
            return Summary(shape, Moments.of(values), Extremes.of(values), tally=tally)
        each_plan = map(GridFamily.compare, self.families, payoffs)
        limit, coarse, fine = map(self._combined, zip(*each_plan, strict=True))
        changes, bounds = Differences.moments(values, limit, coarse, fine), None
        if self.extrapolate:  # it can leave the payoff's range, which is kept to show when it has
            values, plain = limit, [values, self._combined([grids[-1] for grids in payoffs])]
            bounds = np.array([np.max(plain, axis=(0, 2)), -np.min(plain, axis=(0, 2))])
        lives = np.transpose(list(map(GridFamily.lives, self.families, (e[-1] for e in ends))))
        moments, extremes = Moments.of(values), Extremes.of(values)
        return Summary(shape, moments, extremes, changes, bounds, lives, tally=tally)

    def _combined(self, payoffs: Sequence[Array]) -> Array:
        """``(columns, n)`` values; without BLAS, whose rounding can depend on its threads."""
        if self.weights is not None:
            terms = map(np.multiply.outer, self.weights.T, payoffs)
            payoffs = [functools.reduce(operator.add, terms)]
        return payoffs[0].reshape(-1, payoffs[0].shape[-1])


def _sliced(ends: list[list[Samples]], start: int, stop: int) -> list[list[Samples]]:
    if not start and stop >= len(ends[0][0]):
        return ends
    return [[samples[start:stop] for samples in grids] for grids in ends]


def _numbers_recorded(ends: Samples) -> int:
    return sum(values[0].size for values in ends._recorded.values())


def _run(
    plans: Sequence[Sequence[Plan]], n: int, noise: Noise | None, rng: np.random.Generator
) -> list[list[tuple[Samples, Tally]]]:
    """Run each simulation on each of its grids. Its grids share their starts."""
    # Every simulation draws whatever is not shared noise from a copy of one stream, so that those
    # which are alike, or draw their starts alike, stay alike.
    seed, batches = root_seed(rng) if len(plans) > 1 else None, []
    # Events at time 0 come before any noise is shared, so they need a seed of their own.
    has_events = sum(map(len, plans)) > 1 and any(grids[0].events for grids in plans)
    opening = spawned_seed(rng) if has_events else None
    for grids in plans:
        stream = rng if seed is None else generator(seed)
        start = grids[0].starts(n, stream)
        batches.append([Batch(plan, start, stream, opening) for plan in grids])
    # Sharing noise costs time, so a run that needs none lets its sampler draw for itself.
    alone = noise is None and len(plans) == 1
    if alone and len(batches[0]) == 1:
        run_alone(batches[0][0])
    elif not (alone and take_steps_at_once(batches[0])):
        every = [batch for grids in batches for batch in grids]
        run_coupled(every, noise or Noise(max(each.plan.dimension for each in every), n, rng))
    return [[batch.result() for batch in grids] for grids in batches]
