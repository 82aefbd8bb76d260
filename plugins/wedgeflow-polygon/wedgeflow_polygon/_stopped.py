"""Stopped motion in a convex polygon, exact to rounding.

Draw the free path at the ends of a window of time, and halve its bridges until each could touch,
with a chance above 2⁻⁵⁴, at most the two sides of one corner. In that corner's wedge a bridge from
x to y over time t exits just as motion from x with drift (y − apex)/t does, at time u·t/(t + u)
for its exit time u; `wedgeflow.BridgeSampler` draws that exactly. A path's earliest exit counts.
"""

from typing import NamedTuple

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_polygon._corners import Array, corner, heights, nearest_corner, onto_side

_NEGLIGIBLE = 38.0
_CELLS = 1 << 16  # paths times sides handled at once; each path may hold a dozen bridges


class _Bridges(NamedTuple):
    """Pieces of free paths. Points have shape (2, count)."""

    path: Array
    began: Array
    span: Array
    start: Array
    end: Array

    def select(self, rows: Array) -> "_Bridges":
        return _Bridges(*(values.take(rows, axis=-1) for values in self))

    @staticmethod
    def join(parts: list["_Bridges"]) -> "_Bridges":
        return _Bridges(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


def stop(step: wf.Step, rng: np.random.Generator) -> wf.Samples:
    """Run paths window by window until they exit or the step ends."""
    n, domain = len(step), step.domain
    position, time, side = np.array(step.position), np.full(n, step.duration), np.full(n, -1)
    clock, window, live = 0.0, _window(step), np.arange(n)
    while live.size and clock < step.duration:
        span = min(window, step.duration - clock)
        for rows in np.array_split(live, 1 + live.size * len(domain.sides) // _CELLS):
            wf.checkpoint()
            part = attrs.evolve(step, position=position, duration=span).select(rows)
            position[rows], elapsed, side[rows] = _cross_window(part, rng)
            time[rows] = np.minimum(clock + elapsed, step.duration)
        clock = step.duration if span < window else clock + span
        live = live[side[live] < 0]
    return wf.Samples(domain, position, time, side)


def _window(step: wf.Step) -> float:
    """A time in which a typical path crosses half of the polygon's narrowest width."""
    vertices = np.array([side.origin for side in step.domain.sides])
    widths = heights(step.domain, vertices).max(axis=1)
    return float(np.min(widths**2 / np.median(_variances(step), axis=1)) / 4)


def _variances(step: wf.Step) -> Array:
    """Variance per unit time across each side: shape (sides, 1), or (sides, n)."""
    return np.array([np.atleast_1d(step.covariance(n, n)) for n in step.domain.normals])


def _cross_window(step: wf.Step, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """End points, exit times (``inf``: none) and sides."""
    n, end = len(step), step.free_end(rng)
    whole = _Bridges(np.arange(n), np.zeros(n), np.full(n, step.duration), step.position.T, end.T)
    bridges, corners = _isolate(step, whole, rng)
    time, side = np.full(n, np.inf), np.full(n, -1)
    for index in np.unique(corners):
        wf.checkpoint()
        wedge, numbers = corner(step.domain, index)
        group, apex = bridges.select(np.flatnonzero(corners == index)), np.array(wedge.apex)
        drift = ((group.end - apex[:, None]) / group.span).T
        endless = wf.Step(wedge, group.start.T, np.inf, drift, step.select(group.path).diffusion)
        exits = wf.BridgeSampler().advance(endless, rng)

        shrink = 1 / (1 + exits.time / group.span)
        when = np.where(exits.exited, group.began + exits.time * shrink, np.inf)
        np.minimum.at(time, group.path, when)
        for own, number in enumerate(numbers):
            first = np.flatnonzero((exits.side == own) & (when == time[group.path]))
            place = apex + (exits.position[first] - apex) * shrink[first, None]
            end[group.path[first]] = onto_side(step.domain.sides[number], place)
            side[group.path[first]] = number
    return end, time, side


def _isolate(step: wf.Step, bridges: _Bridges, rng: np.random.Generator) -> tuple[_Bridges, Array]:
    """Halve bridges until each concerns one corner at most. Returns those that do, and which."""
    variances = _variances(step)
    outside_by = np.full(len(step), np.inf)
    isolated, corners = [], []
    while bridges.path.size:
        wf.checkpoint()
        before, after = heights(step.domain, bridges.start.T), heights(step.domain, bridges.end.T)
        out = np.flatnonzero((after < 0).any(axis=0))
        np.minimum.at(outside_by, bridges.path[out], (bridges.began + bridges.span)[out])
        variance = variances if variances.shape[1] == 1 else variances[:, bridges.path]
        remoteness = 2 * np.maximum(before, 0) * after / (variance * bridges.span)
        near = remoteness < _NEGLIGIBLE
        count = near.sum(axis=0) * (bridges.began < outside_by[bridges.path] - bridges.span / 4)
        simple = (count == 1) | ((count == 2) & (near & np.roll(near, 1, axis=0)).any(axis=0))

        rows = np.flatnonzero(simple)
        isolated.append(bridges.select(rows))
        corners.append(nearest_corner(remoteness[:, rows]))
        bridges = _halve(step, bridges.select(np.flatnonzero(~simple & (count > 0))), rng)
    return _Bridges.join(isolated), np.concatenate(corners)


def _halve(step: wf.Step, bridges: _Bridges, rng: np.random.Generator) -> _Bridges:
    half, noise = bridges.span / 2, rng.standard_normal((2, bridges.path.size))
    sigma = (
        step.diffusion.T[..., None] if step.diffusion.ndim == 2 else step.diffusion[bridges.path].T
    )
    noise = (sigma[0] * noise[0] + sigma[1] * noise[1]) * np.sqrt(half / 2)
    middle = (bridges.start + bridges.end) / 2 + noise
    return _Bridges.join(
        [
            bridges._replace(span=half, end=middle),
            bridges._replace(began=bridges.began + half, span=half, start=middle),
        ]
    )
