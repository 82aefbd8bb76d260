"""Reading the bias off the mean differences between three grids."""

from __future__ import annotations

import attrs
import numpy as np
from scipy.special import stdtrit

from wedgeflow._base.arrays import Array
from wedgeflow._engine.estimation.differences import LOWEST, Differences
from wedgeflow._engine.estimation.moments import Moments
from wedgeflow._engine.estimation.richardson import GridFamily

_FALSE_ALARM = 3.4e-6  # 4.5 standard errors
_DOUBT = 0.023  # 2 standard errors
_FAR_LOWER = 0.7  # of the declared order; the next term of the bias shifts it on any real grid


@attrs.frozen(eq=False)
class Bias:
    """What is known of the bias in each column of an estimate.

    Attributes
    ----------
    order : ndarray
        The highest weak order that the grids allow, up to the declared one.
    removable : ndarray
        The scheme's own mean minus the extrapolated one.
    further, widening : ndarray
        The part of that which a lower order adds to the paths' own extrapolation, and the factor
        by which removing it widens the standard error.
    left, noise : ndarray
        The bias still in the estimate, and the uncertainty of that.
    least : ndarray
        A size below which ``left`` is not believed.
    residual : ndarray
        The bias that is reported: ``left``, enlarged for its noise and for any lower order that
        the grids cannot rule out.
    sure : ndarray of bool
        Whether ``left`` is more than noise.
    disorderly : ndarray of bool
        Whether the grids are sure to disagree with the declared order.
    """

    order: Array
    removable: Array
    further: Array
    widening: Array
    left: Array
    noise: Array
    least: Array
    residual: Array
    sure: Array
    disorderly: Array

    @classmethod
    def of(cls, family: GridFamily, grids: Moments, payoff: Moments, extrapolated: bool) -> Bias:
        """Estimate the bias from `Differences.moments` and the moments of the payoff."""
        found, declared = Differences.of(family, grids, payoff), family.working_order
        fine, gap = found.fine, found.gap
        alarm, doubt = -stdtrit(max(grids.n - 1, 1), [_FALSE_ALARM, _DOUBT])
        with np.errstate(all="ignore"):
            order = found.highest_order(doubt)
            stretch = found.stretch(order)
            slow = (stretch - 1) * fine.value
            missed = found.missed(_order_to_allow_for(found, order, doubt))
            further, hinted, widening = np.zeros_like(slow), np.zeros_like(slow), np.ones_like(slow)
            if not extrapolated:
                left, noise = found.removable.value + slow, found.removable.error * stretch
                # The few paths that measure the bias can be far noisier than the whole run.
                least, unsure = np.zeros_like(left), 2 * noise
                most = found.removable.value + missed.value
            else:
                # Grids that converge at no order at all give nothing better to extrapolate by.
                measured = (LOWEST * declared < order) & (order < _FAR_LOWER * declared)
                further = np.where(measured, slow, 0.0)
                widening = np.where(measured, found.widening(order), 1.0)
                left, noise, least = _after_extrapolation(found, payoff, slow - further / 2)
                most, unsure = missed.value - further, np.maximum(noise, missed.error)
                likely = found.missed(found.lowest_order(0.0))
                unremoved = np.abs(likely.value - further)
                hinted = (unremoved - likely.error) / 2
                # "auto" looks at `least` after every chunk, and would give up many a good grid if
                # noise could raise it. But where σ varies, a low order is too likely to wait for.
                margin = 1.0 if family.diffusion_varies else alarm
                least = np.maximum(least, (unremoved - margin * likely.error) / 2)
            size = np.hypot(np.maximum(np.abs(left), np.abs(most)), unsure)
            size = np.maximum(size, np.maximum(least, hinted))
            # Where all grids agree but for rounding, the noise is 0 and must not make that sure.
            sure = np.abs(left) > alarm * noise + found.rounding
            seen = 2.0**declared * found.coarse.value / fine.value  # the ratio for half the step
            unexpected = (seen < 2 ** (_FAR_LOWER * declared)) | (seen > 2 ** (1.75 * declared))
            disorderly = unexpected & (np.abs(gap.value) > alarm * gap.error + found.rounding)
        removable, residual = found.removable.value + further, np.copysign(size, left)
        return cls(
            order, removable, further, widening, left, unsure, least, residual, sure, disorderly
        )


def _order_to_allow_for(found: Differences, highest: Array, doubt: float) -> Array:
    """The lowest order that the grids cannot rule out, within reason."""
    if found.family.diffusion_varies:
        return found.lowest_order(1.25 * doubt)
    # With a constant σ the declared order is seldom far out, so noise alone at most halves it.
    # And users allow twice the residual bias, so one standard error of it counts as two.
    lowest, declared = found.lowest_order(doubt / 2), found.family.working_order
    return np.where(highest < declared, lowest, np.maximum(lowest, declared / 2))


def _after_extrapolation(
    found: Differences, payoff: Moments, slow: Array
) -> tuple[Array, Array, Array]:
    """The bias that is left, its standard error, and the least size that it is believed to have.

    Where the grids converge slowly, that is the ``slow`` part. Otherwise the change between the
    two extrapolations is taken to have order 3p/2. That change can pass through 0 on coarse grids;
    so where the term removed is a share ε of the payoff's standard deviation, the next is taken to
    be at least max(ε, √ε/2) times it, up to a half.
    """
    ratio, removed = 2.0**found.family.working_order, np.abs(found.fine.value)
    # This turns the gap between the two extrapolations into the error of the finer one.
    gain = ratio / (ratio**1.5 - 1)
    next_term = -gain * found.gap.value
    share = np.fmin(removed / scale(payoff), 0.5)
    left = np.where(np.abs(slow) > np.abs(next_term), slow, next_term)
    return left, gain * found.gap.error, removed * np.maximum(share, np.sqrt(share) / 2)


def scale(payoff: Moments) -> Array:
    """What a bias is compared with: the standard deviation, unless that is only rounding."""
    size = np.abs(payoff.mean)
    return np.where(payoff.deviation > 1e-9 * size, payoff.deviation, size / 10)
