"""The exit-time density through one side, as a weighted sum of scaled error functions.

The flux through the side at radius s is a sum of exponentials exp(ρ·s·q), in units of √t: one for
each image of the start, with q = cos ψ, and a continuum with q = −cosh w from diffraction. Against
the Gaussian factor exp(−s²/2 + A·s), each integrates to erfcx(−(A + ρq)/√2).

The continuum is summed by the midpoint rule in x, where w = c·sinh(x/c). As in `kernel`, that rule
misses the residue of each nearby pole by a logistic factor, which the pole's image takes as its
weight. Nodes and weights depend on little but the two angles, so points share them.

The terms have both signs. Their sizes bound the error, and the caller decides whether it will do.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from wedgeflow._base.arrays import ALL, Array, Rows, indices, take, unit, within
from wedgeflow.domains.side import ROUNDING

_NOISE = 1e-15  # the relative error of one term
_SPACING = 0.3  # of the coarsest rule
_DEPTH = 5.6  # poles this many spacings from the axis have a weight of exp(−35)
_EVEN = 8.0  # c over the spacing: about how many nodes are evenly spaced
_TURNS = 12  # images each way; a wedge that has more needs them only where the sum cancels
_FEW = 256  # points
_CELLS = 32_768  # terms evaluated at once, so that the work stays in the cache


class Terms(NamedTuple):
    """One row for each term, and one column for each point or for all of them."""

    drop: Array
    """How far the term's q lies below that of the leading term."""
    weight: Array
    doubt: Array
    """The weight with which the term counts towards the error."""


def short_sum(
    opening: Array, angle: Array, lead: Array, rho: Array, aim: Array, cut: Array, direct: bool
) -> Array:
    """The sum and a bound on its error, both over exp(max(aim, 0)²/2), with shape ``(2, n)``.

    Parameters
    ----------
    opening, angle
        Of the wedge, and of the start.
    lead
        The angle of the largest term: that of the nearest image, or π if none is in sight.
    rho, cut
        The start's radius, and the least exit radius that counts, in units of √t.
    aim
        A + ρ·cos(lead) − cut, where A is the drift along the side times √t.
    direct
        Whether the start itself counts as an image.
    """
    result, order = np.empty((2, len(aim))), np.pi / opening
    if not len(aim):
        return result
    diffracts = bool(np.any(np.abs(order - np.rint(order)) > ROUNDING * order))
    for group, rule in _rules(lead, rho, aim, cut) if diffracts else [(ALL, None)]:
        wedge = take(opening, group), take(angle, group), take(lead, group)
        terms = None if any(each.ndim for each in wedge) else _terms(*wedge, rule, direct)
        count, size = len(take(aim, group)), _CELLS // (len(terms.drop) + 1 if terms else 32)
        for first in range(0, count, size):
            part = np.arange(first, min(first + size, count)) if count > size else ALL
            rows = group if isinstance(part, slice) else within(group, part)
            each = terms or _own_terms([take(value, part) for value in wedge], rule, direct)
            values = _values(each.drop * take(rho, rows), take(aim, rows), take(cut, rows))
            for total, weight in zip(result, (each.weight, each.doubt), strict=True):
                total[rows] = (
                    weight[:, 0] @ values if terms else np.einsum("jn,jn->n", weight, values)
                )
    return result


class Rule(NamedTuple):
    """A midpoint rule for the diffraction integral."""

    spacing: float
    scale: float
    """The c of w = c·sinh(x/c)."""
    knee: float
    """The w beyond which the integrand is a plain exponential."""
    tail: bool
    """Whether anything is left of it there."""


def _rules(lead: Array, rho: Array, aim: Array, cut: Array) -> list[tuple[Rows, Rule | None]]:
    """Group the points by the rule that they need.

    The spacing must shrink if the terms grow fast along the imaginary axis, where the poles lie,
    and outgrow the leading term. Nodes must stay dense up to the knee, which moves out with time.
    """
    behind = aim - 2 * rho * unit(lead / 2)[0] ** 2  # the aim at ψ = π
    knee = np.log(2 * (np.abs(np.minimum(behind + rho, 8)) + 3) / rho)
    knee *= np.clip((behind + rho) / 2, 1, 2)  # a drift from the apex sharpens it
    fineness = 1.0 + (cut > 0)
    if cut.any():
        knee = np.where(cut > 0, np.log(2 + 100 / (np.maximum(cut, 1e-32) * rho)), knee)
    if np.max(lead) > np.pi - _DEPTH * _SPACING:
        ahead = np.maximum(behind, 0)
        room = 8 / (np.sqrt(ahead * ahead + 8) + ahead) + (ahead - behind) / 2
        share = 1 / ((1 / room + cut / 4) * 2 * rho)
        clear = np.maximum(2 * np.arcsin(np.sqrt(np.minimum(share, 1))), np.pi - lead)
        fineness = np.clip(_DEPTH * _SPACING / clear, fineness, 1e30)
    widenings = np.ceil(2 * np.log2(np.fmin(np.fmax(knee / 3, 1), 1e3)))
    if len(aim) <= _FEW:  # more nodes for some cost less than more passes
        widenings = np.full_like(widenings, widenings.max())
    key = (2 * widenings + 64 * np.ceil(np.log2(np.fmax(fineness, 1))) + (cut > 0)).astype(int)
    found = indices(np.bincount(key)).tolist()
    return [(indices(key == each) if len(found) > 1 else ALL, _rule(each)) for each in found]


def _rule(key: int) -> Rule:
    spacing, stretch, cut = _SPACING / 2 ** (key // 64), 2 ** (key % 64 // 2 / 2), key % 2
    # exp(−cut·drop) ends the integrand, but so abruptly that the nodes must stay nearly even.
    return Rule(spacing, _EVEN * spacing * stretch * (4 if cut else 1), 3 * stretch, not cut)


def _own_terms(wedge: list[Array], rule: Rule | None, direct: bool) -> Terms:
    """A column for each point. The nodes of one integral come together, and share the work."""
    opening, angle, lead = np.broadcast_arrays(*wedge)
    heads = indices(np.append(True, (opening[1:] != opening[:-1]) | (angle[1:] != angle[:-1])))
    terms = _terms(take(wedge[0], heads), angle[heads], lead[heads], rule, direct)
    if len(heads) == len(angle):
        return terms
    counts = np.diff(heads, append=len(angle))
    return Terms(*(np.repeat(each, counts, axis=1) for each in terms))


def _terms(opening: Array, angle: Array, lead: Array, rule: Rule | None, direct: bool) -> Terms:
    images = _images(opening, angle, lead, rule, direct)
    if rule is None:
        return images
    both = zip(images, _diffraction(opening, angle, lead, rule), strict=True)
    width = images.weight.shape[1:]
    return Terms(*(np.vstack([a, np.broadcast_to(b, (len(b), *width))]) for a, b in both))


def _images(opening: Array, angle: Array, lead: Array, rule: Rule | None, direct: bool) -> Terms:
    reach = rule.scale * math.sin(_DEPTH * rule.spacing / rule.scale) if rule else 0.0
    turns = min(int((np.pi + reach) / (2 * np.min(opening))) + 1, _TURNS)
    turn = np.arange(-turns, turns + 1)[:, None]
    psi = angle + 2 * turn * opening
    shade = np.abs(psi) - np.pi
    lit = (shade < 0) - (turn == 0) * float(not direct)
    if rule:
        depth = rule.scale * np.arcsin(np.minimum(np.abs(shade), reach) / rule.scale)
        missed = 1 / (1 + np.exp(2 * np.pi / rule.spacing * depth))
        lit += np.where(shade < 0, -missed, missed) * (np.abs(shade) < reach)
    weight = lit * unit(psi)[1]
    doubt = _NOISE * np.abs(weight)
    if turns == _TURNS:  # each image left out is smaller than the last one kept
        doubt[0] += (shade[0] + 2 * opening < reach) * 2 * np.pi / opening
    used = doubt.any(axis=1)
    psi = np.where(doubt[used] > 0, np.abs(psi[used]), np.pi)
    drop = 2 * unit((psi + lead) / 2)[1] * unit((psi - lead) / 2)[1]
    return Terms(drop, weight[used], doubt[used])


def _diffraction(opening: Array, angle: Array, lead: Array, rule: Rule) -> Terms:
    """Weights (1/β)·sin νπ·sin νθ₀·sinh w·sinh νw/(D₊D₋), with D± = cosh νw − cos ν(π ± θ₀)."""
    order = np.pi / opening
    least = float(np.min(order))
    end = min(rule.knee + rule.tail * 34 / least, 37 / max(least - 1, 1e-9), 700)
    count = math.ceil(rule.scale / rule.spacing * math.asinh(end / rule.scale))
    x = (np.arange(count)[:, None] + 0.5) * (rule.spacing / rule.scale)
    w = np.minimum(rule.scale * np.sinh(x), 700)
    fall, rise = np.exp(np.maximum(-order * w, -700)), -np.expm1(-order * w)
    square = rise * rise
    first, second = (4 * unit(order * (np.pi + each) / 2)[1] ** 2 for each in (angle, -angle))
    weight = 2 * rule.spacing * np.cosh(x) * np.sinh(w) * fall * rise * (1 + fall)
    weight = weight / ((square + first * fall) * (square + second * fall))
    weight *= unit(order * np.pi)[1] * unit(order * angle)[1] / opening
    drop = 2 * np.sinh(w / 2) ** 2 + 2 * unit((np.pi - lead) / 2)[1] ** 2
    return Terms(drop, weight, _NOISE * np.abs(weight))


def _values(drop: Array, aim: Array, cut: Array) -> Array:
    """erfcx((drop − aim)/√2)·exp(−cut·drop − max(aim, 0)²/2), which cannot overflow."""
    ahead = np.maximum(aim, 0)
    x = drop - aim
    values: Array = np.abs(x)
    values *= math.sqrt(0.5)
    erfcx(values, out=values)
    values *= np.exp(np.maximum(-0.5 * ahead * ahead, -300))
    if (cells := indices(x.ravel() < 0)).size:  # erfcx(−y) = 2·exp(y²) − erfcx(y)
        gap = (drop + (ahead - aim)).take(cells)
        exponent = np.clip(gap * (x.take(cells) - gap / 2), -300, 300)
        values.put(cells, 2 * np.exp(exponent) - values.take(cells))
    if cut.any():
        values *= np.exp(np.maximum(-cut * drop, -300))
    return values
