"""How every kernel is compiled: without the GIL, cached on disk, and dividing as NumPy does."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    return cast(_Function, numba.njit(nogil=True, cache=True, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """For helpers that take arrays or the generator, whose reference counts cost more than they."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


@inlined
def entry(values: Array, path: int) -> float:
    """A path's value, from a vector that has one for each path or one for all."""
    return float(values[min(path, len(values) - 1)])
