"""The bins of a histogram of exit times."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array

_MOST_BINS = 1e5


def bin_edges(bins: ArrayLike, times: Array, horizon: float) -> Array:
    """The edges that the user gave, or else edges that span the times without their long tail."""
    if not isinstance(bins, str) and np.ndim(bins):
        edges = checks.finite("bins", bins)
        if edges.ndim > 1 or edges.size < 2 or (np.diff(edges) <= 0).any():
            raise ValueError(f"bins must be a count, a rule or increasing edges; got {edges}.")
        return edges
    first, lower, upper, most, all_but = np.quantile(times, [0, 0.25, 0.75, 0.9, 0.999])
    last = min(all_but, max(most, upper + 3 * (upper - lower)))
    if not 0.8 * last < first < last:  # all but a late, narrow peak are drawn from time 0
        first, last = 0, horizon if horizon < 3 * last else last or 1
    rule = bins if isinstance(bins, str) else checks.count("bins", np.array(bins)[()], _MOST_BINS)
    return np.histogram_bin_edges(times, rule, (first, last))
