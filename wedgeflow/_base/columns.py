"""Finding which coordinates a payoff reads, so that the others need not be integrated.

Trying the payoff at many points could miss a dependence. So it is given points of which it can take
only the columns that are being integrated. If it asks for more, the work begins again with those.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NoReturn, cast

import numpy as np

from wedgeflow._base.arrays import Array, read_only


class Reads(BaseException):
    """A payoff has asked for these columns. It is no error, so a payoff must not catch it."""

    def __init__(self, columns: Iterable[int]) -> None:
        self.columns = frozenset(columns)


class Columns:
    """Stands for ``(n, d)`` points, in ``points[:, k]`` alone. Any other use reads them all."""

    def __init__(self, points: Array, read: frozenset[int]) -> None:
        self._points, self._read, self.shape = points, read, points.shape

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, key: Any) -> Array:
        if not (isinstance(key, tuple) and len(key) == 2):
            self._all()
        asked = set(np.ravel(np.arange(self.shape[1])[key[1]]).tolist())
        if not asked <= self._read:
            raise Reads(asked)
        return np.array(self._points[key])

    def __deepcopy__(self, memo: object) -> Columns:
        return self

    def _all(self, *arguments: object, **options: object) -> NoReturn:
        raise Reads(range(self.shape[1]))

    # Python gives every object these, or falls back on indexing, so they would not fail unaided.
    __array__ = __iter__ = __eq__ = __ne__ = __bool__ = _all


def guarded(call: Callable[[Array], Array], points: Array, read: frozenset[int]) -> Array:
    """Call a function on points of which only some columns mean anything; it may raise `Reads`."""
    if len(read) == points.shape[1]:
        return call(points)
    try:
        return call(cast("Array", Columns(points, read)))
    except Exception:
        pass
    call(points)  # a fault of its own shows here; otherwise it needed a real array
    raise Reads(range(points.shape[1]))


def protected(points: Array) -> Array:
    """Points that a user's callback cannot change, whether they are an array or `Columns`."""
    return points if isinstance(points, Columns) else read_only(points)
