"""The first exit of drifting Brownian motion from a wedge, exactly and without weights.

The path crosses a chain of sub-wedges of angle Θ = π/m, in which images give closed forms. Three
suffice: one flush with each side and one centred. Let pᵢ be the chance of ever hitting the whole
line i of the current one. A leg proposes a hit of line i from the half-plane law, and accepts it
with the chance that the other line was not hit before.

- If p₀ + p₁ ≤ 1, line i is proposed with chance pᵢ, once; without an accepted hit, no exit.
- Otherwise an image sum first decides whether the path exits. If so, lines are proposed in
  proportion to pᵢ until a hit is accepted, which at least half of them are.

A round with few paths costs only NumPy's overhead, during which no other thread can run. To keep
such rounds few, retries and new legs share one loop, and the last paths get several tries at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array, Rows, cartesian, indices, take, unit
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.domains.side import ROUNDING
from wedgeflow.samplers._kernels import image_sums
from wedgeflow.samplers._kernels.line import hit_probability, hit_time

_HAIR = 1e-30  # a start on a line is moved off it by this angle, so that no time is zero
_SMALL_ROUND = 4096
_MOST_TRIES = 6
_LARGEST_ROUND = 2**17  # with more, a round's arrays outgrow the heap that a thread retains


class Exits(NamedTuple):
    """The paths that exit."""

    rows: Array
    side: Array
    time: Array
    radius: Array


class _Paths(NamedTuple):
    """Paths at the start of a leg, in whitened coordinates."""

    rows: Array
    radius: Array
    angle: Array
    drift_u: Array
    drift_v: Array
    opening: Array
    clock: Array
    retrying: Array
    """Whether a hit was refused in this sub-wedge, which the path is known to leave."""

    def select(self, rows: Rows) -> _Paths:
        return _Paths(*[take(values, rows) for values in self])

    def blocks(self) -> list[_Paths]:
        if self.rows.size <= _LARGEST_ROUND:
            return [self]
        parts = (slice(k, k + _LARGEST_ROUND) for k in range(0, self.rows.size, _LARGEST_ROUND))
        return [_Paths(*[each[part] if each.ndim else each for each in self]) for part in parts]

    @staticmethod
    def join(blocks: Sequence[_Paths]) -> _Paths:
        going = [each for each in blocks if each.rows.size] or blocks[:1]
        if len(going) == 1:
            return going[0]
        fields = zip(*going, strict=True)
        return _Paths(*[np.concatenate(each) if each[0].ndim else each[0] for each in fields])


class _SubWedges(NamedTuple):
    """The sub-wedge that each path is in. Its first line is at the angle ``slot·shift``."""

    order: Array
    """m."""
    width: Array
    """π/m."""
    shift: Array
    slot: Array
    """0 if flush with side 0, 1 if centred, and 2 if flush with side 1."""

    def select(self, rows: Rows) -> _SubWedges:
        return _SubWedges(*[take(values, rows) for values in self])


class _Sight(NamedTuple):
    """Starts and drifts, resolved along a line and across it into the sub-wedge.

    Seen from both lines, each field is ``(2, paths)``.
    """

    along: Array
    height: Array
    slide: Array
    climb: Array

    def pick(self, line: Array | int, rows: Array) -> _Sight:
        """From a view of both lines, pick some paths, each as seen from one line."""
        places = rows + line * self.along.shape[1]
        return _Sight(*[values.reshape(-1)[places] for values in self])


class _Choices(NamedTuple):
    """The paths that get a proposal."""

    rows: Array
    second_share: Array
    """The chance with which line 1 is proposed."""
    must_leave: Array
    """Whether the path is known to leave its sub-wedge, and so tries until a hit is accepted."""


class _Hits(NamedTuple):
    """Proposed hits of a sub-wedge's lines."""

    accepted: Array
    line: Array
    elapsed: Array
    radius: Array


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
    found: list[Exits] = []
    radius, clock, retrying = np.maximum(radius, 1e-120), np.zeros(()), np.zeros((), dtype=bool)
    paths = _Paths(np.arange(size), radius, angle, *drift, opening, clock, retrying)
    while paths.rows.size:
        checkpoint()
        exits, going = zip(*[_round(each, rng) for each in paths.blocks()], strict=True)
        found += exits
        paths = _Paths.join(going)
        legs[paths.rows] += ~paths.retrying
    return Exits(*map(np.concatenate, zip(*found, strict=True))), legs


def _round(paths: _Paths, rng: np.random.Generator) -> tuple[Exits, _Paths]:
    """Give each path one proposal. Returns the exits, and the paths that are not finished."""
    cuts = _sub_wedges(paths)
    sight = _look(paths, cuts)
    chosen = _choose(sight, cuts.order, paths.retrying, rng)
    if not chosen.rows.size:  # as in most short steps, which would pay the rest's overhead
        return Exits(chosen.rows, chosen.must_leave, *np.empty((2, 0))), paths.select(chosen.rows)
    hits, cuts = _try(chosen, sight, cuts.order, rng), cuts.select(chosen.rows)

    on_a_side = (cuts.slot == 2.0 * hits.line) | (cuts.shift <= ROUNDING * cuts.width)
    ends = hits.accepted & on_a_side
    done, rest = indices(ends), indices((hits.accepted | chosen.must_leave) ^ ends)
    ending = chosen.rows[done]
    time = take(paths.clock, ending) + hits.elapsed[done]
    exits = Exits(paths.rows[ending], hits.line[done], time, hits.radius[done])

    going, cuts, moved = paths.select(chosen.rows[rest]), cuts.select(rest), hits.accepted[rest]
    angle = cuts.slot * cuts.shift + hits.line[rest] * cuts.width
    stayed = ~moved  # products select faster than `numpy.where`, which branches on each path
    return exits, going._replace(
        radius=moved * hits.radius[rest] + stayed * going.radius,
        angle=moved * angle + stayed * going.angle,
        clock=going.clock + moved * hits.elapsed[rest],
        retrying=stayed,
    )


def _sub_wedges(paths: _Paths) -> _SubWedges:
    """For each path, the sub-wedge whose middle is nearest."""
    order = sub_wedge_order(paths.opening)
    if order.ndim and order.min() == order.max():
        order = order[0]
    width = np.pi / order
    shift = np.maximum(0.5 * (paths.opening - width), _HAIR)
    return _SubWedges(order, width, shift, np.rint((paths.angle - 0.5 * width) / shift).clip(0, 2))


def _look(paths: _Paths, cuts: _SubWedges) -> _Sight:
    """See each path from both lines of its sub-wedge."""
    sight, first_line = _Sight(*np.empty((4, 2, paths.rows.size))), cuts.slot * cuts.shift
    sight.along[0], sight.height[0] = cartesian(paths.radius, paths.angle - first_line)
    if cuts.shift.ndim:
        cos, sin = unit(first_line)
    else:  # three angles serve all paths
        index = cuts.slot.astype(np.intp)
        cos, sin = (table[index] for table in unit(np.arange(3) * cuts.shift))
    np.add(paths.drift_u * cos, paths.drift_v * sin, out=sight.slide[0])
    np.subtract(paths.drift_v * cos, paths.drift_u * sin, out=sight.climb[0])
    cos, sin = unit(cuts.width)
    for along, across in ((sight.along, sight.height), (sight.slide, sight.climb)):
        np.add(along[0] * cos, across[0] * sin, out=along[1])
        np.subtract(along[0] * sin, across[0] * cos, out=across[1])
    np.maximum(sight.height, _HAIR * paths.radius, out=sight.height)
    return sight


def _choose(sight: _Sight, order: Array, retrying: Array, rng: np.random.Generator) -> _Choices:
    first_chance, second_chance = hit_probability(sight.height, sight.climb)
    second_chance *= order > 1  # a half-plane's two lines are one
    either, uniform = first_chance + second_chance, rng.random(len(first_chance))
    proposes = uniform < either
    unsure = indices(
        (either > 1) & (uniform >= np.maximum(first_chance, second_chance)) & ~retrying
    )
    if unsure.size:
        start = sight.pick(0, unsure)
        proposes[unsure] = ~image_sums.escapes(1 - uniform[unsure], take(order, unsure), *start)
    rows = indices(proposes)
    either = either[rows]
    return _Choices(rows, second_chance[rows] / either, either > 1)


def _try(chosen: _Choices, sight: _Sight, order: Array, rng: np.random.Generator) -> _Hits:
    """One hit for each chosen path: if it must leave, the first accepted of perhaps several."""
    rows, share, size = chosen.rows, chosen.second_share, chosen.rows.size
    tries = min(_SMALL_ROUND // size, _MOST_TRIES) if chosen.must_leave.any() else 1
    if tries > 1:
        rows, share = rows.repeat(tries), share.repeat(tries)
    line = rng.random(rows.size) < share
    hits = _propose(sight.pick(line, rows), line, take(order, rows), rng)
    if tries <= 1:
        return hits
    kept = hits.accepted.reshape(size, tries).argmax(axis=1) * chosen.must_leave
    kept += np.arange(0, rows.size, tries)
    return _Hits(*[values[kept] for values in hits])


def _propose(sight: _Sight, line: Array, order: Array, rng: np.random.Generator) -> _Hits:
    """Draw hits of the chosen lines, and test each against the chance that it is the first."""
    time = hit_time(sight.height, sight.climb, rng)
    place = rng.standard_normal(len(time))
    place *= np.sqrt(time)
    place += sight.slide * time
    place += sight.along
    uniform = rng.random(len(time))
    accepted = image_sums.hits_first(uniform, order, sight.along, sight.height, place / time)
    flat = order == 1
    if flat.any():  # every hit is the first, and the sign of its place tells the ray
        return _Hits(accepted | flat, line | (place < 0), time, np.abs(place))
    return _Hits(accepted, line, time, place)
