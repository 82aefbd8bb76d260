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
_BLOCKS = 2048


@attrs.frozen(eq=False)
class Extremes:
    """The largest values of each payoff column and of its negative, shape (2, columns, kept)."""

    values: Array

    @classmethod
    def of(cls, payoff: Array) -> Extremes:
        """From ``(columns, n)`` values. Maxima of blocks stand in for a sort of them all."""
        # Two of the very largest values seldom share a block, so little of the tail is lost.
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

    def warnings(self, moments: Moments) -> list[str]:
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
                distance = abs(tail[-1] - sign * mean[column])
                # A fit needs distinct values, and a tail that carries little variance does no harm.
                if len(np.unique(excess)) < _FEWEST or distance < math.sqrt(0.02 * squares[column]):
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
