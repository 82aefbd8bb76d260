"""The weak form of the generator ½Σ:∇²u + b·∇u, with its oblique boundary terms.

For a test function v it is A(u, v) = −½∫ ∇u·div(Σv) + ∫ (b·∇u) v − ½∮ τ (t·∇u) v. On a side with
inward normal n, tangent t and push d, k = nᵀΣn/(n·d) and τ = tᵀΣn − k·(t·d). A cost c for each
unit of local time adds ½∮ k c v to the load. Σ is interpolated at the nodes, which gives div Σ.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from wedgeflow_fem._arrays import Array, Sparse
from wedgeflow_fem._cubature import project
from wedgeflow_fem._equation import Equation
from wedgeflow_fem._outline import CUT
from wedgeflow_fem._rules import within
from wedgeflow_fem._space import Cells, Exits, Space

_PECLET = 4  # drift times a cell's length over the variance, for each degree, that a cell can bear


@attrs.frozen(eq=False)
class Generator:
    """The matrix of the form at one time: row i and column j hold A(φⱼ, φᵢ)."""

    space: Space
    equation: Equation
    time: float
    exits: Exits
    tolerance: float

    def at(self, time: float) -> Generator:
        return attrs.evolve(self, time=time)

    @cached_property
    def matrix(self) -> Sparse:
        return self.space.cells.matrix(self._local) + self._oblique()

    @cached_property
    def free_parts(self) -> tuple[Sparse, Sparse]:
        """The mass matrix and this one, without the fixed nodes."""
        free = self.exits.free
        return self.space.cells.mass[free][:, free], self.matrix[free][:, free]

    @cached_property
    def local_times(self) -> Array:
        """The (size, sides) loads of a unit cost at each side. A density times them gives rates."""
        facets, labels, _, k = self._reflecting
        local = facets.volumes[:, None] * (k @ facets.element.mass) / 2
        sides = np.arange(len(self.equation.pushes))
        return facets.vector(local[..., None] * (labels[:, None, None] == sides))

    def blame(self, density: Array, values: Array, rate: float = 0.0) -> Array:
        """Each cell's share in the error of ∫ density · (generator − rate) values: (cells, k).

        The error is the form of the two functions' errors, and a function's highest-degree part
        stands for its error. Where the form itself is altered, the whole functions count.
        """
        space, dofs = self.space, self.space.cells.dofs
        mass = rate * space.mesh.volumes * np.linalg.norm(space.cells.element.mass)
        rough, rough_density = space.roughness(values), space.roughness(density[:, None])
        blame = (self.strength + mass)[:, None] * rough * rough_density
        altered = self._viscosity[0] * space.mesh.volumes
        slopes = np.ptp(values[dofs], axis=1)
        if self._covariance.ndim > 2:
            misfit = space.roughness(self._covariance.reshape(space.size, -1)).max(axis=1)
            scale = (space.mesh.inverses**2).sum(axis=(1, 2)) * space.mesh.volumes
            # The misfit has nearly no mean, so it counts only against what is not constant.
            altered = altered + 0.03 * misfit * scale
        return np.asarray(blame + (altered * np.ptp(density[dofs], axis=1))[:, None] * slopes)

    @cached_property
    def strength(self) -> Array:
        return np.asarray(np.linalg.norm(self._local, axis=1))

    @cached_property
    def _local(self) -> Array:
        kind, volumes = self.space.cells.element, self.space.mesh.volumes
        count, nodes = len(volumes), len(kind.nodes)
        covariance, drift = self._cell_covariance, self._cell_drift
        constant = kind.diffusion.sum(axis=0).reshape(-1, nodes**2)
        table = constant if covariance.shape[1] == 1 else kind.diffusion.reshape(-1, nodes**2)
        local = covariance.reshape(count, -1) @ (-table / 2)
        local += drift.reshape(count, -1) @ kind.transport[: drift.shape[1]].reshape(-1, nodes**2)
        viscosity, along = self._viscosity
        if viscosity.any():
            extra = viscosity[:, None, None] * along[:, :, None] * along[:, None]
            local -= extra.reshape(count, -1) @ constant / 2
        # Constants must be in the kernel as nearly as rounding allows, or probability leaks.
        local[:, :: nodes + 1] -= local.reshape(count, nodes, nodes).sum(axis=2)
        return np.asarray(local * volumes[:, None])

    @cached_property
    def _covariance(self) -> Array:
        return self.equation.covariance(self.time, self.space.nodes)

    @cached_property
    def _cell_covariance(self) -> Array:
        """In the reference cell's coordinates: at each node, or once if it is constant."""
        inverses, covariance = self.space.mesh.inverses, self._covariance
        if covariance.ndim == 2:
            return np.asarray(inverses @ covariance @ inverses.swapaxes(1, 2))[:, None]
        count, nodes = self.space.cells.dofs.shape
        both = np.einsum("cki,clj->cijkl", inverses, inverses).reshape(count, inverses[0].size, -1)
        turned = covariance[self.space.cells.dofs].reshape(count, nodes, -1) @ both
        return np.asarray(turned.reshape(count, nodes, *covariance.shape[1:]))

    @cached_property
    def _cell_drift(self) -> Array:
        """In the reference cell's coordinates, as coefficients of its polynomials."""
        mesh, equation = self.space.mesh, self.equation

        def drift(cells: Array, local: Array) -> Array:
            points = within(mesh.corners[cells], local)
            return np.broadcast_to(equation.drift(self.time, points), points.shape)

        if equation.problem.process.constant_drift is None:
            coefficients = project(drift, len(mesh.cells), mesh.dimension, self.tolerance)[0]
        else:
            coefficients = equation.drift(self.time, mesh.centres[:1]).reshape(1, 1, -1)
        return np.asarray(coefficients @ mesh.inverses.swapaxes(1, 2))

    @cached_property
    def _viscosity(self) -> tuple[Array, Array]:
        """Variance added along the drift, and that direction, in cells far too long for it.

        Without it a remote coarse cell would send wiggles all over the mesh. It vanishes as a cell
        is refined, and differs between degrees, so what it does shows in the error.
        """
        drift = self._cell_drift[:, 0]
        speed = np.linalg.norm(drift, axis=1)
        along = drift / np.maximum(speed, 1e-300)[:, None]
        variance = np.einsum("ck,cakl,cl->ca", along, self._cell_covariance, along).max(axis=1)
        return np.maximum(speed / (_PECLET * self.space.degree) - variance, 0), along

    @cached_property
    def _reflecting(self) -> tuple[Cells, Array, Array, Array]:
        """The facets that push, their sides, and Σn and k at their nodes."""
        labels, equation = self.space.mesh.boundary.labels, self.equation
        chosen = (labels != CUT) & np.isin(labels, np.flatnonzero(equation.pushes.any(axis=1)))
        facets, labels = self.space.facets(chosen), labels[chosen]
        normals, covariance = equation.chart.normals[labels], self._covariance
        nodal = np.broadcast_to(covariance, (self.space.size, *covariance.shape[-2:]))
        conormal = np.einsum("faij,fj->fai", nodal[facets.dofs], normals)
        inward = (normals * equation.pushes[labels]).sum(axis=1, keepdims=True)
        return facets, labels, conormal, np.einsum("fai,fi->fa", conormal, normals) / inward

    def _oblique(self) -> Sparse:
        facets, labels, conormal, k = self._reflecting
        if self.space.mesh.dimension == 1:
            return 0
        tangents = (facets.corners[:, 1] - facets.corners[:, 0]) / facets.volumes[:, None]
        sideways = conormal - k[..., None] * self.equation.pushes[labels][:, None]
        tau = np.einsum("fai,fi->fa", sideways, tangents) @ facets.element.coefficients.T
        return facets.matrix(np.tensordot(tau, facets.element.transport[:, 0], 1) / -2)
