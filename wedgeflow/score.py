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

    The leading axes of each array run over the trials. If the trials share a parameter, sum over
    those axes to get the derivative of the total log-likelihood.

    Attributes
    ----------
    value : ndarray
        The log-likelihood, as from `Law.log_likelihood`. Where it is ``-inf``, the derivatives are
        0.
    time : ndarray
        The derivative in the trial's time. The derivative in a delay that is subtracted from that
        time, such as a non-decision time, has the opposite sign.
    start, drift : ndarray, shape (..., d)
        The derivatives in each coordinate of the start and of the drift.
    covariance : ndarray, shape (..., d, d)
        The symmetric matrix G such that a small change dΣ in the covariance adds Σᵢⱼ Gᵢⱼ·dΣᵢⱼ to
        the log-likelihood. With unit variances, the derivative in a correlation is 2·Gᵢⱼ.
    sides : ndarray, shape (..., k)
        The derivative as each side moves outwards, parallel to itself. It is 0 for an infinite
        wall. The two sides of a flat wedge can only move together, so each gets half.

    Notes
    -----
    The closed forms split the coordinates into independent groups. An entry of G that links two
    groups is a true derivative only if each group is one coordinate with one wall. For any other
    two groups, a correlation would have no closed form, so the entry is set to 0 and is not a
    derivative. Coordinates that are correlated in any row form one group in every row.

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
        """A score of zeros for a flat list of trials, stored column by column as points are."""
        tails = (), (), (dimension,), (dimension,), (dimension, dimension), (sides,)
        return cls(*(np.zeros((count, *tail), order="F") for tail in tails))
