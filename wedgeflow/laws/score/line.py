"""The derivatives of a line's likelihood, in its standard units.

A table has four rows: the log-likelihood, and its derivatives in the time, the start and the drift.
The start is at x above the first wall, and the drift v is away from that wall.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from wedgeflow._base.arrays import Array
from wedgeflow.laws.line import images


def half_line_exits(value: Array, x: Array, v: Array, t: Array) -> Array:
    """The table of the inverse Gaussian density."""
    end = x + v * t
    return np.array([value, end * (x - v * t) / (2 * t * t) - 1.5 / t, 1 / x - end / t, -end])


def half_line_survivors(value: Array, x: Array, v: Array, t: Array) -> Array:
    """Each derivative of Φ((x + vt)/√t) − exp(−2vx)·Φ((vt − x)/√t) is a sum of positive terms."""
    t = np.minimum(t, 1e200)
    by_time = images.log_free(-x, v, t) + np.log(x / t)
    by_start = images.log_reflected(x, np.array(0.0), 0, -v, t) - 2 * v * x
    by_drift = np.log(2 * x) + log_ndtr((v * t - x) / np.sqrt(t)) - 2 * v * x
    return np.array([value, -np.exp(by_time - value), *np.exp([by_start, by_drift] - value)])


def early_killed_exits(value: Array, gap: Array, v: Array, t: Array) -> Array:
    """For exits through the wall 0 of an interval, from the images z of the start.

    Without drift the density is Σ z·exp(−z²/2t)/√(2πt³), which solves the heat equation.
    """
    z = gap + np.array([[-2.0], [0], [2]])
    share = (
        np.exp(
            np.maximum(images.log_free(-gap, v, t) - value - (z - gap) * (z + gap) / (2 * t), -200)
        )
        / t
    )
    by_time = (share * z * (z * z / t - 3)).sum(axis=0) / (2 * t) - v * v / 2
    return np.array([value, by_time, (share * (1 - z * z / t)).sum(axis=0) - v, -gap - v * t])


def early_mixed_exits(value: Array, x: list[Array], v: Array, t: Array) -> Array:
    """For exits through the wall 1, if 0 reflects; see `images.log_mixed_flux`.

    Apart from the drift's factor, a route of length L by way of the reflecting wall adds
    R = 2·(φ·(L/t − v) + v²·ψ), with ψ = φ·√t·M((L + vt)/√t) for the normal density φ at L.
    """
    killed = images.log_killed_flux(x[1], x[0], -v, t)
    _, by_time, by_gap, _ = early_killed_exits(killed, x[1], -v, t) * np.exp(killed - value)
    tilt, share = v * x[1] - v * v * t / 2 - value, np.exp(killed - value)
    by_time, by_start, by_drift = by_time + share * v * v / 2, share * v - by_gap, 0.0 * t
    for sign, length in ((1, 1 + x[0]), (-1, 2 + x[1])):
        phi = np.exp(tilt + images.log_free(length, np.array(0.0), t))
        psi = np.exp(tilt + v * (length + v * t / 2) + log_ndtr(-(length + v * t) / np.sqrt(t)))
        route = 2 * (phi * (length / t - v) + v * v * psi)
        by_length = 2 * (phi * (1 - length * (length / t - v)) / t + v * v * (v * psi - phi))
        by_v = 2 * (2 * v * psi - phi + v * v * ((length + v * t) * psi - t * phi))
        by_start, by_drift = by_start + by_length, by_drift + sign * by_v
        by_time += sign * (v * by_v - length * by_length - 2 * route) / (2 * t)  # by scaling
    return np.array([value, by_time - v * v / 2, by_start - v, by_drift + x[1] - v * t])
