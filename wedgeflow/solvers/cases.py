"""Matching the arguments of a law's method with its rows, and asking a solver about each case."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, indices, repeated
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.score import Score
from wedgeflow.solvers.model import Model

_BLOCK = 16_384  # cases evaluated at once, so that the work stays in the cache


@attrs.frozen(eq=False)
class Cases:
    """The cases of one call: its arguments and the model's rows, broadcast to one ``shape``."""

    model: Model
    shape: tuple[int, ...]

    @classmethod
    def of(cls, model: Model, **arguments: Array) -> Cases:
        rows, shapes = model.rows, {k: each.shape for k, each in arguments.items() if each.ndim}
        try:
            return cls(model, np.broadcast_shapes(*shapes.values(), (rows,) if rows else ()))
        except ValueError:
            found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
            advice = (
                f", and the parameters have {rows or 1:,} rows. Give one value for each row along "
                "the last axis, or add an axis, as in t[:, None], to pair each value with each row"
            )
            raise ValueError(
                f"The arguments do not broadcast: {found}{advice if rows else ''}."
            ) from None

    @property
    def start_side(self) -> Array:
        """The absorbing side that each row starts on, or −1. It may be one number for all rows."""
        sides = self.model.start_side
        return sides[0] if sides.strides == (0,) or len(sides) == 1 else sides

    def filled(self, value: ArrayLike) -> Array:
        """A new array of floats with a place for each case."""
        return np.full(self.shape, value, dtype=float)

    def put(
        self, result: Array, where: Array, formula: Callable[..., Array], *arguments: Array
    ) -> Array:
        """Write ``formula(*arguments, row)`` into the cases at which a mask holds."""
        flat = [self._flat(each) for each in arguments]
        for chosen, row in self._blocks(where):
            result.reshape(-1)[chosen] = formula(*(each[chosen] for each in flat), row)
        return result[()]

    def put_exits(
        self,
        result: Array,
        where: Array,
        formula: Callable[..., Array],
        side: Array,
        *arguments: Array,
    ) -> Array:
        """Like `put`, but call ``formula(side, *arguments, row)`` once for each absorbing side."""
        where = where & (self.start_side < 0)
        for each in self.model._absorbing_sides:
            self.put(result, where & (side == each), partial(formula, each), *arguments)
        return result[()]

    def scores(self, formula: Callable[..., Score], time: Array, side: Array) -> Score:
        """Gather ``formula(side, t, row)``, for survivors and for each absorbing side in turn."""
        domain, times = self.model.domain, self._flat(time)
        total = Score._zeros(len(times), domain.dimension, len(domain.sides))
        total.value[:] = self.certain(time, side).ravel()
        wanted = (time > 0) & ((time < np.inf) | (side < 0)) & (self.start_side < 0)
        for each in (-1, *self.model._absorbing_sides) if self.model._absorbing_sides else ():
            for chosen, row in self._blocks(wanted & (side == each)):
                part = formula(each, times[chosen], row)
                for whole, values in zip(_fields(total), _fields(part), strict=True):
                    _put_columns(whole, chosen, values)
        if (remote := indices(total.value < -1e6)).size:
            # So far out in a tail, the terms of a derivative may overflow.
            is_possible = total.value[remote] > -np.inf
            for slopes in _fields(total)[1:]:
                slopes[remote] = np.where(is_possible, np.nan_to_num(slopes[remote].T), 0).T
        return Score(*(each.reshape(self.shape + each.shape[1:])[()] for each in _fields(total)))

    def certain(self, time: Array, side: Array) -> Array:
        """The log-likelihoods before any formula is used: 0 for a censored trial, or else −∞."""
        logs = self.filled(-np.inf)
        if (censored := side < 0).any():
            logs[np.broadcast_to(censored & ((self.start_side < 0) | (time < 0)), self.shape)] = 0
        return logs

    def _flat(self, values: Array) -> Array:
        """Broadcast an array to the cases' shape, and flatten it."""
        is_whole = values.shape == self.shape
        return (values if is_whole else np.broadcast_to(values, self.shape)).ravel()

    def _blocks(self, mask: Array) -> Iterator[tuple[Array, Array]]:
        """The flat indices at which a mask holds, a block at a time, and the row of each."""
        rows, chosen = self.model.rows, indices(self._flat(mask))
        size = _BLOCK if rows else 16 * _BLOCK  # one problem's times may share a table
        for first in range(0, len(chosen), size):
            checkpoint()
            block = chosen[first : first + size]
            if rows:
                yield block, block if self.shape == (rows,) else block % rows
            else:
                yield block, repeated(np.array(0), len(block))


def _fields(score: Score) -> tuple[Array, ...]:
    return attrs.astuple(score, recurse=False)


def _put_columns(whole: Array, rows: Array, values: Array) -> None:
    """Set ``whole[rows] = values`` column by column, which NumPy does much faster."""
    if whole.ndim == 1:
        whole[rows] = values
    else:
        for column in range(whole.shape[1]):
            _put_columns(whole[:, column], rows, values[:, column])


def side_numbers(model: Model, side: ArrayLike, censored: bool = False) -> Array:
    """Check the argument ``side``. It may be −1 only if trials may be ``censored``."""
    count = len(model.domain.sides)
    expected = {1: "0", 2: "0 or 1"}.get(count, f"from 0 to {count - 1}")
    expected += ", or -1 for a censored trial" * censored
    sides = checks.floats("side", side, expected)
    if (wrong := sides[(sides < -censored) | (sides >= count) | (np.rint(sides) != sides)]).size:
        hint = " For censored trials, use log_likelihood." if wrong[0] == -1 else ""
        raise ValueError(f"side must be {expected}; got {wrong[0]:g}.{hint}")
    return sides


def distance_range(distance: tuple[ArrayLike, ArrayLike]) -> dict[str, Array]:
    """Check the argument ``distance``, and return its two limits by name."""
    try:
        low, high = distance
    except (TypeError, ValueError):
        raise ValueError(
            "distance must be a pair (low, high) of numbers or arrays, such as (0.5, np.inf). "
            "For the density at one distance, use exit_pdf."
        ) from None
    return {"low": checks.not_nan("distance", low), "high": checks.not_nan("distance", high)}
