"""The request that a stepper is given."""

from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, Rows, take, take_points
from wedgeflow._base.seeds import child_seed, generator
from wedgeflow.domains.base import Domain
from wedgeflow.samplers.shared_noise import SharedNoise


@final
@attrs.frozen(eq=False)
class Span:
    """Some live paths, and the stretch of time that they are to cross.

    Attributes
    ----------
    domain : Domain
        Where they move. For paths that have crossed a `Watched` side, it is the region that the
        other sides bound.
    position : ndarray
        Where each path is, with a row for each. Read-only.
    time : float or ndarray
        When the span begins, counted from 0: one time for all paths, or one for each.
    duration : float or ndarray
        How long the span lasts, for all paths or for each. ``inf`` means until the first exit.
    batch_size : int
        How many paths their batch began with.

    Notes
    -----
    The other keywords are the simulation's own. `Legs` cuts a span into shorter ones.
    """

    domain: Domain
    position: Array
    time: Any
    duration: Any
    batch_size: int
    _grid_time: float = attrs.field(kw_only=True, repr=False)
    """The time of the grid that came last, at which a scheme reads the coefficients."""
    _grid_end: float = attrs.field(default=math.inf, kw_only=True, repr=False)
    """The time of the grid that comes next, which a sum of time and duration may miss by a bit."""
    _paths: Array | range = attrs.field(kw_only=True, repr=False)
    _met: Array | None = attrs.field(default=None, kw_only=True, repr=False)
    """Which sides each path has met and gone on from, if hit times are kept."""
    _noise: SharedNoise | None = attrs.field(default=None, kw_only=True, repr=False)
    _seed: np.random.SeedSequence | None = attrs.field(default=None, kw_only=True, repr=False)

    def __len__(self) -> int:
        return len(self.position)

    @property
    def paths(self) -> Array:
        """Each path's number within its batch, in no fixed order."""
        return np.arange(len(self)) if isinstance(self._paths, range) else self._paths

    def shared_rng(self, key: int) -> np.random.Generator | None:
        """A generator that is the same in every run that shares this one's noise; or None.

        The simulations of a contrast share their noise, and so do the grids that measure a bias.
        Random events that a wrapper draws from here for the whole batch then cancel between them.
        Each ``key`` gives its own stream, and gives it from its beginning every time. Ask before
        moving the paths.
        """
        # A span whose noise is spent may be crossing the same stretch of time again.
        if self._seed is None or self._noise is None or not self._noise.serves(len(self)):
            return None
        return generator(child_seed(self._seed, key))

    def _select(self, rows: Rows, normals: Array | None = None) -> Span:
        """The span of some of its paths, with their rows of any ``normals`` as its noise."""
        return attrs.evolve(
            self,
            position=take_points(self.position, rows),
            time=take(self.time, rows) if np.ndim(self.time) else self.time,
            duration=take(self.duration, rows) if np.ndim(self.duration) else self.duration,
            paths=self._paths if isinstance(rows, slice) else self.paths[rows],
            met=None if self._met is None else take_points(self._met, rows),
            noise=None if normals is None else SharedNoise(take_points(normals, rows)),
        )

    def _take_noise(self) -> Array | None:
        return None if self._noise is None else self._noise.take(len(self))

    def _child_seed(self, index: int) -> np.random.SeedSequence | None:
        return None if self._seed is None else child_seed(self._seed, index)
