"""The exit-time density as a short sum of scaled error functions, with its derivatives.

This is the sum of wedgeflow's manual. Each lane has its own wedge.
Angles are in half turns, and lengths in units of √t.
"""

from __future__ import annotations

import math

from wedgeflow_numba._kernels.diffraction import DIFFRACTION, MOST_NODES, choose_rule, next_node
from wedgeflow_numba._kernels.elementary import exp, phase, unit
from wedgeflow_numba._kernels.erfcx import ROOT, erfcx_and_slope
from wedgeflow_numba._kernels.frame import ROUNDING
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
    diffraction=DIFFRACTION,
    term=layout(
        "psi lit fading drop weight size by_angle by_opening angle_drop opening_drop value slope"
    ),
)

_MOST_TURNS = 12


@stage
def sum_terms(work: Record, exits: Record, beyond_far: bool, is_shared: bool, slopes: bool) -> None:
    """Fill ``work.sums`` for the radii beyond ``near``, or for those beyond ``far``.

    ``is_shared`` says that all trials have one wedge and one start, and count every radius. A lane
    that needs too many terms gets an infinite size.
    """
    diffracts = _begin(work.sums, work.lead, exits, beyond_far) > 0 or slopes
    if diffracts:
        choose_rule(work.diffraction, work.lead, exits, is_shared)
    for turns in range(_MOST_TURNS + 1):
        wanting = 0
        for turn in range(-turns, turns + 1, max(2 * turns, 1)):
            lit, fading = _place_image(work.term, exits, work.diffraction.rule, turn, diffracts)
            if fading:
                _fade_image(work.term, work.diffraction.rule)
            if lit or fading:
                _weigh_image(work.term, exits, work.lead, turn)
                _add(work.sums, work.term, work.lead, exits, slopes)
                wanting += _want_images(work.sums, work.term, turns == _MOST_TURNS)
        if not wanting:
            break
    if diffracts:
        for node in range(MOST_NODES):
            if not next_node(
                work.term, work.diffraction, work.lead, exits, node, is_shared, slopes
            ):
                return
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
def _place_image(
    term: Record, exits: Record, rule: Record, turn: int, diffracts: bool
) -> tuple[int, int]:
    """Place an image. Count the lanes where it is visible, and where it is near the shadow line."""
    lit = fading = 0
    for i in every_lane():
        psi = term.psi[i] = exits.angle[i] + 2 * turn * exits.opening[i]
        term.lit[i], term.fading[i] = 1.0 if abs(psi) < 1 else 0.0, 0.0
        lit += abs(psi) < 1
        fading += math.pi * abs(abs(psi) - 1) < rule.reach[i]
    return lit, fading * diffracts


@stage
def _fade_image(term: Record, rule: Record) -> None:
    """Give an image the logistic weight that makes up for the rule's error at its pole."""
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
        term.size[i] = lit * max(abs(image.imag), 0.016 * abs(term.psi[i]) if turn else 0.0)
        turning = term.by_angle[i] = lit * image.real - term.fading[i] * image.imag
        term.by_opening[i], term.opening_drop[i] = 2 * turn * turning, 2 * turn * image.imag
        term.angle_drop[i] = image.imag - exits.sin[i] if turn else 0.0


@stage
def _want_images(sums: Record, term: Record, is_last: bool) -> int:
    """Count the lanes in which this image is not negligible. Later images are smaller."""
    wanting = 0
    for i in every_lane():
        counts = term.lit[i] * term.value[i] * abs(term.psi[i]) > 1e-17 * sums.size[i]
        sums.size[i] = math.inf if counts & is_last else sums.size[i]
        wanting += counts
    return wanting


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
