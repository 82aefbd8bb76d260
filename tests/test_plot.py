"""What the pictures hold."""

import importlib
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate
from support.networks import HARRISON, quadrant_law
from support.problems import PLAIN, REFLECTED, assert_mean, setting_a

import wedgeflow as wf
from wedgeflow.plot._mesh import Mesh
from wedgeflow_polygon import Polygon, Strip


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


@pytest.mark.parametrize(
    "domain",
    [
        wf.Wedge(0.4),
        wf.Wedge(5.5, apex=(30, -2), rotation=2),
        wf.Wedge(np.pi, clockwise=True),
        wf.Quadrant((1, 1), (-1, 1)),
        Polygon([(0, 0), (0, 2), (3, 1)]),
        Polygon([(0, 0), (0, 2e-3), (300, 1e-3)]),
        wf.Wedge(1e-3),
        Strip(-1, 3),
        Strip(5, 5.001, axis=1),
    ],
    ids=str,
)
def test_the_shaded_region_is_the_domain(domain, ax):
    assert wf.plot.domain(domain, ax=ax) is ax
    points = np.random.default_rng(0).uniform(
        *np.transpose([ax.get_xlim(), ax.get_ylim()]), (500, 2)
    )
    inside = domain.contains(points)
    assert 0.1 < inside.mean() < 0.99
    assert np.array_equal(ax.patches[0].get_path().contains_points(points), inside)


def test_arrows_point_along_the_pushes(ax):
    process = wf.Reflected(PLAIN, directions=[[3, 0], [-4, 1]], sides=[0])
    wf.plot.domain(wf.Simulation(wf.Quadrant(), process, (1, 1), 1, scheme="euler"), ax=ax)
    arrows = np.array([np.subtract(text.xy, text.xyann) for text in ax.texts])
    np.testing.assert_allclose(arrows / np.hypot(*arrows[0]), [[0.6, -0.8]] * 3)


def test_paths(ax):
    wf.plot.paths(setting_a(REFLECTED), 4, rng=0, ax=ax)
    expected = setting_a(REFLECTED).paths(np.linspace(0, 1, 500), 4, rng=0)
    np.testing.assert_array_equal(ax.collections[0].get_segments(), expected)


@pytest.mark.parametrize(("until", "has_density"), [(1.0, True), (wf.FirstExit(), False)])
def test_end_points(until, has_density, ax):
    simulation = setting_a(until=until)
    wf.plot.end_points(simulation, simulation.sample(300, rng=0), ax=ax)
    assert sum(len(dots.get_offsets()) for dots in ax.collections[:3]) == 300
    assert ("exact density" in ax.get_legend_handles_labels()[1]) == has_density


@pytest.mark.slow_except("Killed(time=1.0)-exact")
@pytest.mark.parametrize("scheme", ["exact", "girsanov"])
@pytest.mark.parametrize("until", [1.0, wf.Killed(1)], ids=str)
def test_exit_time_bars_meet_the_exact_curves(until, scheme, ax):
    simulation = setting_a(wf.BrownianMotion((0.5, 0.5)), until, scheme=scheme)
    samples = simulation.sample(200_000, rng=0)
    if scheme == "girsanov" and until != 1.0:
        with pytest.raises(ValueError, match="Horizon"):
            wf.plot.exit_times(simulation, samples, ax=ax)
        return
    wf.plot.exit_times(simulation, samples, ax=ax)
    for bars, curve in zip(ax.patches, ax.lines, strict=True):
        heights, edges, _ = bars.get_data()
        exact = np.interp((edges[1:] + edges[:-1]) / 2, *curve.get_data())
        np.testing.assert_allclose(heights[3:], exact[3:], atol=0.08)


def limits(ax):
    return np.transpose([ax.get_xlim(), ax.get_ylim()])


def on_screen(ax, points):
    """Points as shares of the figure's width and height."""
    ax.apply_aspect()
    return (ax.transData - ax.figure.transFigure).transform(points)


def scaled(scales, start=(1.5, 1)):
    corner = np.multiply(scales, (5, 1))
    motion = wf.BrownianMotion(covariance=np.diag(np.square(scales)))
    return wf.Simulation(wf.Quadrant(corner), motion, corner + np.multiply(scales, start), 1.0)


PICTURES = {
    "domain": wf.plot.domain,
    "paths": lambda s, ax: wf.plot.paths(s, 20, times=np.linspace(0, 1, 10), rng=0, ax=ax),
    "end_points": lambda s, ax: wf.plot.end_points(s, s.sample(300, rng=0), ax=ax),
    "density": lambda s, ax: wf.plot.density(s.law(), ax=ax),
}


@pytest.mark.slow_except("domain", "paths")
@pytest.mark.parametrize("picture", PICTURES)
def test_a_picture_does_not_depend_on_the_units(picture, ax):
    views = []
    for scales in [(20, 0.01), (1e-9, 1e3)]:
        ax.clear()
        PICTURES[picture](scaled(scales), ax=ax)
        views.append(limits(ax) / scales)
        corner, start = on_screen(ax, np.array([(5, 1), (6.5, 2)]) * scales)
        assert (corner > 0.1).all()
        assert (start - corner > 0.1).all()
    np.testing.assert_allclose(*views, rtol=1e-3)


@pytest.mark.slow_except("far start", "thin wedge")
@pytest.mark.parametrize(
    "simulation",
    [
        scaled((1, 1), start=(1000, 1)),
        wf.Simulation(wf.Quadrant(), wf.BrownianMotion((500, 0)), (1, 3), 1.0),
        wf.Simulation(wf.Wedge(1e-3), REFLECTED, (1, 5e-4), 1.0),
        wf.Simulation(Strip(0, 0.1), REFLECTED, (0.05, 70), 0.1),
    ],
    ids=["far start", "strong drift", "thin wedge", "strip"],
)
def test_paths_do_not_collapse(simulation, ax):
    wf.plot.paths(simulation, 20, times=np.linspace(0, simulation.until.horizon, 5), rng=0, ax=ax)
    points = on_screen(ax, np.vstack(ax.collections[0].get_segments()))
    assert np.ptp(points, axis=0).min() > 0.1
    assert 0.1 < points.min() < points.max() < 0.9


def test_angles_are_true_where_the_scales_are_alike(ax):
    assert wf.plot.domain(scaled((1, 2)), ax=ax).get_aspect() == 1


def test_whole_lines_cross_the_view_and_carry_their_pushes(ax):
    process = wf.Reflected(PLAIN, directions=[[1, 0], [1, -1]], sides=[0])
    wf.plot.domain(wf.Simulation(Strip(0, 2, axis=1), process, (-50, 1), 1), ax=ax)
    low, high = ax.get_xlim()
    for line, level in zip(ax.lines[1:], (0, 2), strict=True):
        assert line.get_xdata().min() < low < -50 < high < line.get_xdata().max()
        assert set(line.get_ydata()) == {level}
    assert [low < text.xyann[0] < high for text in ax.texts] == [True] * 3


@pytest.mark.slow_except("singular", "far")
@pytest.mark.parametrize(
    "subject",
    [
        quadrant_law(*HARRISON),
        quadrant_law((-1, 0.99), *HARRISON[1:]),
        wf.Simulation(wf.Wedge(1.5 * np.pi), wf.BrownianMotion((-1, -1)), (0.3, 0.9), 1.5),
        wf.Simulation(wf.Wedge(1e-3), REFLECTED, (1, 5e-4), 1.0),
        scaled((20, 0.01), start=(1000, 1)),
    ],
    ids=["singular", "loaded", "reflex", "thin", "far"],
)
def test_contours_follow_the_density_and_enclose_their_shares(subject, ax):
    if isinstance(subject, wf.Simulation):
        law, ends = subject.law(), subject.sample(20_000, rng=0)
        points, region = ends.position[~ends.exited], subject.domain
    else:
        law, points, region = subject, subject.rvs(20_000, rng=0), subject.domain
    assert wf.plot.density(law, ax=ax) is ax
    (contours,) = ax.collections
    levels, shares = contours.levels[:-1], np.array([0.99, 0.9, 0.75, 0.5, 0.25])
    found = (law.pdf(points)[:, None] > levels).mean(axis=0)
    assert (abs(found - shares) < 4.5 * np.sqrt(shares * (1 - shares) / len(points))).all()
    bands = [path.vertices for path in contours.get_paths()]
    for band, level in zip(bands, levels, strict=True):
        assert region.contains(band).all()
        assert law.pdf(band).min() > 0.95 * level
    assert np.ptp(on_screen(ax, np.vstack(bands)), axis=0).min() > 0.25


@pytest.mark.parametrize(
    ("law", "error", "message"),
    [
        (setting_a(), TypeError, r"simulation.law\(\)"),
        (setting_a(until=wf.FirstExit()).law(), ValueError, "finite horizon"),
        (scaled((1, 1), start=(0, 1)).law(), ValueError, "no path survives"),
    ],
)
def test_densities_that_cannot_be_drawn(law, error, message):
    with pytest.raises(error, match=message):
        wf.plot.density(law)


@pytest.mark.parametrize(
    "bins", ["auto", "sturges", 12.0, np.int32(12), [0.1, 0.2, 0.6, 1], range(2), np.r_[0.5:1:0.1]]
)
def test_bins_as_numpy_takes_them(bins, ax):
    simulation = scaled((1, 1))
    wf.plot.exit_times(simulation, simulation.sample(20_000, rng=0), bins=bins, ax=ax)
    for side, bars in enumerate(ax.patches):
        heights, edges, _ = bars.get_data()
        exact = np.diff(simulation.law().exit_probability(side, edges))
        assert (
            abs(heights * np.diff(edges) - exact) < 4.5 * np.sqrt((exact + 1e-4) / 20_000)
        ).all()
        assert np.ndim(bins) == 0 or edges.tolist() == list(bins)
    assert len(ax.patches) == 2


@pytest.mark.parametrize("bins", [0, 2.5, [1], [0, 2, 1], [0, np.nan], "best"])
def test_bad_bins(bins):
    with pytest.raises(ValueError, match="bins"):
        wf.plot.exit_times(setting_a(), setting_a().sample(100, rng=0), bins=bins)


@pytest.mark.parametrize("start", [(1, 50), (1000, 50)])
def test_exit_times_far_within_the_horizon_fill_the_picture(start, ax):
    simulation = wf.Simulation(wf.Quadrant(), wf.BrownianMotion((-100, 0)), start, 500.0)
    wf.plot.exit_times(simulation, simulation.sample(2000, rng=0), ax=ax)
    heights, edges, _ = ax.patches[0].get_data()
    assert np.count_nonzero(heights) > 15
    assert heights @ np.diff(edges) > 0.99


def test_watched_sides_are_lines_and_get_no_curves_of_stopped_paths(ax):
    simulation = wf.Simulation(wf.Quadrant(), wf.Watched(PLAIN, sides=[1]), (1, 1), 1.0)
    wf.plot.end_points(simulation, simulation.sample(300, rng=0), ax=ax)
    assert ax.get_legend_handles_labels()[1] == ["start", "side 0, absorbs", "side 1, watched"]
    assert ax.lines[1].get_ydata().min() < ax.get_ylim()[0] < -1


@pytest.mark.parametrize("rows", [1, 2])
def test_rows_of_parameters(rows, ax):
    motion = wf.BrownianMotion([(0, 0), (-2, 1)][:rows], [np.eye(2), 2 * np.eye(2)][:rows])
    simulation = wf.Simulation(wf.Quadrant(), motion, [(1, 1), (2, 1.5)][:rows], 1.0)
    samples = simulation.sample(50_000, rng=0)
    wf.plot.exit_times(simulation, samples, bins=10, ax=ax)
    for side, curve in enumerate(ax.lines):
        assert_mean(samples.side == side, integrate.trapezoid(*curve.get_data()[::-1]))
    assert len(ax.lines) == 2
    ax.clear()
    assert len(wf.plot.end_points(simulation, samples, ax=ax).lines[0].get_xdata()) == rows
    with pytest.raises(ValueError, match="one row at a time"):
        wf.plot.density(simulation.law())
    pieces = wf.Simulation(wf.Quadrant(), wf.Piecewise([0.5], [motion] * 2), (1, 1), 1.0)
    assert wf.plot.domain(pieces, ax=ax).get_aspect() == 1


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delitem(sys.modules, "wedgeflow.plot", raising=False)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        importlib.import_module("wedgeflow.plot")


def test_the_density_of_a_box_and_of_an_interval():
    steady = wf.StationaryLaw(wf.Box(0, (2, np.inf)), wf.Reflected(wf.BrownianMotion((1, -0.01))))
    mesh = Mesh.of(steady)
    inside = steady.pdf(steady.rvs(1e5, rng=0))[:, None] > mesh.levels(np.array([0.9, 0.5]))
    assert inside.mean(axis=0) == pytest.approx([0.9, 0.5], abs=0.02)
    assert wf.plot.density(steady).collections
    law = wf.Simulation(wf.Box(0, 1000), wf.BrownianMotion(100), 1, 1).law()
    x, density = wf.plot.density(law).lines[0].get_data()
    assert np.diff(x) @ (density[1:] + density[:-1]) / 2 == pytest.approx(1, abs=0.01)
    with pytest.raises(ValueError, match="one or two dimensions"):
        wf.plot.density(wf.Simulation(wf.Box((0, 0, 0)), wf.BrownianMotion(), (1, 1, 1), 1).law())


@pytest.mark.parametrize("draw", [wf.plot.exit_times, wf.plot.end_points])
def test_a_table_in_place_of_samples_is_refused(draw):
    simulation = wf.Simulation(wf.Quadrant(), PLAIN, (1, 1), 1.0)
    with pytest.raises(TypeError, match=r"simulation\.sample.*got dict.*histogram"):
        draw(simulation, {"time": [1.0], "side": [0]})
    with pytest.raises(TypeError, match="simulation must"):
        draw(simulation.law(), simulation.sample(5, rng=0))
