"""The heat kernel of a wedge, as a ratio to that of the plane.

The ratio depends on the two angles and on z = r·r₀/t alone. For killed motion it is the chance
that a Brownian bridge stays inside. There are two forms, each used where it keeps its digits:

- the Bessel series, which loses a factor exp(z(1 − cos(θ − θ₀))), while that is at most e⁴;
- otherwise images plus a diffraction integral, which vanishes for α = π/m.

The integrand has a pole wherever an image nears the shadow line, |angle| = π. The midpoint rule
misses each pole's residue by a logistic factor, so switching images off with that factor, instead
of abruptly, leaves a smooth sum that 16 nodes resolve to rounding.
"""

from __future__ import annotations

from itertools import count

import numpy as np
from scipy.special import expit

from wedgeflow._base.arrays import Array, take, unit
from wedgeflow._special.bessel import log_ive
from wedgeflow.domains.side import ROUNDING

_SERIES_LOSS = 4.0
_NODES = 16
_LINEAR = 5e-6  # balances a linear approximation's error, ε², against cancellation's, 1e-16/ε


def log_ratio(z: Array, angle: Array, other: Array, opening: Array | float, killed: bool) -> Array:
    """Log of the killed or reflected density over the free one, for angles in [0, opening].

    All four broadcast, so each point may have a wedge of its own.
    """
    opening = np.asarray(opening)
    z, angle, other, openings = np.broadcast_arrays(np.maximum(z, 1e-300), angle, other, opening)
    # By symmetry, let `edge` be the point nearer to a side, and that side be side 0.
    swap = np.minimum(angle, opening - angle) < np.minimum(other, opening - other)
    angle, edge = np.where(swap, other, angle), np.where(swap, angle, other)
    flip = edge > opening / 2
    angle, edge = np.where(flip, opening - angle, angle), np.where(flip, opening - edge, edge)

    result = np.empty(z.shape)
    small = z * 2 * np.sin(np.minimum(opening, np.pi) / 2) ** 2 <= _SERIES_LOSS
    for part, form in ((small, _series), (~small, _images)):
        if part.any():
            width = openings[part] if opening.ndim else opening[()]
            result[part] = form(z[part], angle[part], edge[part], width, killed)
    return result


def _series(z: Array, angle: Array, edge: Array, opening: Array, killed: bool) -> Array:
    """(4π/α)·exp(−z cos(θ − θ₀))·Σ I_{nν}(z)·sin(nνθ)·sin(nνθ₀), or the same in cosines."""
    order = np.pi / opening
    cosines = np.cos(order * np.array([angle, edge]))
    # Chebyshev's recurrence gives cos(nx), or sin(nx)/sin(x), which keeps its digits near a side.
    if killed:
        first, total = 2, np.ones_like(z)
        previous, current = np.ones_like(cosines), 2 * cosines
    else:
        first, total = 1, np.full_like(z, 0.5)
        previous, current = np.ones_like(cosines), cosines
    lead = log_ive((first - 1) * order, z)
    for n in count(first):
        size = np.exp(np.maximum(log_ive(n * order, z) - lead, -200.0))
        total += size * current[0] * current[1]
        if not n * n * size.max() > 1e-17:
            break
        previous, current = current, 2 * cosines * current - previous
    if killed:
        gap = np.minimum(angle, opening - angle)
        lead = lead + np.log(np.sin(order * gap)) + np.log(np.sin(order * edge))
    value: Array = lead + np.log(4 * order * total) + 2 * z * _sin((angle - edge) / 2) ** 2
    return value


def _images(z: Array, angle: Array, edge: Array, opening: Array, killed: bool) -> Array:
    direct = angle - edge
    shortest = np.minimum(direct, np.pi)  # beyond π the shortest path bends round the apex
    offset = -2 * z * _sin((direct - shortest) / 2) ** 2
    if killed:
        angle, shrink = _away_from_side(z, angle, opening)
        offset += shrink
    spacing = 1 / np.sqrt(z / 0.49 + 13)
    total = _image_sum(z, angle, edge, shortest, spacing, opening, killed)

    order = np.pi / opening
    diffracts = np.abs(order - np.rint(order)) > ROUNDING * order
    if diffracts.any():
        dimming = 2 * z * _sin((np.pi - shortest) / 2) ** 2
        lit = np.flatnonzero((dimming < 45) & diffracts)
        order = take(order, lit)
        integral = _diffraction(z[lit], angle[lit], edge[lit], spacing[lit], order, killed)
        total[lit] -= np.exp(-dimming[lit]) * integral
    value: Array = offset + np.log(np.maximum(total, 0.0))
    return value


def _away_from_side(z: Array, angle: Array, opening: Array) -> tuple[Array, Array]:
    """Move an angle off a side, where images cancel and the killed kernel is linear.

    Returns the new angle, and the log of the factor that undoes the move.
    """
    opposite = angle > opening / 2
    root = np.sqrt(z)
    round_apex = np.minimum(root, 3 / np.maximum(opening - np.pi, 1e-300))
    across = np.where(opening > np.pi, round_apex, root + z * np.sin(opening))
    least = _LINEAR / (np.pi / opening + np.where(opposite, across, root))
    highest = opening - np.maximum(least, ROUNDING * opening)
    moved = np.where(opposite, np.minimum(angle, highest), np.maximum(angle, least))
    return moved, np.log(np.where(opposite, (opening - angle) / (opening - moved), angle / moved))


def _image_sum(
    z: Array,
    angle: Array,
    edge: Array,
    shortest: Array,
    spacing: Array,
    opening: Array,
    killed: bool,
) -> Array:
    """Σ exp(z(cos x − cos shortest))·logistic, over pairs of images either side of side 0.

    Where the series is not used, images beyond two turns each way are below rounding.
    """
    sharpness = 2 * np.pi / spacing
    reach = np.minimum(sharpness / z, np.pi / 2)  # poles farther into the shadow do not matter
    total = np.zeros_like(z)
    for k in range(-2, 3):
        centre = np.abs(angle + 2 * k * opening)
        near, far = centre - edge, centre + edge
        depth = sharpness * (near - np.pi)
        exponent = -2 * z * _sin((near + shortest) / 2) * _sin((near - shortest) / 2)
        exponent -= _softplus(depth)
        # The far image is the near one times exp(−fall); `fall` keeps its digits as edge → 0.
        span = 2 * sharpness * edge
        fall = 2 * z * _sin(centre) * _sin(edge) + np.where(
            span < 1,
            np.log1p(expit(depth) * np.expm1(np.minimum(span, 1))),
            _softplus(depth + span) - _softplus(depth),
        )
        fall = np.where(far > np.pi + 1.25 * reach, 200, np.minimum(fall, 200))
        pair = np.expm1(-fall) * (1 if k < 0 else -1) if killed else 1 + np.exp(-fall)
        total += np.where(near < np.pi + reach, np.exp(np.maximum(exponent, -200)) * pair, 0)
    return total


def _diffraction(
    z: Array, angle: Array, edge: Array, spacing: Array, order: Array, killed: bool
) -> Array:
    """(1/2α)∫ exp(−z(cosh w − 1))·Σ ± sin a/(cosh νw − cos a) dw, by the midpoint rule."""
    w = (np.arange(_NODES)[:, None] + 0.5) * spacing
    weight = np.exp(np.maximum(-2 * z * np.sinh(w / 2) ** 2, -200))
    rise = 2 * np.sinh(order * w / 2) ** 2
    total = np.zeros_like(w)
    for sign in (1, -1):
        a, b = order * (np.pi + sign * angle), order * edge
        below, above = np.sin((a - b) / 2), np.sin((a + b) / 2)
        lower, upper = rise + 2 * below**2, rise + 2 * above**2
        if killed:
            total += 2 * sign * np.sin(b) * (2 * below * above - rise * np.cos(a)) / (lower * upper)
        else:
            total += np.sin(a - b) / lower + np.sin(a + b) / upper
    integral: Array = (weight * total).sum(axis=0) * spacing * order / (2 * np.pi)
    return integral


def _sin(angle: Array) -> Array:
    return unit(angle)[1]


def _softplus(x: Array) -> Array:
    value: Array = np.maximum(x, 0.0) + np.log1p(np.exp(-np.minimum(np.abs(x), 200)))
    return value
