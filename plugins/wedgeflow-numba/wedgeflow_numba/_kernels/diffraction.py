"""The nodes and weights of the short sum's diffraction integral.

The nodes are w = scale·sinh(x/scale) for evenly spaced x. Each lane may have its own wedge and its
own rule. Trials that differ only in drift and time are given one rule, whose weights are kept from
block to block.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow_numba._kernels.elementary import exp, expm1, log, unit
from wedgeflow_numba._kernels.growth import GROWTH, begin_growth, grow
from wedgeflow_numba._kernels.jit import Record, every_lane, group, layout, stage

MOST_NODES = 500

DIFFRACTION = group(
    rule=layout("knee spacing scale end reach"),
    nodes=GROWTH,
    poles=layout("order factor by_angle by_order first second first_sin second_sin"),
    kept=np.dtype(
        [("knee", float), ("spacing", float), ("count", int), ("terms", float, (MOST_NODES, 4))]
    ),
)
"""The rule ends at ``end``, and corrects for the poles within ``reach`` of the axis. ``kept`` has
the last rule that all lanes shared, and the first ``count`` of its terms."""

_SPACING, _DEPTH, _EVEN = 0.3, 5.6, 8.0  # as in the NumPy twin


@stage
def choose_rule(work: Record, lead: Record, exits: Record, is_shared: bool) -> None:
    """Prepare for the first node."""
    _find_needs(work.rule, lead, exits)
    if is_shared:
        _share_rule(work.rule, work.kept)
    _lay_out(work.rule, work.nodes, lead, exits)
    if not work.kept.count:
        _place_poles(work.poles, exits)


@stage
def next_node(
    term: Record,
    work: Record,
    lead: Record,
    exits: Record,
    node: int,
    is_shared: bool,
    slopes: bool,
) -> bool:
    """Put a node in ``term``, and return whether any lane wants it."""
    kept = work.kept
    if kept.count:
        drop, weight, by_angle, by_opening = kept.terms[node]
        for i in every_lane():
            term.drop[i], term.weight[i], term.size[i] = drop, weight, abs(weight)
            term.by_angle[i], term.by_opening[i] = by_angle, by_opening
            term.angle_drop[i], term.opening_drop[i] = -exits.sin[i], 0.0
        return bool(node < kept.count)
    if not _weigh_node(term, work.nodes, work.rule, work.poles, lead):
        kept.count = node if is_shared else 0
        return False
    if slopes:
        _differentiate_node(term, work.poles, exits)
    row = kept.terms[node]
    row[0], row[1], row[2], row[3] = (
        term.drop[0],
        term.weight[0],
        term.by_angle[0],
        term.by_opening[0],
    )
    return True


@stage
def _find_needs(rule: Record, lead: Record, exits: Record) -> None:
    """Nodes must be closer if the terms grow fast towards the poles, and dense up to the knee.

    Beyond that the integrand is a plain exponential.
    """
    for i in every_lane():
        rho, cut = exits.rho[i], lead.cut[i]
        behind = lead.aim[i] - rho * lead.shadow[i]
        slide = behind + rho
        knee = log(2 + 100 / (cut * rho) if cut > 0 else 2 * (abs(min(slide, 8.0)) + 3) / rho)
        rule.knee[i] = max(knee * (1.0 if cut > 0 else min(max(0.5 * slide, 1.0), 2.0)), 3.0)
        ahead = max(behind, 0.0)
        room = 8 / (math.sqrt(ahead * ahead + 8) + ahead) + 0.5 * (ahead - behind)
        clear = math.sqrt(2 * room / ((1 + 0.25 * cut * room) * rho))
        clear = max(clear, math.pi * (1 - lead.angle[i]))
        rule.spacing[i] = min(clear / _DEPTH, _SPACING * (0.5 if cut > 0 else 1.0))


@stage
def _share_rule(rule: Record, kept: Record) -> None:
    """Give all lanes one rule that suits each. It is rounded so that blocks often share it."""
    knee, spacing = 3.0, _SPACING
    for i in every_lane():
        while knee < rule.knee[i] < 1e3:
            knee *= 1.3
        while spacing > rule.spacing[i] > 1e-30:
            spacing *= 0.5
    for i in every_lane():
        rule.knee[i], rule.spacing[i] = knee, spacing
    if knee != kept.knee or spacing != kept.spacing:
        kept.knee, kept.spacing, kept.count = knee, spacing, 0


@stage
def _lay_out(rule: Record, nodes: Record, lead: Record, exits: Record) -> None:
    for i in every_lane():
        knee, spacing, order = rule.knee[i], rule.spacing[i], 1 / exits.opening[i]
        # exp(−cut·drop) ends the integrand, but so abruptly that the nodes must stay nearly even.
        is_cut = lead.cut[i] > 0
        step = 3 / (_EVEN * knee * (4.0 if is_cut else 1.0))
        rule.scale[i] = spacing / step
        rule.reach[i] = spacing / step * unit(_DEPTH / math.pi * step).imag
        rule.end[i] = min(knee + (0.0 if is_cut else 34 / order), 37 / max(order - 1, 1e-9))
        begin_growth(nodes, i, 0.5 * step)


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
    """Return how many lanes need this node. ``term.lit`` is its weight without the factor."""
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
