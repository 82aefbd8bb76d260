"""A solution over a span of time, as a sum of fixed shapes times known functions of time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from numpy.polynomial import legendre

from wedgeflow_fem._arrays import Array
from wedgeflow_fem._generator import Generator


@attrs.frozen(eq=False)
class Exponentials:
    """The functions exp(rate·(t − begin)). Only the real part of a sum of them counts."""

    begin: float
    end: float
    rates: Array

    def at(self, t: Array) -> Array:
        exponents = np.outer(t - self.begin, self.rates)
        alive = exponents.real > -700
        return np.exp(exponents, out=np.zeros_like(exponents), where=alive)

    def between(self, low: Array, high: Array) -> Array:
        """The integrals. The least rate stands in for a rate of 0."""
        rates = np.where(self.rates == 0, -1e-300, self.rates)
        exponents = np.outer(np.minimum(high - low, 1e200), rates)
        exponents[exponents.real < -700] = -700
        return np.asarray(self.at(low) * np.expm1(exponents) / rates)

    def panels(self) -> Array:
        """Times between which the functions are smooth, until they have died out."""
        span = min(self.end - self.begin, 60 / max(-self.rates.real.max(), 1e-300))
        shortest = min(span, 1 / max(np.abs(self.rates).max(), 1e-300))
        offsets = np.geomspace(shortest, span, 1 + math.ceil(math.log2(span / shortest)))
        return np.append(self.begin, np.minimum(self.begin + offsets, self.end))


@attrs.frozen(eq=False)
class Polynomials:
    """Legendre's first polynomials, over one step."""

    begin: float
    end: float
    count: int

    def at(self, t: Array) -> Array:
        return np.asarray(legendre.legvander(self._scaled(t), self.count - 1))

    def between(self, low: Array, high: Array) -> Array:
        upper, lower = (legendre.legvander(self._scaled(t), self.count) for t in (high, low))
        primitives = legendre.legint(np.eye(self.count))
        return np.asarray((upper - lower) @ primitives * (self.end - self.begin) / 2)

    def panels(self) -> Array:
        return np.array([self.begin, self.end])

    def _scaled(self, t: Array) -> Array:
        return 2 * (t - self.begin) / (self.end - self.begin) - 1


@attrs.frozen(eq=False)
class Window:
    """The solution and its flux into the fixed nodes, a column for each function of the clock."""

    clock: Exponentials | Polynomials
    generator: Generator
    states: Array
    fluxes: Array
    atom: Array | float = 0.0  # what leaves at once as the window begins
    lingers: bool = False  # whether it is the long wait for a rare exit

    def state(self, t: float) -> Array:
        return np.asarray((self.states @ self.clock.at(np.array([t]))[0]).real)

    def integrals(self, low: float, high: float) -> Array:
        """The integrals of the clock's functions, over the part of a span that is in the window."""
        span = np.clip([[low], [high]], self.clock.begin, self.clock.end)
        if span[0] >= span[1]:
            return np.zeros(self.states.shape[1])
        return np.asarray(self.clock.between(*span)[0])

    def left(self, until: float) -> Array:
        """All that has gone into each fixed node by a time."""
        return np.asarray((self.fluxes @ self.integrals(0, until)).real + self.atom)


def window_at(windows: Sequence[Window], t: float) -> Window:
    return next((each for each in windows if t <= each.clock.end), windows[-1])


def by_window(windows: Sequence[Window], times: Array) -> Iterator[tuple[int, Array]]:
    """The number of each window that holds some of the times, and which those are."""
    numbers = np.searchsorted([each.clock.end for each in windows[:-1]], times)
    return ((int(number), np.flatnonzero(numbers == number)) for number in np.unique(numbers))


def time_spent(windows: Sequence[Window], low: float, high: float) -> Array:
    """The integral of the solution over a span."""
    met = [each for each in windows if each.clock.end > low and each.clock.begin < high]
    return np.asarray(sum((each.states @ each.integrals(low, high)).real for each in met))
