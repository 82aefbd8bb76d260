"""A process with its starts, and the lengths and times by which a first mesh is chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._equation import Chart, Equation
from wedgeflow_fem._generator import Generator
from wedgeflow_fem._mesh import Mesh
from wedgeflow_fem._outline import CUT, Cut, Outline, is_bounded, vertices
from wedgeflow_fem._scales import drift_length, likely_point
from wedgeflow_fem._space import Exits, Space

_DEVIATIONS = 6.0  # a path seldom goes further than this many standard deviations


@attrs.frozen(eq=False)
class Setting:
    """A model whose process has no rows. Its start is ``(k, d)``, or None for a steady state."""

    model: wf.Model

    @cached_property
    def chart(self) -> Chart:
        start = self.model.start
        origin = likely_point(self.model.pieces[0][1]) if start is None else start[0]
        return Chart.at(self.model.pieces[0][1], origin)

    @cached_property
    def starts(self) -> Array:
        start = self.model.start
        return self.chart.to_mesh(self.chart.origin[None] if start is None else start)

    @cached_property
    def equations(self) -> list[Equation]:
        times = [*(since for since, _ in self.model.pieces), self.model.horizon]
        pieces = zip(self.model.pieces, times[1:], strict=True)
        return [Equation(problem, self.chart, since, end) for (since, problem), end in pieces]

    @cached_property
    def absorbing(self) -> dict[Equation, list[int]]:
        """For each piece, the absorbing sides that a path can reach."""
        finite = [number for number, side in enumerate(self.model.domain.sides) if side.finite]
        return {
            each: [n for n in finite if self._is_reached(each, n) and not each.pushes[n].any()]
            for each in self.equations
        }

    @cached_property
    def sides(self) -> list[int]:
        """The sides that absorb at any time."""
        return sorted({side for sides in self.absorbing.values() for side in sides})

    @cached_property
    def is_steady(self) -> bool:
        """Whether the coefficients never change."""
        first, *others = self.equations
        return not others and first.is_steady(self.probes, self.length**2, 0.0)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the coefficients are constant, and no two walls face each other.

        Then the fluid limit says whether paths come back.
        """
        normals = self.chart.normals[[side.finite for side in self.model.domain.sides]]
        facing = (np.abs(normals[:, None] + normals).sum(axis=2) < 1e-9).any()
        return self.equations[-1].problem.is_constant and not facing

    @cached_property
    def speed(self) -> float:
        return float(np.linalg.norm(self.equations[0].drift(0.0, self._spots), axis=-1).max())

    @cached_property
    def length(self) -> float:
        """A distance over which the paths' law changes near the start."""
        if self.model.start is None:
            corners = self.chart.to_mesh(vertices(self.model.domain))
            if is_bounded(self.model.domain):
                return float(np.linalg.norm(np.ptp(corners, axis=0)))
            return drift_length(self.equations[0])
        gaps = self._gaps(self.equations[0].problem.absorbing_sides).min(axis=1, initial=math.inf)
        length = min(float(gaps.max()), math.sqrt(self.model.horizon))
        return length if length < math.inf else drift_length(self.equations[0])

    @cached_property
    def earliest(self) -> float:
        """A time before which hardly any path has left."""
        sides = self.absorbing[self.equations[0]]
        gap = float(self._gaps(sides).min(initial=math.inf if sides else self.length))
        near = self.chart.to_mesh(self.probes)
        near = np.vstack([self._spots, near[np.linalg.norm(near, axis=1) < gap]])
        covariance = self.equations[0].covariance(0.0, near)
        spread = _DEVIATIONS * min(math.sqrt(np.linalg.eigvalsh(covariance).max()), 10)
        return (2 * gap / (spread + math.sqrt(spread**2 + 4 * self.speed * gap))) ** 2

    @cached_property
    def probes(self) -> Array:
        """Points near and far, in the user's coordinates, at which to look for changes in time."""
        turns = np.arange(192)
        rays = np.column_stack([np.cos(2.4 * turns), np.sin(2.4 * turns)])
        steps = np.geomspace(0.02, 20, len(turns))[:, None] * rays[:, : self.starts.shape[1]]
        points = self.chart.origin + self.length * steps @ self.chart.root.T
        return np.vstack([self.chart.origin, points[self.model.domain.contains(points)]])

    def stretches(self, end: float) -> Iterator[tuple[Equation, float, float, bool]]:
        """Spans up to a time, each with its equation and whether that is constant in it."""
        if self.is_steady:
            yield self.equations[0], 0.0, end, True
            return
        for equation in self.equations:
            shorter = attrs.evolve(equation, until=min(equation.until, end))
            for span in shorter.stretches(self.probes, self.length**2):
                yield equation, *span

    def generator(self, space: Space, equation: Equation, tolerance: float) -> Generator:
        labels = space.mesh.boundary.labels
        chosen = np.isin(labels, self.absorbing[equation] + [CUT] * self._may_escape)
        exits = Exits(space.facets(chosen), labels[chosen])
        return Generator(space, equation, equation.since, exits, tolerance)

    def first_cut(self, horizon: float) -> Cut | None:
        """A cut that few paths reach by a time, or else before they leave."""
        domain = self.model.domain
        corners = self.chart.to_mesh(vertices(domain))
        if horizon < math.inf:
            reach = 2.2 * _DEVIATIONS * math.sqrt(horizon)
            steady = self.equations[0].problem.process.constant_drift is not None
            reach += min(2.5 * self.speed * horizon, math.inf if steady else reach)
        else:
            reach = 32 * max(self.length, min(1 / (self.speed or math.inf), 100 * self.length))
        if is_bounded(domain) and (
            horizon == math.inf or not domain.convex or np.abs(corners).max() < 30 * reach
        ):
            return None
        return self.cut(1.0137 * reach)  # which keeps a face off a wall at a round distance

    def cut(self, reach: float) -> Cut:
        """A cut around the starts. It holds a reflex wedge's apex, so the mesh is in one piece."""
        domain, held = self.model.domain, self.starts
        if not domain.convex:
            held = np.vstack([held, self.chart.to_mesh(vertices(domain))])
        return Cut.around(self.chart, held, reach)

    def first_mesh(self, cut: Cut | None, rtol: float) -> Mesh:
        outline = Outline.of(self.chart, cut)
        # Qhull cannot tell smaller cells apart.
        length = max(0.7 * self.length, outline.extent * (1e-5, 1e-12)[len(self.chart.origin) == 1])
        return Mesh.first(outline, self._spots, length, rtol)

    @cached_property
    def _may_escape(self) -> bool:
        """Whether paths may never return, so that the cut should absorb instead of reflecting."""
        if self.model.start is None:
            return False
        problem = self.equations[-1].problem
        driftless = problem.is_constant and problem.drift(0.0, self.probes) is None
        return not (driftless and self.model.horizon == math.inf and self.sides)

    @property
    def _spots(self) -> Array:
        return self.starts[:: 1 + len(self.starts) // 16]

    def _gaps(self, sides: list[int]) -> Array:
        """The distance of each start from each of some sides."""
        gaps = np.empty((len(self.starts), len(sides)))
        for column, side in enumerate(sides):
            gaps[:, column] = np.linalg.norm(self.feet(side, self.starts) - self.starts, axis=1)
        return gaps

    def feet(self, number: int, points: Array) -> Array:
        """The nearest points of a side."""
        side = self.model.domain.sides[number]
        origin = self.chart.to_mesh(np.array(side.origin))
        if len(origin) == 1:
            return np.broadcast_to(origin, points.shape)
        direction = self.chart.inverse @ side.direction
        along = np.clip((points - origin) @ direction / (direction @ direction), *side.extent)
        return np.asarray(origin + np.outer(along, direction))

    def _is_reached(self, equation: Equation, side: int) -> bool:
        """Whether paths can reach a side. If the noise vanishes on it, Feller's test decides."""
        if equation.problem.process.constant_diffusion is not None:
            return True
        normal, step = self.chart.normals[side], 1e-7 * self.length
        feet = self.feet(side, self.chart.to_mesh(self.probes))
        points = feet[:, None] + step * np.outer([1, 2], normal)
        inside = self.chart.origin + points[:, 1] @ self.chart.root.T
        points = points[self.model.domain.contains(inside)]
        if not len(points):
            return True
        variance = equation.covariance(equation.since, points) @ normal @ normal
        near, far = np.broadcast_to(variance, points.shape[:2]).T
        drift = equation.drift(equation.since, points[:, 0]) @ normal
        # With a variance like the height to a power, a side is missed if that is 2 or more, or if
        # it is at least 1 and the drift carries the paths off.
        power = np.log2((far + 1e-300) / (near + 1e-300))
        push = 2 * drift * step / (near + 1e-300)
        outward = push < np.where(power > 1.99, -1e3, -1e-3)
        missed = ((power > 1.99) & ~outward) | ((power > 0.99) & (push > 0.9999))
        if equation.pushes[side].any() and ((power > 0.99) & outward).all():
            raise ValueError(
                f"Side {side} reflects, but the noise vanishes on it and the drift holds paths "
                "there, which finite elements cannot follow. Let that side absorb, or sample."
            )
        return not missed.all()
