"""The chance that a bridge stays in a wedge, as images less a diffraction integral.

This is the second form of wedgeflow's heat kernel, used at every z = r·r₀/t: the midpoint rule goes
on for as long as a lane needs it, and images fade by the logistic factor that makes up for the
rule's error at their poles. The absolute error is that of rounding. A chance so small that this
would show, or a wedge so thin that images do not die out, is left as NaN.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.elementary import exp, norm, unit
from wedgeflow_numba._kernels.frame import ROUNDING, angle_in_wedge
from wedgeflow_numba._kernels.growth import GROWTH, begin_growth, grow
from wedgeflow_numba._kernels.jit import Record, every_lane, formula, group, layout, rint, stage

_BRIDGES = layout(
    "start_u start_v u v rate opening z start_angle angle spacing dimming wanted chance"
)
"""The whitened ends, 1/t and the wedge; z and the angles; the distance between nodes, and the log
of the integral's factor; whether a lane still wants terms; and their total."""

_POLE = layout("sine versine")
"""The integrand has four terms sin a/(cosh νw − cos a)."""

HEAT = group(
    bridges=_BRIDGES,
    half=GROWTH,
    half_nu=GROWTH,
    first=_POLE,
    second=_POLE,
    third=_POLE,
    fourth=_POLE,
)

_MOST_TURNS = 10
_DEAD = -38.0
_SMALLEST = 1e-6


@stage
def survive(heat: Record) -> None:
    """Find ``heat.bridges.chance``."""
    bridges = heat.bridges
    _to_polar(bridges)
    _sum_images(bridges)
    if _begin_integral(heat):
        while _add_node(heat):
            pass
    for i in every_lane():
        chance = bridges.chance[i]
        bridges.chance[i] = min(chance, 1.0) if chance > _SMALLEST else math.nan


@stage
def _to_polar(bridges: Record) -> None:
    for i in every_lane():
        x, y, u, v = bridges.start_u[i], bridges.start_v[i], bridges.u[i], bridges.v[i]
        z = bridges.z[i] = norm(x, y) * norm(u, v) * bridges.rate[i]
        bridges.start_angle[i] = angle_in_wedge(x, y, bridges.opening[i])
        bridges.angle[i] = angle_in_wedge(u, v, bridges.opening[i])
        bridges.spacing[i], bridges.chance[i] = 1 / math.sqrt(z / 0.49 + 13), 0.0


@stage
def _sum_images(bridges: Record) -> None:
    """Take the start's images in order of distance: 2 with each sign, in each round."""
    for turns in range(_MOST_TURNS):
        wanting = 0
        for image in range(4):
            sign, onward = (1 if image < 2 else -1), image % 2 == 0
            for i in every_lane():
                angle, start = bridges.angle[i], bridges.start_angle[i]
                period = 2 * bridges.opening[i]
                apart = abs(angle - sign * start)
                apart = (apart if onward else period - apart) + turns * period
                term = _image(bridges, i, apart)
                bridges.chance[i] += sign * term
                more = (term > 1e-16) & (apart + period < 1.5)
                bridges.wanted[i] = more | ((image > 0) & (bridges.wanted[i] > 0))
                wanting += more
        if not wanting:
            return
    for i in every_lane():
        bridges.chance[i] = math.nan if bridges.wanted[i] else bridges.chance[i]


@formula
def _image(bridges: Record, i: int, apart: float) -> float:
    """The share of an image at this angle from the end."""
    z, direct = bridges.z[i], abs(bridges.angle[i] - bridges.start_angle[i])
    sharpness, shadow = 2 * math.pi / bridges.spacing[i], math.pi * (apart - 1)
    exponent = -2 * z * unit(0.5 * (apart + direct)).imag * unit(0.5 * (apart - direct)).imag
    depth = sharpness * shadow
    share = exp(exponent - max(depth, 0.0)) / (1 + exp(-abs(depth)))
    return share if (shadow < 0.5 * math.pi) & (shadow * z < sharpness) else 0.0


@stage
def _begin_integral(heat: Record) -> int:
    """Returns how many lanes need it."""
    bridges, wanting = heat.bridges, 0
    for i in every_lane():
        nu, angle, start = 1 / bridges.opening[i], bridges.angle[i], bridges.start_angle[i]
        begin_growth(heat.half, i, 0.25 * bridges.spacing[i])
        begin_growth(heat.half_nu, i, 0.25 * bridges.spacing[i] * nu)
        _place_pole(heat.first, i, nu * (1 + angle - start))
        _place_pole(heat.second, i, nu * (1 - angle + start))
        _place_pole(heat.third, i, -nu * (1 + angle + start))
        _place_pole(heat.fourth, i, -nu * (1 - angle - start))
        dimming = -2 * bridges.z[i] * unit(0.5 * (angle - start)).real ** 2
        wanted = (dimming > _DEAD) & (abs(nu - rint(nu)) > ROUNDING * nu) & (bridges.z[i] > 0)
        bridges.dimming[i], bridges.wanted[i] = dimming, wanted
        wanting += wanted
    return wanting


@stage
def _add_node(heat: Record) -> int:
    """Returns how many lanes want another."""
    bridges, wanting = heat.bridges, 0
    for i in every_lane():
        exponent = bridges.dimming[i] - 2 * bridges.z[i] * grow(heat.half, i) ** 2
        rise = 2 * grow(heat.half_nu, i) ** 2
        poles = _pair(heat.first, heat.second, i, rise) + _pair(heat.third, heat.fourth, i, rise)
        weight = exp(exponent) * bridges.spacing[i] / (2 * math.pi * bridges.opening[i])
        wanted = (bridges.wanted[i] > 0) & (exponent > _DEAD) & (rise < 1e17)
        bridges.chance[i] -= weight * poles if wanted else 0.0
        bridges.wanted[i] = wanted
        wanting += wanted
    return wanting


@formula
def _place_pole(pole: Record, i: int, angle: float) -> None:
    half = unit(0.5 * angle)
    pole.sine[i], pole.versine[i] = 2 * half.imag * half.real, 2 * half.imag * half.imag


@formula
def _pair(one: Record, other: Record, i: int, rise: float) -> float:
    a, b = rise + one.versine[i], rise + other.versine[i]
    total: float = (one.sine[i] * b + other.sine[i] * a) / (a * b)
    return total
