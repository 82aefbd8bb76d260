"""Published values, and those of an independent prototype; docs/references.md has their sources."""

import numpy as np
import pytest

import wedgeflow as wf
from wedgeflow_polygon import Polygon

MOTION = wf.BrownianMotion((-1, 0.25), [[2.25, -0.25], [-0.25, 1]])
PUSHES = np.transpose([(1, -1), (0, 1), (-1, 0), (1, -1)])
TOLERANCES = pytest.mark.parametrize("rtol", [1e-3, pytest.param(1e-6, marks=pytest.mark.slow)])


def solved(*arguments):
    return wf.Simulation(*arguments, solver="fem")


def assert_digits(found, quoted, rtol):
    """Within rtol, or the solution's own error, and a unit of the last digit that is quoted."""
    reference = np.array(quoted.split(), float)
    digits = [len(word.split("e")[0].replace(".", "").lstrip("0")) for word in quoted.split()]
    unit = 10 ** (np.floor(np.log10(reference)) + 1 - digits)
    error = getattr(found, "error", rtol * reference)
    assert np.all(error <= 1.001 * rtol * reference)
    assert np.all(np.abs(np.ravel(getattr(found, "value", found)) - reference) <= error + unit)


@pytest.mark.slow_except(
    "1-motion0-0.5515064 0.4484936-0.8052947 1.6105895 1.6105895 0.8052947-0.001",
    "25-motion2-8.578226 7.715122-0.10720632 0.09016686 0.01516686 0.00796054-0.001",
)
@TOLERANCES
@pytest.mark.parametrize(
    ("size", "motion", "means", "rates"),
    [
        (
            1,
            wf.BrownianMotion(covariance=2),
            "0.5515064 0.4484936",
            "0.8052947 1.6105895 1.6105895 0.8052947",
        ),
        (2.5, MOTION, "0.8578226 0.7715122", "1.0720632 0.9016686 0.1516686 0.0796054"),
        (
            25,
            wf.BrownianMotion((-0.1, 0.025), MOTION.covariance),
            "8.578226 7.715122",
            "0.10720632 0.09016686 0.01516686 0.00796054",
        ),
        (16, MOTION, "1.1250854 1.2184429", "0.9999725 0.7500007 7.0495e-7 2.81783e-5"),
    ],
)
def test_finite_buffers(size, motion, means, rates, rtol):
    network = wf.Reflected(motion, directions=PUSHES)
    steady = wf.StationaryLaw(wf.Box(0, (size, size)), network, solver="fem", rtol=rtol)
    assert_digits(steady.expect(lambda x: x), means, rtol)
    assert_digits(steady.local_time_rate, rates, rtol)


@pytest.mark.slow_except("2.5-5.383785-0.001", "21-1772905-0.001")
@TOLERANCES
@pytest.mark.parametrize(("size", "mean"), [(2.5, "5.383785"), (8, "520.8787"), (21, "1772905")])
def test_overflow(size, mean, rtol):
    network = wf.Reflected(MOTION, directions=PUSHES, sides=[0, 1])
    filling = solved(wf.Box(0, (size, size)), network, (0, 0), wf.FirstExit())
    assert_digits(filling.law(rtol=rtol).mean_exit_time(), mean, rtol)
    if size == 8:
        assert_digits(filling.expect(lambda s: s.time, rtol=rtol), mean, rtol)


@pytest.mark.slow_except("3-0.001")
@TOLERANCES
@pytest.mark.parametrize("size", [3, 47])
def test_overflow_on_a_line_keeps_its_digits_beyond_1e20(size, rtol):
    queue = wf.Reflected(wf.BrownianMotion(-1, 2), sides=[0])
    filling, mean = solved(wf.Box(0, size), queue, 0, wf.FirstExit()), np.exp(size) - size - 1
    assert filling.law(rtol=rtol).mean_exit_time() == pytest.approx(mean, rel=rtol)
    assert_digits(filling.expect(lambda s: s.time, rtol=rtol), f"{mean:.12e}", rtol)


@pytest.mark.slow
@TOLERANCES
def test_a_switching_control(rtol):
    control = wf.ItoProcess(lambda t, x: np.where(x[:, :1] > 0.5, (-2, -1), (0, -1)))
    network = wf.Reflected(control, directions=[[1, 0], [-1, 1]])
    cost = wf.Integral(lambda t, x: x @ [2, 1.9], discount=0.25)
    found = solved(wf.Quadrant(), network, (0, 0), wf.FirstExit()).expect(cost, rtol=rtol)
    assert_digits(found, "5.70158", rtol)


@TOLERANCES
@pytest.mark.parametrize(("load", "means"), [(0.9, "11.086 11.906"), (0.7, "2.874 3.087")])
def test_a_network_with_feedback(load, means, rtol):
    pushes = np.array([[1, -0.25], [-0.8, 1]])
    drift = [1, 0] - pushes @ [1.25, 1] / load
    motion = wf.BrownianMotion(drift, [[2.90625, -0.875], [-0.875, 2.1]])
    network = wf.Reflected(motion, directions=pushes)
    steady = wf.StationaryLaw(wf.Quadrant(), network, solver="fem", rtol=rtol)
    assert_digits(steady.expect(lambda x: x), means, rtol)


@TOLERANCES
@pytest.mark.parametrize(("width", "mean"), [(0.1, "2.178687"), (0.01, "3.64191")])
def test_escape_through_a_window(width, mean, rtol):
    room = Polygon([(0, 0), (0.5 - width / 2, 0), (0.5 + width / 2, 0), (1, 0), (1, 1), (0, 1)])
    walls = wf.Reflected(wf.BrownianMotion(), sides=[0, 2, 3, 4, 5])
    law = solved(room, walls, (0.5, 1), wf.FirstExit()).law(rtol=rtol)
    assert_digits(law.mean_exit_time(), mean, rtol)


@TOLERANCES
def test_escape_from_an_l(rtol):
    room = Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])
    escape = solved(room, wf.BrownianMotion(), (-0.5, -0.5), wf.FirstExit())
    assert_digits(escape.expect(wf.Integral(lambda t, x: 1), rtol=rtol), "0.2621059", rtol)


def race(drives, leak, inhibition, noise, threshold):
    leaky = wf.ItoProcess(lambda t, x: drives - x @ [[leak, inhibition], [inhibition, leak]], noise)
    floored = wf.Reflected(leaky, sides=[0, 1])
    return solved(wf.Box(0, (threshold, threshold)), floored, (0, 0), wf.FirstExit())


@TOLERANCES
def test_leaky_races(rtol):
    first = race((1.5, 0.8), 0.5, 0.5, 1, 1.5)
    found = first.expect(lambda s: np.column_stack([s.side == 2, s.time]), rtol=rtol)
    assert_digits(found, "0.6851147 0.8609102", rtol)
    law = race((4, 3), 3, 3, 1, 1).law(rtol=rtol)
    assert_digits([law.exit_probability(2), law.mean_exit_time()], "0.6815075 0.3645120", rtol)
    law = race((1.8, 1.2), 1.5, 2, 0.7, 1).law(rtol=rtol)
    assert_digits(law.mean_exit_time(), "0.9700834", rtol)
    densities = law.exit_time_pdf([0.15, 0.3, 0.6, 1.2, 2.5], [[2], [3]])
    assert_digits(densities[0], "0.0806635 0.5791572 0.6823383 0.2990840 0.0424677", rtol)
    assert_digits(densities[1], "0.0256480 0.1909673 0.2304156 0.1015600 0.0144249", rtol)


@TOLERANCES
def test_drift_diffusion(rtol):
    law = solved(wf.Box(-1, 1), wf.BrownianMotion(1), 0, wf.FirstExit()).law(rtol=rtol)
    found = law.exit_time_pdf([0.25, 0.5, 1], 1)
    assert_digits(found, "1.03614041552 0.877898182961 0.377033887991", rtol)


def call(strike, discount, price=np.exp):
    return lambda s: np.exp(-discount) * np.maximum(price(s.x) - strike, 0)


@pytest.mark.slow_except("0.6-low1-6.70668307245-0.001")
@TOLERANCES
@pytest.mark.parametrize(
    ("rho", "low", "price"),
    [(0.5, (-np.inf, np.log(95)), "6.66089406464"), (0.6, np.log([90, 95]), "6.70668307245")],
)
def test_two_assets(rho, low, price, rtol):
    shares = wf.BrownianMotion((0.06, 0.06), 0.04 * np.array([[1, rho], [rho, 1]]))
    option = solved(wf.Box(low), shares, np.log([100, 100]), wf.Killed(0.5))
    assert_digits(option.expect(call(90, 0.04), rtol=rtol), price, rtol)


@pytest.mark.slow_except("1.5-0.8-7.34407-0.001")
@TOLERANCES
@pytest.mark.parametrize(("kappa", "xi", "price"), [(1.5, 0.8, "7.34407"), (2, 0.3, "8.605446")])
def test_heston(kappa, xi, price, rtol):
    root = np.array([[1, 0], [-0.7 * xi, xi * np.sqrt(0.51)]])
    process = wf.ItoProcess(
        lambda t, x: np.column_stack([0.03 - x[:, 1] / 2, kappa * (0.04 - x[:, 1])]),
        lambda t, x: np.sqrt(x[:, 1, None, None]) * root,
    )
    # Under Feller's condition the variance never reaches 0, so that side may be left to absorb.
    process = wf.Reflected(process, sides=[1]) if xi**2 > 0.08 * kappa else process
    option = solved(wf.Box((np.log(85), 0)), process, (np.log(100), 0.04), wf.Killed(1))
    assert_digits(option.expect(call(100, 0.03), rtol=rtol), price, rtol)


@TOLERANCES
def test_constant_elasticity(rtol):
    share = wf.ItoProcess(lambda t, x: 0.1 * x, lambda t, x: 0.25 * x * (x / 100) ** -2)
    option = solved(wf.Box(90), share, 100, wf.Killed(0.5))
    assert_digits(option.expect(call(100, 0.05, np.asarray), rtol=rtol), "8.1218", rtol)
