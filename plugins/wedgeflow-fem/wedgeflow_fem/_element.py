"""Lagrange elements, with the integrals of their shape functions over the reference cell.

Cells are affine images of that one, so a form is a matrix product of its coefficients with one of
these tables. That is some ten times quicker than integrating each pair of shape functions in turn.
All integrals here are means over the cell.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import attrs
import numpy as np
import skfem
from numpy.polynomial import Polynomial

from wedgeflow_fem._arrays import Array
from wedgeflow_fem._rules import polynomials, rule


class _Line(skfem.ElementH1):  # type: ignore[misc]
    """A Lagrange element on a segment. scikit-fem's own have no nodes at high degree."""

    nodal_dofs = 1
    refdom = skfem.refdom.RefLine

    def __init__(self, degree: int) -> None:
        self.interior_dofs, self.maxdeg = degree - 1, degree
        self.doflocs = np.array([0, degree, *range(1, degree)])[:, None] / degree

    def lbasis(self, points: Array, i: int) -> tuple[Array, Array]:
        nodes = self.doflocs[:, 0] - 0.5
        shape = Polynomial.fromroots(np.delete(nodes, i))
        shape /= shape(nodes[i])
        return shape(points[0] - 0.5), shape.deriv()(points - 0.5)


@attrs.frozen(eq=False)
class Element:
    """An element's nodes and tables. Indices i and j are of test and trial functions."""

    kind: Any  # scikit-fem's element; None for a point
    degree: int
    nodes: Array
    coefficients: Array  # [a, i]: of shape function i, in the orthonormal polynomials ψₐ
    mass: Array  # [i, j]: φᵢ φⱼ
    transport: Array  # [a, k, i, j]: ψₐ φᵢ ∂ₖφⱼ
    diffusion: Array  # [a, k, l, i, j]: ∂ₗ(φₐ φᵢ) ∂ₖφⱼ

    def values(self, points: Array) -> Array:
        """The shape functions at (..., e) points, along a new last axis."""
        if self.kind is None:
            return np.ones((*points.shape[:-1], 1))
        return _shapes(self.kind, points)[0]


@cache
def element(dimension: int, degree: int) -> Element:
    """The element on a point, a segment or a triangle."""
    if dimension == 0:
        one, none = np.ones((1, 1)), np.zeros(0)
        return Element(None, degree, np.zeros((1, 0)), one, one, none, none)
    kind = _Line(degree) if dimension == 1 else getattr(skfem, f"ElementTriP{degree}")()
    gauss = rule(dimension)
    values, gradients = _shapes(kind, gauss.points)
    tests = values * gauss.weights[:, None]
    half = np.einsum("qa,qil,qjk->aklij", tests, gradients, gradients)
    return Element(
        kind,
        degree,
        kind.doflocs,
        gauss.projection @ values,
        tests.T @ values,
        np.einsum("qa,qi,qjk->akij", polynomials(gauss.points), tests, gradients),
        np.ascontiguousarray(half + half.swapaxes(0, 3)),
    )


@cache
def top_part(dimension: int, degree: int) -> Array:
    """The matrix that leaves the part of a cell's function that one degree less would miss."""
    high, low = element(dimension, degree), element(dimension, degree - 1)
    return np.asarray(np.eye(len(high.nodes)) - low.values(high.nodes) @ high.values(low.nodes))


def _shapes(kind: Any, points: Array) -> tuple[Array, Array]:
    pairs = [kind.lbasis(np.moveaxis(points, -1, 0), i) for i in range(len(kind.doflocs))]
    values, gradients = (np.stack(each, axis=-1) for each in zip(*pairs, strict=True))
    return values, np.moveaxis(gradients, 0, -1)
