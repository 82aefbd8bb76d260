"""What the pictures hold."""

import importlib
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.problems import PLAIN, REFLECTED, setting_a

import wedgeflow as wf
from wedgeflow_polygon import Polygon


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
    ],
    ids=str,
)
def test_the_shaded_region_is_the_domain(domain, ax):
    assert wf.plot.domain(domain, ax=ax) is ax
    points = np.random.default_rng(0).uniform(
        *np.transpose([ax.get_xlim(), ax.get_ylim()]), (500, 2)
    )
    inside = domain.contains(points)
    assert 0 < inside.mean() < 1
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


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delitem(sys.modules, "wedgeflow.plot", raising=False)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        importlib.import_module("wedgeflow.plot")
