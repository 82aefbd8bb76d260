"""When jumps come, and how large they are."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

import wedgeflow as wf

Array: TypeAlias = NDArray[Any]
Size: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]


class Arrivals(NamedTuple):
    """A compound Poisson process."""

    rate: float
    size: Size

    def sizes(self, n: int, rng: np.random.Generator) -> Array:
        """What ``size`` returns, checked."""
        drawn = self.size(n, rng)
        if np.ma.is_masked(drawn) or np.iscomplexobj(drawn):
            raise TypeError("size(n, rng) must return plain real numbers, not masked or complex.")
        sizes = np.asarray(drawn, dtype=float)
        if sizes.shape != (n, 2):
            raise ValueError(
                f"size(n, rng) must return shape (n, 2), here ({n}, 2); got {sizes.shape}. For "
                "jumps in x alone, return np.outer(amounts, (1, 0))."
            )
        if not np.isfinite(sizes).all():
            raise ValueError("size(n, rng) must return finite numbers; got NaN or infinity.")
        return sizes


class Draws:
    """The waits, sizes and noise of some of a step's paths, leg after leg.

    Runs that share noise begin with generators in one state, so their first span is ``aligned``.
    There each leg draws for every path, and a path has the same jumps in all of the runs.
    """

    def __init__(
        self, arrivals: Arrivals, step: wf.Step, rng: np.random.Generator, aligned: bool
    ) -> None:
        self.arrivals, self._rng, self._n, self._kind = arrivals, rng, len(step), type(step.noise)
        noise = step.take_noise() if np.all(step.duration < np.inf) else None
        # What remains of each path's Brownian increment over the step.
        self._rest = None if noise is None else noise * np.sqrt(step.duration)[..., None]
        self._aligned = aligned and noise is not None
        if self._aligned:  # out of the way of the sampler, whose draws differ between the runs
            self._rng = np.random.default_rng(rng.integers(1 << 63))

    def waits(self, paths: Array) -> Array:
        return self._drawn(lambda n, rng: rng.exponential(1 / self.arrivals.rate, n), paths)

    def sizes(self, paths: Array) -> Array:
        return self._drawn(self.arrivals.sizes, paths)

    def noise(self, paths: Array, span: Array, left: Array) -> Array | None:
        """The part of the shared noise that falls in a leg, by a Brownian bridge."""
        if self._rest is None:
            return None
        share, root = (span / left)[:, None], np.sqrt(span)[:, None]
        noise = self._drawn(lambda n, rng: rng.standard_normal((n, 2)), paths) * np.sqrt(1 - share)
        noise += self._rest[paths] * (root / left[:, None])
        self._rest[paths] -= noise * root
        return np.asanyarray(noise.view(self._kind))  # like the step's own, it must serve only once

    def _drawn(self, draw: Callable[[int, np.random.Generator], Array], paths: Array) -> Array:
        return draw(self._n, self._rng)[paths] if self._aligned else draw(len(paths), self._rng)
