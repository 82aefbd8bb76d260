"""Naming the callback that cannot be sent to another process."""

from __future__ import annotations

import pickle
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor

import attrs

_ARRIVED = "_wedgeflow_arrived"


def check(executor: Executor, job: object) -> None:
    """Fail at once where the executor is known to use plain pickle."""
    if isinstance(executor, ProcessPoolExecutor):
        _blame(job, pickle.dumps)


def clear(error: Exception) -> None:
    """Mark an error that arose on a worker: the job got there, whatever the error says."""
    error.__dict__[_ARRIVED] = True


def explain(error: BaseException | None, executor: Executor, job: object) -> None:
    """Improve the error of a failed run, if sending the job is what failed."""
    if isinstance(executor, ThreadPoolExecutor) or not isinstance(error, Exception):
        return
    if isinstance(error, BrokenExecutor):
        error.add_note(
            "A worker dies if it cannot import a callback. Define callbacks in a module, not in a "
            'notebook, and start the pool under `if __name__ == "__main__":`.'
        )
    elif not hasattr(error, _ARRIVED) and re.search("pickl|serializ", repr(error), re.IGNORECASE):
        # Dask falls back on cloudpickle, which copes with lambdas; so they are not at fault there.
        with_dask = type(executor).__module__.startswith("distributed")
        _blame(job, sys.modules["cloudpickle"].dumps if with_dask else pickle.dumps)


def _blame(job: object, dumps: Callable[[object], bytes]) -> None:
    for name, part in _parts("job", job):
        try:
            dumps(part)
        except Exception as error:
            raise TypeError(
                f"{name}={part!r} cannot be pickled for the workers ({error}). Define it at the "
                "top level of a module, holding no lock or open file; or use threads "
                "(workers=-1), or Dask, which can send lambdas."
            ) from error


def _parts(name: str, value: object) -> Iterator[tuple[str, object]]:
    """An object's attrs fields, innermost first, and then the object."""
    kind = type(value)
    if attrs.has(kind):
        for field in attrs.fields(kind):
            yield from _parts(field.name, getattr(value, field.name))
    elif isinstance(value, tuple | Mapping):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _parts(name, each)
    yield name, value
