"""Cutting a span into legs, with something happening to the paths between them."""

from __future__ import annotations

import math
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, indices, read_only, shared, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.times import SAME
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow.samples import Samples
from wedgeflow.steppers.base import Stepper
from wedgeflow.steppers.cohort import Cohort, end_times
from wedgeflow.steppers.span import Span

_SHORTEST = 1e-30  # samplers need a positive duration, and no law can tell this one from 0


@final
class Legs:
    """Takes paths over a span in legs of their own lengths, and adds up the results.

    Its length is the number of paths that are still going: they have time left, and no side has
    absorbed them. Every array that it takes or gives has a row for each of those, in an order that
    changes with each call that moves them.

    Parameters
    ----------
    inner : Stepper
    span : Span
    rng : Generator
        All three as `Wrapper.advance_through` was given them.
    """

    def __init__(self, inner: Stepper, span: Span, rng: np.random.Generator) -> None:
        self._inner, self._span, self._rng = inner, span, rng
        self._cohort, self._reflects = Cohort(span.position), inner._reflects(span)
        self._elapsed, self._limit = np.zeros(()), np.asarray(span.duration, dtype=float)
        self._endless = not self._limit.ndim and math.isinf(self._limit)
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
            span, live = self._span, self._cohort.live
            self._rest = attrs.evolve(
                span,
                position=read_only(self._cohort.position),
                time=take(np.asarray(span.time), live) + self._elapsed,
                duration=math.inf if self._endless else self._limit - self._elapsed,
                paths=self.index if isinstance(span._paths, range) else span._paths[live],
                met=self._cohort.met,
            )
        return self._rest

    def advance(self, wait: ArrayLike | None = None, bridge: Array | None = None) -> int:
        """Move each path for the time ``wait``, or to the end of the span if that comes first.

        Parameters
        ----------
        wait : array_like, optional
            One time, or one for each path. Left out, it is the whole rest of the span.
        bridge : ndarray, optional
            Standard normals, shaped like the positions, that decide how much of any shared noise
            falls in this leg. Runs that pass the same ones stay close to each other.

        Returns
        -------
        int
            How many paths are still going, and so have reached the end of their wait.
        """
        if not len(self):
            return 0
        checkpoint()
        leg, duration = self.rest, self.rest.duration
        if wait is None:
            normals, self._normals = self._normals, None
        else:
            wait = self._checked(wait)
            duration = np.minimum(wait, duration)
            normals = self._share_of_noise(duration, bridge)
        noise = None if normals is None else SharedNoise(normals)
        moved = self._inner.advance(attrs.evolve(leg, duration=duration, noise=noise), self._rng)
        self._cohort.add(moved, self._elapsed, self._reflects)
        # Without a wait, a path has time left only if the inner stepper has stopped it early.
        reached = self._elapsed + (shared(moved._time) if wait is None else wait)
        self._retire(reached >= self._limit / SAME, moved, reached)
        return len(self)

    def jump(self, target: ArrayLike) -> None:
        """Put the paths at new positions. A side absorbs, or pushes back, those beyond it."""
        if len(self):
            shape = self._cohort.position.shape
            expected = f"one point for each path that is still going, of shape {shape}"
            moved = self._inner.jump(self.rest, checks.shaped("target", target, shape, expected))
            self._cohort.add(moved, self._elapsed)
            self._retire(np.array(False), moved, self._elapsed)

    def escape(self, gone: Array) -> None:
        """In an endless span, end the paths that a mask says will never meet a side."""
        if not self._endless:
            raise ValueError("Paths can escape only in an endless span; this one has an end.")
        if gone.any():
            nowhere = np.where(gone[:, None], np.nan, self._cohort.position)
            moved = Samples(self._span.domain, nowhere, 0.0, iterations=0)
            self._cohort.add(moved)
            self._retire(gone, moved, self._elapsed)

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
        if self._endless and given.max() == math.inf:
            raise ValueError("A wait in an endless span must be finite; leave it out for no end.")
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

    def _retire(self, finished: Array, moved: Samples, reached: Array) -> None:
        """Drop the paths that are finished or absorbed; the others have ``reached`` some time."""
        side, began = shared(moved._side), self._elapsed
        ends = finished | (side >= 0) if side.ndim or side >= 0 else finished
        self._elapsed, self._rest = np.asarray(reached), None
        if ends.any():
            ended = indices(np.broadcast_to(ends, len(self)))
            began, elapsed, side, limit = (
                take(each, ended) for each in (began, shared(moved._time), side, self._limit)
            )
            remaining = self._cohort.retire(ended, end_times(began, elapsed, side, limit), side)
            self._elapsed, self._limit = remaining(self._elapsed), remaining(self._limit)
            self._normals = None if self._normals is None else remaining(self._normals)
