"""The stationary law in a convex wedge, in the user's coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, norm
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.warning import warn
from wedgeflow.laws.expectation.total import Part, total
from wedgeflow.laws.stationary.moments import about_origin
from wedgeflow.laws.stationary.tables import Tables
from wedgeflow.laws.stationary.tails import tail
from wedgeflow.laws.variables import Ends, Variable, deviations
from wedgeflow.solution import Solution

_MOMENTS, _DENSITIES, _TAILS = 1e-10, 1e-9, 1e-8  # relative errors above which a call warns


@attrs.frozen(eq=False)
class StationaryWedge:
    """The stationary law in a convex wedge, with the methods of `Solver.stationary_law`.

    ``sides`` are the domain's numbers for the two rays, among the ``count`` that it has.
    """

    tables: Tables
    sides: list[int]
    count: int
    rtol: float

    def local_time_rate(self) -> Array:
        return np.bincount(self.sides, self.tables.standard.rates, self.count)

    def cov(self) -> Array:
        table, errors = self.tables.moments(2)
        mean, second = self.tables.offset(), ([[2, 1], [1, 0]], [[0, 1], [1, 2]])
        with np.errstate(all="ignore"):
            size = np.sqrt(np.diag(table[second]))
            errors = errors[second] / np.maximum(np.outer(size, size), 1e-300)
            covariance: Array = table[second] - np.outer(mean, mean)
        _doubt("cov", errors, _MOMENTS)
        return covariance

    def moment(self, orders: Array) -> Array:
        (i, j), degree = orders.T, max(2, int(orders.sum(axis=1).max(initial=0)))
        with np.errstate(all="ignore"):
            value, error = about_origin(*self.tables.moments(degree), self.tables.standard.apex)
        if np.isfinite(value[i, j]).all():
            _doubt("A moment", error[i, j], _MOMENTS)
        return np.asarray(value[i, j])

    def logpdf(self, points: Array) -> Array:
        logs, errors = self._log_density(points)
        _doubt("logpdf", errors / np.maximum(abs(logs), 1), _DENSITIES)
        return logs

    def pdf(self, points: Array) -> Array:
        """The density. It has its own warning, since exp magnifies the error of a large log."""
        logs, errors = self._log_density(points)
        with np.errstate(all="ignore"):
            density: Array = np.exp(logs)
        _doubt("pdf", errors * (density > 0), _DENSITIES)
        return density

    def sf(self, level: Array, direction: Array) -> Array:
        standard = self.tables.standard
        with np.errstate(all="ignore"):
            level = level - (direction * standard.apex).sum(axis=1)
            u, v = standard.covector(direction)
            length, mean = np.hypot(u, v), (direction * self.tables.offset()).sum(axis=1)
            chance, error = (level < 0).astype(float), np.zeros(len(level))
            rows = indices(np.isfinite(level / length))
            scaled = ((each / length)[rows] for each in (u, v, level, mean))
            chance[rows], error[rows] = tail(standard.transform, *scaled)
        _doubt("sf", error, _TAILS)
        return np.asarray(chance)

    def mgf(self, theta: Array) -> Array:
        standard, (value, error) = self.tables.standard, np.empty((2, len(theta)))
        with np.errstate(all="ignore"):
            for block in _blocks(len(theta), 2048):
                logs, error[block] = standard.transform.log_mgf(*standard.covector(theta[block]))
                value[block] = np.exp(logs + (theta[block] * standard.apex).sum(axis=1))
        _doubt("mgf", error, _DENSITIES)
        return np.asarray(value)

    def rvs(self, n: int, generator: np.random.Generator) -> Array:
        points, envelope = np.empty((n, 2), order="F"), self.tables.envelope()
        with np.errstate(all="ignore"):
            for block in _blocks(n, 65_536):
                log_radius, angle = envelope.draw(block.stop - block.start, generator)
                points[block] = self.tables.standard.restore(np.exp(log_radius), angle)
        _doubt("rvs", np.array(envelope.error), 1e-6)  # it would take 1e12 draws to see less
        return points

    @np.errstate(all="ignore")
    def expect(self, g: Callable[[Array], Array]) -> Solution:
        standard, worst = self.tables.standard, [0.0]
        origin = Ends(np.zeros(1, int), np.zeros(1), [np.array(0.0)] * 2)

        def payoff(ends: Ends) -> Array:
            return g(standard.restore(*ends.of((0, 1))))

        found = total(
            lambda read, reach: [Part(self._variables(reach, worst), payoff, origin, np.ones(1))],
            lambda read: g(np.tile(standard.apex + self.tables.offset(), (5, 1))),
            self.rtol,
        )
        return attrs.evolve(found, error=found.error + worst[0] * np.asarray(found._size))

    def _variables(self, reach: float, worst: list[float]) -> list[Variable]:
        """The standard angle and radius. ``worst`` keeps the density's mean relative error."""
        standard, density = self.tables.standard, self.tables.density
        typical = standard.speed * norm(*standard.frame.whiten_vector(self.tables.offset()))
        steps = np.concatenate([[0, 0.25, 0.5], deviations(reach)])

        def radii(ends: Ends) -> Array:
            """The density falls exponentially along a ray, but may first rise like a power."""
            return np.asarray(
                np.outer(1 / density.decay(ends.point[1]), steps**2 / 2) + typical * steps
            )

        def log_weight(ends: Ends, x: Array) -> Array:
            logs, errors = density.log(np.maximum(x, 1e-300), ends.of([1])[0])
            worst[0] = max(worst[0], np.average(errors, weights=np.exp(logs) * x + 1e-30))
            return np.asarray(logs + np.log(x))

        angles = np.linspace(0, standard.transform.opening, 9)[None]
        return [
            Variable(
                lambda ends: angles,
                lambda ends, x: ends.at([1], [x]),
                lambda ends, x: 0 * x,
                lambda ends: (0, angles[0, -1]),
            ),
            Variable(
                radii, lambda ends, x: ends.at([0], [x]), log_weight, lambda ends: (0, np.inf)
            ),
        ]

    def _log_density(self, points: Array) -> tuple[Array, Array]:
        standard = self.tables.standard
        with np.errstate(all="ignore"):
            logs, errors = self.tables.density.log(*standard.polar(points))
        return logs - standard.log_area, errors


def _blocks(n: int, size: int) -> Iterator[slice]:
    for first in range(0, n, size):
        checkpoint()
        yield slice(first, min(first + size, n))


def _doubt(what: str, errors: Array, promised: float) -> None:
    """Warn if an estimated relative error is above what is promised."""
    worst = errors.max(initial=0)
    if not worst <= promised:
        message = (
            f"{what} may have a relative error of up to {min(math.inf, worst):.1e}, not the usual "
            f"{promised:g}. Rounding is magnified very near instability, in a very thin wedge, by "
            "a push that is nearly tangent to its side, in a moment of high degree, and where the "
            "result is about to diverge."
        )
        warn([message])
