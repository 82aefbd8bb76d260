"""What every process is."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.domains.reflection import Reflection

_Kind = TypeVar("_Kind", bound="Process")


class Process(ABC):
    """The equation ``dX = b(t, X) dt + σ(t, X) dW``.

    A subclass defines `drift_at` and `diffusion_at`. Declaring a coefficient constant is
    optional; it lets a simulation choose exact and faster methods. A subclass that overrides a
    coefficient does not inherit that declaration. For a process that is more than this equation,
    such as one that jumps, see `Wrapper`.
    """

    __slots__ = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A simulation reads a constant in place of its method, and so would ignore the override.
        for name in ("drift", "diffusion"):
            if _is_stale(cls, f"constant_{name}", f"{name}_at"):
                setattr(cls, f"constant_{name}", None)

    @abstractmethod
    def drift_at(self, t: float, x: Array) -> Array:
        """The drift b at ``(n, d)`` points, as ``(n, d)``."""

    @abstractmethod
    def diffusion_at(self, t: float, x: Array) -> Array:
        """The diffusion σ at ``(n, d)`` points, as ``(n, d, d)``, or ``(d, d)`` for all."""

    @property
    def constant_drift(self) -> Array | None:
        """The ``(d,)`` drift, or its ``(m, d)`` rows, if it depends on neither time nor place."""
        return None

    @property
    def constant_diffusion(self) -> Array | None:
        """The ``(d, d)`` diffusion, or its ``(m, d, d)`` rows, if it is constant; else None."""
        return None

    def in_dimension(self, dimension: int) -> Process:
        """The process that a simulation runs in a domain of this dimension.

        Override this if the arguments can leave the dimension open, as a scalar variance does.
        """
        sized, changed = {}, False
        for each in self._wrapped_processes():
            sized[id(each)] = each.in_dimension(dimension)
            changed |= sized[id(each)] is not each
        return self._with_wrapped_processes(lambda each: sized[id(each)]) if changed else self

    def reflection(self, domain: Domain) -> Reflection | None:
        """How the sides of a domain reflect this process; None if they all absorb it."""
        return None

    def objection(self, scheme: Any) -> str | None:
        """Why a `Scheme` cannot simulate this process, as a clause; None if it can.

        A process that objects to `Exact` has no closed-form laws either.
        """
        for each in self._wrapped_processes():
            if reason := each.objection(scheme):
                return reason
        return None

    def schemes(self) -> Sequence[Any]:
        """The `Scheme` instances to try if the user named none. Only an exact one is taken."""
        return [scheme for each in self._wrapped_processes() for scheme in each.schemes()]

    def find(self, kind: type[_Kind]) -> _Kind | None:
        """The outermost process of a given class, among this one and those it wraps; or None.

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
        for each in within(self):
            if isinstance(each, kind):
                return each
        return None

    @property
    def _checks_itself(self) -> bool:
        """Whether it has no callback to try, and refused bad coefficients when it was built."""
        return False

    def _wrapped_processes(self) -> Sequence[Process]:
        """The processes that this one wraps."""
        return ()

    def _with_wrapped_processes(self, change: Callable[[Process], Process]) -> Process:
        """A copy of this process, with ``change`` applied to each process that it wraps."""
        return self


def within(process: Process) -> list[Process]:
    """A process and all that it wraps, outermost first."""
    found = [process]
    for each in process._wrapped_processes():
        found += within(each)
    return found


def _is_stale(kind: type, constant: str, method: str) -> bool:
    """Whether a class has overridden the method that an inherited constant was declared for."""
    if constant in vars(kind).get("__annotations__", ()):  # it is about to become a field
        return False
    declarer = next(each for each in kind.__mro__ if constant in vars(each))
    # Not issubclass: on an abstract class that is still being made, it spoils its parent's cache.
    heirs = [each for each in kind.__mro__ if declarer in each.__mro__]
    methods = [inspect.getattr_static(each, method, None) for each in heirs]
    written = [
        each for each in methods if each and not getattr(each, "__isabstractmethod__", False)
    ]
    return declarer is not Process and bool(written) and written[0] is not written[-1]
