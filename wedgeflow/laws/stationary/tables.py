"""All that has been worked out for one problem, shared by every copy of its law in a process.

A law pickles as its domain and process alone. A worker that unpickles one for each task finds the
tables here, so it builds them once.
"""

from __future__ import annotations

import functools
import threading

import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, norm
from wedgeflow._base.checks import Matrix
from wedgeflow.domains.frame import Frame
from wedgeflow.laws.stationary.density import Density
from wedgeflow.laws.stationary.draws import Envelope
from wedgeflow.laws.stationary.moments import moments
from wedgeflow.laws.stationary.standard import Standard, standardise


class Tables:
    """A problem in standard form, with its tables; each is built when it is first needed."""

    def __init__(self, standard: Standard) -> None:
        self.standard, self.density = standard, Density(standard.transform)
        self.moments = functools.cache(self._moments)
        self._envelope: Envelope | None = None
        self._lock = threading.Lock()

    @staticmethod
    @np.errstate(all="ignore")
    def of(frame: Frame, drift: Array, pushes: Array) -> Tables:
        """The tables of a problem. If it is unstable, a ValueError says why."""
        return _shared(frame, checks.nested(np.vstack([drift, pushes])))

    def offset(self) -> Array:
        """The mean, less the apex."""
        offset: Array = self.moments(2)[0][[1, 0], [0, 1]]
        return offset

    def envelope(self) -> Envelope:
        """The envelope for rejection sampling. The first thread builds it, and the others wait."""
        with self._lock, np.errstate(all="ignore"):
            if self._envelope is None:
                radius = float(norm(*self.standard.frame.whiten_vector(self.offset())))
                self._envelope = Envelope(self.density, self.standard.speed * radius)
            return self._envelope

    def _moments(self, degree: int) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return moments(self.standard, degree)


@functools.lru_cache(maxsize=32)
def _shared(frame: Frame, rows: Matrix) -> Tables:
    """Equal domains and diffusions share one `Frame`, so it can stand for them in the key."""
    return Tables(standardise(frame, np.array(rows[0]), np.array(rows[1:])))
