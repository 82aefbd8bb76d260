"""The request that a scheme hands to a sampler."""

from __future__ import annotations

from functools import cached_property
from typing import Any, final

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, apply, combine, shared, take_points, transform
from wedgeflow._base.values import grown
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import as_corner
from wedgeflow.domains.frame import Frame
from wedgeflow.domains.reflection import Reflection
from wedgeflow.samplers.shared_noise import SharedNoise, as_noise


@final
@grown
@attrs.frozen(eq=False)
class Step:
    """A batch of paths, to be moved for a while with frozen coefficients.

    Attributes
    ----------
    domain : Domain
    position : ndarray, shape (n, d)
        Points of the domain, to rounding. Read-only.
    duration : float or ndarray
        Positive; ``inf`` means until the first exit. An ``(n,)`` array gives each path a finite
        duration of its own.
    drift : ndarray or None
        ``(d,)`` for all paths or ``(n, d)``; None where there is none.
    diffusion : ndarray
        σ: ``(d, d)`` for all paths or ``(n, d, d)``.
    reflection : Reflection or None
        None if every side absorbs.
    refinable : bool
        Whether the user chose a time grid, and so accepts an error that shrinks with the step.
    """

    domain: Domain
    position: Array
    duration: Any
    drift: Array | None = None
    diffusion: Array = attrs.Factory(lambda self: np.eye(self.domain.dimension), takes_self=True)
    reflection: Reflection | None = None
    refinable: bool = False
    _noise: Array | SharedNoise | None = attrs.field(default=None, converter=as_noise, repr=False)

    def __len__(self) -> int:
        return len(self.position)

    @cached_property
    def frame(self) -> Frame:
        """Whitened coordinates, for a step in a wedge or quadrant."""
        corner = as_corner(self.domain)
        if corner is None:
            raise TypeError(f"Only a wedge has a frame; got {self.domain!r}.")
        return Frame.of(corner, self.diffusion)

    @property
    def noise(self) -> Array | None:
        """The ``(n, d)`` standard normals that drive the step, so that runs can share them.

        `free_end` uses them, and other code should get them from `take_noise`. A sampler that
        ignores them is still right.
        """
        return self._noise.shown() if isinstance(self._noise, SharedNoise) else self._noise

    @property
    def start(self) -> Array:
        """`position`, as one ``(d,)`` point if all paths share it."""
        return shared(self.position)

    def select(self, rows: Rows) -> Step:
        """The same step for the paths with these indices."""
        if rows is ALL:
            return self

        def part(values: Any, shared_axes: int) -> Any:
            if values is None or np.asarray(values).ndim <= shared_axes:
                return values
            return values[rows] if isinstance(rows, slice) else take_points(values, rows)

        noise = self._noise
        return Step(
            self.domain,
            part(self.position, 1),
            part(self.duration, 0),
            part(self.drift, 1),
            part(self.diffusion, 2),
            self.reflection,
            self.refinable,
            noise.select(rows, len(self)) if isinstance(noise, SharedNoise) else part(noise, 1),
        )

    def covariance(self, first: Array, second: Array) -> Array:
        """Covariance per unit time of the motion's components along two vectors."""
        if self.diffusion.shape[-1] != 2:
            return np.asarray(((first @ self.diffusion) * (second @ self.diffusion)).sum(axis=-1))
        transposed = self.diffusion.swapaxes(-1, -2)
        a = transform(transposed, first[0], first[1])
        b = a if second is first else transform(transposed, second[0], second[1])
        return combine(a[0], b[0], a[1], b[1])

    def take_noise(self) -> Array | None:
        """Take the step's `noise`, which is read-only. If this gives None, draw your own.

        Noise that came from a simulation can be taken only once, even through a copy of the step.
        """
        noise = self._noise.take(len(self)) if isinstance(self._noise, SharedNoise) else self._noise
        return None if noise is None else np.asarray(noise, dtype=float)

    def free_end(self, rng: np.random.Generator) -> Array:
        """Draw the ``(n, d)`` points that the paths would reach if there were no sides."""
        given, time = self.take_noise(), np.asarray(self.duration)[..., None]
        shape = self.position.shape[::-1]
        end = rng.standard_normal(shape) if given is None else np.empty(shape)
        normals = end if given is None else given.T
        if time.ndim == 1:
            matrix = self.diffusion * np.sqrt(time)
        else:
            matrix, normals = self.diffusion, normals * np.sqrt(self.duration)
        noise = transform(matrix, *normals) if len(end) == 2 else apply(matrix, normals)
        for axis in range(len(end)):
            centre = self.start[..., axis]
            if self.drift is not None:
                centre = centre + self.drift[..., axis] * self.duration
            np.add(noise[axis], centre, out=end[axis])
        return end.T
