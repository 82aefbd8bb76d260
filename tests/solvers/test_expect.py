"""`Simulation.expect` by the closed forms: published prices, martingales, and its error."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from support import regions
from support.notes import two_asset_call, two_assets
from support.problems import PLAIN, REFLECTED, assert_near, setting_a

import wedgeflow as wf
from wedgeflow.laws.expectation import panels, total
from wedgeflow_polygon import Polygon, Strip

INF = np.inf
SKEWED = wf.BrownianMotion((-0.4, 0.3), [[1, 0.5], [0.5, 2]])


def assert_covers(solution, expected, rtol):
    assert np.all(np.abs(solution.value - expected) <= solution.error)
    assert np.all(solution.error <= rtol * np.abs(expected))


@pytest.mark.parametrize(
    ("barriers", "rho", "price"), [((0, 95), 0.5, 6.66089406464), ((90, 95), 0.6, 6.70668307245)]
)
def test_the_two_asset_options(barriers, rho, price):
    assert_covers(two_assets(barriers, rho).expect(two_asset_call, rtol=1e-9), price, 1e-9)


@pytest.mark.slow_except("half-plane", "corner", "kink")
@pytest.mark.parametrize("kind", regions.KINDS)
def test_the_error_covers_a_few_random_breaks(kind):
    true, reported = regions.errors(kind, 1e-5, range(2))
    assert np.all(true <= reported)


@pytest.mark.slow
@pytest.mark.parametrize("kind", regions.KINDS)
@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_the_error_covers_many_random_breaks(kind, rtol):
    true, reported = regions.errors(kind, rtol, range(2, 8))
    assert np.all(true <= reported)
    assert np.all(reported <= 1.01 * rtol)


@pytest.mark.slow
def test_a_region_between_the_first_nodes_is_looked_for():
    true, reported = regions.errors("sharp corner", 1e-3, [47])
    assert true <= reported


@pytest.mark.slow
def test_a_needle_is_followed_to_its_tip():
    true, reported = regions.errors("sharp corner", 1e-8, [185, 187])
    assert np.all(true <= reported)


@pytest.mark.slow
def test_without_hints_a_corners_tip_is_lost(monkeypatch):
    monkeypatch.setattr(panels.Panels, "hints", lambda self, chosen: None)
    true, reported = regions.errors("sharp corner", 1e-5, range(3))
    assert np.any(true > 10 * reported)


@pytest.mark.slow_except("0.7", "0.0004")
@pytest.mark.parametrize("gap", [4e-4, 0.01, 0.7, 11, 25])
def test_a_digital_beside_the_wall_or_far_out(gap):
    expected = stats.norm.sf(gap - 1) - stats.norm.sf(gap + 1)
    line = wf.Simulation(wf.Box(0), PLAIN, 1, wf.Killed(1))
    assert_covers(line.expect(lambda s: s.x > gap, rtol=1e-9), expected, 1e-9)
    plane = wf.Simulation(wf.Quadrant(), PLAIN, (1, 1), wf.Killed(1))
    other = 1 - 2 * stats.norm.sf(1)
    assert_covers(plane.expect(lambda s: s.y > gap, rtol=1e-7), expected * other, 1e-7)


def test_a_narrow_corridor_and_a_payoff_that_grows_fast():
    free = wf.Simulation(wf.Box(-INF), PLAIN, 0, 1)
    corridor = stats.norm.cdf(0.73) - stats.norm.cdf(0.72)
    assert_covers(free.expect(lambda s: (s.x > 0.72) & (s.x < 0.73)), corridor, 1e-6)
    assert_covers(free.expect(lambda s: np.exp(8 * s.x)), np.exp(32), 1e-6)


@pytest.mark.slow_except(
    "domain1-start1",
    "domain4-start4",
    "domain5-start5",
    "domain6-start6",
    "domain7-start7",
    "domain8-start8",
)
@pytest.mark.parametrize(
    ("domain", "start"),
    [
        (wf.Wedge(0.02), (20, 0.1)),
        (wf.Wedge(np.pi / 3 + 1e-9, apex=(1, 0)), (2, 0.5)),
        (wf.Wedge(2.5, rotation=1), (0, 1)),
        (wf.Wedge(6.2), (0.5, 0.1)),
        (wf.Wedge(np.pi), (400, 1)),
        (wf.Box(high=(INF, 1)), (0, 0)),
        (Strip(0, 2, axis=1), (0, 0.5)),
        (Strip(0, 2).transformed([[1, 2], [-1, 1]]), (0.5, -0.5)),
        (wf.Quadrant(), (0, 1)),
        (wf.Quadrant(), (1e-6, 1e-6)),
    ],
)
def test_martingales_weigh_survivors_against_exits(domain, start):
    theta = np.array([0.3, -0.2])
    rate = theta @ SKEWED.drift + theta @ SKEWED.covariance @ theta / 2

    def martingales(s):
        return np.column_stack(
            [np.ones(len(s)), np.exp((s.position - start) @ theta - rate * s.time)]
        )

    assert_covers(wf.Simulation(domain, SKEWED, start, 1.5).expect(martingales, rtol=1e-8), 1, 1e-8)


def test_exits_with_no_horizon():
    mean = 2.25 * np.sin(0.3) * np.sin(0.6) / np.cos(0.9)  # its tail falls only like t^−1.75
    found = setting_a(until=wf.FirstExit()).expect(lambda s: np.column_stack([s.time, s.radius**2]))
    assert_covers(found, [mean, 2.25 + 2 * mean], 1e-6)
    assert_covers(setting_a(REFLECTED).expect(lambda s: s.radius**2), 4.25, 1e-6)


def test_paths_that_never_exit_count_too():
    away = wf.Simulation(wf.Box(0), wf.BrownianMotion(0.5), 1, wf.FirstExit())
    assert_covers(away.expect(lambda s: s.time == INF), 1 - np.exp(-1), 1e-6)
    with pytest.raises(ValueError, match="never exit"):
        away.expect(lambda s: s.time)


def test_a_jump_in_time_and_a_rare_exit():
    far = wf.Simulation(wf.Box(0), PLAIN, 12, 1)
    assert_covers(far.expect(lambda s: s.time < 0.9), 2 * stats.norm.sf(12 / 0.9**0.5), 1e-6)
    swift = wf.Simulation(wf.Box(0), wf.BrownianMotion(-1e6), 3, wf.FirstExit())
    assert_covers(swift.expect(lambda s: s.time), 3e-6, 1e-6)


@attrs.frozen
class Discounted(wf.Termination):
    horizon: float = 1.0

    def weight(self, samples):
        return np.exp(-0.4 * samples.time) * (1 + samples.side) ** 2 + ~samples.exited


def random_problem(rng):
    """Some independent groups in up to three dimensions, with rows."""
    d, low, high = 1 + rng.integers(3), -0.5 - rng.random(3), 0.5 + rng.random(3)
    covariance, reflects = np.diag(rng.uniform(0.5, 2, 3)), []
    low[rng.random(3) < 0.3], high[1:][rng.random(2) < 0.6] = -INF, INF
    if d > 1 and rng.random() < 0.5:
        low[:2], high[:2] = (-INF, -1), (1, INF)
        covariance[0, 1] = covariance[1, 0] = rng.uniform(-0.45, 0.45)
    elif np.isfinite(low[0]):
        reflects = [0]
    motion = wf.BrownianMotion(rng.normal(0, 0.7, (2, d)), covariance[:d, :d])
    process = wf.Reflected(motion, sides=reflects) if reflects else motion
    until = [0.7, wf.Killed(0.7), Discounted()][rng.integers(3)]
    return wf.Simulation(wf.Box(low[:d], high[:d]), process, rng.uniform(-0.4, 0.4, (2, d)), until)


@pytest.mark.slow_except("1")
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 5, 6, 7, 9, 11))]
)
def test_random_problems_agree_with_sampling(seed):
    def f(s):
        spread = np.maximum(s.position[:, -1] - 0.5 * s.x, 0)
        return np.column_stack([spread * (1 + s.row), (s.time > 0.3) * (s.side + 2)])

    simulation = random_problem(np.random.default_rng(seed))
    solution = simulation.expect(f, rtol=1e-3)
    assert_near(simulation.estimate(f, 60_000, rng=seed), solution.value, solution.error)


def test_a_race_of_many_needs_only_what_is_read():
    drift = np.linspace(1, 0.2, 6)
    race = wf.Simulation(
        wf.Box(high=np.ones(6)), wf.BrownianMotion(drift), np.zeros(6), wf.FirstExit()
    )
    law = race.law()
    found = race.expect(lambda s: np.column_stack([s.time, s.side == 2, s.position[:, 4]]))
    mean = law.mean_exit_time()
    assert_covers(found, [mean, law.exit_probability(2), drift[4] * mean], 1e-6)
    with pytest.raises(ValueError, match=r"over 6 variables.*estimate"):
        race.expect(lambda s: s.position.sum(axis=1))


@pytest.mark.parametrize(
    "f",
    [
        lambda s: (abs(s.position) < 1).all(axis=1),
        lambda s: np.asarray(s.position)[:, 0],
        lambda s: s[~s.exited].position[:, 0],
        lambda s: [max(point) for point in s.position],
        lambda s: s.position[np.arange(len(s)), np.arange(len(s)) % 5],
    ],
)
def test_no_way_of_reading_the_position_goes_unseen(f):
    with pytest.raises(ValueError, match="over 5 variables"):
        wf.Simulation(wf.Box([-20] * 5), PLAIN, np.zeros(5), wf.Killed(1)).expect(f)


def test_a_coordinate_may_be_read_only_now_and_then():
    ruin = wf.Simulation(wf.Box(0, 2), wf.BrownianMotion(0.3), 1, 1)
    found = ruin.expect(lambda s: s.x * s.exited if s.exited.any() else np.zeros(len(s)))
    assert_covers(found, 2 * ruin.law().exit_probability(1, 1), 1e-6)
    queue = wf.Simulation(wf.Box(0), wf.Reflected(wf.BrownianMotion(-1)), 3, 12)
    late = queue.expect(wf.Integral(lambda t, x: x, since=11), rtol=1e-9).value
    assert_covers(queue.expect(wf.Integral(lambda t, x: x[:, 0] if t > 11 else 0)), late, 1e-6)


@pytest.mark.slow
def test_a_digital_on_three_shares():
    three = wf.Simulation(wf.Box([-20] * 3), PLAIN, (1, 1, 1), wf.Killed(1))
    found = three.expect(lambda s: (s.position > 1.4).all(axis=1))
    assert_covers(found, stats.norm.sf(0.4) ** 3, 1e-6)


def test_slow_tails_are_in_the_error():
    steady = wf.StationaryLaw(wf.Box(0), wf.Reflected(wf.BrownianMotion(-0.5)))
    for rate in (0.5, 0.85, 0.9):
        assert_covers(steady.expect(lambda x, a=rate: np.exp(a * x[:, 0])), 1 / (1 - rate), 1e-8)
    levy = wf.Simulation(wf.Box(0), PLAIN, 1, wf.FirstExit())
    with pytest.warns(wf.AccuracyWarning, match="far out in a tail"):
        found = levy.expect(lambda s: s.time**0.48)
    assert_covers(found, special.gamma(0.02) / 2**0.48 / np.pi**0.5, 0.2)
    held = wf.Reflected(wf.BrownianMotion(-200), sides=[0])
    with pytest.raises(ValueError, match="1e65 times as long"):
        wf.Simulation(wf.Box(0, 1), held, 0.9, wf.FirstExit(), solver="closed-form").expect(len)


def test_perpetual_costs():
    def cost(low, motion, g, discount=0.0):
        endless = wf.Simulation(wf.Box(low), motion, 0, wf.FirstExit())
        return endless.expect(wf.Integral(g, discount=discount))

    leland = cost(np.log(0.5), wf.BrownianMotion(0, 0.04), lambda t, x: np.exp(x), 0.1)
    assert_covers(leland, (1 - 0.5 ** (1 + 5**0.5)) / 0.08, 1e-6)
    growing = cost(-1, wf.BrownianMotion(-1), lambda t, x: x**0, -0.45)
    assert_covers(growing, np.expm1(1 - 0.1**0.5) / 0.45, 1e-6)
    escaping = cost(-1, wf.BrownianMotion(1), lambda t, x: np.exp(-0.1 * t))
    assert_covers(escaping, -10 * np.expm1(-1 - 1.2**0.5), 1e-6)
    with pytest.raises(OverflowError, match="may not be finite"):
        cost(-1, wf.BrownianMotion(-1), lambda t, x: 1, -0.6)


def test_a_parallelogram_is_a_box_in_other_coordinates():
    matrix = np.array([[1, 0.5], [0, 1]])
    slanted = Polygon(np.array([(0, 0), (1, 0), (1, 2), (0, 2)]) @ matrix.T)
    motion = wf.BrownianMotion(covariance=matrix @ matrix.T)
    ours = wf.Simulation(slanted, motion, matrix @ (0.3, 1), 0.5)
    theirs = wf.Simulation(wf.Box(0, (1, 2)), PLAIN, (0.3, 1), 0.5)
    expected = theirs.expect(lambda s: s.x * s.y**2 + (s.side == 3), rtol=1e-9).value
    assert_covers(ours.expect(lambda s: (s.x - s.y / 2) * s.y**2 + (s.side == 2)), expected, 1e-6)


@pytest.mark.slow
def test_no_time_and_a_mean_that_cancels():
    assert wf.Simulation(wf.Box(0, 1), PLAIN, 0.3, 0).expect(lambda s: s.x).value == 0.3
    zero = wf.Simulation(wf.Box(-1, 2), PLAIN, 0, 1).expect(lambda s: s.x)
    assert abs(zero.value) <= zero.error < 1e-9
    assert setting_a().expect(lambda s: 0 * s.x) == wf.Solution(0, 0, "closed forms")


def test_what_was_not_reached_is_said(monkeypatch):
    with pytest.warns(wf.AccuracyWarning, match=r"rtol=1e-15 was not reached.*ten digits") as seen:
        setting_a().expect(lambda s: s.time, rtol=1e-15)
    assert seen[0].filename == __file__
    with pytest.warns(wf.AccuracyWarning, match="may not be finite"):
        wf.Simulation(wf.Quadrant(), PLAIN, (1, 1), wf.FirstExit()).expect(lambda s: s.time)
    monkeypatch.setattr(total, "_POINTS", 2e5)
    with pytest.warns(wf.AccuracyWarning, match="too many breaks"):
        stripes = setting_a(REFLECTED).expect(lambda s: np.floor(300 * s.x) % 2)
    assert abs(stripes.value - 0.5) < stripes.error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: setting_a().expect(lambda s: s.hit_time[:, 0] < 1), "time and side.*estimate"),
        (lambda: setting_a(REFLECTED).expect(lambda s: s.local_time[:, 0]), "boundary=.*estimate"),
        (
            lambda: setting_a(record={"a": wf.At([1])}).expect(lambda s: s.recorded["a"][:, 0]),
            "Integral itself.*estimate",
        ),
        (lambda: setting_a(wf.Watched(PLAIN)).expect(lambda s: s.x), "watched.*Killed.*estimate"),
        (lambda: setting_a().expect(lambda s: 1.0), "one value or one row"),
        (lambda: setting_a().expect(3), "must be a function"),
        (lambda: setting_a().expect(lambda s: s.x, rtol=0), "rtol must be between"),
        (
            lambda: wf.Simulation(Strip(0, 1), wf.Reflected(SKEWED), (0, 0), 1).expect(
                lambda s: s.y
            ),
            "no wall",
        ),
    ],
)
def test_refusals_give_the_way_out(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_solution_stands_for_its_value():
    solution = wf.Solution([1.25, 2e-12], [3e-9, 4e-15], "mine")
    assert repr(solution) == "<Solution [1.2500000000 ± 3.0e-09, 2.0000e-12 ± 4.0e-15] (mine)>"
    assert (float(wf.Solution(1.5, 0, "")), f"{solution:.1f}") == (1.5, "[1.2, 0.0]")


def generator_of(theta, motion, discount):
    """The running cost whose mean, by Dynkin's formula, is the change in exp(θ·x − discount·t)."""
    rate = theta @ motion.drift + theta @ motion.covariance @ theta / 2 - discount
    return wf.Integral(lambda t, x: rate * np.exp(x @ theta), discount=discount)


@pytest.mark.slow_except("domain1-until1")
@pytest.mark.parametrize(
    ("domain", "until"),
    [
        (wf.Box(0, (2, INF)), 1.0),
        (Strip(0, 2), wf.FirstExit()),
        pytest.param(wf.Wedge(2), 1.0, marks=pytest.mark.slow),
    ],
)
def test_running_costs_obey_dynkins_formula(domain, until):
    motion, theta = (
        (SKEWED, wf.BrownianMotion((1, -1)))[isinstance(domain, wf.Box)],
        np.array([0.7, 0.2]),
    )
    simulation = wf.Simulation(domain, motion, (1, 1), until)
    end = simulation.expect(lambda s: np.exp(s.position @ theta - 0.6 * s.time), rtol=1e-9)
    cost = simulation.expect(generator_of(theta, motion, 0.6), rtol=1e-4)
    assert_covers(cost, end.value - np.exp(0.9), 1e-4)


def test_costs_at_the_walls_and_for_ever():
    queue = wf.Reflected(wf.BrownianMotion(-0.5, 2), directions=[2, -1])
    endless = wf.Simulation(wf.Box(0, 2), queue, 0, wf.FirstExit(), solver="closed-form")
    # Itô's formula for exp(−0.3·t)·(X + 1) leaves just its value at the start.
    cost = wf.Integral(lambda t, x: 0.3 * (x + 1) + 0.5, discount=0.3, boundary=(-2, 1))
    assert_covers(endless.expect(cost), 1, 1e-6)
    with pytest.raises(ValueError, match="would never end"):
        endless.expect(wf.Integral(lambda t, x: x))
    corner = wf.Simulation(wf.Quadrant(), wf.Reflected(wf.BrownianMotion(covariance=4)), (0, 1), 2)
    idle = corner.expect(wf.Integral(None, boundary=(1, 0), since=0.5))
    assert_covers(idle, 2 * np.sqrt(2 / np.pi) * (2**0.5 - 0.5**0.5), 1e-6)


def test_under_killed_a_cost_counts_only_for_survivors():
    # Given survival to time 1, X is weighted by its chance of lasting from t to 1.
    def at(x, t):
        return x * wf.laws.half_line_pdf(x, 1, t) * (1 - 2 * stats.norm.sf(x / np.sqrt(1 - t)))

    expected = integrate.quad(lambda t: integrate.fixed_quad(at, 0, 9, (t,), 400)[0], 0.2, 1)[0]
    both = wf.Simulation(wf.Box((0, 0), (INF, 3)), PLAIN, (1, 1), wf.Killed(1))
    other = wf.Simulation(wf.Box(0, 3), PLAIN, 1, 1).law().survival(1)
    found = both.expect(wf.Integral(lambda t, x: x[:, 0], since=0.2))
    assert found.value == pytest.approx(expected * other, rel=1e-7)
    with pytest.raises(ValueError, match="under the weights of Discounted"):
        attrs.evolve(both, until=Discounted()).expect(wf.Integral(lambda t, x: 1))


def test_the_time_spent_is_the_mean_of_the_stopped_time():
    simulation = setting_a()
    spent = simulation.expect(wf.Integral(lambda t, x: 1))
    assert_allclose([spent.value, simulation.expect(lambda s: s.time).value], 0.3904785283, 1e-9)
