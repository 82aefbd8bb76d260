"""Accept–reject tests in a wedge of angle Θ = π/m, where the method of images is exact.

Points are given as (along, height) relative to one side. Both sums run over the m − 1 rotations by
multiples of 2Θ. In a thin wedge they stop when their terms die out, and they are skipped where the
Bessel series shows the answer to be nil, so that cost does not grow with m.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import ALL, Array, Rows, indices, norm, take, unit, within
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._special.bessel import decay

_FEW_IMAGES = 8
_MANY_PATHS = 16_384
_WORTH_SCREENING = 4096
_DEAD = -45.0  # exponent below which a term, and all after it, cannot matter


class _Escape(NamedTuple):
    """Scalar and cross products of the drift with the start, and with its image in this side."""

    dot: Array
    cross: Array
    mirrored_dot: Array
    mirrored_cross: Array
    gap: Array
    """``dot − mirrored_dot``, without the cancellation."""

    def term(self, versine: Array, sine: Array) -> tuple[Array, Array]:
        """The term of a rotated start minus that of its image, and the larger exponent."""
        rotated = sine * self.cross - versine * self.dot
        mirrored = sine * self.mirrored_cross - versine * self.mirrored_dot - self.gap
        return _exp(rotated) - _exp(mirrored), np.maximum(rotated, mirrored)


class _Hit(NamedTuple):
    """The start, and the hit's coordinate along the line over its time."""

    along: Array
    height: Array
    speed: Array

    def term(self, versine: Array, sine: Array) -> tuple[Array, Array]:
        """The rotated start's height times its exponential, and the exponent."""
        exponent, value = self.along * -versine, self.along * sine
        exponent -= self.height * sine
        exponent *= self.speed
        value += self.height * (1 - versine)
        value *= _exp(exponent)
        return value, exponent


def escapes(
    uniform: Array, order: Array, along: Array, height: Array, slide: Array, climb: Array
) -> Array:
    """Whether ``uniform`` is below the chance that motion with drift (slide, climb) never exits.

    The drift must point into the wedge. The chance is Σ ± exp(drift·(image − start)).
    """
    possible = uniform < 1
    if _most(order) > _FEW_IMAGES:
        z = norm(along, height) * norm(slide, climb)
        possible &= uniform < 4 * order * _bessel_bound(z, order)
    lengthwise, crosswise, lift, skew = slide * along, climb * height, climb * along, slide * height
    escape = _Escape(
        dot=lengthwise + crosswise,
        cross=lift - skew,
        mirrored_dot=lengthwise - crosswise,
        mirrored_cross=lift + skew,
        gap=2 * crosswise,
    )
    total = _sum_over_rotations(escape, order, possible)
    escaped: Array = possible & (uniform < total - np.expm1(-escape.gap))
    return escaped


def hits_first(uniform: Array, order: Array, along: Array, height: Array, speed: Array) -> Array:
    """Whether ``uniform`` is below the chance that a hit of this side's line is the first exit.

    ``speed`` is the hit's coordinate along the line over its time. The chance is the wedge's exit
    density over the half-plane's: Σ (heightₖ/height)·exp(speed·(alongₖ − along)).

    Sorted by angle, the terms alternate in sign, and their sizes have one peak. If the first two
    add up to more than 0, the peak is past, so that sum is a lower bound. It settles most paths.
    """
    possible = speed > 0
    if _most(order) > _FEW_IMAGES:
        z = speed * norm(along, height)
        possible &= uniform < np.pi * order**3 / z * _bessel_bound(z, order)
    hit, needed = _Hit(along, height, speed), (uniform - 1) * height
    first = np.zeros_like(possible)
    rows: Rows = ALL
    if len(speed) >= _WORTH_SCREENING and 2 < _most(order) <= _FEW_IMAGES:
        versine, sine = (value[0] for value in _rotations(1, 2, order))
        first |= possible & (needed < hit.term(versine, sine)[0])
        rows = indices(possible ^ first)
        order = take(order, rows)
    possible = possible[rows]
    total = _sum_over_rotations(_select(hit, rows), order, possible)
    first[rows] = possible & (needed[rows] < total)
    return first


def _select(series: _Escape | _Hit, rows: Rows) -> _Escape | _Hit:
    return type(series)(*[take(values, rows) for values in series])


def _sum_over_rotations(series: _Escape | _Hit, order: Array, wanted: Array) -> Array:
    """Add ``series.term(1 − cos 2kΘ, sin 2kΘ)`` for k = −1, 1, −2, 2, … on the wanted paths.

    The terms' exponents fall as |k| grows.
    """
    total, most = np.zeros(len(wanted)), int(_most(order))
    rows: Rows = ALL
    # Several rotations in one array save overhead; for many paths they would only cost memory.
    batch = 1 if most <= _FEW_IMAGES and len(wanted) > _MANY_PATHS else 4
    for first in range(1, most, batch):
        if most > _FEW_IMAGES:
            checkpoint()
            keep = indices(wanted)
            rows, order, series = within(rows, keep), take(order, keep), _select(series, keep)
            if not keep.size:
                break
        span = first, min(first + batch, most)
        values, exponents = series.term(*_rotations(*span, order))
        if order.ndim:
            exists = np.arange(*span)[:, None] < order
            values, exponents = values * exists, np.where(exists, exponents, _DEAD)
        total[rows] += values[0] if batch == 1 else values.sum(axis=0)
        if most > _FEW_IMAGES:
            wanted = exponents[-2:].max(axis=0) > _DEAD
    return total


def _rotations(first: int, stop: int, order: Array) -> tuple[Array, Array]:
    """Versines and sines of some of the rotations, one row each."""
    if order.ndim == 0:
        return _tabulated(first, stop, (float(order),))
    if _most(order) > _FEW_IMAGES:
        return _turns(first, stop, order)
    versine, sine = _tabulated(first, stop, tuple(range(1, _FEW_IMAGES + 1)))
    column = order.astype(np.intp) - 1
    return versine.take(column, axis=1), sine.take(column, axis=1)


@lru_cache(maxsize=256)
def _tabulated(first: int, stop: int, orders: tuple[float, ...]) -> tuple[Array, Array]:
    return _turns(first, stop, np.array(orders))


def _turns(first: int, stop: int, order: Array) -> tuple[Array, Array]:
    index = np.arange(first, stop)[:, None]
    cos, sin = unit((-1) ** index * ((index + 1) // 2) * np.pi / order)
    return 2 * sin * sin, 2 * sin * cos


def _most(order: Array) -> Array:
    return order.max(initial=1) if order.ndim else order


def _bessel_bound(z: Array, order: Array) -> Array:
    """An upper bound on exp(−z·cos Θ)·Σ n²·I_{nm}(z).

    exp(−z)·I_m(z) is the mass at m of a difference of two Poisson variables. Tilting that law
    bounds it by q·√(π/8Λ), with Λ = √(m² + z²) and q = exp(Λ − z − m·asinh(m/z)); by convexity
    the n-th term is then at most qⁿ·√(π/8Λ).
    """
    log_q = decay(order, z)
    growth, gap = z * (0.5 * (np.pi / order) ** 2), -np.expm1(log_q)
    bound: Array = _exp(log_q + growth) * np.sqrt(np.pi / 2 / norm(order, z)) / (gap * gap * gap)
    return bound


def _exp(exponent: Array) -> Array:
    """`numpy.exp`, kept off its slow paths for underflow and overflow."""
    value = np.asarray(exponent.clip(-500.0, 100.0))
    np.exp(value, out=value)
    return value
