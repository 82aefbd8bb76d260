"""Turning user input into clean values, with errors that say what came and what was expected."""

from __future__ import annotations

import math
import numbers
import reprlib
from typing import TypeAlias

import numpy as np

from wedgeflow._base.arrays import Array, determinant, norm

Point: TypeAlias = tuple[float, float]
Matrix: TypeAlias = tuple[tuple[float, ...], ...]

LARGEST = 1e100
"""Bound on the size of any input, so that squares and products of inputs stay finite."""

_SINGULAR = 1e-10


def floats(name: str, value: object, expected: str = "real numbers") -> Array:
    """Any array-like of real numbers, as float64."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{name} must be {expected}; got {reprlib.repr(value)}.")


def finite(name: str, value: object, expected: str = "real numbers") -> Array:
    """Like `floats`, and free of NaN, infinity and absurd sizes."""
    array = floats(name, value, expected)
    if array.size and not -LARGEST <= array.min() <= array.max() <= LARGEST:
        bad = array[~(np.abs(array) <= LARGEST)].flat[0]
        raise ValueError(f"{name} must be finite (at most {LARGEST:g} in size); got {bad}.")
    return array


def shaped(name: str, value: object, shape: tuple[int, ...], expected: str) -> Array:
    """Like `finite`, with a fixed shape."""
    array = finite(name, value, expected)
    if array.shape != shape:
        raise ValueError(f"{name} must be {expected}; got shape {array.shape}.")
    return array


def number(name: str, value: object) -> float:
    """One finite number."""
    return float(shaped(name, value, (), "a single number"))


def positive(name: str, value: object) -> float:
    """One finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive; got {result:g}.")
    return result


def count(name: str, value: object, most: float) -> int:
    """A whole number from 1 to ``most``; ``1e6`` counts as one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number; got {reprlib.repr(value)}.")
    size = float(value)
    if not (1 <= size <= most and size == math.floor(size)):
        raise ValueError(f"{name} must be a whole number from 1 to {most:g}; got {value}.")
    return int(size)


def point(name: str, value: object) -> Point:
    """A pair of finite numbers."""
    x, y = shaped(name, value, (2,), "a pair of numbers (x, y)").tolist()
    return x, y


def points(name: str, value: object) -> Array:
    """Points along the last axis; NaN and infinity pass."""
    array = floats(name, value)
    if array.shape[-1:] != (2,):
        raise ValueError(f"{name} must have shape (2,) or (..., 2); got shape {array.shape}.")
    return array


def square(name: str, value: object) -> Array:
    """A finite 2×2 matrix."""
    return shaped(name, value, (2, 2), "a 2×2 matrix")


def nested(matrix: Array) -> Matrix:
    """A matrix as tuples, which a frozen class can hash, compare and print."""
    return tuple(map(tuple, matrix.tolist()))


def invertible(name: str, matrix: Array) -> Array:
    """A ``(2, 2)`` matrix, or a stack, whose rows are not parallel."""
    lengths = norm(matrix[..., 0], matrix[..., 1])
    singular = np.abs(determinant(matrix)) <= _SINGULAR * lengths[..., 0] * lengths[..., 1]
    if singular.any():
        raise ValueError(
            f"{name} is singular: {matrix[singular][0].tolist()}. It must be an invertible 2×2 "
            "matrix, whose rows are neither zero nor parallel."
        )
    return matrix


def function(name: str, value: object, signature: str) -> None:
    """Insist on a callable."""
    if not callable(value):
        raise TypeError(f"{name} must be a function {signature}; got {reprlib.repr(value)}.")


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Insist on an instance of one of the framework's base classes."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} must be a {kind.__name__} instance, such as {example}; got {value!r}."
        )
