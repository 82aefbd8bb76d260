"""Accept–reject tests in a wedge of angle Θ = π/m, where the method of images is exact.

Points are given as (along, height) relative to one side. Both sums run over the rotations by
±2kΘ. In a thin wedge they stop when their terms die out, and they are skipped where the Bessel
series shows the answer to be nil, so that cost does not grow with m.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from wedgeflow._arrays import ALL, Array, Rows, cartesian, norm, take, within
from wedgeflow.laws.bessel import decay

_FEW_IMAGES = 12
_DEAD = -45.0  # exponent below which a term, and all after it, cannot matter


def escapes(
    uniform: Array, order: Array, along: Array, height: Array, slide: Array, climb: Array
) -> Array:
    """Whether ``uniform`` is below the chance that motion with drift (slide, climb) never exits.

    The drift must point into the wedge. The chance is Σ ± exp(drift·(image − start)).
    """
    if np.max(order) > _FEW_IMAGES:
        z = norm(along, height) * norm(slide, climb)
        possible = uniform < 4 * order * _bessel_bound(z, order)
    else:
        possible = None
    lengthwise, crosswise = slide * along, climb * height
    state = (lengthwise, crosswise, climb * along, slide * height)
    total = _sum_over_rotations(_escape_terms, order, state, possible, len(uniform))
    escaped: Array = uniform < total - np.expm1(-2 * crosswise)
    return escaped if possible is None else escaped & possible


def hits_first(uniform: Array, order: Array, along: Array, height: Array, speed: Array) -> Array:
    """Whether ``uniform`` is below the chance that a hit of this side's line is the first exit.

    ``speed`` is the hit's coordinate along the line over its time. The chance is the wedge's exit
    density over the half-plane's: Σ (heightₖ/height)·exp(speed·(alongₖ − along)).
    """
    possible = speed > 0
    if np.max(order) > _FEW_IMAGES:
        z = speed * norm(along, height)
        possible &= uniform < np.pi * order**3 / z * _bessel_bound(z, order)
        rows = possible
    else:
        rows = None
    state = (along, height, np.maximum(speed, 0.0))
    total = _sum_over_rotations(_hit_terms, order, state, rows, len(uniform))
    first: Array = possible & ((uniform - 1) * height < total)
    return first


def _escape_terms(
    versine: Array, sine: Array, lengthwise: Array, crosswise: Array, lift: Array, skew: Array
) -> tuple[Array, Array]:
    rotated, rotated_swing = -versine * (lengthwise + crosswise), sine * (lift - skew)
    mirrored = -versine * (lengthwise - crosswise) - 2 * crosswise
    mirrored_swing = sine * (lift + skew)
    value = _exp(rotated + rotated_swing) + _exp(rotated - rotated_swing)
    value -= _exp(mirrored + mirrored_swing) + _exp(mirrored - mirrored_swing)
    return value, np.maximum(rotated + np.abs(rotated_swing), mirrored + mirrored_swing)


def _hit_terms(
    versine: Array, sine: Array, along: Array, height: Array, speed: Array
) -> tuple[Array, Array]:
    drop, swing = along * versine, height * sine
    middle, spread = height * (1 - versine), along * sine
    nearer = speed * (swing - drop)
    return (middle - spread) * _exp(nearer) + (middle + spread) * _exp(
        speed * (-swing - drop)
    ), nearer


def _sum_over_rotations(
    terms: Callable[..., tuple[Array, Array]],
    order: Array,
    state: tuple[Array, ...],
    wanted: Array | None,
    size: int,
) -> Array:
    """Add ``terms(1 − cos 2kΘ, sin 2kΘ, *state)`` for k = 1 … m/2, each a pair of rotations.

    ``terms`` also returns its largest exponent. The half turn pairs with itself, so counts half.
    """
    total = np.zeros(size)
    rows: Rows = ALL
    for k in count(1):
        if wanted is not None:
            keep = np.flatnonzero(wanted)
            rows, order = within(rows, keep), take(order, keep)
            state = tuple(take(value, keep) for value in state)
            if not keep.size:
                break
        cos, sin = cartesian(np.ones(()), k * np.pi / order)
        value, exponent = terms(2 * sin * sin, 2 * sin * cos, *state)
        share = np.clip((order + 1) / 2 - k, 0, 1)
        total[rows] += value if np.all(share == 1) else value * share
        more = order >= 2 * k + 2
        if not more.any():
            break
        wanted = more & (exponent > _DEAD) if k > 1 else None
    return total


def _bessel_bound(z: Array, order: Array) -> Array:
    """An upper bound on exp(−z·cos Θ)·Σ n²·I_{nm}(z).

    exp(−z)·I_m(z) is the mass at m of a difference of two Poisson variables. Tilting that law
    bounds it by q·√(π/8Λ), with Λ = √(m² + z²) and q = exp(Λ − z − m·asinh(m/z)); by convexity
    the n-th term is then at most qⁿ·√(π/8Λ).
    """
    size = norm(order, z)
    log_q = decay(order, z)
    growth = z * (0.5 * (np.pi / order) ** 2)
    bound: Array = _exp(log_q + growth) * np.sqrt(np.pi / (2 * size)) / -(np.expm1(log_q) ** 3)
    return bound


def _exp(exponent: Array) -> Array:
    """`numpy.exp`, kept off its slow paths for underflow and overflow."""
    value: Array = np.exp(np.clip(exponent, -600.0, 100.0))
    return value
