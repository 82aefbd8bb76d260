"""Where driftless motion leaves a wedge, by the conformal map onto a half-plane."""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import Array


def exit_place(
    angle: Array, opening: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Draw the exit from radius 1: its side, the start's angle from that side, and its radius.

    The power π/α maps the wedge to a half-plane and the start to angle φ from the chosen side.
    Seen from there, the exit point lies in a uniform direction, and the law of sines places it.
    """
    second = rng.random(size) * opening < angle
    incidence = np.maximum(np.where(second, opening - angle, angle), 1e-30)
    view = np.maximum(np.pi * (1 - incidence / opening), 1e-30)
    uniform = np.maximum(rng.random(size), 2.0**-54)
    radius = (np.sin(uniform * view) / np.sin((1 - uniform) * view)) ** (opening / np.pi)
    return second, incidence, radius
