"""The stationary law, in the user's coordinates."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.warning import AccuracyWarning
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import corner_within
from wedgeflow.laws.stationary import inputs
from wedgeflow.laws.stationary.moments import about_origin
from wedgeflow.laws.stationary.solution import Solution
from wedgeflow.laws.stationary.tails import tail
from wedgeflow.processes.base import Process

_MOMENTS, _DENSITIES, _TAILS = 1e-10, 1e-9, 1e-8  # relative errors above which a call warns
_MOST_DRAWS = 1e15


@final
@attrs.frozen
class StationaryLaw:
    """The steady state of a reflected Brownian motion in a convex wedge, without sampling.

    Arguments broadcast as in SciPy. Moments are good to a relative 1e-10, densities to 1e-9 and
    tails to 1e-8; a call that may fall short of that gives an `AccuracyWarning`.

    Parameters
    ----------
    domain : Domain
        A convex wedge of any class, such as a `Quadrant`; a half-plane will do.
    process : Process
        A `Reflected` motion with constant drift and covariance, and any push directions.

    Raises
    ------
    ValueError
        If the motion is unstable, or not of that kind. It names the condition that fails.

    Examples
    --------
    >>> tandem = wf.Reflected(wf.BrownianMotion((-1, 0)), directions=[[1, 0], [-1, 1]])
    >>> steady = wf.StationaryLaw(wf.Quadrant(), tandem)
    >>> steady.mean().round(12).tolist(), steady.local_time_rate.tolist()
    ([0.5, 0.75], [1.0, 1.0])
    """

    domain: Domain
    process: Process

    def __attrs_post_init__(self) -> None:
        _ = self._solution  # refuses at once

    @property
    def local_time_rate(self) -> Array:
        """Local time per unit time on each side: −R⁻¹μ, the idle rates of a network."""
        rates, numbers = self._solution.standard.rates, corner_within(self.domain)[1]
        return np.bincount(numbers, rates, len(self.domain.sides))

    def mean(self) -> Array:
        """The mean position.

        Returns
        -------
        ndarray, shape (2,)

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.mean().round(12).tolist()
        [0.5, 1.0]
        """
        return self._moment(np.array([1, 0]), np.array([0, 1]))

    def cov(self) -> Array:
        """The covariance matrix.

        Returns
        -------
        ndarray, shape (2, 2)

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.cov().diagonal().round(12).tolist()
        [0.25, 1.0]
        """
        table, errors = self._solution.moments(2)
        mean, second = self._solution.offset(), ([[2, 1], [1, 0]], [[0, 1], [1, 2]])
        with np.errstate(all="ignore"):
            size = np.sqrt(np.diag(table[second]))
            errors = errors[second] / np.maximum(np.outer(size, size), 1e-300)
            covariance: Array = table[second] - np.outer(mean, mean)
        _doubt("cov", errors, _MOMENTS)
        return covariance

    def moment(self, i: ArrayLike, j: ArrayLike) -> Array:
        """The moment E[xⁱ·yʲ] about the origin.

        Parameters
        ----------
        i, j : array_like of int
            The orders, with ``i + j`` at most 100. Above about 10, digits may be lost; it warns.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.moment([1, 0], [1, 4]).round(9).tolist()
        [0.5, 24.0]
        """
        return self._moment(*inputs.orders(i, j))

    def pdf(self, points: ArrayLike) -> Array:
        """Density per unit area.

        Parameters
        ----------
        points : array_like, shape (..., 2)

        Returns
        -------
        float or ndarray
            0 outside the domain. At the apex it is the limit along side 0, which may be infinite.

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> print(f"{steady.pdf((1, 2)):.9f} {2 * np.exp(-4):.9f}")
        0.036631278 0.036631278
        """
        logs, errors = self._log_density(points)
        with np.errstate(all="ignore"):
            density: Array = np.exp(logs)
        _doubt("pdf", errors * (density > 0), _DENSITIES)
        return density[()]

    def logpdf(self, points: ArrayLike) -> Array:
        """Log of `pdf`; it stays finite where that underflows.

        Parameters
        ----------
        points : array_like, shape (..., 2)

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> print(f"{steady.logpdf((1000, 0)):.6f}")
        -1999.306853
        """
        logs, errors = self._log_density(points)
        _doubt("logpdf", errors / np.maximum(abs(logs), 1), _DENSITIES)
        return logs[()]

    def sf(self, level: ArrayLike, direction: ArrayLike) -> Array:
        """The chance that ``direction · Z`` exceeds a level, to a small relative error.

        Parameters
        ----------
        level : array_like
        direction : array_like, shape (..., 2)
            Any weights, of either sign. The lower tail is ``sf(-level, -direction)``.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-0.5, -0.5))))
        >>> print(f"{steady.sf(20, direction=(1, 1)):.8e} {21 * np.exp(-20):.8e}")
        4.32842261e-08 4.32842261e-08
        """
        levels, vectors, shape = inputs.levels(level, direction)
        standard = self._solution.standard
        with np.errstate(all="ignore"):
            levels = levels - (vectors * standard.apex).sum(axis=1)
            u, v = standard.covector(vectors)
            length, mean = np.hypot(u, v), (vectors * self._solution.offset()).sum(axis=1)
            chance, error = (levels < 0).astype(float), np.zeros(len(levels))
            rows = indices(np.isfinite(levels / length))
            scaled = ((each / length)[rows] for each in (u, v, levels, mean))
            chance[rows], error[rows] = tail(standard.transform, *scaled)
        _doubt("sf", error, _TAILS)
        shaped: Array = chance.reshape(shape)
        return shaped[()]

    def mgf(self, theta: ArrayLike) -> Array:
        """The moment generating function E exp(θ·Z).

        Parameters
        ----------
        theta : array_like, shape (..., 2)
            Real.

        Returns
        -------
        float or ndarray
            ``inf`` where it diverges.

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.mgf([(1, 0.5), (0, 2)]).round(9).tolist()
        [4.0, inf]
        """
        array = checks.finite("theta", checks.points("theta", theta))
        flat, standard = array.reshape(-1, 2), self._solution.standard
        value, error = np.empty((2, len(flat)))
        with np.errstate(all="ignore"):
            for block in _blocks(len(flat), 2048):
                logs, error[block] = standard.transform.log_mgf(*standard.covector(flat[block]))
                value[block] = np.exp(logs + (flat[block] * standard.apex).sum(axis=1))
        _doubt("mgf", error, _DENSITIES)
        return value.reshape(array.shape[:-1])[()]

    def rvs(self, n: float, rng: checks.Seed = None) -> Array:
        """Independent draws from the law itself; this method can be a simulation's ``start``.

        Parameters
        ----------
        n : int
        rng : int, SeedSequence, Generator or None, optional
            The same int or SeedSequence repeats the draws, bit for bit; a Generator advances.

        Returns
        -------
        ndarray, shape (n, 2)

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.rvs(1e5, rng=0).mean(axis=0).round(1).tolist()
        [0.5, 1.0]
        """
        n, generator = checks.count("n", n, _MOST_DRAWS), inputs.generator(rng)
        points = np.empty((n, 2), order="F")
        envelope = self._solution.envelope()
        with np.errstate(all="ignore"):
            for block in _blocks(n, 65_536):
                log_radius, angle = envelope.draw(block.stop - block.start, generator)
                points[block] = self._solution.standard.restore(np.exp(log_radius), angle)
        _doubt("rvs", np.array(envelope.error), 1e-6)  # it would take 1e12 draws to see less
        return points

    @cached_property
    def _solution(self) -> Solution:
        with np.errstate(all="ignore"):
            return Solution.of(self.domain, self.process)

    def _moment(self, i: Array, j: Array) -> Array:
        degree = max(2, int((i + j).max(initial=0)))
        solution = self._solution
        with np.errstate(all="ignore"):
            value, error = about_origin(*solution.moments(degree), solution.standard.apex)
        if not np.isfinite(value[i, j]).all():
            raise OverflowError("A moment is too large for a float. Use a larger unit of length.")
        _doubt("A moment", error[i, j], _MOMENTS, depth=4)
        wanted: Array = value[i, j]
        return wanted

    def _log_density(self, points: ArrayLike) -> tuple[Array, Array]:
        array = checks.finite("points", checks.points("points", points))
        flat, standard = array.reshape(-1, 2), self._solution.standard
        logs, errors = np.full(len(flat), -np.inf), np.zeros(len(flat))
        rows = indices(self.domain.contains(flat))
        with np.errstate(all="ignore"):
            logs[rows], errors[rows] = self._solution.density.log(*standard.polar(flat[rows]))
        logs -= standard.log_area
        return logs.reshape(array.shape[:-1]), errors.reshape(array.shape[:-1])


def _blocks(n: int, size: int) -> Iterator[slice]:
    for first in range(0, n, size):
        checkpoint()
        yield slice(first, min(first + size, n))


def _doubt(what: str, errors: Array, promised: float, depth: int = 3) -> None:
    """Warn, at the user's line, if an estimated relative error is above what is promised."""
    worst = errors.max(initial=0)
    if not worst <= promised:
        warnings.warn(
            f"{what} may have a relative error of up to {min(math.inf, worst):.1e}, not the usual "
            f"{promised:g}. Rounding is magnified very near instability, in a very thin wedge, by "
            "a push that is nearly tangent to its side, in a moment of high degree, and where the "
            "result is about to diverge.",
            AccuracyWarning,
            stacklevel=depth,
        )
