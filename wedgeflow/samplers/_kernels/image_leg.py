"""One iteration of the algorithms of Bras and Kohatsu-Higa: a path in a wedge of angle π/m."""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import Array, Rows, cartesian, indices, norm, take, unit
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.samplers._kernels import image_sums
from wedgeflow.samplers._kernels.conformal import exit_place
from wedgeflow.samplers._kernels.rejection import until_accepted

_CELLS = 1 << 19  # paths times images handled at once


def image_leg(
    radius: Array, angle: Array, order: Array, remaining: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Stop paths in ``0 ≤ θ ≤ π/order``, or after the remaining time if that comes first.

    Returns their radii and angles, and the exit times: ``inf`` for a path that survives, whose
    exit is forgotten. An exit's angle is exactly 0 or π/order.
    """
    size, width = len(radius), np.pi / order
    second, incidence, reach = exit_place(angle, width, size, rng)
    time = np.empty(size)
    for m in np.unique(order):
        group = indices(np.broadcast_to(order == m, size))
        for rows in np.array_split(group, 1 + group.size * int(m) // _CELLS):
            checkpoint()
            time[rows] = _exit_time(incidence[rows], reach[rows], int(m), rng)
    time *= radius**2
    end_radius, end_angle = radius * reach, second * width

    late = indices(time >= remaining)
    if late.size:
        state = (take(value, late) for value in (radius, angle, order, remaining))
        end_radius[late], end_angle[late] = _survivor(*state, rng=rng)
        time[late] = np.inf
    return end_radius, end_angle, time


def _exit_time(incidence: Array, reach: Array, order: int, rng: np.random.Generator) -> Array:
    """The exit time from radius 1, given the exit's radius.

    Its density is Σ sin γₖ·exp(−Dₖ/2t)/t², where Dₖ is the squared distance to image k. The terms
    with sin γₖ > 0 make the envelope, a mixture of inverse exponentials.
    """
    half_angle = incidence / 2 + np.pi / order * np.arange(order)[:, None]
    cos, sin = unit(half_angle)
    sines, squares = 2 * sin * cos, (reach - 1) ** 2 + 4 * reach * sin**2
    mixture = np.cumsum(np.maximum(sines, 0.0) / squares, axis=0)

    def propose(rows: Rows, count: int) -> tuple[Array, tuple[Array]]:
        cumulative, square = take(mixture, rows), take(squares, rows)
        image = (cumulative[:-1] < rng.random(count) * cumulative[-1]).sum(axis=0)
        rate = rng.standard_exponential(count) / square[image, np.arange(count)]
        terms = take(sines, rows) * np.exp(np.maximum(rate * (square[0] - square), -200.0))
        envelope = np.maximum(terms, 0.0).sum(axis=0)
        return rng.random(count) * envelope <= terms.sum(axis=0), (0.5 / rate,)

    return until_accepted(propose, len(reach))[0]


def _survivor(
    radius: Array, angle: Array, order: Array, duration: Array, *, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The end point given no exit: a free one, accepted with the image sum over its first term."""
    width = np.pi / order
    mirrored = angle > width / 2  # the image sum keeps its digits near side 0
    along, height = cartesian(radius, np.where(mirrored, width - angle, angle))

    def propose(rows: Rows, count: int) -> tuple[Array, tuple[Array, Array]]:
        x, y, t = (take(value, rows) for value in (along, height, duration))
        u, v = rng.standard_normal((2, count)) * np.sqrt(t) + (x, y)
        end_angle = np.arctan2(v, u)
        accepted = (end_angle > 0) & (end_angle < take(width, rows))
        inside = indices(accepted)
        if inside.size:
            state = (take(value, inside) for value in (take(order, rows), x, y, u / t, v / t))
            accepted[inside] = image_sums.escapes(rng.random(inside.size), *state)
        return accepted, (norm(u, v), end_angle)

    end_radius, end_angle = until_accepted(propose, len(radius))
    return end_radius, np.where(mirrored, width - end_angle, end_angle)
