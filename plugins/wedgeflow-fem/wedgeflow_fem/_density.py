"""A density as the goal. Its error is the integral of the absolute difference."""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow_fem._answer import Goal, Trial
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._equation import Chart
from wedgeflow_fem._flow import Flow, blame_in_time
from wedgeflow_fem._rules import rule, within
from wedgeflow_fem._space import Space


def pointwise(gap: Array, size: Array) -> Array:
    """The error of degree 4 at points. It is like h⁵, where its gap from degree 3 is like h⁴."""
    return np.asarray(2 * gap * np.minimum(gap / (size + 1e-300), 1) ** 0.25)


@attrs.frozen(eq=False)
class Density(Goal):
    """A goal whose trials hold a density as their detail, and its mass as their value."""

    def gap(self, trial: Trial, other: Trial) -> Array:
        mesh, difference = trial.space.mesh, _at_gauss_points(trial)
        shared = slice(None) if other.space.mesh is mesh else ~mesh.beyond
        difference[shared] -= _at_gauss_points(other)
        return np.array([mesh.volumes @ np.abs(difference) @ rule(mesh.dimension).weights])

    def change(self, trial: Trial, earlier: Trial) -> float:
        return 0.0

    def error(self, fine: Trial, coarse: Trial) -> Array:
        return pointwise(self.gap(fine, coarse), fine.size)


@attrs.frozen(eq=False)
class FinalDensity(Density):
    """The density of the paths that are still inside at the horizon."""

    @property
    def horizon(self) -> float:
        return self.setting.model.horizon

    def solve(self, space: Space, tolerance: float) -> Trial:
        start, end = space.probes(self.setting.starts[:1]).toarray()[0], self.horizon
        windows = Flow(self.setting, space, tolerance).forward(start, end, None)
        density = windows[-1].state(end)
        mass = np.abs([space.cells.weights @ density])

        def blame(_: Array) -> Array:
            # Errors made on the way are those that a smooth payoff would see.
            terminal = space.cells.mass @ density[:, None] / np.abs(density).max()
            earlier = blame_in_time(
                windows, end, terminal, lambda each, *_: (0.0, np.zeros((len(each.exits.fixed), 1)))
            )
            return np.asarray(own_blame(space, density) + earlier[:, 0])

        return Trial(space, mass, mass, blame, detail=density)


def own_blame(space: Space, density: Array) -> Array:
    return np.asarray(space.mesh.volumes * space.roughness(density[:, None])[:, 0])


def log_density(trial: Trial, chart: Chart, points: Array) -> Array:
    """The log density at the user's points. It is −∞ where the solution is not positive."""
    values = trial.space.probes(chart.to_mesh(points)) @ trial.detail
    logs = np.log(values, out=np.full(len(values), -math.inf), where=values > 0)
    return np.asarray(logs - np.linalg.slogdet(chart.root)[1])


def draws(trial: Trial, chart: Chart, n: int, generator: np.random.Generator) -> Array:
    """Draw n points from the density by rejection, under a bound on it in each cell."""
    cells, dimension = trial.space.cells, trial.space.mesh.dimension
    values = _at_gauss_points(trial)
    bounds = np.maximum(values.max(axis=1) + 0.2 * np.ptp(values, axis=1), 0)
    chances, found, count = bounds * cells.volumes, [np.zeros((0, dimension))], 0
    while count < n:
        size = min(2 * (n - count) + 16, 65_536)
        cell = generator.choice(len(chances), size, p=chances / chances.sum())
        local = generator.dirichlet(np.ones(dimension + 1), size)[:, 1:]
        density = (cells.element.values(local) * trial.detail[cells.dofs[cell]]).sum(axis=1)
        kept = generator.random(size) * bounds[cell] < density
        found.append(chart.to_user(within(cells.corners[cell[kept]], local[kept, None])))
        count += len(found[-1])
    return np.concatenate(found)[:n]


def _at_gauss_points(trial: Trial) -> Array:
    cells = trial.space.cells
    shapes = cells.element.values(rule(trial.space.mesh.dimension).points)
    return np.asarray(trial.detail[cells.dofs] @ shapes.T)
