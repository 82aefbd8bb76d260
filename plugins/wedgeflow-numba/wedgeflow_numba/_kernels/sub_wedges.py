"""The sub-wedges of angle Θ = π/m that a path crosses on its way out of a wedge.

There are three, in slots 0, 1 and 2: flush with side 0, centred, and flush with side 1. Points are
whitened, and are complex numbers, so turning a sub-wedge's line onto the real axis is one product.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.elementary import principal_unit
from wedgeflow_numba._kernels.frame import ROUNDING
from wedgeflow_numba._kernels.jit import Array, Record, every_lane, formula, layout, rint, stage

CUTS = layout("order turn_cos turn_sin shift_cos shift_sin middle_cos middle_sin coincide")
"""m; the rotations by Θ, from slot to slot, and to the wedge's middle; and whether the slots are
all one."""


@stage
def cut(cuts: Record, opening: Array) -> None:
    """Find the least m with π/m ≤ opening, to rounding."""
    for i in every_lane():
        least = (1 - ROUNDING) / opening[i]
        order = cuts.order[i] = rint(least) + (rint(least) < least)
        width = 1 / order
        slack = max(0.5 * (opening[i] - width), 0.0)
        half, shift = principal_unit(0.5 * width), principal_unit(slack)
        turn, middle = half * half, half * shift
        cuts.turn_cos[i], cuts.turn_sin[i] = turn.real, turn.imag
        cuts.shift_cos[i], cuts.shift_sin[i] = shift.real, shift.imag
        cuts.middle_cos[i], cuts.middle_sin[i] = middle.real, middle.imag
        cuts.coincide[i] = slack <= ROUNDING * width


@formula
def slot_of(cuts: Record, i: int, point: complex) -> float:
    """The sub-wedge whose middle is nearest."""
    centred = point * complex(cuts.middle_cos[i], -cuts.middle_sin[i])
    aside = abs(centred.imag) * (1 + cuts.shift_cos[i]) > centred.real * cuts.shift_sin[i]
    return 1 + math.copysign(1.0, centred.imag) if aside else 1.0


@formula
def first_line(cuts: Record, i: int, slot: float) -> complex:
    """The direction of a sub-wedge's first line."""
    shift = complex(cuts.shift_cos[i], cuts.shift_sin[i])
    return shift * shift if slot > 1 else shift if slot > 0 else 1 + 0j


@formula
def across(cuts: Record, i: int, vector: complex) -> complex:
    """A vector seen from a sub-wedge's first line, as it is seen from the second."""
    return vector.conjugate() * complex(cuts.turn_cos[i], cuts.turn_sin[i])


@formula
def log_chances(cuts: Record, i: int, point: complex, drift: complex) -> tuple[float, float]:
    """For each line, the log of the chance of ever hitting it. A half-plane has only one."""
    second = -2 * across(cuts, i, point).imag * across(cuts, i, drift).imag
    return min(-2 * point.imag * drift.imag, 0.0), min(second, 0.0) if cuts.order[i] > 1 else -1e3
