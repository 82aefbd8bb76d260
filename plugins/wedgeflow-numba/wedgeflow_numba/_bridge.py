"""The bridge sampler, compiled. wedgeflow's manual derives the method.

One path's work is a chain of roots, quotients and exponentials, each waiting on the last. So paths
go through each stage some hundreds at a time, in loops simple enough to be vectorised. Points are
complex numbers: turning a sub-wedge's line onto the real axis is one product.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from wedgeflow_numba._image_sums import FEW_IMAGES, escapes, exp, hit_pair, hits_first
from wedgeflow_numba._jit import Array, compiled, row

_ROUNDING = 16 * 2.0**-52
_WIDTH = 520  # at 512, the scratch arrays would be 4 KiB apart and compete for the same cache sets
_FIELDS = {  # a path is at (x, y), with drift (u, v)
    np.uint64: "path",
    np.int64: "slot retrying on_second",
    float: "x y u v chance other margin along height slide climb elapsed place speed",
}
LANES = np.dtype(
    [(name, kind, _WIDTH) for kind, names in _FIELDS.items() for name in names.split()], align=True
)
"""The scratch record. Its arrays lie at fixed offsets, so the compiler can tell them apart."""


class _SubWedges(NamedTuple):
    """Three wedges of angle π/order. Angles are unit complex numbers."""

    order: int
    coincide: bool
    turn: complex
    shift: complex
    middle: complex


@compiled
def stop(
    inputs: tuple[Array, ...],
    opening: float,
    duration: float,
    rng: np.random.Generator,
    scratch: Array,
    outputs: tuple[Array, Array, Array, Array, Array],
) -> None:
    """Fill ``outputs``: whitened free ends, and the exits' radii, times, sides and legs."""
    start_u, start_v, drift_u, drift_v = inputs
    free, radius, time, side, legs = outputs
    order = math.ceil(math.pi / opening * (1 - _ROUNDING))
    slack = max(0.5 * (opening - math.pi / order), 0.0)
    turn, shift = cmath.rect(1.0, math.pi / order), cmath.rect(1.0, slack)
    rays = np.array((1 + 0j, turn, shift, shift * turn, shift * shift, shift * shift * turn))
    wedges = _SubWedges(
        order, slack <= _ROUNDING * opening, turn, shift, cmath.rect(1.0, opening / 2)
    )
    lanes, root, rate = scratch[0], math.sqrt(duration), 1 / duration
    for first in range(0, len(time), _WIDTH):
        block = range(first, min(first + _WIDTH, len(time)))
        for path in block:
            i, j, k = path - first, row(len(start_u), path), row(len(drift_u), path)
            x, y, u, v = start_u[j] + 1e-120, start_v[j], drift_u[k], drift_v[k]
            free[0, path] = free[1, path] = np.nan
            if duration < math.inf:
                free[0, path] = x + u * duration + root * rng.standard_normal()
                free[1, path] = y + v * duration + root * rng.standard_normal()
                u, v = free[0, path] * rate, free[1, path] * rate
            lanes.path[i], lanes.retrying[i] = path, False
            lanes.x[i], lanes.y[i], lanes.u[i], lanes.v[i] = x, y, u, v
            radius[path], time[path], side[path], legs[path] = 0.0, 0.0, -1, 1
        count = len(block)
        while count:
            count = _keep_those_that_try(lanes, count, wedges, rng)
            _propose(lanes, count, wedges, rng)
            _judge(lanes, count, wedges)
            count = _keep_the_unfinished(lanes, count, wedges, rays, radius, time, side, legs)
        for path in block:
            shrink = 1 / (1 + time[path] * rate)
            radius[path] *= shrink
            time[path] = min(time[path] * shrink, duration) if side[path] >= 0 else duration


@compiled
def _keep_those_that_try(
    lanes: Any, count: int, wedges: _SubWedges, rng: np.random.Generator
) -> int:
    """Find the chance of hitting each line, and drop the paths that get no proposal."""
    for i in range(count):
        _, start, velocity = _enter(lanes, i, wedges)
        across = (start.conjugate() * wedges.turn).imag * (velocity.conjugate() * wedges.turn).imag
        lanes.chance[i] = exp(-2 * start.imag * velocity.imag)
        lanes.other[i] = exp(-2 * across) * (wedges.order > 1)
    kept = 0
    for i in range(count):
        chance, other, uniform = lanes.chance[i], lanes.other[i], rng.random()
        tries = uniform < chance + other
        if (chance + other > 1) & (uniform >= max(chance, other)) & (not lanes.retrying[i]):
            _, start, velocity = _enter(lanes, i, wedges)
            tries = not escapes(1 - uniform, start, velocity, wedges.turn, wedges.order)
        lanes.path[kept], lanes.chance[kept], lanes.other[kept] = lanes.path[i], chance, other
        lanes.x[kept], lanes.y[kept] = lanes.x[i], lanes.y[i]
        lanes.u[kept], lanes.v[kept] = lanes.u[i], lanes.v[i]
        kept += tries
    return kept


@compiled
def _propose(lanes: Any, count: int, wedges: _SubWedges, rng: np.random.Generator) -> None:
    """Draw a line, the inverse Gaussian time at which it is hit, and the place.

    One uniform, in ``margin``, makes both choices and is then left for the acceptance test.
    """
    for i in range(count):
        lanes.elapsed[i], lanes.place[i] = rng.standard_normal(), rng.standard_normal()
        lanes.margin[i] = rng.random()
    for i in range(count):
        lanes.slot[i], start, velocity = _enter(lanes, i, wedges)
        on_second, lanes.margin[i] = _choose(lanes.margin[i], lanes.other[i], lanes.chance[i])
        mirror, flip = wedges.turn if on_second else 1 + 0j, -1.0 if on_second else 1.0
        start = complex(start.real, flip * start.imag) * mirror
        velocity = complex(velocity.real, flip * velocity.imag) * mirror
        lanes.along[i], lanes.slide[i], lanes.climb[i] = start.real, velocity.real, velocity.imag
        # A start on the line is moved off it by a hair, so that no time is zero.
        lanes.height[i], lanes.on_second[i] = max(start.imag, 1e-30 * abs(start.real)), on_second
    for i in range(count):
        height, normal = lanes.height[i], lanes.elapsed[i]
        pull, square = 2 * height * abs(lanes.climb[i]), normal * normal + 1e-100
        root = pull + square + math.sqrt(square * (square + 2 * pull))
        early, lanes.margin[i] = _choose(lanes.margin[i], root, pull)
        time = 2 * height * height * (1.0 if early else root) / (root if early else pull * pull)
        place = lanes.along[i] + lanes.slide[i] * time + math.sqrt(time) * lanes.place[i]
        lanes.elapsed[i], lanes.place[i], lanes.speed[i] = time, place, abs(place) / time


@compiled
def _choose(uniform: float, yes: float, no: float) -> tuple[bool, float]:
    """A choice with odds yes : no, and what is left of the uniform, which is uniform again."""
    scaled = uniform * (yes + no)
    chosen = (scaled < yes) | (no == 0)
    return chosen, min((scaled if chosen else scaled - yes) / (yes if chosen else no), 1 - 2.0**-53)


@compiled
def _judge(lanes: Any, count: int, wedges: _SubWedges) -> None:
    """Turn the uniform in ``margin`` into a number that is positive if a hit is the first."""
    if wedges.order > FEW_IMAGES:
        for i in range(count):
            start = complex(lanes.along[i], lanes.height[i])
            lanes.margin[i] = hits_first(
                lanes.margin[i], start, lanes.speed[i], wedges.turn, wedges.order
            )
        return
    for i in range(count):
        lanes.margin[i] = (1 - lanes.margin[i]) * lanes.height[i]
    half = wedges.turn
    for k in range(1, wedges.order // 2 + 1):
        share = 0.5 if 2 * k == wedges.order else 1.0  # the half turn pairs with itself
        for i in range(count):
            lanes.margin[i] += (
                share * hit_pair(lanes.along[i], lanes.height[i], lanes.speed[i], half)[0]
            )
        half *= wedges.turn


@compiled
def _keep_the_unfinished(
    lanes: Any,
    count: int,
    wedges: _SubWedges,
    rays: Array,
    radius: Array,
    time: Array,
    side: Array,
    legs: Array,
) -> int:
    """Record accepted hits and move to them; drop the paths that have exited, or never will.

    Line i of the sub-wedge in slot j has the direction ``rays[2·j + i]``.
    """
    kept = 0
    for i in range(count):
        path, place, slot = lanes.path[i], lanes.place[i], lanes.slot[i]
        accepted = ((lanes.margin[i] > 0) & (place > 0)) | (wedges.order == 1)
        line = int(lanes.on_second[i] | (place < 0))
        ends = accepted & (wedges.coincide | (slot == 2 * line))
        radius[path], side[path] = abs(place), ends * (line + 1) - 1
        time[path] += lanes.elapsed[i] * accepted
        legs[path] += accepted ^ ends
        stay, move = 1.0 - accepted, abs(place) * accepted
        lanes.x[kept] = stay * lanes.x[i] + move * rays[2 * slot + line].real
        lanes.y[kept] = stay * lanes.y[i] + move * rays[2 * slot + line].imag
        lanes.u[kept], lanes.v[kept] = lanes.u[i], lanes.v[i]
        lanes.path[kept], lanes.retrying[kept] = path, not accepted
        kept += (accepted | (lanes.chance[i] + lanes.other[i] > 1)) ^ ends
    return kept


@compiled
def _enter(lanes: Any, i: int, wedges: _SubWedges) -> tuple[int, complex, complex]:
    """The sub-wedge with the nearest middle, and the point and drift seen from its first line."""
    point, drift = complex(lanes.x[i], lanes.y[i]), complex(lanes.u[i], lanes.v[i])
    centred, shift = point * wedges.middle.conjugate(), wedges.shift
    off_centre = abs(centred.imag) * (1 + shift.real) > centred.real * shift.imag
    slot = 1 + off_centre * (2 * (centred.imag > 0) - 1)
    back = ((shift if slot > 0 else 1 + 0j) * (shift if slot > 1 else 1 + 0j)).conjugate()
    return slot, point * back, drift * back


@compiled
def place_exits(rays: Array, apex: Array, radius: Array, side: Array, position: Array) -> None:
    """Put each exit on its side. Row i of ``rays`` is the user's vector of whitened length 1."""
    for axis in range(2):
        origin, first, second = apex[axis], rays[0, axis], rays[1, axis]
        for path in range(len(side)):
            on_side = origin + radius[path] * (second if side[path] else first)
            position[axis, path] = on_side if side[path] >= 0 else position[axis, path]
