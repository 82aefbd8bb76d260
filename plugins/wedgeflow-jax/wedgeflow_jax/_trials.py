"""The likelihood and its derivatives in NumPy, in double precision, from `wedgeflow.Law`.

A box has no rows. So each coordinate is measured from one of its walls, and in units of its width
if it has two: trials whose finite walls are the same ones then share one standard box.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import wedgeflow as wf
from wedgeflow_numba import NumbaSolver

Array = NDArray[Any]

_LARGEST = 1e100  # wedgeflow takes no larger number, and no length below its inverse
_SINGULAR = 1e-14  # a smaller share of a variance is lost in rounding
_ASYMMETRY = 0.01  # room for rounding and finite differences, but not for a Cholesky factor


class Trials(NamedTuple):
    """The arguments of `log_likelihood`, as JAX's arrays or NumPy's. Only ``low`` may be None."""

    time: Any
    side: Any
    drift: Any
    high: Any
    low: Any
    start: Any
    covariance: Any


AXES = {"time": 0, "side": 0, "drift": 1, "high": 1, "low": 1, "start": 1, "covariance": 2}
"""How many of each argument's last axes are for the coordinates."""


def shape_of(trials: Trials) -> tuple[int, ...]:
    """What the leading axes broadcast to."""
    given = ((name, each) for name, each in trials._asdict().items() if each is not None)
    return np.broadcast_shapes(*(each.shape[: each.ndim - AXES[name]] for name, each in given))


@np.errstate(all="ignore")
def evaluate(trials: Trials, names: tuple[str, ...]) -> list[Array]:
    """Each trial's log-likelihood, and then its derivatives in the arguments that are named."""
    shape, size, kind = shape_of(trials), trials.drift.shape[-1], trials.time.dtype
    tails = [(), *((size,) * AXES[name] for name in names)]
    results = [np.zeros((math.prod(shape), *tail), kind) for tail in tails]
    results[0][:] = -np.inf
    if results[0].size:
        _fill(results, _flat(trials, shape), names)
    if (lost := ~np.isfinite(results[0])).any():  # which includes overflow in 32 bits
        results[0][lost] = -np.inf
        for slopes in results[1:]:
            slopes[lost] = 0
    for slopes in results[1:]:
        if not np.isfinite(slopes).all():
            np.nan_to_num(slopes, copy=False)
    return [each.reshape(shape + each.shape[1:]) for each in results]


def _flat(trials: Trials, shape: tuple[int, ...]) -> Trials:
    """Each array with one last axis for the trials, of length 1 if they share the value.

    NumPy is many times faster along a long axis than along the coordinates.
    """

    def flat(name: str, array: Array) -> Array:
        leading, tail = array.shape[: len(shape)], array.shape[len(shape) :]
        if math.prod(leading) > 1 or name == "time":
            array = np.broadcast_to(array, shape + tail)
        return np.array(array.reshape(-1, *tail).T, float, order="C")

    return Trials(*(None if x is None else flat(name, x) for name, x in trials._asdict().items()))


def _fill(results: list[Array], trials: Trials, names: tuple[str, ...]) -> None:
    """Write the results of those trials that are valid."""
    time, side, drift, high, low, start, covariance = trials
    size, has_low = len(drift), low is not None
    _check_sides(side, size * (1 + has_low))
    low = low if has_low else np.full((size, 1), -np.inf)
    floor, ceiling = low > -np.inf, high < np.inf
    valid = ~np.isnan(time) & _all((low < high) & (low <= start) & (start <= high))
    valid &= _fits(start) & _fits(np.where(floor, low, 0)) & _fits(np.where(ceiling, high, 0))
    start = start - np.where(floor, low, np.where(ceiling, high, 0))
    if is_scaled := (floor & ceiling).any():
        width = np.where(floor & ceiling, high - low, 1)
        start, drift, covariance = start / width, drift / width, covariance / width / width[:, None]
    valid &= _fits(start) & _fits(drift) & _is_covariance(covariance)
    covariance = (covariance + covariance.swapaxes(0, 1)) / 2
    for rows, floors, ceilings in _groups(valid, floor, ceiling, covariance):
        box = _standard_box(floors, ceilings, has_low)
        law = _law(box, *(_of(rows, each) for each in (start, drift, covariance)))
        outcomes = _of(rows, time), _of(rows, side)
        if not names:
            results[0][rows] = law.log_likelihood(*outcomes)
            continue
        score = law.score(*(np.atleast_1d(each) for each in outcomes))
        results[0][rows] = score.value
        for name, result in zip(names, results[1:], strict=True):
            slopes = _slopes(score, name, size)
            if is_scaled and name != "time":
                units = _of(rows, width * width[:, None] if name == "covariance" else width)
                slopes = slopes / units
            result[rows] = slopes


def _slopes(score: wf.Score, name: str, size: int) -> Array:
    if name == "low":
        return -score.sides[:, :size]  # a low wall moves outwards as it falls
    slopes: Array = score.sides[:, -size:] if name == "high" else getattr(score, name)
    return slopes


def _of(rows: Array | slice, array: Array) -> Array:
    """Some trials' values as wedgeflow takes them: as rows, or just one if they share it."""
    return (array[..., 0] if array.shape[-1] == 1 else array[..., rows]).T


def _all(holds: Array) -> Array:
    """For each trial, whether something holds in every coordinate."""
    return np.asarray(holds.reshape(-1, holds.shape[-1]).all(axis=0))


def _fits(array: Array) -> Array:
    return _all(np.abs(array) <= _LARGEST)


def _is_covariance(matrix: Array) -> Array:
    """Whether each is symmetric and positive definite. LAPACK would refuse a whole stack."""
    variances = np.einsum("iin->in", matrix)
    deviations = np.sqrt(variances)
    correlations = matrix / deviations / deviations[:, None]
    mirrored = correlations.swapaxes(0, 1)
    valid = _fits(matrix) & _fits(1 / deviations)
    valid &= _all(np.abs(correlations - mirrored) <= _ASYMMETRY)
    rest = (correlations + mirrored) / 2
    while len(rest):  # what each coordinate leaves unexplained of the later ones
        valid &= rest[0, 0] > _SINGULAR * len(matrix)
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / rest[0, 0]
    return valid


def _check_sides(side: Array, count: int) -> None:
    """Sides are data, so a wrong one is a mistake that no step of a chain could mend."""
    if (wrong := side[(side < -1) | (side >= count) | (np.rint(side) != side)]).size:
        raise ValueError(
            f"side must be from 0 to {count - 1}, or -1 for a censored trial; got {wrong[0]:g}. "
            "The low walls are numbered first, if they are given, and then the high ones."
        )


def _groups(
    valid: Array, floor: Array, ceiling: Array, covariance: Array
) -> Iterator[tuple[Array | slice, tuple[bool, ...], tuple[bool, ...]]]:
    """The valid trials that one law can take, and which of their walls are finite."""
    size, marks = len(floor), [floor, ceiling]
    if size > 2:  # one trial's correlated pair need not be another's
        marks.append((covariance != 0).reshape(size * size, -1))
    left = valid
    while left.any():
        first, rows = int(left.argmax()), left
        own = [each[:, first % each.shape[1], None] for each in marks]
        for each, mark in zip(marks, own, strict=True):
            rows = rows & _all(each == mark)
        floors, ceilings = (tuple(each.ravel().tolist()) for each in own[:2])
        yield slice(None) if rows.all() else np.flatnonzero(rows), floors, ceilings
        left = left & ~rows


@lru_cache(maxsize=64)
def _standard_box(floors: tuple[bool, ...], ceilings: tuple[bool, ...], has_low: bool) -> wf.Box:
    low = np.where(floors, 0, -np.inf) if has_low else None
    return wf.Box(low, np.where(ceilings, np.where(floors, 1, 0), np.inf))


def _law(box: wf.Box, start: Array, drift: Array, covariance: Array) -> wf.Law:
    motion = wf.BrownianMotion(drift, covariance)
    try:
        return wf.Law(box, motion, start, math.inf, solver=NumbaSolver())
    except ValueError:
        if reason := NumbaSolver().objection(wf.Model(box, motion, start, wf.FirstExit())):
            # The refusal itself would advise other solvers, which have no gradient.
            raise ValueError(f"log_likelihood cannot take this model: {reason}.") from None
        raise
