"""Pictures of a simulation. Each function draws on ``ax``, or a new Axes, and returns it.

Side i has the same colour in all of them. This module needs the ``plot`` extra, matplotlib.
"""

from __future__ import annotations

import math

import numpy as np

from wedgeflow._base import extras
from wedgeflow._base.arrays import Array
from wedgeflow._running.execution import Seed
from wedgeflow.domains.base import Domain, Side
from wedgeflow.laws.law import Law
from wedgeflow.samples import Samples
from wedgeflow.simulation import Simulation

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.patches import Polygon
except ImportError as error:
    raise extras.missing("matplotlib", "plot", "wedgeflow.plot") from error

__all__ = ["domain", "end_points", "exit_times", "paths"]

_MOST_DOTS = 5000


def domain(subject: Simulation | Domain, *, ax: Axes | None = None) -> Axes:
    """Draw a domain and its sides; for a simulation, also its start and its pushes."""
    return _stage(subject, np.empty((0, 2)), ax)


def paths(
    simulation: Simulation,
    n: int = 5,
    *,
    times: Array | None = None,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw ``n`` sample paths, at 500 times up to the horizon unless ``times`` are given."""
    if times is None:
        if math.isinf(simulation.until.horizon):
            raise ValueError("There is no horizon, so pass times, such as np.linspace(0, 5, 500).")
        times = np.linspace(0, simulation.until.horizon, 500)
    drawn = simulation.paths(times, n, rng=rng)
    ax = _stage(simulation, drawn.reshape(-1, 2), ax)
    colours = plt.get_cmap("viridis")(np.linspace(0, 0.85, len(drawn)))
    ax.add_collection(LineCollection(list(drawn), colors=colours, linewidths=0.7), autolim=False)
    ax.scatter(
        drawn[:, -1, 0],
        drawn[:, -1, 1],
        s=18,
        c=colours,
        edgecolors="white",
        linewidths=0.5,
        zorder=4,
    )
    return ax


def end_points(simulation: Simulation, samples: Samples, *, ax: Axes | None = None) -> Axes:
    """Draw up to 5,000 end points, under contours of the exact density where there is one."""
    shown = np.flatnonzero(np.isfinite(samples.time) & (samples.weight != 0))[:_MOST_DOTS]
    points, sides = samples.position[shown], samples.side[shown]
    x, y = points.T
    bulk = np.quantile(points, [0.005, 0.995], axis=0) if len(points) else points
    ax = _stage(simulation, bulk, ax)
    ax.scatter(x[sides < 0], y[sides < 0], s=2, color="0.35", alpha=0.4, linewidths=0)
    for side in np.unique(sides[sides >= 0]):
        ax.scatter(
            x[sides == side], y[sides == side], s=14, color=f"C{side}", alpha=0.25, linewidths=0
        )
    law = _law(simulation)
    if law is not None and 0 < simulation.until.horizon < math.inf:
        x, y = np.meshgrid(np.linspace(*ax.get_xlim(), 300), np.linspace(*ax.get_ylim(), 300))
        grid = np.stack([x, y], axis=-1)
        density = np.ma.masked_where(~simulation.domain.contains(grid), law.pdf(grid))
        if density.max() > 0:
            levels = density.max() * np.array([0.03, 0.15, 0.35, 0.6, 0.85])
            ax.contour(x, y, density, levels=levels, colors="C3", linewidths=1)
            ax.plot([], [], color="C3", linewidth=1, label="exact density")
            ax.legend(fontsize="small")
    return ax


def exit_times(
    simulation: Simulation, samples: Samples, *, bins: int = 50, ax: Axes | None = None
) -> Axes:
    """Draw each side's histogram of exit times, and its exact curve where there is one.

    Heights are densities among all paths, so the area under each is that side's probability.
    """
    if not samples.exited.any():
        raise ValueError("None of these paths exited, so there are no exit times to draw.")
    # Killed paths have weight 0, yet their exits are what is drawn; likelihood ratios do count.
    weight = samples.weight if simulation.scheme.weighted else np.ones(len(samples))
    if not weight[samples.exited].any():
        raise ValueError(
            "Killing erased these exits' likelihood ratios; use until=wf.Horizon(...)."
        )
    ax = ax or plt.subplots()[1]
    horizon, law = simulation.until.horizon, _law(simulation)
    last = horizon if math.isfinite(horizon) else np.quantile(samples.time[samples.exited], 0.9)
    edges, t = np.linspace(0, last or 1, bins + 1), np.linspace(0, last or 1, 300)
    for side in np.unique(samples.side[samples.exited]):
        rows = samples.side == side
        heights = np.histogram(samples.time[rows], edges, weights=weight[rows])[0]
        heights /= len(samples) * edges[1]
        ax.stairs(heights, edges, fill=True, alpha=0.35, color=f"C{side}", label=f"side {side}")
        if law is not None:
            ax.plot(t, law.exit_time_pdf(t, side), color=f"C{side}", label=f"side {side}, exact")
    ax.set(xlabel="exit time", ylabel="density", xlim=(0, edges[-1]))
    ax.legend(fontsize="small")
    return ax


def _law(simulation: Simulation) -> Law | None:
    try:
        return simulation.law()
    except ValueError:
        return None


def _stage(subject: Simulation | Domain, points: Array, ax: Axes | None) -> Axes:
    """Draw the domain in a square view that holds its vertices, the start and some points."""
    ax = ax or plt.subplots()[1]
    region, reflection = subject, None
    if isinstance(subject, Simulation):
        region, reflection = subject.domain, subject.process.reflection(subject.domain)
        if not callable(subject.start):
            ax.plot(*subject.start, "k*", markersize=9, zorder=5, label="start")
            points = np.vstack([points, subject.start])
    assert isinstance(region, Domain)
    centre, half = _view(region, points)
    outline = Polygon(_outline(region, 10 * half), facecolor="0.93", linewidth=0, zorder=0)
    ax.add_patch(outline)
    for index, side in enumerate(region.sides):
        reflects = reflection is not None and reflection.reflects[index]
        label = f"side {index}, {'reflects' if reflects else 'absorbs'}"
        ends = side.at(np.array([0, min(side.length, 10 * half)]))
        ax.plot(
            *ends.T, label=label if len(region.sides) <= 6 else None, color=f"C{index}", linewidth=2
        )
        if reflection is not None and reflects:
            _draw_pushes(ax, side, reflection.directions[:, index], centre, half, f"C{index}")
    ax.set(xlim=centre[0] + np.array([-half, half]), ylim=centre[1] + np.array([-half, half]))
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _view(region: Domain, points: Array) -> tuple[Array, float]:
    """The centre and half-width of a square that also shows a good part of each ray."""
    marks = np.vstack([points, *(side.origin for side in region.sides)])
    size = float(np.ptp(marks, axis=0).max()) or 1.0
    reach = size * (0.5 if len(points) > 1 else 1.5)
    ends = [
        side.at(np.array(reach if math.isinf(side.length) else side.length))
        for side in region.sides
    ]
    if not region.convex:  # behind the apex is most of the domain
        ends.append(2 * np.array(region.sides[0].origin) - np.mean(ends, axis=0))
    marks = np.vstack([marks, *ends])
    return (marks.min(axis=0) + marks.max(axis=0)) / 2, 0.57 * float(np.ptp(marks, axis=0).max())


def _outline(region: Domain, far: float) -> Array:
    """Vertices of the domain, cut off at a distance ``far`` if it is unbounded."""
    ends = np.array([side.at(np.array([0, min(side.length, far)])) for side in region.sides])
    if region.convex and not all(math.isinf(side.length) for side in region.sides):
        vertices = ends.reshape(-1, 2)
        x, y = (vertices - vertices.mean(axis=0)).T
        ordered: Array = vertices[np.argsort(np.arctan2(y, x))]
        return ordered
    first = region.sides[0]
    angles = np.linspace(0, region.angle_of(ends[-1, 1]), 50)
    arc = first.at(far * np.cos(angles)) + np.outer(far * np.sin(angles), first.normal)
    return np.vstack([first.origin, arc])


def _draw_pushes(
    ax: Axes, side: Side, push: Array, centre: Array, half: float, colour: str
) -> None:
    candidates = np.linspace(0, min(side.length, 3 * half), 200)
    visible = candidates[(np.abs(side.at(candidates) - centre) <= half).all(axis=1)]
    arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0}
    for foot in side.at(visible.max() * np.array([0.3, 0.55, 0.8])):
        ax.annotate("", foot + 0.16 * half * push / np.hypot(*push), foot, arrowprops=arrow)
