"""Frozen classes as values: comparing, changing and unpickling them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from wedgeflow._base.arrays import Array

_Value = TypeVar("_Value")


def by_value(value: object) -> Hashable:
    """The ``eq`` key that lets a field with an array or a dict in it compare and hash."""
    if isinstance(value, np.ndarray):
        return (value.shape, (value + 0.0).tobytes()) if value.ndim else float(value)
    if isinstance(value, list | np.generic):
        return by_value(np.asarray(value))
    return tuple(value.items()) if isinstance(value, Mapping) else value


def frozen_copy(values: Array) -> Array:
    """A read-only copy, stored by column, that later changes to a user's array cannot reach."""
    owned = np.array(values, order="F")
    owned.flags.writeable = False
    return owned


class Unsized(tuple[Any, ...]):
    """A vector or a multiple of the identity that was given as one number, in any dimension.

    It reads as the planar one until a domain says otherwise.
    """

    __slots__ = ()

    @classmethod
    def identity(cls, scale: float, dimension: int = 2) -> Unsized:
        zeros = (0.0,) * (dimension - 1)
        return cls([(*zeros[:axis], scale, *zeros[axis:]) for axis in range(dimension)])


def overrides(value: object, base: type, name: str) -> bool:
    """Whether an object's class has replaced a method of a base class."""
    return getattr(type(value), name) is not getattr(base, name)


def planar_unless_declared(kind: Any, *methods: str) -> None:
    """A subclass that rewrites one of these methods must itself say that it knows any dimension."""
    if "any_dimension" not in vars(kind) and any(name in vars(kind) for name in methods):
        kind.any_dimension = False


def replaced(value: _Value, **changes: object) -> _Value:
    """A copy of any object, frozen or not, with attributes that need no checking."""
    changed = copy.copy(value)
    for name, new in changes.items():
        object.__setattr__(changed, name, new)
    return changed


def grown(cls: type[_Value]) -> type[_Value]:
    """Open the pickles of releases in which an attrs class had fewer fields, by their defaults."""

    def restore(self: Any, state: dict[str, object]) -> None:
        for field in attrs.fields(type(self)):
            key = field.name if field.name in state else field.alias  # it may have been public
            value: Any = state.get(key, field.default)
            if key not in state and hasattr(value, "factory"):
                factory: Callable[..., object] = value.factory
                value = factory(self) if value.takes_self else factory()
            elif key not in state and field.converter:
                value = field.converter(value)
            object.__setattr__(self, field.name, value)

    cls.__setstate__ = restore  # type: ignore[attr-defined]
    return cls
