"""One Skorokhod step between two reflecting sides, and the parts that `mixed_sides` shares."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import dot, log
from wedgeflow_numba._kernels.frame import ROUNDING, corner_of, loading, wedge_of
from wedgeflow_numba._kernels.jit import Record, every_lane, formula, layout, stage
from wedgeflow_numba._kernels.line import bridge_depth
from wedgeflow_numba._kernels.random import exponential

RIGHT = 1e-12  # a correlation below this is the rounding of a right angle

GRID = layout("x y dx dy first_local second_local exit")
"""Paths on one grid: where they are, the free displacement since, their local times, and after
how many of the grid's steps they were absorbed (−1 if they were not)."""

SPREADS = layout("first_variance second_variance covariance lean level_variance wait first second")
"""How the heights above the two sides vary in a finest step; the slope of the second on the first,
if positive, and the variance that it leaves; and the exponentials for their lowest points, which
are the same unless the second is above ``wait``."""


class Pushes(NamedTuple):
    """The sides, of which the first reflects, and R = [[a, b], [c, d]]: normals times pushes."""

    apex: complex
    first_normal: complex
    second_normal: complex
    second_direction: complex
    first: complex
    second: complex
    a: float
    b: float
    c: float
    d: float
    determinant: float
    """The determinant of R, or 0 unless that is clearly positive."""
    first_claim: float
    second_claim: float
    """If the determinant is 0, only the side with the greater claim times depth pushes."""


def pushes_of(domain: wf.Domain, reflection: wf.Reflection) -> Pushes:
    """The sides and their pushes. If only one side reflects, it comes first."""
    columns = tuple(complex(*column) for column in reflection.directions.T.tolist())
    return _pushes(wedge_of(domain), columns, bool(reflection.reflects[0]))


@lru_cache(maxsize=64)
def _pushes(domain: wf.Domain, columns: tuple[complex, ...], first_reflects: bool) -> Pushes:
    order = slice(None, None, 1 if first_reflects else -1)
    sides = domain.sides[order]
    m, n = (complex(*side.normal) for side in sides)
    p, q = columns[order]
    a, b, c, d = ((normal.conjugate() * push).real for normal in (m, n) for push in (p, q))
    # In this form det R keeps its digits when the sides are nearly parallel.
    sine, turn = (m.conjugate() * n).imag, (p.conjugate() * q).imag
    unique = not domain.flat and turn * np.sign(sine) > ROUNDING / 4 * abs(p) * abs(q)
    claims = (0.0, 0.0) if domain.flat else (math.sqrt(abs(c * d)), math.sqrt(abs(a * b)))
    vectors = corner_of(domain).apex, m, n, complex(*sides[1].direction), p, q
    return Pushes(*vectors, a, b, c, d, sine * turn if unique else 0.0, *claims)


@stage
def find_spreads(spreads: Record, block: Record, pushes: Pushes) -> None:
    correlated = 0
    for i in every_lane():
        a, b = loading(block, i, pushes.first_normal), loading(block, i, pushes.second_normal)
        obtuse = dot(a, b) > RIGHT * math.sqrt(dot(a, a) * dot(b, b))
        time, lean = block.duration[i], dot(a, b) / dot(a, a) if obtuse else 0.0
        level = complex(b.real - lean * a.real, b.imag - lean * a.imag)
        spreads.first_variance[i], spreads.second_variance[i] = dot(a, a) * time, dot(b, b) * time
        spreads.covariance[i], spreads.lean[i] = dot(a, b) * time, lean
        spreads.level_variance[i], spreads.wait[i] = dot(level, level) * time, 0.0
        correlated += lean > 0
    if correlated:  # the exponentials are the same with chance ρ², if the correlation ρ is positive
        for i in every_lane():
            unexplained = spreads.level_variance[i] / spreads.second_variance[i]
            spreads.wait[i] = -log(max(unexplained, 1e-300))


@stage
def pair_exponentials(spreads: Record, streams: Record) -> None:
    for i in every_lane():
        first, own = exponential(streams, i), exponential(streams, i) - spreads.wait[i]
        spreads.first[i], spreads.second[i] = first, own if own > 0 else first


@stage
def reflect(grid: Record, spreads: Record, pushes: Pushes, length: float) -> None:
    """Take the grid's pending displacement, which is that of ``length`` finest steps."""
    for i in every_lane():
        start = complex(grid.x[i], grid.y[i]) - pushes.apex
        shift = complex(grid.dx[i], grid.dy[i])
        normal, spread = pushes.first_normal, length * spreads.first_variance[i] * spreads.first[i]
        first = bridge_depth(dot(normal, start), dot(normal, shift), spread)
        normal, spread = (
            pushes.second_normal,
            length * spreads.second_variance[i] * spreads.second[i],
        )
        second = bridge_depth(dot(normal, start), dot(normal, shift), spread)
        first, second = complementary(pushes, first, second)
        grid.x[i] += shift.real + pushes.first.real * first + pushes.second.real * second
        grid.y[i] += shift.imag + pushes.first.imag * first + pushes.second.imag * second
        grid.first_local[i] += first
        grid.second_local[i] += second
        grid.dx[i] = grid.dy[i] = 0.0


@formula
def complementary(pushes: Pushes, first: float, second: float) -> tuple[float, float]:
    """An L ≥ 0 with R·L ≥ the two depths, and equality wherever L > 0."""
    a, b, c = pushes.a, pushes.b, pushes.c
    alone = max(second, 0.0) * (1 / pushes.d)
    if pushes.determinant > 0:
        together = max((a * second - c * first) * (1 / pushes.determinant), 0.0)
        together = min(together, alone) if (b > 0) & (c > 0) else together
        local = together if first > b * alone else alone
        return max(first - b * local, 0.0) * (1 / a), local
    if second * pushes.second_claim > first * pushes.first_claim:
        return 0.0, alone
    return max(first, 0.0) * (1 / a), 0.0
