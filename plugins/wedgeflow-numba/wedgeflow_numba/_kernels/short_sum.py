"""The exit-time density as a short sum of scaled error functions, with its derivatives.

This is the sum of wedgeflow's manual. Each lane has its own wedge, and its own midpoint rule for
the diffraction integral. Angles are in half turns, and lengths in units of √t.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.elementary import exp, expm1, log, phase, unit
from wedgeflow_numba._kernels.erfcx import ROOT, erfcx_and_slope
from wedgeflow_numba._kernels.frame import ROUNDING
from wedgeflow_numba._kernels.growth import GROWTH, begin_growth, grow
from wedgeflow_numba._kernels.jit import Record, every_lane, group, layout, rint, stage

EXITS = layout(
    "opening angle sin rho free height near far value by_rho by_angle by_free by_opening"
)
"""An exit through the side θ = 0, at a radius from ``near`` to ``far``. The start is at radius
``rho``, and its angle has this sine. The free motion would end, on average, at ``free`` along the
side and ``height`` above it. The results are the log of t times the density, and the derivatives
that `late.sum_series` also gives: in log ρ, the angle, ``free`` and the opening."""

SUMS = layout("scale total size by_angle by_opening drop angle_drop opening_drop excess")
"""The log of a common factor; the sum, and that of the terms' sizes; and six more for slopes."""

SHORT_SUM = group(
    sums=SUMS,
    lead=layout("angle detour cut aim ahead fade shadow"),
    rule=layout("spacing scale end reach"),
    nodes=GROWTH,
    poles=layout("order factor by_angle by_order first second first_sin second_sin"),
    term=layout(
        "psi lit fading drop weight size by_angle by_opening angle_drop opening_drop value slope"
    ),
)

_SPACING, _DEPTH, _EVEN = 0.3, 5.6, 8.0  # as in the NumPy twin
_MOST_TURNS, _MOST_NODES = 12, 500


@stage
def sum_terms(work: Record, exits: Record, beyond_far: bool, slopes: bool) -> None:
    """Fill ``work.sums`` for the radii beyond ``near``, or for those beyond ``far``.

    A lane that needs too many terms gets an infinite size.
    """
    diffracts = _begin(work.sums, work.lead, exits, beyond_far) > 0 or slopes
    if diffracts:
        _choose_rule(work.rule, work.nodes, work.lead, exits)
    for turns in range(_MOST_TURNS + 1):
        wanting = 0
        for turn in range(-turns, turns + 1, max(2 * turns, 1)):
            lit, fading = _place_image(work.term, exits, work.rule, turn, diffracts)
            if fading:
                _fade_image(work.term, work.rule)
            if lit or fading:
                _weigh_image(work.term, exits, work.lead, turn)
                _add(work.sums, work.term, work.lead, exits, slopes)
                wanting += _want_images(work.sums, work.term, turns == _MOST_TURNS)
        if not wanting:
            break
    if diffracts:
        _place_poles(work.poles, exits)
        for _ in range(_MOST_NODES):
            if not _weigh_node(work.term, work.nodes, work.rule, work.poles, work.lead):
                return
            if slopes:
                _differentiate_node(work.term, work.poles, exits)
            _add(work.sums, work.term, work.lead, exits, slopes)
        for i in every_lane():
            work.sums.size[i] = math.inf if work.term.lit[i] else work.sums.size[i]


@stage
def _begin(sums: Record, lead: Record, exits: Record, beyond_far: bool) -> int:
    """Find the leading term. Returns how many lanes have an opening that is not π/m."""
    diffracting = 0
    for i in every_lane():
        angle, rho, free = exits.angle[i], exits.rho[i], exits.free[i]
        far = exits.far[i] if exits.far[i] < math.inf else exits.near[i]
        cut = lead.cut[i] = far if beyond_far else exits.near[i]
        lead.angle[i] = min(angle, 1.0)
        shadow = 2 * unit(0.5 * angle).real ** 2  # 1 + cos θ₀
        detour = lead.detour[i] = shadow * rho if angle > 1 else 0.0
        lead.shadow[i] = 0.0 if angle > 1 else shadow
        aim = lead.aim[i] = free - detour - cut
        ahead = lead.ahead[i] = max(aim, 0.0)
        lead.fade[i] = exp(max(-0.5 * ahead * ahead, -200.0))
        radius = max(free - detour, cut)
        sums.scale[i] = -0.5 * (exits.height[i] ** 2 + (radius - free) ** 2) - radius * detour
        sums.total[i] = sums.size[i] = sums.by_angle[i] = sums.by_opening[i] = 0.0
        sums.drop[i] = sums.angle_drop[i] = sums.opening_drop[i] = sums.excess[i] = 0.0
        order = 1 / exits.opening[i]
        diffracting += abs(order - rint(order)) > ROUNDING * order
    return diffracting


@stage
def _choose_rule(rule: Record, nodes: Record, lead: Record, exits: Record) -> None:
    """The nodes are w = scale·sinh(x/scale) for evenly spaced x, up to ``end``.

    They must be closer if the terms grow fast towards the poles, and stay dense up to the knee,
    beyond which the integrand is a plain exponential.
    """
    for i in every_lane():
        rho, cut, order = exits.rho[i], lead.cut[i], 1 / exits.opening[i]
        behind = lead.aim[i] - rho * lead.shadow[i]
        slide = behind + rho
        knee = log(2 + 100 / (cut * rho) if cut > 0 else 2 * (abs(min(slide, 8.0)) + 3) / rho)
        knee = max(knee * (1.0 if cut > 0 else min(max(0.5 * slide, 1.0), 2.0)), 3.0)
        ahead = max(behind, 0.0)
        room = 8 / (math.sqrt(ahead * ahead + 8) + ahead) + 0.5 * (ahead - behind)
        clear = math.sqrt(2 * room / ((1 + 0.25 * cut * room) * rho))
        clear = max(clear, math.pi * (1 - lead.angle[i]))
        spacing = rule.spacing[i] = min(clear / _DEPTH, _SPACING * (0.5 if cut > 0 else 1.0))
        step = 3 / (_EVEN * knee * (4.0 if cut > 0 else 1.0))
        rule.scale[i] = spacing / step
        rule.reach[i] = spacing / step * unit(_DEPTH / math.pi * step).imag
        rule.end[i] = min(knee + (0.0 if cut > 0 else 34 / order), 37 / max(order - 1, 1e-9))
        begin_growth(nodes, i, 0.5 * step)


@stage
def _place_image(
    term: Record, exits: Record, rule: Record, turn: int, diffracts: bool
) -> tuple[int, int]:
    """Returns in how many lanes it is in sight, and in how many near the shadow line."""
    lit = fading = 0
    for i in every_lane():
        psi = term.psi[i] = exits.angle[i] + 2 * turn * exits.opening[i]
        term.lit[i], term.fading[i] = 1.0 if abs(psi) < 1 else 0.0, 0.0
        lit += abs(psi) < 1
        fading += math.pi * abs(abs(psi) - 1) < rule.reach[i]
    return lit, fading * diffracts


@stage
def _fade_image(term: Record, rule: Record) -> None:
    """Give it the logistic weight that makes up for the rule's error at its pole."""
    for i in every_lane():
        shade, scale = math.pi * (abs(term.psi[i]) - 1), rule.scale[i]
        depth = min(abs(shade), rule.reach[i])
        across, sharpness = math.sqrt(scale * scale - depth * depth), 2 * math.pi / rule.spacing[i]
        missed = 1 / (1 + exp(sharpness * scale * math.pi * phase(across, depth)))
        missed = missed if abs(shade) < rule.reach[i] else 0.0
        term.lit[i] = 1 - missed if shade < 0 else missed
        term.fading[i] = math.copysign(
            sharpness * missed * (1 - missed) * scale / across, term.psi[i]
        )


@stage
def _weigh_image(term: Record, exits: Record, lead: Record, turn: int) -> None:
    for i in every_lane():
        lit, image = term.lit[i], unit(term.psi[i])
        size, least = abs(term.psi[i]) if lit else 1.0, lead.angle[i]
        term.drop[i] = 2 * unit(0.5 * (size + least)).imag * unit(0.5 * (size - least)).imag
        term.weight[i] = lit * image.imag
        # An image's angle is itself rounded, which shows in its sine where that is nearly 0.
        term.size[i] = lit * max(abs(image.imag), 0.4 * abs(term.psi[i]) if turn else 0.0)
        turning = term.by_angle[i] = lit * image.real - term.fading[i] * image.imag
        term.by_opening[i], term.opening_drop[i] = 2 * turn * turning, 2 * turn * image.imag
        term.angle_drop[i] = image.imag - exits.sin[i] if turn else 0.0


@stage
def _want_images(sums: Record, term: Record, is_last: bool) -> int:
    """In how many lanes this image counted. The next ones are smaller."""
    wanting = 0
    for i in every_lane():
        counts = term.lit[i] * term.value[i] * abs(term.psi[i]) > 1e-17 * sums.size[i]
        sums.size[i] = math.inf if counts & is_last else sums.size[i]
        wanting += counts
    return wanting


@stage
def _place_poles(poles: Record, exits: Record) -> None:
    """What the diffraction weights need of the angles: sin νπ·sin νθ₀/β, and each ν(π ± θ₀)."""
    for i in every_lane():
        order, angle = 1 / exits.opening[i], exits.angle[i]
        whole, start = unit(order), unit(order * angle)
        poles.order[i], poles.factor[i] = order, whole.imag * start.imag * order / math.pi
        poles.by_angle[i] = whole.imag * start.real * order / math.pi
        poles.by_order[i] = (whole.real * start.imag + angle * whole.imag * start.real) * order
        first, second = unit(0.5 * order * (1 + angle)), unit(0.5 * order * (1 - angle))
        poles.first[i], poles.first_sin[i] = 4 * first.imag**2, 2 * first.imag * first.real
        poles.second[i], poles.second_sin[i] = 4 * second.imag**2, 2 * second.imag * second.real


@stage
def _weigh_node(term: Record, nodes: Record, rule: Record, poles: Record, lead: Record) -> int:
    """Returns how many lanes want this node. ``term.lit`` gets its weight but for the factor."""
    wanting = 0
    for i in every_lane():
        width = rule.spacing[i] * nodes.cosh[i]
        w = rule.scale[i] * grow(nodes, i)
        wanted, w = w - 0.5 * width < rule.end[i], min(w, 95.0)
        exponent, excess = max(-poles.order[i] * w, -200.0), expm1(w)
        fall, rise = exp(exponent), -expm1(exponent)
        both = (rise * rise + poles.first[i] * fall) * (rise * rise + poles.second[i] * fall)
        inverse = 1 / ((1 + excess) * both)
        shape = width * excess * (excess + 2) * fall * rise * (1 + fall) * inverse
        term.lit[i] = shape = shape if wanted else 0.0
        term.psi[i], term.fading[i], term.weight[i] = w, fall, shape * poles.factor[i]
        term.size[i] = abs(term.weight[i])
        term.drop[i] = 0.5 * excess * excess * both * inverse + lead.shadow[i]
        wanting += wanted
    return wanting


@stage
def _differentiate_node(term: Record, poles: Record, exits: Record) -> None:
    for i in every_lane():
        w, fall, shape, weight = term.psi[i], term.fading[i], term.lit[i], term.weight[i]
        order, angle, rise = poles.order[i], exits.angle[i], 1 - term.fading[i]
        sinh = rise * (1 + fall)
        first, second = rise * rise + poles.first[i] * fall, rise * rise + poles.second[i] * fall
        inverse = 1 / (sinh * first * second)
        per_first, per_second = inverse * sinh * second, inverse * sinh * first
        growth = (1 + fall * fall) * inverse * first * second - sinh * (per_first + per_second)
        one = 2 * fall * poles.first_sin[i] * per_first
        other = 2 * fall * poles.second_sin[i] * per_second
        term.by_angle[i] = order * (shape * poles.by_angle[i] - weight * (one - other))
        arcs = math.pi * ((1 + angle) * one + (1 - angle) * other)
        by_order = weight * (exits.opening[i] + w * growth - arcs) + shape * poles.by_order[i]
        term.by_opening[i] = -order * order / math.pi * by_order
        term.angle_drop[i], term.opening_drop[i] = -exits.sin[i], 0.0


@stage
def _add(sums: Record, term: Record, lead: Record, exits: Record, slopes: bool) -> None:
    """Add a term M(aim − ρ·drop)·exp(−cut·ρ·drop), on a scale at which none can overflow."""
    mirrored = 0
    for i in every_lane():
        drop = term.drop[i] * exits.rho[i]
        value, slope = erfcx_and_slope(abs(drop - lead.aim[i]))
        term.value[i], term.slope[i] = value * lead.fade[i], slope * lead.fade[i]
        mirrored += (drop < lead.aim[i]) | (lead.cut[i] > 0)
    if mirrored:  # M(y) = 2·exp(y²/2) − M(−y)
        for i in every_lane():
            drop, aim = term.drop[i] * exits.rho[i], lead.aim[i]
            gap = drop + (lead.ahead[i] - aim)
            whole = 2 * exp(max(gap * (drop - aim - 0.5 * gap), -200.0))
            value = whole - term.value[i] if drop < aim else term.value[i]
            term.value[i] = value * exp(max(-lead.cut[i] * drop, -200.0))
    for i in every_lane():
        sums.total[i] += term.weight[i] * term.value[i]
        sums.size[i] += term.size[i] * term.value[i]
    if slopes:
        _add_slopes(sums, term, lead, exits)


@stage
def _add_slopes(sums: Record, term: Record, lead: Record, exits: Record) -> None:
    for i in every_lane():
        drop, value, ahead = term.drop[i] * exits.rho[i], term.value[i], lead.ahead[i]
        # This is M′ − ahead·M if the argument is positive, and then `term.slope` is not M′.
        excess = ROOT * lead.fade[i] - (drop + (ahead - lead.aim[i])) * value
        slope = excess + ahead * value if drop < lead.aim[i] else term.slope[i]
        sums.excess[i] += term.weight[i] * (excess if drop < lead.aim[i] else slope - ahead * value)
        sums.by_angle[i] += term.by_angle[i] * value
        sums.by_opening[i] += term.by_opening[i] * value
        slope *= term.weight[i]
        sums.drop[i] += term.drop[i] * slope
        sums.angle_drop[i] += term.angle_drop[i] * slope
        sums.opening_drop[i] += term.opening_drop[i] * slope
