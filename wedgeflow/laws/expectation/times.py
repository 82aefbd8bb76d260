"""Time as a variable of integration. It runs in its logarithm, over wherever its weight lies."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.laws.quadrature import LONGEST
from wedgeflow.laws.variables import Ends, Variable

_NODES = 40
_ROUNDS = 12  # each narrows the search twentyfold, so that a peak may be 1e-12 wide
_USUAL = np.array([-3, 3])
_SHARES = np.array([0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])


class Window(NamedTuple):
    """For each of some rows, edges that close in on a weight's peak, within a ``span`` of time."""

    rows: Array
    edges: Array
    span: tuple[float, float]

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        log_weight: Callable[[Array, Array], Array],
        rows: Array,
        typical: Array,
        span: tuple[float, float],
        reach: float,
    ) -> Window:
        """Find the times in a span where t·exp(log_weight) is within exp(−reach²/2) of its peak."""
        centre, limits = np.log(np.clip(typical, *span))[:, None], np.log(span)
        low, high = np.arcsinh(np.clip(limits - centre, -LONGEST, LONGEST) / 3).T
        x = centre + 3 * np.sinh(np.linspace(low, high, _NODES, axis=1))
        each = np.arange(len(rows))[:, None]
        for turn in range(_ROUNDS):
            logs = x + log_weight(np.exp(x).ravel(), np.repeat(rows, _NODES)).reshape(x.shape)
            counts = logs >= logs.max(axis=1, keepdims=True) - reach**2 / 2
            first, last = counts.argmax(axis=1) - 1, _NODES - counts[:, ::-1].argmax(axis=1)
            ends = np.clip(np.column_stack([first, last]), 0, _NODES - 1)
            if turn and np.all(last - first > _NODES / 2):
                break
            if turn < _ROUNDS - 1:
                low, high = x[each, ends].T
                x = np.linspace(low, high, _NODES, axis=1)
        (early, late), peak = x[each, ends].T, x[each, logs.argmax(axis=1)[:, None]]
        before, after = early[:, None] - peak, late[:, None] - peak
        edges = peak + np.hstack([before * _SHARES[:0:-1], after * _SHARES])
        # A payoff's own features are likeliest at typical times, wherever the weight peaks.
        usual = np.clip(centre + _USUAL, edges[:, :1], edges[:, -1:])
        return cls(rows, np.sort(np.hstack([edges, usual])), span)

    def variable(self, log_weight: Callable[[Array, Array], Array]) -> Variable:
        """Time as a `Variable`. Inner variables may carry part of the weight given to `of`."""

        def place(ends: Ends, x: Array) -> Ends:
            return ends._replace(time=np.minimum(np.exp(x), self.span[1]))

        return Variable(
            lambda ends: self.edges[np.searchsorted(self.rows, ends.row)],
            place,
            lambda ends, x: x + log_weight(place(ends, x).time, ends.row),
            lambda ends: (np.log(self.span[0]), np.log(self.span[1])),
        )
