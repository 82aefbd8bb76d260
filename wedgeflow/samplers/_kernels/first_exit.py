"""The first exit of drifting Brownian motion from a wedge, exactly and without weights.

The path crosses a chain of sub-wedges of angle Θ = π/m, in which images give closed forms. Three
suffice: one flush with each side and one centred. Let pᵢ be the chance of ever hitting the whole
line i of the current one. A leg proposes a hit of line i from the half-plane law, and accepts it
with the chance that the other line was not hit before.

- If p₀ + p₁ ≤ 1, line i is proposed with chance pᵢ, once; without an accepted hit, no exit.
- Otherwise an image sum first decides whether the path exits. If so, lines are proposed in
  proportion to pᵢ until a hit is accepted, which at least half of them are.

Retries and new legs share one loop, so that there are few rounds with few paths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array, Rows, cartesian, indices, take, unit
from wedgeflow.domains.base import ROUNDING
from wedgeflow.samplers._kernels import image_sums
from wedgeflow.samplers._kernels.line import hit_probability, hit_time

_HAIR = 1e-30  # a start on a line is moved off it by this angle, so that no time is zero


class Exits(NamedTuple):
    """The paths that exit: their indices, sides, times and distances from the apex."""

    rows: Array
    side: Array
    time: Array
    radius: Array


class _Paths(NamedTuple):
    """Paths at the start of a leg. ``retrying`` ones are known to exit its sub-wedge."""

    rows: Array
    radius: Array
    angle: Array
    drift_u: Array
    drift_v: Array
    opening: Array
    clock: Array
    retrying: Array

    def select(self, rows: Rows) -> _Paths:
        return _Paths(*[take(values, rows) for values in self])


def sub_wedge_order(opening: Array) -> Array:
    """The least m with π/m ≤ opening, forgiving an opening that is π/m to rounding."""
    order: Array = np.ceil(np.pi / opening * (1 - ROUNDING))
    return order


def first_exit(
    radius: Array,
    angle: Array,
    drift: tuple[Array, Array],
    opening: Array,
    size: int,
    rng: np.random.Generator,
) -> tuple[Exits, Array]:
    """Run standard motion from polar starts in ``0 ≤ θ ≤ opening`` until it exits, if ever.

    Returns the exits, and each path's number of legs.
    """
    legs, found = np.ones(size, dtype=np.int64), []
    radius, clock, retrying = np.maximum(radius, 1e-120), np.zeros(()), np.zeros((), dtype=bool)
    paths = _Paths(np.arange(size), radius, angle, *drift, opening, clock, retrying)
    while paths.rows.size:
        exits, paths = _round(paths, rng)
        found.append(exits)
        legs[paths.rows[indices(~paths.retrying)]] += 1
    return Exits(*map(np.concatenate, zip(*found, strict=True))), legs


def _round(paths: _Paths, rng: np.random.Generator) -> tuple[Exits, _Paths]:
    """Give each path one proposal. Returns the exits, and the paths that are not finished."""
    order = sub_wedge_order(paths.opening)
    width = np.pi / order
    shift = np.maximum(0.5 * (paths.opening - width), _HAIR)
    slot = np.rint((paths.angle - 0.5 * width) / shift).clip(0, 2)
    tries, insists, second, start = _choose_lines(
        _lines(paths, slot, shift, width), order, paths.retrying, rng
    )
    accepted, second, elapsed, place = _propose(start, second, take(order, tries), rng)

    slot, shift, width = take(slot, tries), take(shift, tries), take(width, tries)
    ends = accepted & ((slot == 2.0 * second) | (shift <= ROUNDING * width))
    done, rest = indices(ends), indices((accepted | insists) ^ ends)
    ending, going, moved = tries[done], paths.select(tries[rest]), accepted[rest]
    time = take(paths.clock, ending) + elapsed[done]
    line = take(slot, rest) * take(shift, rest) + second[rest] * take(width, rest)
    stayed = ~moved  # products select faster than `numpy.where`, which branches on each path
    return Exits(paths.rows[ending], second[done], time, place[done]), going._replace(
        radius=moved * place[rest] + stayed * going.radius,
        angle=moved * line + stayed * going.angle,
        clock=going.clock + moved * elapsed[rest],
        retrying=stayed,
    )


def _lines(paths: _Paths, slot: Array, shift: Array, width: Array) -> Array:
    """Starts and drifts, resolved along and across each line of a sub-wedge.

    The shape is (4, 2, paths): along, height, slide and climb, for each line, for each path.
    """
    lines = np.empty((4, 2, paths.rows.size))
    lengthwise, crosswise = lines[0::2], lines[1::2]
    lengthwise[0, 0], crosswise[0, 0] = cartesian(paths.radius, paths.angle - slot * shift)
    if shift.ndim:
        cos, sin = unit(slot * shift)
    else:  # three angles serve all paths
        index = slot.astype(np.intp)
        cos, sin = (table[index] for table in unit(np.arange(3) * shift))
    np.add(paths.drift_u * cos, paths.drift_v * sin, out=lengthwise[1, 0])
    np.subtract(paths.drift_v * cos, paths.drift_u * sin, out=crosswise[1, 0])
    cos, sin = unit(width)
    for along, across in zip(lengthwise, crosswise, strict=True):
        np.add(along[0] * cos, across[0] * sin, out=along[1])
        np.subtract(along[0] * sin, across[0] * cos, out=across[1])
    np.maximum(lines[1], _HAIR * paths.radius, out=lines[1])
    return lines


def _choose_lines(
    lines: Array, order: Array, retrying: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The paths that get a proposal; for each, whether it is known to exit, whether it tries
    line 1, and its part of ``lines`` for the line that it tries.
    """
    first, second = hit_probability(lines[1], lines[3])
    second *= order > 1  # a half-plane's two lines are one
    either, uniform = first + second, rng.random(len(first))
    proposes = uniform < either
    unsure = indices((either > 1) & (uniform >= np.maximum(first, second)) & ~retrying)
    if unsure.size:
        start = take(lines.reshape(8, -1), unsure)[::2]
        proposes[unsure] = ~image_sums.escapes(1 - uniform[unsure], take(order, unsure), *start)
    tries = indices(proposes)
    either = either[tries]
    on_second = rng.random(tries.size) * either < second[tries]
    return tries, either > 1, on_second, take(lines.reshape(4, -1), tries + on_second * len(first))


def _propose(
    start: Array, second: Array, order: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Draw hits of the chosen lines: whether each is accepted, its line, time and radius."""
    along, height, slide, climb = start
    time = hit_time(height, climb, rng)
    place = along + slide * time + np.sqrt(time) * rng.standard_normal(len(time))
    accepted = image_sums.hits_first(rng.random(len(time)), order, along, height, place / time)
    flat = order == 1
    if flat.any():  # every hit is the first, and the sign of its place tells the ray
        return accepted | flat, second | (place < 0), time, np.abs(place)
    return accepted, second, time, place
