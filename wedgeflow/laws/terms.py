"""The weights of the short sum, which depend on the angles alone, and their derivatives.

The continuum is summed by the midpoint rule in x, where w = c·sinh(x/c). As in `heat_kernel`, that
rule misses the residue of each nearby pole by a logistic factor, which the pole's image takes as
its weight. The result is smooth in both angles, so it can be differentiated term by term.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array, unit

DEPTH = 5.6
"""Poles this many spacings from the axis have a weight of exp(−35)."""

_NOISE = 1e-15  # the relative error of one term
_TURNS = 12  # images each way; a wedge that has more needs them only where the sum cancels


class Rule(NamedTuple):
    """A midpoint rule for the diffraction integral."""

    spacing: float
    scale: float
    """The c of w = c·sinh(x/c)."""
    knee: float
    """The w beyond which the integrand is a plain exponential."""
    tail: bool
    """Whether anything is left of it there."""


class Terms(NamedTuple):
    """One row for each term, and one column for each point or for all of them.

    Attributes
    ----------
    drop : ndarray
        How far the term's q lies below that of the leading term.
    weights : ndarray
        Along a leading axis: the weight, and that with which the term counts towards the error.
        If slopes are wanted, five more follow. Two are the weight's derivatives in the start's
        angle and in the opening. The rest are the weight times the drop, and times the
        derivatives of cos θ₀ − q in those two angles.
    """

    drop: Array
    weights: Array

    @classmethod
    def of(cls, wedge: list[Array], rule: Rule | None, direct: bool, slopes: bool) -> Terms:
        """``wedge`` has the opening, the start's angle and the leading term's."""
        opening, angle, lead = wedge
        images = _images(opening, angle, lead, rule, direct, slopes)
        if rule is None:
            return images
        rest, width = _diffraction(opening, angle, lead, rule, slopes), images.weights.shape[-1]
        rest = Terms(*(np.broadcast_to(each, (*each.shape[:-1], width)) for each in rest))
        return cls(*(np.concatenate(both, axis=-2) for both in zip(images, rest, strict=True)))


def _images(
    opening: Array, angle: Array, lead: Array, rule: Rule | None, direct: bool, slopes: bool
) -> Terms:
    reach = rule.scale * math.sin(DEPTH * rule.spacing / rule.scale) if rule else 0.0
    turns = min(int((np.pi + reach) / (2 * np.min(opening))) + 1, _TURNS)
    turn = np.arange(-turns, turns + 1)[:, None]
    shade = np.abs(angle + 2 * turn * opening) - np.pi
    omitted = (turns == _TURNS) * (shade[0] + 2 * opening < reach)
    used = (shade < reach).any(axis=1) & (direct or rule is not None or turn[:, 0] != 0)
    turn, shade = turn[used], shade[used]
    psi, lit = angle + 2 * turn * opening, (shade < 0) - (turn == 0) * float(not direct)
    if rule:
        depth = np.minimum(np.abs(shade), reach) / rule.scale
        missed = 1 / (1 + np.exp(2 * np.pi / rule.spacing * rule.scale * np.arcsin(depth)))
        missed *= np.abs(shade) < reach
        lit += np.where(shade < 0, -missed, missed)
    (cos, sin), size = unit(psi), np.where(lit != 0, np.abs(psi), np.pi)
    weight, drop = lit * sin, 2 * unit((size + lead) / 2)[1] * unit((size - lead) / 2)[1]
    # An image's angle is itself rounded, which shows in its sine where that is nearly 0. The
    # start's own rounding costs about as much, so this counts only once it nears the ninth digit.
    doubt = _NOISE * np.abs(lit) * np.maximum(np.abs(sin), np.abs(psi) * (turn != 0) / 200)
    doubt[:1] += omitted * 2 * np.pi / opening  # each is smaller than the last one kept
    if not slopes:
        return Terms(drop, np.array([weight, doubt]))
    turning = lit * cos
    if rule:
        fading = 2 * np.pi / rule.spacing * missed * (1 - missed) / np.sqrt(1 - depth * depth)
        turning -= np.sign(psi) * fading * sin
    drops = drop, sin - unit(angle)[1], 2 * turn * sin
    changes = turning, 2 * turn * turning, *(weight * each for each in drops)
    return Terms(drop, np.array([weight, doubt, *changes]))


def _diffraction(opening: Array, angle: Array, lead: Array, rule: Rule, slopes: bool) -> Terms:
    """Weights (1/β)·sin νπ·sin νθ₀·sinh w·sinh νw/(D₊D₋), with D± = cosh νw − cos ν(π ± θ₀)."""
    order = np.pi / opening
    least = float(np.min(order))
    end = min(rule.knee + rule.tail * 34 / least, 37 / max(least - 1, 1e-9), 700)
    count = math.ceil(rule.scale / rule.spacing * math.asinh(end / rule.scale))
    x = (np.arange(count)[:, None] + 0.5) * (rule.spacing / rule.scale)
    w = np.minimum(rule.scale * np.sinh(x), 700)
    fall, rise = np.exp(np.maximum(-order * w, -700)), -np.expm1(-order * w)
    arcs, sinh = (np.pi + angle, np.pi - angle), rise * (1 + fall)  # 2·fall·sinh νw
    poles = [rise * rise + 4 * unit(order * arc / 2)[1] ** 2 * fall for arc in arcs]  # 2·fall·D±
    shape = 2 * rule.spacing * np.cosh(x) * np.sinh(w) * fall * sinh / (poles[0] * poles[1])
    (cos_turn, sin_turn), (cos, sin) = unit(order * np.pi), unit(order * angle)
    weight = shape * (sin_turn * sin / opening)
    drop = 2 * np.sinh(w / 2) ** 2 + 2 * unit((np.pi - lead) / 2)[1] ** 2
    if not slopes:
        return Terms(drop, np.array([weight, _NOISE * np.abs(weight)]))
    pulls = [2 * fall * unit(order * arc)[1] / pole for arc, pole in zip(arcs, poles, strict=True)]
    by_angle = order * (shape * (sin_turn * cos / opening) - weight * (pulls[0] - pulls[1]))
    growth = w * ((1 + fall * fall) / sinh - sinh / poles[0] - sinh / poles[1])
    by_order = weight * (1 / order + growth - arcs[0] * pulls[0] - arcs[1] * pulls[1])
    # At an opening of π/m the weight is 0, and this part of its derivative is not.
    by_order += shape * ((np.pi * cos_turn * sin + angle * sin_turn * cos) / opening)
    changes = by_angle, -order / opening * by_order, weight * drop, -weight * unit(angle)[1]
    return Terms(drop, np.array([weight, _NOISE * np.abs(weight), *changes, 0 * weight]))
