"""The extreme values of a payoff, which show when its standard error cannot be trusted."""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.estimation.moments import Moments

_KEPT_FROM_CHUNK = 256
_KEPT = 2048
_FEWEST = 50
_BLOCKS = 2039  # a prime, since Sobol points that are a power of 2 apart are close neighbours
_FAR_TAIL = 64  # paths
_SLOPES = np.geomspace(1e-3, 1e3, 400)  # values of ξ/scale, in units of the median excess
_COARSE_SLOPES = _SLOPES[::21].copy()
_SIGNS = np.array([1.0, -1.0])[:, None, None]
_MANY = 100  # degrees of freedom, from which Student's law is taken to be normal


@attrs.frozen(eq=False)
class Extremes:
    """The largest ``values`` of each payoff column and of its negative, shape (2, columns, kept).

    Below the ``floor``, some chunk has dropped its values. Rows in sorted order can put the whole
    of a tail in one chunk, and what the others kept is then no part of it.
    """

    values: Array
    floor: Array

    @classmethod
    def of(cls, payoff: Array) -> Extremes:
        """The extremes of ``(columns, n)`` values. For many, only maxima of blocks are sorted."""
        # Two of the very largest values seldom share a block, so little of the tail is lost.
        depth, loose = divmod(payoff.shape[1], _BLOCKS)
        highest = lowest = payoff
        if depth > 1:
            blocks, rest = payoff[:, loose:].reshape(-1, depth, _BLOCKS), payoff[:, :loose]
            highest, lowest = blocks.max(axis=1), blocks.min(axis=1)
            np.maximum(highest[:, :loose], rest, out=highest[:, :loose])
            np.minimum(lowest[:, :loose], rest, out=lowest[:, :loose])
        kept = min(_KEPT_FROM_CHUNK, 1 + payoff.shape[1] // 8)
        both = np.array([highest, -lowest])
        both.partition(-kept)
        values = both[..., -kept:].copy()
        # The least of a handful of values may be any size by chance, and would hide the rest.
        least = values[..., 0]  # partitioning has put it first
        return cls(values, least if kept > _FEWEST else np.full(least.shape, -np.inf))

    def __add__(self, other: Extremes) -> Extremes:
        values = _largest(np.concatenate([self.values, other.values], axis=-1), _KEPT)
        return Extremes(values, np.maximum(self.floor, other.floor))

    def one_path(self) -> Array:
        """How much one path could change a sum over Sobol points, unnoticed by a few scrambles.

        In a long tail, that is the lead of the farthest value over the rest of the far tail. For a
        payoff whose highest and lowest values both repeat, it is a jump to either side.
        """
        top = np.sort(_largest(self.values, _FAR_TAIL))
        repeats = (top[..., -1] == top[..., -2:][..., 0]).all(axis=0)
        jump = math.sqrt(2) * top[..., -1].sum(axis=0)
        above, below = top[..., -1] - top[..., 0]
        change: Array = np.where(repeats, jump, np.hypot(above, below))
        return change

    def degrees_of_freedom(self, moments: Moments) -> Array:
        """Satterthwaite's degrees of freedom of the variance: 2k if k paths saw a rare event."""
        with np.errstate(all="ignore"):
            shares = self.values - _SIGNS * moments.mean[:, None]
            shares /= moments.spread[:, None]
            shares *= shares
            shares *= shares
            sums = np.add.reduce(shares, (0, 2)).tolist()
        return np.array([2 / each if each > 2 / _MANY else math.inf for each in sums])

    def warnings(self, moments: Moments) -> list[str]:
        """A complaint about a tail too heavy for a variance, if one value also carries 2% of it.

        A tail like x^(−1/ξ) has a variance only for ξ < ½. The margin of a little over one
        standard error of ξ spares lognormal payoffs, whose ξ creeps down to 0 only very slowly.
        """
        count = max(_KEPT_FROM_CHUNK, self.values.shape[-1] // 2)
        means, spreads = moments.mean.tolist(), moments.spread.tolist()
        for end, highest in enumerate(np.maximum.reduce(self.values, -1).tolist()):
            for column, (value, mean) in enumerate(zip(highest, means, strict=True)):
                # A tail that carries little variance does no harm.
                if abs(value - (-mean if end else mean)) < 0.14 * spreads[column]:
                    continue
                tail = np.sort(self.values[end, column])[-count:]
                threshold = max(tail.item(0), self.floor.item(end, column))
                if shape := _heavy_shape(tail[tail.searchsorted(threshold, "right") :] - threshold):
                    which = f"Column {column} of the payoff" if len(means) > 1 else "The payoff"
                    # The values seen cannot tell a heavy tail from a bound that is seldom reached.
                    return [
                        f"{which} gets much of its variance from a few paths, so the standard "
                        "error cannot be trusted. If it is bounded, as a probability is, draw more "
                        "paths. If not, it may be heavy-tailed (tail index about "
                        f"{1 / shape:.1f}; a variance needs more than 2, a mean more than 1): cap "
                        "it, give a horizon, or estimate probabilities."
                    ]
        return []


def _largest(values: Array, count: int) -> Array:
    if values.shape[-1] <= count:
        return values
    return np.partition(values, -count, axis=-1)[..., -count:].copy()


def _heavy_shape(excess: Array) -> float | None:
    """The Pareto shape ξ fitted to some increasing excesses, if it is clearly above ½; or None."""
    n = len(excess)
    if n < _FEWEST:
        return None
    most = 0.5 + 2 / math.sqrt(n)
    with np.errstate(all="ignore"):
        scaled = excess / ((excess.item(n // 2) + excess.item((n - 1) // 2)) / 2)
        # ξ grows with the slope, so the next after the best of a few slopes bounds it.
        shapes, best = _pareto_profile(scaled, _COARSE_SLOPES)
        if shapes.item(min(best + 1, len(shapes) - 1)) <= most:
            return None
        if 1 + np.count_nonzero(excess[1:] != excess[:-1]) < _FEWEST:  # a fit needs distinct values
            return None
        shapes, best = _pareto_profile(scaled, _SLOPES)
    return float(shapes[best]) if shapes[best] > most else None


def _pareto_profile(excess: Array, slopes: Array) -> tuple[Array, int]:
    """The likeliest ξ ≥ 0 of a generalised Pareto law at each ξ/scale, and which is best."""
    # No slope is so small that the mean needs log1p, which takes twice as long.
    terms = slopes[:, None] * excess
    terms += 1
    shapes = np.add.reduce(np.log(terms, out=terms), 1) / len(excess)
    return shapes, int((np.log(slopes / shapes) - shapes).argmax())
