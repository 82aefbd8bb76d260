"""Cutting a span into legs, with something happening to the paths between them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, indices, read_only, shared, take, take_points
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.times import SAME
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow.samples import Samples
from wedgeflow.steppers.base import Stepper
from wedgeflow.steppers.cohort import Cohort, end_times, interleave
from wedgeflow.steppers.span import Span

_MOST_LEGS = 1_000_000  # in one span; paths that drift away for ever would otherwise hang a run
_SHORTEST = 1e-30  # samplers need a positive duration, and no law can tell this one from 0


@final
class Legs:
    """Takes paths over a span in parts, called legs, and adds up the results.

    Each path's legs have their own lengths, such as the waits between its jumps. A path is still
    going if no side has absorbed it and its last wait ended within the span. ``len(legs)`` counts
    those paths. Every array that is passed or returned has a row for each of them, in an order that
    changes with each call that moves them.

    Parameters
    ----------
    inner : Stepper
    span : Span
    rng : Generator
        Pass on the three arguments that `Wrapper.advance_through` was given.
    """

    def __init__(self, inner: Stepper, span: Span, rng: np.random.Generator) -> None:
        self._inner, self._span, self._rng = inner, span, rng
        self._cohort, self._reflects = Cohort(span.position), inner._reflects(span)
        self._elapsed, self._limit = np.zeros(()), np.asarray(span.duration, dtype=float)
        self._endless = not self._limit.ndim and math.isinf(self._limit)
        # An event within rounding of the span's end is in it, and so is not in the next span.
        self._rounding = 0.0 if self._endless else (SAME - 1) * np.max(span.time + span.duration)
        self._at_end: Array | None = None  # the paths whose last wait ended with the span
        self._taken = 0
        self._normals = span._take_noise()  # the Brownian increment over what is left, standardised
        self._rest: Span | None = span

    def __len__(self) -> int:
        return len(self._cohort)

    @property
    def index(self) -> Array:
        """Which of the span's paths are still going."""
        live = self._cohort.live
        return np.arange(len(self)) if isinstance(live, slice) else read_only(live)

    @property
    def rest(self) -> Span:
        """What is left of the span to those paths: read their ``position`` and ``time`` here."""
        if self._rest is None:
            span, live, met = self._span, self._cohort.live, self._cohort.met
            self._rest = attrs.evolve(
                span,
                position=read_only(self._cohort.position),
                time=take(np.asarray(span.time), live) + self._elapsed,
                duration=math.inf if self._endless else self._limit - self._elapsed,
                paths=self.index if isinstance(span._paths, range) else span._paths[live],
                met=take_points(span._met, live) if met is None and span._met is not None else met,
            )
        return self._rest

    def advance(self, wait: ArrayLike | None = None, bridge: Array | None = None) -> int:
        """Move each path for the time ``wait``, or to the end of the span if that comes first.

        Parameters
        ----------
        wait : array_like, optional
            How long: one time, or one for each path. Left out, it is the whole rest of the span.
        bridge : ndarray, optional
            Standard normals, shaped like the positions, that decide how much of any shared noise
            falls in this leg. Runs that pass the same ones stay close to each other.

        Returns
        -------
        int
            How many paths are still going, and so have reached the end of their wait.
        """
        waits = None if wait is None or not len(self) else self._checked(wait)
        if self._at_end is not None:  # they have had their last event, and have no time left
            remaining = self._retire(self._at_end, self._standing(), self._elapsed)
            waits, bridge = (None if each is None else remaining(each) for each in (waits, bridge))
        if not len(self):
            return 0
        checkpoint()
        self._taken += 1
        if self._taken > _MOST_LEGS:
            raise ValueError(
                f"{len(self):,} paths were still going after {_MOST_LEGS:,} events in one span. "
                "Give a horizon, or a scheme with a step length dt=."
            )
        if waits is None:
            normals, self._normals = self._normals, None
            moved = self._move(self.rest.duration, normals)
            # A path has time left only if the inner stepper has stopped it early.
            reached = self._elapsed + shared(moved._time)
            finished = reached >= self._limit - self._rounding
        else:
            duration, reached = np.minimum(waits, self.rest.duration), self._elapsed + waits
            moved = self._move(duration, self._share_of_noise(duration, bridge))
            finished = (
                np.isinf(reached) if self._endless else reached > self._limit + self._rounding
            )
        self._retire(finished, moved, reached)
        return len(self)

    def advance_to(self, dates: ArrayLike) -> int:
        """As `advance`, with each path's wait ending on the first of some dates still ahead of it.

        A date belongs to the span that it ends, so each one after time 0 is reached exactly once.
        """
        ahead, now = np.sort(np.append(checks.finite("dates", dates), math.inf)), self.rest.time
        return self.advance(ahead[ahead.searchsorted(now * SAME, side="right")] - now)

    def jump(self, target: ArrayLike) -> None:
        """Put the paths at new positions. A side absorbs, or pushes back, those beyond it."""
        if len(self):
            shape = self._cohort.position.shape
            expected = f"one point for each path that is still going, of shape {shape}"
            moved = self._inner.jump(self.rest, checks.shaped("target", target, shape, expected))
            self._cohort.add(moved, self._elapsed)
            if np.count_nonzero(shared(moved._side) >= 0):
                self._retire(np.array(False), moved, self._elapsed)
            else:  # the times stand as they were
                self._rest = attrs.evolve(self.rest, position=read_only(moved._position))

    def escape(self, gone: Array) -> None:
        """In an endless span, end the paths that a mask says will never meet a side."""
        if not self._endless:
            raise ValueError("Paths can escape only in an endless span; this one has an end.")
        if gone.any():
            self._cohort.position = np.where(gone[:, None], np.nan, self._cohort.position)
            self._retire(gone, self._standing(), self._elapsed)

    def result(self) -> Samples:
        """What became of all the span's paths. Any that are still going are first moved on."""
        while self.advance():
            pass
        return self._cohort.result(self._span.domain, self._limit, np.array(-1))

    def _checked(self, wait: ArrayLike) -> Array:
        given = checks.floats("wait", wait)
        if given.shape not in ((), (len(self),)) or not (least := given.min()) >= 0:
            raise ValueError(
                f"wait must be a time from 0 on, or one for each of the {len(self)} paths that are "
                f"still going; got {np.array2string(given, threshold=8)}."
            )
        return given if least >= _SHORTEST else np.maximum(given, _SHORTEST)

    def _share_of_noise(self, duration: Array, bridge: Array | None) -> Array | None:
        """Split the increment over the rest of the span in two, by a Brownian bridge.

        It is a rotation of that increment and a fresh normal, so the parts are independent.
        """
        if self._normals is None:
            return None
        whole, share = self._normals.T, duration / self.rest.duration
        fresh = self._rng.standard_normal(whole.shape) if bridge is None else bridge.T
        now, later = np.sqrt(share), np.sqrt(1 - share)
        self._normals = (later * whole - now * fresh).T
        first: Array = (now * whole + later * fresh).T
        return first

    def _move(self, duration: Any, normals: Array | None) -> Samples:
        """Take one leg, and add it to the totals."""
        noise = None if normals is None else SharedNoise(normals)
        leg = attrs.evolve(self.rest, duration=duration, noise=noise)
        if self._endless and np.ndim(duration) and (endless := duration == math.inf).any():
            # A sampler takes finite durations or one without end, but not a mixture of them.
            finite, rest = indices(~endless), indices(endless)
            parts = (finite, leg._select(finite)), (rest, self.rest._select(rest))
            groups = [
                (rows, self._inner.advance(each, self._rng)) for rows, each in parts if len(each)
            ]
            moved = interleave(leg.domain, len(leg), groups)
        else:
            moved = self._inner.advance(leg, self._rng)
        self._cohort.add(moved, self._elapsed, self._reflects)
        return moved

    def _standing(self) -> Samples:
        return Samples(self._span.domain, self._cohort.position, 0.0, iterations=0)

    def _retire(self, finished: Array, moved: Samples, reached: Array) -> Callable[..., Array]:
        """Drop the paths that are finished or absorbed; the others have ``reached`` some time."""
        side, began = shared(moved._side), self._elapsed
        ends = finished | (side >= 0) if side.ndim or side >= 0 else finished
        remaining: Callable[..., Array] = np.asarray
        if ends.any():
            ended = indices(ends) if ends.ndim else np.arange(len(self))
            began, elapsed, side, limit = (
                take(each, ended) for each in (began, shared(moved._time), side, self._limit)
            )
            remaining = self._cohort.retire(ended, end_times(began + elapsed, side, limit), side)
        self._elapsed, self._limit, self._rest = remaining(reached), remaining(self._limit), None
        self._normals = None if self._normals is None else remaining(self._normals)
        at_end = self._elapsed >= self._limit - self._rounding
        self._at_end = at_end if len(self) and at_end.any() else None
        return remaining
