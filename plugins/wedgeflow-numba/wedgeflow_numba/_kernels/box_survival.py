"""The conditional sampler in a box, compiled: a weight whose mean is the chance of meeting no wall.

Let S be the exact chance that a piece of a bridge misses its two likeliest walls, and let B ≤ S be
a cheap bound. The piece survives with chance S minus the chance of meeting only other walls. So
each other wall is proposed with its own chance divided by B, and the proposal is accepted if the
piece exits there and misses the two (see `search`). The weight is then S − B, and otherwise S. It
has the right mean and is never negative. If the other chances add up to more than B, the piece is
halved.
"""

from __future__ import annotations

import math

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.conditional import completed
from wedgeflow_numba._kernels.elementary import exp, expm1, phase
from wedgeflow_numba._kernels.halving import paths_at_once
from wedgeflow_numba._kernels.heat_kernel import HEAT, survive
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    formula,
    group,
    kernel,
    layout,
    run,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.keyed import new_keys, uniform, word
from wedgeflow_numba._kernels.paths import Paths, own, paths_of, value
from wedgeflow_numba._kernels.search import (
    CHOICE,
    NONE,
    REST,
    Search,
    begin,
    exponent,
    first_exit,
    halve,
    look,
    propose,
    search_for,
)
from wedgeflow_numba._kernels.walls import (
    FAR,
    Bridge,
    Walls,
    bridge_for,
    correlation,
    draw_free_end,
    gap_variance,
    load_diffusion,
    place,
    walls_of,
)

_WORK = group(heat=HEAT, queue=layout("deduction", path=np.uint64))
"""The pieces that wait for the heat kernel, what to subtract from each chance, and their paths."""

_SMALLEST = 1e-5  # a smaller chance would lose digits in the heat kernel
_STRONGEST = 0.96  # below a correlation of −0.96, a whitened quadrant is too thin to be cheap
_IMAGES = 6  # on each side of an interval; the next is below exp(−36) if width² ≥ span/2


def move(step: wf.Step, rng: np.random.Generator, twin: wf.Sampler) -> wf.Samples:
    n, paths, (walls, _) = len(step), paths_of(step), walls_of(tuple(step.domain.sides))
    # Noise from a simulation can be taken only once, so a second request tells whether it is
    # shared. Runs that share their noise derive their keys from it, and so share all their draws.
    is_shared = paths.noise.size and step.take_noise() is None
    keys = paths.noise[0].view(np.uint64).copy() if is_shared else new_keys(n, rng)
    ends, chances, bridge = np.empty((len(paths.start), n)), np.empty(n), bridge_for(walls)
    search = search_for(bridge, walls.normals, step.diffusion)
    room = bridge, search, np.empty(len(ends)), scratch(_WORK)
    run(_weigh, n, paths, keys, walls, *room, ends, chances, ticks_at_once=paths_at_once(walls))
    return completed(step, ends.T, chances, twin, rng)


@kernel
def _weigh(
    first: int,
    stop: int,
    paths: Paths,
    keys: Array,
    walls: Walls,
    bridge: Bridge,
    search: Search,
    end: Array,
    workspace: Array,
    ends: Array,
    chances: Array,
) -> int:
    """A tick is one path."""
    work, queued = workspace[0], 0
    for path in range(first, stop):
        if path == 0 or own(paths.diffusion):
            load_diffusion(bridge, walls, paths, path)
        draw_free_end(bridge, paths, path, word(keys[path], 0), end)
        for j in range(len(end)):
            ends[j, path] = end[j]
        place(search.points[1], bridge.start, walls, bridge)
        place(search.points[0], end, walls, bridge)
        duration = value(paths.duration, 0, path)
        begin(search, 0, 0.0, duration, word(keys[path], 1))
        chances[path], top = _is_inside(search, 0) and _is_inside(search, 1), 0
        while top >= 0 and chances[path] > 0:
            nearest, _, others = look(search, top)
            if others == 0:
                chances[path] *= 1.0 if nearest == NONE else -expm1(-exponent(search, top, nearest))
                top -= 1
                continue
            second, others = _take_likeliest(search)
            bound = _bound(search, top, nearest, second)
            facing = _face_each_other(search, nearest, second)
            # A quadrant's small chance may come back from the heat kernel as NaN. The NumPy twin
            # then weighs the whole path, which is unbiased only if nothing has been drawn yet.
            is_plain = others == 0 and (facing or search.pieces[top].span == duration)
            if math.isnan(bound) or not (is_plain or max(others, _SMALLEST) <= bound):
                top = halve(search, top)
                chances[path] *= _is_inside(search, top)
                continue
            drawn = uniform(search.pieces[top].key, CHOICE) * bound if others else 0.0
            if facing:
                chance = _interval(search, top, nearest, second)
                if drawn < others and _another_is_met(search, top, drawn, nearest, second):
                    chance -= bound
                chances[path] *= max(chance, 0.0)
            else:
                _enqueue(work, queued, search, top, nearest, second)
                is_met = drawn < others and _another_is_met(search, top, drawn, nearest, second)
                work.queue.path[queued], work.queue.deduction[queued] = path, bound * is_met
                queued = (queued + 1) % WIDTH
                if not queued:
                    _serve(work, WIDTH, chances)
            top -= 1
    _serve(work, queued, chances)
    return stop


@formula
def _is_inside(search: Search, row: int) -> bool:
    inside = True
    for wall in range(len(search.chances)):
        inside &= search.points[row, wall] > 0
    return inside


@formula
def _take_likeliest(search: Search) -> tuple[int, float]:
    """Take the likeliest wall out of the rivals. Returns it, and the sum of the others' chances."""
    chances, likeliest, others = search.chances, 0, 0.0
    for wall in range(len(chances)):
        likeliest = wall if chances[wall] > chances[likeliest] else likeliest
    chances[likeliest] = 0.0
    for wall in range(len(chances)):
        others += chances[wall]
    return likeliest, others


@formula
def _face_each_other(search: Search, wall: int, other: int) -> bool:
    """Whether two walls are parallel and opposite, to the last digit."""
    facing = True
    for k in range(search.loadings.shape[1]):
        facing &= search.loadings[wall, k] == -search.loadings[other, k]
    return facing


@formula
def _bound(search: Search, top: int, wall: int, other: int) -> float:
    """A lower bound on the chance of missing two walls; NaN if that chance is hard to find."""
    one, two = exp(-exponent(search, top, wall)), exp(-exponent(search, top, other))
    rho = correlation(search.loadings, wall, other)
    if rho >= 0:  # by Slepian's inequality, they are missed more often than if independent
        return (1 - one) * (1 - two)
    width = search.points[top, wall] + search.points[top, other]
    is_wide = _face_each_other(search, wall, other) and 2 * width**2 >= search.pieces[top].span
    return 1 - one - two if rho > -_STRONGEST or is_wide else math.nan


@stage
def _another_is_met(search: Search, top: int, drawn: float, wall: int, other: int) -> bool:
    """Propose a rival, and say whether the piece exits through it and misses the two walls."""
    piece, points = search.pieces[top], search.points
    rival = propose(search, top, drawn)
    if rival == NONE:
        return False
    found, time = first_exit(search, top + 1)
    left = piece.began + piece.span - time
    if found != rival or left <= 0:
        return found == rival
    # The rest of the true bridge runs from that exit, and only the two walls count for it.
    for column in range(points.shape[1]):
        points[top + 1, column] = points[top, column]
    for each in range(len(search.chances)):
        if each != wall and each != other:
            points[top + 1, each] = points[top + 2, each] = FAR
    begin(search, top + 1, time, left, word(piece.key, REST))
    return first_exit(search, top + 1)[0] == NONE


@stage
def _interval(search: Search, top: int, wall: int, other: int) -> float:
    """The chance that a piece stays between two walls that face each other, by images."""
    before, after = search.points[top + 1, wall], search.points[top, wall]
    width, rate = after + search.points[top, other], 2 / search.pieces[top].span
    total = -expm1(-rate * before * after)
    for image in range(-_IMAGES, _IMAGES + 1):
        shift = image * width
        if image:
            total += exp(-rate * shift * (shift + after - before))
            total -= exp(-rate * (shift + before) * (shift + after))
    return min(total, 1.0)


@formula
def _enqueue(work: Record, i: int, search: Search, top: int, wall: int, other: int) -> None:
    """Put a piece in lane i, whitened so that the first of its two walls is the u axis."""
    bridges, start, end = work.heat.bridges, search.points[top + 1], search.points[top]
    gap = gap_variance(search.loadings, wall, other)
    rho, sine = 1 - 0.5 * gap, math.sqrt(max(gap * (1 - 0.25 * gap), 1e-16))
    bridges.start_u[i], bridges.start_v[i] = (start[other] - rho * start[wall]) / sine, start[wall]
    bridges.u[i], bridges.v[i] = (end[other] - rho * end[wall]) / sine, end[wall]
    bridges.rate[i], bridges.opening[i] = 1 / search.pieces[top].span, phase(-rho, sine)


@stage
def _serve(work: Record, queued: int, chances: Array) -> None:
    bridges = work.heat.bridges
    for i in range(queued, WIDTH):  # an empty lane would be the slowest to finish
        bridges.start_u[i] = bridges.start_v[i] = bridges.u[i] = bridges.v[i] = 1.0
        bridges.rate[i], bridges.opening[i] = 1.0, 0.5
    if queued:
        survive(work.heat)
    for i in range(queued):
        chance = work.heat.bridges.chance[i] - work.queue.deduction[i]
        chances[work.queue.path[i]] *= 0.0 if chance < 0 else chance
