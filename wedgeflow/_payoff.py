"""Calling a payoff, and checking what it returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, shared
from wedgeflow.samples import Samples

Payoff: TypeAlias = Callable[[Samples], ArrayLike]

_NO_LOCAL_TIME = (
    "If f reads Samples.local_time, that is None because this sampler gives no local times. For a "
    "Reflected process in a convex wedge or a box, scheme=wf.Euler(steps) gives them. No method "
    "gives them in a reflex wedge."
)


def weighted_payoff(f: Payoff, samples: Samples, keep: bool) -> Array:
    """A payoff's values times the paths' weights, with paths along the last axis.

    Pass ``keep`` if the result must survive another call of ``f``.
    """
    n, weight = len(samples), np.array(shared(samples.weight))  # a copy, which f cannot change
    try:
        values = checks.floats("f(samples)", f(samples))
    except TypeError as error:
        if samples._local_time is None and "None" in str(error):
            raise TypeError(f"{str(error).rstrip('.')}. {_NO_LOCAL_TIME}") from error
        raise
    if values.ndim not in (1, 2) or len(values) != n or not values.size:
        raise ValueError(
            f"f must return one value or one row for each path, shape ({n},) or ({n}, k); got "
            f"shape {values.shape}. For several payoffs, use np.column_stack([a, b])."
        )
    if n > 2 and values.shape == (n, n):
        values = values.copy()  # f is about to be called again
        if np.shape(f(samples[1:])) == (n - 1, n - 1):
            raise ValueError(
                f"f returned shape {values.shape}, a column for each path: an (n, 1) array has "
                "been broadcast against an (n,) one. In one dimension, read s.x for s.position."
            )
    # f may return one buffer every time.
    values = np.array(values.T, order="C") if keep else np.ascontiguousarray(values.T)
    # A path of weight 0 counts for nothing even where f is NaN, as it may be on a side.
    if np.count_nonzero(weight != 1) if weight.ndim else weight.item() != 1:
        with np.errstate(all="ignore"):
            values = np.where(weight == 0, 0.0, values * weight)
    if np.count_nonzero(np.isfinite(values)) < values.size:
        hint = (
            " Some paths never exit, and have time inf and a NaN position: give them a value "
            "with np.where(s.exited, ..., 0), or set a horizon."
        )
        missed = " A hit_time is inf for a side that was not met: cap it, or compare it."
        raise ValueError(
            f"f must return finite values; got {values[~np.isfinite(values)][0]}."
            + (hint if np.isinf(samples._time).any() else missed * (samples._hit_time is not None))
        )
    return values
