"""A process that adds something to another."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from wedgeflow._base.arrays import Array
from wedgeflow._base.values import replaced
from wedgeflow.domains.base import Domain
from wedgeflow.processes.base import Process
from wedgeflow.processes.reflection import Reflection


class Wrapper(Process):
    """The base of a process that adds something to the one in its attribute ``process``.

    It passes on that one's coefficients, reflection, objections and schemes, and lets
    `Process.find` reach it. Time must mean the same to both: a simulation looks through a wrapper
    for the breaks of a `Piecewise` and for rows of parameters.

    Examples
    --------
    >>> import attrs
    >>> @attrs.frozen
    ... class Labelled(wf.Wrapper):
    ...     process: wf.Process
    ...     label: str
    >>> Labelled(wf.BrownianMotion((1, 0)), "east").constant_drift.tolist()
    [1.0, 0.0]
    """

    __slots__ = ()

    process: Process

    @property
    def constant_drift(self) -> Array | None:
        return self.process.constant_drift

    @property
    def constant_diffusion(self) -> Array | None:
        return self.process.constant_diffusion

    def drift_at(self, t: float, x: Array) -> Array:
        return self.process.drift_at(t, x)

    def diffusion_at(self, t: float, x: Array) -> Array:
        return self.process.diffusion_at(t, x)

    def reflection(self, domain: Domain) -> Reflection | None:
        return self.process.reflection(domain)

    def _wrapped_processes(self) -> Sequence[Process]:
        return (self.process,)

    def _with_wrapped_processes(self, change: Callable[[Process], Process]) -> Process:
        return replaced(self, process=change(self.process))
