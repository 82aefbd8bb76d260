"""Turning user input into clean values, with errors that say what came and what was expected."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base.arrays import Array, entries, independence, norm
from wedgeflow._base.values import frozen_copy

Point: TypeAlias = tuple[float, ...]
Matrix: TypeAlias = tuple[tuple[float, ...], ...]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
_Source = TypeVar("_Source")

LARGEST = 1e100
"""Bound on the size of any input, so that squares and products of inputs stay finite."""

_SINGULAR = 1e-10
_FEW = 64  # a longer list holds numbers, not columns
_PLAIN = frozenset({int, float, np.float64})


class NotFinite(ValueError):
    """A number was NaN, infinite or absurdly large."""


def unmasked(name: str, value: object) -> None:
    """Refuse masked entries, whose hidden values NumPy would use without a word."""
    if isinstance(value, (list, tuple)) and len(value) <= _FEW:
        for each in () if _PLAIN.issuperset(map(type, value)) else value:
            unmasked(name, each)
    elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise TypeError(
            f"{name} has masked entries, and a mask is not honoured here. Say what they count "
            "for, as in values.filled(0)."
        )


def floats(name: str, value: object, expected: str = "real numbers") -> Array:
    """Any array-like of real numbers, as float64."""
    if type(value) is not np.ndarray:
        unmasked(name, value)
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
    if array.size <= 16 and sum(map(abs, array.ravel().tolist())) <= LARGEST:
        return array  # for so few numbers, plain Python is the quicker
    if not -LARGEST <= array.min() <= array.max() <= LARGEST:
        bad = array[~(np.abs(array) <= LARGEST)].flat[0]
        raise NotFinite(f"{name} must be finite (at most {LARGEST:g} in size); got {bad}.")
    return array


def not_nan(name: str, value: object) -> Array:
    """Like `floats`, and free of NaN."""
    array = floats(name, value)
    if np.isnan(array).any():
        raise ValueError(f"{name} must not be NaN.")
    return array


def shaped(name: str, value: object, shape: tuple[int, ...], expected: str) -> Array:
    """Like `finite`, with a fixed shape."""
    return _of_shape(name, finite(name, value, expected), shape, expected)


def _of_shape(name: str, array: Array, shape: tuple[int, ...], expected: str) -> Array:
    if array.shape != shape:
        raise ValueError(f"{name} must be {expected}; got shape {array.shape}.")
    return array


def number(name: str, value: object) -> float:
    """One finite number."""
    if isinstance(value, (int, float)) and abs(value) <= LARGEST:
        return float(value)
    return float(shaped(name, value, (), "a single number"))


def positive(name: str, value: object) -> float:
    """One finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive; got {result:g}.")
    return result


def not_negative(name: str, value: object) -> float:
    """One finite number from zero on."""
    result = number(name, value)
    if result < 0:
        raise ValueError(f"{name} must not be negative; got {result:g}.")
    return result


def relative_tolerance(value: object) -> float:
    """The argument ``rtol``."""
    result = number("rtol", value)
    if not 0 < result < 1:
        raise ValueError(f"rtol must be between 0 and 1, such as 1e-6; got {result:g}.")
    return result


def seeded(make: Callable[[Any], _Source], rng: Seed) -> _Source:
    """What NumPy makes of the argument ``rng``, or an error that says what it may be."""
    try:
        return make(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an integer ≥ 0, a SeedSequence or a Generator; got {rng!r}."
        ) from None


def count(name: str, value: object, most: float) -> int:
    """A whole number from 1 to ``most``; ``1e6`` counts as one."""
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):
        raise TypeError(f"{name} must be a whole number; got {reprlib.repr(value)}.")
    size = float(value)
    if not (1 <= size <= most and size == math.floor(size)):
        raise ValueError(f"{name} must be a whole number from 1 to {most:g}; got {value}.")
    return int(size)


def point(name: str, value: object, dimension: int = 2) -> Point:
    """One finite number for each coordinate. In one dimension a number is a point."""
    expected = "a pair of numbers (x, y)" if dimension == 2 else f"of shape ({dimension},)"
    array = _along_one_axis(finite(name, value, expected), dimension)
    return tuple(_of_shape(name, array, (dimension,), expected).tolist())


def point_or_rows(name: str, value: object) -> Point | Array:
    """A point of any dimension, as a tuple; or m rows of them, as an array."""
    expected = "one number for each of d coordinates, or rows of them of shape (m, d)"
    array = finite(name, value, expected)
    if array.ndim > 2 or not array.size:
        raise ValueError(f"{name} must be {expected}; got shape {array.shape}.")
    return frozen_copy(array) if array.ndim == 2 else tuple(array.ravel().tolist())


def in_dimension(name: str, value: ArrayLike, dimension: int, axes: int = 1) -> None:
    """Insist that the last axes of a point, of a matrix or of their rows fit a domain."""
    shape, own = np.asarray(value).shape, (dimension,) * axes
    if shape[-axes:] != own:
        raise ValueError(
            f"{name} has shape {shape}, but the domain has dimension {dimension}. It must have "
            f"shape {own}, or be rows of them of shape (m{f', {dimension}' * axes})."
        )


def for_each_path(name: str, value: object, shape: tuple[int, ...], expected: str) -> Array:
    """Like `shaped`, for a callback's result. In one dimension a number a path will do."""
    array = finite(name, value, expected)
    if array.size == math.prod(shape) == shape[0] and array.shape[:1] == shape[:1]:
        return array.reshape(shape)
    return _of_shape(name, array, shape, expected)


def common_rows(**values: object) -> int | None:
    """The one number of rows of those values that are arrays; None if none is."""
    counts = {name: len(each) for name, each in values.items() if isinstance(each, np.ndarray)}
    if len(set(counts.values())) > 1:
        found = " and ".join(f"{name} has {count:,}" for name, count in counts.items())
        raise ValueError(
            f"Parameters with rows must have the same number of them; {found}. Give one value "
            "for all rows without a leading axis, or repeat rows with np.repeat or np.tile."
        )
    return next(iter(counts.values()), None)


def brief(value: object) -> str:
    """How a field that may hold rows is printed."""
    return f"<{len(value):,} rows>" if isinstance(value, np.ndarray) else repr(value)


def side_numbers(value: ArrayLike | None) -> tuple[int, ...] | None:
    """The converter for ``sides=``."""
    if value is None:
        return None
    sides = finite("sides", value, "a list of side numbers").ravel()
    is_mask = np.asarray(value).dtype == bool
    if is_mask or np.any((sides < 0) | (sides % 1 != 0)) or len(set(sides)) < len(sides):
        raise ValueError(f"sides must list distinct side numbers, such as [0]; got {value!r}.")
    return tuple(sorted(int(side) for side in sides))


def chosen_sides(sides: tuple[int, ...] | None, count: int) -> tuple[int, ...]:
    """``sides=`` in a domain with ``count`` sides; None means all of them."""
    if sides is not None and not set(sides) <= set(range(count)):
        raise ValueError(f"sides must be among {list(range(count))}; got {list(sides)}.")
    return tuple(range(count)) if sides is None else sides


def points(name: str, value: object, dimension: int = 2) -> Array:
    """Points along the last axis; NaN and infinity pass. In one dimension numbers are points."""
    array = _along_one_axis(floats(name, value), dimension)
    if array.shape[-1:] != (dimension,):
        raise ValueError(
            f"{name} must have shape ({dimension},) or (..., {dimension}); got shape {array.shape}."
        )
    return array


def _along_one_axis(array: Array, dimension: int) -> Array:
    is_numbers = dimension == 1 and array.ndim < 2 and array.shape != (1,)
    return array[..., None] if is_numbers else array


def square(name: str, value: object, dimension: int = 2) -> Array:
    """A finite square matrix."""
    return shaped(name, value, (dimension, dimension), f"a {dimension}×{dimension} matrix")


def nested(matrix: Array) -> Matrix:
    """A matrix as tuples, which a frozen class can hash, compare and print."""
    return tuple(map(tuple, matrix.tolist()))


def invertible(name: str, matrix: Array) -> Array:
    """A square matrix, or a stack, whose rows are independent."""
    size = matrix.shape[-1]
    if size == 1:
        singular = matrix[..., 0, 0] == 0
    elif size == 2:
        a, b, c, d = entries(matrix)
        singular = abs(a * d - b * c) <= _SINGULAR * norm(a, b) * norm(c, d)
    else:
        singular = ~(independence(matrix) > _SINGULAR)
    if np.count_nonzero(singular):
        raise ValueError(
            f"{name} is singular: {reprlib.repr(matrix[singular][0].tolist())}. It must be an "
            f"invertible {size}×{size} matrix, with no row that is zero or a sum of multiples of "
            "the others."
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
