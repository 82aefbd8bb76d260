"""Mistakes fail early, and say what came, what was expected and the fix."""

import math

import numpy as np
import pandas as pd
import pytest
from support.problems import PLAIN, REFLECTED, ou_drift, setting_a, square

import wedgeflow as wf

NAN = math.nan
OU = wf.ItoProcess(ou_drift)


def queue(process=PLAIN, domain=None, **reflection):
    return wf.Simulation(
        domain or wf.Quadrant(), wf.Reflected(process, **reflection), (1, 1), 1, scheme="euler"
    )


def ito(drift=ou_drift, diffusion=None):
    return setting_a(wf.ItoProcess(drift, diffusion), scheme="euler")


def starting(start):
    return wf.Simulation(wf.Wedge(0.9), PLAIN, start, 1)


MISTAKES = [
    (lambda: wf.Wedge(45), r"math.radians\(45\)"),
    (lambda: wf.Wedge(0), "0 < angle < 2π"),
    (lambda: wf.Wedge(2 * math.pi), "0 < angle < 2π"),
    (lambda: wf.Wedge(1e-9), "at least 1e-08"),
    (lambda: wf.Wedge(NAN), "finite"),
    (lambda: wf.Wedge("0.9"), "a single number"),
    (lambda: wf.Wedge(1, apex=(1, 2, 3)), r"pair.*shape \(3,\)"),
    (lambda: wf.Wedge.from_slope(0), "half-plane"),
    (lambda: wf.Quadrant(signs=(1, 0)), "1 or -1"),
    (lambda: wf.polar(-1, 0), "negative"),
    (lambda: wf.BrownianMotion(drift=(0, NAN)), "drift must be finite"),
    (lambda: wf.BrownianMotion(drift=ou_drift), "ItoProcess"),
    (lambda: wf.BrownianMotion(covariance=[[1, 1], [1, 1]]), "positive definite"),
    (lambda: wf.BrownianMotion(covariance=[[1, 0.2], [0.3, 1]]), "symmetric"),
    (lambda: wf.BrownianMotion(covariance=-1), "positive definite"),
    (lambda: wf.BrownianMotion(covariance=[1, 2]), "np.diag"),
    (lambda: wf.ItoProcess((1, 0)), "BrownianMotion"),
    (lambda: wf.ItoProcess(ou_drift, [[1, 2], [2, 4]]), "singular"),
    (lambda: wf.Reflected(wf.BrownianMotion), "instance"),
    (lambda: wf.Reflected(REFLECTED), "already"),
    (lambda: wf.Reflected(PLAIN, sides=[True, False]), "side numbers"),
    (lambda: setting_a(sampler="euler"), "write scheme='euler'"),
    (lambda: setting_a(REFLECTED).estimate(lambda s: s.local_time / 2, 9), "gives no local times"),
    (lambda: wf.Horizon(-1), "negative"),
    (lambda: wf.Killed(math.inf), "FirstExit"),
    (lambda: wf.When(3), "function"),
    (lambda: wf.Euler(0), "from 1 to"),
    (lambda: wf.Euler(2.5), "whole number"),
    (lambda: wf.TwoStep(1e9), r"1e\+07"),
    (lambda: wf.ImageSampler(epsilon=-1), "epsilon"),
    (lambda: starting((1, -0.001)), r"\(1.0, -0.001\) is outside"),
    (lambda: starting((NAN, 0)), "finite"),
    (lambda: starting(lambda n, rng: np.ones((2, n))), r"\(5, 2\); got shape \(2, 5\)"),
    (lambda: starting(lambda n, rng: -np.ones((n, 2))), "outside"),
    (lambda: wf.Simulation(0.9, PLAIN, (1, 0), 1), r"wf.Wedge\(0.9\)"),
    (lambda: setting_a(until="1"), "a time, or a rule"),
    (lambda: setting_a(until=wf.FirstExit), "a time, or a rule"),
    (lambda: setting_a(sampler="windng"), "known ones are: winding, bridge"),
    (lambda: setting_a(scheme="milstein"), "exact, euler"),
    (lambda: setting_a(scheme=wf.Euler), "instance"),
    (lambda: setting_a(sampler="winding"), r'(?s)both sides to reflect.*sampler="bridge"'),
    (lambda: setting_a(sampler="metzler"), "horizon.*FirstExit"),
    (lambda: setting_a(OU), r"(?s)approximated unless.*scheme=wf.Euler\(steps=100\)"),
    (lambda: setting_a(REFLECTED, wf.FirstExit()), "never end"),
    (lambda: wf.Simulation(wf.Wedge(0.01), PLAIN, (1, 0), 1, sampler="images"), "π/64"),
    (
        lambda: wf.Simulation(
            wf.Wedge(1e-7), wf.BrownianMotion(covariance=np.diag([1, 1e4])), (1, 0), 1
        ),
        "narrows",
    ),
    (lambda: queue(directions=[[0, 0], [1, 1]]), "tangent to side 0"),
    (lambda: queue(directions=[[1, 0], [0, -1]]), "outward from side 1"),
    (lambda: queue(directions=[[1, -1], [-1, 1]]), "det R = 0"),
    (lambda: queue(directions=[[1, -2], [-2, 1]]), "completely-S.*det R = -3"),
    (lambda: queue(directions=np.ones((2, 3))), "one column for each"),
    (lambda: queue(sides=[2]), r"among \[0, 1\]"),
    (lambda: queue(OU, wf.Wedge(4)), r"(?s)convex wedge.*scheme=wf.TwoStep"),
    (lambda: queue(domain=wf.Wedge(4), sides=[0]), "reflex one, both sides must reflect"),
    (lambda: queue(domain=wf.Wedge(math.pi), sides=[0]), "half-plane"),
    (lambda: ito(lambda t, x: x[:, 0]), r"shape \(5, 2\).*got shape \(5,\)"),
    (lambda: ito(lambda t, x: x * NAN), "finite"),
    (lambda: ito(lambda t, x: None), "got None"),
    (lambda: ito(diffusion=lambda t, x: x), r"\(5, 2, 2\)"),
    (lambda: ito(diffusion=lambda t, x: np.ones((len(x), 2, 2))), "singular"),
    (lambda: ito(lambda t, x: x * (NAN if t > 0.5 else 0)).sample(100), "t=0.51 must be finite"),
    (lambda: setting_a(until=1 | wf.When(lambda t, x: x > 1), scheme="euler"), r"shape \(5,\)"),
    (lambda: setting_a().sample(0), "n must be"),
    (lambda: setting_a().sample(1.5), "whole number"),
    (lambda: setting_a().sample(1e13), "use estimate"),
    (lambda: setting_a().sample(1, rng=-1), "rng must be"),
    (lambda: setting_a().sample(1, rng=0.5), "rng must be"),
    (lambda: setting_a().sample(1, workers=0), "workers"),
    (lambda: setting_a().estimate(1e6, square), "f must be a function"),
    (lambda: setting_a().estimate(lambda s: s.x.mean(), 10), r"shape \(10,\)"),
    (lambda: setting_a().estimate(lambda s: [s.x, s.y], 10), "column_stack"),
    (lambda: setting_a().estimate(lambda s: s.x * NAN, 10), "finite"),
    (lambda: setting_a().estimate(square, 10, tolerance=0), "positive"),
    (lambda: setting_a().estimate(square, 10, extrapolate=True), "no time steps"),
    (
        lambda: setting_a(wf.BrownianMotion((9, 4)), wf.FirstExit()).estimate(square, 99),
        "never exit",
    ),
    (lambda: setting_a().estimate(square, 10).confidence_interval(95), "such as 0.95"),
    (lambda: setting_a().paths([0.5, 0.2], 1), "increasing"),
    (lambda: setting_a().paths([2], 1), "horizon"),
    (lambda: setting_a(scheme="girsanov").paths([1], 1), "Euler"),
    (lambda: wf.Euler(10, dt=0.1), "not both"),
    (lambda: wf.Euler("automatic"), '"auto"'),
    (lambda: wf.TwoStep(dt=0), "positive"),
    (lambda: setting_a(OU, scheme=wf.Euler(dt=1e-9)), "more than 10,000,000 steps"),
    (lambda: setting_a(OU, scheme=wf.Euler("auto")).estimate(square, 9), "needs tolerance="),
    (
        lambda: setting_a(OU, scheme=wf.Euler("auto")).sample(9),
        "estimate can use it but not sample",
    ),
    (lambda: setting_a(OU, wf.FirstExit(), scheme=wf.Euler("auto")), r"(?s)horizon.*dt=0.01"),
    (lambda: starting(np.ones((3, 2))).sample(10), "multiple of the number of rows, 3.*n=12"),
    (lambda: starting([(1, 0)] * 9 + [(1, -1)]), r"\(1.0, -1.0\) is outside"),
    (lambda: starting(np.ones((2, 3))), r"rows of them of shape \(m, 2\)"),
    (
        lambda: wf.Simulation(
            wf.Quadrant(), wf.BrownianMotion(np.ones((3, 2))), np.ones((4, 2)), 1
        ),
        "start has 4 and drift has 3",
    ),
    (lambda: wf.Piecewise([0.5, 1], [PLAIN] * 2), "one more process"),
    (lambda: wf.Piecewise([1, 0.5], [PLAIN] * 3), "increasing"),
    (lambda: wf.Piecewise([1], PLAIN), "must be a list"),
    (lambda: setting_a(wf.Piecewise([0.5], [PLAIN, wf.Watched(PLAIN)])), "watch the same sides"),
    (lambda: setting_a(wf.Piecewise([0.5], [PLAIN, PLAIN])).law(), "no closed form"),
    (lambda: wf.Watched(wf.Watched(PLAIN)), "already Watched"),
    (lambda: wf.Simulation(wf.Wedge(4), wf.Watched(PLAIN), (1, 1), 1), "convex wedge"),
    (lambda: setting_a(wf.Watched(PLAIN), wf.FirstExit()), "is watched.*never end"),
    (lambda: wf.Simulation(wf.Quadrant(), wf.Watched(PLAIN, sides=[0]), (1, -1), 1), "outside"),
    (lambda: wf.Simulation(wf.Quadrant(), wf.Watched(PLAIN), (1, -1), 1).law(), "beyond a watched"),
    (lambda: setting_a(wf.Watched(PLAIN)).estimate(lambda s: s.hit_time, 99), "hit_time is inf"),
    (lambda: setting_a(REFLECTED).sample(1).hit_time, "Let that side absorb"),
    (lambda: setting_a(sampler="conditional").paths([1], 1), "Leave sampler= out"),
    (lambda: setting_a(sampler="conditional", record={"x": wf.At([1])}), "except under wf.Killed"),
    (lambda: setting_a(OU, wf.FirstExit(), scheme=wf.Euler(dt=0.1)).paths([1e7], 1), "steps away"),
    (
        lambda: setting_a(OU, wf.FirstExit(), scheme=wf.Euler(dt=0.1), record={"x": wf.At([1e9])}),
        "more than 10,000,000 steps",
    ),
    (
        lambda: setting_a(
            REFLECTED, scheme="euler", record={"x": wf.Integral(lambda t, x: 1, discount=-1e3)}
        ).sample(1),
        "overflows",
    ),
    (lambda: wf.At(0.5), "list of times"),
    (lambda: setting_a(record=wf.At([1])), "must be a dict"),
    (lambda: setting_a(record={"x": [1]}), "Record instance"),
    (lambda: setting_a(record={"x": wf.At([2])}), "record 'x' must not pass the horizon"),
    (lambda: setting_a(record={"x": wf.Integral(ou_drift)}, scheme="euler"), "one Integral each"),
    (lambda: setting_a(record={"x": wf.Integral(lambda t, x: t)}), "no time grid for record 'x'"),
    (
        lambda: setting_a(record={"x": wf.Integral(None, boundary=(1, 1))}, scheme="euler"),
        "needs local times",
    ),
    (lambda: wf.contrast([setting_a()], [1, -1], square, 9), "each of the 1 simulations"),
    (lambda: wf.contrast(setting_a(), [1], square, 9), "must be a list"),
    (
        lambda: wf.contrast([starting(np.ones((m, 2))) for m in (2, 3)], [1, 1], square, 6),
        "same number of rows",
    ),
    (lambda: setting_a().law().pdf([1, 2, 3]), r"\(..., 2\)"),
    (lambda: setting_a().law().survival(NAN), "NaN"),
    (lambda: setting_a().law().exit_probability(2), "0 or 1"),
    (lambda: setting_a(until=wf.FirstExit()).law().pdf((1, 0.2)), "finite horizon"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_mistake(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_ordinary_input_comes_in_many_types():
    process = wf.BrownianMotion(pd.Series([1, 0]), pd.DataFrame(np.float32([[2, 0.5], [0.5, 1]])))
    simulation = wf.Simulation(
        wf.Quadrant([0, 0], np.array([1, 1])), process, np.float32([1, 2]), np.int8(1)
    )
    same = wf.Simulation(
        wf.Quadrant(), wf.BrownianMotion((1, 0), [[2, 0.5], [0.5, 1]]), (1, 2), 1.0
    )
    estimate = simulation.estimate(
        lambda s: pd.Series(s.x), 1e3, rng=np.int64(0), workers=np.int64(1)
    )
    assert estimate == same.estimate(lambda s: list(s.x), 1000, rng=0)


def test_a_callback_cannot_corrupt_the_paths():
    def drift(t, x):
        x *= 2
        return x

    with pytest.raises(ValueError, match="read-only"):
        ito(drift)


@pytest.mark.parametrize("process", [wf.BrownianMotion((1e3, 1e-20)), REFLECTED])
def test_no_floating_point_error_leaks(process):
    with np.errstate(all="raise"):
        simulation = setting_a(process)
        assert np.isfinite(simulation.estimate(square, 1000, rng=0).value)
        assert simulation.law().pdf([1e6, 1]) == 0
        assert 0 <= simulation.law().survival(1e3) <= 1


@pytest.mark.parametrize("name", ["hit_time", "position"])
def test_the_advice_on_a_conditional_sampler_works_in_any_dimension(name):
    arguments = wf.Box(low=np.zeros(3)), PLAIN, np.ones(3), 1.0
    with pytest.raises(ValueError, match=r"leave out sampler=\.$"):
        getattr(wf.Simulation(*arguments, sampler="conditional").sample(5, rng=0), name)
    assert getattr(wf.Simulation(*arguments).sample(5, rng=0), name).shape[0] == 5


def test_a_payoff_is_told_where_local_times_come_from():
    with pytest.raises(TypeError, match=r"gives no local times.*wf\.Euler.*reflex wedge"):
        setting_a(REFLECTED).estimate(lambda s: s.local_time, 9)
    assert setting_a(REFLECTED, scheme=wf.Euler(2)).sample(9, rng=0).local_time.shape == (9, 2)


def test_a_bounded_payoff_that_few_paths_carry_is_told_to_draw_more():
    process = wf.Watched(wf.BrownianMotion(0, 0.04))
    simulation = wf.Simulation(wf.Box(low=-0.4), process, 0, 1.0, sampler="conditional")
    with pytest.warns(wf.AccuracyWarning, match="from a few paths.*bounded.*draw more paths"):
        simulation.estimate(lambda s: s.survival, 1000, rng=0)
    simulation.estimate(lambda s: s.survival, 100_000, rng=0)  # any warning is an error


def test_a_refusal_gives_the_remedy_before_the_objections():
    with pytest.raises(ValueError, match=r"(?s)^No exact method fits.*dt=0\.01.*cannot run this"):
        wf.Simulation(wf.Box((0, 0), (2, 2)), wf.Reflected(OU, sides=[0]), (1, 1), wf.FirstExit())
