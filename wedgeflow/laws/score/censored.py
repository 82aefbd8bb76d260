"""The derivatives of the log of survival, as an average of those of exits.

Survival is 1 less the chance of an exit so far; and it is the chance of a later exit, or of none.
The derivative of such a chance is the integral of the density times its own log-derivative.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow.laws.quadrature import NEGLIGIBLE, Visit

RARE = 0.02
"""A smaller chance of survival is not found by subtraction, if that can be helped."""


def add_exits(
    table: Array,
    t: Array,
    is_early: Array,
    integrate: Callable[[Array, Array, Visit], object],
    exits: Callable[[Array, Array], Array],
) -> None:
    """Add one side's part to a table whose first row holds the log of survival at times ``t``.

    Parameters
    ----------
    is_early
        Which trials use the exits so far, and not those to come.
    integrate
        ``integrate(after, until, visit)`` integrates the side's exit density.
    exits
        ``exits(i, times)`` is the table for exits through the side by the trials i.
    """
    stays = table[0]
    least = np.where(is_early, np.log(-np.expm1(stays)), stays) - NEGLIGIBLE
    least[stays == 0] = np.inf  # no exit has a chance that a float can hold

    def visit(i: Array, times: Array, logs: Array) -> None:
        if (kept := indices(logs > least[i])).size:
            i = i[kept]
            shares = np.where(is_early[i], -1, 1) * np.exp(logs[kept] - stays[i])
            for total, slopes in zip(table[2:], exits(i, times[kept])[2:], strict=True):
                total += np.bincount(i, shares * slopes, len(t))

    integrate(np.where(is_early, 0, t), np.where(is_early, t, np.inf), visit)
    ending = indices(t < np.inf)
    table[1, ending] -= np.exp(exits(ending, t[ending])[0] - stays[ending])
