"""The box sampler, put together from the compiled reflected step and the compiled search for exits.

A step that is exact is cut into windows of time, so short that a path meets at most one of two
opposite walls. If some walls absorb, each window's bridge to its pushed end point is searched for
an exit. For a path that exits, the pushes are drawn again up to the time of that exit.
"""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels import box_steps, halving
from wedgeflow_numba._kernels.mirrors import mirrors_of
from wedgeflow_numba._kernels.paths import to_ends

_RANGE = 8.7  # standard deviations; a path ranges over more with chance 8·Φ(−8.7) < 2⁻⁵⁴


def absorbs(step: wf.Step) -> bool:
    """Whether any wall that can be met absorbs."""
    assert step.reflection is not None
    pairs = zip(step.domain.sides, step.reflection.reflects, strict=True)
    return any(side.finite and not reflects for side, reflects in pairs)


def move(step: wf.Step, rng: np.random.Generator, twin: wf.Sampler) -> wf.Samples:
    window = _window(step)
    # Windows would hide the error of a long inexact step from the grids that are to measure it.
    if not (np.any(window < step.duration) and twin.is_exact(step)):
        return _through_window(step, rng)
    if step.noise is None and not absorbs(step):
        count = math.ceil(np.max(step.duration / window))
        return attrs.evolve(box_steps.move_on_grids(step, (count,), rng)[0], iterations=1)
    return _through_windows(step, window, rng)


def _window(step: wf.Step) -> Any:
    """The least time in which noise and drift together could carry a path across the box."""
    box: Any = step.domain
    if box.low is None or box.high is None:
        return math.inf
    assert step.reflection is not None
    width, mirrors = np.subtract(box.high, box.low), mirrors_of(box, step.reflection)
    spread = np.linalg.norm(step.diffusion, axis=-1) / width
    speed = 0.0 if step.drift is None else np.abs(step.drift) / width
    reflects = np.isin(np.arange(len(width)), mirrors.axes)
    pace = reflects * (_RANGE * spread + np.sqrt((_RANGE * spread) ** 2 + 4 * speed)) / 2
    if np.all(step.duration == math.inf):  # then a coordinate between absorbing walls counts too
        pace = np.maximum(pace, spread)
    return 1 / pace.max(axis=-1) ** 2


def _through_window(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    """Take a step in one piece."""
    if not absorbs(step):
        return box_steps.move_on_grids(step, (1,), rng)[0]
    assert step.reflection is not None
    end = step.free_end(rng)
    pushed = box_steps.move_on_grids(to_ends(step, end), (1,), rng)[0]
    position, local_time = pushed.position, pushed.local_time
    assert local_time is not None
    mirrors = np.broadcast_to(step.reflection.reflects, local_time.shape)
    stopped = halving.move(to_ends(step, position), rng, passed=mirrors)
    out = np.flatnonzero(stopped.exited)
    if out.size:
        time, side = np.maximum(stopped.time[out], 1e-200), stopped.side[out]
        exits, share = stopped.position[out], time / step.select(out).duration
        free = exits - (position[out] - end[out]) * share[:, None]
        until_then = to_ends(attrs.evolve(step.select(out), duration=time), free)
        again = box_steps.move_on_grids(until_then, (1,), rng)[0]
        # The new pushes differ a little from those that the search saw, and may leave the box.
        box: Any = step.domain
        inside = again.position.clip(box.low, box.high)
        position[out] = np.where(box.normals[side] != 0, exits, inside)
        local_time[out] = again.local_time
    return wf.Samples(step.domain, position, stopped.time, stopped.side, local_time=local_time)


def _through_windows(step: wf.Step, window: Any, rng: np.random.Generator) -> wf.Samples:
    """Take a step one window at a time, with the paths that are still going."""
    n, endless = len(step), bool(np.all(step.duration == math.inf))
    duration, window = (np.broadcast_to(each, n) for each in (step.duration, window))
    position, time, side = np.array(step.position, float, order="F"), np.zeros(n), np.full(n, -1)
    local_time = np.zeros((n, len(step.domain.sides)), order="F")
    # With a horizon, the free path is drawn there first, so that shared noise drives all of it.
    to_go = None if endless else step.free_end(rng) - position
    step, going = attrs.evolve(step, noise=None), np.arange(n)
    while going.size:
        left = duration[going] - time[going]
        span = np.minimum(left, window[going])
        part = attrs.evolve(step.select(going), position=position[going], duration=span)
        if to_go is not None:
            share = span / left
            noise = rng.standard_normal(part.position.shape) * np.sqrt(1 - share)[:, None]
            part = attrs.evolve(part, drift=to_go[going] / left[:, None], noise=noise)
            to_go[going] -= part.free_end(rng) - part.position
        moved = _through_window(part, rng)
        assert moved.local_time is not None
        position[going], side[going] = moved.position, moved.side
        local_time[going] += moved.local_time
        time[going] = np.where(moved.time == left, duration[going], time[going] + moved.time)
        going = going[(moved.side < 0) & (time[going] < duration[going])]
    return wf.Samples(step.domain, position, time, side, local_time=local_time)
