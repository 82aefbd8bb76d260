"""Noise that several runs share, and that may therefore be used only once in each."""

from __future__ import annotations

from typing import Any

import numpy as np

from wedgeflow._base.arrays import Array, Rows, read_only, take_points


class SharedNoise:
    """Standard normals, one row a path, that a simulation lends for one step.

    This is the one mutable thing that a `Step` holds, and every copy of the step holds the same
    one. A sampler may cut its step into parts, or draw again until it accepts. If each of those
    draws used the same normals its law would be wrong, so only the first gets them.
    """

    def __init__(self, normals: Array, whole: SharedNoise | None = None) -> None:
        self.normals, self._whole, self._taken = read_only(normals), whole, False

    def shown(self) -> Array:
        """The normals as `Step.noise` shows them, which `as_noise` will know again."""
        view = self.normals.view(_View)
        view.whole = self._whole or self
        return view

    def serves(self, n: int) -> bool:
        """Whether the normals are still unused, and are those of ``n`` paths."""
        return len(self.normals) == n and not (self._whole or self)._taken

    def take(self, n: int) -> Array | None:
        """Use up and return the normals for ``n`` paths; None if they are already used."""
        if not self.serves(n):
            return None
        (self._whole or self)._taken = True
        return self.normals

    def select(self, rows: Rows, n: int) -> SharedNoise | None:
        """The noise of some of ``n`` paths. Taking it uses up the whole."""
        if not self.serves(n):
            return None
        if isinstance(rows, slice):
            return SharedNoise(self.normals[rows], self._whole or self)
        if np.any(np.diff(rows) <= 0):  # a path may be there twice
            return None
        return SharedNoise(take_points(self.normals, rows), self._whole or self)


class _View(np.ndarray[Any, Any]):
    """Shared normals, or any array made from them, with a pointer to where they came from."""

    whole: SharedNoise | None

    def __array_finalize__(self, source: object) -> None:
        self.whole = getattr(source, "whole", None)

    def __reduce__(self) -> Any:
        return np.array, (np.asarray(self),)


def as_noise(noise: Array | SharedNoise | None) -> Array | SharedNoise | None:
    """Trace an array from ``step.noise`` back to its source, so that it is used only once."""
    return SharedNoise(np.asarray(noise), noise.whole) if isinstance(noise, _View) else noise
