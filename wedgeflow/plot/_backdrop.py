"""What every picture of paths has behind it: the domain, its sides, the start and the pushes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain, Polyhedron
from wedgeflow.domains.box import Box
from wedgeflow.domains.side import Side
from wedgeflow.domains.stages import stages_of
from wedgeflow.domains.view import View
from wedgeflow.processes.base import Process
from wedgeflow.processes.piecewise import piece_at
from wedgeflow.processes.watched import watched_sides

MOST_DOTS = 5000
_MOST_NAMED = 6  # sides in a legend
_ALWAYS = -math.inf, math.inf


@attrs.frozen(eq=False)
class Backdrop:
    """A domain seen along two of its ``coordinates``; or in one dimension, against time."""

    domain: Domain
    process: Process | None
    starts: Array
    coordinates: list[int]

    @classmethod
    def of(
        cls, domain: Domain, process: Process | None, start: Any, coordinates: Sequence[int]
    ) -> Backdrop:
        dimension, chosen = domain.dimension, np.asarray(coordinates)
        fits = chosen.shape == (2,) and chosen.dtype.kind in "iu" and chosen[0] != chosen[1]
        if not (fits and np.isin(chosen, range(max(dimension, 2))).all()):
            raise ValueError(
                f"coordinates must be two different indices, such as (0, 1), for a domain of "
                f"dimension {dimension}; got {coordinates!r}."
            )
        starts = np.reshape([] if start is None or callable(start) else start, (-1, dimension))
        return cls(domain, process and process.in_dimension(dimension), starts, chosen.tolist())

    def place(self, points: Array, time: Array) -> Array:
        """Where in the picture paths are, if they are at these points at these times."""
        if self.domain.dimension > 1:
            return points[..., self.coordinates]
        return np.stack(np.broadcast_arrays(time, points[..., 0]), axis=-1)

    def draw(self, cloud: Array, ax: Axes | None) -> Axes:
        """Draw the backdrop in a view that holds a cloud of points, as `place` gives them."""
        ax, starts = ax or plt.subplots()[1], self.place(self.starts, np.zeros(()))
        if len(starts):
            ax.plot(*starts[:MOST_DOTS].T, "k*", markersize=9, zorder=5, label="start")
        (times, domains), dimension = stages_of(self.domain), self.domain.dimension
        stages = [attrs.evolve(self, domain=each) for each in domains]
        view = self._view([each._outline()[0] for each in stages], starts, cloud)
        reigns = itertools.pairwise([-math.inf, *times, math.inf])
        for index, (stage, reign) in enumerate(zip(stages, reigns, strict=True)):
            strength = 1.0 if dimension == 1 else 1 - 0.7 * index / (len(times) or 1)
            stage._draw_walls(ax, view, reign, strength)
        xlim, ylim = np.transpose([view.centre - view.half, view.centre + view.half])
        names = ["x", "y"] if dimension == 2 else [f"x_{axis}" for axis in range(dimension)]
        xlabel, ylabel = ("t", "x") if dimension == 1 else (names[i] for i in self.coordinates)
        aspect = "equal" if view.square and dimension > 1 else "auto"
        ax.set(xlim=xlim, ylim=ylim, aspect=aspect, xlabel=xlabel, ylabel=ylabel)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")
        return ax

    def _draw_walls(
        self, ax: Axes, view: View, reign: tuple[float, float], strength: float
    ) -> None:
        """Draw the walls of a stage. Its ``reign`` of time can be shown only in one dimension."""
        region, numbers = self._outline()
        limits = np.array([reign if self.domain.dimension == 1 else _ALWAYS, _ALWAYS]).T
        outline = [p.clip(*limits) for p in view.grown(10).outline(region) if len(p)]  # for a zoom
        if parts := [Path(np.vstack([p, p[:1]]), closed=True) for p in outline]:
            ax.add_patch(PathPatch(Path.make_compound_path(*parts), fc="0.93", lw=0, zorder=0))
        for number, side in zip(numbers, region.sides, strict=True):
            label, style, side, push = self._role(number, side)
            is_named = (
                len(numbers) <= _MOST_NAMED and label not in ax.get_legend_handles_labels()[1]
            )
            look: dict[str, Any] = {"color": f"C{number}", "alpha": strength}
            ends = side.at(view.grown(10).span(side)).clip(*limits)
            dot = "o" if self.domain.dimension == 1 and reign[0] == reign[1] else ""
            ax.plot(*ends.T, dot + style, label=label if is_named else None, linewidth=2, **look)
            if push is not None:
                _draw_pushes(ax, side.at(view.span(side)).clip(*limits), push, view, look)

    def _outline(self) -> tuple[Domain, list[int]]:
        """The planar region in the picture, and the number in the domain of each of its sides."""
        domain, dimension = self.domain, self.domain.dimension
        if isinstance(domain, Box):
            bounds = np.column_stack([domain._bounds, (-math.inf, math.inf)])
            axes = self.coordinates if dimension > 1 else [1, 0]  # time has no walls
            box, high = Box(*bounds[:, axes]), dimension * (domain.low is not None)
            numbers = [axes[wall % 2] + high * (wall > 1) for wall in box._finite_sides]
            return Polyhedron(tuple(box.sides[wall] for wall in box._finite_sides), ()), numbers
        if dimension != 2:  # a side that is not along the axes casts no line in the picture
            return Polyhedron((), ()), []
        region = domain if self.coordinates == [0, 1] else domain.transformed([[0, 1], [1, 0]])
        return region, list(domain._finite_sides)

    def _view(self, regions: Sequence[Domain], starts: Array, cloud: Array) -> View:
        if self.domain.dimension > 1:
            noise = self._noise()[self.coordinates]
            walled = [each for each in regions if each.sides] or regions
            return View.around([View.of(each, starts, cloud, noise) for each in walled])
        end = cloud[:, 0].max(initial=0) or 1.25 * max(stages_of(self.domain)[0], default=0) or 1.0
        walls = [side.origin[1] for each in regions for side in each.sides]
        levels = [*starts[:, 1], *cloud[:, 1], *walls] or [0]
        height = np.ptp(levels) or 2 * self._noise()[0] * math.sqrt(end)
        centre = np.array([end, min(levels) + max(levels)]) / 2
        return View(centre, 0.55 * np.array([end, height]))

    def _noise(self) -> Array:
        """Each coordinate's standard deviation per unit time, where that is known."""
        process, size = self.process, self.domain.dimension
        diffusion = piece_at(process, 0.0).constant_diffusion if process else None
        if process and diffusion is None and len(self.starts):
            diffusion = process.diffusion_at(0.0, self.starts)
        rows = np.reshape(np.eye(size) if diffusion is None else diffusion, (-1, size, size))
        noise: Array = np.sqrt(np.square(rows).sum(axis=2).mean(axis=0))
        return noise if noise.all() else np.ones(size)

    def _role(self, number: int, side: Side) -> tuple[str, str, Side, Array | None]:
        """A side's label, the style and extent of its line, and its push if it has one."""
        process, name = self.process, f"side {number}"
        reflection = process and process.reflection(self.domain)
        watched = watched_sides(process, self.domain) if process else ()
        if watched:  # then whole lines count, not rays
            side = attrs.evolve(side, length=math.inf, whole=True)
        if number in watched:
            return f"{name}, watched", "--", side, None
        if reflection and reflection.reflects[number]:
            push = self.place(reflection.directions[:, number], np.zeros(()))
            return f"{name}, reflects", "-", side, push
        return name + ", absorbs" * bool(process), "-", side, None


def _draw_pushes(ax: Axes, ends: Array, push: Array, view: View, look: dict[str, Any]) -> None:
    if not ends.size:
        return
    arrow = {"arrowstyle": "-|>", "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0, **look}
    step = 0.16 * push / np.hypot(*(push / view.half))
    for foot in ends[0] + np.outer([0.3, 0.55, 0.8], ends[1] - ends[0]):
        ax.annotate("", foot + step, foot, arrowprops=arrow)
