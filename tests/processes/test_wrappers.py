"""A user's wrapper is one class, it stacks with the others, and its overrides always count."""

import math

import attrs
import numpy as np
import pytest
from scipy import stats
from support.guides import GUIDE, V2
from support.oracle import passage_cdf, reflected_cdf
from support.problems import PLAIN, REFLECTED, assert_law, assert_mean, assert_near, setting_a

import wedgeflow as wf
from wedgeflow.steppers import legs
from wedgeflow_jumps import Jumps
from wedgeflow_ou import OrnsteinUhlenbeck

FAR, FLOOR = wf.Quadrant((-50, -50)), wf.Wedge(np.pi)
Mortal, Resetting = GUIDE.Mortal, GUIDE.Resetting


def sideways(n, rng):
    return np.tile((1.0, 0.0), (n, 1))


def test_two_clocks_are_twice_as_deadly():
    simulation = wf.Simulation(FAR, Mortal(Mortal(PLAIN, 0.5), 0.5), (0, 0), 1.0)
    assert (simulation.exact, simulation.scheme) == (True, wf.Exact())
    np.testing.assert_allclose(simulation.sample(5).weight, math.exp(-1))


OTHERS = {
    "jumps": lambda process: Jumps(process, 3, sideways),
    "watched": wf.Watched,
    "pieces": lambda process: wf.Piecewise([0.3], [process, process]),
    "reflected": wf.Reflected,
}


@pytest.mark.slow_except(
    "jumps-True-None",
    "jumps-False-None",
    "watched-True-None",
    "watched-False-None",
    "pieces-True-None",
    "pieces-False-None",
    "reflected-True-None",
    "reflected-False-None",
    "jumps-True-Euler(steps=3)",
    "jumps-False-TwoStep(dt=0.3)",
)
@pytest.mark.parametrize("scheme", [None, wf.Euler(3), wf.TwoStep(dt=0.3)], ids=str)
@pytest.mark.parametrize("outermost", [True, False])
@pytest.mark.parametrize("name", OTHERS)
def test_a_clock_combines_in_either_order(name, outermost, scheme):
    other = OTHERS[name]
    process = Mortal(other(PLAIN), 0.5) if outermost else other(Mortal(PLAIN, 0.5))
    ends = wf.Simulation(FLOOR, process, (0, 1), 1.0, scheme=scheme).sample(20_000, rng=0)
    np.testing.assert_allclose(ends.weight, np.exp(-0.5 * ends.time))
    assert_mean(ends.x, 3 * ends.time.mean() * (name == "jumps"))
    if name == "reflected":
        assert_law(ends.y, lambda y: reflected_cdf(y, 1, 1, 0))
    else:
        assert_mean(ends.hit_time.min(axis=1) < 0.6, passage_cdf(0.6, 1))


def test_a_clock_in_one_piece_runs_only_then():
    process = wf.Piecewise([0.25], [Mortal(PLAIN, 2), PLAIN])
    np.testing.assert_allclose(
        wf.Simulation(FAR, process, (0, 0), 1).sample(3).weight, np.exp(-0.5)
    )


@pytest.mark.parametrize("name", ["watched", "jumps"])
def test_a_wrapper_is_told_when_each_path_sets_out(name):
    @attrs.frozen
    class Ageing(wf.Wrapper):
        process: wf.Process

        def advance_through(self, inner, span, rng):
            moved = inner.advance(span, rng)
            hazard = (span.time + moved.time) ** 2 - span.time**2
            return attrs.evolve(moved, weight=moved.weight * np.exp(-hazard))

    ends = setting_a(OTHERS[name](Ageing(PLAIN)), scheme=wf.Euler(3)).sample(1000, rng=0)
    np.testing.assert_allclose(ends.weight, np.exp(-(ends.time**2)))


@pytest.mark.slow_except("None")
@pytest.mark.parametrize("scheme", [None, wf.Euler(dt=0.7)], ids=str)
def test_the_search_time_with_resetting(scheme):
    """Its Laplace transform is (r + s)/(r + s·exp(√(2(r + s)))), by renewal."""
    process = Resetting(PLAIN, 0.5, (0, 1))
    ends = wf.Simulation(FLOOR, process, (0, 1), wf.FirstExit(), scheme=scheme).sample(4e4, rng=0)
    s = np.array([0.1, 1, 5])
    assert_mean(np.exp(-np.outer(ends.time, s)), (0.5 + s) / (0.5 + s * np.exp((1 + 2 * s) ** 0.5)))
    assert_mean(ends.time, 2 * (math.e - 1))


DATES = (0.0, 0.29, 0.5, 0.57, 0.58, 1.0, 1.5)
PAYING = {
    "alone": lambda pay: pay(PLAIN),
    "twice": lambda pay: pay(pay(PLAIN, amount=0.25), amount=0.75),
    "in jumps": lambda pay: Jumps(pay(PLAIN), 4, lambda n, rng: np.zeros((n, 2))),
    "watched": lambda pay: wf.Watched(pay(PLAIN)),
    "pieces": lambda pay: wf.Piecewise([0.5], [pay(PLAIN), pay(PLAIN)]),
}


@pytest.mark.slow_except(
    "twice-None",
    "in jumps-None",
    "watched-None",
    "pieces-None",
    "alone-None",
    "twice-Euler(steps=3)",
    "in jumps-Euler(steps=3)",
    "watched-Euler(steps=3)",
    "pieces-Euler(steps=3)",
    "alone-Euler(steps=3)",
    "alone-Euler(dt=0.1)",
)
@pytest.mark.parametrize(
    "scheme", [None, wf.Euler(3), wf.Euler(50), wf.Euler(dt=0.01), wf.Euler(dt=0.1)], ids=str
)
@pytest.mark.parametrize("name", PAYING)
def test_each_date_comes_once_whatever_the_grid(name, scheme):
    def simulation(dates):
        process = PAYING[name](lambda inner, amount=1: GUIDE.Dividends(inner, dates, amount))
        domain = wf.Quadrant((0, -0.5)) if name == "watched" else FAR
        record = {"at": wf.At([0.5])}
        return wf.Simulation(domain, process, (2, 0), 1.0, scheme=scheme, record=record)

    def places(s):
        return np.column_stack([s.recorded["at"][:, 0, 0], s.x])

    assert_mean(places(simulation(DATES).sample(2000, rng=0)), (0, -3))
    if name != "watched":  # on the same noise, the dividends are all that differs
        paid = wf.contrast([simulation(()), simulation(DATES)], [1, -1], places, 20, rng=0)
        np.testing.assert_allclose(paid.value, (2, 5))


def test_a_date_far_along_a_fine_grid_comes_once():
    process = GUIDE.Dividends(wf.BrownianMotion(covariance=1e-20), 1e6 + np.arange(1, 30) / 100, 1)
    record = {"at": wf.At(process.dates)}
    ends = wf.Simulation(FAR, process, (0, 0), 1e6 + 1, record=record).sample(1, rng=0)
    assert ends.recorded["at"][0, :, 0].round().tolist() == list(range(-1, -30, -1))


def test_without_a_horizon_paths_go_on_after_their_last_date():
    """After a watched line, some paths have a date ahead of them and some have none."""
    process = wf.Watched(GUIDE.Dividends(wf.BrownianMotion((0, -1)), (0.5,), 1), sides=[0])
    ends = wf.Simulation(wf.Quadrant(), process, (0.7, 1), wf.FirstExit()).sample(2e4, rng=0)
    assert_law(ends.time, lambda t: passage_cdf(t, 1, -1))
    assert_law((ends.x - 0.7 + (ends.time > 0.5)) / np.sqrt(ends.time), stats.norm.cdf)


@attrs.frozen
class Halves(wf.Wrapper):
    """Crosses each span in two calls, without Legs, and forgets to move its clock on."""

    process: wf.Process

    def advance_through(self, inner, span, rng):
        half = attrs.evolve(span, duration=span.duration / 2)
        moved = inner.advance(attrs.evolve(half, position=inner.advance(half, rng).position), rng)
        return attrs.evolve(moved, time=span.duration)


def test_shared_noise_and_shared_jumps_serve_only_once():
    simulation = wf.Simulation(FAR, Halves(Jumps(PLAIN, 2, sideways)), (0, 0), 1.0)
    variances = wf.contrast(
        [simulation] * 2, [1, 0], lambda s: (s.position - (2, 0)) ** 2, 2e4, rng=0
    )
    assert_near(variances, (3, 1))


def test_legs_split_the_shared_noise_without_changing_its_sum():
    pair = [wf.Simulation(FAR, p, (0, 0), 1.0) for p in (PLAIN, Jumps(PLAIN, 5, sideways))]
    assert abs(wf.contrast(pair, [1, -1], lambda s: s.y**3, 1000, rng=0).value) < 1e-12


def test_the_conditional_sampler_serves_only_a_wrapper_that_allows_it():
    class Wary(Mortal):
        keeps_survival = False

    def survival(process):
        simulation = wf.Simulation(FLOOR, process, (0, 1), wf.Killed(1))
        estimate = simulation.estimate(lambda s: s.time, 2**14, rng=0, qmc=True)
        assert_near(estimate, (1 - passage_cdf(1, 1)) / math.e)
        return estimate.method

    assert "Conditional" in survival(Mortal(PLAIN, 1))
    assert "Bridge" in survival(Wary(PLAIN, 1))
    with pytest.raises(ValueError, match="Wary does not set keeps_survival"):
        setting_a(Wary(PLAIN, 1), wf.Killed(1), sampler="conditional")
    with pytest.raises(ValueError, match=r"(?s)Samples.time is not known.*would work"):
        setting_a(Mortal(PLAIN, 1), sampler="conditional")


@attrs.frozen
class Custom(wf.Wrapper):
    process: wf.Process
    cross: object

    def advance_through(self, inner, span, rng):
        return self.cross(inner, span, rng)


def weighted(weight):
    return lambda inner, span, rng: attrs.evolve(inner.advance(span, rng), weight=weight)


MISTAKES = [
    (lambda inner, span, rng: None, "must return Samples of all 5 paths"),
    (lambda inner, span, rng: span.position.fill(0), "read-only"),
    (weighted(np.nan), "weight from advance_through of Custom must be finite"),
    (weighted(np.ones((5, 2))), "one weight a path"),
    (lambda *given: wf.Legs(*given).jump(np.ones((5, 2))), "set makes_jumps = True"),
    (lambda *given: wf.Legs(*given).jump(np.ones((4, 2))), "one point for each path"),
    (lambda *given: wf.Legs(*given).advance(np.ones(4)), "one for each of the 5 paths"),
    (lambda *given: wf.Legs(*given).advance(-1), "a time from 0 on"),
    (lambda *given: wf.Legs(*given).escape(np.ones(5, bool)), "endless span"),
]


@pytest.mark.parametrize(("cross", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_a_mistake_in_a_wrapper_is_named_when_the_simulation_is_built(cross, message):
    with pytest.raises((TypeError, ValueError), match=message):
        setting_a(Custom(PLAIN, cross))


def test_a_misnamed_method_and_swapped_arguments_are_named():
    with pytest.raises(TypeError, match="must be named advance_through"):
        type("Slip", (wf.Wrapper,), {"advance": lambda self, inner, span, rng: None})
    with pytest.raises(TypeError, match="process of Mortal must be a Process"):
        setting_a(Mortal(0.5, PLAIN))


def test_what_would_leave_a_wrapper_out_is_refused():
    simulation = setting_a(Mortal(PLAIN, 1))
    with pytest.raises(ValueError, match=r"leave out what .*Mortal does"):
        simulation.law()
    with pytest.raises(ValueError, match="returns no weights"):
        simulation.paths([1], 3)
    with pytest.raises(ValueError, match="more than a Brownian motion"):
        wf.StationaryLaw(wf.Quadrant(), Mortal(wf.Reflected(wf.BrownianMotion((-1, -1))), 1))
    with pytest.raises(ValueError, match="reflex wedge"):
        wf.Simulation(wf.Wedge(5), Resetting(REFLECTED, 1, (1, 1)), (1, 1), 1)


@pytest.mark.parametrize("name", OTHERS)
def test_a_released_wrapper_with_its_own_scheme_still_stacks(name):
    simulation = wf.Simulation(FLOOR, OTHERS[name](V2.Mortal(PLAIN, 0.5)), (0, 1), 1.0)
    ends = simulation.sample(5000, rng=0)
    assert (simulation.scheme, simulation.exact) == (V2.Ageing(), True)
    np.testing.assert_allclose(ends.weight, np.exp(-0.5 * ends.time))
    assert_mean(ends.x, 3 * ends.time.mean() * (name == "jumps"))


def pull(self, t, x):
    return -2 * x


def louder(self, t, x):
    return 3 * np.eye(2)


class Declared(wf.Process):
    constant_drift, constant_diffusion = np.zeros(2), np.eye(2)


class Implemented(Declared):
    def drift_at(self, t, x):
        return 0 * x

    def diffusion_at(self, t, x):
        return np.eye(2)


@attrs.frozen
class Plain(wf.Wrapper):
    process: wf.Process


PARENTS = {
    Plain: (PLAIN,),
    wf.BrownianMotion: (),
    wf.ItoProcess: (lambda t, x: 0 * x,),
    wf.Reflected: (PLAIN,),
    wf.Watched: (PLAIN,),
    wf.Piecewise: ([0.5], [PLAIN, PLAIN]),
    Jumps: (PLAIN, 0, sideways),
    OrnsteinUhlenbeck: (0,),
    Implemented: (),
}


@pytest.mark.slow_except(
    "BrownianMotion-False", "BrownianMotion-True", "Reflected-False", "Jumps-True"
)
@pytest.mark.parametrize("by_mixin", [False, True])
@pytest.mark.parametrize("parent", PARENTS, ids=lambda kind: kind.__name__)
def test_an_overridden_coefficient_is_never_ignored(parent, by_mixin):
    def changed(**methods):
        mixin = type("Mixin", (), methods)
        kind = (
            type("Changed", (mixin, parent), {})
            if by_mixin
            else type("Changed", (parent,), methods)
        )
        return Plain(kind(*PARENTS[parent]))

    pulled, loud = changed(drift_at=pull), changed(diffusion_at=louder)
    for process in (pulled, loud):
        with pytest.raises(ValueError, match="needs a constant drift and diffusion"):
            wf.Simulation(FAR, process, (1, 0), 1.0)
    pulled, loud = (wf.Simulation(FAR, p, (1, 0), 1, scheme=wf.Euler(20)) for p in (pulled, loud))
    assert not pulled.exact
    assert_near(pulled.estimate(lambda s: s.x, 4000, rng=0, extrapolate=True), math.exp(-2))
    assert_law(loud.sample(4000, rng=0).y, stats.norm(0, 3).cdf)
    with pytest.raises(ValueError, match="no closed form"):
        pulled.law()


def test_a_changed_coefficient_keeps_each_paths_row():
    drifts = np.array([(0, 0), (2, 0), (-4, 0)])
    process = GUIDE.Pulled(wf.BrownianMotion(drifts), 1)
    floor = wf.Quadrant((-50, -0.5))  # so that paths end, and the others change places
    ends = wf.Simulation(floor, process, (0, 0), 1, scheme=wf.Euler(10)).sample(15_000, rng=0)
    for row, drift in enumerate(drifts[:, 0]):
        assert_mean(ends.x[~ends.exited & (ends.row == row)], drift * (1 - 0.9**10))


def test_a_coefficient_given_as_a_field_or_an_attribute_counts_too():
    @attrs.frozen
    class Field(wf.Wrapper):
        process: wf.Process
        drift_at: object

    class Attribute(wf.Wrapper):
        def __init__(self, process, drift_at):
            self.process, self.drift_at = process, drift_at

    for kind in (Field, Attribute):
        process = kind(PLAIN, lambda t, x: -2 * x)
        assert process.constant_drift is None
        assert np.array_equal(process.constant_diffusion, np.eye(2))


def test_an_overridden_constant_is_never_ignored():
    class Pushed(Plain):
        constant_drift = np.array([2.0, 0.0])

    class Doubled(Plain):
        def drift_at(self, t, x):
            return 2 * self.process.drift_at(t, x)

    class AlsoDoubled(Pushed):
        def drift_at(self, t, x):
            return 2 * super().drift_at(t, x)

    assert wf.Simulation(FAR, Pushed(PLAIN), (0, 0), 1).exact
    for process, mean in ((Pushed(PLAIN), 2), (Doubled(Pushed(PLAIN)), 4), (AlsoDoubled(PLAIN), 4)):
        simulation = wf.Simulation(FAR, process, (0, 0), 1, scheme=wf.Euler(2))
        assert_mean(simulation.sample(2000, rng=0).x, mean)


def test_a_declaration_that_still_holds_is_kept():
    class Both(wf.BrownianMotion):
        constant_drift = np.ones(2)

        def drift_at(self, t, x):
            return np.ones_like(x)

    for process in (Implemented(), Both(), Plain(PLAIN)):
        assert setting_a(process).exact


def test_making_a_subclass_leaves_its_parent_as_it_was():
    class Parent(wf.Wrapper):
        pass

    class Child(Parent):
        constant_drift = np.ones(2)

    assert issubclass(Parent, Parent)
    assert issubclass(Child, Parent)


def test_events_without_end_are_an_error_and_not_a_hang(monkeypatch):
    monkeypatch.setattr(legs, "_MOST_LEGS", 50)
    simulation = wf.Simulation(FLOOR, Resetting(PLAIN, 9, (0, 99)), (0, 99), wf.FirstExit())
    with pytest.raises(ValueError, match="3 paths were still going after 50 events"):
        simulation.sample(3, rng=0)


def test_jumps_after_the_last_date_are_checked_when_the_simulation_is_built():
    process = GUIDE.Dividends(Jumps(PLAIN, 1, sideways), (0.5,), 1)
    with pytest.raises(ValueError, match="cannot be told from 0"):
        wf.Simulation(FLOOR, process, (0, 1), wf.FirstExit())


@pytest.mark.parametrize("sampler", ["bridge", "conditional"])
def test_a_jump_across_a_side_at_the_horizon_kills(sampler):
    """No later step is there to notice that the path is outside."""
    process = GUIDE.Dividends(PLAIN, (1.0,), 1)
    simulation = wf.Simulation(wf.Quadrant(), process, (1, 40), wf.Killed(1), sampler=sampler)
    assert_mean(simulation.sample(20_000, rng=0).weight, 0.5 - stats.norm.sf(2))
