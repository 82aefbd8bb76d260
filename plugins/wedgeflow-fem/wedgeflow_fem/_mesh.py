"""A mesh of an outline, and the ways in which one mesh is made from another."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
import skfem
from scipy.spatial import KDTree
from skfem.models import laplace

from wedgeflow_fem._arrays import Array
from wedgeflow_fem._outline import CUT, Outline
from wedgeflow_fem._triangulation import triangulate

_SMALLEST = 1e-11  # a cell's size over its coordinates, below which rounding would bend it
_NEARER = 0.6  # where the nearer cut is, as a share of the way to the real one


class Boundary(NamedTuple):
    """The facets on the outline."""

    facets: Array
    vertices: Array  # (facets, d)
    labels: Array
    lengths: Array  # 1 for the end of a line


@attrs.frozen(eq=False)
class Mesh:
    """scikit-fem's mesh of segments or triangles. The outline's corners are its first points."""

    outline: Outline
    topology: Any

    @classmethod
    def of(cls, outline: Outline, points: Array, cells: Array) -> Mesh:
        kind = skfem.MeshTri1 if points.shape[1] == 2 else skfem.MeshLine1
        return cls(outline, kind(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T)))

    @classmethod
    def first(cls, outline: Outline, spots: Array, length: float, rtol: float) -> Mesh:
        """A coarse mesh, graded part of the way into the corners that are likely to need it."""
        mesh = cls.of(outline, *triangulate(outline, spots, length))
        while (cut := outline.cut) is not None:  # no cell may span most of the way to the cut
            least = cut.depth(mesh.points)[mesh.cells].min(axis=1)
            if not (long := mesh.beyond & (least < 0.4)).any():
                break
            mesh = mesh.refined(np.flatnonzero(long))
        if mesh.dimension == 1:
            return mesh.refined(np.arange(len(mesh.cells)))
        # A corner of angle β leaves an error like h^(π/β), for cells of size h.
        halvings = mesh._angles() / math.pi * math.log2(1 / rtol) - 2
        halvings[outline.ends[outline.labels == CUT]] = 0
        return mesh.graded(np.clip(halvings, 0, 24).astype(int))

    @property
    def points(self) -> Array:
        return np.asarray(self.topology.p.T)

    @property
    def cells(self) -> Array:
        return np.asarray(self.topology.t.T)

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def corners(self) -> Array:
        """The corners of each cell, with shape (cells, d + 1, d)."""
        return np.asarray(self.points[self.cells])

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.corners.mean(axis=1))

    @cached_property
    def inverses(self) -> Array:
        """The maps from each cell's vectors to the reference cell's."""
        return np.linalg.inv((self.corners[:, 1:] - self.corners[:, :1]).swapaxes(1, 2))

    @cached_property
    def volumes(self) -> Array:
        return np.asarray(np.abs(self._signed_volumes))

    @cached_property
    def boundary(self) -> Boundary:
        facets = self.topology.boundary_facets()
        vertices = self.topology.facets.T[facets]
        ends = self.points[vertices]
        lengths = np.linalg.norm(ends[:, 0] - ends[:, -1], axis=1)
        gaps = self.outline.nearest(ends.mean(axis=1))[1]
        # A facet that is on no segment was bared by `nearer`.
        on = gaps.min(axis=1) <= 1e-3 * lengths + 1e-14 * self.outline.extent
        labels = np.where(on, self.outline.labels[gaps.argmin(axis=1)], CUT)
        return Boundary(facets, vertices, labels, lengths + (self.dimension == 1))

    @cached_property
    def divisible(self) -> Array:
        """Whether each cell is large enough to be refined."""
        scale = np.abs(self.corners).max(axis=(1, 2)) + 1e-9 * self.outline.extent
        return np.asarray(np.abs(self.inverses).max(axis=(1, 2)) * scale < 1 / _SMALLEST)

    def refined(self, marked: Array) -> Mesh:
        return Mesh(self.outline, self.topology.refined(marked))

    def as_fine_as(self, other: Mesh) -> Mesh:
        """This mesh, refined until it nearly matches another within that one's nearer cut."""
        mesh, centres, volumes = self, other.centres[~other.beyond], other.volumes[~other.beyond]
        for _ in range(12):
            cell = mesh.locate(centres)[0]
            if not (coarse := (cell >= 0) & (mesh.volumes[cell] > 6 * volumes)).any():
                break
            mesh = mesh.refined(np.unique(cell[coarse]))
            centres, volumes = centres[coarse], volumes[coarse]
        return mesh

    def graded(self, halvings: Array) -> Mesh:
        """Replace the fan of cells at each corner by rings of them, each half the last."""
        points, cells = self.points, self.cells
        for corner in np.flatnonzero(halvings):
            at = (cells == corner).any(axis=1)
            rim, pairs = np.unique(cells[at][cells[at] != corner], return_inverse=True)
            spokes = points[rim] - points[corner]
            room = np.abs(spokes).max(axis=1).min() / (np.abs(points[corner]).max() + 1e-100)
            count = min(halvings[corner], int(math.log2(max(min(room / _SMALLEST, 1e9), 1))))
            new = points[corner] + 0.5 ** np.arange(1, count + 1)[:, None, None] * spokes
            rings = np.vstack(
                [rim, len(points) + np.arange(count * len(rim)).reshape(-1, len(rim))]
            )
            a, b = np.moveaxis(rings[:, pairs.reshape(at.sum(), -1)[:, [0, -1]]], -1, 0)
            # Of a ring's two diagonals, the shorter leaves the rounder cells.
            far = np.linalg.norm(points[[a[0], b[0]]] - points[corner], axis=-1)
            a, b = np.where(far[0] < far[1], a, b), np.where(far[0] < far[1], b, a)
            apex = np.full_like(a[-1], corner)
            parts: list[Any] = [(a[:-1], b[1:], b[:-1]), (a[:-1], a[1:], b[1:])]
            parts.append((apex, a[-1], b[-1]))
            made = [np.stack(each, -1).reshape(-1, 3) for each in parts]
            made = made if self.dimension == 2 else [each[:, :2] for each in made[1:]]
            points = np.vstack([points, new.reshape(-1, self.dimension)])
            cells = np.vstack([cells[~at], *made])
        return Mesh.of(self.outline, points, cells)

    @cached_property
    def beyond(self) -> Array:
        """Whether each cell is beyond a nearer cut."""
        cut = self.outline.cut
        assert cut is not None
        touching = (cut.depth(self.points) > 1 - 1e-6)[self.cells].any(axis=1)
        return np.asarray((cut.depth(self.centres) > _NEARER) | touching)

    @cached_property
    def nearer(self) -> Mesh:
        """The same cells, within a nearer cut."""
        cells = self.cells[~self.beyond]
        used = np.unique(cells)
        return Mesh.of(self.outline, self.points[used], np.searchsorted(used, cells))

    def moved(self, outline: Outline) -> Mesh | None:
        """The same cells stretched over another outline; None if that would fold them."""
        old = self.outline
        if not (np.array_equal(old.labels, outline.labels) and (old.ends == outline.ends).all()):
            return None
        lifted = np.column_stack([self.points, np.ones(len(self.points))])
        affine = np.linalg.lstsq(lifted[: len(old.corners)], outline.corners, rcond=None)[0]
        points = lifted @ affine
        rest = outline.corners - points[: len(old.corners)]
        if np.abs(rest).max() > 1e-13 * outline.extent:
            points += self._harmonic(rest)
        mesh = Mesh.of(outline, points, self.cells)
        return mesh if np.ptp(np.sign(mesh._signed_volumes / self._signed_volumes)) == 0 else None

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The cell that holds each point, or −1, and the point's place in the reference cell."""
        found, places = np.full(len(points), -1), np.zeros(points.shape)
        open_ = np.arange(len(points))
        if self.outline.cut is not None:
            open_ = open_[self.outline.cut.depth(points) <= 1]
        total = len(self.cells)
        for count in (total,) if len(points) < 4 else (4, 32, 256, total):
            count = min(count, total)
            for block in np.array_split(open_, 1 + len(open_) * count // 500_000):
                cells = np.tile(np.arange(total), (len(block), 1))
                if count < total:
                    cells = np.reshape(self._tree.query(points[block], count)[1], (-1, count))
                offsets = points[block, None] - self.corners[cells, 0]
                local = np.einsum("ncij,ncj->nci", self.inverses[cells], offsets)
                depth = np.minimum(local.min(axis=-1), 1 - local.sum(axis=-1))
                best = np.arange(len(block)), depth.argmax(axis=1)
                inside = depth[best] > (-1e-3 if count == total else -1e-9)
                found[block], places[block] = np.where(inside, cells[best], -1), local[best]
            open_ = open_[found[open_] < 0]
        return found, places

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)

    @cached_property
    def _signed_volumes(self) -> Array:
        return np.asarray(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1]) / self.dimension)

    def _angles(self) -> Array:
        """The inner angle at each corner of the outline."""
        z = self.corners @ [1, 1j]
        angles = np.abs(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z)))
        return np.bincount(self.cells.ravel(), angles.ravel())[: len(self.outline.corners)]

    def _harmonic(self, shifts: Array) -> Array:
        """Shifts of all points from those of the corners: linear along sides, harmonic within."""
        rim, moves = np.unique(self.boundary.vertices), np.zeros(self.points.shape)
        along, gaps = self.outline.nearest(self.points[rim])
        segment = gaps.argmin(axis=1)
        along, ends = along[np.arange(len(rim)), segment, None], shifts[self.outline.ends[segment]]
        moves[rim] = (1 - along) * ends[:, 0] + along * ends[:, 1]
        matrix = laplace.assemble(skfem.Basis(self.topology, skfem.ElementTriP1()))
        return np.column_stack([skfem.solve(*skfem.condense(matrix, x=x, D=rim)) for x in moves.T])
