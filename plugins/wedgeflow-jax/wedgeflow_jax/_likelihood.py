"""The likelihood and its derivatives in NumPy, in double precision, from `wedgeflow.Law`.

A box has no rows. So each coordinate is measured from one of its walls, and in units of its width
if it has two: trials whose finite walls are the same ones then share one standard box.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

import wedgeflow as wf
from wedgeflow_jax._trials import Array, Trials
from wedgeflow_jax._validity import check_sides, everywhere, is_in_range, walls_in_reach
from wedgeflow_numba import NumbaSolver


def evaluate(trials: Trials, names: tuple[str, ...], results: list[Array]) -> None:
    """Write each trial's log-likelihood, and then its derivatives in the arguments that are named.

    The results are contiguous arrays, with the shapes that `Trials.result_shapes` gives.
    """
    if not (count := results[0].size):
        return
    shape = results[0].shape
    value, *slopes = flat = [each.reshape(count, *each.shape[len(shape) :]) for each in results]
    value[:] = -np.inf
    with np.errstate(all="ignore"):
        _write_valid(_by_column(trials, shape), names, flat)
    # A value or a slope may still overflow, in 32 bits above all.
    lost = np.flatnonzero(~np.isfinite(value))
    value[lost] = -np.inf
    for each in slopes:
        each[lost] = 0
        if not np.isfinite(each).all():
            np.nan_to_num(each, copy=False)


def _by_column(trials: Trials, shape: tuple[int, ...]) -> Trials:
    """Each array with one last axis for the trials, of length 1 if they share the value.

    NumPy is many times faster along a long axis than along the coordinates.
    """

    def turned(name: str, array: Array) -> Array:
        leading, tail = array.shape[: len(shape)], array.shape[len(shape) :]
        if leading != shape and (math.prod(leading) > 1 or name == "time"):
            array = np.broadcast_to(array, shape + tail)
        return np.array(array.reshape(-1, *tail).T, float, order="C")

    return Trials(*(None if x is None else turned(name, x) for name, x in trials._asdict().items()))


def _write_valid(trials: Trials, names: tuple[str, ...], results: list[Array]) -> None:
    time, side, drift, high, low, start, covariance = trials
    size, has_low = len(drift), low is not None
    check_sides(side, size * (1 + has_low))
    floor, ceiling, valid = walls_in_reach(trials)
    origin = np.where(ceiling, high, 0)
    start = start - (np.where(floor, low, origin) if has_low else origin)
    if is_scaled := (floor & ceiling).any():
        width = np.where(floor & ceiling, high - low, 1)
        start, drift, covariance = start / width, drift / width, covariance / width / width[:, None]
    valid &= is_in_range(start, drift, covariance)
    covariance = (covariance + covariance.swapaxes(0, 1)) / 2
    for rows, floors, ceilings in _groups(valid, floor, ceiling, covariance):
        box = _standard_box(floors, ceilings, has_low)
        law = _law(box, *(_of(rows, each) for each in (start, drift, covariance)))
        outcomes = time[rows], _of(rows, side)
        if not names:
            results[0][rows] = law.log_likelihood(*outcomes)
            continue
        score = law.score(*outcomes)
        results[0][rows] = score.value
        for name, result in zip(names, results[1:], strict=True):
            slopes = _slopes(score, name, size)
            if is_scaled and name != "time":
                units = width * width[:, None] if name == "covariance" else width
                slopes = slopes / _of(rows, units)
            result[rows] = slopes


def _groups(
    valid: Array, floor: Array, ceiling: Array, covariance: Array
) -> Iterator[tuple[Array | slice, tuple[bool, ...], tuple[bool, ...]]]:
    """The valid trials that one law can take, and which of their walls count."""
    size, marks = len(floor), [floor, ceiling]
    if size > 2:  # one trial's correlated pair need not be another's
        marks.append((covariance != 0).reshape(size * size, -1))
    left = valid
    while left.any():
        first, rows = int(left.argmax()), left
        own = [each[:, first % each.shape[1], None] for each in marks]
        for each, mark in zip(marks, own, strict=True):
            if each.shape[1] > 1:
                rows = rows & everywhere(each == mark)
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


def _of(rows: Array | slice, array: Array) -> Array:
    """Some trials' values as wedgeflow takes them: as rows, or just one if they share it."""
    return (array[..., 0] if array.shape[-1] == 1 else array[..., rows]).T


def _slopes(score: wf.Score, name: str, size: int) -> Array:
    if name == "low":
        return -score.sides[:, :size]  # a low wall moves outwards as it falls
    slopes: Array = score.sides[:, -size:] if name == "high" else getattr(score, name)
    return slopes
