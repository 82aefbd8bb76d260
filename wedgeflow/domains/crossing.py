"""The side through which a straight jump leaves a domain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wedgeflow._base.arrays import Array, indices, take_points
from wedgeflow.domains.base import Domain
from wedgeflow.domains.windows import side_met


def side_crossed(domain: Domain, numbers: Sequence[int], before: Array, after: Array) -> Array:
    """For each jump that lands beyond the sides with these numbers, which one; otherwise -1.

    New walls can leave a path beyond several lines before it jumps. The farthest of them is then
    the first that it crossed, so that a side's number gives it no advantage.
    """
    if not numbers:
        return np.array(-1)
    side = np.full(len(after), -1)
    sides = [domain.sides[number] for number in numbers]
    ends = np.array([each.height(after) for each in sides])
    rows = indices((ends.min(axis=0) if domain.convex else ends.max(axis=0)) <= 0)
    ends, before = ends[:, rows], take_points(before, rows)
    starts = np.array([each.height(before) for each in sides])
    with np.errstate(all="ignore"):
        share = np.where(starts > 0, starts / (starts - ends), ends)
    if domain.convex:  # it is left at the first line that is crossed, by the side at that point
        share = np.where(ends <= 0, share, np.inf)
        crossing = before + share.min(axis=0).clip(0)[:, None] * (after[rows] - before)
        side[rows] = side_met(domain, np.take(numbers, share.argmin(axis=0)), crossing)
    else:  # and a reflex wedge at the last
        side[rows] = np.take(numbers, share.argmax(axis=0))
    return side
