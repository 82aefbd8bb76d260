"""What is kept along the way, and the grid that it is kept on."""

import contextlib
import math
import tracemalloc

import attrs
import numpy as np
import pytest
from scipy import integrate, special, stats
from support.identities import TANDEM, steady_start
from support.oracle import wedge_survival
from support.problems import PLAIN, REFLECTED, assert_law, assert_mean, assert_near, setting_a

import wedgeflow as wf

FAR = wf.Quadrant((-50, -50))


class Spans(wf.Record):
    """Counts each path's spans, and tells a list where they end."""

    def __init__(self, dates=()):
        self.ends, self.wanted = [], dates

    @property
    def dates(self):
        return self.wanted

    def begin(self, start):
        return np.zeros(len(start), dtype=int)

    def update(self, kept, paths, span, before, moved):
        kept[paths] += 1
        self.ends.append(span[1])


def test_steps_dates_and_breaks_make_one_grid():
    spans = Spans([0.1, 0.1 + 0.2, 0.5])
    process = wf.Piecewise([0.3, 0.75 + 1e-16], [PLAIN] * 3)
    simulation = wf.Simulation(FAR, process, (0, 0), 1.0, scheme=wf.Euler(4), record={"n": spans})
    assert simulation.sample(2).recorded["n"].tolist() == [6, 6]
    assert spans.ends == [0.1, 0.25, 0.1 + 0.2, 0.5, 0.75, 1]
    assert not simulation.exact


@pytest.mark.parametrize(
    ("horizon", "steps", "per_unit"), [(3, 36, 12), (1, 365, 365), (0.7, 70, 100)]
)
def test_a_table_is_read_in_the_right_row(horizon, steps, per_unit):
    rows = []
    process = wf.ItoProcess(lambda t, x: rows.append(int(t * per_unit)) or 0 * x)
    simulation = wf.Simulation(FAR, process, (0, 0), horizon, scheme=wf.Euler(steps))
    rows.clear()
    simulation.sample(1)
    assert rows == list(range(steps))


@pytest.mark.parametrize(
    "times",
    [np.arange(0, 0.31, 0.1), np.cumsum([0, 0.1, 0.1, 0.1]), np.float32([0, 0.1, 0.2, 0.3])],
)
def test_rounded_times_are_ordinary_input(times):
    simulation = wf.Simulation(FAR, PLAIN, (1, 1), 0.3, record={"at": wf.At(times)})
    ends = simulation.sample(5, rng=0)
    assert np.array_equal(ends.recorded["at"][:, -1], ends.position)
    assert np.array_equal(
        simulation.paths(times, 5, rng=0), simulation.paths([0, 0.1, 0.2, 0.3], 5, rng=0)
    )


def test_a_date_a_rounding_beyond_the_horizon_is_the_horizon():
    times = np.float32([0.123456, 0.777777])
    ends = wf.Simulation(FAR, PLAIN, (1, 1), 0.77777699, record={"at": wf.At(times)}).sample(5)
    assert np.array_equal(ends.recorded["at"][:, -1], ends.position)


@pytest.mark.parametrize("scheme", [None, wf.Euler(3), wf.TwoStep(dt=0.4), wf.Girsanov(2)], ids=str)
def test_positions_on_dates(scheme):
    simulation = setting_a(scheme=scheme, record={"at": wf.At([0, 0.2, 0.9])})
    ends = simulation.sample(70_000, rng=0, workers=2)
    start, early, late = ends.recorded["at"].transpose(1, 0, 2)
    assert simulation.exact
    assert np.all(start == wf.polar(1.5, 0.3))
    assert_mean(ends.time > 0.2, wedge_survival(0.9, 1.5, 0.3, 0.2))
    assert np.array_equal(late[ends.time < 0.9], ends.position[ends.time < 0.9])
    assert_mean((early**2).sum(axis=1) - 2 * np.minimum(ends.time, 0.2), 2.25)


def test_the_integral_of_free_motion_is_gaussian():
    record = {"area": wf.Integral(lambda t, x: x[:, 0])}
    ends = wf.Simulation(FAR, PLAIN, (1, 0), 1.0, scheme=wf.Euler(20), record=record).sample(
        5e4, rng=0
    )
    assert_law(ends.recorded["area"], stats.norm(1, 3**-0.5).cdf)
    assert "area" in ends.columns()


def test_an_integral_stops_with_its_path_and_begins_when_told():
    record = {
        "annuity": wf.Integral(lambda t, x: 1, discount=0.7, since=0.13),
        "clock": wf.Integral(lambda t, x: np.ones(len(x))),
    }
    ends = setting_a(scheme=wf.Euler(3), record=record).sample(1000, rng=0)
    expected = (math.exp(-0.7 * 0.13) - np.exp(-0.7 * np.maximum(ends.time, 0.13))) / 0.7
    np.testing.assert_allclose(ends.recorded["annuity"], expected, atol=1e-14)
    np.testing.assert_allclose(ends.recorded["clock"], ends.time)


@pytest.mark.slow
def test_a_steady_queues_discounted_cost():
    """The mean lengths stay (1, 1), and local time grows at the rates (1, 1)."""
    cost = wf.Integral(lambda t, x: x @ [1, 2], discount=0.5, boundary=(1, 2))
    simulation = wf.Simulation(
        wf.Quadrant(), TANDEM, steady_start, 2.0, scheme=wf.Euler(40), record={"cost": cost}
    )
    estimate = simulation.estimate(lambda s: s.recorded["cost"], 4e4, rng=0, extrapolate=True)
    assert_near(estimate, 6 * -math.expm1(-1) / 0.5)


def test_an_integral_from_a_reflecting_side():
    """E∫|W| dt = (2/3)√(2/π) and E L = √(2/π), up to time 1."""
    record = {"area": wf.Integral(lambda t, x: x[:, 0]), "idle": wf.Integral(None, boundary=(1, 0))}
    simulation = wf.Simulation(
        wf.Quadrant(), REFLECTED, (0, 1), 1.0, scheme=wf.TwoStep(8), record=record
    )
    assert simulation.sampler == wf.SkorokhodSampler()  # the winding sampler has no local times
    estimate = simulation.estimate(
        lambda s: np.column_stack(list(s.recorded.values())), 1e5, rng=0, extrapolate=True
    )
    assert_near(estimate, np.array([2 / 3, 1]) * (2 / np.pi) ** 0.5)


@pytest.mark.slow
def test_wide_records_get_small_chunks():
    simulation = wf.Simulation(FAR, PLAIN, (0, 0), 1.0, record={"at": wf.At(np.ones(4000))})
    tracemalloc.start()
    simulation.estimate(lambda s: s.recorded["at"][:, 0, 0], 8000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000 * 4000 * 16 / 3
    assert attrs.evolve(simulation, until=2).record == simulation.record


@pytest.mark.parametrize("steps", [10, 100, 365])
def test_a_record_meets_its_dates_to_the_last_bit(steps):
    for dates in (np.arange(1, steps + 1) / steps, np.arange(1, steps + 1) * (1 / steps)):
        spans = Spans(dates.tolist())
        wf.Simulation(FAR, PLAIN, (0, 0), 1, scheme=wf.Euler(steps), record={"n": spans}).sample(1)
        assert spans.ends == spans.wanted


@attrs.frozen
class Custom(wf.Record):
    during: object = lambda kept, paths, moved: None
    after: object = lambda kept, ends: kept
    order, dates = math.inf, (0.5,)

    def begin(self, start):
        return np.ones(len(start))

    def update(self, kept, paths, span, before, moved):
        self.during(kept, paths, moved)

    def finish(self, kept, ends):
        return self.after(kept, ends)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (Custom(during=lambda kept, paths, moved: moved.x.fill(0)), "read-only"),
        (Custom(after=lambda kept, ends: ends.position.fill(0)), "read-only"),
        (Custom(after=lambda kept, ends: kept[:1]), "one row for each"),
        (Custom(after=lambda kept, ends: None), "one row for each"),
    ],
)
def test_a_record_cannot_corrupt_a_run(record, message):
    with pytest.raises(ValueError, match=message):
        setting_a(record={"bad": record}).sample(100, rng=0)


def test_records_see_the_hits_of_watched_sides():
    def multiply(kept, paths, moved):
        kept[paths] *= moved.survival

    record = {"alive": Custom(multiply), "hits": Custom(after=lambda kept, ends: ends.hit_time)}
    ends = setting_a(wf.Watched(PLAIN), record=record).sample(1000, rng=0)
    assert np.array_equal(ends.recorded["alive"], ends.survival)
    assert np.array_equal(ends.recorded["hits"], ends.hit_time)
    with pytest.raises(ValueError, match="not known here"):
        setting_a(wf.Watched(PLAIN), record=record, sampler="conditional").sample(10)


def test_boundary_costs_are_checked_from_any_start_and_in_any_piece():
    def build(process, start):
        record = {"idle": wf.Integral(None, boundary=(1, 0))}
        return wf.Simulation(wf.Quadrant(), process, start, 1, scheme=wf.Euler(4), record=record)

    with pytest.raises(ValueError, match="needs local times"):
        build(PLAIN, [(1, 1), (0, 1)])
    ends = build(wf.Piecewise([0.25], [REFLECTED, PLAIN]), (0, 9)).sample(20_000, rng=0)
    assert_mean(ends.recorded["idle"], (0.5 / np.pi) ** 0.5)


def test_common_mistakes_in_a_record_are_named():
    class Returns(Custom):
        def update(self, kept, paths, span, before, moved):
            return kept + 1

    class Method(Custom):
        def order(self):
            return 1

    with pytest.raises(TypeError, match="in place"):
        setting_a(record={"x": Returns()}).sample(1)
    with pytest.raises(TypeError, match="must be a number"):
        setting_a(record={"x": Method()})


def test_the_kit_checks_a_records_order():
    class Peak(Custom):
        order, dates = 0.5, ()

        def update(self, kept, paths, span, before, moved):
            kept[paths] = np.maximum(kept[paths], moved.x)

    class Boastful(Peak):
        order = 1

    def check(record):
        simulation = wf.Simulation(FAR, PLAIN, (1, 0), 1, scheme="euler", record={"peak": record})
        truth, f = 1 + (2 / np.pi) ** 0.5, lambda s: s.recorded["peak"]
        return wf.testing.check_scheme(wf.Euler(), simulation=simulation, f=f, expected=truth)

    assert check(Peak())["the given problem"] == pytest.approx(0.5, abs=0.1)
    with pytest.raises(AssertionError, match="not of order 1"):
        check(Boastful())


class LeftEnds(wf.Integral):
    """The rectangle rule, in place of the trapezoid's."""

    def _discounts(self, began, ended, elapsed):
        early, late = super()._discounts(began, ended, elapsed)
        return early + late, 0 * late


class PastTheExit(wf.Integral):
    def update(self, kept, paths, span, before, moved):
        super().update(kept, paths, span, before, attrs.evolve(moved, time=span[1] - span[0]))


class DiscountedBySteps(wf.Integral):
    def _discounts(self, began, ended, elapsed):
        return (np.full(elapsed.shape, math.exp(-self.discount * began) / 2),) * 2


@pytest.mark.parametrize("kind", [wf.Integral, LeftEnds, PastTheExit, DiscountedBySteps])
def test_dynkins_formula_holds_for_no_wrong_integral(kind):
    """exp(−t)·x, less the integral of its generator exp(−t)·(2 − x), keeps its mean."""
    record = {"generator": kind(lambda t, x: 2 - x[:, 0], discount=1)}
    floor, motion = wf.Quadrant((-50, 0)), wf.BrownianMotion((2, 0))
    simulation = wf.Simulation(floor, motion, (0, 0.5), 1, scheme=wf.Euler(8), record=record)
    ends = simulation.sample(50_000, rng=0)
    with contextlib.nullcontext() if kind is wf.Integral else pytest.raises(AssertionError):
        assert_mean(np.exp(-ends.time) * ends.x - ends.recorded["generator"], 0)


@pytest.mark.slow_except("options0")
@pytest.mark.parametrize("options", [{}, {"qmc": True}])
def test_an_integrand_never_sees_a_side(options):
    """Some paths start on a side too. The mean is that of the killed density, by quadrature."""
    record = {"log": wf.Integral(lambda t, x: np.log(x[:, 1]))}
    simulation = wf.Simulation(
        wf.Wedge(np.pi), PLAIN, [(0, 1), (0, 0)], wf.Killed(1), scheme=wf.Euler(32), record=record
    )

    def density(y, t):
        alive = stats.norm.pdf(y, 1, t**0.5) - stats.norm.pdf(y, -1, t**0.5)
        return np.log(y) * alive * special.erf(y / np.sqrt(2 * (1 - t)))

    truth = integrate.dblquad(density, 0, 1, 0, 8, epsabs=1e-4)[0] / 2
    assert_near(simulation.estimate(lambda s: s.recorded["log"], 2**15, rng=0, **options), truth)
