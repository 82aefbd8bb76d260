"""Accept–reject tests in a wedge of angle Θ = π/m, where the method of images is exact.

Both sums run over the rotations by ±2kΘ, in all lanes at once, until no lane wants another term.
For even m they begin with the half turn, which has no partner.
In a thin wedge the terms die out, or else the Bessel series shows the answer to be nil, so that
cost does not grow with m.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.elementary import (
    LOG2_E,
    exp,
    exp2,
    flag,
    log1p,
    norm,
    only_if,
    powers_of_two,
)
from wedgeflow_numba._kernels.jit import Record, every_lane, few_lanes, formula, layout, rint, stage

SUMS = layout("along height slide climb speed uniform wanted total cos sin one other nearer")
"""A point and a drift, seen from one side; the speed of a hit along that side; a uniform to test;
whether a lane still wants terms; their total, which ends positive if the test is passed; the
cosine and sine of kΘ; and the exponentials of a pair of images, with the larger's exponent."""

_FEW_IMAGES = 12
_DEAD = -65.0  # the power of 2 below which a term, and all after it, cannot matter
_FAILED = -1e300


@stage
def escapes(sums: Record, cuts: Record) -> None:
    """Test against the chance of never leaving, Σ ± exp(drift·(image − point)).

    The drift must point into the wedge. Only the first few lanes are used.
    """
    thin = wanting = 0
    for i in few_lanes():
        opposite = exp(-2 * sums.along[i] * sums.slide[i]) if _is_even(cuts.order[i]) else 0.0
        clear = 1 - exp(-2 * sums.height[i] * sums.climb[i])
        sums.total[i] = clear * (1 - opposite) - sums.uniform[i]
        wanting += _begin(sums, cuts, i)
        thin += cuts.order[i] > _FEW_IMAGES
    if thin:
        for i in few_lanes():
            z = norm(sums.along[i], sums.height[i]) * norm(sums.slide[i], sums.climb[i])
            _screen(sums, i, 4 * cuts.order[i] * bessel_bound(z, cuts.order[i]))
    k = 1
    while wanting:
        wanting = 0
        for i in few_lanes():
            along, height = sums.along[i], sums.height[i]
            slide, climb = LOG2_E * sums.slide[i], LOG2_E * sums.climb[i]
            versine, sine = 2 * sums.sin[i] * sums.sin[i], 2 * sums.sin[i] * sums.cos[i]
            lengthwise, crosswise = slide * along, climb * height
            a, b = -versine * (lengthwise + crosswise), abs(sine * (climb * along - slide * height))
            c = -versine * (lengthwise - crosswise) - 2 * crosswise
            d = abs(sine * (climb * along + slide * height))
            term = exp2(a + b) + exp2(a - b) - exp2(c + d) - exp2(c - d)
            wanting += _add(sums, cuts, i, k, term, max(a + b, c + d))
        k += 1


@stage
def hits_first(sums: Record, cuts: Record) -> None:
    """Test against the chance that a hit of this side's line, at a positive speed, is the exit.

    That is Σ (heightₖ/height)·exp(speed·(alongₖ − along)).
    """
    even = thin = wanting = 0
    for i in every_lane():
        sums.one[i] = -2 * LOG2_E * sums.along[i] * sums.speed[i]
        even += _is_even(cuts.order[i])
    if even:
        powers_of_two(sums.one)
    for i in every_lane():
        opposite = only_if(_is_even(cuts.order[i]), sums.one[i])
        sums.total[i] = (1 - opposite - sums.uniform[i]) * sums.height[i]
        wanting += _begin(sums, cuts, i)
        thin += cuts.order[i] > _FEW_IMAGES
    if thin:
        for i in every_lane():
            z, m = sums.speed[i] * norm(sums.along[i], sums.height[i]), cuts.order[i]
            _screen(sums, i, math.pi * m * m * m / z * bessel_bound(z, m))
    k = 1
    while wanting:
        wanting = 0
        for i in every_lane():
            along, height, speed = sums.along[i], sums.height[i], LOG2_E * sums.speed[i]
            versine, sine = 2 * sums.sin[i] * sums.sin[i], 2 * sums.sin[i] * sums.cos[i]
            nearer = sums.nearer[i] = speed * (height * sine - along * versine)
            sums.one[i], sums.other[i] = nearer, nearer - 2 * speed * height * sine
        powers_of_two(sums.one)
        powers_of_two(sums.other)
        for i in every_lane():
            versine, sine = 2 * sums.sin[i] * sums.sin[i], 2 * sums.sin[i] * sums.cos[i]
            middle, aside = sums.height[i] * (1 - versine), sums.along[i] * sine
            term = (middle - aside) * sums.one[i] + (middle + aside) * sums.other[i]
            wanting += _add(sums, cuts, i, k, term, sums.nearer[i])
        k += 1


@formula
def _is_even(order: float) -> bool:
    return rint(0.5 * order) == 0.5 * order


@formula
def _begin(sums: Record, cuts: Record, i: int) -> bool:
    """Turn to the first pair of rotations. Returns whether that is wanted."""
    sums.cos[i], sums.sin[i] = cuts.turn_cos[i], cuts.turn_sin[i]
    wanted: bool = (sums.wanted[i] > 0) & (cuts.order[i] > 2)
    sums.wanted[i] = flag(wanted)
    return wanted


@formula
def _add(sums: Record, cuts: Record, i: int, k: int, term: float, exponent: float) -> bool:
    """Count the k-th pair of rotations, and turn to the next. Returns whether that is wanted."""
    wanted = sums.wanted[i] > 0
    sums.total[i] += only_if(wanted, term)
    turned = complex(sums.cos[i], sums.sin[i]) * complex(cuts.turn_cos[i], cuts.turn_sin[i])
    sums.cos[i], sums.sin[i] = turned.real, turned.imag
    more: bool = wanted & (cuts.order[i] > 2 * k + 2) & (exponent > _DEAD)
    sums.wanted[i] = flag(more)
    return more


@formula
def _screen(sums: Record, i: int, bound: float) -> None:
    """Fail at once a test whose chance is known to be under its uniform."""
    possible, total, wanted = sums.uniform[i] < bound, sums.total[i], sums.wanted[i]
    sums.total[i], sums.wanted[i] = total if possible else _FAILED, wanted if possible else 0.0


@formula
def bessel_bound(z: float, order: float) -> float:
    """An upper bound on exp(−z·cos Θ)·Σ n²·I_{nm}(z), by tilting a difference of Poisson laws."""
    size = norm(order, z)
    excess = order * order / (size + z)
    log_q = excess - order * log1p((order + excess) / z)
    growth, gap = 0.5 * z * (math.pi / order) ** 2, 1 - exp(log_q)
    return exp(log_q + growth) * math.sqrt(math.pi / 2 / size) / (gap * gap * gap)
