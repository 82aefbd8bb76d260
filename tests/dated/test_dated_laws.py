"""Stages and impulses give the right law, in each kind of domain."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats
from support.dated import CALLS, FREE, STILL, above, adding, call, chained
from support.oracle import P_VALUE, passage_cdf
from support.problems import PLAIN, assert_mean, assert_near

import wedgeflow as wf
from wedgeflow_jumps import Jumps
from wedgeflow_polygon import Polygon

INF = np.inf


@pytest.mark.parametrize("n", [2**15, pytest.param(2**21, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("sampler", "qmc"), [(None, 0), ("conditional", 0), (None, 1)])
@pytest.mark.parametrize("name", CALLS)
def test_the_dated_calls(name, sampler, qmc, n):
    domain, process, price = CALLS[name]
    option = wf.Simulation(domain, process, np.log(100), wf.Killed(1), sampler=sampler)
    estimate = option.estimate(call, n, rng=0, qmc=qmc)
    assert option.exact
    assert abs(estimate.value - price) < (7 if qmc else 4.5) * estimate.standard_error  # t has 15
    assert not qmc or estimate.standard_error < 0.006


def test_in_and_out_add_up_with_a_window_that_closes():
    window, (_, share, _) = above(np.log(95), -INF), CALLS["85 then 95"]
    out = wf.Simulation(window, share, np.log(100), wf.Killed(1)).estimate(
        call, 2**16, rng=0, qmc=True
    )
    for sampler in (None, "conditional"):
        watched = wf.Simulation(window, wf.Watched(share), np.log(100), 1, sampler=sampler)
        knock_in = watched.estimate(lambda s: (1 - s.survival) * call(s), 2**16, rng=1)
        assert_near(knock_in, 12.335999 - out.value, 7 * out.standard_error)  # Black and Scholes


def after_a_rise(value, low=-INF):
    """The mean of a function of where a path from 1 is at time ½, if it has not met 0."""
    spread = np.sqrt(0.5)
    x = np.concatenate([np.linspace(0, 0.6, 401), np.linspace(0.6 + 1e-12, 7, 2001)])
    density = stats.norm.pdf(x, 1, spread) - stats.norm.pdf(x, -1, spread)
    return integrate.trapezoid(density * value(x) * (x > low), x)


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("until", [3.0, wf.FirstExit()])
def test_the_whole_law_of_the_first_hit_of_a_wall_that_rises(watched, until):
    watched &= until == 3.0
    process = wf.Watched(PLAIN) if watched else PLAIN
    hit = wf.Simulation(above(0, 0.6), process, 1, until).sample(40_000, rng=0).hit_time[:, 0]
    before, alive = passage_cdf(0.5, 1), after_a_rise(np.ones_like, 0.6)
    times = np.array([0.52, 0.6, 0.8, 1.5, 3])
    later = [after_a_rise(lambda x, t=t: passage_cdf(t, abs(x - 0.6)), 0.6) for t in times - 0.5]
    cdf = [0, passage_cdf(0.25, 1), before, 1 - alive, *(1 - alive + np.array(later)), 1]
    cells = np.searchsorted([0.25, np.nextafter(0.5, 0), 0.5, *times], hit)
    assert stats.chisquare(np.bincount(cells), len(hit) * np.diff(cdf)).pvalue > P_VALUE


def shake(t, x, rng):
    return 0.9 * x + rng.normal(0, 0.2, x.shape)


def stay(t, x, rng):
    return x


SKEW = wf.BrownianMotion((0.2, -0.1), [[1, -0.5], [-0.5, 0.8]])
SOLID = wf.BrownianMotion((0.2, 0, -0.3), 0.5 + 0.5 * np.eye(3))
CORNERS = wf.Quadrant(), wf.Wedge(1.1, apex=(0.3, 0), rotation=0.4)
WINDOWED = Polygon([(0, 0), (1, 0), (3, 0), (0, 4)]), Polygon([(0.5, 0.5), (2, 0), (3, 3), (0, 2)])
CHAINS = {
    "corners": (CORNERS, SKEW, None),
    "corners, compiled": (CORNERS, SKEW, "numba"),
    "corners, halved": (CORNERS, SKEW, "halving"),
    "reflex": ((wf.Wedge(5), wf.Wedge(4, apex=(0.7, 0.8))), SKEW, None),
    "half-plane": ((wf.Quadrant(), wf.Wedge(np.pi, apex=(1, 0.7))), SKEW, None),
    "images": ((wf.Wedge(np.pi / 2), wf.Wedge(np.pi / 3, apex=(0.6, 0.5))), PLAIN, "images"),
    "no wall, then one": ((wf.Box((-INF, -INF)), wf.Box((-INF, 0.5))), SKEW, "bridge"),
    "polygons": (WINDOWED, SKEW, None),
    "box, then polygon": ((wf.Box(0, (3, INF)), WINDOWED[1]), SKEW, None),
    "three dimensions": ((wf.Box(0, (3, INF, 3)), wf.Box((0.5, -INF, 0.3), 2.5)), SOLID, None),
}


@pytest.mark.parametrize("move", [stay, shake])
@pytest.mark.parametrize(
    ("name", "n"),
    [(name, 3000) for name in CHAINS if not name.startswith("corners,")]
    + [pytest.param(name, 40_000, marks=pytest.mark.slow) for name in CHAINS],
)
def test_the_whole_law_is_that_of_two_runs_that_are_chained(name, n, move):
    domains, motion, sampler = CHAINS[name]
    start, process = (
        np.ones(domains[0].dimension),
        wf.Impulses(motion, [0.3] * (move is shake), move),
    )
    simulation = wf.Simulation(wf.Stages([0.3], domains), process, start, 1, sampler=sampler)
    ends = simulation.sample(n, rng=0)
    time, position, exited = chained(domains, motion, start, 0.3, move, n)
    assert simulation.exact
    assert np.mean(ends.time == 0.3) > 0.03
    assert_mean(
        np.column_stack([ends.time == 0.3, ends.exited]) * 1.0 - np.c_[time == 0.3, exited], 0
    )
    for own, other in zip([ends.time, *ends.position.T], [time, *position.T], strict=True):
        assert stats.ks_2samp(own.round(9), other.round(9), method="asymp").pvalue > P_VALUE
    # Each path ends on its side, or if a date ended it, beyond that side.
    for side in range(len(domains[1].sides)):
        late, on_date = (
            ends.position[(ends.side == side) & t] for t in (ends.time > 0.3, ends.time == 0.3)
        )
        assert np.all(domains[1].sides[side].gap(late) < 1e-9)
        assert np.all(domains[1].sides[side].height(on_date) <= 0)


@pytest.mark.parametrize(
    "name",
    [
        "corners",
        "reflex",
        "no wall, then one",
        pytest.param("three dimensions", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("sampler", ["conditional", pytest.param("numba", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:.*no compiled version")
def test_survival_as_a_weight_agrees_with_runs_that_are_chained(name, sampler):
    (domains, motion, _), n = CHAINS[name], 2**13
    start, process = np.ones(domains[0].dimension), wf.Impulses(motion, [0.3], shake)
    killed = wf.Simulation(wf.Stages([0.3], domains), process, start, wf.Killed(1), sampler=sampler)
    estimate = killed.estimate(lambda s: s.position, 4 * n, rng=0, qmc=True)
    _, position, exited = chained(domains, motion, start, 0.3, shake, n)
    assert "Conditional" in estimate.method or len(start) == 3  # where none is compiled
    assert_mean(position * ~exited[:, None], estimate.value, 7 * estimate.standard_error)


@pytest.mark.parametrize("sampler", [None, "conditional"])
@pytest.mark.parametrize("d", [1, 4])
def test_a_barrier_that_is_observed_on_dates_alone(d, sampler):
    """A symmetric walk stays positive for k steps with chance C(2k, k)/4ᵏ (Sparre Andersen)."""
    free, wall = wf.Box([-INF] * d), wf.Box([-INF] * (d - 1) + [0])
    dates = wf.Stages(np.repeat(np.arange(1, 7) / 6, 2), [free, *[wall, free] * 6])
    simulation = wf.Simulation(dates, PLAIN, np.zeros(d), 1, sampler=sampler)
    assert_near(
        simulation.estimate(lambda s: s.survival, 20_000, rng=0), special.comb(12, 6) / 4**6
    )


@pytest.mark.parametrize("sampler", [None, "conditional"])
def test_one_side_is_watched_while_another_absorbs_for_a_time(sampler):
    stages = wf.Stages([0.5], [wf.Box((0, 0)), wf.Box((0.6, -INF))])
    process = wf.Watched(PLAIN, sides=[0])
    simulation = wf.Simulation(stages, process, (1, 1), wf.Killed(1), sampler=sampler)
    clear = after_a_rise(lambda x: 1 - passage_cdf(0.5, abs(x - 0.6)), 0.6)
    estimate = simulation.estimate(lambda s: np.c_[np.ones(len(s)), s.survival], 30_000, rng=0)
    assert_near(estimate, (1 - passage_cdf(0.5, 1)) * np.array([1, clear]))


def test_thresholds_that_drop_favour_neither_side():
    race = wf.Stages([1], [wf.Box(high=(4, 4)), wf.Box(high=(-1, -1))])
    ends = wf.Simulation(race, PLAIN, (0, 0), wf.FirstExit()).sample(2000, rng=0)
    dropped = ends[ends.time == 1]
    assert np.mean(dropped.position.min(axis=1) > -1) > 0.6
    assert np.array_equal(dropped.side, dropped.position.argmax(axis=1))
    assert np.array_equal(np.isfinite(dropped.hit_time).argmax(axis=1), dropped.side)
    assert not dropped.survival.any()


@pytest.mark.parametrize("sides", [[], [2]])
def test_an_impulse_leaves_by_the_first_wall_on_its_way(sides):
    process = wf.Watched(wf.Impulses(STILL, [0.5], adding([-2, -9, -5])), sides=sides)
    ends = wf.Simulation(wf.Box([0, 0, 0]), process, (0.1, 2, 3), 1).sample(1, rng=0)
    assert (ends.side[0], ends.time[0]) == (0, 0.5)
    assert ends.position[0] == pytest.approx([-1.9, -7, -2])
    assert ends.hit_time[0].tolist() == ([0.5] * 3 if sides else [0.5, INF, INF])


def test_radius_and_angle_are_those_of_the_stage_at_the_end():
    stages = wf.Stages([0.5], [wf.Wedge(1), wf.Wedge(2, apex=(1, 0.5))])
    ends = wf.Simulation(stages, PLAIN, (2, 1), 1).sample(2000, rng=0)
    early, late = ends[ends.exited & (ends.time < 0.5)], ends[ends.exited & (ends.time > 0.5)]
    assert ends.domain is stages
    assert early.angle == pytest.approx(1.0 * early.side, abs=1e-9)
    assert late.angle == pytest.approx(2.0 * late.side, abs=1e-9)
    apex = np.outer(ends.time >= 0.5, (1, 0.5))
    assert ends.radius == pytest.approx(np.hypot(*(ends.position - apex).T))


@pytest.mark.parametrize("outside", [False, True])
def test_jumps_and_impulses_without_a_horizon(outside):
    """By Wald's identity, the fall to the end is the mean speed times the mean time."""

    def dated(process):
        return wf.Impulses(process, [1, 2], adding(1.0))

    def jumping(process):
        return Jumps(process, 1.0, lambda n, rng: -rng.exponential(size=n))

    process = jumping(dated(PLAIN)) if outside else dated(jumping(PLAIN))
    ends = wf.Simulation(above(-INF, 0), process, 1, wf.FirstExit()).sample(10_000, rng=0)
    assert ends.exited.all()
    assert_mean(ends.x + ends.time - (ends.time >= 1) - 1.0 * (ends.time >= 2), 1)


@pytest.mark.parametrize("by_impulse", [False, True])
def test_paths_that_drift_away_are_not_given_up_before_the_last_date(by_impulse):
    away = wf.BrownianMotion(50)
    domain = wf.Box(low=0) if by_impulse else above(0, 1e5, times=[110])
    process = wf.Impulses(away, [110] * by_impulse, adding(-1e5))
    ends = wf.Simulation(domain, process, 5, wf.FirstExit(), scheme=wf.Euler(dt=1)).sample(3, rng=0)
    assert ends.time.tolist() == [110] * 3


def test_paths_that_escape_after_the_last_impulse_are_not_stepped_to_the_limit():
    calls = itertools.count()
    away = wf.ItoProcess(lambda t, x: np.full_like(x, 50 + 0 * next(calls)))
    process = wf.Impulses(away, [110], adding(1))
    simulation = wf.Simulation(wf.Box(low=0), process, 5, wf.FirstExit(), scheme=wf.Euler(dt=1))
    with pytest.warns(wf.AccuracyWarning, match="still alive"):
        simulation.sample(1, rng=0)
    assert next(calls) < 1000


def test_extrapolation_with_a_date_between_the_steps():
    """The mean of dX = −X dt + dW from 1, with 2 added at 0.37."""
    process = wf.Impulses(
        wf.ItoProcess(lambda t, x: -x), [0.37], lambda t, x, rng: x + rng.gamma(2, size=x.shape)
    )
    simulation = wf.Simulation(FREE, process, 1, 1, scheme=wf.Euler(10))
    estimate = simulation.estimate(lambda s: s.x, 2**16, rng=0, extrapolate=True)
    assert estimate.bias < -0.04
    assert_near(estimate, np.exp(-1) + 2 * np.exp(-0.63), 2 * abs(estimate.residual_bias))
    assert abs(estimate.residual_bias) < 0.005
