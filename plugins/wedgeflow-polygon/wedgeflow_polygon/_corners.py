"""A polygon's sides as arrays, and its corners as wedges."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import wedgeflow as wf

Array: TypeAlias = NDArray[Any]


def heights(domain: wf.Domain, points: Array) -> Array:
    """Distances to each side's line, one row a side."""
    return np.array([side.height(points) for side in domain.sides])


def corner(domain: wf.Domain, index: int) -> tuple[wf.Wedge, Array]:
    """The wedge at vertex ``index``, and the polygon's numbers for its two sides."""
    leaving, arriving = domain.sides[index], domain.sides[index - 1]
    (x, y), back = leaving.direction, -np.array(arriving.direction)
    wedge = wf.Wedge(
        math.atan2(back @ leaving.normal, back @ leaving.direction),
        apex=leaving.origin,
        rotation=math.atan2(y, x),
        clockwise=x * leaving.normal[1] < y * leaving.normal[0],
    )
    return wedge, np.array([index, (index - 1) % len(domain.sides)])


def nearest_corner(remoteness: Array) -> Array:
    """The vertex between the least remote side and the less remote of its two neighbours."""
    count, each = len(remoteness), np.arange(remoteness.shape[1])
    side = remoteness.argmin(axis=0)
    following = (side + 1) % count
    earlier = remoteness[side - 1, each] <= remoteness[following, each]
    vertex: Array = np.where(earlier, side, following)
    return vertex


def onto_side(side: wf.Side, points: Array) -> Array:
    """The nearest points of a side."""
    return side.at(np.clip(side.along(points), 0, side.length))
