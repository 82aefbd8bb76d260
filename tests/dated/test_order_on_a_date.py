"""On one date come the motion, the impulses, the new walls, the records and the rule, in order."""

import attrs
import numpy as np
import pytest
from support.dated import FREE, STILL, above, adding

import wedgeflow as wf

INF = np.inf
SCHEMES = [
    None,
    wf.Euler(dt=0.3),
    *(pytest.param(wf.Euler(k), marks=pytest.mark.slow) for k in (7, 10)),
]
ALIKE = [(0.3, 0.3), (0.1 * 3, 0.3), (0.3, 0.1 * 3), (np.float32(0.3), 0.3), (0, 0), (1, 1)]
ALIKE += [(1 + 2e-16, 1 - 2e-16), (1 - 2e-16, 1 + 2e-16), (0.3 * (1 + 9e-13), 0.3)]


def end(domain, process, until=1.0, start=1, **options):
    return wf.Simulation(domain, process, start, until, **options).sample(1, rng=0)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("staged", "moved"), ALIKE)
@pytest.mark.parametrize("shift", [-5, 5])
def test_a_wall_can_move_with_the_paths(shift, staged, moved, scheme):
    """The old wall would absorb a path that falls, and the new one a path that has yet to rise."""
    stages, process = above(0, shift, times=[staged]), wf.Impulses(STILL, [moved], adding(shift))
    ends = end(stages, process, scheme=scheme, record={"at": wf.At([min(staged, 1)])})
    assert not ends.exited[0]
    assert [ends.x[0], ends.recorded["at"].item()] == pytest.approx([1 + shift] * 2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("date", [0, 0.3, 0.9, 1])
def test_each_kind_of_side_acts_on_the_very_date(date, scheme):
    options = {"scheme": scheme, "record": {"at": wf.At([0.2, 1])}}
    for stages, process in (
        (above(0, 3, times=[date]), STILL),
        (wf.Box(low=0), wf.Impulses(STILL, [date], adding(-3))),
    ):
        rounding = 0 if scheme is None else 1e-15
        stopped, noted = (end(stages, each, **options) for each in (process, wf.Watched(process)))
        assert stopped.side[0] == 0
        assert [stopped.time[0], noted.hit_time[0, 0]] == pytest.approx([date] * 2, abs=rounding)
        assert (noted.side[0], noted.time[0], noted.survival[0]) == (-1, 1, 0)
        assert end(stages, wf.Reflected(process), **options).local_time[0] == pytest.approx(2)
        assert end(stages, process, wf.Killed(1), sampler="conditional", **options).weight[0] == 0


@pytest.mark.parametrize("horizon", [0.9, 1])
def test_a_date_is_reported_to_its_last_bit(horizon):
    assert 0.2 + (0.9 - 0.2) != 0.9
    stages = above(0, 0, 3, times=[0.2, 0.9])
    assert end(stages, STILL, horizon).time[0] == 0.9
    assert end(stages, wf.Watched(STILL), horizon).hit_time[0, 0] == 0.9


def test_a_date_that_is_later_than_the_horizon_only_by_rounding_is_on_it():
    process = wf.Impulses(STILL, [0.2, 0.9 * (1 + 1e-12)], adding(1))
    assert end(FREE, process, 0.9).x[0] == pytest.approx(3)


@pytest.mark.parametrize("dates", [np.float32([0.7]), np.arange(1, 6, dtype=np.float32) / 6])
def test_a_horizon_in_single_precision_has_its_date(dates):
    process = wf.Impulses(STILL, dates, adding(1))
    assert end(FREE, process, dates[-1], start=0).x[0] == pytest.approx(len(dates))


def test_a_date_that_misses_zero_by_rounding():
    assert end(above(0, 3, times=[0.1 * 3 - 0.3]), STILL).exited[0]
    assert end(above(0, 3, 3, times=[0.3 - 0.1 * 3, 2]), STILL).exited[0]


def test_dates_after_the_horizon_are_ignored():
    process = wf.Impulses(STILL, [1 + 1e-9, 2], adding(np.nan))
    ends = end(above(0, 5, times=[1 + 1e-9]), process)
    assert (ends.exited[0], ends.x[0]) == (False, pytest.approx(1))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_entry_of_a_timetable_is_made_once_and_is_told_its_own_time(scheme):
    times = [0, *np.cumsum([0.1] * 5).tolist(), 0.5, 0.5 * (1 + 1e-12), 0.7, 0.7 * (1 + 2e-12), 1]
    seen = []
    process = wf.Impulses(STILL, times, lambda t, x, rng: seen.append(t) or x + 1)
    simulation = wf.Simulation(FREE, process, 0, 1, scheme=scheme)
    seen.clear()
    assert simulation.sample(1, rng=0).x[0] == pytest.approx(len(times))
    assert seen == times


def test_times_that_are_out_of_order_only_by_rounding_are_one_date():
    assert end(above(0, 5, 0, times=[0.1 * 3, 0.3]), STILL).exited[0]


def test_a_horizon_of_zero_has_its_events():
    assert end(FREE, wf.Impulses(STILL, [0], adding(2)), 0.0).x[0] == 3


def test_the_events_of_time_zero_come_before_a_start_is_judged():
    lifted = wf.Impulses(STILL, [0], adding(2))
    assert not end(wf.Box(low=0), lifted, start=0).exited[0]
    assert end(wf.Box(low=0), wf.Watched(lifted), start=-1).survival[0] == 1
    assert not end(above(5, 0, times=[0]), STILL).exited[0]
    with pytest.raises(ValueError, match="start must lie in the domain"):
        end(above(5, 2, times=[0]), STILL)
    with pytest.raises(ValueError, match="start must lie in the domain"):
        end(above(5, 0), STILL, start=lambda n, rng: np.ones(n))


def test_inner_impulses_come_first_and_the_sides_act_after_each():
    served = wf.Impulses(STILL, [0.1 * 3], adding(-3))
    both = wf.Impulses(served, [0.3], adding(5))
    assert end(wf.Box(low=0), wf.Reflected(both)).x[0] == pytest.approx(5)
    assert end(wf.Box(low=0), both).x[0] == pytest.approx(-2)
    noted = end(wf.Box(low=0), wf.Watched(both))
    assert (noted.x[0], noted.hit_time[0, 0]) == (pytest.approx(3), 0.3)


def test_a_stage_of_no_length_sees_the_paths_after_the_impulse():
    observed = above(-INF, 0.5, -INF, times=[0.5, 0.5])
    assert end(observed, wf.Impulses(STILL, [0.5], adding(-0.6))).exited[0]
    assert not end(observed, wf.Impulses(STILL, [0.5], adding(0.6)), start=0).exited[0]


@pytest.mark.parametrize("date", [0.3, 0.1 * 3])
def test_the_new_piece_says_what_the_sides_do(date):
    stages = above(0, 2, times=[date])
    assert end(stages, wf.Piecewise([0.3], [STILL, wf.Reflected(STILL)])).x[0] == pytest.approx(2)
    assert end(stages, wf.Piecewise([0.3], [wf.Reflected(STILL), STILL])).exited[0]


def test_a_piece_has_its_impulses_while_it_rules_and_one_on_a_break():
    def total(first, second):
        pieces = wf.Impulses(STILL, first, adding(1)), wf.Impulses(STILL, second, adding(10))
        return round(end(FREE, wf.Piecewise([0.3], pieces), start=0).x[0])

    assert total([0.2, 0.4], [0.1, 0.5]) == 11
    assert [total([0.1 * 3], []), total([], [0.1 * 3]), total([0.3], [0.3])] == [1, 10, 10]


def test_a_break_is_on_the_grid_though_nothing_changes_there():
    switched = wf.ItoProcess(lambda t, x: np.full_like(x, t >= 0.3), 1e-12)
    ends = end(FREE, wf.Piecewise([0.3], [switched] * 2), scheme=wf.Euler(1))
    assert ends.x[0] == pytest.approx(1.7)


def test_a_rule_sees_the_new_position_and_the_new_walls_come_first():
    until, process = 1 | wf.When(lambda t, x: x[:, 0] > 2), wf.Impulses(STILL, [0.5], adding(3))
    ends = end(wf.Box(low=0), process, until, scheme=wf.Euler(4))
    assert (ends.time[0], ends.side[0]) == (0.5, -1)
    assert end(above(0, 9), process, until, scheme=wf.Euler(4)).side[0] == 0


def test_paths_show_each_date_after_its_events():
    process = wf.Impulses(STILL, [0, 0.3, 0.6], adding(1))
    simulation = wf.Simulation(above(0, 9, times=[0.5]), process, 1, 1)
    assert simulation.paths([0, 0.2, 0.1 * 3], 1, rng=0).ravel() == pytest.approx([2, 2, 3])
    assert simulation.paths([0.5, 1], 1, rng=0).ravel() == pytest.approx([3, 3])


@pytest.mark.parametrize("steps", [1, 4, 10])
@pytest.mark.parametrize("since", [0, 0.37, 0.5])
def test_an_integral_is_not_smeared_across_a_date(since, steps):
    """The path is at 2 from 0 and at 5 from 0.37, each by a push; at 0.8 it is moved to 6."""
    stages = above(0, 2, 5, times=[0, 0.37])
    process = wf.Reflected(wf.Impulses(STILL, [0.8], adding(1)))
    cost = wf.Integral(lambda t, x: x, discount=0.5, boundary=[7], since=since)
    ends = end(stages, process, scheme=wf.Euler(steps), record={"cost": cost})
    factors = np.exp(-0.5 * np.maximum([0, 0.37, 0.8, 1], since))
    pushes = 0 if since else 7 * (1 + 3 * factors[1])
    assert ends.recorded["cost"][0] == pytest.approx(-2 * np.diff(factors) @ [2, 5, 6] + pushes)


def test_a_floor_that_stands_only_at_the_horizon_has_its_cost():
    cost = {"cost": wf.Integral(None, boundary=[7])}
    ends = end(above(-INF, 3, times=[1]), wf.Reflected(STILL), scheme=wf.Euler(1), record=cost)
    assert ends.recorded["cost"][0] == pytest.approx(14)


def test_a_record_of_ones_own_is_told_of_each_date_once():
    class Sum(wf.Record):
        dates, order = (0.5, 1), INF

        def begin(self, start):
            return np.zeros(len(start))

        def update(self, kept, paths, span, before, moved):
            kept[paths] += moved.x * (span[1] in self.dates)

    ends = end(FREE, wf.Impulses(STILL, [0.5, 1], adding(1)), record={"sum": Sum()})
    assert ends.recorded["sum"][0] == pytest.approx(2 + 3)


def test_impulses_are_found_inside_a_process_that_only_passes_find_on():
    @attrs.frozen
    class Holder(wf.Process):
        held: wf.Process

        def drift_at(self, t, x):
            return self.held.drift_at(t, x)

        def diffusion_at(self, t, x):
            return self.held.diffusion_at(t, x)

        def find(self, kind):
            return self.held.find(kind)

    held = Holder(wf.Impulses(STILL, [0.5], adding(1)))
    assert end(wf.Quadrant(), held, start=(1, 1), scheme=wf.Euler(1)).x[0] == pytest.approx(2)
