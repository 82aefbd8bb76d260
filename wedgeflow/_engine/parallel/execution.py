"""Seeding the chunks of a run, and taking their results in order from any workers.

Chunk i always holds the same paths and draws from the same stream, whoever computes it, and
results are consumed by index. That is why one seed gives the same bits for any ``workers``.
"""

from __future__ import annotations

import contextlib
import functools
import numbers
import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from threading import Event
from typing import Any, Generic, Protocol, TypeVar

import attrs
import numpy as np

from wedgeflow._base import checks, extras
from wedgeflow._base.checks import Seed
from wedgeflow._base.interrupt import stop_signal
from wedgeflow._base.seeds import child_seed, generator, root_seed
from wedgeflow._engine.parallel import pickling
from wedgeflow._engine.parallel.chunks import Chunks

Result = TypeVar("Result", covariant=True)

_TASK_SECONDS = 0.2
_MOST_IN_FLIGHT = 1024
_GRACE_SECONDS = 0.5  # how long Ctrl-C waits for running tasks


class Job(Protocol[Result]):
    """The work on ``n`` paths from number ``first`` on."""

    def __call__(self, first: int, n: int, rng: np.random.Generator) -> Result: ...

    def part(self, first: int, n: int) -> Job[Result]:
        """The same job, holding only what those paths need."""


def run(
    job: Job[Result],
    chunks: Chunks,
    consume: Callable[[Result], bool | None],
    rng: Seed,
    workers: int | Executor = 1,
    progress: bool = False,
    *,
    bulky: bool = False,
) -> None:
    """Give ``consume`` the job's result for each chunk, until it returns True.

    ``bulky`` results hold paths, so a task returns only a few.
    """
    threads = None if isinstance(workers, Executor) else thread_count(workers)
    # Only the root's children are used, and a valid integer gives them without hashing the root.
    root = rng if type(rng) is int and rng >= 0 else root_seed(rng)
    whole = _Task(job, root, chunks, chunks.numbers)
    with contextlib.ExitStack() as stack:
        if isinstance(workers, Executor):
            results = stack.enter_context(_Pipeline(workers, whole, 2 if bulky else 256))
        elif threads is not None and min(threads, len(whole.numbers)) > 1:
            pool = ThreadPoolExecutor(threads, thread_name_prefix="wedgeflow")
            # The pipeline has already waited for its tasks, for as long as Ctrl-C allows.
            stack.callback(pool.shutdown, wait=False)
            results = stack.enter_context(_Pipeline(pool, whole, 1, window=2 * threads))
        else:
            results = map(whole.compute, whole.numbers)
        bar = stack.enter_context(_progress_bar(chunks.n)) if progress else None
        for index, result in enumerate(results):
            enough = consume(result)
            if bar is not None:
                bar.update(chunks.span(index)[1])
            if enough:
                return


class _Stop:
    """Tells the threads of this process that a run has ended. A copy elsewhere never fires.

    It also makes each run's tasks unique, since Dask merges identical calls.
    """

    def __init__(self, name: str | None = None) -> None:
        self.name, self.event = name or uuid.uuid4().hex, Event()

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return _Stop, (self.name,)


@attrs.frozen(eq=False)
class _Task(Generic[Result]):
    """Some consecutive chunks of a run."""

    job: Job[Result]
    root: np.random.SeedSequence | int
    chunks: Chunks
    numbers: range
    stop: _Stop | None = None
    """Only a task that goes to a worker needs one."""

    def compute(self, index: int) -> Result:
        _keep_heap()
        rng = generator(child_seed(self.root, index))
        try:
            return self.job(*self.chunks.span(index), rng)
        except StopIteration as error:  # it would end the loop over results, without a word
            raise RuntimeError("A callback raised StopIteration.") from error


def _perform(task: _Task[Result]) -> tuple[list[Result], float]:
    """What a worker calls. Returns the chunks' results and the seconds that they took."""
    assert task.stop is not None
    began, token = time.perf_counter(), stop_signal.set(task.stop.event)
    try:
        results = [task.compute(index) for index in task.numbers if not task.stop.event.is_set()]
    except Exception as error:
        pickling.clear(error)
        raise
    finally:
        stop_signal.reset(token)
    return results, time.perf_counter() - began


class _Pipeline(Generic[Result]):
    """Keeps a bounded number of tasks in flight on an executor, and none once it is left.

    Executors do not say how many workers they have. Unless it is given, the window is twice the
    number seen to be busy, so it grows until they all are.
    """

    def __init__(
        self, executor: Executor, whole: _Task[Result], most_chunks: int, window: int | None = None
    ) -> None:
        self.executor, self.whole, self.most_chunks = executor, whole, most_chunks
        self.stop = _Stop()
        self.window = window or 2 * min(_cores(), 8) + 2
        self.flying: deque[Future[tuple[list[Result], float]]] = deque()

    def __enter__(self) -> Iterator[Result]:
        pickling.check(self.executor, self.whole.job.part(0, 1))
        return self._results()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.stop.event.set()
        running = [future for future in reversed(self.flying) if not future.cancel()]
        wait(running, _GRACE_SECONDS if isinstance(error, KeyboardInterrupt) else None)
        pickling.explain(error, self.executor, self.whole.job)

    def _results(self) -> Iterator[Result]:
        chunks, waiting, size, done = self.whole.chunks, self.whole.numbers, 1, 0
        began, busy = time.perf_counter(), 0.0
        while waiting or self.flying:
            while waiting and len(self.flying) < self.window:
                job = self.whole.job.part(*chunks.span(waiting[0], size))
                task = attrs.evolve(self.whole, job=job, numbers=waiting[:size], stop=self.stop)
                self.flying.append(self.executor.submit(_perform, task))
                waiting = waiting[size:]
            # Only the oldest task is awaited, so the order of the sums never depends on timing. It
            # stays in the queue meanwhile, where an interruption can find it.
            results, seconds = self.flying[0].result()
            self.flying.popleft()
            yield from results

            busy += seconds
            workers = busy / (time.perf_counter() - began)
            self.window = min(max(self.window, int(2 * workers)), _MOST_IN_FLIGHT)
            # Tasks grow until each takes long enough to hide the cost of sending it.
            paths = chunks.span(done, len(results))[1]
            done += len(results)
            ideal = _TASK_SECONDS / max(seconds, 1e-9) * paths / chunks.largest
            fair = max(len(waiting) / self.window, ideal / 4)  # smaller at the end, so none idles
            size = max(1, int(min(ideal, fair, self.most_chunks)))


def thread_count(workers: int) -> int:
    if isinstance(workers, (int, numbers.Real)) and workers == -1:
        return _cores()
    name = "workers, unless -1 or a concurrent.futures.Executor (Dask: client.get_executor()),"
    return checks.count(name, workers, _MOST_IN_FLIGHT)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _progress_bar(n: int) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise extras.missing("tqdm", "progress", "progress=True") from error
    return tqdm(total=n, unit=" paths", unit_scale=True)


@functools.cache
def _keep_heap() -> None:
    """Stop glibc from returning a chunk's temporaries to the system, only to fault them in again.

    It raises its thresholds for that to the size of the largest block freed so far, up to 32 MiB.
    This block is never touched, so it takes no memory.
    """
    np.empty(30 << 20, dtype=np.uint8)
