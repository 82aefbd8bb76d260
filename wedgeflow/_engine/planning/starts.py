"""Where paths start: at a point, at rows of points, or where a function draws."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, cycled, read_only, repeated
from wedgeflow._base.checks import Point
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import as_corner
from wedgeflow.domains.half_plane import region_left
from wedgeflow.domains.side import ROUNDING
from wedgeflow.domains.stages import stage_at, stages_of
from wedgeflow.schemes.problem import Problem

RandomStart: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]
Start: TypeAlias = Point | Array | RandomStart

_VISIBLE = 1e-3  # a distance from a side that nobody would take for rounding

FEW = 5
"""The fewest points on which callbacks are tried; not 2, which would hide a transpose."""


def opening(first: Problem, domain: Domain) -> Problem:
    """The problem that checks the starts: the first piece's, in a domain with all its stages."""
    return first if first.domain is domain else attrs.evolve(first, domain=domain)


def starting_points(start: Start, problem: Problem, n: int, rng: np.random.Generator) -> Array:
    """A read-only row for each of ``n`` paths."""
    if callable(start):
        shape = n, problem.domain.dimension
        expected = f"of shape (n, {shape[1]}) = {shape}"
        drawn = checks.for_each_path("start(n, rng)", start(n, rng), shape, expected)
        check_inside(problem, drawn)  # fixed starts are checked once, when a simulation is built
        return read_only(np.array(drawn, order="F"))
    return _fixed(start, n)


def _fixed(start: Point | Array, n: int) -> Array:
    if isinstance(start, np.ndarray):
        return read_only(cycled(start, n))
    return repeated(np.array(start), n)


def probe(start: Start, problem: Problem, domain: Domain) -> Array:
    """Points on which to ask a piece's parts: a start for each row of parameters, or else a few."""
    n = max(FEW, problem._rows_with(start) or 0)
    if callable(start):
        points = starting_points(start, opening(problem, domain), n, np.random.default_rng(0))
    else:
        points = _fixed(start, n)
    return points if problem.domain is domain else within_stage(problem, points)


def within_stage(problem: Problem, points: Array) -> Array:
    """Some points, with one that is inside a problem's domain in place of any that are not."""
    if (inside := _is_inside(problem, problem.domain, points)).all():
        return points
    chosen = np.where(inside[:, None], points, problem.domain._inner_point)
    return read_only(np.asfortranarray(chosen))


def check_inside(problem: Problem, start: Point | Array) -> None:
    """Insist that points lie in the domain, or else beyond watched lines only."""
    # If the walls change at time 0, a start may be one from before the change or from after it.
    times, (domain, *_) = stages_of(problem.domain)
    if domain._is_clear_of_sides(start):
        return
    points = np.atleast_2d(start)
    inside = _is_inside(problem, domain, points)
    if times[:1] == (0,):
        domain = stage_at(problem.domain, 0.0)
        inside = inside | _is_inside(problem, domain, points)
    if not inside.all():
        planar = (
            " Points are Cartesian (wf.polar converts), and a Quadrant lies above its corner "
            "unless its signs are -1."
        )
        raise ValueError(
            f"start must lie in the domain; {tuple(points[~inside][0].tolist())} is outside "
            f"{domain!r}.{planar * (as_corner(domain) is not None)} A start may be beyond a side "
            "of wf.Watched."
        )


def _is_inside(problem: Problem, stage: Domain, points: Array) -> Array:
    return region_left(stage, problem._watched_sides)[0].contains(points)


def check_resolved(problem: Problem, points: Array) -> None:
    """Refuse a start that counts as on a side only because a vertex is so far away."""
    domain = problem.domain
    if ROUNDING * domain._reach < _VISIBLE:
        return
    sides = problem.side_at(points)
    for number in np.unique(sides[sides >= 0]):
        on = points[sides == number]
        gap = np.abs(domain.sides[number].height(on))
        if np.any(gap > _VISIBLE * np.maximum(np.abs(on).sum(axis=1), 1.0)):
            raise ValueError(
                f"A vertex of {domain!r} is so far away that rounding hides how far the start is "
                f"from side {number}. For a side that is never met, use wf.Box with np.inf."
            )
