"""Cutting a problem at its dates: those of its pieces, its stages and its impulses."""

from __future__ import annotations

from typing import NamedTuple

from wedgeflow._base.times import SAME, distinct, on_date
from wedgeflow.domains.base import Domain
from wedgeflow.domains.stages import stage_at, stages_of
from wedgeflow.processes.base import Process
from wedgeflow.processes.impulses import Impulses, impulse_dates, impulses_on
from wedgeflow.processes.piecewise import Piecewise, breaks, piece_at
from wedgeflow.schemes.problem import Problem
from wedgeflow.steppers.dated import Impulse


class Event(NamedTuple):
    """On a ``date``, an ``impulse`` or none moves the paths, and a ``problem``'s sides then act."""

    date: float
    impulse: Impulse | None
    problem: Problem


def cut(whole: Problem, horizon: float) -> tuple[list[tuple[float, Problem]], list[Event]]:
    """The problems that apply before a horizon, each with its start, and the events up to it.

    Dates that differ only by rounding become the earliest of them.
    """
    times, domains = stages_of(whole.domain)
    find = whole.process.find
    if domains[0] is whole.domain and find(Piecewise) is None and find(Impulses) is None:
        return [(0.0, whole)], []  # as for most problems, which a fit builds by the thousand
    changes, impulses = breaks(whole.process), impulse_dates(whole.process)
    pieces: list[tuple[float, Problem]] = []
    events: list[Event] = []
    ruling = whole
    for date in distinct([0.0, *times, *changes, *impulses], horizon):
        has_break = not date or changes[on_date(changes, date)]
        process = piece_at(whole.process, date) if has_break else ruling.process
        before, ruling = ruling, _changed(ruling, stage_at(whole.domain, date), process)
        # A piece that begins at the horizon moves no path, so nothing needs to be able to run it.
        if not date or ((has_break or ruling is not before) and date * SAME < horizon):
            pieces.append((date, ruling))
        moves = impulses_on(whole.process, date) if impulses else []
        entered, when = domains[1:][on_date(times, date)], min(date, horizon)
        # New walls wait for the impulses of their date, so that a barrier can move with the paths.
        for impulse in moves:
            first = entered[0] if entered else ruling.domain
            events.append(Event(when, impulse, _changed(ruling, first, process)))
        for stage in entered[bool(moves) :]:
            events.append(Event(when, None, _changed(ruling, stage, process)))
    return pieces, events


def _changed(problem: Problem, domain: Domain, process: Process) -> Problem:
    """The very same problem if nothing changes, since it remembers what it has checked."""
    is_same = domain is problem.domain and process is problem.process
    return problem if is_same else Problem(domain, process, problem.until)
