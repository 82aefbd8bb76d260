"""The continuous piecewise polynomials of one degree on a mesh."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
import skfem
from scipy import sparse

from wedgeflow_fem._arrays import Array, Factors, Sparse, factorised
from wedgeflow_fem._cubature import project
from wedgeflow_fem._element import Element, element, top_part
from wedgeflow_fem._mesh import Mesh
from wedgeflow_fem._rules import within


@attrs.frozen(eq=False)
class Cells:
    """Simplices with their nodes' numbers: the cells of a mesh, or some facets of its boundary."""

    element: Element
    corners: Array
    volumes: Array
    dofs: Array
    size: int  # the number of all nodes

    def matrix(self, local: Array) -> Sparse:
        """Add up one matrix for each cell."""
        count = self.dofs.shape[1]
        indices = self.dofs.repeat(count, axis=1).ravel(), np.tile(self.dofs, count).ravel()
        return sparse.csr_matrix((local.ravel(), indices), (self.size, self.size))

    def vector(self, local: Array) -> Array:
        """Add up (cells, nodes, k) values into (size, k)."""
        columns = local.reshape(self.dofs.size, -1 if local.size else local.shape[-1]).T
        return (
            np.column_stack([np.bincount(self.dofs.ravel(), c, self.size) for c in columns]) + 0.0
        )

    @cached_property
    def mass(self) -> Sparse:
        return self.matrix(self.volumes[:, None, None] * self.element.mass)

    @cached_property
    def weights(self) -> Array:
        """The integral of each shape function."""
        return self.vector(np.outer(self.volumes, self.element.coefficients[0])[..., None])[:, 0]

    def amounts(self, density: Array) -> Array:
        """Roughly the integral of the absolute value of a function over each cell."""
        return np.asarray(self.volumes * np.abs(density[self.dofs]).mean(axis=1))

    def load(
        self, f: Callable[[Array, Array], Array], density: Array, tolerance: float
    ) -> tuple[Array, Array, Array]:
        """The integrals of f(cells, points) against each shape function, as (size, k).

        They are accurate where a density is large. The other two results are the error of the
        integral of f against that density, and roughly the integral of abs(f) against it.
        """
        amounts = self.amounts(density)
        coefficients, doubt = project(
            lambda cells, local: f(cells, within(self.corners[cells], local)),
            len(self.dofs),
            self.corners.shape[1] - 1,
            tolerance,
            amounts,
        )
        local = self.element.coefficients.T @ coefficients * self.volumes[:, None, None]
        shares = np.einsum("ci,cik->ck", density[self.dofs], local)
        return self.vector(local), amounts @ doubt, np.abs(shares).sum(axis=0)


@attrs.frozen(eq=False)
class Space:
    """Lagrange's elements of one degree on a mesh."""

    mesh: Mesh
    degree: int

    @cached_property
    def cells(self) -> Cells:
        mesh, dofs = self.mesh, self._dofs
        kind = element(mesh.dimension, self.degree)
        return Cells(kind, mesh.corners, mesh.volumes, dofs.element_dofs.T, int(dofs.N))

    @property
    def size(self) -> int:
        return self.cells.size

    @cached_property
    def nodes(self) -> Array:
        nodes = np.empty((self.size, self.mesh.dimension))
        nodes[self.cells.dofs] = within(self.mesh.corners, self.cells.element.nodes)
        return nodes

    def facets(self, chosen: Array) -> Cells:
        """Some facets of the boundary. Nodes on each run as those of a segment's element do."""
        mesh = self.mesh
        facets, vertices, _, lengths = (each[chosen] for each in mesh.boundary)
        dofs = vertices
        if mesh.dimension == 2:
            dofs = np.hstack([vertices, self._dofs.facet_dofs.T[facets]])
        kind = element(mesh.dimension - 1, self.degree)
        return Cells(kind, mesh.points[vertices], lengths, dofs, self.size)

    def probes(self, points: Array) -> Sparse:
        """The matrix that evaluates a function at points; it gives 0 outside the mesh."""
        cell, places = self.mesh.locate(points)
        values = self.cells.element.values(places * (cell >= 0)[:, None]) * (cell >= 0)[:, None]
        starts = np.arange(len(points) + 1) * values.shape[1]
        table = values.ravel(), self.cells.dofs[cell].ravel(), starts
        return sparse.csr_matrix(table, (len(points), self.size))

    def roughness(self, functions: Array) -> Array:
        """The size of the highest-degree part of (size, k) functions in each cell: (cells, k)."""
        top = top_part(self.mesh.dimension, self.degree) @ functions[self.cells.dofs]
        return np.asarray(np.abs(top).mean(axis=1))

    @cached_property
    def _dofs(self) -> skfem.assembly.Dofs:
        kind = element(self.mesh.dimension, self.degree).kind
        return skfem.assembly.Dofs(self.mesh.topology, kind)


@attrs.frozen(eq=False)
class Exits:
    """The part of the boundary that absorbs.

    What leaves is known as a flux into each of its nodes, which is the residual of that node's
    equation. That converges at twice the order of a gradient.
    """

    facets: Cells
    labels: Array

    @cached_property
    def fixed(self) -> Array:
        return np.unique(self.facets.dofs)

    @cached_property
    def free(self) -> Array:
        return np.delete(np.arange(self.facets.size), self.fixed)

    def spread(self, moments: Array) -> Array:
        """The function on the boundary that has these integrals against its shape functions.

        For a flux, the result is the density of exits. For a payoff's load, it is the values at the
        fixed nodes.
        """
        if np.iscomplexobj(moments):
            return self.spread(moments.real) + 1j * self.spread(moments.imag)
        return np.asarray(self._factors.solve(moments)) if len(moments) else moments

    def everywhere(self, values: Array) -> Array:
        """Values at the fixed nodes, with zeros at the others."""
        full = np.zeros((self.facets.size, *values.shape[1:]), values.dtype)
        full[self.fixed] = values
        return full

    def indicators(self, sides: list[int]) -> Array:
        """For each side, the values at the fixed nodes of a payoff of 1 on it."""
        local = np.outer(self.facets.volumes, self.facets.element.coefficients[0])
        on = self.labels[:, None, None] == np.array(sides)
        return self.spread(self.facets.vector(local[..., None] * on)[self.fixed])

    @cached_property
    def _factors(self) -> Factors:
        return factorised(self.facets.mass[self.fixed][:, self.fixed])
