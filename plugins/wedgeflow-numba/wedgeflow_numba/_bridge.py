"""The bridge sampler, one path at a time. wedgeflow's manual derives the method.

Points are complex numbers, so turning a sub-wedge's line onto the real axis is one product.
"""

import cmath
import math

import numpy as np

from wedgeflow_numba._jit import Array, compiled, entry, inlined

_ROUNDING = 16 * 2.0**-52
_FEW_IMAGES = 12
_DEAD = -45.0


@compiled
def stop(
    inputs: tuple[Array, ...],
    duration: float,
    rng: np.random.Generator,
    end: Array,
    time: Array,
    side: Array,
    legs: Array,
) -> None:
    """Fill the last four arrays. ``end`` is whitened; for an exit, it is (radius, 0)."""
    start_u, start_v, drift_u, drift_v, openings = inputs
    root = math.sqrt(duration)
    opening, order, tight, turn, shift, middle = 0.0, 1, True, 0j, 0j, 0j
    for path in range(len(time)):
        if entry(openings, path) != opening:
            opening = entry(openings, path)
            order = math.ceil(math.pi / opening * (1 - _ROUNDING))
            slack = max(0.5 * (opening - math.pi / order), 0.0)
            tight = slack <= _ROUNDING * opening
            turn, shift = cmath.rect(1.0, math.pi / order), cmath.rect(1.0, slack)
            middle = cmath.rect(1.0, -0.5 * opening)
        point = complex(entry(start_u, path), entry(start_v, path)) + 1e-120
        drift, free = complex(entry(drift_u, path), entry(drift_v, path)), complex(np.nan, np.nan)
        if duration < math.inf:
            noise = complex(rng.standard_normal(), rng.standard_normal())
            free = point + drift * duration + root * noise
            drift = free * (1 / duration)

        clock, count, exit_side, radius = 0.0, 0, -1, 0.0
        while exit_side < 0:
            count += 1
            slot = _slot(point * middle, shift)
            offset = 1 + 0j if slot == 0 else shift if slot == 1 else shift * shift
            back = offset.conjugate()
            line, elapsed, radius = _leg(point * back, drift * back, turn, order, rng)
            if line < 0:
                break
            clock += elapsed
            point = radius * (offset * turn if line else offset)
            if tight or slot == 2 * line:
                exit_side = line
        side[path], legs[path], time[path] = exit_side, count, duration
        if exit_side >= 0:
            shrink = 1 / (1 + clock / duration)
            free, time[path] = complex(radius * shrink, 0), min(clock * shrink, duration)
        end[0, path], end[1, path] = free.real, free.imag


@compiled
def _slot(centred: complex, shift: complex) -> int:
    """The sub-wedge whose middle is nearest to a point, given relative to the wedge's middle."""
    if abs(centred.imag) * (1 + shift.real) <= centred.real * shift.imag:
        return 1
    return 2 if centred.imag > 0 else 0


@inlined
def _leg(
    point: complex, drift: complex, turn: complex, order: int, rng: np.random.Generator
) -> tuple[int, float, float]:
    """The line (-1: none), time and radius at which a path leaves the wedge of angle π/order."""
    floor = 1e-30 * abs(point.real)
    first = complex(point.real, max(point.imag, floor))
    second, second_drift = point.conjugate() * turn, drift.conjugate() * turn
    second = complex(second.real, max(second.imag, floor))
    chance = _hit_probability(first.imag * drift.imag)
    other = _hit_probability(second.imag * second_drift.imag) if order > 1 else 0.0
    line, time, place = -1, 0.0, 0.0
    uniform = rng.random() if chance + other > 0 and max(chance, other) < 1 else 0.0
    leaves = uniform < max(chance, other) or (
        uniform < chance + other and not _escapes(1 - uniform, first, drift, turn, order)
    )
    while leaves and line < 0:
        on_second = rng.random() * (chance + other) < other
        start, velocity = (second, second_drift) if on_second else (first, drift)
        pull, half_square = (
            start.imag * abs(velocity.imag),
            0.5 * rng.standard_normal() ** 2 + 1e-100,
        )
        root = pull + half_square + math.sqrt(half_square * (half_square + 2 * pull))
        early = rng.random() * (root + pull) <= root
        time = start.imag**2 / root if early else root / velocity.imag**2
        place = start.real + velocity.real * time + math.sqrt(time) * rng.standard_normal()
        if order == 1:
            line = int(place < 0)
        elif place > 0 and _hits_first(rng.random(), start, place / time, turn, order):
            line = int(on_second)
    return line, time, abs(place)


@compiled
def _hit_probability(pull: float) -> float:
    return 1.0 if pull <= 0 else 0.0 if pull > 19 else math.exp(-2 * pull)


@compiled
def _escapes(uniform: float, point: complex, drift: complex, turn: complex, order: int) -> bool:
    """Whether ``uniform`` is below the chance of never leaving, Σ ± exp(drift·(image − point))."""
    if order > _FEW_IMAGES and uniform >= 4 * order * _bound(abs(point) * abs(drift), order):
        return False
    rotated, mirrored = drift * point.conjugate(), drift * point
    crosswise = -2 * point.imag * drift.imag
    total, half = -math.expm1(crosswise), turn
    for k in range(1, order // 2 + 1):
        versine, sine = 2 * half.imag**2, 2 * half.imag * half.real
        a, b = -versine * rotated.real, abs(sine * rotated.imag)
        c, d = crosswise - versine * mirrored.real, abs(sine * mirrored.imag)
        if 2 * k == order:
            total += math.exp(a) - math.exp(c)
        elif max(a + b, c + d) > _DEAD:
            total += math.exp(a + b) + math.exp(a - b) - math.exp(c + d) - math.exp(c - d)
        else:
            break
        half *= turn
    return uniform < total


@compiled
def _hits_first(uniform: float, point: complex, speed: float, turn: complex, order: int) -> bool:
    """Whether ``uniform`` is below the chance that the other line was not hit before this one."""
    along, height = point.real, point.imag
    if order > _FEW_IMAGES:
        z = speed * abs(point)
        if not uniform < math.pi * float(order) ** 3 / z * _bound(z, order):
            return False
    total, half = (1 - uniform) * height, turn
    for k in range(1, order // 2 + 1):
        versine, sine = 2 * half.imag**2, 2 * half.imag * half.real
        nearer, middle = speed * (height * sine - along * versine), height * (1 - versine)
        if nearer < _DEAD:
            break
        total += (middle - along * sine) * math.exp(nearer)
        if 2 * k < order:
            total += (middle + along * sine) * math.exp(nearer - 2 * speed * height * sine)
        half *= turn
    return total > 0


@compiled
def _bound(z: float, order: int) -> float:
    """An upper bound on exp(−z·cos(π/m))·Σ n²·I_{nm}(z), which spares thin wedges long sums."""
    size = math.sqrt(float(order) ** 2 + z * z)
    log_q = order * (order / (size + z) - math.asinh(order / z))
    growth = 0.5 * z * (math.pi / order) ** 2
    return (
        math.exp(min(log_q + growth, 100))
        * math.sqrt(math.pi / (2 * size))
        / -(math.expm1(log_q) ** 3)
    )
