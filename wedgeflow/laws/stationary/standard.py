"""A reflected motion in standard form, and the reasons why it may have no stationary law.

Whitening, and then a change of scale, leave unit noise and a drift of length 1. Four angles remain:
the opening, the drift's and the two pushes'. The motion is stable exactly when det R > 0 and the
pushes can balance the drift with a positive rate of local time on each side.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, determinant, solve
from wedgeflow.domains.base import angle_in_wedge
from wedgeflow.domains.frame import Frame
from wedgeflow.laws.stationary.product import unstable
from wedgeflow.laws.stationary.transform import Transform

THINNEST = 1e-4
"""The smallest opening after whitening: that of a quadrant with correlation −0.999999995."""

_CRITICAL = 1e-13  # an angle between the drift and a push that is only rounding


@attrs.frozen(eq=False)
class Standard:
    """The map ``x = apex + matrix·z`` from standard form, and the problem there.

    Attributes
    ----------
    speed : float
        The drift's length after whitening. Standard lengths are whitened ones times this.
    rates : ndarray
        The rate of local time on each side, for the user's pushes and time.
    drift, pushes, edges : ndarray
        The images under ``matrix`` of the drift, the unit pushes and the sides' directions. They
        are scaled from the user's own vectors, so a component that is 0 there is 0 here.
    """

    frame: Frame
    speed: float
    rates: Array
    drift: Array
    pushes: Array
    edges: Array
    transform: Transform

    @property
    def matrix(self) -> Array:
        return self.frame.inverse / self.speed

    @property
    def apex(self) -> Array:
        return np.array(self.frame.domain.apex)

    @property
    def log_area(self) -> float:
        """The log of the user's area for a unit of standard area."""
        return math.log(abs(determinant(self.frame.inverse))) - 2 * math.log(self.speed)

    def polar(self, points: Array) -> tuple[Array, Array]:
        """The standard radius and angle of the user's points."""
        u, v = self.frame.whiten(points)
        return self.speed * np.hypot(u, v), angle_in_wedge(u + 0.0, v + 0.0, self.frame.angle)

    def covector(self, vectors: Array) -> tuple[Array, Array]:
        """The d with ``d·z = vector·(x − apex)``, for ``(n, 2)`` vectors."""
        (a, b), (c, d) = self.matrix
        x, y = vectors.T
        return a * x + c * y, b * x + d * y

    def restore(self, radius: Array, angle: Array) -> Array:
        """The user's points. Each is built from its nearer side, so none is rounded out of it."""
        opening, radius = self.transform.opening, radius / self.speed
        side = (angle > opening / 2).astype(np.intp)
        turn = np.maximum(np.minimum(angle, opening - angle), 0)
        normals = np.array([[0, math.sin(opening)], [1, -math.cos(opening)]])
        inward = np.einsum("ij,js->is", self.frame.inverse, normals).take(side, axis=1)
        points: Array = self.frame.on_side(side, radius * np.cos(turn))
        points += (inward * (radius * np.sin(turn))).T
        return points


def standardise(frame: Frame, drift: Array, pushes: Array) -> Standard:
    """The standard form of a stable problem; a ValueError names the condition that fails."""
    opening = float(frame.angle)
    (u, v), (x, y) = frame.whiten_vector(pushes.T), frame.whiten_vector(-drift)
    first = math.atan2(v[0], u[0])
    second = _angle_about(opening - math.pi / 2, u[1], v[1])
    load = _angle_about((first + second) / 2, float(x), float(y))
    if first - second <= _CRITICAL:
        raise _crossed(frame, pushes)
    if first - second >= math.pi - _CRITICAL:
        raise ValueError(
            "The two pushes point in opposite directions, up to rounding, so they cannot move a "
            "path out of the corner. Turn the directions towards the normals."
        )
    rates, speed = np.array(solve(pushes, -drift)), math.hypot(x, y)
    margins = np.sin([load - second, first - load]) * (speed > 0)
    if margins.min() <= _CRITICAL:
        raise _unstable(np.where(abs(margins) <= _CRITICAL, 0.0, rates), drift)
    if not 1 / checks.LARGEST <= speed <= checks.LARGEST:
        raise ValueError(
            f"The drift is {speed:g} standard deviations per unit time; StationaryLaw needs "
            f"{1 / checks.LARGEST:g} to {checks.LARGEST:g}. Change the unit of time."
        )
    edges = [
        np.array(side.direction) / frame.stretch(i) for i, side in enumerate(frame.domain.sides)
    ]
    return Standard(
        frame,
        speed,
        rates,
        drift / speed / speed,
        pushes / np.hypot(u, v) / speed,
        np.transpose(edges) / speed,
        Transform(opening, load, (first, second)),
    )


def _angle_about(centre: float, u: float, v: float) -> float:
    """The angle of a vector, on the branch within π of a centre."""
    angle = math.atan2(v, u)
    return angle - 2 * math.pi * round((angle - centre) / (2 * math.pi))


def _crossed(frame: Frame, pushes: Array) -> ValueError:
    if frame.domain.flat:
        return ValueError(
            "This motion is unstable for every drift, so it has no stationary law: in a half-plane "
            "the two pushes must lean towards each other, to hold a path near the apex."
        )
    matrix = frame.domain.normals @ pushes
    return ValueError(
        "This motion is unstable for every drift, so it has no stationary law: that needs "
        f"det R > 0, where R[i, j] = normal i · direction j. Here R = {(matrix + 0).tolist()} and "
        f"det R = {determinant(matrix):.3g}. Turn the directions towards the normals."
    )


def _unstable(rates: Array, drift: Array) -> ValueError:
    return unstable(
        {side: rate for side, rate in enumerate(rates) if rate <= 0},
        "The rates at which the pushes balance the drift, -inv(directions) @ drift, are "
        f"[{rates[0]:.6g}, {rates[1]:.6g}] for drift {drift.tolist()}, and both must be positive. ",
    )
