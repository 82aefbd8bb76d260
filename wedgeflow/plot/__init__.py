"""Pictures of a simulation or a law. This module needs matplotlib, from the ``plot`` extra.

Each function draws on ``ax``, or on a new Axes, and returns the Axes. Side i has the same colour in
every picture. The two axes share one scale so that angles are true, unless the picture would then
be very thin. In more than two dimensions a picture shows two ``coordinates``, and in one dimension
it shows the position against time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks, extras
from wedgeflow._base.checks import Seed
from wedgeflow.domains.base import Domain
from wedgeflow.law import Law
from wedgeflow.plot._bins import bin_edges
from wedgeflow.plot._checks import check_samples
from wedgeflow.plot._mesh import Mesh
from wedgeflow.processes.watched import watched_sides
from wedgeflow.samples import Samples
from wedgeflow.simulation import Simulation
from wedgeflow.stationary_law import StationaryLaw

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection

    from wedgeflow.plot._backdrop import MOST_DOTS, Backdrop
except ImportError as error:
    raise extras.missing("matplotlib", "plot", "wedgeflow.plot") from error

__all__ = ["density", "domain", "end_points", "exit_times", "paths"]

_MOST_ROWS = 5000
_SHARES = np.array([0.99, 0.9, 0.75, 0.5, 0.25])  # of the mass, inside each contour
_NO_POINTS = np.empty((0, 2))


def domain(
    subject: Simulation | Domain, *, coordinates: Sequence[int] = (0, 1), ax: Axes | None = None
) -> Axes:
    """Draw a domain and its sides. For a simulation, also draw its start and its pushes.

    Parameters
    ----------
    subject : Simulation or Domain
    coordinates : pair of int, optional
        The coordinates to show on the horizontal and the vertical axis.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> wf.plot.domain(wf.Wedge(0.9)).get_legend_handles_labels()[1]
    ['side 0', 'side 1']
    """
    if isinstance(subject, Domain):
        return Backdrop.of(subject, None, None, coordinates).draw(_NO_POINTS, ax)
    checks.instance("subject", subject, Simulation, "wf.Simulation(...), or a Domain")
    return _backdrop(subject, coordinates).draw(_NO_POINTS, ax)


def paths(
    simulation: Simulation,
    n: int = 5,
    *,
    times: ArrayLike | None = None,
    rng: Seed = None,
    coordinates: Sequence[int] = (0, 1),
    ax: Axes | None = None,
) -> Axes:
    """Draw sample paths, each with a dot at its end.

    Parameters
    ----------
    simulation : Simulation
    n : int, optional
    times : array_like, optional
        As in `Simulation.paths`. The default is 500 times up to the horizon.
    rng : int, SeedSequence, Generator or None, optional
    coordinates : pair of int, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> simulation = wf.Simulation(wf.Quadrant(), wf.Reflected(wf.BrownianMotion()), (1, 1), 1.0)
    >>> ax = wf.plot.paths(simulation, 3, times=np.linspace(0, 1, 50), rng=0)
    """
    checks.instance("simulation", simulation, Simulation, "wf.Simulation(...)")
    if times is None:
        if math.isinf(simulation.until.horizon):
            raise ValueError(
                "This simulation has no horizon, so pass the times to draw, such as "
                "times=np.linspace(0, 5, 500)."
            )
        times = np.linspace(0, simulation.until.horizon, 500)
    backdrop = _backdrop(simulation, coordinates)
    drawn = backdrop.place(simulation.paths(times, n, rng=rng), np.asarray(times, dtype=float))
    ax = backdrop.draw(drawn.reshape(-1, 2), ax)
    colours = plt.get_cmap("viridis")(np.linspace(0, 0.85, len(drawn)))
    ax.add_collection(LineCollection(list(drawn), colors=colours, linewidths=0.7), autolim=False)
    x, y = drawn[:, -1].T
    ax.scatter(x, y, s=18, c=colours, edgecolors="white", linewidths=0.5, zorder=4)
    return ax


def end_points(
    simulation: Simulation,
    samples: Samples,
    *,
    coordinates: Sequence[int] = (0, 1),
    ax: Axes | None = None,
) -> Axes:
    """Draw up to 5,000 end points, with the contours of their exact density if it is known.

    Parameters
    ----------
    simulation : Simulation
    samples : Samples
        Samples from that simulation. Paths of weight 0 are left out.
    coordinates : pair of int, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> simulation = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0)
    >>> ax = wf.plot.end_points(simulation, simulation.sample(1000, rng=0))
    """
    check_samples(simulation, samples)
    shown = np.flatnonzero(np.isfinite(samples.time) & (samples.weight != 0))[:MOST_DOTS]
    backdrop, sides = _backdrop(simulation, coordinates), samples.side[shown]
    points = backdrop.place(samples.position[shown], samples.time[shown])
    bulk = np.quantile(points, [0.005, 0.995], axis=0) if len(points) else points
    ax = backdrop.draw(bulk, ax)
    x, y = points.T
    ax.scatter(x[sides < 0], y[sides < 0], s=2, color="0.35", alpha=0.4, linewidths=0)
    for side in np.unique(sides[sides >= 0]):
        on = sides == side
        ax.scatter(x[on], y[on], s=14, color=f"C{side}", alpha=0.25, linewidths=0)
    law = _law(simulation)
    if (
        law
        and 0 < simulation.until.horizon < math.inf
        and simulation.domain.dimension == 2
        and not _rows(law)
        and (mesh := Mesh.of(law))
    ):
        across, up = mesh.points.T[backdrop.coordinates]
        ax.contour(across, up, mesh.density.T, mesh.levels(_SHARES), colors="C3", linewidths=1)
        ax.plot([], [], color="C3", linewidth=1, label="exact density")
        ax.legend(fontsize="small")
    return ax


def density(law: Law | StationaryLaw, *, ax: Axes | None = None) -> Axes:
    """Draw the contours of a density that enclose 25, 50, 75, 90 and 99% of its mass.

    In one dimension it draws the density itself.

    Parameters
    ----------
    law : Law or StationaryLaw
        For a `Law`, the density at the horizon is drawn. If sides absorb, that is the density of
        the paths that have not exited.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> tandem = wf.Reflected(wf.BrownianMotion((-1, 0)), directions=[[1, 0], [-1, 1]])
    >>> ax = wf.plot.density(wf.StationaryLaw(wf.Quadrant(), tandem))
    """
    if not isinstance(law, StationaryLaw):
        checks.instance("law", law, Law, "simulation.law(), or a StationaryLaw")
        if _rows(law):
            raise ValueError("This law has rows of parameters. Draw the law of one row at a time.")
        if not 0 < law._horizon < math.inf:
            raise ValueError("The density needs a positive, finite horizon, such as until=1.0.")
    if (dimension := (law._domain if isinstance(law, Law) else law.domain).dimension) > 2:
        raise ValueError(f"A density can be drawn in one or two dimensions; this has {dimension}.")
    mesh = Mesh.of(law)
    if mesh is None:
        raise ValueError(
            "There is no density to draw, since no path survives to the horizon. Start inside the "
            "domain, or shorten the horizon."
        )
    if dimension == 1:
        ax = ax or plt.subplots()[1]
        ax.plot(mesh.points[:, 0], mesh.density, color="C4")
        ax.set(xlabel="x", ylabel="density", ylim=(0, None))
        return ax
    levels = mesh.levels(_SHARES)
    process, start = (law._process, law._start) if isinstance(law, Law) else (law.process, None)
    ax = Backdrop.of(mesh.domain, process, start, (0, 1)).draw(
        mesh.points[mesh.density >= levels[0]], ax
    )
    colours = plt.get_cmap("Purples")(np.linspace(0.25, 0.95, len(levels)))
    bands = np.append(levels, 2 * mesh.density.max())
    filled = ax.contourf(*mesh.points.T, mesh.density.T, bands, colors=colours, zorder=0.5)
    key = ax.figure.colorbar(filled, cax=ax.inset_axes((1.02, 0, 0.03, 1)))
    key.set_ticks(levels.tolist(), labels=[f"{share:.0%}" for share in _SHARES])
    key.ax.set_title("mass", fontsize="small", loc="left")
    return ax


def exit_times(
    simulation: Simulation, samples: Samples, *, bins: ArrayLike = 50, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of the exit times through each side, with its exact density if known.

    The heights are relative to all paths, so the area of a histogram is the probability of an exit
    through that side.

    Parameters
    ----------
    simulation : Simulation
    samples : Samples
        Samples from that simulation.
    bins : int, str or array_like, optional
        A count, a rule of `numpy.histogram_bin_edges` such as ``"auto"``, or increasing edges.
        Unless you give the edges, a long tail of late exits is left out.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> simulation = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 2), 3.0)
    >>> ax = wf.plot.exit_times(simulation, simulation.sample(1e4, rng=0), bins="auto")
    """
    check_samples(simulation, samples)
    if not samples.exited.any():
        raise ValueError(
            "None of these paths exited, so there are no exit times to draw. Sample more paths, "
            "or use a longer horizon."
        )
    # Killed paths have weight 0, yet their exits are what is drawn; likelihood ratios do count.
    weight = samples.weight if simulation.scheme.weighted else np.ones(len(samples))
    if not weight[samples.exited].any():
        raise ValueError(
            "This scheme weights its paths, and wf.Killed has set the weight of every exit to 0, "
            "so the histogram cannot be drawn. Use until=wf.Horizon(...)."
        )
    edges = bin_edges(bins, samples.time[samples.exited], simulation.until.horizon)
    ax, law = ax or plt.subplots()[1], _law(simulation)
    t = np.interp(np.linspace(0, len(edges) - 1, 300), np.arange(len(edges)), edges)
    for side in np.unique(samples.side[samples.exited]):
        rows = samples.side == side
        heights = np.histogram(samples.time[rows], edges, weights=weight[rows])[0]
        heights /= len(samples) * np.diff(edges)
        ax.stairs(heights, edges, fill=True, alpha=0.35, color=f"C{side}", label=f"side {side}")
        if law and _rows(law) <= _MOST_ROWS:
            exact = law.exit_time_pdf(t[:, None], side).mean(axis=1)
            ax.plot(t, exact, color=f"C{side}", label=f"side {side}, exact")
    ax.set(xlabel="exit time", ylabel="density", xlim=edges[[0, -1]])
    ax.legend(fontsize="small")
    return ax


def _backdrop(simulation: Simulation, coordinates: Sequence[int]) -> Backdrop:
    return Backdrop.of(simulation.domain, simulation.process, simulation.start, coordinates)


def _law(simulation: Simulation) -> Law | None:
    """The law of the samples, or None. With watched sides, `Law` describes different paths."""
    if watched_sides(simulation.process, simulation.domain):
        return None
    try:
        return simulation.law(rtol=1e-3)
    except ValueError:
        return None


def _rows(law: Law) -> int:
    """How many rows of parameters a law has; 0 if it has none."""
    each = law.survival(0)
    return each.size * each.ndim
