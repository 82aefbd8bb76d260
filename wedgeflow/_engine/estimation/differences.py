"""The differences between three grids, and the weak orders that they bear out.

A declared order is a hypothesis. Each neighbouring pair of grids gives the finest grid's bias if
that hypothesis holds, and under a lower order the coarser pair's figure is the smaller by a known
ratio. So every order can be tested, and those that pass make a confidence interval, as in Fieller's
method. The interval is wide where the differences are mostly noise.
"""

from __future__ import annotations

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.estimation.moments import Moments, error_of_sum
from wedgeflow._engine.estimation.richardson import GridFamily

LOWEST = 0.25
"""The lowest order that is considered, as a share of the declared one."""

_SHARES = np.linspace(LOWEST, 1, 151)[:, None]


@attrs.frozen(eq=False)
class Mean:
    """A mean for each column of the payoff, and its standard error."""

    value: Array
    error: Array


@attrs.frozen(eq=False)
class Differences:
    """Means over the paths that were taken on the three grids of a ``family``.

    Attributes
    ----------
    removable : Mean
        The scheme's own payoff, less the one that is extrapolated at the declared order.
    fine, coarse, gap : Mean
        The finest grid's bias by the finer pair, by the coarser, and the second less the first.
    limit, overshot : Mean
        The extrapolated payoff, and that less ``fine``. Their errors tell how the two covary.
    rounding : ndarray
        A difference of this size means nothing.
    """

    family: GridFamily
    rounding: Array
    removable: Mean
    fine: Mean
    coarse: Mean
    gap: Mean
    limit: Mean
    overshot: Mean

    @staticmethod
    def moments(own: Array, limit: Array, coarse: Array, fine: Array) -> Moments:
        """The moments that `of` needs, from the values of `GridFamily.compare`."""
        columns = own - limit, fine, coarse, coarse - fine, limit, limit - fine
        each = list(map(Moments.of, columns))
        return Moments(
            each[0].n, np.array([m.mean for m in each]), np.array([m.spread for m in each])
        )

    @classmethod
    def of(cls, family: GridFamily, grids: Moments, payoff: Moments) -> Differences:
        means = map(Mean, grids.mean, grids.standard_error)
        return cls(family, 1e-12 * np.abs(payoff.mean), *means)

    def lowest_order(self, margin: float) -> Array:
        """The lowest order that the grids allow, to within so many standard errors."""
        misfit, error = self._misfit()
        allowed = np.where(misfit <= margin * error + self.rounding, _SHARES, 1.0)
        lowest: Array = self.family.working_order * allowed.min(axis=0)
        return lowest

    def highest_order(self, margin: float) -> Array:
        """The highest order that the grids allow, up to the declared one."""
        misfit, error = self._misfit()
        allowed = np.where(misfit >= -margin * error - self.rounding, _SHARES, LOWEST)
        highest: Array = self.family.working_order * allowed.max(axis=0)
        return highest

    def missed(self, order: Array) -> Mean:
        """The bias that extrapolation would leave if this were the true order.

        It is read from the two outer grids, whose difference stands out best from the noise.
        """
        coarsest, middle = self.family.biases(self.family.working_order)
        weight = (coarsest - middle) / (coarsest - 1)
        value = self.fine.value + weight * self.gap.value
        error = error_of_sum(self.fine.error, self.gap.error, self.coarse.error, weight)
        factor = (coarsest - 1) / (self.family.biases(order)[0] - 1) - 1
        return Mean(factor * value, np.where(factor > 0, factor * error, 0.0))

    def stretch(self, order: Array) -> Array:
        """What ``fine`` must be multiplied by if this is the true order."""
        biases = self.family.biases
        factor: Array = (biases(self.family.working_order)[1] - 1) / (biases(order)[1] - 1)
        return factor

    def widening(self, order: Array) -> Array:
        """The standard error of an extrapolation at this order, over that at the declared one."""
        errors = self.limit.error, self.fine.error, self.overshot.error
        ratio = error_of_sum(*errors, self.stretch(order) - 1) / self.limit.error
        return np.where(np.isfinite(ratio), ratio, 1.0)

    def _misfit(self) -> tuple[Array, Array]:
        """How far the grids converge faster than each order says, and the error of that."""
        declared, orders = self.family.working_order, self.family.working_order * _SHARES
        expected = np.subtract(*self.family.biases(orders)) * self.stretch(orders)
        weight = 1 - expected / np.subtract(*self.family.biases(declared))
        misfit = (self.gap.value + weight * self.fine.value) * np.sign(self.fine.value)
        return misfit, error_of_sum(self.gap.error, self.fine.error, self.coarse.error, weight)
