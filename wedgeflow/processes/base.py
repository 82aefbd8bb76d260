"""What every process is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.processes.reflection import Reflection

_Kind = TypeVar("_Kind", bound="Process")


class Process(ABC):
    """The equation ``dX = b(t, X) dt + σ(t, X) dW``.

    A subclass defines `drift_at` and `diffusion_at`. Declaring a coefficient constant is
    optional; it lets a simulation choose exact and faster methods. A process that is more than
    this equation, such as one that jumps, must say so through `objection` and `schemes`.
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
        """The ``(2,)`` drift, or its ``(m, 2)`` rows, if it depends on neither time nor place."""
        return None

    @property
    def constant_diffusion(self) -> Array | None:
        """Likewise the diffusion: ``(2, 2)``, or ``(m, 2, 2)``."""
        return None

    def reflection(self, domain: Domain) -> Reflection | None:
        """How the sides of a domain reflect this process; None if they all absorb it."""
        return None

    def objection(self, scheme: Any) -> str | None:
        """Why a `Scheme` cannot simulate this process, as a clause; None if it can.

        A process that objects to `Exact` has no closed-form laws either.
        """
        return next(
            filter(None, (each.objection(scheme) for each in self._wrapped_processes())), None
        )

    def schemes(self) -> Sequence[Any]:
        """`Scheme` instances to try first; a simulation given none takes an exact one."""
        return [scheme for each in self._wrapped_processes() for scheme in each.schemes()]

    def find(self, kind: type[_Kind]) -> _Kind | None:
        """This process if it is of a class, or else the outermost such that it wraps; or None.

        Parameters
        ----------
        kind : type

        Returns
        -------
        Process or None

        Examples
        --------
        >>> wf.Reflected(wf.BrownianMotion((1, 0))).find(wf.BrownianMotion).drift
        (1.0, 0.0)
        """
        return next((each for each in within(self) if isinstance(each, kind)), None)

    def _wrapped_processes(self) -> Sequence[Process]:
        """The processes that this one wraps."""
        return ()

    def _with_wrapped_processes(self, change: Callable[[Process], Process]) -> Process:
        """The same, with each of those changed."""
        return self


def within(process: Process) -> Iterator[Process]:
    """A process and all that it wraps, outermost first."""
    yield process
    for each in process._wrapped_processes():
        yield from within(each)


def exact_objection(process: Process) -> str | None:
    """Why the closed forms for Brownian motion do not describe a process; None if they may."""
    from wedgeflow.schemes.exact import Exact  # the one import against the layers

    return process.objection(Exact())
