"""Putting the chunks of `sample`, `estimate` and `paths` together."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._running.diagnostics import Weights
from wedgeflow._running.jobs import Summary
from wedgeflow.domains.base import Domain
from wedgeflow.estimate import Estimate, half_width
from wedgeflow.samples import Samples


class SampleCollector:
    """Copies chunks into the arrays of one `Samples`."""

    def __init__(self, domain: Domain, n: int) -> None:
        _check_memory(f"sample({n:,})", n * 8 * (6 + len(domain.sides)))
        side, iterations = np.empty(n, dtype=np.int64), np.empty(n, dtype=np.int64)
        position = np.empty((n, 2), order="F")
        self.samples = Samples(domain, position, np.empty(n), side, np.empty(n), iterations)
        self.weights = Weights()
        self._filled = 0

    def __call__(self, result: tuple[Samples, Weights]) -> None:
        chunk, weights = result
        if chunk.local_time is not None and self.samples.local_time is None:
            local_time = np.zeros((len(self.samples), chunk.local_time.shape[1]), order="F")
            self.samples = attrs.evolve(self.samples, local_time=local_time)
        rows = slice(self._filled, self._filled + len(chunk))
        for name in ("position", "time", "side", "weight", "iterations", "local_time"):
            if getattr(chunk, name) is not None:
                getattr(self.samples, name)[rows] = getattr(chunk, name)
        self._filled, self.weights = rows.stop, self.weights + weights


class PathCollector:
    """Copies chunks into one array of paths."""

    def __init__(self, n: int, times: int) -> None:
        _check_memory(f"paths at {times:,} times for n={n:,}", 2 * n * times * 16)
        self.paths = np.empty((n, times, 2))
        self._filled = 0

    def __call__(self, chunk: Array) -> None:
        self.paths[self._filled : self._filled + len(chunk)] = chunk
        self._filled += len(chunk)


@attrs.define
class EstimateCollector:
    """Merges summaries, and says when the tolerance is met."""

    exact: bool
    method: str
    tolerance: float | None
    extrapolated: bool
    total: Summary | None = None

    def __call__(self, summary: Summary) -> bool:
        self.total = summary if self.total is None else self.total + summary
        return self.tolerance is not None and self._half_width() <= self.tolerance

    def estimate(self) -> Estimate:
        """The estimate so far."""
        assert self.total is not None
        shape, moments = self.total.shape, self.total.moments
        value, error, bias = (
            column.reshape(shape)[()]
            for column in (moments.mean, moments.standard_error, self.total.bias_total / moments.n)
        )
        removed = bias if self.extrapolated else None
        return Estimate(value, error, moments.n, self.exact, removed, self.method)

    def doubts(self) -> list[str]:
        """Every reason to doubt the finished estimate."""
        assert self.total is not None
        moments = self.total.moments
        doubts = self.total.weights.doubts() or self.total.extremes.doubts(moments)
        if self.tolerance is not None and (reached := self._half_width()) > self.tolerance:
            doubts.append(
                f"n = {moments.n:,} ran out at a half-width of {reached:.2g}, above the tolerance "
                f"of {self.tolerance:g}. Raise n, which only caps the work."
            )
        return doubts

    def _half_width(self) -> float:
        """The widest 95% half-width. A payoff that has not varied may yet hide a rare event.

        The rule of three bounds that event's chance by 3/n; its size is taken to be 1.
        """
        assert self.total is not None
        moments = self.total.moments
        widths = half_width(moments.standard_error)
        return float(np.where(widths > 0, widths, 3 / moments.n).max())


def _check_memory(request: str, size: int) -> None:
    available = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):
        available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        available = min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if size > min(available, 2**44):
        raise ValueError(
            f"{request} needs {size / 1e9:,.0f} GB, more memory than this machine has. Ask for "
            "fewer paths, or use estimate, whose memory does not grow with n."
        )
