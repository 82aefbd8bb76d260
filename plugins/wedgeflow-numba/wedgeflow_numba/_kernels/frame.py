"""Whitening in each lane, as `wedgeflow.Frame` does it. Points and vectors are complex numbers."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_numba._kernels.elementary import dot, norm, phase
from wedgeflow_numba._kernels.jit import Record, every_lane, formula, layout, stage

ROUNDING = 16 * 2.0**-52
_IDENTITY = np.eye(2)


class Corner(NamedTuple):
    """A wedge or quadrant: for each side, the unit vectors along it and into the domain."""

    apex: complex
    first_direction: complex
    first_normal: complex
    second_direction: complex
    second_normal: complex
    opening: complex
    """The cosine and sine of the angle."""


FRAME = layout("along across shear per_along per_across opening cos sin second_scale")
"""Whitened (u, v) is ``along·u + shear·v`` along side 0 and ``across·v`` above it. The opening, in
half turns, has this cosine and sine. A whitened length of 1 on side 1 is ``second_scale``."""


def wedge_of(domain: wf.Domain) -> wf.Domain:
    """The domain as a hashable wedge with an apex and an angle, which a user's class may lack."""
    return wf.Frame.of(domain, _IDENTITY).domain


def corner_of(domain: wf.Domain) -> Corner:
    return _corner(wedge_of(domain))


@lru_cache(maxsize=64)
def _corner(domain: Any) -> Corner:
    vectors = (complex(*v) for side in domain.sides for v in (side.direction, side.normal))
    opening = (-1.0, 0.0) if domain.flat else (math.cos(domain.angle), math.sin(domain.angle))
    return Corner(complex(*domain.apex), *vectors, complex(*opening))  # type: ignore[call-arg]


@formula
def loading(block: Record, i: int, vector: complex) -> complex:
    """σᵀ·vector. Scalar products of these are covariances per unit time."""
    x, y = vector.real, vector.imag
    return complex(block.xx[i] * x + block.yx[i] * y, block.xy[i] * x + block.yy[i] * y)


@stage
def find_frame(frame: Record, block: Record, corner: Corner) -> None:
    for i in every_lane():
        lengthwise = loading(block, i, corner.first_direction)
        crosswise = loading(block, i, corner.first_normal)
        area = abs(block.xx[i] * block.yy[i] - block.xy[i] * block.yx[i])
        across = math.sqrt(dot(crosswise, crosswise))
        per_across = 1 / across
        frame.along[i], frame.per_along[i] = area * per_across, across / area
        frame.across[i], frame.per_across[i] = across, per_across
        frame.shear[i] = dot(lengthwise, crosswise) * per_across
    for i in every_lane():
        v = corner.opening.imag * frame.per_across[i]
        u = (corner.opening.real - frame.shear[i] * v) * frame.per_along[i]
        angle = phase(u, v)
        frame.opening[i] = angle + 2 if angle < 0 else angle
        scale = frame.second_scale[i] = 1 / norm(u, v)
        frame.cos[i], frame.sin[i] = u * scale, v * scale


@formula
def whiten(frame: Record, i: int, corner: Corner, vector: complex) -> complex:
    """The whitened form of a velocity, or of a point less the apex."""
    v = dot(corner.first_normal, vector) * frame.per_across[i]
    u = (dot(corner.first_direction, vector) - frame.shear[i] * v) * frame.per_along[i]
    return complex(u, v)


@formula
def restore(frame: Record, i: int, corner: Corner, u: float, v: float) -> tuple[float, float]:
    """The user's coordinates of a whitened point."""
    along, height = frame.along[i] * u + frame.shear[i] * v, frame.across[i] * v
    direction, normal = corner.first_direction, corner.first_normal
    return (
        corner.apex.real + (direction.real * along + normal.real * height),
        corner.apex.imag + (direction.imag * along + normal.imag * height),
    )


@formula
def angle_in_wedge(u: float, v: float, opening: float) -> float:
    """The angle of a point of the wedge; one just outside gets that of the nearer side."""
    angle = phase(u, v)
    return min(max(angle + 2 if angle < 0.5 * opening - 1 else angle, 0.0), opening)
