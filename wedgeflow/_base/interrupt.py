"""Cooperative cancellation: Python cannot stop a thread, so long loops ask whether to go on."""

from __future__ import annotations

from concurrent.futures import CancelledError
from contextvars import ContextVar
from threading import Event

stop_signal: ContextVar[Event | None] = ContextVar("stop_signal", default=None)


def checkpoint() -> None:
    """Abandon the current chunk if the run that it belongs to has ended."""
    signal = stop_signal.get()
    if signal is not None and signal.is_set():
        raise CancelledError
