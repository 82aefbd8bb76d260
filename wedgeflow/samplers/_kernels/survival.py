"""The chance that a Brownian bridge meets no side of a wedge: the killed density over the free one.

With p and q the chances of meeting each side's whole line, it is within min(p, q) of what one line
alone gives. Elsewhere it is the sum of `heat_kernel`, of images and a diffraction integral. A
weight needs a small absolute error where a density needs a small relative one, so here all points
share one set of nodes, which is many times faster. The few points whose chance is tiny, or
whose ends are very far apart, go to that kernel itself.

The error is below 1e-11, and below 1e-6 of the chance.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow._base.arrays import Array, combine, indices, norm, take, take_points
from wedgeflow._special.heat_kernel import log_ratio
from wedgeflow.domains.base import angle_in_wedge
from wedgeflow.domains.side import ROUNDING
from wedgeflow.samplers.step import Step

_DEPTH = 27.0  # terms below exp(−27) are dropped
_SPACING = math.pi**2 / _DEPTH  # the midpoint rule then errs by as little
_SHARPNESS = 2 * math.pi / _SPACING
_TINY = 1e-5
_FEW = 2048
_THINNEST = math.pi / 12
_BLOCK = 16_384  # points taken at once, so that the work stays in the cache


def line_survival(step: Step, end: Array, side: int) -> Array:
    """The chance that the bridges to ``end`` stay above one side's whole line."""
    return _missing(_exponent(step, end, side))


def wedge_survival(step: Step, end: Array) -> Array:
    """The chance that the bridges to ``end`` stay in the wedge."""
    domain = step.domain
    if domain.flat:
        return line_survival(step, end, 0)
    first, second = _exponent(step, end, 0), _exponent(step, end, 1)
    if domain.convex:
        chance = _missing(np.minimum(first, second))
    else:  # to leave a reflex wedge, a path must meet both lines
        chance = np.array(domain.contains(end) & domain.contains(step.position), dtype=float)
    reach = _DEPTH + 12 * (chance < _TINY) if domain.convex else _DEPTH
    rows = indices((chance > 0) & (np.maximum(first, second) < reach))
    for block in (rows[at : at + _BLOCK] for at in range(0, len(rows), _BLOCK)):
        frame, scale = step.frame.select(block), 1 / take(np.asarray(step.duration), block)
        start = step.start if step.start.ndim == 1 else take_points(step.start, block)
        ends = *frame.whiten(start), *frame.whiten(take_points(end, block))
        chance[block] = _near_both(*ends, scale, frame.angle)
    return chance


def _exponent(step: Step, end: Array, index: int) -> Array:
    """2de/v, for heights d and e above a line and variance v; 0 if either is not above it."""
    side = step.domain.sides[index]
    normal = np.array(side.normal)
    exponent = np.maximum(side.height(end), 0.0)
    exponent *= np.maximum(side.height(step.start), 0.0)
    exponent *= 2 / (step.covariance(normal, normal) * step.duration)
    return exponent


def _missing(exponent: Array) -> Array:
    chance: Array = -np.expm1(-np.minimum(exponent, 100.0))
    return chance


def _near_both(u: Array, v: Array, x: Array, y: Array, scale: Array, opening: Array) -> Array:
    """Survival near both sides, from whitened (u, v) to (x, y); ``scale`` is 1/duration."""
    angle, other = angle_in_wedge(u, v, opening), angle_in_wedge(x, y, opening)
    x, y = x * scale, y * scale
    along, across, lift, skew = u * x, v * y, v * x, u * y
    dot, cross = along + across, lift - skew
    z, angles = norm(dot, cross), np.array([angle - other, angle + other])
    if opening.min() < _THINNEST:
        chance, hard = np.zeros_like(z), np.arange(len(z))
    else:
        chance = _images(dot, cross, angles[0], dot, opening, mirrored=False)
        chance -= _images(along - across, lift + skew, angles[1], dot, opening, mirrored=True)
        _subtract_diffraction(chance, z, dot, angles, np.pi / opening)
        hard = indices(~(chance > _TINY) | (dot < -2) | (z - dot > _SHARPNESS) | (z < 1e-3))
    if hard.size:
        z, angle, other, opening = (take(each, hard) for each in (z, angle, other, opening))
        chance[hard] = np.exp(log_ratio(z, angle, other, opening, killed=True))
    return np.minimum(chance, 1.0)


def _images(
    cos: Array, sin: Array, angle: Array, dot: Array, opening: Array, mirrored: bool
) -> Array:
    """Σ exp(z cos ψ − dot)/(1 + exp(c(|ψ| − π))) over ψ = angle + 2k·opening, up to |ψ| = 3π/2.

    ``cos`` and ``sin`` are z times those of the angle: θ − θ₀, or θ + θ₀ for the mirrored images.
    """
    most = 0.75 * math.pi / float(opening.min())
    last = int(most) if mirrored else int(most + 0.5)
    growth = np.exp(_SHARPNESS * angle)
    decay = 1 / growth
    if mirrored:
        total = np.zeros_like(dot)
    else:  # the path itself, where the exponent is 0
        total = 1 / (1 + np.maximum(growth, decay) * math.exp(-_SHARPNESS * math.pi))
    for k in range(-last - mirrored, last + 1):
        if k or mirrored:
            shift = 2 * k * opening
            term = combine(np.cos(shift), cos, -np.sin(shift), sin)
            term -= dot
            np.exp(term.clip(-100.0, 100.0, out=term), out=term)
            shadow = (growth if k >= 0 else decay) * np.exp(_SHARPNESS * (abs(shift) - math.pi))
            shadow += 1
            term /= shadow
            total += term
    return total


def _subtract_diffraction(chance: Array, z: Array, dot: Array, angles: Array, order: Array) -> None:
    """It is (ν/2π)∫ exp(−z cosh w − dot)·Σ ± sin a/(cosh νw − cos a) dw, over a = ν(π ± θ ± θ₀).

    The midpoint rule stops, for each point, where the terms die out.
    """
    if np.all(np.abs(order - np.rint(order)) <= ROUNDING * order):
        return
    rows = indices(z + dot < _DEPTH)
    # Those that need the most nodes go first, so that each node acts on a slice.
    reach = np.log(2 * (_DEPTH - dot[rows]) / np.maximum(z[rows], 1e-3))
    nodes = (reach / _SPACING + 0.5).astype(np.uint8)
    rows = rows[np.argsort(~nodes, kind="stable")]
    z, order, found = z[rows], take(order, rows), np.zeros(len(rows))
    tangents = np.tan(take(angles, rows) * (order / 2))
    cosines = 2 / (1 + tangents * tangents) - 1
    counts, node = len(rows) - np.bincount(nodes).cumsum()[:-1], 0
    while node < len(counts):
        count = counts[node]
        last = min(node + 1 + _FEW // count, len(counts))  # few points take several nodes at once
        w = (np.arange(node, last)[:, None] + 0.5) * _SPACING
        found[:count] += _at_nodes(
            w, z[:count], cosines[:, None, :count], order[:count] if order.ndim else order
        )
        node = last
    chance[rows] -= found * np.exp(-dot[rows]) * (np.sin(np.pi * order) * order * _SPACING / np.pi)


def _at_nodes(w: Array, z: Array, cosines: Array, order: Array) -> Array:
    """The integrand over 2s, summed over a column of nodes; ``cosines`` are of b = ν(θ ∓ θ₀).

    With C = cosh νw and s = sin νπ, the two terms of a = νπ ± b add up to
    2s·(C cos b − cos νπ)/((cos b − C cos νπ)² + (C² − 1)s²).
    """
    big, cos = np.cosh(order * w), np.cos(np.pi * order)
    gaps = cosines - big * cos
    terms = gaps + (big - 1 / big) * cos
    gaps *= gaps
    gaps += (big * big - 1) * np.sin(np.pi * order) ** 2
    terms /= gaps
    weight = z * -np.cosh(w)
    np.exp(np.maximum(weight, -100.0, out=weight) if len(w) > 1 else weight, out=weight)
    weight *= big
    terms[0] -= terms[1]
    weight *= terms[0]
    total: Array = weight[0] if len(w) == 1 else weight.sum(axis=0)
    return total
