"""The score in a wedge: first in whitened coordinates, and then in the user's.

A whitened table has seven rows: the log-likelihood, and its derivatives in the time, the start
(u, v), the drift (u, v) and the opening. Side 0 stays on the u-axis while the opening changes.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from wedgeflow._base.arrays import Array, cartesian, indices, norm, transform, unit
from wedgeflow._special.heat_kernel import log_ratio
from wedgeflow.domains.frame import Frame
from wedgeflow.laws.exit import WedgeExit
from wedgeflow.laws.score.censored import RARE, add_exits
from wedgeflow.score import Score

_STEPS = 0.02 * np.array([-3, -2, -1, 1, 2, 3])
_DIFFERENCE = np.array([-1, 9, -45, 45, -9, 1]) / (60 * 0.02)


def exits(problem: WedgeExit, side: int, t: Array) -> Array:
    """The table for exits through a side."""
    seen, radius, root = problem.side(side), problem.radius, np.sqrt(t)
    value, by_radius, by_angle, by_free, by_opening = seen.slopes(t / radius**2)
    (cos, sin), rho = unit(seen.angle), radius / root
    slide, climb = seen.slide / rho, seen.climb / rho  # in units of √t, as the next two are
    by_height = -(rho * sin + climb)
    by_time = by_free * (slide - rho * cos) + by_height * (climb - rho * sin) - by_radius - 2
    start = (
        by_free / root + (by_radius * cos - by_angle * sin) / radius,
        by_height / root + (by_radius * sin + by_angle * cos) / radius,
    )
    drift = by_free * root, by_height * root
    if side:  # its frame is a mirror image, which turns with the opening
        by_opening = by_opening + by_angle + by_height * (rho * cos + slide) + by_free * by_height
        cos, sin = unit(problem.opening)
        start, drift = ((u * cos + v * sin, u * sin - v * cos) for u, v in (start, drift))
    return np.array([value - 2 * np.log(radius), by_time / (2 * t), *start, *drift, by_opening])


def survivors(problem: WedgeExit, t: Array) -> Array:
    """The table for trials that have not ended."""
    table = np.zeros((7, len(t)))
    table[0] = stays = problem.log_survival(t)
    # The later exits' derivatives may have no mean, if survival falls like a low power of t.
    power = problem.tail_power()
    is_early = (stays > np.log(np.where(power == 0, RARE**2, RARE))) | (power > 0) & (power < 1.5)
    for side in (0, 1):
        add_exits(
            table,
            t,
            is_early,
            partial(lambda side, a, b, visit: problem.log_mass(side, a, b, visit=visit), side),
            partial(lambda side, i, times: exits(problem.select(i), side, times), side),
        )
    share = np.exp(problem.log_never() - stays)
    if (rows := indices(~is_early & (share > 1e-14))).size:
        table[2:, rows] += share[rows] * _escapes(problem.select(rows))
    return table


def _escapes(problem: WedgeExit) -> Array:
    """The last five rows for the chance of no exit ever, by differences of sixth order.

    That chance is needed only where it is below 1 in 2,500. Its log is smooth in these four
    variables, however near the start or the drift lies to a side.
    """
    opening, angle, heading = problem.opening, problem.angle, problem.heading
    speed = norm(problem.u, problem.v)
    odds = angle / (opening - angle), heading / (opening - heading)
    variables = np.array(np.broadcast_arrays(problem.radius * speed, *odds, opening)).reshape(4, -1)
    factors = np.exp(np.eye(4)[:, :, None, None] * _STEPS[:, None])
    z, first, second, width = variables[:, None, None] * factors
    logs = log_ratio(z, width * first / (1 + first), width * second / (1 + second), width, True)
    by_z, by_first, by_second, by_width = _DIFFERENCE @ logs
    rows, by_opening = [], by_width / opening
    for length, place, slope in ((problem.radius, angle, by_first), (speed, heading, by_second)):
        (cos, sin), by_angle = unit(place), slope * opening / (place * (opening - place))
        rows += [(by_z * cos - by_angle * sin) / length, (by_z * sin + by_angle * cos) / length]
        by_opening = by_opening - by_angle * place / opening
    return np.array([*rows, by_opening])


def unwhitened(table: Array, problem: WedgeExit, frame: Frame) -> Score:
    """The score in the user's coordinates.

    Adding a small E to the whitened covariance is undone by the map I − T, where T is the upper
    triangle of E with its diagonal halved. That moves the start, the drift and side 1.
    """
    value, by_time, by_u, by_v, by_slide, by_climb, by_opening = table
    (u, v), (cos, sin) = cartesian(problem.radius, problem.angle), unit(problem.opening)
    turning = by_opening * sin
    uu = (turning * cos - by_u * u - by_slide * problem.u) / 2
    vv = (-turning * cos - by_v * v - by_climb * problem.v) / 2
    uv = (turning * sin - by_u * v - by_slide * problem.v) / 2
    back = np.swapaxes(frame.matrix, -1, -2)
    halfway = zip(transform(back, uu, uv), transform(back, uv, vv), strict=True)
    (xx, xy), (_, yy) = (transform(back, *each) for each in halfway)
    start = np.array(transform(back, by_u, by_v))
    drift = np.array(transform(back, by_slide, by_climb))
    # Moving a side outwards slides the apex along the other, which is like moving the start.
    sides = np.linalg.pinv(frame.domain.normals, 1e-12).T @ start
    return Score(value, by_time, start.T, drift.T, np.array([[xx, xy], [xy, yy]]).T, sides.T)
