"""A user's likely mistake is refused or warned of, with advice that works."""

import numpy as np
import pytest

import wedgeflow as wf

QUEUES = wf.Reflected(wf.BrownianMotion((-1, -0.5)))
FEEDING = wf.Reflected(wf.BrownianMotion((-1, 0, 0)), directions=np.eye(3) - np.eye(3, k=-1))
FORGOTTEN_AXIS = [np.sum, np.max, np.mean, lambda x: x[:, 0].sum(), lambda x: x[0, 0]]


@pytest.mark.parametrize("g", FORGOTTEN_AXIS)
@pytest.mark.parametrize("solver", [None, "fem", wf.LongRun(rng=0)])
def test_a_steady_mean_refuses_one_number_that_depends_on_the_points(g, solver):
    with pytest.raises(ValueError, match=r"one number.*axis=1"):
        wf.StationaryLaw(wf.Quadrant(), QUEUES, solver=solver, rtol=0.1).expect(g)


@pytest.mark.parametrize("g", FORGOTTEN_AXIS)
@pytest.mark.parametrize("solver", [None, "fem"])
def test_so_does_a_running_cost(g, solver):
    cost, model = wf.Integral(lambda t, x: g(x)), (wf.Box(low=(0, 0)), QUEUES, (0, 0), 1)
    with pytest.raises(ValueError, match=r"one number.*axis=1"):
        wf.Simulation(*model, solver=solver).expect(cost, rtol=0.1)
    with pytest.raises(ValueError, match=r"one number.*axis=1"):
        wf.Simulation(*model, scheme=wf.Euler(4), record={"cost": cost}).sample(20, rng=0)


def test_a_constant_may_still_be_one_number():
    assert wf.StationaryLaw(wf.Quadrant(), QUEUES).expect(lambda x: 3).value == pytest.approx(3)
    stopped = wf.Simulation(wf.Wedge(0.9), wf.BrownianMotion(), wf.polar(1.5, 0.3), 1.0)
    assert stopped.expect(wf.Integral(lambda t, x: 1)).value == pytest.approx(0.390479, abs=1e-6)


@pytest.mark.parametrize("method", ["log_likelihood", "score"])
def test_an_exit_through_a_reflecting_side_warns(method):
    floored = wf.Reflected(wf.BrownianMotion(), sides=[0])
    ask = getattr(wf.Simulation(wf.Box(0, 1), floored, 0, wf.FirstExit()).law(), method)
    ask(0.5, [1, -1])
    with pytest.warns(wf.AccuracyWarning, match=r"Side 0 reflects.*\[1\]") as caught:
        ask(0.5, [1, 0])
    assert caught[0].filename == __file__


def test_what_a_solver_lacks_comes_with_advice_that_fits():
    with pytest.raises(ValueError, match="finite differences of log_likelihood"):
        wf.Simulation(wf.Box(-1, 1), wf.BrownianMotion(), 0, 1, solver="fem").law().score(1, 0)
    leaky = wf.Reflected(wf.ItoProcess(lambda t, x: -x))
    for domain, process, advice in (
        (wf.Quadrant(), QUEUES, "Leave out solver="),
        (wf.Box(0, 1), leaky, 'solver="fem"'),
        (wf.Box(low=(0, 0, 0)), FEEDING, "discard a warm-up"),
    ):
        with pytest.raises(ValueError, match=advice):
            wf.StationaryLaw(domain, process, solver=wf.LongRun(rng=0), rtol=0.2).rvs(5)


def test_the_closed_forms_are_offered_only_for_the_law_of_watched_paths():
    model = wf.Quadrant(), wf.Watched(wf.BrownianMotion()), (1, 1), 1.0
    with pytest.raises(ValueError, match=r"would do for law\(\), but .* no expect"):
        wf.Simulation(*model, solver="fem")


def test_a_tail_needs_a_direction_only_in_several_dimensions():
    queue = wf.StationaryLaw(wf.Box(low=0), wf.Reflected(wf.BrownianMotion(-1)))
    np.testing.assert_allclose(queue.sf([1, 20]), np.exp([-2, -40]))
    with pytest.raises(TypeError, match=r"direction=\(1, 1\)"):
        wf.StationaryLaw(wf.Quadrant(), QUEUES).sf(1)


def test_rows_of_walls_are_pointed_to_the_start():
    with pytest.raises(ValueError, match="start the other way"):
        wf.Box(high=np.ones((5, 2)))


@pytest.mark.parametrize("far", [1e10, 1e12, 1e14])
def test_a_far_wall_leaves_the_law_of_the_near_one(far):
    motion = wf.BrownianMotion(covariance=[[1, 0.3], [0.3, 1]])
    sim = wf.Simulation(wf.Box(high=(1, far)), motion, (0, 0), 1.0)
    found = sim.estimate(lambda s: s.side == 0, 2e4, rng=0)
    assert abs(found.value - 0.317311) < 4.5 * found.standard_error  # twice the normal tail at 1


def test_a_length_whose_square_underflows_is_refused_or_right():
    def law(domain, drift, start):
        motion = wf.BrownianMotion(drift)
        return wf.Simulation(domain, motion, start, 1.0, solver="closed-form").law()

    still, drifting = (law(wf.Quadrant(), b, (1e-200, 1e-200)) for b in ((0, 0), (1, 0.5)))
    assert still.exit_probability(0) == 0.5
    for ask in (
        lambda: drifting.exit_probability(0),
        lambda: still.exit_probability(0, 1),
        lambda: still.exit_probability(0, after=1),
        lambda: still.log_likelihood(1, 0),
        lambda: still.logpdf((1, 1)),
    ):
        with pytest.raises(ValueError, match="underflows"):
            ask()
    assert law(wf.Quadrant(), (1, 0.5), (1e-150, 1e-150)).exit_probability(0) == pytest.approx(0.5)
    assert law(wf.Box(0, 3e-200), 1, 1e-200).exit_probability(0, 1) == pytest.approx(2 / 3)
