"""The chance that a bridge stays in a wedge, as images less a diffraction integral.

This is the second form of wedgeflow's heat kernel, used at every z = r·r₀/t: the midpoint rule goes
on for as long as a lane needs it, and images fade by the logistic factor that makes up for the
rule's error at their poles. The absolute error is that of rounding. A chance so small that this
would show, or a wedge so thin that images do not die out, is left as NaN.

A small integral needs few digits, so each lane has its own spacing h. Moving the contour by y ≤ π/2
shows that the rule errs by exp(dimming + z·y²/2 − 2πy/h), apart from the poles that were passed.
`_choose_rule` makes that exp(−37), and only the images of those poles fade.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.elementary import (
    LOG2_E,
    exp2,
    expm1,
    flag,
    norm,
    only_if,
    right_unit,
    unit,
)
from wedgeflow_numba._kernels.frame import ROUNDING, angle_in_wedge
from wedgeflow_numba._kernels.jit import Record, every_lane, formula, group, layout, rint, stage

_BRIDGES = layout("start_u start_v u v rate opening z start_angle angle chance")
"""The whitened ends, 1/t and the wedge; z and the angles; and the total of the terms."""

_ARROWS = layout("dot cross cos sin")
"""z times the cosine and sine of |θ − θ₀|; and those of the opening."""

_RULE = layout("dimming sharpness reach weight")
"""The log of the integral's factor; 2π/h; y, in half turns; and the weight of a node."""

_IMAGE = layout("apart p_real p_imag q_real q_imag value wanted")
"""An image's angle from the end, and two vectors that turn by the opening from each image to the
next: its share is exp(−2·Im p·Im q). Then that share, and whether a lane wants another."""

_NODE = layout("exponent factor")
"""A term of the integral is the factor times 2 to the exponent."""

_RISE = layout("value gain bend")
"""cosh w − 1 at a node, what it gained since the last, and 2·(cosh h − 1)."""

_POLES = layout("slope level sum product")
"""Two of the integrand's four terms sin a/(cosh νw − cos a), with the weight of a node, are
(slope·x + level)/(x² + sum·x + product) in x = cosh νw − 1."""

HEAT = group(
    bridges=_BRIDGES,
    arrows=_ARROWS,
    rule=_RULE,
    image=_IMAGE,
    node=_NODE,
    rise=_RISE,
    rise_nu=_RISE,
    direct=_POLES,
    mirrored=_POLES,
)

_MOST_TURNS = 10
_DEPTH = 37.0
_FLAT = 1e20  # from this cosh νw on, the integrand is below rounding
_SMALLEST = 1e-6


@stage
def survive(heat: Record) -> None:
    """Find ``heat.bridges.chance``. It is quickest if the lanes' integrals are of like size."""
    bridges = heat.bridges
    _to_polar(bridges, heat.arrows)
    _choose_rule(heat.rule, bridges, heat.arrows)
    for sign in (1.0, -1.0):
        for onward in (True, False):
            _find_image(heat.image, bridges, heat.arrows, sign, onward)
            _sum_images(heat, sign)
    if _begin_integral(heat):
        while _add_node(heat):
            pass
    for i in every_lane():
        chance = bridges.chance[i]
        bridges.chance[i] = min(chance, 1.0) if chance > _SMALLEST else math.nan


@stage
def _to_polar(bridges: Record, arrows: Record) -> None:
    for i in every_lane():
        x, y = bridges.start_u[i] * bridges.rate[i], bridges.start_v[i] * bridges.rate[i]
        u, v, turn = bridges.u[i], bridges.v[i], unit(bridges.opening[i])
        arrows.dot[i], arrows.cross[i] = x * u + y * v, x * v - y * u
        arrows.cos[i], arrows.sin[i] = turn.real, turn.imag
        bridges.z[i], bridges.chance[i] = norm(arrows.dot[i], arrows.cross[i]), 0.0
    for i in every_lane():
        x, y = bridges.start_u[i], bridges.start_v[i]
        bridges.start_angle[i] = angle_in_wedge(x, y, bridges.opening[i])
    for i in every_lane():
        bridges.angle[i] = angle_in_wedge(bridges.u[i], bridges.v[i], bridges.opening[i])
        arrows.cross[i] *= math.copysign(1.0, bridges.angle[i] - bridges.start_angle[i])


@stage
def _choose_rule(rule: Record, bridges: Record, arrows: Record) -> None:
    for i in every_lane():
        total = bridges.z[i] + abs(arrows.dot[i])  # z + dot, written so that nothing cancels
        opposed = arrows.cross[i] * arrows.cross[i] / total
        rule.dimming[i] = -(opposed if arrows.dot[i] < 0 else total)
    for i in every_lane():
        depth = max(_DEPTH + rule.dimming[i], 1.0)
        least = depth * (2 / math.pi)
        sharpness = rule.sharpness[i] = math.sqrt(least * least + 2 * depth * bridges.z[i])
        rule.reach[i] = least / (least + sharpness)


@stage
def _find_image(image: Record, bridges: Record, arrows: Record, sign: float, onward: bool) -> None:
    """Find the start's nearest image of one sign that lies one way round from the end."""
    for i in every_lane():
        apart, rate = abs(bridges.angle[i] - sign * bridges.start_angle[i]), bridges.rate[i]
        if sign > 0:
            p, q = 1 + 0j, complex(arrows.dot[i], arrows.cross[i])
        else:
            p = complex(bridges.start_u[i] * rate, bridges.start_v[i] * rate)
            q = complex(bridges.u[i], bridges.v[i])
        if not onward:
            turn = complex(arrows.cos[i], arrows.sin[i])
            apart, p, q = 2 * bridges.opening[i] - apart, p.conjugate() * turn, q.conjugate() * turn
        _keep_image(image, i, apart, p, q)


@stage
def _sum_images(heat: Record, sign: float) -> None:
    """Add the image that `_find_image` found, and those beyond it."""
    bridges, image = heat.bridges, heat.image
    for _ in range(_MOST_TURNS):
        if not _add_image(bridges, heat.rule, image, sign):
            return
        for i in every_lane():
            turn = complex(heat.arrows.cos[i], heat.arrows.sin[i])
            p = complex(image.p_real[i], image.p_imag[i])
            q = complex(image.q_real[i], image.q_imag[i])
            _keep_image(image, i, image.apart[i] + 2 * bridges.opening[i], p * turn, q * turn)
    for i in every_lane():
        bridges.chance[i] += math.nan if image.wanted[i] else 0.0


@formula
def _keep_image(image: Record, i: int, apart: float, p: complex, q: complex) -> None:
    image.apart[i] = apart
    image.p_real[i], image.p_imag[i] = p.real, p.imag
    image.q_real[i], image.q_imag[i] = q.real, q.imag


@stage
def _add_image(bridges: Record, rule: Record, image: Record, sign: float) -> int:
    """Add the current image. Returns how many lanes need another."""
    fading = wanting = 0
    for i in every_lane():
        image.value[i] = exp2(-2 * LOG2_E * image.p_imag[i] * image.q_imag[i])
        fading += abs(image.apart[i] - 1) < rule.reach[i]
    if fading:
        for i in every_lane():
            shadow = image.apart[i] - 1
            depth = math.pi * LOG2_E * shadow * rule.sharpness[i]
            image.value[i] /= 1 + exp2(depth if abs(shadow) < rule.reach[i] else -math.inf)
    for i in every_lane():
        apart, edge, value = image.apart[i], 1 + rule.reach[i], image.value[i]
        bridges.chance[i] += sign * only_if(apart < edge, value)
        wanted = (value > 1e-16) & (apart + 2 * bridges.opening[i] < edge)
        image.wanted[i] = flag(wanted)
        wanting += wanted
    return wanting


@stage
def _begin_integral(heat: Record) -> int:
    """Prepare the diffraction integral. Returns how many lanes need it."""
    bridges, rule, wanting = heat.bridges, heat.rule, 0
    for i in every_lane():
        nu = 1 / bridges.opening[i]
        diffracts = (abs(nu - rint(nu)) > ROUNDING * nu) & (bridges.z[i] > 0)
        rule.dimming[i] -= only_if(not diffracts, _DEPTH)
        rule.weight[i] = nu / rule.sharpness[i]
        wanting += rule.dimming[i] > -_DEPTH
    if wanting:
        for i in every_lane():
            _begin_rise(heat.rise, i, math.pi * rule.weight[i] * bridges.opening[i])
        for i in every_lane():
            _begin_rise(heat.rise_nu, i, math.pi * rule.weight[i])
        _place_poles(heat.direct, bridges, rule, 1.0)
        _place_poles(heat.mirrored, bridges, rule, -1.0)
    return wanting


@stage
def _place_poles(poles: Record, bridges: Record, rule: Record, sign: float) -> None:
    """Set up the two terms with a = ν(π ± (θ − sign·θ₀)), which are multiplied by ``sign``."""
    for i in every_lane():
        apart, scale = bridges.angle[i] - sign * bridges.start_angle[i], 0.5 / bridges.opening[i]
        one, other = _half_angle(scale * (1 + apart)), _half_angle(scale * (1 - apart))
        poles.slope[i], poles.sum[i] = one.real * one.imag, 2 * one.imag * one.imag
        poles.level[i], poles.product[i] = other.real * other.imag, 2 * other.imag * other.imag
    for i in every_lane():
        a, b, c, d = poles.slope[i], poles.level[i], poles.sum[i], poles.product[i]
        weight = 2 * sign * rule.weight[i]
        poles.slope[i], poles.level[i] = weight * (a + b), weight * (a * d + b * c)
        poles.sum[i], poles.product[i] = c + d, c * d


@formula
def _half_angle(angle: float) -> complex:
    """`unit` or its negative, which serves as well and is quicker."""
    return right_unit(angle - rint(angle))


@stage
def _add_node(heat: Record) -> int:
    """Add the next node of the integral. Returns how many lanes need another."""
    bridges, rule, node, wanting = heat.bridges, heat.rule, heat.node, 0
    for i in every_lane():
        rise = min(_next(heat.rise_nu, i), _FLAT)
        (a, b), (c, d) = _fraction(heat.direct, i, rise), _fraction(heat.mirrored, i, rise)
        node.factor[i] = (a * d + b * c) / (b * d)
    for i in every_lane():
        node.exponent[i] = LOG2_E * (rule.dimming[i] - bridges.z[i] * _next(heat.rise, i))
        following = rule.dimming[i] - bridges.z[i] * heat.rise.value[i]
        wanting += (following > -_DEPTH) & (heat.rise_nu.value[i] < _FLAT)
    for i in every_lane():
        bridges.chance[i] -= node.factor[i] * exp2(node.exponent[i])
    return wanting


@formula
def _begin_rise(rise: Record, i: int, first: float) -> None:
    """Start at the node ``first``. The later nodes are 3, 5, 7 and so on times that."""
    excess = expm1(first)
    value = rise.value[i] = 0.5 * excess * excess / (excess + 1)
    rise.gain[i], rise.bend[i] = 0.0, 4 * value * (value + 2)


@formula
def _next(rise: Record, i: int) -> float:
    """Return the value at the current node, and advance. Only positive numbers are added."""
    value: float = rise.value[i]
    gain = rise.gain[i] = rise.gain[i] + rise.bend[i] * (value + 1)
    rise.value[i] = value + gain
    return value


@formula
def _fraction(poles: Record, i: int, x: float) -> tuple[float, float]:
    return poles.slope[i] * x + poles.level[i], (x + poles.sum[i]) * x + poles.product[i]
