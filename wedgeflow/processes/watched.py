"""Any process, with sides that it crosses and remembers."""

from __future__ import annotations

from typing import final

import attrs

from wedgeflow._base import checks
from wedgeflow._base.values import replaced
from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import Box
from wedgeflow.domains.corner import as_corner
from wedgeflow.domains.stages import stages_of
from wedgeflow.processes.base import Process
from wedgeflow.processes.wrapper import Wrapper


@final
@attrs.frozen
class Watched(Wrapper):
    """A process that goes on across some sides' lines, and notes when it first met each.

    The times are in `Samples.hit_time`. A start on or beyond a watched line has met it at time 0.
    The domain must be a box or a convex wedge, and no side may reflect.

    Parameters
    ----------
    process : Process
    sides : sequence of int, optional
        The sides that are watched, all by default. Each other side absorbs along its whole line.

    Examples
    --------
    >>> firms = wf.Simulation(wf.Quadrant(), wf.Watched(wf.BrownianMotion()), (1, 1), 1.0)
    >>> both = firms.estimate(lambda s: s.hit_time.max(axis=1) <= 1, 1e5, rng=0)
    >>> print(f"{both.value:.2f}")
    0.10
    """

    process: Process
    sides: tuple[int, ...] | None = attrs.field(
        default=None, converter=checks.side_numbers, kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        checks.instance("process", self.process, Process, "wf.BrownianMotion()")
        if self.process.find(Watched) is not None:
            raise TypeError("process is already Watched; give all its sides to one Watched.")


def watched_sides(process: Process, domain: Domain) -> tuple[int, ...]:
    """The sides that a process watches, after checking that it can in this domain."""
    watched = process.find(Watched)
    sides = () if watched is None else checks.chosen_sides(watched.sides, len(domain.sides))
    for stage in stages_of(domain)[1] if sides else ():
        _check_watchable(process, stage, sides)
    return sides


def _check_watchable(process: Process, domain: Domain, sides: tuple[int, ...]) -> None:
    if not (isinstance(domain, Box) or (as_corner(domain) and domain.convex)):
        raise ValueError(
            "Watched needs a box or a convex wedge, whose sides' lines stay out of it; got "
            f"{domain!r}. Without Watched, Samples.hit_time gives the first side that is met."
        )
    if domain.flat and len(sides) < len(domain.sides):
        raise ValueError("A half-plane's sides are one line, so watch both: leave sides= out.")
    if process.reflection(domain) is not None:
        raise ValueError(
            "Watched cannot be combined with reflection. To find when a reflected path first "
            "meets a side, let that side absorb, as in wf.Reflected(process, sides=[0])."
        )


def unwatched(process: Process) -> Process:
    """The same process, stopped at the first side that it meets."""
    if isinstance(process, Watched):  # a subclass stays, since it may have changed a coefficient
        return process.process if type(process) is Watched else replaced(process, sides=())
    if process.find(Watched) is None:
        return process
    return process._with_wrapped_processes(unwatched)
