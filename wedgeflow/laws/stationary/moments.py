"""Moments about the apex, from the Taylor series of the sides' transforms.

Cauchy's formula gives those series, each coefficient from the circle on which it loses least. The
terms of degree n + 1 in the relation between the transforms (see ``transform``) then read

    μ·θ Mₙ(θ) = −½ θ·Σθ Mₙ₋₁(θ) − Σᵢ (θ·vᵢ) φᵢ,ₙ (θ·eᵢ)ⁿ,

which is n + 2 equations for the n + 1 coefficients of Mₙ. They can be solved from either end. Each
coefficient is taken from the end with the smaller running error bound, in the user's own axes, so
a short queue keeps its digits beside a very long one. The two must agree: that is the spare
equation, and what they miss by, beyond the worse one's bound, counts as error.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from wedgeflow._base.arrays import Array
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.laws.stationary.standard import Standard
from wedgeflow.laws.stationary.transform import EPSILON, SideTransform, Transform

_NODES_PER_ORDER = 20  # on half a circle


def moments(standard: Standard, degree: int) -> tuple[Array, Array]:
    """E xⁱyʲ about the apex at [i, j], for i + j up to ``degree``; and bounds on their errors."""
    transform = standard.transform
    series = [_series(transform, side, degree) for side in transform.sides]
    # Lengths are in units that keep the coefficients near 1, and time is standard.
    edges = standard.edges / [side.limit for side in transform.sides]
    unit = np.maximum(abs(edges).max(axis=1), np.hypot(*standard.matrix.T))
    edges, root = edges / unit[:, None], standard.matrix / unit[:, None]
    drift, pushes = standard.drift / unit, standard.pushes / unit[:, None]
    quadratic = np.sum([np.convolve(column, column) for column in root.T], axis=0) / 2

    value, error = np.zeros((2, degree + 1, degree + 1))
    value[0, 0] = 1
    last, last_error, forms = np.ones(1), np.zeros(1), list(pushes.T)
    for n in range(1, degree + 1):  # entry j of a form multiplies θ₀^(n − j)·θ₁^j
        known = np.convolve(quadratic, last)
        slack = np.convolve(abs(quadratic), last_error + EPSILON * abs(last))
        forms = [np.convolve(form, edge) for form, edge in zip(forms, edges.T, strict=True)]
        for form, (coefficients, errors) in zip(forms, series, strict=True):
            known += coefficients[n - 1] * form
            slack += errors[n - 1] * abs(form)
        last, last_error = _divide(-known, slack, drift)
        j = np.arange(n + 1)
        factor = special.factorial(n - j) * unit[0] ** (n - j) * special.factorial(j) * unit[1] ** j
        value[n - j, j], error[n - j, j] = last * factor, last_error * factor
    return value, error


def about_origin(table: Array, errors: Array, apex: Array) -> tuple[Array, Array]:
    """Moments about the origin from those about the apex, and their errors.

    An error is relative to the moment, or, if that happens to be near 0, to the like product of
    the coordinates' root mean squares.
    """
    if apex.any():
        k = np.arange(len(table))
        first, second = (
            special.comb(k[:, None], k) * offset ** np.maximum(k[:, None] - k, 0) for offset in apex
        )
        errors = abs(first) @ (errors + EPSILON * abs(table)) @ abs(second).T
        table = first @ table @ second.T
    x, y = np.sqrt(abs(table[[2, 0], [0, 2], None])) ** np.arange(len(table))
    return table, errors / np.maximum(np.maximum(abs(table), np.outer(x, y)), 1e-300)


def _series(transform: Transform, side: SideTransform, degree: int) -> tuple[Array, Array]:
    """The coefficients of φ(limit·z), from the first power to ``degree``, and their errors."""
    orders = np.arange(1, degree + 1)
    radii = special.expit(np.arange(-math.log(4 * transform.shape), 5, 0.25))
    peaks = side.log(side.limit * radii + 0j).real
    best = (peaks - np.log1p(-radii) - orders[:, None] * np.log(radii)).argmin(axis=1)
    checkpoint()
    counts = _NODES_PER_ORDER * (orders + 1)
    own = np.repeat(orders - 1, counts)
    angle = np.concatenate([np.pi * (np.arange(count) + 0.5) / count for count in counts])
    logs = side.log(side.limit * radii[best][own] * np.exp(1j * angle))
    terms = np.exp(logs - peaks[best][own] - 1j * orders[own] * angle).real
    size = np.exp(peaks[best] - orders * np.log(radii[best]))
    return size * np.bincount(own, terms) / counts, size * transform.noise


def _divide(product: Array, slack: Array, factor: Array) -> tuple[Array, Array]:
    """The form whose product with a linear one is given, and bounds on its coefficients' errors."""
    forward = _sweep(product, slack, *factor)
    backward = _sweep(product[::-1], slack[::-1], *factor[::-1])[:, ::-1]
    value, error = np.where(forward[1] <= backward[1], forward, backward)
    missed = abs(forward[0] - backward[0]) - np.maximum(forward[1], backward[1])
    return value, np.fmax(error, missed)


def _sweep(product: Array, slack: Array, lead: float, other: float) -> Array:
    """Long division from the first coefficient on: a row of values, and one of error bounds."""
    result = np.zeros((2, len(product) - 1))
    value = error = np.float64(0)
    for j in range(result.shape[1]):
        error = (slack[j] + abs(other) * (error + EPSILON * abs(value))) / abs(lead)
        value = (product[j] - other * value) / lead
        result[:, j] = (value, error) if np.isfinite(error) else (0, np.inf)
    return result
