"""The error of a stepped estimate is reported, or warned of; and sound runs are left in peace."""

import itertools
import math
import re
import warnings

import attrs
import numpy as np
import pytest
from scipy import special
from support.identities import network, overflow, tandem, thin_wedge
from support.problems import PLAIN, REFLECTED, assert_near, ou_drift, setting_a, square

import wedgeflow as wf
from wedgeflow._engine.estimation import driver
from wedgeflow._engine.planning import grid
from wedgeflow_polygon import Polygon

FAR = wf.Quadrant((-50, -50))
DECAY = wf.ItoProcess(lambda t, x: -x)


def is_honest(simulation, f, truth, n, **options):
    """The truth is within 4.5 standard errors and twice the residual bias, or it warns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wf.AccuracyWarning)
        estimate = simulation.estimate(f, n, rng=0, **options)
    slack = 4.5 * estimate.standard_error + 2 * abs(estimate.residual_bias)
    return bool(caught) or abs(estimate.value - truth) <= slack


def thin_box(scheme):
    """Each coordinate reflects alone, and the short one is uniform long before time 1."""
    box = Polygon([(0, 0), (1, 0), (1, 0.001), (0, 0.001)])
    simulation = wf.Simulation(box, REFLECTED, (0.5, 0.0001), 1.0, scheme=scheme)
    return simulation, lambda s: (1000 * s.y) ** 2, 1 / 3


@pytest.mark.slow
@pytest.mark.parametrize("extrapolate", [False, True])
@pytest.mark.parametrize("steps", [1, 2, 4, 8, 16, 25, 64])
def test_the_sweep_of_identities(steps, extrapolate):
    scheme = wf.Euler(steps)
    pairs = itertools.product((-0.5, 0.5, 0.9, 0.99), (-0.9, 0, 0.9))
    wedges = itertools.product((0.05, 0.1, 0.3, 0.5, 1, 3), (0, 1, 3))
    cases = [network(*each, scheme) for each in pairs] + [thin_wedge(*w, scheme) for w in wedges]
    for case in [*cases, thin_box(scheme)]:
        assert is_honest(*case, 20_000, extrapolate=extrapolate), case[0]


def test_extrapolation_is_at_the_corners_order(monkeypatch):
    simulation, f, truth = network(0.9, 0, wf.Euler(16))
    assert_near(simulation.estimate(f, 2e5, rng=0, extrapolate=True), truth)
    monkeypatch.setattr(wf.SkorokhodSampler, "order", lambda self, step: 1.0)
    with pytest.warns(wf.AccuracyWarning, match=r"not converge at order 1 .* at 0.[56]\d* or less"):
        measured = simulation.estimate(f, 2e5, rng=0, extrapolate=True)
    assert_near(measured, truth, measured.residual_bias)
    # At the declared order, a third of the bias would have stayed.
    assert abs(measured.value - truth) < measured.bias / 4


def test_a_plain_run_reports_its_bias_from_a_pilot():
    simulation, f, truth = network(0.9, 0, wf.Euler(16))
    sizes = []
    estimate = simulation.estimate(lambda s: sizes.append(len(s)) or f(s), 4e5, rng=0)
    # The pilot is too noisy to rule out a somewhat lower order, and allows for one.
    assert 0.85 < estimate.residual_bias / (estimate.value - truth) < 1.7
    assert f"residual bias {estimate.residual_bias:+.2g}" in str(estimate)
    assert sum(sizes) == 400_000 + 2 * 25_000
    assert setting_a().estimate(square, 100).residual_bias == 0
    assert (
        setting_a(until=wf.FirstExit(), sampler="metzler").estimate(square, 9).residual_bias is None
    )


def test_a_gross_bias_says_what_to_change():
    simulation, f, _ = thin_wedge(0.1, 1, wf.Euler(100))
    with pytest.warns(
        wf.AccuracyWarning, match=r'bias of about \+(9|10|11).*"auto".*TwoStep'
    ) as caught:
        simulation.estimate(f, 2000, rng=0)
    assert caught[0].filename == __file__


@pytest.mark.slow_except("3-False")
@pytest.mark.parametrize("extrapolate", [False, True])
@pytest.mark.parametrize("n", [3, 30, 1000])
def test_sound_runs_get_no_warning(n, extrapolate):
    cases = [
        tandem(wf.Euler(40))[:2],
        (setting_a(wf.ItoProcess(ou_drift), scheme=wf.Euler(20)), square),
    ]
    for (simulation, f), seed in itertools.product(cases, range(4)):
        assert simulation.estimate(f, n, rng=seed, extrapolate=extrapolate).residual_bias != 0


@pytest.mark.slow
def test_extrapolation_costs_little_variance():
    simulation, f, _ = tandem(wf.Euler(40))
    plain, coupled = (simulation.estimate(f, 3e4, rng=0, extrapolate=e) for e in (False, True))
    assert (coupled.standard_error / plain.standard_error) ** 2 < 1.3


@attrs.frozen
class Heun(wf.Scheme):
    """Second order for the mean of a linear drift."""

    steps: int

    def request(self, problem, t, position, duration):
        step = problem.step(t, position, duration)
        later = problem.drift(t + duration, position + duration * step.drift)
        return attrs.evolve(step, drift=(step.drift + later) / 2)

    def order(self, problem):
        return 2


def test_a_scheme_declares_its_order():
    simulation = wf.Simulation(FAR, wf.ItoProcess(DECAY.drift, 0.02), (4, 0), 1, scheme=Heun(16))
    own = 4 * (1 - 1 / 16 + 1 / 512) ** 16 - 4 / math.e
    estimate = simulation.estimate(lambda s: s.x, 2**14, rng=0, extrapolate=True, qmc=True)
    assert abs(estimate.value - 4 / math.e) < own / 20
    assert estimate.bias == pytest.approx(own, rel=0.05)


def test_when_is_extrapolated_at_order_one_half():
    until = 1 | wf.When(lambda t, x: x[:, 0] > 1)
    simulation = wf.Simulation(FAR, PLAIN, (0, 0), until, scheme=wf.Euler(32))
    estimate = simulation.estimate(lambda s: s.x > 1, 1e5, rng=0, extrapolate=True)
    assert_near(estimate, special.erfc(0.5**0.5))
    assert estimate.bias < -15 * estimate.standard_error


def test_a_negative_probability_is_warned_of():
    explosive = wf.ItoProcess(lambda t, x: -4 * x)
    simulation = wf.Simulation(FAR, explosive, (0, 0), 1, scheme=wf.Euler(4))
    with pytest.warns(wf.AccuracyWarning, match="value that it cannot take"):
        assert simulation.estimate(lambda s: s.x > 1.6, 1e4, rng=0, extrapolate=True).value < 0


def test_a_bias_above_the_tolerance_is_warned_of():
    simulation, f, _ = tandem(wf.Euler(32))
    with pytest.warns(wf.AccuracyWarning, match="which bounds only the noise"):
        simulation.estimate(f, 1e9, rng=0, tolerance=0.02)


def test_dense_dates_do_not_hide_the_bias():
    record = {"dates": wf.At(np.arange(1, 17) / 16)}
    simulation = wf.Simulation(FAR, DECAY, (2, 0), 1, scheme=wf.Euler(8), record=record)
    estimate = simulation.estimate(lambda s: s.x, 2e4, rng=0)
    assert estimate.residual_bias == pytest.approx(2 * (15 / 16) ** 16 - 2 / math.e, rel=0.15)


def test_a_callback_that_fails_on_another_grid_spoils_nothing():
    table = {0: -1.0, 0.5: 1.0}
    process = wf.ItoProcess(lambda t, x: np.full_like(x, table[t]))
    simulation = wf.Simulation(FAR, process, (0, 0), 1, scheme=wf.Euler(2))
    with pytest.warns(wf.AccuracyWarning, match="could not be measured.*KeyError"):
        estimate = simulation.estimate(lambda s: s.x, 1e4, rng=0)
    assert_near(estimate, 0)
    assert estimate.residual_bias is None


AUTOMATIC = {
    "r=0.9": (network(0.9, 0, wf.Euler("auto")), 0.1),
    "r=0.99": (network(0.99, -0.9, wf.Euler("auto")), 0.15),
    "r=-0.5": (network(-0.5, 0.9, wf.Euler("auto")), 0.05),
    "thin": (thin_wedge(0.5, 1, wf.Euler("auto")), 0.2),
    "tandem": (tandem(wf.Euler("auto")), 0.03),
    "split": (
        (
            setting_a(wf.Reflected(wf.ItoProcess(ou_drift)), scheme=wf.TwoStep("auto")),
            square,
            3.8519,
        ),
        0.1,
    ),
}


@pytest.mark.slow_except("r=0.99-1", "split-1")
@pytest.mark.parametrize("runs", [1, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", AUTOMATIC)
def test_automatic_steps_meet_the_tolerance(name, runs):
    (simulation, f, truth), tolerance = AUTOMATIC[name]
    estimates = [simulation.estimate(f, 1e9, rng=seed, tolerance=tolerance) for seed in range(runs)]
    for each in estimates:
        assert 1.96 * each.standard_error + abs(each.residual_bias) <= tolerance
        assert_near(each, truth, tolerance / 2)
    assert sum(abs(each.value - truth) > tolerance for each in estimates) <= 10


def test_automatic_steps_warn_at_their_cap(monkeypatch):
    monkeypatch.setattr(driver, "MOST_AUTOMATIC", 16)
    simulation, f, _ = thin_wedge(0.05, 1, wf.Euler("auto"))
    with pytest.warns(wf.AccuracyWarning) as caught:
        simulation.estimate(f, 1e9, rng=0, tolerance=0.1)
    assert "reached its cap of 16 steps" in str(caught[0].message)
    simulation, f, _ = tandem(wf.Euler("auto"))
    with pytest.warns(wf.AccuracyWarning, match="n = 100 ran out"):
        simulation.estimate(f, 100, rng=0, tolerance=0.15)


@pytest.mark.slow
def test_automatic_steps_on_an_exact_problem_and_on_workers():
    exact = setting_a(scheme=wf.Euler("auto")).estimate(square, 1e9, rng=0, tolerance=0.05)
    assert (exact.exact, exact.residual_bias) == (True, 0)
    (simulation, f, _), tolerance = AUTOMATIC["r=-0.5"]
    serial, threaded = (
        simulation.estimate(f, 1e9, rng=0, tolerance=tolerance, workers=w) for w in (1, 2)
    )
    assert serial == threaded


@pytest.mark.slow
@pytest.mark.parametrize(("dt", "n"), [(0.2, 1000), (0.1, 1e5)])
def test_the_overflow_time(dt, n):
    simulation, f, truth = overflow(wf.Euler(dt=dt))
    assert_near(simulation.estimate(f, n, rng=0), truth)


def test_a_step_length_ends_on_the_horizon():
    times = []
    process = wf.ItoProcess(lambda t, x: times.append(t) or 0 * x)
    simulation = wf.Simulation(FAR, process, (0, 0), 1.0, scheme=wf.TwoStep(dt=0.3))
    times.clear()
    assert simulation.sample(3).time.tolist() == [1, 1, 1]
    assert times == [0, 0.3, 0.6, 0.9]


def test_paths_that_never_end_are_reported(monkeypatch):
    monkeypatch.setattr(grid, "_PATIENCE", 100)

    def drifting(speed):
        process = wf.Reflected(wf.BrownianMotion((0, speed)), sides=[0])
        return wf.Simulation(
            wf.Quadrant(), process, (1, 1), wf.FirstExit(), scheme=wf.Euler(dt=0.1)
        )

    with pytest.warns(wf.AccuracyWarning, match="still alive at the step limit.*t = 10 "):
        ends = drifting(1).sample(2000, rng=0)
    assert np.all(ends.time[~ends.exited] == 10)
    with pytest.warns(wf.AccuracyWarning, match="still alive"):
        assert_near(drifting(1).estimate(lambda s: s.exited, 2000, rng=0), np.exp(-2), 1e-3)
    ends = drifting(-0.7).sample(5000, rng=0)  # they are ending fast, so the run goes on
    assert ends.exited.all()
    assert ends.time.max() > 10


def test_advice_puts_the_most_accurate_scheme_first():
    def first(process, until=1.0):
        with pytest.raises(ValueError, match="would work") as caught:
            setting_a(process, until)
        return str(caught.value).split("):\n")[1].split()[0]

    drifting = wf.BrownianMotion((-1, 0))
    assert first(wf.Reflected(drifting)) == "scheme=wf.TwoStep(steps=100)"
    assert (
        first(wf.Reflected(drifting, directions=[[0, 1], [1, 0]])) == "scheme=wf.Euler(steps=100)"
    )
    assert first(DECAY, wf.FirstExit()) == "scheme=wf.Euler(dt=0.01)"


def test_a_scheme_with_one_grid_says_that_its_bias_is_unknown():
    class Fixed(wf.Scheme):
        steps = property(lambda self: 8)

        def request(self, problem, t, position, duration):
            return problem.step(t, position, duration)

    with pytest.warns(wf.AccuracyWarning, match="could not be measured: with_steps"):
        assert setting_a(DECAY, scheme=Fixed()).estimate(square, 100).residual_bias is None


@pytest.mark.slow
def test_paths_that_end_in_their_first_step_hide_no_bias():
    """From 1, with drift −1, the integral of y² until a path meets 0 has mean 4/3."""

    def area(scheme):
        record = {"area": wf.Integral(lambda t, x: x[:, 1] ** 2)}
        motion = wf.BrownianMotion((0, -1))
        simulation = wf.Simulation(
            wf.Wedge(np.pi), motion, (0, 1), 200, scheme=scheme, record=record
        )
        return simulation.estimate(lambda s: s.recorded["area"], 1e6, tolerance=0.1, rng=0)

    assert_near(area(wf.Euler("auto")), 4 / 3, 0.05)
    with pytest.warns(wf.AccuracyWarning) as caught:
        assert area(wf.Euler(20)).value < 1.1
    assert "within the first step" in str(caught[-1].message)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:overflow")
def test_automatic_steps_pass_over_grids_that_blow_up():
    process = wf.Watched(wf.ItoProcess(lambda t, x: -x * x * x))
    simulation = wf.Simulation(wf.Quadrant(), process, (2, 2), 5.0, scheme=wf.Euler("auto"))
    estimate = simulation.estimate(lambda s: s.x**4, 1e6, tolerance=0.2, rng=0)
    assert_near(estimate, 0.5, 0.1)  # at rest, E[2x·drift + 1] = 0


@pytest.mark.slow
def test_a_payoff_without_noise_gets_a_sensible_residual():
    def slope(steps, **options):
        pair = [
            wf.Simulation(FAR, DECAY, (x, 1), 1.0, scheme=wf.Euler(steps)) for x in (0.99, 1.01)
        ]
        return wf.contrast(pair, [-50, 50], lambda s: s.x, 20, rng=0, **options)

    for estimate in (slope(100), slope(100, extrapolate=True)):
        assert 0.9 < abs(estimate.residual_bias / (estimate.value - 1 / math.e)) < 30
    with pytest.warns(wf.AccuracyWarning, match="has a bias"):
        slope(8)


@pytest.mark.slow
def test_noise_does_not_drive_automatic_steps_to_needless_grids():
    """64 steps are enough here. On a finer grid, the measured order is nearly all noise."""
    simulation, f, _ = tandem(wf.Euler("auto"), sampler="numba")
    runs = [simulation.estimate(f, 1e9, rng=seed, tolerance=0.005) for seed in range(6)]
    assert max(int(re.search(r"steps=(\d+)", str(each))[1]) for each in runs) <= 256
