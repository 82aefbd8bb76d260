"""Refusing a request that cannot fit in memory, before the system kills the process for it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")
_TRIFLE = 2**20  # bytes
_UNREADABLE = AttributeError, ImportError, OSError, ValueError


def require(request: str, size: int) -> None:
    """Raise unless ``size`` bytes are within every limit that can be read."""
    if size < _TRIFLE:  # reading the limits would take longer than the request
        return
    limit = min(2**44, *_machine(), *_process(), *_control_groups())
    if size > limit:
        raise ValueError(
            f"{request} needs {size / 1e9:,.1f} GB, and this process may use {limit / 1e9:,.1f} "
            "GB of memory. Ask for fewer paths, or use estimate, whose memory does not grow with n."
        )


def _machine() -> Iterator[int]:
    yield 2**44
    with contextlib.suppress(*_UNREADABLE):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _process() -> Iterator[int]:
    """What ``ulimit -v`` and ``ulimit -d`` leave, beyond what is mapped already."""
    with contextlib.suppress(*_UNREADABLE):
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield limit
                pages = (_ROOT / "proc/self/statm").read_text().split()[field]
                yield limit - int(pages) * resource.getpagesize()


def _control_groups() -> Iterator[int]:
    """The limits of this process's Linux control group and its ancestors, in either version."""
    groups = {"": "/", "memory": "/"}
    with contextlib.suppress(*_UNREADABLE):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(*_UNREADABLE):
                yield int((_ROOT / "sys/fs/cgroup" / controller / folder / name).read_text())
