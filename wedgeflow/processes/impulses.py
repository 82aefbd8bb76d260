"""Any process, moved on given dates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import attrs

from wedgeflow._base import checks
from wedgeflow._base.times import SAME, on_date, timetable
from wedgeflow.processes.base import Process
from wedgeflow.processes.piecewise import Piecewise
from wedgeflow.processes.wrapper import Wrapper
from wedgeflow.steppers.dated import Impulse, Move


@final
@attrs.frozen
class Impulses(Wrapper):
    """A process whose paths are moved on given dates, as by cash dividends or batch arrivals.

    A path that lands beyond a side is absorbed there if that side absorbs, gets a hit time if it is
    watched, and is pushed back if it reflects. If `Stages` change on the same date, the new walls
    are the ones that act. A record or a termination rule on that date sees the new position. A
    simulation puts the dates on its grid, so it is exact if it would be exact without the moves. No
    solver accepts this process.

    Parameters
    ----------
    process : Process
        The motion between the dates. If it has an impulse of its own on one of these dates, that
        impulse comes first.
    times : array_like
        Increasing dates, each of which makes one move, even at 0 or at the horizon. Those after the
        horizon are ignored.
    move : callable
        ``move(t, x, rng)`` maps one of ``times`` and ``(n, d)`` points to new points. It must treat
        each row by itself, and draw only from ``rng``. It may write to ``x``.

    Examples
    --------
    >>> share = wf.Impulses(wf.BrownianMotion(), [0.5, 1], lambda t, x, rng: x - 1)
    >>> sim = wf.Simulation(wf.Box(low=0), share, 9, 1.0)
    >>> print(sim.exact, f"{sim.estimate(lambda s: s.x, 1e5, rng=0).value:.1f}")
    True 7.0
    """

    process: Process
    times: tuple[float, ...] = attrs.field(converter=timetable)
    move: Move

    def __attrs_post_init__(self) -> None:
        checks.instance("process", self.process, Process, "wf.BrownianMotion()")
        checks.function("move", self.move, "(t, x, rng) -> (n, d)")


def impulse_dates(process: Process) -> list[float]:
    """The times of all the `Impulses` in a process, in any piece, and in no order."""
    own = process.times if isinstance(process, Impulses) else ()
    return [*own, *(t for each in _inner(process) for t in impulse_dates(each))]


def impulses_on(process: Process, date: float) -> list[Impulse]:
    """The moves that a process makes on a date, innermost first."""
    if isinstance(process, Piecewise):
        # A break ends one piece and begins the next, so either may hold its impulse. If both do, as
        # when each has the whole timetable, it is still made only once.
        ending, beginning = process._piece(date / SAME**2), process._piece(date)
        return impulses_on(beginning, date) or impulses_on(ending, date)
    found = [each for inner in _inner(process) for each in impulses_on(inner, date)]
    if isinstance(process, Impulses):
        found += [Impulse(t, process.move) for t in process.times[on_date(process.times, date)]]
    return found


def _inner(process: Process) -> Sequence[Process]:
    """What a process wraps. One that is no `Wrapper` shows it only by passing `find` on."""
    if wrapped := process._wrapped_processes():
        return wrapped
    return () if (held := process.find(Impulses)) is None else (held,)
