"""The first exit of drifting motion from a wedge, one proposal in each lane at a time.

wedgeflow's manual derives the method. A path crosses a chain of sub-wedges of angle π/m, in slots
0, 1 and 2: flush with side 0, centred, and flush with side 1. Points are whitened, and are complex
numbers, so turning a sub-wedge's line onto the real axis is one product.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.elementary import exp, unit
from wedgeflow_numba._kernels.frame import ROUNDING
from wedgeflow_numba._kernels.image_sums import escapes, hits_first
from wedgeflow_numba._kernels.jit import Record, every_lane, formula, layout, rint, stage
from wedgeflow_numba._kernels.line import hit_time
from wedgeflow_numba._kernels.random import normals, uniform

LEGS = layout(
    "x y u v opening uniform clock changes retrying outcome radius "
    "shift_cos shift_sin middle_cos middle_sin coincide "
    "slot first_chance second_chance tries line elapsed place"
)
"""Three groups of fields.

The path: its point (x, y), drift (u, v) and wedge; the uniform that decides whether it gets a
proposal; its time, and its changes of sub-wedge; whether it is known to leave its sub-wedge; its
outcome, and the radius of its exit.

The wedge: the rotation from slot to slot, its middle, and whether all slots are one.

The proposal: the slot, each line's chance of ever being hit, whether there is a proposal, and its
line, time and place.
"""

IDLE, GOING, NEVER = -3.0, -2.0, -1.0
"""Outcomes other than the side of an exit: no path in the lane, not known yet, and no exit."""

_HAIR = 1e-30  # a start on a line is moved off it by this angle, so that no time is zero


@stage
def cut(legs: Record, sums: Record) -> None:
    """Find the sub-wedges: the least m with π/m ≤ opening, to rounding."""
    for i in every_lane():
        least = (1 - ROUNDING) / legs.opening[i]
        order = sums.order[i] = rint(least) + (rint(least) < least)
        width = 1 / order
        slack = max(0.5 * (legs.opening[i] - width), 0.0)
        half, shift = unit(0.5 * width), unit(slack)
        turn, middle = half * half, half * shift
        sums.turn_cos[i], sums.turn_sin[i] = turn.real, turn.imag
        legs.shift_cos[i], legs.shift_sin[i] = shift.real, shift.imag
        legs.middle_cos[i], legs.middle_sin[i] = middle.real, middle.imag
        legs.coincide[i] = slack <= ROUNDING * width


@stage
def enter(legs: Record, sums: Record) -> None:
    """See each path from the first line of the sub-wedge whose middle is nearest."""
    for i in every_lane():
        point = complex(legs.x[i], legs.y[i])
        centred = point * complex(legs.middle_cos[i], -legs.middle_sin[i])
        aside = abs(centred.imag) * (1 + legs.shift_cos[i]) > centred.real * legs.shift_sin[i]
        legs.slot[i] = 1 + math.copysign(1.0, centred.imag) if aside else 1.0
        back = _first_line(legs, i).conjugate()
        point, drift = point * back, complex(legs.u[i], legs.v[i]) * back
        sums.along[i], sums.height[i] = point.real, point.imag
        sums.slide[i], sums.climb[i] = drift.real, drift.imag
    for i in every_lane():
        point, drift = _from_second_line(sums, i)
        first = exp(min(-2 * sums.height[i] * sums.climb[i], 0.0))
        second = exp(min(-2 * point.imag * drift.imag, 0.0))
        # A half-plane's two lines are one.
        legs.first_chance[i], legs.second_chance[i] = first, second if sums.order[i] > 1 else 0.0


@stage
def take_turn(legs: Record, sums: Record, streams: Record) -> None:
    """Give each path that has entered its sub-wedge a proposal, if it gets one, and move it."""
    unsure = 0
    for i in every_lane():
        first, second, drawn = legs.first_chance[i], legs.second_chance[i], legs.uniform[i]
        tries = (legs.outcome[i] == GOING) & (drawn < first + second)
        doubt = (
            tries & (first + second > 1) & (drawn >= max(first, second)) & (not legs.retrying[i])
        )
        legs.tries[i], sums.wanted[i], sums.uniform[i] = 0.5 if doubt else tries, doubt, 1 - drawn
        unsure += doubt
    if unsure:
        escapes(sums)
    _propose(legs, sums, streams)
    hits_first(sums)
    _move(legs, sums, streams)


@stage
def _propose(legs: Record, sums: Record, streams: Record) -> None:
    """Draw a line, the time at which it is hit, and the place."""
    for i in every_lane():
        tries = (legs.tries[i] == 1) | ((legs.tries[i] > 0) & (sums.total[i] <= 0))
        first, second = legs.first_chance[i], legs.second_chance[i]
        on_second = uniform(streams, i) * (first + second) < second
        point, drift = complex(sums.along[i], sums.height[i]), complex(sums.slide[i], sums.climb[i])
        seen = _from_second_line(sums, i)
        point, drift = seen if on_second else (point, drift)
        sums.along[i], sums.height[i] = point.real, max(point.imag, _HAIR * abs(point.real))
        sums.slide[i], sums.climb[i] = drift.real, drift.imag
        legs.tries[i], legs.line[i] = tries, on_second
    normals(streams, legs.elapsed, legs.place)
    for i in every_lane():
        legs.elapsed[i] = hit_time(
            sums.height[i], sums.climb[i], legs.elapsed[i], uniform(streams, i)
        )
    for i in every_lane():
        time = legs.elapsed[i]
        place = sums.along[i] + sums.slide[i] * time + math.sqrt(time) * legs.place[i]
        legs.place[i], sums.speed[i], sums.uniform[i] = (
            place,
            abs(place) / time,
            uniform(streams, i),
        )
        sums.wanted[i] = (legs.tries[i] > 0) & (place > 0)


@stage
def _move(legs: Record, sums: Record, streams: Record) -> None:
    """Go to the accepted hits, and say which paths have exited or never will."""
    for i in every_lane():
        place, tries, outcome = legs.place[i], legs.tries[i] > 0, legs.outcome[i]
        # In a half-plane every hit is the first, and the sign of its place tells the ray.
        accepted = tries & (((sums.total[i] > 0) & (place > 0)) | (sums.order[i] == 1))
        line = 1.0 if (legs.line[i] > 0) | (place < 0) else 0.0
        exits = accepted & ((legs.coincide[i] > 0) | (legs.slot[i] == 2 * line))
        goes = accepted | (tries & (legs.first_chance[i] + legs.second_chance[i] > 1))
        ray, turn = _first_line(legs, i), complex(sums.turn_cos[i], sums.turn_sin[i])
        ray *= turn if line else 1 + 0j
        x, y, radius = legs.x[i], legs.y[i], abs(place)
        legs.x[i], legs.y[i] = (radius * ray.real, radius * ray.imag) if accepted else (x, y)
        legs.clock[i] += legs.elapsed[i] if accepted else 0.0
        legs.changes[i] += accepted & (not exits)
        legs.outcome[i] = line if exits else GOING if goes else NEVER if outcome == GOING else IDLE
        legs.radius[i], legs.retrying[i], legs.uniform[i] = (
            radius,
            goes & (not accepted),
            uniform(streams, i),
        )


@formula
def _first_line(legs: Record, i: int) -> complex:
    shift = complex(legs.shift_cos[i], legs.shift_sin[i])
    return (shift if legs.slot[i] > 0 else 1 + 0j) * (shift if legs.slot[i] > 1 else 1 + 0j)


@formula
def _from_second_line(sums: Record, i: int) -> tuple[complex, complex]:
    """The point and the drift, mirrored in the sub-wedge's middle."""
    turn = complex(sums.turn_cos[i], sums.turn_sin[i])
    return (
        complex(sums.along[i], -sums.height[i]) * turn,
        complex(sums.slide[i], -sums.climb[i]) * turn,
    )
