"""The solver as a part: choosing one, writing one, and the check that catches a wrong one."""

import pickle
import re

import attrs
import numpy as np
import pytest
from support.problems import PLAIN, setting_a

import wedgeflow as wf
from wedgeflow.registry import loader

LEAKY = wf.ItoProcess(lambda t, x: -x)


class Exponential:
    def log_survival(self, t, row):
        return -t


class Uniform:
    def expect(self, g):
        x = (np.arange(1000)[:, None] + 0.5) / 1000
        return wf.Solution(g(x).mean(axis=0), 1e-5, "midpoints", cause="It has a thousand points.")


@attrs.frozen
class Partial(wf.Solver):
    """It takes any line, and gives little."""

    default_rtol = 1e-2

    def objection(self, model):
        return model.complication or ("it needs a line" if model.domain.dimension > 1 else None)

    def law(self, model, rtol):
        return Exponential()

    def stationary_law(self, model, rtol):
        return Uniform()


@pytest.fixture
def registered(monkeypatch):
    entries = loader.catalogue().entries["solvers"]
    monkeypatch.setitem(entries, "partial", loader.Entry(Partial, "tests"))


def leaky(**options):
    return wf.Simulation(wf.Box(0, 1), LEAKY, 0.5, 1.0, **options)


def test_a_named_solver_lets_a_problem_be_that_no_sampler_takes(registered):
    simulation = leaky(solver="partial")
    assert simulation.solver == Partial()
    assert "solver=Partial()" in repr(simulation)
    assert simulation.law().survival(2) == np.exp(-2)
    for call in (leaky, lambda: simulation.sample(5), lambda: simulation.exact):
        with pytest.raises(ValueError, match=r'(?s)No exact method.*solver="partial".*wf\.Euler'):
            call()
    assert len(attrs.evolve(simulation, scheme=wf.Euler(2)).sample(5)) == 5
    with pytest.raises(ValueError, match=r"Exact.* cannot run"):
        leaky(solver="partial", scheme="exact")


def test_the_closed_forms_name_the_solvers_that_would_do(registered):
    with pytest.raises(ValueError, match=r'no closed form.*varies.*solver="partial".*estimate'):
        leaky(scheme="euler").law()
    with pytest.raises(ValueError, match=r'no formula.*solver="partial"'):
        wf.StationaryLaw(wf.Box(0, 1), wf.Reflected(LEAKY))


def test_a_solver_that_objects_is_refused_when_the_simulation_is_built():
    with pytest.raises(ValueError, match=r'it needs a line.*"closed-form".*leave out solver='):
        setting_a(solver=Partial())
    with pytest.raises(ValueError, match=r"needs a line.*estimate, with scheme=wf\."):
        setting_a(LEAKY, solver=Partial())
    with pytest.raises(ValueError, match="across the watched sides"):
        wf.Simulation(wf.Box(0), wf.Watched(PLAIN), 1, 1, solver=Partial())
    with pytest.raises(ValueError, match="random start"):
        wf.Simulation(wf.Box(0), PLAIN, lambda n, rng: rng.random(n), 1, solver=Partial())
    with pytest.raises(ValueError, match=r"Unknown solver 'euler'.*write scheme='euler'"):
        setting_a(solver="euler")
    with pytest.raises(TypeError, match="must be a Solver"):
        setting_a(solver=Partial)


def test_what_a_solver_lacks_is_said_when_it_is_called():
    simulation = leaky(solver=Partial())
    steady = wf.StationaryLaw(wf.Box(0, 1), wf.Reflected(LEAKY), solver=Partial())
    for what, call in {
        "expect": lambda: simulation.expect(lambda s: s.x),
        "logpdf": lambda: simulation.law().pdf(0.5),
        "exit_time_logpdf": lambda: simulation.law().log_likelihood(1, [0, -1]),
        "mean_exit_time": lambda: simulation.law().mean_exit_time(),
        "rvs": lambda: steady.rvs(3),
    }.items():
        with pytest.raises(ValueError, match=rf"Partial\(\) does not give .*{what}"):
            call()


def test_a_stationary_law_is_derived_from_expect():
    law = wf.StationaryLaw(wf.Box(0, 1), wf.Reflected(LEAKY), solver=Partial())
    found = [*law.mean(), law.cov()[0, 0], law.moment(3), law.sf(0.6, 2), law.mgf(1)]
    assert found == pytest.approx([1 / 2, 1 / 12, 1 / 4, 0.7, np.e - 1], abs=1e-6)
    with pytest.warns(wf.AccuracyWarning, match=r"rtol=1e-09.*2.0e-05. It has a thousand points"):
        attrs.evolve(law, rtol=1e-9).mean()
    with pytest.raises(OverflowError, match="may diverge"):
        law.mgf(1000)
    with pytest.raises(ValueError, match="one value or one row for each point"):
        law.expect(lambda x: x.T)


def test_the_solver_is_pickled_with_what_it_made():
    simulation = wf.Simulation(wf.Box(0, 1), PLAIN, 0.5, 1.0, solver=Partial())
    steady = wf.StationaryLaw(wf.Box(0, 1), wf.Reflected(PLAIN), solver=Partial(), rtol=0.1)
    for value in (simulation, simulation.law(rtol=0.01), steady, wf.Solution([1, 2], [0, 1], "")):
        assert pickle.loads(pickle.dumps(value)) == value
    assert pickle.loads(pickle.dumps(simulation.law())).survival(1) == np.exp(-1)


def test_a_model_has_the_pieces_before_its_horizon():
    process = wf.Piecewise([1, 2], [PLAIN, wf.Reflected(PLAIN), LEAKY])
    model = wf.Model(wf.Box(0, 1), process, [[0], [0.5]], wf.Horizon(2))
    assert [(since, each.absorbing_sides) for since, each in model.pieces] == [(0, [0, 1]), (1, [])]
    assert model.start_side.tolist() == [0, -1]


def test_no_solver_is_asked_for_the_steady_state_of_a_piecewise_process():
    queue = wf.Reflected(wf.BrownianMotion(-1))
    with pytest.raises(ValueError, match=r"wf.Piecewise change in time.*the last process"):
        wf.StationaryLaw(wf.Box(0, 1), wf.Piecewise([1], [queue, queue]), solver=Partial())
    assert wf.StationaryLaw(wf.Box(0), wf.Piecewise([], [queue])).mean() == pytest.approx([0.5])


@pytest.mark.slow
def test_the_closed_forms_pass_their_check():
    assert len(wf.testing.check_solver(wf.registry.solvers["closed-form"](), n=3000)) > 45


@attrs.frozen
class Wrong(wf.Solver):
    fault: str

    def objection(self, model):
        return "it needs a line" if model.domain.dimension > 1 else None

    def expect(self, model, f, rtol):
        if self.fault == "weights":
            model = attrs.evolve(model, until=wf.Horizon(model.horizon))
        if self.fault == "costs" and isinstance(f, wf.Integral):
            f = attrs.evolve(f, boundary=None)
        found = wf.ClosedForms().expect(model, f, rtol)
        return attrs.evolve(found, value=found.value * (1 + 1e-4 * (self.fault == "error")))

    def law(self, model, rtol):
        shifted = attrs.evolve(model, start=model.start + 0.05 * (self.fault == "law"))
        return wf.ClosedForms().law(shifted, rtol)


@pytest.mark.slow_except("solver2-does not cover", "solver4-an interval: survival")
@pytest.mark.parametrize(
    ("solver", "where"),
    [
        (Wrong("weights"), "with rows: payoffs"),
        (Wrong("costs"), "a floor and a threshold: running costs"),
        (Wrong("error"), "does not cover"),
        (Wrong("law"), "an interval: pdf"),
        (Partial(), "an interval: survival"),
    ],
)
def test_a_wrong_solver_fails_its_check(solver, where):
    with pytest.raises(AssertionError, match=re.escape(where)):
        wf.testing.check_solver(solver, n=300)
