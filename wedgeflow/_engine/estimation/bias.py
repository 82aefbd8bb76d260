"""Reading the bias off the mean differences between three grids."""

from __future__ import annotations

import attrs
import numpy as np
from scipy.special import stdtrit

from wedgeflow._base.arrays import Array
from wedgeflow._engine.estimation.moments import Moments

_FALSE_ALARM = 3.4e-6  # 4.5 standard errors
_MOST_STRETCH = 4.0


@attrs.frozen(eq=False)
class Bias:
    """What is known of the bias in each column of an estimate.

    Attributes
    ----------
    removable : ndarray
        The scheme's own mean, less the extrapolated one.
    left, noise : ndarray
        The bias still in the estimate, and the standard error of that.
    least : ndarray
        A size below which ``left`` is not believed.
    sure : ndarray of bool
        Whether ``left`` is more than noise.
    disorderly : ndarray of bool
        Whether the grids are sure to disagree with the order.
    """

    removable: Array
    left: Array
    noise: Array
    least: Array
    sure: Array
    disorderly: Array

    @classmethod
    def of(cls, grids: Moments, payoff: Moments, order: float, extrapolated: bool) -> Bias:
        """From the moments of `differences`, and those of the payoff.

        Halving the step should divide the bias by ρ = 2ᵖ. Where it is seen to do less, the changes
        still to come are summed at the rate seen, as in Aitken's method. Where it does more, the
        change between the two extrapolations is taken to have order 3p/2. That change can pass
        through 0 on coarse grids; so where the term removed is a share ε of the payoff's standard
        deviation, the next is taken to be at least max(ε, √ε/2) times it, up to a half.
        """
        removable, fine, gap = grids.mean.reshape(3, -1)
        removable_noise, _, gap_noise = grids.standard_error.reshape(3, -1)
        ratio, rounding = 2.0**order, 1e-12 * np.abs(payoff.mean)
        margin = -stdtrit(max(grids.n - 1, 1), _FALSE_ALARM)
        with np.errstate(all="ignore"):
            # The rate that is seen gets the benefit of its noise, or pure noise would look slow.
            seen = ratio * (1 + gap / fine)
            at_best = np.nan_to_num(seen + ratio * gap_noise / np.abs(fine), nan=ratio)
            # Changes that shrink by r each time add up to 1/(r − 1) of the last. This is that sum
            # over the one that was assumed.
            stretch = (ratio - 1) / (at_best - 1).clip((ratio - 1) / _MOST_STRETCH, ratio - 1)
            slow = fine * (stretch - 1)
            left, noise = removable + slow, removable_noise * stretch
            least = np.zeros_like(left)
            if extrapolated:
                share = np.fmin(np.abs(fine) / scale(payoff), 0.5)
                least = np.abs(fine) * np.maximum(share, np.sqrt(share) / 2)
                # This turns the gap between the two extrapolations into the error of the finer one.
                gain = ratio / (ratio**1.5 - 1)
                left = np.where(np.abs(slow) > np.abs(gain * gap), slow, -gain * gap)
                noise = gain * gap_noise
            # Where all grids agree but for rounding, the noise is 0 and must not make that sure.
            sure = np.abs(left) > margin * noise + rounding
            # The band is wide, since the next term of the bias shifts the rate on any real grid.
            unexpected = (seen < ratio**0.7) | (seen > ratio**1.75)
            disorderly = unexpected & (np.abs(gap) > margin * gap_noise + rounding)
            if not extrapolated:  # a pilot can be far noisier than the run that it speaks for
                least = np.hypot(left, 2 * noise)
        return cls(removable, left, noise, least, sure, disorderly)

    @property
    def residual(self) -> Array:
        """``left``, enlarged by its noise: a bias that cannot be told from 0 may not be 0."""
        residual: Array = np.maximum(np.hypot(self.left, self.noise), self.least)
        return residual * np.copysign(1, self.left)


def scale(payoff: Moments) -> Array:
    """What a bias is compared with: the standard deviation, unless that is only rounding."""
    size = np.abs(payoff.mean)
    return np.where(payoff.deviation > 1e-9 * size, payoff.deviation, size / 10)


def differences(own: Array, limit: Array, coarse: Array, fine: Array) -> Array:
    """The columns whose moments `Bias.of` needs, from those of `GridFamily.compare`."""
    return np.concatenate([own - limit, fine, coarse - fine])
