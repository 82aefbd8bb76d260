"""The object through which `LongRun` answers the methods of a `StationaryLaw`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.long_run.averages import Averages
from wedgeflow.long_run.tally import Question, Reading
from wedgeflow.long_run.walk import Track
from wedgeflow.solution import Solution, held_to, yardstick

_METHOD = "long-run averages"


@attrs.frozen(eq=False)
class AveragedLaw:
    """The methods that `Solver.stationary_law` lists, except densities and draws."""

    averages: Averages

    def expect(self, g: Callable[[Array], Array]) -> Solution:
        trial = self.averages.trial(self.averages.schedule).tracks[0]
        shape = g(trial.points[-1].T).shape[1:]
        size = _average(lambda x: np.abs(g(x)))(trial).mean(axis=1)

        def scale(reading: Reading) -> Array:
            return yardstick(reading.value, reading.error, size)

        found = self.averages.answer(_average(g), scale)
        value, error, typical = (each.reshape(shape) for each in (found.value, found.error, size))
        return Solution(value, error, _METHOD, size=typical, cause=_cause(found, scale(found)))

    def mean(self) -> Array:
        return held_to(self._mean, self.averages.rtol).value

    def cov(self) -> Array:
        size = len(self._mean.value)
        i, j = np.triu_indices(size)
        matrix = np.empty((size, size))
        matrix[i, j] = matrix[j, i] = self._products.value
        # A covariance near 0 has no digits of its own, so each is judged as a correlation.
        scale = np.sqrt(np.abs(matrix[i, i] * matrix[j, j]))
        held_to(attrs.evolve(self._products, value=scale), self.averages.rtol)
        return matrix

    def local_time_rate(self) -> Array:
        domain = self.averages.schedule.survey.motion.domain
        sides, found, rtol = np.array(domain._finite_sides), self._rates, self.averages.rtol
        if (seldom := ~(found.error <= rtol * found.value)).any():
            told = map(_told, sides[seldom], found.value[seldom], found.error[seldom])
            cause = (
                f"The local-time rate of {', and that of '.join(told)}. In one or two dimensions, "
                'solver="fem" is accurate even for a side that is rarely met.'
            )
            held_to(attrs.evolve(found, cause=cause), rtol)
        rates = np.zeros(len(domain.sides))
        rates[sides] = np.maximum(found.value, 0)
        return rates

    @cached_property
    def _mean(self) -> Solution:
        return self.expect(lambda x: x)

    @cached_property
    def _products(self) -> Solution:
        mean = self._mean.value
        i, j = np.triu_indices(len(mean))

        def scale(reading: Reading) -> Array:
            variances = np.abs(reading.value[i == j])
            return np.asarray(np.sqrt(variances[i] * variances[j]))

        products = _average(lambda x: (x - mean)[:, i] * (x - mean)[:, j])
        found = self.averages.answer(products, scale)
        return Solution(found.value, found.error, _METHOD, cause=_cause(found, scale(found)))

    @cached_property
    def _rates(self) -> Solution:
        sides = list(self.averages.schedule.survey.motion.domain._finite_sides)
        found = self.averages.answer(lambda track: track.rates[sides], lambda r: np.abs(r.value))
        return Solution(found.value, found.error, _METHOD)


def _told(side: int, rate: float, error: float) -> str:
    if np.isinf(error):
        return f"side {side} is given as 0 only because no path met that side"
    return f"side {side} is {rate:.2g} ± {error:.2g}"


def _cause(reading: Reading, scale: Array) -> str:
    """A sentence for the warning, which says what dominates the largest relative error."""
    if np.isinf(reading.error).any():
        return "The function was 0 on every path, so it may depend on an event too rare to see."
    with np.errstate(all="ignore"):
        worst = np.argmax(reading.error / scale)
    parts = {
        "noise": reading.noise[worst],
        "the bias of the time steps": reading.steps[worst],
        "the bias that remains after the warm-up": reading.warm_up[worst],
    }
    return (
        f"Most of that is {max(parts, key=parts.__getitem__)}, and reducing it further would "
        "exceed LongRun's budget of steps. Ask for a larger rtol."
    )


def _average(g: Callable[[Array], Array]) -> Question:
    """The time average of g, by the trapezoidal rule, which matches the control variates best."""

    def question(track: Track) -> Array:
        values = (g(points.T).reshape(points.shape[1], -1) for points in track.points)
        total = next(values) / 2
        for last in values:
            total += last
        return np.asarray((total - last / 2).T / (len(track.points) - 1))

    return question
