"""What every process is."""

from __future__ import annotations

from abc import ABC, abstractmethod

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.processes.reflection import Reflection


class Process(ABC):
    """The equation ``dX = b(t, X) dt + σ(t, X) dW``.

    A subclass defines `drift_at` and `diffusion_at`. Declaring a coefficient constant is
    optional; it lets a simulation choose exact and faster methods.
    """

    __slots__ = ()

    @abstractmethod
    def drift_at(self, t: float, x: Array) -> Array:
        """The drift b at ``(n, 2)`` points, as ``(n, 2)``."""

    @abstractmethod
    def diffusion_at(self, t: float, x: Array) -> Array:
        """The diffusion σ at ``(n, 2)`` points, as ``(n, 2, 2)``, or ``(2, 2)`` for all."""

    @property
    def constant_drift(self) -> Array | None:
        """The ``(2,)`` drift, if it depends on neither time nor place."""
        return None

    @property
    def constant_diffusion(self) -> Array | None:
        """The ``(2, 2)`` diffusion, if it depends on neither time nor place."""
        return None

    def reflection(self, domain: Domain) -> Reflection | None:
        """How the sides of a domain reflect this process; None if they all absorb it."""
        return None
