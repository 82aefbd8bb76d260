"""The walls of a convex domain, and one path's bridge as the search for its exit sees it.

A point of the search is a row of numbers. First come its heights above the walls, in standard
deviations over unit time. Then comes W, the standard Brownian motion by which the path has left a
straight line, so that its position is start + velocity·t + σ·W.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.jit import Array, formula, stage
from wedgeflow_numba._kernels.keyed import Key, normal
from wedgeflow_numba._kernels.paths import Paths, value

FAR = 1e150
"""The height above a wall that is to be ignored."""

_PARALLEL = 1e-9
_FAINTEST = 1e-130  # a smaller deviation is taken to be this, or products of heights would overflow


class Walls(NamedTuple):
    """The half-spaces ``normals @ x ≥ levels``, and the side of the domain that each one is."""

    normals: Array
    levels: Array
    numbers: Array


class Bridge(NamedTuple):
    """What the search needs to know of one path, beside its points."""

    start: Array
    velocity: Array
    diffusion: Array
    loadings: Array
    """A unit row for each wall: how the height above it moves with W."""
    per_deviation: Array
    """For each wall, 1 over the standard deviation that turns a distance into a height."""


@lru_cache(maxsize=64)
def walls_of(sides: tuple[wf.Side, ...]) -> tuple[Walls, Array]:
    """The walls that can be met, and for each side the number of the first side on its line.

    Halving could never tell two walls on one line apart, so each line is one wall.
    """
    finite = np.array([number for number, side in enumerate(sides) if side.finite], dtype=np.int64)
    shape = len(finite), len(sides[0].normal)
    normals = np.reshape([sides[number].normal for number in finite], shape)
    origins = np.reshape([sides[number].origin for number in finite], shape)
    line = np.arange(len(sides))
    for number, normal_, origin in zip(finite, normals, origins, strict=True):
        apart = origins - origin
        same = np.linalg.norm(normals - normal_, axis=1) <= _PARALLEL
        same &= np.abs(apart @ normal_) <= 1e-6 * np.linalg.norm(apart, axis=1)
        line[number] = line[finite[same.argmax()]]
    first = line[finite] == finite
    return Walls(normals[first], (normals * origins).sum(axis=1)[first], finite[first]), line


def bridge_for(walls: Walls) -> Bridge:
    """Allocate the arrays for one path's bridge among some walls."""
    m, d = walls.normals.shape
    return Bridge(np.empty(d), np.empty(d), np.empty((d, d)), np.empty((m, d)), np.empty(m))


@stage
def load_diffusion(bridge: Bridge, walls: Walls, paths: Paths, path: int) -> None:
    """Take a path's σ, and find how the heights move with W."""
    m, d = walls.normals.shape
    for j in range(d):
        for k in range(d):
            bridge.diffusion[j, k] = value(paths.diffusion, k * d + j, path)
    for wall in range(m):
        largest = variance = 0.0
        for k in range(d):
            loading = 0.0
            for j in range(d):
                loading += walls.normals[wall, j] * bridge.diffusion[j, k]
            bridge.loadings[wall, k], largest = loading, max(largest, abs(loading))
        for k in range(d):  # the square of a σ that has all but vanished would underflow
            variance += (bridge.loadings[wall, k] / largest) ** 2
        scale = 1 / (largest * math.sqrt(variance))
        bridge.per_deviation[wall] = min(scale, 1 / _FAINTEST)
        for k in range(d):
            bridge.loadings[wall, k] *= scale


@formula
def draw_free_end(bridge: Bridge, paths: Paths, path: int, key: Key, end: Array) -> None:
    """Take a path's start, and find where it would end without walls and at what mean velocity.

    Without a horizon the end is NaN, and the velocity is the drift.
    """
    d, duration = len(end), value(paths.duration, 0, path)
    root = math.sqrt(duration)
    for k in range(d):
        end[k] = value(paths.noise, k, path) if paths.noise.size else normal(key, k)
    for j in range(d):
        noise = 0.0
        for k in range(d):
            noise += bridge.diffusion[j, k] * end[k]
        bridge.velocity[j] = noise * root
    for j in range(d):
        start, drift = value(paths.start, j, path), value(paths.drift, j, path)
        shift = drift * duration + bridge.velocity[j]
        bridge.start[j] = start
        end[j] = start + shift if duration < math.inf else math.nan
        bridge.velocity[j] = shift / duration if duration < math.inf else drift


@formula
def place(row: Array, position: Array, walls: Walls, bridge: Bridge) -> None:
    """Fill ``row`` with a position's heights above the walls, and with W = 0."""
    m, d = walls.normals.shape
    for wall in range(m):
        distance = -walls.levels[wall]
        for j in range(d):
            distance += walls.normals[wall, j] * position[j]
        row[wall] = distance * bridge.per_deviation[wall]
    for k in range(d):
        row[m + k] = 0.0


@formula
def correlation(loadings: Array, wall: int, other: int) -> float:
    """The correlation of the heights above two walls."""
    total = 0.0
    for k in range(loadings.shape[1]):
        total += loadings[wall, k] * loadings[other, k]
    return total


@formula
def gap_variance(loadings: Array, wall: int, other: int) -> float:
    """The variance of the difference of two heights. It is 2·(1 − ρ), without cancellation."""
    total = 0.0
    for k in range(loadings.shape[1]):
        gap = loadings[wall, k] - loadings[other, k]
        total += gap * gap
    return total
