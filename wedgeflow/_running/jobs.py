"""What one chunk of `sample`, `estimate` or `paths` computes. All of it can be pickled."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._running.bias import differences
from wedgeflow._running.diagnostics import Extremes, Tally
from wedgeflow._running.ladder import Ladder
from wedgeflow._running.layout import Layout
from wedgeflow._running.march import begin, leap, march, march_together
from wedgeflow._running.moments import Moments
from wedgeflow._running.noise import Noise
from wedgeflow._running.payoff import Payoff, weighted_payoff
from wedgeflow._running.plan import Plan
from wedgeflow._running.sobol import Scramble
from wedgeflow._running.summary import Summary
from wedgeflow.samples import Samples

_PERIOD = 2**20


def pilot_size(n: int) -> int:
    """How many paths in each period a plain run also takes on other grids."""
    return min(max(n // 16, 2**14), _PERIOD // 16)


@attrs.frozen
class Draw:
    """Ended paths."""

    plan: Plan

    def part(self, first: int, n: int) -> Draw:
        return Draw(self.plan.part(first, n))

    def __call__(self, first: int, n: int, rng: np.random.Generator) -> tuple[Samples, Tally]:
        plan = self.plan.part(first, n)
        batch = begin(plan, plan.starts(n, rng), rng)
        march(batch)
        ends, tally = batch.result()
        return batch.published(ends), tally


@attrs.frozen(eq=False)
class Summarise:
    """The summary of ``weights @ [f[i](plan i)]``; without weights, that of one plan's payoff.

    With ``block``, a chunk is one scramble of Sobol points, run so many paths at a time.
    """

    f: Sequence[Payoff]
    ladders: tuple[Ladder, ...]
    weights: Array | None
    extrapolate: bool
    cycle: int
    block: int | None
    pilot: int

    def part(self, first: int, n: int) -> Summarise:
        if self.cycle == 1:
            return self
        ladders = (attrs.evolve(each, plan=each.plan.part(first, n)) for each in self.ladders)
        return attrs.evolve(self, ladders=tuple(ladders))

    def __call__(self, first: int, n: int, rng: np.random.Generator) -> Summary:
        scramble, blocks = None, Layout(n, n, n)
        if self.block is not None:
            finest = [each.plans()[-1] if self.extrapolate else each.plan for each in self.ladders]
            scramble = Scramble([plan.grid for plan in finest], rng)
            blocks = Layout(n, self.block, self.block, self.cycle)
        parts = (part for i in blocks.chunks for part in self._split(first, *blocks.span(i)))
        total = functools.reduce(
            operator.add,
            (
                self.part(start, size)._try(size, compared, scramble, rng)
                for start, size, compared in parts
            ),
        )
        if scramble is None:
            return total
        grids = total.grids.as_one() if total.grids and self.extrapolate else total.grids
        return attrs.evolve(total, grids=grids, scrambles=total.moments.as_one())

    def _split(self, offset: int, first: int, n: int) -> Iterator[tuple[int, int, bool]]:
        """Runs of paths, and whether each is to be taken on three grids."""
        first += offset
        compared = n if any(each.schemes for each in self.ladders) else 0
        if compared and not self.extrapolate:
            dear = any(each.schemes and each.own < 2 for each in self.ladders)
            pilot, phase = self.pilot // (6 if dear else 1), first % _PERIOD
            if self.cycle > n:  # a share of every chunk, so that all stretches of rows are seen
                compared = -(-n // (96 if dear else 16))
            else:
                wanted = pilot if phase + n > _PERIOD else max(pilot - phase, 0)
                compared = min(n, -(-wanted // self.cycle) * self.cycle)
        parts = (first, compared, True), (first + compared, n - compared, False)
        return (part for part in parts if part[1])

    def _try(
        self, n: int, compared: bool, scramble: Scramble | None, rng: np.random.Generator
    ) -> Summary:
        """A pilot must not spoil a run that is sound on its own grid."""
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
        families = [each.plans() if compared else [each.plan] for each in self.ladders]
        noise = None if scramble is None else scramble.noise(n, self.cycle)
        results = _run(families, n, noise, rng)
        keep = sum(map(len, results)) > 1
        payoffs = [
            [weighted_payoff(f, ends, keep) for ends, _ in family]
            for f, family in zip(self.f, results, strict=True)
        ]
        if len(shapes := {values.shape[:-1] for family in payoffs for values in family}) > 1:
            raise ValueError(f"f must always return the same columns; got shapes {sorted(shapes)}.")
        shape = (() if self.weights is None else self.weights.shape[:-1]) + shapes.pop()
        places = [each.own if compared else 0 for each in self.ladders]
        tally = sum((family[i][1] for family, i in zip(results, places, strict=True)), Tally())
        values = self._combined([family[i] for family, i in zip(payoffs, places, strict=True)])
        if not compared:
            return Summary(shape, Moments.of(values), Extremes.of(values), tally)
        each_plan = [a.compare(b) for a, b in zip(self.ladders, payoffs, strict=True)]
        limit, coarse, fine = map(self._combined, zip(*each_plan, strict=True))
        grids, bounds = Moments.of(differences(values, limit, coarse, fine)), None
        if self.extrapolate:
            values, plain = limit, [values, self._combined([family[-1] for family in payoffs])]
            bounds = np.array([np.max(plain, axis=(0, 2)), -np.min(plain, axis=(0, 2))])
        lives = np.transpose(
            [a.lives(b[-1][0]) for a, b in zip(self.ladders, results, strict=True)]
        )
        return Summary(shape, Moments.of(values), Extremes.of(values), tally, grids, bounds, lives)

    def _combined(self, payoffs: Sequence[Array]) -> Array:
        """``(columns, n)`` values; without BLAS, whose rounding can depend on its threads."""
        if self.weights is not None:
            terms = map(np.multiply.outer, self.weights.T, payoffs)
            payoffs = [functools.reduce(operator.add, terms)]
        return payoffs[0].reshape(-1, payoffs[0].shape[-1])


def _run(
    families: Sequence[Sequence[Plan]], n: int, noise: Noise | None, rng: np.random.Generator
) -> list[list[tuple[Samples, Tally]]]:
    """Run each simulation on each of its grids. Its grids share their starts.

    Every simulation draws whatever is not shared noise from a copy of one stream, so that those
    which are alike, or draw their starts alike, stay alike.
    """
    seed = rng.integers(2**63, size=4) if len(families) > 1 else None
    batches = []
    for plans in families:
        stream = rng if seed is None else np.random.Generator(np.random.SFC64(seed))
        start = plans[0].starts(n, stream)
        batches.append([begin(plan, start, stream) for plan in plans])
    alone = noise is None and len(families) == 1
    if alone and len(batches[0]) == 1:
        march(batches[0][0])
    elif not (alone and leap(batches[0])):
        march_together([batch for family in batches for batch in family], noise or Noise(n, rng))
    return [[batch.result() for batch in family] for family in batches]
