"""One process after another."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Sequence
from typing import final

import attrs
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.times import SAME, increasing
from wedgeflow._base.values import replaced
from wedgeflow.domains.base import Domain
from wedgeflow.domains.reflection import Reflection
from wedgeflow.processes.base import Process, within


def _times(value: ArrayLike) -> tuple[float, ...]:
    return increasing("times", value) if checks.finite("times", value).size else ()


def _processes(value: Iterable[Process]) -> tuple[Process, ...]:
    if not isinstance(value, Iterable):
        raise TypeError(f"processes must be a list, one longer than times; got {value!r}.")
    return tuple(value)


@final
@attrs.frozen
class Piecewise(Process):
    """A process that changes at given times, as with a term structure of rates and volatilities.

    A simulation puts the times on its grid, so it is exact if it would be exact for each piece.

    Parameters
    ----------
    times : array_like
        The increasing times of the changes.
    processes : sequence of Process
        There is one more process than there are times, and ``processes[i]`` applies from
        ``times[i - 1]`` to ``times[i]``.

    Examples
    --------
    >>> calm, wild = wf.BrownianMotion(covariance=0.04), wf.BrownianMotion(covariance=0.36)
    >>> wf.Simulation(wf.Quadrant(), wf.Piecewise([0.5], [calm, wild]), (1, 1), 1.0).exact
    True
    """

    times: tuple[float, ...] = attrs.field(converter=_times)
    processes: tuple[Process, ...] = attrs.field(converter=_processes)

    def __attrs_post_init__(self) -> None:
        for each in self.processes:
            checks.instance("Each of processes", each, Process, "wf.BrownianMotion()")
        if len(self.processes) != len(self.times) + 1:
            raise ValueError(
                f"Piecewise needs one more process than times; got {len(self.processes)} and "
                f"{len(self.times)}. The times are those of the changes, without 0 or the horizon."
            )

    @property
    def constant_drift(self) -> Array | None:
        return None if self.times else self.processes[0].constant_drift

    @property
    def constant_diffusion(self) -> Array | None:
        return None if self.times else self.processes[0].constant_diffusion

    def drift_at(self, t: float, x: Array) -> Array:
        return self._piece(t).drift_at(t, x)

    def diffusion_at(self, t: float, x: Array) -> Array:
        return self._piece(t).diffusion_at(t, x)

    def reflection(self, domain: Domain) -> Reflection | None:
        """The reflection of the first piece. A simulation asks each piece for its own."""
        return self._piece(0.0).reflection(domain)

    def _piece(self, t: float) -> Process:
        return self.processes[bisect.bisect(self.times, t * SAME)]

    def _wrapped_processes(self) -> Sequence[Process]:
        return self.processes

    def _with_wrapped_processes(self, change: Callable[[Process], Process]) -> Process:
        return replaced(self, processes=tuple(map(change, self.processes)))


def breaks(process: Process) -> list[float]:
    """The times at which any piece of a process changes, in order."""
    return sorted(t for each in within(process) if isinstance(each, Piecewise) for t in each.times)


def piece_at(process: Process, t: float) -> Process:
    """A process with each `Piecewise` in it replaced by the piece in force at time ``t``."""
    if isinstance(process, Piecewise):
        piece = piece_at(process._piece(t), t)
        # A subclass stays around its one piece, since it may have changed a coefficient.
        return (
            piece if type(process) is Piecewise else replaced(process, times=(), processes=(piece,))
        )
    if process.find(Piecewise) is None:
        return process
    return process._with_wrapped_processes(lambda each: piece_at(each, t))
