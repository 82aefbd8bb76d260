"""Checking the events of dates, which are the same whatever the scheme and the sampler."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.planning.starts import within_stage
from wedgeflow.domains.ring import is_dented
from wedgeflow.domains.skorokhod import push_back_objection
from wedgeflow.records.base import Record
from wedgeflow.schemes.dates import Event
from wedgeflow.steppers.dated import Impulse


def check_events(events: Sequence[Event], points: Array, records: Mapping[str, Record]) -> None:
    """Refuse an event that has no single outcome, and try each user's move on some points."""
    tried = set()
    for event in events:
        if reason := _objection(event, records):
            what = "change of stage" if event.impulse is None else "impulse"
            raise ValueError(f"The {what} at t={event.date:g} cannot be made: {reason}.")
        # Only the first date is tried, since a start may be no fair point for a later one.
        if event.impulse is not None and id(event.impulse.move) not in tried:
            tried.add(id(event.impulse.move))
            _try_move(event.impulse, within_stage(event.problem, points))


def _try_move(impulse: Impulse, points: Array) -> None:
    """Refuse a move that gives all paths the same draw, which would understate the error."""
    few, many = np.random.default_rng(0), np.random.default_rng(0)
    unused = few.bit_generator.state
    impulse.target(points, few)
    if few.bit_generator.state == unused:
        return
    moved = impulse.target(np.tile(points[:1], (20 * len(points), 1)), many)
    if many.bit_generator.state == few.bit_generator.state and np.all(moved == moved[0]):
        raise ValueError(
            f"The move at t={impulse.t:g} draws the same random numbers for all paths. Draw one "
            "for each, as in rng.exponential(2, size=x.shape)."
        )


def _objection(event: Event, records: Mapping[str, Record]) -> str | None:
    domain, reflection = event.problem.domain, event.problem.reflection
    if is_dented(domain.sides):
        return "paths cannot be sampled in a polygon that is not convex; use a convex one"
    if reflection is not None and (reason := push_back_objection(domain, reflection)):
        return f"it may leave a path outside, as a jump does, and {reason}"
    if reflection is not None or event.impulse is not None:
        for name, record in records.items():
            if record.needs_continuity:
                return f"paths would jump, and record {name!r} needs continuous ones; leave it out"
    return None
