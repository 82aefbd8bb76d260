"""Rows of parameters inside a process, however it is wrapped."""

from __future__ import annotations

import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, take_points
from wedgeflow._base.values import replaced
from wedgeflow.processes.base import Process, within
from wedgeflow.processes.brownian import BrownianMotion


def parameters_with_rows(process: Process) -> dict[str, Array]:
    """The parameters of a process that have rows, under names fit for a message."""
    motions = [each for each in within(process) if isinstance(each, BrownianMotion)]
    if len(motions) == 1:
        return _arrays(motions[0])
    return {
        f"{name} of piece {index}": values
        for index, motion in enumerate(motions)
        for name, values in _arrays(motion).items()
    }


def with_rows(process: Process, rows: Array | int) -> Process:
    """The same process with only some of its rows; for one number, with that row's values."""
    if isinstance(process, BrownianMotion):
        return replaced(process, **{k: _picked(v, rows) for k, v in _arrays(process).items()})
    return process._with_wrapped_processes(lambda each: with_rows(each, rows))


def _picked(values: Array, rows: Array | int) -> object:
    if isinstance(rows, int):
        return tuple(values[rows].tolist()) if values.ndim == 2 else checks.nested(values[rows])
    return take_points(values, rows)


def _arrays(motion: BrownianMotion) -> dict[str, Array]:
    both = {"drift": motion.drift, "covariance": motion.covariance}
    return {name: values for name, values in both.items() if isinstance(values, np.ndarray)}
