"""The request that a scheme hands to a sampler."""

from __future__ import annotations

from functools import cached_property
from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, combine, shared, take_points, transform
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import Corner
from wedgeflow.domains.frame import Frame
from wedgeflow.processes.reflection import Reflection


@final
@attrs.frozen(eq=False)
class Step:
    """A batch of paths, to be moved for a while with frozen coefficients.

    Attributes
    ----------
    domain : Domain
    position : ndarray, shape (n, 2)
        Points of the domain, to rounding. Read-only.
    duration : float
        Positive; ``inf`` means until the first exit.
    drift : ndarray or None
        ``(2,)`` for all paths or ``(n, 2)``; None where there is none.
    diffusion : ndarray
        σ: ``(2, 2)`` for all paths or ``(n, 2, 2)``.
    reflection : Reflection or None
        None if every side absorbs.
    refinable : bool
        Whether the user chose a time grid, and so accepts an error that shrinks with the step.
    """

    domain: Domain
    position: Array
    duration: float
    drift: Array | None = None
    diffusion: Array = attrs.field(factory=lambda: np.eye(2))
    reflection: Reflection | None = None
    refinable: bool = False

    def __len__(self) -> int:
        return len(self.position)

    @cached_property
    def frame(self) -> Frame:
        """Whitened coordinates, for a step in a wedge or quadrant."""
        if not isinstance(self.domain, Corner):
            raise TypeError(f"Only a Wedge or Quadrant has a frame; got {self.domain!r}.")
        return Frame.of(self.domain, self.diffusion)

    @property
    def start(self) -> Array:
        """`position`, as one ``(2,)`` point if all paths share it."""
        return shared(self.position)

    def select(self, rows: Rows) -> Step:
        """The same step for the paths with these indices."""
        if rows is ALL:
            return self
        drift, diffusion = self.drift, self.diffusion
        return attrs.evolve(
            self,
            position=take_points(self.position, rows),
            drift=drift if drift is None or drift.ndim == 1 else take_points(drift, rows),
            diffusion=diffusion if diffusion.ndim == 2 else take_points(diffusion, rows),
        )

    def covariance(self, first: Array, second: Array) -> Array:
        """Covariance per unit time of the motion's components along two vectors."""
        transposed = np.swapaxes(self.diffusion, -1, -2)
        a, b = transform(transposed, *first), transform(transposed, *second)
        return combine(a[0], b[0], a[1], b[1])

    def free_end(self, rng: np.random.Generator) -> Array:
        """Draw the ``(n, 2)`` points that the paths would reach if there were no sides."""
        end = rng.standard_normal((2, len(self)))
        noise = transform(self.diffusion * np.sqrt(self.duration), *end)
        centre = self.start if self.drift is None else self.start + self.drift * self.duration
        for axis in range(2):
            np.add(noise[axis], centre[..., axis], out=end[axis])
        return end.T
