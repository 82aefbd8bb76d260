"""A callback cannot corrupt a run in silence, and a refusal comes before the system's."""

import subprocess
import sys
from concurrent.futures import Executor, Future

import attrs
import numpy as np
import pytest
from support.oracle import wedge_survival
from support.problems import PLAIN, assert_near, setting_a, square

import wedgeflow as wf
from wedgeflow._base import memory


def exhausted(*arguments):
    """Passes the trial on a few points when the simulation is built, and then raises."""
    n = arguments[0] if isinstance(arguments[0], int) else len(arguments[-1])
    return np.full((n, 2), (1.0, 0.2)) if n < 10 else next(iter(()))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "run",
    [
        lambda **k: setting_a().estimate(exhausted, 2e5, **k),
        lambda **k: attrs.evolve(setting_a(), start=exhausted).sample(2e5, **k),
        lambda **k: setting_a(wf.ItoProcess(exhausted), scheme="euler").sample(2e5, **k),
        lambda **k: setting_a(wf.ItoProcess(exhausted), scheme="euler").estimate(square, 2e5, **k),
        lambda **k: wf.contrast([setting_a()], [1], exhausted, 2e5, qmc=True, **k),
    ],
)
def test_stop_iteration_is_an_error(run, workers):
    with pytest.raises(RuntimeError, match="StopIteration"):
        run(workers=workers)


def test_writing_into_the_samples_changes_nothing():
    def vandal(samples):
        samples.weight[:] = 1
        return np.ones(len(samples))

    class Vandal(wf.Termination):
        horizon = 1.0

        def weight(self, samples):
            samples.side[:] = -1
            return 1.0

    survival = wedge_survival(0.9, 1.5, 0.3, 1)
    assert_near(setting_a(until=wf.Killed(1)).estimate(vandal, 2e4, rng=0), survival)
    assert_near(setting_a(until=Vandal() | wf.Killed(1)).estimate(vandal, 2e4, rng=0), survival)


def test_a_payoff_may_reuse_its_buffer():
    buffer = np.empty(1000)
    pair = [wf.Simulation(wf.Quadrant((-50, -50)), PLAIN, (x, 0), 1) for x in (0, 1)]
    assert wf.contrast(
        pair, [-1, 1], lambda s: np.add(s.x, 0, out=buffer), 1000
    ).value == pytest.approx(1)


@pytest.mark.parametrize(
    "run",
    [
        lambda hide: setting_a().estimate(lambda s: hide(s.x), 10),
        lambda hide: setting_a(wf.ItoProcess(lambda t, x: hide(x)), scheme="euler"),
        lambda hide: setting_a(until=1 | wf.When(lambda t, x: hide(x[:, 0] > 0)), scheme="euler"),
        lambda hide: attrs.evolve(setting_a(), start=lambda n, rng: hide(np.ones((n, 2)))),
        lambda hide: wf.BrownianMotion(hide(np.ones(2))),
    ],
)
def test_a_mask_is_refused(run):
    with pytest.raises(TypeError, match="masked entries"):
        run(lambda values: np.ma.masked_array(values, np.ones(values.shape, bool)))


def test_a_payoff_that_has_not_varied_has_not_met_a_tolerance():
    rare = wf.Simulation(wf.Quadrant(), PLAIN, (4.5, 4.5), 1.0)
    with pytest.warns(wf.AccuracyWarning, match="did not vary|ran out"):
        assert rare.estimate(lambda s: 1e6 * s.exited, 2e5, tolerance=0.1, rng=0).n == 2e5
    with pytest.warns(wf.AccuracyWarning, match="Column 1 of the payoff did not vary"):
        rare.estimate(lambda s: s.position * [1, 0], 1000, tolerance=1, rng=0)


@pytest.mark.slow
def test_a_constant_payoff_gets_many_paths_and_then_a_warning():
    with pytest.warns(wf.AccuracyWarning, match="did not vary"):
        assert 1e7 <= setting_a().estimate(lambda s: 0 * s.x, 1e12, tolerance=0.1).n < 2e7


def test_estimates_can_be_hashed():
    first, same, other = (setting_a().estimate(lambda s: s.position, 10, rng=k) for k in (0, 0, 1))
    assert len({first, same, other}) == 2


def test_an_error_that_mentions_pickling_is_not_blamed_on_it():
    class Inline(Executor):
        def submit(self, function, *arguments):
            future = Future()
            try:
                future.set_result(function(*arguments))
            except KeyError as error:
                future.set_exception(error)
            return future

    with pytest.raises(KeyError, match="serialized"):
        setting_a().estimate(lambda s: {}["serialized"], 10, workers=Inline())


@pytest.mark.parametrize(
    ("membership", "limit"),
    [
        ("0::/jobs/ours", "jobs/memory.max"),
        ("4:cpu,memory:/ours", "memory/ours/memory.limit_in_bytes"),
    ],
)
def test_a_control_groups_limit_is_heeded(membership, limit, tmp_path, monkeypatch):
    for name, text in (("proc/self/cgroup", membership), (f"sys/fs/cgroup/{limit}", "100000000")):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    with pytest.raises(ValueError, match=r"may use 0\.1 GB"):
        setting_a().sample(1e7)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore this limit")
def test_an_address_space_limit_is_heeded():
    program = (
        "import resource, wedgeflow as wf\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))\n"
        "wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1).sample(1e8)"
    )
    error = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "use estimate" in error
