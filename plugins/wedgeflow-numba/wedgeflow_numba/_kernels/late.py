"""The exit-time density from a few Bessel terms, where the short sum loses its digits.

As in the NumPy twin, each trial gets Gauss's nodes in the cube root of the exit radius, around the
peak of the first term. The peaks are found for all lanes at once. Few trials need the series
itself, so while it is summed the lanes hold the nodes of a single trial.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow_numba._kernels.bessel import (
    BESSEL,
    LARGE_ORDER,
    LARGEST_Z,
    NODES,
    decay,
    every_node,
    log_ive,
)
from wedgeflow_numba._kernels.elementary import exp, log, norm, unit
from wedgeflow_numba._kernels.jit import Array, Record, every_lane, formula, group, layout, stage

LATE = group(
    window=layout("order versine aim low centre high level"),
    nodes=layout("beyond width gauss part"),
    bessel=BESSEL,
)
"""For each trial: ν, 1 − cos θ₀, the mean of the Gaussian factor, three radii, and the log of the
Bessel factor at the middle one. For each node: s less that radius, ds/s, the log of the Gaussian
factor, and the node's part of a term."""

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_DEPTH, _NEGLIGIBLE, _LOSS, _TERMS = 30.0, 1e-12, 1e3, 40  # as in the NumPy twin


@stage
def find_windows(window: Record, exits: Record) -> None:
    """The least, the likeliest and the greatest radius that count, by Newton's method."""
    for i in every_lane():
        order = window.order[i] = 1 / exits.opening[i]
        versine = window.versine[i] = 2 * unit(0.5 * exits.angle[i]).imag ** 2
        aim = window.aim[i] = exits.free[i] + versine * exits.rho[i]
        window.centre[i] = _peak_for(aim, order)[0]
    for _ in range(3):
        for i in every_lane():
            s = window.centre[i]
            power, fall = _local_power(window.order[i], exits.rho[i] * s)
            peak, root = _peak_for(window.aim[i], power)
            window.centre[i] = s * exp(log(peak / s) / (1 + fall * power / (peak * root)))
    for i in every_lane():
        centre = window.centre[i] = min(max(window.centre[i], exits.near[i]), exits.far[i])
        power, fall = _local_power(window.order[i], exits.rho[i] * centre)
        slope, curvature = (
            abs(power / centre + window.aim[i] - centre),
            1 + power * (1 + fall) / centre**2,
        )
        reach = 2 * _DEPTH / (slope + math.sqrt(slope * slope + 2 * _DEPTH * curvature))
        window.low[i], window.high[i] = centre * exp(-reach / centre), centre + reach
        window.level[i] = decay(window.order[i], exits.rho[i] * centre)
    for _ in range(3):
        for i in every_lane():
            low, high, centre = window.low[i], window.high[i], window.centre[i]
            low *= exp(_newton_step(window, i, exits.rho[i], low) / low)
            high += _newton_step(window, i, exits.rho[i], high)
            window.low[i] = low if centre > exits.near[i] else centre
            window.high[i] = high if centre < exits.far[i] else centre


@formula
def _local_power(order: float, z: float) -> tuple[float, float]:
    """The κ for which the Bessel factor goes like s^κ, and the same for 1/κ."""
    size = norm(order, z)
    return order * order / (size + z), z / size


@formula
def _peak_for(aim: float, power: float) -> tuple[float, float]:
    root = math.sqrt(aim * aim + 4 * power)
    return 0.5 * (root + aim) if aim > 0 else 2 * power / (root - aim), root


@formula
def _newton_step(window: Record, i: int, rho: float, s: float) -> float:
    order, centre, aim = window.order[i], window.centre[i], window.aim[i]
    excess = (
        decay(order, rho * s) - window.level[i] + _DEPTH - (s - centre) * (0.5 * (s + centre) - aim)
    )
    step: float = -excess / (_local_power(order, rho * s)[0] / s + aim - s)
    return step


@stage
def sum_series(work: Record, exits: Record, lane: int, slopes: bool) -> None:
    """Set a lane's value and derivatives if the series is accurate; otherwise change nothing."""
    window, nodes, bessel = work.window, work.nodes, work.bessel
    order, versine, centre = window.order[lane], window.versine[lane], window.centre[lane]
    angle, opening, rho = exits.angle[lane], exits.opening[lane], exits.rho[lane]
    low, high = max(window.low[lane], exits.near[lane]), min(window.high[lane], exits.far[lane])
    serves = order > 1.2 and (order >= LARGE_ORDER or rho * high < LARGEST_Z)
    if not (serves and rho * centre * versine < 8 and low < high):
        return
    _place_nodes(
        nodes,
        bessel,
        np.cbrt(low),
        np.cbrt(high),
        centre,
        window.aim[lane],
        rho,
        window.level[lane],
    )
    # The sines are taken from the nearer side, so that they keep their digits beside it.
    step = unit(order * min(angle, opening - angle))
    step = complex(-step.real, step.imag) if angle > 0.5 * opening else step
    mode, last = complex(1.0, 0.0), 0.0
    total = size = edge = by_z = by_angle = beyond = by_order = 0.0
    for n in range(1, _TERMS + 1):
        log_ive(bessel, n * order, slopes)
        mode, mass, most = mode * step, n * _weigh(nodes, bessel), min(n * step.imag, 1.0)
        total, size = total + mode.imag * mass, size + most * mass
        edge += most * n * nodes.part[NODES - 1] / _WEIGHTS[NODES - 1]
        if slopes:
            by_z += n * mode.imag * _weighted(nodes.part, bessel.by_z)
            beyond += n * mode.imag * _weighted(nodes.part, nodes.beyond)
            by_angle += n * order * mode.real * mass
            by_order += n * math.pi * angle * mode.real * mass
            by_order += n * n * mode.imag * _weighted(nodes.part, bessel.by_order)
        # The terms fall at least geometrically, and nowhere more slowly than at the last node.
        fall = exp(decay((n + 1) * order, rho * high) - decay(n * order, rho * high))
        if most * mass * (min(fall, mass / last) if n > 1 else fall) < 0.25 * _NEGLIGIBLE * total:
            break
        if n == _TERMS:
            return
        last = mass
    if not (size < _LOSS * total and (high == exits.far[lane] or edge < 1e-9 * total)):
        return
    miss, mean_z = centre - exits.free[lane], rho * (centre + beyond / total)
    peak = window.level[lane] + centre * versine * rho - 0.5 * (miss**2 + exits.height[lane] ** 2)
    exits.value[lane] = log(order * order * total / math.pi) + peak
    exits.by_rho[lane] = by_z / total + mean_z * versine
    exits.by_angle[lane] = by_angle / total + mean_z * exits.sin[lane]
    exits.by_free[lane] = miss + beyond / total
    exits.by_opening[lane] = -(2 + order * by_order / total) * order / math.pi


@stage
def _place_nodes(
    nodes: Record,
    bessel: Record,
    low: float,
    high: float,
    centre: float,
    aim: float,
    rho: float,
    level: float,
) -> None:
    """Place Gauss's nodes between ``low`` and ``high``, which are cube roots of radii."""
    span = 0.5 * (high - low)
    for i in every_node():
        root = low + span * (1 + _ROOTS[i])
        s = root * root * root
        beyond = nodes.beyond[i] = s - centre
        bessel.z[i], nodes.width[i] = rho * s, 3 * span * _WEIGHTS[i] / root
        nodes.gauss[i] = -beyond * (0.5 * beyond + (centre - aim)) - level


@stage
def _weigh(nodes: Record, bessel: Record) -> float:
    """Find each node's part of a term, and return their sum."""
    for i in every_node():
        nodes.part[i] = exp(max(bessel.value[i] + nodes.gauss[i], -200.0)) * nodes.width[i]
    total = 0.0
    for i in range(NODES):
        total += nodes.part[i]
    return total


@stage
def _weighted(parts: Array, values: Array) -> float:
    total = 0.0
    for i in range(NODES):
        total += parts[i] * values[i]
    return total
