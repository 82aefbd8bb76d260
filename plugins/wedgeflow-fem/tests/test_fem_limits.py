"""What is refused or warned of; a kept mesh; and the plugin as a part of wedgeflow."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from test_fem import FIRST, PLAIN, assert_covers, race, solved

import wedgeflow as wf
from wedgeflow_fem import FiniteElements
from wedgeflow_fem._setting import Setting
from wedgeflow_jumps import Jumps
from wedgeflow_polygon import Polygon, Strip


@pytest.mark.parametrize(
    ("domain", "process"),
    [
        (wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, 1.5)), directions=[[1, 0], [-1, 1]])),
        (Strip(0, 1), wf.Reflected(PLAIN)),
        (wf.Box(0), wf.Reflected(wf.ItoProcess(lambda t, x: 0.1 - np.exp(-x)))),
    ],
)
def test_an_unstable_process_is_refused(domain, process):
    with pytest.raises(ValueError, match="unstable"):
        wf.StationaryLaw(domain, process, solver="fem")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((wf.Box((0, 0, 0)), PLAIN, (1, 1, 1), 1.0), "one or two dimensions"),
        ((wf.Quadrant(), wf.Watched(PLAIN), (1, 1), 1.0), "watched"),
        ((wf.Quadrant(), PLAIN, (1, 1), 1 | wf.When(lambda t, x: x[:, 0] > 2)), "ends paths away"),
    ],
)
def test_what_is_left_to_sampling(arguments, reason):
    with pytest.raises(ValueError, match=f"(?s){reason}.*(estimate|scheme|sampl)"):
        solved(*arguments).expect(lambda s: s.x)


def test_jumps_and_a_sticky_side_are_refused():
    jumping = Jumps(PLAIN, 1.0, lambda n, rng: rng.normal(size=(n, 2)))
    with pytest.raises(ValueError, match="Jumps"):
        solved(wf.Quadrant(), jumping, (1, 1), 1.0)
    held = wf.Reflected(wf.ItoProcess(lambda t, x: -1 + 0 * x, lambda t, x: np.sqrt(x)))
    with pytest.raises(ValueError, match="holds paths"):
        solved(wf.Box(0), held, 0.5, 2.0).expect(lambda s: s.x)


def test_two_wells_too_deep_for_rounding_warn():
    def share(depth):
        wells = wf.Reflected(wf.ItoProcess(lambda t, x: depth * (x - x**3)))
        capped = FiniteElements(max_unknowns=3000)
        return wf.StationaryLaw(wf.Box(-2, 2), wells, solver=capped, rtol=1e-4).sf(0, 1)

    assert share(20) == pytest.approx(0.5, rel=1e-4)
    with pytest.warns(wf.AccuracyWarning, match="not reached"):
        share(120)


@pytest.mark.slow
def test_a_column_for_each_of_several_levels():
    levels, free = np.linspace(-1, 1, 5), solved(wf.Box((-np.inf, -np.inf)), PLAIN, (0, 0), 0.5)
    found = free.expect(lambda s: (s.x + s.y)[:, None] > levels, rtol=1e-3)
    assert_covers(found, norm.sf(levels))


@pytest.mark.slow
def test_it_conforms():
    assert wf.testing.check_solver(FiniteElements())


@pytest.mark.slow
def test_ctrl_c_stops_a_solve():
    """In a process of its own, since a test runner may ignore the signal. Unstopped, it is long."""
    code = """
import signal, threading, wedgeflow as wf
signal.signal(signal.SIGINT, signal.default_int_handler)
rising = wf.ItoProcess(lambda t, x: t - x)
law = wf.Simulation(wf.Box(0, (1, 1)), rising, (0.5, 0.5), 1, solver="fem").law(rtol=1e-12)
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
law.survival(1)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert "KeyboardInterrupt" in run.stderr


def test_the_cap_warns_with_the_figure():
    capped = race(solver=FiniteElements(max_unknowns=1000))
    with pytest.warns(wf.AccuracyWarning, match=r"may be \d.*max_unknowns"):
        assert_covers(capped.expect(wf.Integral(lambda t, x: 1), rtol=1e-9), 0.9700834)
    with pytest.warns(wf.AccuracyWarning, match=r"may be \d.*max_unknowns") as caught:
        capped.law(rtol=1e-9).mean_exit_time()
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_a_kept_mesh_is_smooth_in_the_parameters():
    kept, times = FiniteElements(mesh_of=race()), np.geomspace(0.03, 8, 50)

    def likelihood(shift, solver=kept):
        law = race(2 + shift, 1.1 + shift, solver).law(rtol=1e-4)
        return law.log_likelihood(times, [[2], [3], [-1]]).sum()

    slopes = np.diff([likelihood(1e-6 * step) for step in range(6)]) / 1e-6
    assert slopes == pytest.approx(slopes.mean(), rel=1e-4)
    assert likelihood(0) == pytest.approx(likelihood(0, "fem"), rel=2e-2)
    with pytest.warns(wf.AccuracyWarning, match="mesh_of"):
        race(60, 3, kept).law(rtol=1e-4).exit_time_pdf(0.05)


def test_a_kept_mesh_follows_a_window_and_can_be_pickled():
    def escape(width, solver="fem"):
        room = Polygon([(0, 0), (0.5 - width / 2, 0), (0.5 + width / 2, 0), (1, 0), (1, 1), (0, 1)])
        return solved(
            room, wf.Reflected(PLAIN, sides=[0, 2, 3, 4, 5]), (0.5, 1), FIRST, solver=solver
        )

    kept = FiniteElements(mesh_of=escape(0.13))
    mean = escape(0.1, kept).law(rtol=1e-4).mean_exit_time()
    assert mean == pytest.approx(2.178687, rel=1e-4)
    assert escape(0.1, pickle.loads(pickle.dumps(kept))).law(rtol=1e-4).mean_exit_time() == mean


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.02, 3), min_size=4, max_size=12), st.floats(-0.95, 0.95))
def test_a_mesh_fills_its_polygon(radii, rho):
    corners = wf.polar(radii, np.arange(len(radii)) * 2 * np.pi / len(radii))
    motion = wf.BrownianMotion(covariance=[[1, rho], [rho, 1]])
    mesh = Setting(wf.Model(Polygon(corners), motion, [(0, 0)], FIRST)).first_mesh(None, 1e-3)
    area = np.linalg.det(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)).sum() / 2
    assert mesh.volumes.sum() * np.sqrt(1 - rho**2) == pytest.approx(area, rel=1e-9)
    assert set(mesh.boundary.labels) == set(range(len(radii)))


@pytest.mark.slow
def test_loading_the_plugin_does_not_load_scikit_fem():
    code = "import sys, wedgeflow_fem; assert 'skfem' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("depth", "most"), [(44, 1e-2), (50, 1e-1), (70, np.inf), (100, np.inf), (120, np.inf)]
)
def test_a_deep_double_well_blames_rounding_and_its_error_covers(depth, most):
    well = wf.Reflected(wf.ItoProcess(lambda t, x: -depth * x * (x * x - 1)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = wf.StationaryLaw(wf.Box(-2, 2), well, solver="fem").expect(lambda x: x[:, 0] > 0)
    assert abs(found.value - 0.5) <= found.error <= most
    # Now and then rounding happens to spare the answer, and then there is nothing to warn of.
    assert any("Rounding" in str(each.message) for each in caught) == (found.error > 1e-6)
