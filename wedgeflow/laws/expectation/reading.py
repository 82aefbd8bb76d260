"""Finding the coordinates that a payoff reads, so that the others need not be integrated."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.laws.variables import Ends, Variable

_TRIALS = 16_384  # about as many points as a cubature over two variables begins with
_TIMES = 64


@np.errstate(all="ignore")
def blocks_read(
    payoff: Callable[[Ends], Array],
    ends: Ends,
    time: Sequence[Variable],
    variables: Sequence[Variable],
    blocks: Sequence[list[int]],
) -> tuple[list[list[int]], list[Array]]:
    """The blocks of coordinates that matter, and a point whose other coordinates will do for all.

    Points are scattered evenly over the variables' panels, tails included. A block does not matter
    if giving all of them the first one's coordinates changes no value of the payoff.
    """
    rng = np.random.default_rng(0)  # the same points every time, so that a result can be repeated
    ends = ends.select(np.arange(max(_TIMES, len(ends.row))) % len(ends.row))
    ends = _scattered(ends, time, rng)
    ends = ends.select(np.repeat(np.arange(len(ends.row)), max(_TRIALS // len(ends.row), 8)))
    ends = _scattered(ends, variables, rng)
    first = [np.ravel(each)[0] for each in ends.point]
    values, read = payoff(ends), []
    for axes in blocks:
        pinned = ends.at(axes, [first[axis] for axis in axes])
        if np.array_equal(payoff(pinned), values):
            ends = pinned
        else:
            read.append(axes)
    return read, first


def _scattered(ends: Ends, variables: Sequence[Variable], rng: np.random.Generator) -> Ends:
    for variable in variables:
        edges, each = variable.edges(ends), np.arange(len(ends.row))
        widths = np.diff(edges, axis=1)
        panel = np.argmax(rng.random(widths.shape) * (widths > 0), axis=1)
        x = edges[each, panel] + widths[each, panel] * rng.random(len(each))
        ends = variable.place(ends, x)
    return ends
