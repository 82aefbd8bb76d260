"""Signs that a standard error cannot be trusted: lost paths, dominant weights, heavy tails."""

from __future__ import annotations

import math
import warnings

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.warning import AccuracyWarning
from wedgeflow._running.moments import Moments

_LEAST_EFFECTIVE_SHARE = 0.05
_KEPT_FROM_CHUNK = 256
_KEPT = 2048
_FEWEST = 50
_BLOCKS = 2048


def warn(doubts: list[str]) -> None:
    """Warn at the line that called a method of `Simulation`, or `contrast`."""
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)


@attrs.frozen
class Tally:
    """Running sums of likelihood ratios; how many paths were given up, and from what time on."""

    n: int = 0
    total: float = 0.0
    squares: float = 0.0
    unfinished: int = 0
    limit: float = math.inf

    @classmethod
    def of(cls, weight: Array | None, unfinished: int, limit: float) -> Tally:
        limit = limit if unfinished else math.inf
        if weight is None:
            return cls(unfinished=unfinished, limit=limit)
        with np.errstate(all="ignore"):
            return cls(
                len(weight), float(weight.sum()), float((weight**2).sum()), unfinished, limit
            )

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.n + other.n,
            self.total + other.total,
            self.squares + other.squares,
            self.unfinished + other.unfinished,
            min(self.limit, other.limit),
        )

    def doubts(self) -> list[str]:
        """Complaints of paths given up, and of a small effective sample size, by Kish's formula."""
        doubts = []
        if self.unfinished:
            doubts.append(
                f"{self.unfinished:,} paths were still alive at the step limit, and were cut off "
                f"at t = {self.limit:g} with side -1, so a mean exit time is too low. They may "
                "never end. Raise dt, or give a horizon and read Samples.exited."
            )
        effective = self.total * (self.total / self.squares) if self.squares else 0.0
        if effective < _LEAST_EFFECTIVE_SHARE * self.n:
            doubts.append(
                f"A few weights dominate: {self.n:,} paths count as {effective:,.0f}, and the "
                "standard error may be far too small. Use scheme=wf.Euler(steps=100), which needs "
                "no weights, or leave the scheme out if the drift is constant."
            )
        return doubts


@attrs.frozen(eq=False)
class Extremes:
    """The largest values of each payoff column and of its negative, shape (2, columns, kept)."""

    values: Array

    @classmethod
    def of(cls, payoff: Array) -> Extremes:
        """From ``(columns, n)`` values. Maxima of blocks stand in for a sort of them all."""
        depth = max(1, payoff.shape[1] // _BLOCKS)
        blocks = payoff[:, : payoff.shape[1] // depth * depth].reshape(len(payoff), depth, -1)
        kept = min(_KEPT_FROM_CHUNK, 1 + payoff.shape[1] // 8)
        return cls(_largest(np.array([blocks.max(axis=1), -blocks.min(axis=1)]), kept))

    def __add__(self, other: Extremes) -> Extremes:
        return Extremes(_largest(np.concatenate([self.values, other.values], axis=-1), _KEPT))

    def jumps(self) -> Array:
        """The range of each column whose highest and lowest values both repeat; otherwise 0."""
        top = np.sort(_largest(self.values, 2))
        jumps: Array = top[..., -1].sum(axis=0) * (top[..., 0] == top[..., -1]).all(axis=0)
        return jumps

    def doubts(self, moments: Moments) -> list[str]:
        """A complaint about a tail too heavy for a variance, if one value also carries 2% of it.

        A tail like x^(−1/ξ) has a variance only for ξ < ½. The margin of a little over one
        standard error of ξ spares lognormal payoffs, whose ξ creeps down to 0 only very slowly.
        """
        mean, squares = moments.mean, moments.squares
        # Only the top of the pooled values is sure to be the top of all values.
        top = np.sort(_largest(self.values, max(_KEPT_FROM_CHUNK, self.values.shape[-1] // 2)))
        for sign, tails in zip((1, -1), top, strict=True):
            for column, tail in enumerate(tails):
                excess = tail[tail > tail[0]] - tail[0]
                leap = abs(tail[-1] - sign * mean[column])
                if len(np.unique(excess)) < _FEWEST or leap < math.sqrt(0.02 * squares[column]):
                    continue
                shape = _pareto_shape(excess)
                if shape > 0.5 + 2 / math.sqrt(len(excess)):
                    which = f"Column {column} of the payoff" if len(tails) > 1 else "The payoff"
                    return [
                        f"{which} is heavy-tailed (tail index about {1 / shape:.1f}; a variance "
                        "needs more than 2, a mean more than 1), so the standard error cannot be "
                        "trusted. Cap the payoff, give a horizon, or estimate probabilities."
                    ]
        return []


def _largest(values: Array, count: int) -> Array:
    if values.shape[-1] <= count:
        return values
    return np.partition(values, -count, axis=-1)[..., -count:].copy()


def _pareto_shape(excess: Array) -> float:
    """The maximum-likelihood ξ ≥ 0 of a generalised Pareto law, by its profile in ξ/scale."""
    with np.errstate(all="ignore"):
        slopes = np.geomspace(1e-3, 1e3, 400)
        shapes = np.log1p(slopes[:, None] * (excess / np.median(excess))).mean(axis=1)
        return float(shapes[np.argmax(np.log(slopes / shapes) - shapes)])
