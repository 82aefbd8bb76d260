"""Seeds, workers, and stopping. The Dask cluster is started here, on loopback."""

import contextlib
import multiprocessing
import pickle
import signal
import sys
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support.callbacks import KillsItsWorkerOnce, failing
from support.problems import REFLECTED, assert_near, ou_drift, setting_a, square

import wedgeflow as wf
from wedgeflow_ou import OrnsteinUhlenbeck

N = 1_200_000
# Dask leaves sockets and coroutines to the garbage collector, and warns as it shuts down.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@contextlib.contextmanager
def dask_cluster(processes):
    from distributed import Client, LocalCluster  # here, so that only one worker pays for it

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=processes, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor()


@pytest.fixture(scope="module")
def dask():
    with dask_cluster(processes=True) as executor:
        yield executor


@pytest.fixture(params=[2, "processes", *slow(-1, "dask")])
def workers(request):
    return (
        request.getfixturevalue(request.param) if isinstance(request.param, str) else request.param
    )


class Watched(ThreadPoolExecutor):
    """Keeps every future that it hands out."""

    def __init__(self):
        super().__init__(2)
        self.futures, self.most_in_flight = [], 0

    def submit(self, function, /, *arguments):
        self.futures.append(super().submit(function, *arguments))
        self.most_in_flight = max(self.most_in_flight, sum(not f.done() for f in self.futures))
        return self.futures[-1]


@pytest.mark.slow_except("2")
def test_one_seed_gives_the_same_bits_on_any_workers(workers):
    simulation = setting_a()
    assert simulation.estimate(square, N, rng=1, workers=workers) == simulation.estimate(
        square, N, rng=1
    )
    early = {"rng": 1, "tolerance": 0.007}
    assert simulation.estimate(square, 1e9, workers=workers, **early) == simulation.estimate(
        square, 1e9, **early
    )
    stepped = setting_a(wf.Reflected(wf.ItoProcess(ou_drift)), scheme=wf.Euler(3))
    ours, theirs = (stepped.sample(2e5, rng=1, workers=w).columns() for w in (1, workers))
    assert all(np.array_equal(ours[name], theirs[name]) for name in ours)


def test_a_lambda_works_on_a_dask_cluster_of_threads():
    """Tasks are pickled and sent as to any cluster, but no interpreter has to start."""
    simulation = setting_a(OrnsteinUhlenbeck(), scheme=wf.Euler(3))
    serial = simulation.estimate(lambda s: s.x, 1e5, rng=0)
    with dask_cluster(processes=False) as dask:
        assert simulation.estimate(lambda s: s.x, 1e5, rng=0, workers=dask) == serial


@pytest.mark.slow
def test_lambdas_and_plugins_work_on_dask(dask):
    simulation = setting_a(OrnsteinUhlenbeck(), scheme=wf.Euler(3), sampler="numba-bridge")
    serial = simulation.estimate(lambda s: s.x, 2e5, rng=0)
    assert simulation.estimate(lambda s: s.x, 2e5, rng=0, workers=dask) == serial


@pytest.mark.slow
def test_a_killed_dask_worker_changes_nothing(dask, tmp_path):
    f, simulation = KillsItsWorkerOnce(tmp_path / "killed"), setting_a()
    assert simulation.estimate(f, 2 * N, rng=0, workers=dask) == simulation.estimate(
        square, 2 * N, rng=0
    )
    assert f.marker.exists()


def test_seeds():
    def draw(rng):
        return setting_a().sample(140_000, rng=rng).x

    sequence, generator = np.random.SeedSequence(5), np.random.default_rng(5)
    first = draw(sequence)
    assert np.array_equal(first, draw(sequence))
    assert np.array_equal(first, draw(5))
    assert sequence.n_children_spawned == 0
    assert len(np.unique(first)) == len(first)  # no two chunks share a stream
    assert np.array_equal(draw(generator), draw(np.random.default_rng(5)))
    assert not np.array_equal(draw(generator), draw(np.random.default_rng(5)))
    assert not np.array_equal(draw(None), draw(None))


def test_a_callback_that_cannot_be_pickled_is_named(processes):
    with pytest.raises(TypeError, match=r"f=<function.*lambda.*top level of a module"):
        setting_a().estimate(lambda s: s.x, 10, workers=processes)
    with pytest.raises(TypeError, match="drift=<function"):
        setting_a(wf.ItoProcess(lambda t, x: x), scheme="euler").sample(10, workers=processes)


@pytest.mark.slow
def test_a_callback_that_dask_cannot_pickle_is_named(dask):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"f=<function.*cannot be pickled"):
        setting_a().estimate(lambda s: lock and s.x, 10, workers=dask)


@pytest.mark.slow_except("processes")
def test_a_callbacks_error_arrives_with_its_traceback(workers):
    with pytest.raises(ZeroDivisionError, match="from the payoff") as caught:
        setting_a().estimate(failing, 1e12, workers=workers)
    assert "in failing" in "".join(traceback.format_exception(caught.value))


def test_an_error_leaves_no_work_running():
    with Watched() as executor:
        with pytest.raises(ZeroDivisionError):
            setting_a().estimate(failing, 1e12, workers=executor)
        assert all(future.done() for future in executor.futures)


@pytest.mark.slow
def test_remote_tasks_are_few_bounded_and_small():
    with Watched() as executor:
        estimate = setting_a(REFLECTED).estimate(
            square, 1e12, rng=0, workers=executor, tolerance=1e-3
        )
    assert_near(estimate, 4.25)
    assert executor.most_in_flight <= 18
    results = [f.result() for f in executor.futures if not f.cancelled() and not f.exception()]
    assert max(len(chunks) for chunks, _ in results) > 1
    assert len(pickle.dumps(results)) < 0.1 * estimate.n  # under a bit for each path


@pytest.mark.parametrize("workers", [1, *slow(2, "processes", "dask")], indirect=True)
def test_ctrl_c_leaves_the_estimate_so_far(workers):
    setting_a().estimate(square, 2e5, workers=workers)  # starts the pool
    error = interrupt_after(
        3, lambda: setting_a(REFLECTED).estimate(square, 1e12, rng=0, workers=workers)
    )
    assert_near(error.estimate, 4.25)


@pytest.mark.slow_except("2")
@pytest.mark.parametrize("workers", [1, 2], indirect=True)
def test_ctrl_c_abandons_a_long_chunk(workers):
    calls = []
    process = wf.Reflected(wf.ItoProcess(lambda t, x: calls.append(t) or -x))
    simulation = setting_a(process, scheme=wf.TwoStep(1e7))
    assert (
        interrupt_after(0.3, lambda: simulation.estimate(square, 1e6, workers=workers)).estimate
        is None
    )
    time.sleep(0.5)
    made = len(calls)
    time.sleep(0.3)
    assert len(calls) == made


def interrupt_after(seconds, run):
    def press_ctrl_c(number, frame):
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, press_ctrl_c)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            run()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    return caught.value


def test_progress(capsys):
    setting_a().estimate(square, 2e5, progress=True)
    assert "200k/200k" in capsys.readouterr().err


def test_progress_without_tqdm(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="pip install tqdm"):
        setting_a().sample(1, progress=True)
