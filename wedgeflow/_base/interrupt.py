"""Cooperative cancellation: Python cannot stop a thread, so long loops ask whether to go on."""

from __future__ import annotations

from concurrent.futures import CancelledError
from contextvars import ContextVar
from threading import Event

stop_signal: ContextVar[Event | None] = ContextVar("stop_signal", default=None)


def checkpoint() -> None:
    """Abandon the current chunk if its run has ended, as it has after Ctrl-C.

    Call it a few times a second in any long loop of a sampler, scheme or callback. It costs
    about as much as an empty function, and does nothing outside a worker thread.

    Raises
    ------
    concurrent.futures.CancelledError
        Let it pass; wedgeflow catches it.

    Examples
    --------
    >>> for window in range(3):
    ...     wf.checkpoint()
    """
    signal = stop_signal.get()
    if signal is not None and signal.is_set():
        raise CancelledError
