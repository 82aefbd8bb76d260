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
from wedgeflow._base.seeds import child_seed, root_seed
from wedgeflow._engine.estimation.assessment import FEWEST_SCRAMBLES, Assessment
from wedgeflow._engine.estimation.job import Summarise
from wedgeflow._engine.estimation.richardson import GridFamily
from wedgeflow._engine.estimation.summary import Summary
from wedgeflow._engine.parallel import execution
from wedgeflow._engine.parallel.chunks import Chunks, path_count
from wedgeflow._engine.planning.grid import FIRST_AUTOMATIC
from wedgeflow._engine.planning.plan import Plan
from wedgeflow._payoff import Payoff
from wedgeflow.estimate import Estimate

MOST_AUTOMATIC = 4096
"""The number of steps at which ``"auto"`` gives up."""

_TRIAL = 2048  # paths in the first chunk on each grid that "auto" tries; 4 times that with qmc
_UNSEEN = 0.15  # the most of the paths' lives that "auto" leaves in a first step
_SOBOL_BLOCK = 2**14
_LARGEST_SCRAMBLE = 2**22


def _tolerance(value: float | None) -> float | None:
    return None if value is None else checks.positive("tolerance", value)


@attrs.define(on_setattr=attrs.setters.NO_OP)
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
    _latest: Assessment | None = attrs.field(default=None, init=False)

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
        """The estimate, and what to warn of."""
        for f in self.f:
            checks.function("f", f, "of Samples, such as lambda s: s.radius**2")
        try:
            if any(plan.grid.automatic for plan in self.plans):
                return self._refine()
            assessment = self._on_grids(self._families(self.plans), self.rng, self._noise_is_small)
        except KeyboardInterrupt as interrupt:
            # Hours of work should not be lost to Ctrl-C.
            so_far = self._latest and self._latest.estimate()
            interrupt.estimate = so_far  # type: ignore[attr-defined]
            interrupt.add_note(f"The estimate so far, on this exception as .estimate: {so_far}")
            raise
        return assessment.estimate(), assessment.warnings()

    def _families(self, plans: Sequence[Plan]) -> list[GridFamily]:
        # An exact plan without steps may stand in a contrast beside others that have them.
        stepless = [plan for plan in plans if not plan.scheme.has_steps]
        if self.extrapolate and (
            len(stepless) == len(plans) or not all(plan.exact for plan in stepless)
        ):
            raise ValueError(
                f"{stepless[0].scheme!r} has no time steps, so there is no bias to extrapolate "
                "away. Drop extrapolate=True, or pass a scheme such as wf.Euler(steps=100)."
            )
        return [GridFamily.of(plan, self.extrapolate) for plan in plans]

    def _on_grids(
        self,
        families: Sequence[GridFamily],
        rng: Seed,
        enough: Callable[[Assessment], bool],
        **first_chunk: int,
    ) -> Assessment:
        plans = [plan for each in families for plan in each.plans()]
        chunks, block = Chunks.of(plans, self.n, **first_chunk), None
        if self.qmc:
            # A scramble can be millions of paths, so it is run in blocks that keep memory flat.
            block = min(_balanced(min(_SOBOL_BLOCK, chunks.largest), chunks.cycle), chunks.largest)
            chunks = self._scrambles(chunks)
        job = Summarise(self.f, tuple(families), self.weights, self.extrapolate, chunks, block)
        total: Summary | None = None

        def consume(summary: Summary) -> bool:
            nonlocal total
            total = summary if total is None else total + summary
            if total.moments.n % chunks.cycle:  # some rows would count for more than others
                return False
            self._latest = Assessment(job, total, self.tolerance)
            return self.tolerance is not None and enough(self._latest)

        execution.run(job, chunks, consume, rng, self.workers, self.progress)
        assert self._latest is not None
        return self._latest

    def _scrambles(self, usual: Chunks) -> Chunks:
        """Make each chunk one Sobol scramble, with as few of them as a standard error needs."""
        # Sobol points gain more from longer scrambles than from more of them. But a run with a
        # tolerance can stop only between scrambles, so there they are kept short.
        most = _LARGEST_SCRAMBLE if self.tolerance is None else min(usual.smallest, _SOBOL_BLOCK)
        size = _balanced(min(self.n // FEWEST_SCRAMBLES, most), usual.cycle)
        return Chunks(size * max(FEWEST_SCRAMBLES, -(-self.n // size)), size, size, usual.cycle)

    def _noise_is_small(self, assessment: Assessment) -> bool:
        assert self.tolerance is not None
        return assessment.settled and bool(assessment.half_width.max() <= self.tolerance)

    def _refine(self) -> tuple[Estimate, list[str]]:
        """Extrapolate from enough steps to bring noise and bias within the tolerance."""
        tolerance = self.tolerance
        if tolerance is None:
            raise ValueError(
                'steps="auto" needs tolerance=, the error that you will accept. Or give a number '
                "of steps."
            )
        if not all(plan.exact or plan.grid.automatic for plan in self.plans):
            raise ValueError('If one simulation has steps="auto", every inexact one must have.')
        steps, assessment = self._first_grid_that_will_do(tolerance)
        error, families = _error(assessment), assessment.job.families
        # A payoff that has not varied gets its own warning, which is the one that matters.
        if error <= tolerance or not assessment.total.moments.spread.all():
            # A bias that was measured and is within the tolerance is no cause for a warning.
            measured = all(each.order for each in families) and assessment.unseen <= _UNSEEN
            return assessment.estimate(), assessment.warnings(measured and error <= tolerance)
        cause, remedy = f"n = {self.n:,} ran out", "Raise n, which only caps the work."
        if _too_coarse(assessment, tolerance):
            cause = f'steps="auto" reached its cap of {steps:,} steps'
            remedy = "Raise the tolerance, or give a larger number of steps yourself."
            remedy += assessment.hint
        miss = f"{cause} at an error of {error:.2g}, above the tolerance of {tolerance:g}. {remedy}"
        return assessment.estimate(), [miss, *attrs.evolve(assessment, tolerance=None).warnings()]

    def _first_grid_that_will_do(self, tolerance: float) -> tuple[int, Assessment]:
        """Double the steps, and leave each grid as soon as it is seen to fail."""
        root, steps, self.extrapolate = root_seed(self.rng), FIRST_AUTOMATIC, True
        while True:
            families = self._families([_with_steps(plan, steps) for plan in self.plans])
            last = steps >= MOST_AUTOMATIC
            # An order of 0 says that these steps are too long to be worth a single path.
            if last or all(each.order for each in families):
                enough = functools.partial(_decided, tolerance=tolerance, last=last)
                # Each grid has fresh paths, so the luck that ended one does not carry to the next.
                seed, first_chunk = child_seed(root, steps), _TRIAL * (4 if self.qmc else 1)
                try:
                    assessment = self._on_grids(families, seed, enough, smallest=first_chunk)
                except checks.NotFinite:  # steps that are too long can blow up
                    if last:
                        raise
                else:
                    if last or not _too_coarse(assessment, tolerance):
                        return steps, assessment
            steps *= 2


def _balanced(most: int, cycle: int) -> int:
    """The most paths, but at least a cycle, that give each row a power of 2 of Sobol points."""
    return cycle << max(1, most // cycle).bit_length() - 1


def _with_steps(plan: Plan, steps: int) -> Plan:
    if not plan.grid.automatic:
        return plan
    return plan.with_scheme(plan.scheme.with_steps(1 if plan.exact else steps))


def _error(assessment: Assessment) -> float:
    """Noise and bias together. The bias counts twice, since it is itself only an estimate."""
    residual = 0 if assessment.bias is None else np.abs(assessment.bias.residual)
    return float(np.max(assessment.half_width + 2 * residual))


def _too_coarse(assessment: Assessment, tolerance: float) -> bool:
    """Whether more steps would serve better than more paths."""
    bias = assessment.bias
    # Paths that end in their first step err alike on every grid, so no difference would show it.
    if assessment.unseen > _UNSEEN:
        return True
    if bias is None or _error(assessment) <= tolerance:
        return False
    # Either the bias surely takes a large part of the tolerance, or it is all that is left to cut.
    surely = np.maximum(np.abs(bias.left) - 2 * bias.noise, bias.least)
    quiet = assessment.settled and np.all(assessment.half_width + 2 * bias.noise <= tolerance / 2)
    return bool(np.any(surely > tolerance / 4) or quiet)


def _decided(assessment: Assessment, tolerance: float, last: bool) -> bool:
    """Whether to stop drawing paths on one grid. On the last, noise need only be below the bias."""
    if _too_coarse(assessment, tolerance):
        return not last or (
            assessment.settled
            and bool(assessment.half_width.max() <= max(tolerance, _error(assessment) / 4))
        )
    return assessment.settled and _error(assessment) <= tolerance
