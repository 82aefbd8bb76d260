"""Gauss's rules and orthonormal polynomials, on the reference point, segment and triangle."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from numpy.polynomial.polynomial import polyvander
from scipy.special import eval_jacobi, roots_jacobi

from wedgeflow_fem._arrays import Array

_DEGREE = 7
INSIDE = 1e-8
"""How far within a cell its edges are tried, so that a break along an edge is no break."""


class Rule(NamedTuple):
    """Gauss's points on the reference cell, then some of weight zero along its edges."""

    points: Array
    weights: Array  # they add up to 1
    projection: Array  # from values to coefficients of `polynomials`
    misfit: Array  # from values to what the projection leaves of them


def polynomials(points: Array) -> Array:
    """An orthonormal basis, for the mean over the reference cell: Legendre's or Dubiner's."""
    if points.shape[-1] == 0:
        return np.ones((*points.shape[:-1], 1))
    x, orders = points[..., 0], np.arange(_DEGREE + 1)
    if points.shape[-1] == 1:
        return np.asarray(legvander(2 * x - 1, _DEGREE) * np.sqrt(2 * orders + 1))
    y = points[..., 1]
    across = legvander(2 * x / np.maximum(1 - y, 1e-300) - 1, _DEGREE) * polyvander(1 - y, _DEGREE)
    first, jacobi = _jacobi()
    return np.asarray(across[..., first] * (legvander(2 * y - 1, _DEGREE) @ jacobi))


@cache
def _jacobi() -> tuple[Array, Array]:
    """Of each of Dubiner's polynomials: its degree across, and its factor in y as a series."""
    orders, nodes = np.arange(_DEGREE + 1), leggauss(_DEGREE + 1)[0]
    i, j = np.nonzero(orders[:, None] + orders <= _DEGREE)
    values = np.sqrt((2 * i + 1) * (i + j + 1)) * eval_jacobi(j, 2 * i + 1, 0, nodes[:, None])
    return i, np.linalg.solve(legvander(nodes, _DEGREE), values)


@cache
def rule(dimension: int) -> Rule:
    """The rule for points, segments or triangles."""
    points: Array = np.zeros((1, 0))
    weights: Array = np.ones(1)
    if dimension == 1:
        nodes, weights = leggauss(_DEGREE + 3)
        points = np.append((nodes + 1) / 2, [INSIDE, 1 - INSIDE])[:, None]
    if dimension == 2:
        (u, across), (v, along) = leggauss(_DEGREE + 1), roots_jacobi(_DEGREE + 1, 1, 0)
        x, y = np.meshgrid((u + 1) / 2, (v + 1) / 2)
        rim = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]])
        gauss = np.column_stack([(x * (1 - y)).ravel(), y.ravel()])
        points, weights = (
            np.vstack([gauss, drawn_in(rim[None], INSIDE)[0]]),
            np.outer(along, across),
        )
    weights = np.append(weights / weights.sum(), np.zeros(len(points) - weights.size))
    basis = polynomials(points)
    projection = basis.T * weights
    return Rule(points, weights, projection, np.eye(len(points)) - basis @ projection)


def within(corners: Array, points: Array) -> Array:
    """Where (q, e) or (m, q, e) points of the reference cell lie, in m cells with these corners."""
    return np.asarray(corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1]))


def drawn_in(corners: Array, share: float) -> Array:
    return np.asarray(corners + share * (corners.mean(axis=1, keepdims=True) - corners))
