"""What the summaries so far amount to: an estimate, whether it will do, and what to warn of."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.estimation.bias import Bias, scale
from wedgeflow._engine.estimation.job import Summarise
from wedgeflow._engine.estimation.summary import Summary
from wedgeflow.estimate import Estimate, half_width

FEWEST_SCRAMBLES = 16
_GROSS = 0.1  # of the payoff's standard deviation
_MOSTLY = 0.6
_PATIENCE = 10_000_000  # paths of one step, over which a payoff may fail to vary


@attrs.frozen(eq=False)
class Assessment:
    """The estimate and the warnings that follow from the ``total`` of a job's chunks."""

    job: Summarise
    total: Summary
    tolerance: float | None

    @cached_property
    def value(self) -> Array:
        mean = self.total.moments.mean
        return mean if self.bias is None else mean - self.bias.further

    @cached_property
    def standard_error(self) -> Array:
        """The standard error of `value`.

        With Sobol points, one or two paths of a scramble make most of its error. A few scrambles
        can all miss such a path, so the error allows for one more than were seen.
        """
        total = self.total
        error = total.moments.standard_error
        if total.scrambles is not None:
            unnoticed = total.extremes.one_path() / total.moments.n
            error = np.hypot(total.scrambles.standard_error, unnoticed)
        return error if self.bias is None else error * self.bias.widening

    @cached_property
    def half_width(self) -> Array:
        return half_width(self.standard_error, self._scrambles, self._freedom)

    @cached_property
    def bias(self) -> Bias | None:
        """The bias from the time steps; None if there is none, or it could not be measured."""
        total, families = self.total, self.job.families
        if (
            total.grids is None
            or total.failure
            or not all(e.schemes or e.plan.exact for e in families)
        ):
            return None
        slowest = min((each for each in families if each.schemes), key=lambda e: e.working_order)
        return Bias.of(slowest, total.grids, total.moments, self.job.extrapolate)

    @property
    def unseen(self) -> float:
        """The share of the paths' lives that passes in the first step of the finest grid."""
        lives = self.total.lives
        return 0.0 if lives is None else float((lives[0] / np.maximum(lives[1], 1e-300)).max())

    @property
    def settled(self) -> bool:
        """Whether the half-widths mean anything yet.

        A payoff that has not varied may hide a rare event, so it gets many more paths. The rule of
        three then bounds that event's chance by 3/n; its size is taken to be 1.
        """
        assert self.tolerance is not None
        # The spread of a few scrambles is too uncertain to stop on.
        if (self._scrambles or FEWEST_SCRAMBLES) < FEWEST_SCRAMBLES:
            return False
        stepped = any(each.plan.grid.steps > 1 for each in self.job.families)
        enough = max(_PATIENCE / (10 if stepped else 1), 3 / self.tolerance)
        return bool(self.total.moments.spread.all()) or self.total.moments.n >= enough

    def estimate(self) -> Estimate:
        total, plans = self.total, [each.plan for each in self.job.families]
        exact, zero = all(plan.exact for plan in plans), np.zeros(self.value.shape)

        def shaped(values: Array) -> Array:
            return values.reshape(total.shape) if total.shape else values[0]

        removed = zero if self.bias is None else self.bias.removable
        return Estimate(
            shaped(self.value),
            shaped(self.standard_error),
            total.moments.n,
            exact,
            shaped(removed) if self.job.extrapolate else None,
            "; ".join(dict.fromkeys(plan.method for plan in plans)),
            shaped(self.bias.residual) if self.bias else shaped(zero) if exact else None,
            self._scrambles,
            freedom=shaped(self._freedom) if min(self._freedom.tolist()) < np.inf else None,
            caveats=tuple({each: None for plan in plans for each in plan.caveats}),
        )

    def warnings(self, bias_accepted: bool = False) -> list[str]:
        """Every reason to distrust the finished estimate."""
        total, n = self.total, self.total.moments.n
        # Dominant weights make a heavy tail, and cut-off paths a bias: name only the cause.
        warnings = total.tally.warnings() or total.extremes.warnings(total.moments)
        # The faults come gravest first, and one remedy serves for all, so one is enough.
        fault = next(self._faults_of_the_grid(), None)
        if fault and not (bias_accepted or total.tally.cut_off):
            warnings.append(f"{fault} {self._remedy}")
        if self.tolerance is None:
            return warnings
        if not total.moments.spread.all():
            warnings.append(
                f"{self._name(total.moments.spread == 0)} did not vary over {n:,} paths, so "
                "nothing shows that the tolerance is met: an event too rare to be seen may matter. "
                "For a rare exit, use Simulation.law(); for a constant, drop tolerance=."
            )
        elif (reached := self.half_width.max()) > self.tolerance:
            warnings.append(
                f"n = {n:,} ran out at a half-width of {reached:.2g}, above the tolerance "
                f"of {self.tolerance:g}. Raise n, which only caps the work."
            )
        return warnings

    def _faults_of_the_grid(self) -> Iterator[str]:
        total, bias = self.total, self.bias
        if total.failure:
            yield f"The bias could not be measured, since another grid raised {total.failure}."
        for each in self.job.families:
            if not (each.schemes or each.plan.exact) and each.plan.grid.steps > 1:
                yield f"The bias could not be measured: with_steps fails on {each.plan.scheme!r}."
        if bias is None:
            return
        if any(each.order == 0 for each in self.job.families):
            yield (
                "The steps are too long for the width of the domain, so the bias may be far larger "
                "than residual_bias shows."
            )
        if self.unseen > _MOSTLY:
            yield (
                "Most paths end within the first step, where all grids agree, so the bias may be "
                "far larger than residual_bias shows. Is the horizon longer than it need be?"
            )
        moments, size = total.moments, np.abs(bias.left)
        spread = moments.deviation
        # Extrapolation gives the coarse grid a negative weight, so its mean can leave the range.
        if total.bounds is not None:
            highest, lowest = total.bounds[0], -total.bounds[1]
            beyond = (self.value < 0) | ((self.value > 1 + 1e-12) & (highest <= 1))
            if (impossible := (lowest >= 0) & beyond).any():
                yield (
                    f"{self._name(impossible)} was extrapolated to a value that it cannot take, "
                    f"{self.value[impossible][0]:.3g}, as with a negative probability."
                )
        # A bias is judged beside one path's spread, and not the interval, which any bias would
        # exceed if n were large enough.
        if (gross := bias.sure & (size > _GROSS * scale(moments))).any():
            yield (
                f"{self._name(gross)} has a bias of about {bias.left[gross][0]:+.2g} from the time "
                f"steps, against a standard deviation of {spread[gross][0]:.2g}; the interval does "
                "not include it."
            )
        if self.job.extrapolate and (bad := bias.disorderly & (size > self.half_width)).any():
            declared = min(each.working_order for each in self.job.families)
            measured = f" but at {bias.order[bad][0]:.2g} or less" * bool(bias.further[bad][0])
            yield (
                f"{self._name(bad)} does not converge at order {declared:.2g} on these grids"
                f"{measured}, so extrapolation may leave a bias of {bias.residual[bad][0]:+.2g} "
                "or more, which the interval does not include."
            )
        if self.tolerance is not None and (over := bias.sure & (size > self.tolerance)).any():
            yield (
                f"{self._name(over)} has a bias of about {bias.left[over][0]:+.2g} from the time "
                f"steps, above the tolerance of {self.tolerance:g}, which bounds only the noise."
            )

    @property
    def _remedy(self) -> str:
        plan = next(each.plan for each in self.job.families if not each.plan.exact)
        remedy = 'Take more steps, or let steps="auto" choose them for a tolerance='
        if plan.grid.dt:
            remedy = f"Shorten the steps, as with dt={plan.grid.dt / 8:g}"
        better = plan.scheme._better_scheme(plan.problem)
        return (f"{remedy}; {better}." if better else f"{remedy}.") + self.hint

    @property
    def hint(self) -> str:
        """The usual cause of a low order, where it may be the cause; to follow a remedy."""
        if not any(e.diffusion_varies and e.plan.problem.reflection for e in self.job.families):
            return ""
        return (
            " If σ vanishes on a reflecting side, as √v does, leave that side out and write "
            "max(v, 0) for v in the coefficients."
        )

    @property
    def _scrambles(self) -> int | None:
        return None if self.total.scrambles is None else self.total.scrambles.n

    @cached_property
    def _freedom(self) -> Array:
        return self.total.extremes.degrees_of_freedom(self.total.moments)

    def _name(self, columns: Array) -> str:
        return f"Column {np.argmax(columns)} of the payoff" if self.total.shape else "The payoff"
