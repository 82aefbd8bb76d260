"""The exit-time density through one side, as a weighted sum of scaled error functions.

The flux through the side at radius s is a sum of exponentials exp(ρ·s·q), in units of √t: one for
each image of the start, with q = cos ψ, and a continuum with q = −cosh w from diffraction. Against
the Gaussian factor exp(−s²/2 + A·s), each integrates to erfcx(−(A + ρq)/√2).

Nodes and weights depend on little but the two angles, so points share them; see `terms`.

The terms have both signs. Their sizes bound the error, and the caller decides whether it will do.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erfcx

from wedgeflow._base.arrays import ALL, Array, Rows, indices, take, unit, within
from wedgeflow.domains.side import ROUNDING
from wedgeflow.laws.terms import DEPTH, Rule, Terms

_SPACING = 0.3  # of the coarsest rule
_EVEN = 8.0  # c over the spacing: about how many nodes are evenly spaced
_FEW = 256  # points
_CELLS = 32_768  # terms evaluated at once, so that the work stays in the cache


def short_sum(
    wedge: tuple[Array, Array, Array],
    rho: Array,
    aim: Array,
    cut: Array,
    direct: bool = True,
    slopes: bool = False,
) -> Array:
    """The sum and a bound on its error, both over exp(max(aim, 0)²/2), with shape ``(2, n)``.

    Parameters
    ----------
    wedge
        The opening, the start's angle, and the lead. That is the angle of the largest term: the
        nearest image's, or π if none is in sight.
    rho, cut
        The start's radius, and the least exit radius that counts, in units of √t.
    aim
        A + ρ·cos(lead) − cut, where A is the drift along the side times √t.
    direct
        Whether the start itself counts as an image.
    slopes
        Whether to add the six rows from which derivatives follow, if there is no cut. For terms
        M(y), they are the sums of M under two of the further `Terms.weights`, of M′ under the other
        three, and of M′ − max(aim, 0)·M under the weight itself.
    """
    result, order = np.empty((8 if slopes else 2, len(aim))), np.pi / wedge[0]
    if not len(aim):
        return result
    diffracts = slopes or np.any(np.abs(order - np.rint(order)) > ROUNDING * order)
    for group, rule in _rules(wedge[2], rho, aim, cut) if diffracts else [(ALL, None)]:
        own = [take(each, group) for each in wedge]
        terms = None if any(each.ndim for each in own) else Terms.of(own, rule, direct, slopes)
        count, size = len(take(aim, group)), _CELLS // (len(terms.drop) + 1 if terms else 32)
        for first in range(0, count, size):
            part = np.arange(first, min(first + size, count)) if count > size else ALL
            rows = group if isinstance(part, slice) else within(group, part)
            each = terms or _own_terms([take(value, part) for value in own], rule, direct, slopes)
            sums = _sums(each, take(rho, rows), take(aim, rows), take(cut, rows))
            for total, values in zip(result, sums, strict=True):
                total[rows] = values
    return result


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
    if np.max(lead) > np.pi - DEPTH * _SPACING:
        ahead = np.maximum(behind, 0)
        room = 8 / (np.sqrt(ahead * ahead + 8) + ahead) + (ahead - behind) / 2
        share = 1 / ((1 / room + cut / 4) * 2 * rho)
        clear = np.maximum(2 * np.arcsin(np.sqrt(np.minimum(share, 1))), np.pi - lead)
        fineness = np.clip(DEPTH * _SPACING / clear, fineness, 1e30)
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


def _own_terms(wedge: list[Array], rule: Rule | None, direct: bool, slopes: bool) -> Terms:
    """The terms with a column for each point. Neighbours with equal angles share the work."""
    opening, angle, lead = np.broadcast_arrays(*wedge)
    heads = indices(np.append(True, (opening[1:] != opening[:-1]) | (angle[1:] != angle[:-1])))
    terms = Terms.of([take(wedge[0], heads), angle[heads], lead[heads]], rule, direct, slopes)
    if len(heads) == len(angle):
        return terms
    counts = np.diff(heads, append=len(angle))
    return Terms(*(np.repeat(each, counts, axis=-1) for each in terms))


def _sums(terms: Terms, rho: Array, aim: Array, cut: Array) -> Array:
    def weighted(weights: Array, values: Array) -> Array:
        if weights.shape[-1] == 1:
            return np.asarray(weights[..., 0] @ values)
        return np.asarray(np.einsum("kjn,jn->kn", weights, values))

    drop = terms.drop * rho
    values = _values(drop, aim, cut)
    if len(terms.weights) == 2:
        return weighted(terms.weights, values)
    slopes, excess = _slopes(drop, aim, values)
    parts = (terms.weights[:4], values), (terms.weights[4:], slopes), (terms.weights[:1], excess)
    return np.vstack([weighted(*each) for each in parts])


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


def _slopes(drop: Array, aim: Array, values: Array) -> tuple[Array, Array]:
    """M′ and M′ − max(aim, 0)·M on the scale of `_values`, from M′(y) = y·M(y) + √(2/π)."""
    ahead, x = np.maximum(aim, 0), drop - aim
    constant = math.sqrt(2 / np.pi) * np.exp(np.maximum(-0.5 * ahead * ahead, -300))
    slopes = constant - x * values
    if (cells := indices(x.ravel() > 30)).size:  # there that cancels; this is Laplace's fraction
        x_far = x.take(cells)
        fraction = x_far + 2 / (x_far + 3 / (x_far + 4 / (x_far + 5 / x_far)))
        slopes.put(cells, values.take(cells) / fraction)
    gap = drop + (ahead - aim)  # x + ahead, which would cancel
    return slopes, np.where(x < 0, constant - gap * values, slopes - ahead * values)
