"""A Monte Carlo answer and its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, final

import attrs
import numpy as np
from scipy.special import ndtri

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array

_BY_VALUE = attrs.cmp_using(eq=np.array_equal, require_same_type=False)


class ConfidenceInterval(NamedTuple):
    """The ends of an interval."""

    low: Array
    high: Array


@final
@attrs.frozen(repr=False)
class Estimate:
    """The mean of a payoff. It prints as its value ± the half-width of the 95% interval.

    Attributes
    ----------
    value, standard_error : float or ndarray
        Of shape ``(k,)`` for a payoff with k columns.
    n : int
        The number of paths; with extrapolation, that on each of the two grids.
    exact : bool
        Whether neither sampler nor scheme has any bias.
    bias : float, ndarray or None
        With extrapolation, the bias that was removed: the scheme's own mean less `value`.
    method : str
        The sampler and scheme that were used.

    Examples
    --------
    >>> print(wf.Estimate(4.25031, 0.00114, n=10**7, exact=True))
    4.2503 ± 0.0022, exact sampling (95% interval, n = 10,000,000)
    """

    value: Array = attrs.field(eq=_BY_VALUE)
    standard_error: Array = attrs.field(eq=_BY_VALUE)
    n: int
    exact: bool
    bias: Array | None = attrs.field(default=None, eq=_BY_VALUE)
    method: str = ""

    def confidence_interval(self, level: float = 0.95) -> ConfidenceInterval:
        """The normal interval. It accounts for sampling noise, not for bias."""
        if not 0 < checks.number("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level}.")
        width = half_width(self.standard_error, level)
        return ConfidenceInterval(self.value - width, self.value + width)

    def __str__(self) -> str:
        widths = np.ravel(half_width(self.standard_error))
        numbers = self._listed(map(_with_error, np.ravel(self.value), widths))
        kind = "exact sampling" if self.exact else "approximate"
        if self.bias is not None:
            kind += f", a bias of {self._listed(f'{b:+.2g}' for b in np.ravel(self.bias))} removed"
        interval = "95% interval" if widths.any() else "no path differed, so rare events go unseen"
        details = filter(None, [interval, f"n = {self.n:,}", self.method])
        return f"{numbers}, {kind} ({', '.join(details)})"

    def __repr__(self) -> str:
        return f"<Estimate {self}>"

    def _listed(self, texts: Iterable[str]) -> str:
        return ("[{}]" if np.ndim(self.value) else "{}").format(", ".join(texts))


def half_width(standard_error: Array, level: float = 0.95) -> Array:
    """Half the width of a normal confidence interval."""
    return standard_error * float(ndtri(0.5 + level / 2))


def _with_error(value: float, error: float) -> str:
    """Two digits of the error, and the value to the same place."""
    if not 0 < error < math.inf:
        return f"{value:.15g} ± {error:g}"
    place = math.floor(math.log10(error)) - 1
    if -9 < place < 5:
        return " ± ".join(f"{round(x, -place):.{max(-place, 0)}f}" for x in (value, error))
    digits = math.floor(math.log10(max(abs(value), error))) - place
    return f"{value:.{min(digits, 16)}e} ± {error:.1e}"
