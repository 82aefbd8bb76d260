"""The arguments, as they pass from JAX to NumPy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

AXES = {"time": 0, "side": 0, "drift": 1, "high": 1, "low": 1, "start": 1, "covariance": 2}
"""How many of each argument's last axes are for the coordinates."""


class Trials(NamedTuple):
    """The arguments of `log_likelihood`, as JAX's arrays or NumPy's. Only ``low`` may be None."""

    time: Any
    side: Any
    drift: Any
    high: Any
    low: Any
    start: Any
    covariance: Any

    @property
    def shape(self) -> tuple[int, ...]:
        """What the leading axes broadcast to."""
        given = ((name, each) for name, each in self._asdict().items() if each is not None)
        return np.broadcast_shapes(*(each.shape[: each.ndim - AXES[name]] for name, each in given))

    def result_shapes(self, names: tuple[str, ...]) -> list[tuple[int, ...]]:
        """The shape of the values, and then those of their derivatives in some arguments."""
        shape, size = self.shape, self.drift.shape[-1]
        return [shape, *(shape + (size,) * AXES[name] for name in names)]
