"""The check of a domain."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

import wedgeflow as wf
from wedgeflow._base import checks
from wedgeflow.domains.ring import is_dented
from wedgeflow.domains.side import middle
from wedgeflow.testing.sampler import check_sampler
from wedgeflow.testing.verdicts import check_value, require

_FAR = 1e6  # how far along a ray or a line it must still bound the domain


def check_domain(domain: wf.Domain, start: ArrayLike, *, n: int = 50_000, rng: int = 0) -> None:
    """Check a domain's geometry, that it can be simulated, and each of its own samplers.

    Each side's direction and normal must be orthonormal. The sides must bound the domain along
    their whole length, and meet at their ends. `Domain.transformed` must keep their numbers. No
    sampler takes a polygon that is not convex, so for such a polygon only the geometry is checked.

    Parameters
    ----------
    domain : Domain
    start : array_like
        A point well inside the domain.
    n, rng : int, optional
        As in `check_sampler`.

    Notes
    -----
    This does not establish that the sides are the ones you meant. Draw them with `plot.domain`.

    Examples
    --------
    >>> wf.testing.check_domain(wf.Wedge(4.0, apex=(1, 0)), start=(0, 1))
    """
    check_value(domain, wf.Domain)
    point = checks.point("start", start, domain.dimension)
    require(domain.contains(point), f"{domain!r} does not contain the start")
    if domain.dimension == 2:
        _check_sides(domain)
    for index, side in enumerate(domain.sides):
        is_unit = len(side.normal) == len(point) and math.isclose(
            math.hypot(*side.normal), 1, rel_tol=1e-5
        )
        require(is_unit, f"side {index} needs a unit normal of dimension {len(point)}")
    for corner in np.array([[[2, 1], [-0.5, 1]], [[0.5, 1], [1, -1]]]):
        matrix = linalg.block_diag(corner, np.eye(len(point)))[: len(point), : len(point)]
        image = domain.transformed(matrix)
        keeps = len(image.sides) == len(domain.sides) and all(
            new.gap(matrix @ middle(old)) < 1e-9
            for old, new in zip(domain.sides, image.sides, strict=True)
            if old.finite
        )
        require(keeps, f"transformed({matrix.tolist()}) must map each side to the same number")
        require(image.contains(matrix @ point), "transformed must map inside to inside")
    if is_dented(domain.sides):
        return
    for sampler in domain.samplers():
        check_sampler(sampler, domain=domain, start=point, n=n, rng=rng)
    if not domain.samplers():
        try:
            wf.Simulation(domain, wf.BrownianMotion(), point, 1.0)
        except ValueError as error:
            raise AssertionError(f"{domain!r} needs samplers() of its own. {error}") from None


def _check_sides(domain: wf.Domain) -> None:
    sides, normals = domain.sides, domain.normals
    walls = {number: sides[number] for number in domain._finite_sides}
    for index, side in walls.items():
        axes = np.array([side.direction, side.normal])
        require(np.allclose(axes @ axes.T, np.eye(2)), f"side {index} needs orthonormal vectors")
        require(np.allclose(normals[index], side.normal), f"normals disagrees with side {index}")
        nudge = 1e-9 * min(side.length, 1) * axes[1]
        inward = domain.contains(middle(side) + nudge) and not domain.contains(middle(side) - nudge)
        require(inward, f"side {index} must bound the domain, with its normal pointing in")
    for index, side in walls.items():
        for along, other in zip(np.array(side.extent), domain.neighbours[index], strict=True):
            if math.isfinite(along):
                meets = other >= 0 and sides[other].gap(side.at(along)) < 1e-9
                require(meets, f"side {index} ends without meeting another side")
            near_end = 0.999 * along.clip(-_FAR, _FAR) + 0.001 * side.along(middle(side))
            inside = side.at(near_end) + 1e-12 * abs(near_end) * np.array(side.normal)
            require(domain.contains(inside), f"side {index} runs on outside the domain")
