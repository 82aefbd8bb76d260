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
    """The value, as far as the second digit of its error."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.15g} ± {error:g}"
    digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(digits, 16)}g} ± {error:.1e}"


@final
@attrs.frozen(repr=False)
class Solution(Valued):
    """The mean of a payoff, from a `Solver`. It prints as its value ± its error.

    ``float(solution)``, and a format such as ``f"{solution:.3f}"``, give the value alone.

    Parameters
    ----------
    value : float or ndarray
        Of shape ``(k,)`` for a payoff with k columns.
    error : float or ndarray
        An estimate of the absolute error, which errs on the large side.
    method : str
    size : float or ndarray, optional
        The mean of the payoff's absolute value, by which a value that cancels to 0 is judged.
    cause : str, optional
        A sentence that says what stopped the solver, for the warning that ``rtol`` was missed.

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
    """What an error is relative to: the value, unless that may be 0 and so has no digits."""
    scale: Array = np.abs(value)
    return scale if size is None else np.where(scale <= error, size, scale)


def held_to(solution: Solution, rtol: float) -> Solution:
    """A solver's answer, after a warning if it is less accurate than was asked for."""
    checks.instance("What a solver's expect returns", solution, Solution, 'wf.Solution(1, 0, "")')
    error = np.abs(solution.error)
    scale = yardstick(solution.value, error, solution._size)
    with np.errstate(all="ignore"):
        worst = np.max(error / (scale + 5e-324))
    if not worst <= rtol:
        reached = f"rtol={rtol:g} was not reached: the relative error may be {worst:.1e}."
        warn([f"{reached} {solution._cause}".rstrip()])
    return solution
