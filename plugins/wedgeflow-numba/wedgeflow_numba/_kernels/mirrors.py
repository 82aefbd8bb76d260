"""The reflecting walls of a box, here called mirrors, and the variances of a step beside them.

Local times are in units in which a wall's push moves its own coordinate by 1.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.gauss_seidel import inverses_of
from wedgeflow_numba._kernels.jit import WIDTH, Array
from wedgeflow_numba._kernels.paths import as_rows
from wedgeflow_numba._kernels.pushes import RIGHT
from wedgeflow_numba._kernels.walls import FAR


class Mirrors(NamedTuple):
    """The k reflecting walls of a box in d dimensions."""

    numbers: Array
    axes: Array
    signs: Array
    units: Array
    """For each wall: its side; its coordinate; +1 if it is a low wall and −1 if it is a high one;
    and the user's local time in one unit of ours."""
    levels: Array
    walls: Array
    """For each coordinate: the levels of its low and high walls, or ∓`FAR`; and which walls those
    are, or k."""
    pushes: Array
    gains: Array
    coupling: Array
    """The pushes, as columns; R, which is the normals times the pushes; and how much each wall
    must push per unit of another's local time. That is −R, with 0 between walls of one axis."""
    inverses: Array


@lru_cache(maxsize=64)
def mirrors_of(box: wf.Domain, reflection: wf.Reflection) -> Mirrors:
    d, sides = box.dimension, box.sides
    numbers = np.flatnonzero(reflection.reflects & [side.finite for side in sides])
    normals, pushes = box.normals[numbers], reflection.directions[:, numbers]
    axes, signs = np.abs(normals).argmax(axis=1), normals.sum(axis=1)
    units = 1 / (normals * pushes.T).sum(axis=1)
    levels, walls = np.tile([-FAR, FAR], (d, 1)), np.full((d, 2), len(numbers))
    for wall, (number, axis, sign) in enumerate(zip(numbers, axes, signs, strict=True)):
        levels[axis, int(sign < 0)], walls[axis, int(sign < 0)] = sides[number].origin[axis], wall
    pushes = np.ascontiguousarray(pushes * units)
    gains = normals @ pushes
    coupling = np.where(axes[:, None] == axes, 0.0, -gains)
    inverses = inverses_of(coupling.tobytes(), len(numbers))
    return Mirrors(numbers, axes, signs, units, levels, walls, pushes, gains, coupling, inverses)


class Spreads(NamedTuple):
    """How the coordinates vary. The rows have one column, or one for each path."""

    matrix: Array
    """σ, if all paths share it."""
    variances: Array
    partners: Array
    """Pairs of a wall and the earlier one that is most correlated with it."""
    waits: Array
    """A pair shares an exponential if the later wall's draw is below this, which has chance ρ²."""


def spreads_of(step: wf.Step) -> Spreads:
    if step.diffusion.ndim == 2:
        return _shared_spreads(
            np.asarray(step.diffusion, float).tobytes(), step.domain, step.reflection
        )
    return _spreads(step.diffusion, mirrors_of(step.domain, step.reflection))


@lru_cache(maxsize=64)
def _shared_spreads(diffusion: bytes, box: wf.Domain, reflection: wf.Reflection) -> Spreads:
    matrix = np.frombuffer(diffusion).reshape(1, box.dimension, box.dimension)
    return _spreads(matrix, mirrors_of(box, reflection))


def _spreads(diffusions: Array, mirrors: Mirrors) -> Spreads:
    axes, signs = mirrors.axes, mirrors.signs
    variances = np.einsum("nij,nij->in", diffusions, diffusions)
    # Where paths have their own σ, a few of them choose the partners for all.
    few = diffusions[:: 1 + len(diffusions) // WIDTH, axes]
    loadings = few * signs[:, None] / np.linalg.norm(few, axis=2, keepdims=True)
    typical = np.tril(np.einsum("nij,nkj->ik", loadings, loadings), -1) / len(few)
    later = np.flatnonzero(typical.max(axis=1, initial=0) > RIGHT)
    earlier = typical[later].argmax(axis=1) if later.size else later
    one, other = axes[later], axes[earlier]
    rho = np.einsum("nij,nij->in", diffusions[:, one], diffusions[:, other])
    rho *= (signs[later] * signs[earlier])[:, None] / np.sqrt(variances[one] * variances[other])
    waits = np.ascontiguousarray(-np.log(np.maximum(1 - np.maximum(rho, 0) ** 2, 1e-300)))
    partners = np.column_stack([later, earlier])
    return Spreads(diffusions[0].copy(), as_rows(variances.T, len(variances)), partners, waits)
