"""One span of time, leg by leg: the sampler runs each path to its next jump, and then it jumps.

Waits are exponential and forget their past, so cutting time into spans changes no law.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_jumps import _escape, _landing
from wedgeflow_jumps._arrivals import Array, Draws

MOST_JUMPS = 1_000_000
"""For one path in one span."""


def cross(
    draws: Draws,
    problem: wf.Problem,
    sampler: wf.Sampler,
    step: wf.Step,
    refresh: Callable[[Array], wf.Step] | None,
    rng: np.random.Generator,
) -> wf.Samples:
    """Take a step with jumps in it. ``refresh`` gives coefficients that vary, at new positions."""
    n, whole = len(step), step.duration
    levels = _escape.levels(draws.arrivals, step) if np.all(whole == math.inf) else None
    if isinstance(levels, str):
        raise ValueError(f"Jumps cannot run without a horizon here: {levels}.")
    ends, live, clock = _Ends(n, len(step.domain.sides), whole), np.arange(n), np.zeros(n)
    for _ in range(MOST_JUMPS):
        wf.checkpoint()
        left, wait = step.duration - clock, draws.waits(live)
        span = np.minimum(wait, left)
        leg = attrs.evolve(step, duration=span, noise=draws.noise(live, span, left))
        moved = sampler.advance(leg, rng)
        ends.note(live, clock, moved)

        rows = np.flatnonzero((wait < left) & (moved.side < 0))
        if not rows.size:
            return ends.samples(step.domain)
        step = attrs.evolve(step, position=moved.position, noise=None).select(rows)
        live, clock = live.take(rows), (clock + wait).take(rows)
        landed = np.add(step.position, draws.sizes(live), order="F")
        if step.reflection is not None:
            pushed, local = _landing.push_back(step.domain, step.reflection, landed)
            ends.push(live[pushed], step.reflection, local)
        out, side = _landing.absorbed(problem, step.position, landed)
        ends.stop(live[out], landed[out], clock[out], side)
        going = clock < step.duration
        going[out] = False
        if levels is not None:
            own = levels if levels.shape[1] == 1 else levels[:, live]
            gone = np.flatnonzero(_escape.escaped(step.domain, landed, own))
            ends.stop(live[gone], np.nan, np.inf, -1)
            going[gone] = False
        step = attrs.evolve(step, position=landed)
        if not going.all():
            rows = np.flatnonzero(going)
            step, live, clock = step.select(rows), live.take(rows), clock.take(rows)
        if not live.size:
            return ends.samples(step.domain)
        if refresh is not None:
            fresh = refresh(step.position)
            step = attrs.evolve(step, drift=fresh.drift, diffusion=fresh.diffusion)
    raise ValueError(
        f"{live.size} of {n} paths were still going after {MOST_JUMPS:,} jumps. Give a horizon."
    )


class _Ends:
    """What is known so far of how each path ends."""

    def __init__(self, n: int, sides: int, duration: Array | float) -> None:
        self.position, self.iterations = np.empty((2, n)), np.zeros(n, dtype=np.int64)
        self.time, self.side = np.full(n, duration, dtype=float), np.full(n, -1)
        self.sides = sides
        self.local_time: Array | None = None

    def note(self, paths: Array, clock: Array, moved: wf.Samples) -> None:
        """Take in a leg that began at ``clock``."""
        where = slice(None) if len(paths) == len(self.time) else paths
        for total, new in zip(self.position, moved.position.T, strict=True):
            total[where] = new
        self.iterations[where] += moved.iterations
        out = np.flatnonzero(moved.side >= 0)
        ended = paths[out]
        self.time[ended] = np.minimum(clock[out] + moved.time[out], self.time[ended])
        self.side[ended] = moved.side[out]
        if moved.local_time is not None:
            if self.local_time is None:
                self.local_time = np.zeros((self.sides, len(self.time)))
            for total, new in zip(self.local_time, moved.local_time.T, strict=True):
                total[where] += new

    def push(self, paths: Array, reflection: wf.Reflection, local: Array) -> None:
        """Add the pushes that undo a jump, if the sampler keeps local times."""
        if self.local_time is not None:
            self.local_time[np.ix_(reflection.reflects, paths)] += local

    def stop(
        self, paths: Array, position: Array | float, time: Array | float, side: Array | int
    ) -> None:
        self.position.T[paths], self.time[paths], self.side[paths] = position, time, side

    def samples(self, domain: wf.Domain) -> wf.Samples:
        local_time = None if self.local_time is None else self.local_time.T
        state = self.position.T, self.time, self.side
        return wf.Samples(domain, *state, iterations=self.iterations, local_time=local_time)
