"""A solver's answer, and its error."""

from __future__ import annotations

import math
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.values import by_value
from wedgeflow._base.warning import warn
from wedgeflow.estimate import Valued


def _numbers(value: ArrayLike) -> Array:
    return np.array(value, dtype=float)[()]


def _with_error(value: float, error: float) -> str:
    """Format a value ± its error, with the value shown down to the error's second digit."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.15g} ± {error:g}"
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(digits, 16)}g} ± {error:.1e}"


@final
@attrs.frozen(repr=False)
class Solution(Valued):
    """A mean that a `Solver` has computed, with its error. It prints as value ± error.

    ``float(solution)`` gives the value alone, and so does a format such as ``f"{solution:.3f}"``.

    Parameters
    ----------
    value : float or ndarray
        It has shape ``(k,)`` if the payoff has k columns.
    error : float or ndarray
        An estimate of the absolute error. It is meant to be too large, not too small.
    method : str
        The name of the method that computed the value.
    size : float or ndarray, optional
        The mean of the payoff's absolute value. If the value cannot be told from 0, the relative
        error is measured against this.
    cause : str, optional
        A sentence that says what stopped the solver. It is added to the warning if ``rtol`` was not
        reached.

    Examples
    --------
    >>> print(wf.Solution(4.2503123, 2.1e-6, "closed forms"))
    4.2503123 ± 2.1e-06 (closed forms)
    """

    value: Array = attrs.field(converter=_numbers, eq=by_value)
    error: Array = attrs.field(converter=_numbers, eq=by_value)
    method: str
    _size: ArrayLike | None = attrs.field(default=None, kw_only=True, eq=False)
    _cause: str = attrs.field(default="", kw_only=True, eq=False)

    def __str__(self) -> str:
        both = np.broadcast_arrays(np.ravel(self.value), np.ravel(self.error))
        return f"{self._listed(map(_with_error, *both))} ({self.method})"


def yardstick(value: Array, error: Array, size: ArrayLike | None) -> Array:
    """The scale for a relative error: the absolute value, or ``size`` if the value may be 0."""
    scale: Array = np.abs(value)
    return scale if size is None else np.where(scale <= error, size, scale)


def held_to(solution: Solution, rtol: float) -> Solution:
    """Return a solver's answer, with a warning if it is less accurate than ``rtol``."""
    checks.instance("What a solver's expect returns", solution, Solution, 'wf.Solution(1, 0, "")')
    error = np.abs(solution.error)
    scale = yardstick(solution.value, error, solution._size)
    with np.errstate(all="ignore"):
        worst = np.max(error / (scale + 5e-324))
    if not worst <= rtol:
        reached = f"rtol={rtol:g} was not reached: the relative error may be {worst:.1e}."
        warn([f"{reached} {solution._cause}".rstrip()])
    return solution
