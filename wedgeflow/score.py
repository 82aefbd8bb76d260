"""The log-likelihood of each trial, with its gradient."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.values import by_value


@final
@attrs.frozen
class Score:
    """Each trial's log-likelihood and its derivatives, from `Law.score`.

    The leading axes are those of the trials. For a parameter that they share, add up over those.

    Attributes
    ----------
    value : ndarray
        As from `Law.log_likelihood`. Where it is ``-inf``, the derivatives are 0.
    time : ndarray
        The derivative in the trial's time. That in a delay is minus this.
    start, drift : ndarray, shape (..., d)
    covariance : ndarray, shape (..., d, d)
        The symmetric G for which a small change dΣ adds Σᵢⱼ Gᵢⱼ·dΣᵢⱼ. With unit variances, the
        derivative in a correlation is therefore 2·Gᵢⱼ.
    sides : ndarray, shape (..., k)
        The derivative as each side moves outwards, parallel to itself. It is 0 for an infinite
        wall. The two sides of a flat wedge can only move together, so each gets half.

    Notes
    -----
    A correlation between two independent groups of coordinates has its derivative if each group
    is one coordinate with one wall. Between other groups, any correlation would leave the closed
    forms, and that entry of G is given as 0: it is not a derivative. All rows share one grouping,
    so coordinates that are correlated in any row are one group in each.

    Examples
    --------
    >>> law = wf.Simulation(wf.Box(-1, 1), wf.BrownianMotion(0.5), 0, wf.FirstExit()).law()
    >>> law.score([0.4, 1.2], [1, 0]).drift.round(4).tolist()
    [[0.8], [-1.6]]
    """

    value: Array = attrs.field(eq=by_value)
    time: Array = attrs.field(eq=by_value)
    start: Array = attrs.field(eq=by_value)
    drift: Array = attrs.field(eq=by_value)
    covariance: Array = attrs.field(eq=by_value)
    sides: Array = attrs.field(eq=by_value)

    @classmethod
    def _zeros(cls, count: int, dimension: int, sides: int) -> Score:
        """One for a flat list of trials. Like points, it is stored column by column."""
        tails = (), (), (dimension,), (dimension,), (dimension, dimension), (sides,)
        return cls(*(np.zeros((count, *tail), order="F") for tail in tails))
