"""Where and when a batch of paths ended."""

from __future__ import annotations

from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base.arrays import Array, norm, repeated
from wedgeflow.domains.base import Domain


def _array(value: ArrayLike) -> Array:
    return np.asarray(value)


@final
@attrs.frozen(eq=False, repr=False)
class Samples:
    """The ends of ``n`` paths, in the user's coordinates.

    Attributes
    ----------
    domain : Domain
        Where the paths ran.
    position : ndarray, shape (n, 2)
        NaN for a path that never ends. `x`, `y`, `radius` and `angle` derive from it.
    time : ndarray
        When each path ended; ``inf`` if it never does.
    side : ndarray
        The side that absorbed the path, or -1.
    weight : ndarray
        What the path counts for. `Simulation.estimate` applies it.
    iterations : ndarray
        How many legs the sampler drew: N in Bras and Kohatsu-Higa, arXiv:2107.02171.
    local_time : ndarray, shape (n, sides), or None
        L in ``X = x₀ + ∫b dt + ∫σ dW + directions · L``, where the sampler yields it.

    Notes
    -----
    A sampler may pass one number for ``time``, ``side``, ``weight`` or ``iterations``.
    """

    domain: Domain
    position: Array
    time: Array = attrs.field(converter=_array)
    side: Array = attrs.field(default=-1, converter=_array)
    weight: Array = attrs.field(default=1.0, converter=_array)
    iterations: Array = attrs.field(default=1, converter=_array)
    local_time: Array | None = None

    def __attrs_post_init__(self) -> None:
        for name in ("time", "side", "weight", "iterations"):
            if getattr(self, name).ndim == 0:
                object.__setattr__(self, name, repeated(getattr(self, name), len(self)))

    def __len__(self) -> int:
        return len(self.position)

    def __repr__(self) -> str:
        return f"Samples(n={len(self)}, exited={np.count_nonzero(self.exited)})"

    @property
    def x(self) -> Array:
        """The first coordinate."""
        return self.position[:, 0]

    @property
    def y(self) -> Array:
        """The second coordinate."""
        return self.position[:, 1]

    @property
    def exited(self) -> Array:
        """Whether a side absorbed the path."""
        return self.side >= 0

    @cached_property
    def radius(self) -> Array:
        """Distance from the apex, which is the origin of side 0."""
        x, y = apex = self.domain.sides[0].origin
        return norm(self.x, self.y) if apex == (0, 0) else norm(self.x - x, self.y - y)

    @cached_property
    def angle(self) -> Array:
        """Angle about the apex, from side 0 into the domain."""
        return self.domain.angle_of(self.position)

    def columns(self) -> dict[str, Array]:
        """One-dimensional arrays by name, ready for ``pandas.DataFrame``."""
        names = ("x", "y", "radius", "angle", "time", "exited", "side", "weight", "iterations")
        table = {name: getattr(self, name) for name in names}
        if self.local_time is not None:
            table |= {f"local_time_{i}": column for i, column in enumerate(self.local_time.T)}
        return table
