"""Finding the trials with invalid parameters. One of those would make wedgeflow refuse all.

Each array has the trials along its last axis, which has length 1 if they share the value.
"""

from __future__ import annotations

import numpy as np

from wedgeflow_jax._trials import Array, Trials

_LARGEST = 1e100  # wedgeflow takes no larger number, and no length below its inverse
_SINGULAR = 1e-14  # a smaller share of a variance is lost in rounding
_ASYMMETRY = 0.01  # room for rounding and finite differences, but not for a Cholesky factor
_FAR = 1e4  # times as far as a path would go; it has a chance of about exp(−5e7) to get there
_LOPSIDED = 5e13  # wedgeflow may refuse a start whose two distances are in a larger ratio


def check_sides(side: Array, count: int) -> None:
    """Raise on a side that the box lacks. Sides are data, so this is never a chain's bad step."""
    if (wrong := side[(side < -1) | (side >= count) | (np.rint(side) != side)]).size:
        raise ValueError(
            f"side must be from 0 to {count - 1}, or -1 for a censored trial; got {wrong[0]:g}. "
            "The low walls are numbered first, if they are given, and then the high ones."
        )


def walls_in_reach(trials: Trials) -> tuple[Array, Array, Array]:
    """Which low walls count, which high ones do, and which trials have a valid model.

    A remote wall is taken to be infinite, since to measure from it would cost the others' digits.
    """
    time, side, drift, high, low, start, covariance = trials
    low = np.full((len(drift), 1), -np.inf) if low is None else low
    walls = np.stack(np.broadcast_arrays(low, high))
    counts = np.isfinite(walls)
    valid = everywhere((low < high) & (low <= start) & (start <= high))
    valid = valid & _fits(np.where(counts, walls, 0)) & _fits(start) & ~np.isnan(time)
    deviation = np.sqrt(np.einsum("iin->in", covariance))
    distance = np.abs(walls - start) / deviation
    farthest = np.fmax.reduce(np.where(counts, distance, 0), axis=(0, 1))
    if ((time > 0) & (time < (farthest / _FAR) ** 2)).any():
        numbers = np.arange(2 * len(drift)) - len(drift) * (trials.low is None)
        own = np.where((numbers.reshape(2, -1, 1) == side) & (side >= 0), distance, 0)
        reach = np.sqrt(time) + time * np.abs(drift / deviation).max(axis=0) + own.max(axis=(0, 1))
        counts = counts & ~(distance > _FAR * reach)
    nearest = np.fmin.reduce(np.where(counts, distance, np.nan), axis=0)
    unexplained = _least_unexplained(covariance / deviation / deviation[:, None])
    lopsided = np.fmax.reduce(nearest) > _LOPSIDED * np.sqrt(unexplained) * np.fmin.reduce(nearest)
    valid &= (unexplained > _SINGULAR * len(drift)) & (~lopsided | (time <= 0))
    return counts[0], counts[1], valid


def _least_unexplained(correlation: Array) -> Array:
    """The least of Cholesky's pivots, or 0 if asymmetric. LAPACK would refuse a whole stack."""
    mirrored = correlation.swapaxes(0, 1)
    least = everywhere(np.abs(correlation - mirrored) <= _ASYMMETRY).astype(float)
    rest = (correlation + mirrored) / 2
    while len(rest) > 1:  # what each coordinate leaves unexplained of the later ones
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / rest[0, 0]
        least = np.minimum(least, rest[0, 0])
    return least


def is_in_range(start: Array, drift: Array, covariance: Array) -> Array:
    deviation = np.sqrt(np.einsum("iin->in", covariance))
    return np.asarray(_fits(start) & _fits(covariance) & _fits(1 / deviation) & _fits(drift))


def _fits(array: Array) -> Array:
    """Whether a trial's numbers are finite, and of a size that wedgeflow takes."""
    return everywhere(np.abs(array) <= _LARGEST)


def everywhere(holds: Array) -> Array:
    """For each trial, whether something holds in every coordinate."""
    return np.asarray(holds.reshape(-1, holds.shape[-1]).all(axis=0))
