"""A Monte Carlo answer and its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, final

import attrs
import numpy as np
from scipy.special import ndtri, stdtrit

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.values import by_value, grown


class ConfidenceInterval(NamedTuple):
    """The ends of an interval."""

    low: Array
    high: Array


class Valued:
    """A result that stands for its ``value`` where a number is wanted."""

    __slots__ = ()

    value: Array

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise TypeError(
                f"This {type(self).__name__.lower()} has {np.size(self.value)} values, so it is no "
                "single number. Read its attribute value."
            )
        return float(np.ravel(self.value)[0])

    def __format__(self, spec: str) -> str:
        """A format such as ``.3f`` gives the value alone, as it would for a number."""
        if not spec:
            return str(self)
        return self._listed(format(each, spec) for each in np.ravel(self.value))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"

    def _listed(self, texts: Iterable[str]) -> str:
        return ("[{}]" if np.ndim(self.value) else "{}").format(", ".join(texts))


def _unmeasured(estimate: Estimate) -> Array | None:
    return np.zeros(np.shape(estimate.value))[()] if estimate.exact else None


@final
@grown
@attrs.frozen(repr=False)
class Estimate(Valued):
    """The mean of a payoff. It prints as its value ± the half-width of the 95% interval.

    ``float(estimate)``, and a format such as ``f"{estimate:.3f}"``, give the value alone.

    Attributes
    ----------
    value, standard_error : float or ndarray
        Of shape ``(k,)`` for a payoff with k columns.
    n : int
        The number of paths; with extrapolation, that on each grid.
    exact : bool
        Whether the sampler and the scheme are both free of bias.
    bias : float, ndarray or None
        With extrapolation, the bias that was removed: the scheme's own mean minus `value`.
    method : str
        The sampler and scheme that were used.
    residual_bias : float, ndarray or None
        The bias still in `value`, estimated from other grids on the same noise. It is enlarged to
        allow for the noise of that estimate, and for a weak order lower than the declared one. It
        is 0 if `exact`, and None if it was not measured.
    scrambles : int or None
        With Sobol points, the number of independent scrambles that the error comes from.

    Examples
    --------
    >>> print(wf.Estimate(4.25031, 0.00114, n=10**7, exact=True))
    4.2503 ± 0.0022, exact sampling (95% interval, n = 10,000,000)
    """

    value: Array = attrs.field(eq=by_value)
    standard_error: Array = attrs.field(eq=by_value)
    n: int
    exact: bool
    bias: Array | None = attrs.field(default=None, eq=by_value)
    method: str = ""
    residual_bias: Array | None = attrs.field(
        default=attrs.Factory(_unmeasured, takes_self=True), eq=by_value
    )
    scrambles: int | None = None
    _freedom: Array | None = attrs.field(default=None, eq=by_value, kw_only=True)
    """The degrees of freedom of the standard error, where only a few paths carry the variance."""
    _caveats: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    def confidence_interval(self, level: float = 0.95) -> ConfidenceInterval:
        """An interval for the noise alone; it leaves out `residual_bias`.

        It is normally based on the Gaussian law. Student's law is used with Sobol points, and where
        fewer than about 50 paths carry the variance, as for a rare event.

        Parameters
        ----------
        level : float, optional

        Returns
        -------
        low, high : float or ndarray

        Examples
        --------
        >>> print(f"{wf.Estimate(1.0, 0.1, 100, True).confidence_interval(0.95).high:.3f}")
        1.196
        """
        if not 0 < checks.number("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95; got {level}.")
        width = half_width(self.standard_error, self.scrambles, self._freedom, level)
        return ConfidenceInterval(self.value - width, self.value + width)

    def __str__(self) -> str:
        widths = np.ravel(half_width(self.standard_error, self.scrambles, self._freedom))
        numbers = self._listed(map(_with_error, np.ravel(self.value), widths))
        kind = exactness(self.exact, self._caveats)
        if self.bias is not None:
            kind += f", a bias of {self._roughly(self.bias)} removed"
        if self.residual_bias is not None and not self.exact:
            kind += f", residual bias {self._roughly(self.residual_bias)}"
        interval = "95% interval"
        if not widths.all():
            where = "95% interval; at ± 0, " * bool(widths.any())
            interval = f"{where}no path differed, so rare events go unseen"
        count = f"n = {self.n:,}" + f" in {self.scrambles} Sobol scrambles" * bool(self.scrambles)
        details = filter(None, [interval, count, self.method])
        return f"{numbers}, {kind} ({', '.join(details)})"

    def _roughly(self, values: Array) -> str:
        return self._listed(f"{each:+.2g}" for each in np.ravel(values))


def exactness(exact: bool, caveats: tuple[str, ...]) -> str:
    """How a simulation or an estimate describes itself."""
    if exact and caveats:
        return f"approximate only in that {' and '.join(caveats)}"
    return "exact sampling" if exact else "approximate"


def half_width(
    standard_error: Array, scrambles: int | None, freedom: Array | None, level: float = 0.95
) -> Array:
    """Half the width of a confidence interval."""
    chance, most = 0.5 + level / 2, max(scrambles - 1, 1) if scrambles else math.inf
    degrees = np.minimum(most, math.inf if freedom is None else freedom)
    quantile = np.where(np.isinf(degrees), ndtri(chance), stdtrit(degrees, chance))
    return standard_error * quantile[()]


def _with_error(value: float, error: float) -> str:
    """Format a value ± its error, both rounded at the error's second digit."""
    if not 0 < error < math.inf:
        return f"{value:.15g} ± {error:g}"
    place = math.floor(math.log10(error)) - 1
    if -9 < place < 5:
        return " ± ".join(f"{round(x, -place):.{max(-place, 0)}f}" for x in (value, error))
    digits = math.floor(math.log10(max(abs(value), error))) - place
    return f"{value:.{min(digits, 16)}e} ± {error:.1e}"
