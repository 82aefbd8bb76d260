"""Rejection sampling for a whole batch at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, indices
from wedgeflow._base.interrupt import checkpoint

_SMALL_ROUND = 500  # up to here a round costs only NumPy's overhead, and keeps hold of the GIL
_LARGEST_ROUND = 32_768
_PATIENCE = 6


def until_accepted(
    propose: Callable[[Rows, int], tuple[Array, Sequence[Array]]], count: int
) -> list[Array]:
    """Collect one accepted proposal for each of ``count`` paths.

    ``propose(rows, size)`` makes ``size`` independent proposals, one for each entry of ``rows``,
    and returns which are accepted and their values. The batch shrinks as paths finish. The last
    few get many proposals a round, and more the longer they last, since trial counts can be
    heavy-tailed. Keeping the last accepted of several is as good as keeping the first.
    """
    accepted, first = propose(ALL, count)
    results = list(first)
    pending = indices(~accepted)
    rounds = 0
    while pending.size:
        checkpoint()
        rounds += 1
        budget = min(_SMALL_ROUND << min(max(rounds - _PATIENCE, 0), 8), _LARGEST_ROUND)
        copies = max(1, budget // max(pending.size, 1 if rounds > _PATIENCE else 32))
        rows = np.repeat(pending, copies)
        accepted, values = propose(rows, rows.size)
        hits = indices(accepted)
        winners = rows.take(hits)
        for result, value in zip(results, values, strict=True):
            result[winners] = value.take(hits)
        pending = pending[~accepted.reshape(-1, copies).any(axis=1)]
    return results
