"""How every kernel is compiled: without the GIL, cached on disk, and dividing as NumPy does.

A mispredicted branch costs as much as a normal draw, and an array passed to a helper costs an
atomic reference count. So the kernels draw ahead in loops of their own, select where they could
branch, and give per-path helpers only numbers. Numba's cache watches only a kernel's own file:
after editing a helper in another, delete ``__pycache__``.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    jit = numba.njit(
        nogil=True, cache=True, error_model="numpy", fastmath={"contract"}, forceinline=True
    )
    return cast(_Function, jit(function))


@compiled
def row(length: int, path: int) -> int:
    """Where a path's value is, in a vector that has one for each path or one for all."""
    return min(path, length - 1)
