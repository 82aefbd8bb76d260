"""The first exit of drifting Brownian motion from a wedge, exactly and without weights.

The path crosses a chain of sub-wedges of angle Θ = π/m, in which images give closed forms. Three
suffice: one flush with each side and one centred. In each leg the path either never leaves the
sub-wedge, or a hit of one of its two lines is proposed from the half-plane law, and accepted with
the chance that the other line was not hit before. The two hitting probabilities add up to at most
twice the exit probability, so at least half of the proposals are accepted.
"""

from typing import NamedTuple

import numpy as np

from wedgeflow._arrays import ALL, Array, Rows, cartesian, take, within
from wedgeflow.domains.base import ROUNDING
from wedgeflow.samplers import image_sums
from wedgeflow.samplers.line import hit_probability, hit_time
from wedgeflow.samplers.rejection import until_accepted

_HAIR = 1e-30  # a start on a line is moved off it by this angle, so that no time is zero


class Exits(NamedTuple):
    """The paths that exit: their indices, sides, times and distances from the apex."""

    rows: Array
    side: Array
    time: Array
    radius: Array


class _Line(NamedTuple):
    """A start and its drift, resolved along and across one line of a sub-wedge."""

    along: Array
    height: Array
    slide: Array
    climb: Array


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
    legs = np.ones(size, dtype=np.int64)
    found = []
    rows: Rows = ALL
    time: Array = np.zeros(())
    radius = np.maximum(radius, 1e-120)
    while size:
        order = sub_wedge_order(opening)
        width = np.pi / order
        shift = np.maximum(0.5 * (opening - width), _HAIR)
        slot = np.clip(np.rint((angle - 0.5 * width) / shift), 0, 2)
        lines = _lines(radius, angle, drift, slot * shift, width)
        hit, line, elapsed, radius = _leg(lines, order, size, rng)

        rows, time = within(rows, hit), take(time, hit) + elapsed
        slot, shift = take(slot, hit), take(shift, hit)
        width, opening = take(width, hit), take(opening, hit)
        on_side = (slot == 2 * line) | (shift <= ROUNDING * width)
        done, rest = np.flatnonzero(on_side), np.flatnonzero(~on_side)
        found.append([take(value, done) for value in (rows, line, time, radius)])

        angle = take(slot * shift + line * width, rest)
        rows, time, radius, opening = (take(v, rest) for v in (rows, time, radius, opening))
        going = take(hit, rest)
        drift, size = (take(drift[0], going), take(drift[1], going)), rest.size
        legs[rows] += 1
    return Exits(*map(np.concatenate, zip(*found, strict=True))), legs


def _lines(
    radius: Array, angle: Array, drift: tuple[Array, Array], offset: Array, width: Array
) -> tuple[_Line, _Line]:
    """The two lines of the sub-wedge from ``offset`` to ``offset + width``."""
    along, height = cartesian(radius, angle - offset)
    cos, sin = cartesian(np.ones(()), offset)
    slide, climb = drift[0] * cos + drift[1] * sin, drift[1] * cos - drift[0] * sin
    cos, sin = cartesian(np.ones(()), width)
    floor = _HAIR * radius
    return (
        _Line(along, np.maximum(height, floor), slide, climb),
        _Line(
            along * cos + height * sin,
            np.maximum(along * sin - height * cos, floor),
            slide * cos + climb * sin,
            slide * sin - climb * cos,
        ),
    )


def _leg(
    lines: tuple[_Line, _Line], order: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The paths that leave their sub-wedge, with the line, time and radius at which they do."""
    chances = [hit_probability(line.height, line.climb) for line in lines]
    half_plane = order == 1  # whose two lines are one
    if half_plane.any():
        chances[1] = chances[1] * ~half_plane
    either = chances[0] + chances[1]

    uniform = rng.random(size)
    leaves = uniform < either
    unsure = np.flatnonzero(leaves & (uniform >= np.maximum(*chances)))
    if unsure.size:
        start = (take(value, unsure) for value in lines[0])
        leaves[unsure] = ~image_sums.escapes(1 - uniform[unsure], take(order, unsure), *start)
    hit = np.flatnonzero(leaves)
    if not hit.size:
        return hit, hit, np.empty(0), np.empty(0)

    table: Array = np.empty((4, 2, size))
    for index, line in enumerate(lines):
        for row, value in zip(table, line, strict=True):
            row[index] = value
    table = table.reshape(4, -1)
    share_of_second = chances[1] / either

    def propose(rows: Rows, count: int) -> tuple[Array, tuple[Array, ...]]:
        paths = take(hit, rows)
        second = rng.random(count) < take(share_of_second, paths)
        along, height, slide, climb = table.take(paths + second * size, axis=1)
        time = hit_time(height, climb, count, rng)
        place = along + slide * time + np.sqrt(time) * rng.standard_normal(count)
        flat = take(half_plane, paths)
        if flat.all():
            return np.ones(count, dtype=bool), (place < 0, time, np.abs(place))
        first = image_sums.hits_first(
            rng.random(count), take(order, paths), along, height, place / time
        )
        if flat.any():
            return first | flat, (second | (place < 0), time, np.abs(place))
        return first, (second, time, place)

    line_hit, time, radius = until_accepted(propose, hit.size)
    return hit, line_hit, time, radius
