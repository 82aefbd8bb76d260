"""Array conventions and the few primitives that every kernel uses.

Points are ``(n, d)`` arrays stored column by column, so that each coordinate is contiguous.
A quantity that all paths share stays a scalar, or a broadcast view, for as long as it can.
"""

from __future__ import annotations

import contextlib
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""One value per path, or a NumPy scalar that stands for all of them."""

Rows: TypeAlias = Array | slice
"""A selection of paths: their indices, or `ALL`."""

ALL = slice(None)
_ONE: Array = np.ones(())[()]


def columns(*values: Array) -> Array:
    """Stack values along a new last axis, keeping each of them contiguous."""
    stacked = np.empty((len(values), *np.broadcast(*values).shape))
    for row, value in enumerate(values):
        stacked[row] = value
    return stacked.T if stacked.ndim <= 2 else stacked.transpose(*range(1, stacked.ndim), 0)


def indices(mask: Array) -> Array:
    """The paths for which a mask holds; taking these is faster than indexing by the mask."""
    return mask.nonzero()[0]


def take(values: Array, rows: Rows) -> Array:
    """Select paths along the last axis; a scalar stands for all of them."""
    if isinstance(rows, slice) or values.ndim == 0:
        return values
    # `take` is the faster for several rows, but gives up the GIL however few the paths.
    selected: Array = values[rows] if values.ndim == 1 else values.take(rows, axis=-1)
    return selected


def take_points(points: Array, rows: Rows) -> Array:
    """Select paths along the first axis, keeping the column-wise storage."""
    return take(points.T, rows).T


def put_points(points: Array, rows: Rows, values: Array) -> None:
    """Overwrite some paths' points; NumPy scatters single columns much faster than rows."""
    for column in range(points.shape[1]):
        points[:, column][rows] = values[..., column]


def within(rows: Rows, subset: Array) -> Array:
    """Turn indices into a selection into indices into the whole batch."""
    return subset if isinstance(rows, slice) else take(rows, subset)


def repeated(value: Array, n: int) -> Array:
    """A read-only view of one number or point for ``n`` paths; a quicker `numpy.broadcast_to`."""
    if not (value.ndim or value.dtype.hasobject):
        return _repeated_number(value.tobytes(), value.dtype, n)
    view: Array = np.ndarray((n, *value.shape), value.dtype, value, 0, (0, *value.strides))
    view.setflags(write=False)
    return view


@lru_cache(maxsize=256)
def _repeated_number(number: bytes, dtype: np.dtype[Any], n: int) -> Array:
    """A view of bytes cannot be written to, so the same few can serve every span of every run."""
    return np.ndarray(n, dtype, number, 0, (0,))


def cycled(rows: Array, n: int) -> Array:
    """Row i mod m for each of ``n`` paths, stored by column."""
    return rows[:n] if n <= len(rows) else np.tile(rows.T, -(-n // len(rows))).T[:n]


def shared(values: Array) -> Array:
    """The one value behind a view that is broadcast over paths; any other array as it is."""
    first: Array = values[0] if values.strides[0] == 0 and len(values) else values
    return first


def combine(a: Array, x: Array, b: Array, y: Array) -> Array:
    """``a·x + b·y``, as a new array, skipping a term whose shared coefficient is 0."""
    total: Array
    if a.ndim == b.ndim == 0 and (a == 0 or b == 0):
        total = a * x if b == 0 else b * y
    else:
        total = a * x + b * y
    return total


def entries(matrix: Array) -> tuple[Array, ...]:
    """The entries of a ``(2, 2)`` matrix, or of each in a stack, row by row."""
    if matrix.ndim == 2:  # NumPy's scalars are ten times quicker than its arrays of no dimension
        return matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
    return matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 0], matrix[..., 1, 1]


def transform(matrix: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Apply a ``(2, 2)`` matrix, or an ``(n, 2, 2)`` stack, without going through BLAS."""
    a, b, c, d = entries(matrix)
    return combine(a, x, b, y), combine(c, x, d, y)


def determinant(matrix: Array) -> Array:
    """Determinant of a ``(2, 2)`` matrix or of each in a stack."""
    a, b, c, d = entries(matrix)
    value: Array = a * d - b * c
    return value


def solve(matrix: Array, vectors: Array) -> tuple[Array, ...]:
    """The components of ``matrix⁻¹·vector``, for one matrix or a stack."""
    if matrix.shape[-1] != 2:
        return tuple(np.einsum("...ij,...j->i...", np.linalg.inv(matrix), vectors))
    x, y, det = vectors[..., 0], vectors[..., 1], determinant(matrix)
    return (
        combine(matrix[..., 1, 1] / det, x, -matrix[..., 0, 1] / det, y),
        combine(-matrix[..., 1, 0] / det, x, matrix[..., 0, 0] / det, y),
    )


def apply(matrix: Array, vectors: Array) -> Array:
    """Multiply each path's column vector by one matrix, or by its own from a stack."""
    if matrix.ndim == 3:
        return np.asarray(np.einsum("nij,jn->in", matrix, vectors, order="C"))
    product: Array = matrix * vectors if len(vectors) == 1 else matrix @ vectors
    return product


def cholesky(covariance: Array) -> Array:
    """The lower factor of a matrix, or of each in a stack. On a stack LAPACK would be slow.

    Where a matrix is not positive definite, the factor's diagonal has a zero or a NaN.
    """
    if covariance.ndim == 2:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariance)
    rest = np.array(covariance.T, order="C")  # any rows go last, and the matrices are symmetric
    factor = np.zeros_like(rest)
    with np.errstate(all="ignore"):
        for j in range(len(rest)):
            factor[j, j] = np.sqrt(rest[j, j])
            factor[j, j + 1 :] = below = rest[j, j + 1 :] / factor[j, j]
            rest[j + 1 :, j + 1 :] -= below * below[:, None]
    return factor.T


def independence(matrix: Array) -> Array:
    """The least sine of the angle between a row and the span of those before it."""
    lengths = np.linalg.norm(matrix, axis=-1, keepdims=True)
    triangle = np.linalg.qr(np.swapaxes(matrix / np.where(lengths, lengths, 1), -1, -2), "r")
    return np.asarray(np.abs(np.diagonal(triangle, axis1=-2, axis2=-1)).min(axis=-1))


def norm(x: Array, y: Array) -> Array:
    """Euclidean length; ten times faster than `numpy.hypot`, and right from 1e-150 to 1e150."""
    square = x * x + y * y
    reusable = isinstance(square, np.ndarray) and square.dtype.kind == "f"
    length: Array = np.sqrt(square, out=square if reusable else None)
    return length


def cartesian(radius: Array, angle: Array) -> tuple[Array, Array]:
    """``radius·(cos, sin)`` through one tangent, which NumPy vectorises better than either."""
    tangent = np.tan(0.5 * angle)
    scale = 2 * radius / (1 + tangent * tangent)
    return scale - radius, scale * tangent


def unit(angle: Array) -> tuple[Array, Array]:
    """The cosine and sine of an angle, computed as in `cartesian`."""
    return cartesian(_ONE, angle)


def read_only(values: Array) -> Array:
    """A view that a user's callback cannot write through."""
    view = values.view()
    view.setflags(write=False)
    return view
