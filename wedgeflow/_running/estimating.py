"""Running an estimate: on the grids given, or on finer and finer ones until a tolerance is met."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Seed
from wedgeflow._running import execution
from wedgeflow._running.jobs import Summarise, pilot_size
from wedgeflow._running.ladder import Ladder
from wedgeflow._running.layout import Layout, path_count
from wedgeflow._running.payoff import Payoff
from wedgeflow._running.plan import Plan
from wedgeflow._running.summary import Summary
from wedgeflow._running.verdict import FEWEST_SCRAMBLES, Verdict
from wedgeflow.estimate import Estimate
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.grid import FIRST_AUTOMATIC
from wedgeflow.schemes.stepped import is_automatic

MOST_AUTOMATIC = 4096
"""The number of steps at which ``"auto"`` gives up."""

_TRIAL = 2048  # paths in the first chunk on each grid that "auto" tries; 4 times that with qmc
_UNSEEN = 0.15  # the most of the paths' lives that "auto" leaves in a first step
_SOBOL_BLOCK = 2**14
_LARGEST_SCRAMBLE = 2**22


def _tolerance(value: float | None) -> float | None:
    return None if value is None else checks.positive("tolerance", value)


@attrs.define
class Estimation:
    """The estimate of ``weights @ [f[i](plan i)]``, with the options of `Simulation.estimate`."""

    plans: Sequence[Plan]
    weights: Array | None
    f: Sequence[Payoff]
    count: float
    rng: Seed
    workers: int | Executor
    progress: bool
    tolerance: float | None = attrs.field(converter=_tolerance)
    extrapolate: bool = attrs.field(converter=bool)
    qmc: bool = attrs.field(converter=bool)
    _latest: Verdict | None = attrs.field(default=None, init=False)

    @property
    def n(self) -> int:
        """The number of paths, or its cap."""
        cycles = {plan.cycle for plan in self.plans} - {1}
        if len(cycles) > 1:
            raise ValueError(f"The simulations must have the same number of rows; got {cycles}.")
        return path_count(
            self.count, max(cycles, default=1), self.tolerance is not None or self.qmc
        )

    def run(self) -> tuple[Estimate, list[str]]:
        """The estimate, and every reason to doubt it."""
        for f in self.f:
            checks.function("f", f, "of Samples, such as lambda s: s.radius**2")
        try:
            if any(is_automatic(plan.scheme) for plan in self.plans):
                return self._refine()
            verdict = self._on_grids(self._ladders(self.plans), self.rng, self._noise_is_small)
        except KeyboardInterrupt as interrupt:
            so_far = self._latest and self._latest.estimate()
            interrupt.estimate = so_far  # type: ignore[attr-defined]
            interrupt.add_note(f"The estimate so far, on this exception as .estimate: {so_far}")
            raise
        return verdict.estimate(), verdict.doubts()

    def _ladders(self, plans: Sequence[Plan]) -> list[Ladder]:
        if self.extrapolate:
            gridless = [plan for plan in plans if isinstance(plan.scheme, Exact)]
            if len(gridless) == len(plans) or not all(plan.exact for plan in gridless):
                Exact().with_steps(2)  # it explains
            return [Ladder.of(plan, extrapolate=True) for plan in plans]
        return [_if_possible(plan) for plan in plans]

    def _on_grids(
        self,
        ladders: Sequence[Ladder],
        rng: Seed,
        enough: Callable[[Verdict], bool],
        **first_chunk: int,
    ) -> Verdict:
        layout = Layout.of(
            [plan for each in ladders for plan in each.plans()], self.n, **first_chunk
        )
        block = None
        if self.qmc:
            most = min(_SOBOL_BLOCK, layout.largest)
            block, layout = (
                min(_balanced(most, layout.cycle), layout.largest),
                self._scrambles(layout),
            )
        job = Summarise(
            self.f,
            tuple(ladders),
            self.weights,
            self.extrapolate,
            layout.cycle,
            block,
            pilot_size(self.n),
        )
        total: Summary | None = None

        def consume(summary: Summary) -> bool:
            nonlocal total
            total = summary if total is None else total + summary
            if total.moments.n % layout.cycle:
                return False
            self._latest = Verdict(job, total, self.tolerance)
            return self.tolerance is not None and enough(self._latest)

        execution.run(job, layout, consume, rng=rng, workers=self.workers, progress=self.progress)
        assert self._latest is not None
        return self._latest

    def _scrambles(self, usual: Layout) -> Layout:
        """Chunks that are scrambles: as few as will give an error."""
        most = _LARGEST_SCRAMBLE if self.tolerance is None else min(usual.smallest, _SOBOL_BLOCK)
        size = _balanced(min(self.n // FEWEST_SCRAMBLES, most), usual.cycle)
        return Layout(size * max(FEWEST_SCRAMBLES, -(-self.n // size)), size, size, usual.cycle)

    def _noise_is_small(self, verdict: Verdict) -> bool:
        assert self.tolerance is not None
        return verdict.settled and bool(verdict.half_width.max() <= self.tolerance)

    def _refine(self) -> tuple[Estimate, list[str]]:
        """Extrapolate from more and more steps, and leave each grid once it is seen to fail."""
        tolerance = self.tolerance
        if tolerance is None:
            raise ValueError(
                'steps="auto" needs tolerance=, the error that you will accept. Or give a number '
                "of steps."
            )
        if not all(plan.exact or is_automatic(plan.scheme) for plan in self.plans):
            raise ValueError('If one simulation has steps="auto", every inexact one must have.')
        root, self.extrapolate = execution.root_seed(self.rng), True
        steps = FIRST_AUTOMATIC
        while True:
            ladders = self._ladders([_with_steps(plan, steps) for plan in self.plans])
            last = steps >= MOST_AUTOMATIC
            if last or all(each.order for each in ladders):
                enough = functools.partial(_decided, tolerance=tolerance, last=last)
                seed = execution.child_seed(root, steps)
                try:
                    verdict = self._on_grids(ladders, seed, enough, smallest=_TRIAL << 2 * self.qmc)
                except checks.NotFinite:  # steps that are too long can blow up
                    if last:
                        raise
                else:
                    if last or not _too_coarse(verdict, tolerance):
                        break
            steps *= 2
        if (error := _error(verdict)) <= tolerance or not verdict.total.moments.squares.all():
            ordered = all(each.order for each in ladders) and verdict.unseen <= _UNSEEN
            return verdict.estimate(), verdict.doubts(bias_accepted=ordered and error <= tolerance)
        cause, remedy = f"n = {self.n:,} ran out", "Raise n, which only caps the work."
        if _too_coarse(verdict, tolerance):
            cause = f'steps="auto" reached its cap of {steps:,} steps'
            remedy = "Raise the tolerance, or give a larger number of steps yourself."
        doubt = (
            f"{cause} at an error of {error:.2g}, above the tolerance of {tolerance:g}. {remedy}"
        )
        return verdict.estimate(), [doubt, *attrs.evolve(verdict, tolerance=None).doubts()]


def _balanced(most: int, cycle: int) -> int:
    """The most paths, but at least a cycle, that give each row a power of 2 of Sobol points."""
    return cycle << max(1, most // cycle).bit_length() - 1


def _if_possible(plan: Plan) -> Ladder:
    """A scheme that has no other grids still runs, with its bias unmeasured."""
    try:
        changes = not plan.exact and all(plan.scheme.with_steps(k).steps == k for k in (1, 2))
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        changes = False
    return Ladder.of(plan, extrapolate=False) if changes else Ladder(plan)


def _with_steps(plan: Plan, steps: int) -> Plan:
    if not is_automatic(plan.scheme):
        return plan
    return plan.with_scheme(plan.scheme.with_steps(1 if plan.exact else steps))


def _error(verdict: Verdict) -> float:
    """Noise and bias together. The bias counts twice, since it is itself only an estimate."""
    residual = 0 if verdict.bias is None else np.abs(verdict.bias.residual)
    return float(np.max(verdict.half_width + 2 * residual))


def _too_coarse(verdict: Verdict, tolerance: float) -> bool:
    """Whether more steps would serve better than more paths."""
    bias = verdict.bias
    if verdict.unseen > _UNSEEN:
        return True
    if bias is None or _error(verdict) <= tolerance:
        return False
    surely = np.maximum(np.abs(bias.left) - 2 * bias.noise, bias.least)
    quiet = verdict.settled and np.all(verdict.half_width + 2 * bias.noise <= tolerance / 2)
    return bool(np.any(surely > tolerance / 4) or quiet)


def _decided(verdict: Verdict, tolerance: float, last: bool) -> bool:
    """Whether to stop drawing paths on one grid. On the last, noise need only be below the bias."""
    if _too_coarse(verdict, tolerance):
        return not last or (
            verdict.settled
            and bool(verdict.half_width.max() <= max(tolerance, _error(verdict) / 4))
        )
    return verdict.settled and _error(verdict) <= tolerance
