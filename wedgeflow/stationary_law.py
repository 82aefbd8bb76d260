"""`StationaryLaw`: the steady state of a reflected process."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.values import grown
from wedgeflow.domains.base import Domain
from wedgeflow.processes.base import Process
from wedgeflow.registry.solving import solver_for
from wedgeflow.solution import Solution
from wedgeflow.solvers import steady
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.model import Model

_MOST_DRAWS = 1e15


def _rtol(value: float | None) -> float | None:
    return None if value is None else checks.relative_tolerance(value)


@final
@grown
@attrs.frozen(repr=False)
class StationaryLaw:
    """The steady state of a reflected process: the distribution of its position in the long run.

    Below, Z is a position drawn from this distribution. Arguments broadcast as in SciPy. The closed
    forms have a relative error of at most 1e-10 for moments, 1e-9 for densities and 1e-8 for tail
    probabilities. A call that may be less accurate gives an `AccuracyWarning`.

    Parameters
    ----------
    domain : Domain
    process : Process
        Every side must reflect it. The closed forms take a Brownian motion in a convex wedge with
        any pushes, in an interval or on a half-line. They also take one in a box if the law has a
        product form, which means that its coordinates are independent.
    solver : instance or registry name, optional
        The default is the closed forms. `LongRun` averages over simulated paths, and works in any
        dimension.
    rtol : float, optional
        The relative error to aim for, both in a solver and in `expect`. The default depends on the
        solver: it is 1e-8 for the closed forms and 1e-2 for `LongRun`.

    Raises
    ------
    ValueError
        If the process is unstable, or the solver cannot handle it. The message says which condition
        fails.

    Examples
    --------
    >>> tandem = wf.Reflected(wf.BrownianMotion((-1, 0)), directions=[[1, 0], [-1, 1]])
    >>> steady = wf.StationaryLaw(wf.Quadrant(), tandem)
    >>> steady.mean().round(12).tolist(), steady.local_time_rate.tolist()
    ([0.5, 0.75], [1.0, 1.0])
    """

    domain: Domain
    process: Process
    solver: Solver | str | None = attrs.field(default=None, kw_only=True)
    rtol: float | None = attrs.field(default=None, converter=_rtol, kw_only=True)

    def __attrs_post_init__(self) -> None:
        checks.instance("domain", self.domain, Domain, "wf.Quadrant()")
        checks.instance("process", self.process, Process, "wf.Reflected(wf.BrownianMotion())")
        _ = self._steady  # so that bad input is refused now

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("domain", "process", "solver", "rtol")}
        listed = ", ".join(
            f"{name}={value!r}" for name, value in given.items() if value is not None
        )
        return f"StationaryLaw({listed})"

    @property
    def local_time_rate(self) -> Array:
        """The local time per unit time on each side. For queues, the rates of idleness and loss."""
        return np.array(self._steady.ask("local_time_rate"))

    def expect(self, g: Callable[[Array], ArrayLike]) -> Solution:
        """The mean of ``g(Z)``. The function may have kinks and jumps.

        Parameters
        ----------
        g : callable
            Maps ``(n, d)`` points to ``(n,)`` or ``(n, k)`` values.

        Returns
        -------
        Solution

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> print(f"{steady.expect(lambda x: x.max(axis=1)):.7f}")
        1.1666667
        """
        checks.function("g", g, "of (n, d) points")
        return self._steady.expect(g)

    def mean(self) -> Array:
        """The mean position.

        Returns
        -------
        ndarray, shape (d,)

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.mean().round(12).tolist()
        [0.5, 1.0]
        """
        return self._steady.mean()

    def cov(self) -> Array:
        """The covariance matrix.

        Returns
        -------
        ndarray, shape (d, d)

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.cov().diagonal().round(12).tolist()
        [0.25, 1.0]
        """
        return self._steady.cov()

    def moment(self, i: ArrayLike, j: ArrayLike = 0, *others: ArrayLike) -> Array:
        """The moment E[xⁱ·yʲ·…] about the origin.

        Parameters
        ----------
        i, j, *others : array_like of int
            The power of each coordinate. Those that are left out are 0, and their sum may be at
            most 100. If the sum is above about 10, the result may lose accuracy, and it then warns.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.moment([1, 0], [1, 4]).round(9).tolist()
        [0.5, 24.0]
        """
        orders = steady.orders([i, j, *others], self.domain.dimension)
        return self._at_each(self._steady.moment, orders)

    def pdf(self, points: ArrayLike) -> Array:
        """The density, per unit of length, area or volume.

        Parameters
        ----------
        points : array_like, shape (..., d)

        Returns
        -------
        float or ndarray
            It is 0 outside the domain. At a wedge's apex it is the limit along side 0, which may be
            infinite.

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> print(f"{steady.pdf((1, 2)):.9f} {2 * np.exp(-4):.9f}")
        0.036631278 0.036631278
        """
        return self._at_each(self._steady.pdf, self._points("points", points))

    def logpdf(self, points: ArrayLike) -> Array:
        """The log of `pdf`. It stays finite where the density underflows to 0.

        Parameters
        ----------
        points : array_like, shape (..., d)

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> print(f"{steady.logpdf((1000, 0)):.6f}")
        -1999.306853
        """
        return self._at_each(self._steady.logpdf, self._points("points", points))

    def sf(self, level: ArrayLike, direction: ArrayLike | None = None) -> Array:
        """The probability that ``direction · Z`` exceeds a level, accurate far into the tail.

        Parameters
        ----------
        level : array_like
        direction : array_like, shape (..., d), optional
            The weight of each coordinate, which may be negative. The lower tail is ``sf(-level,
            -direction)``. It may be left out only in one dimension, where it is then 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-0.5, -0.5))))
        >>> print(f"{steady.sf(20, direction=(1, 1)):.8e} {21 * np.exp(-20):.8e}")
        4.32842261e-08 4.32842261e-08
        """
        if direction is None:
            direction = (1,) * self.domain.dimension
            if len(direction) > 1:
                raise TypeError(
                    "sf needs a direction, with a weight for each coordinate. For the sum of the "
                    f"coordinates, pass direction={direction}."
                )
        levels, vectors = steady.levels(level, self._points("direction", direction))
        return self._at_each(lambda flat: self._steady.sf(levels.ravel(), flat), vectors)

    def mgf(self, theta: ArrayLike) -> Array:
        """The moment generating function E exp(θ·Z).

        Parameters
        ----------
        theta : array_like, shape (..., d)
            Its entries must be real.

        Returns
        -------
        float or ndarray
            It is ``inf`` where the mean is infinite.

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.mgf([(1, 0.5), (0, 2)]).round(9).tolist()
        [4.0, inf]
        """
        return self._at_each(self._steady.mgf, self._points("theta", theta))

    def rvs(self, n: float, rng: checks.Seed = None) -> Array:
        """Draw independent points from this law. The method can be a simulation's ``start``.

        The closed forms and the finite elements give draws, but `LongRun` does not.

        Parameters
        ----------
        n : int
        rng : int, SeedSequence, Generator or None, optional
            The same int or SeedSequence gives exactly the same draws. A Generator gives new draws
            at each call.

        Returns
        -------
        ndarray, shape (n, d)

        Examples
        --------
        >>> steady = wf.StationaryLaw(wf.Quadrant(), wf.Reflected(wf.BrownianMotion((-1, -0.5))))
        >>> steady.rvs(1e5, rng=0).mean(axis=0).round(1).tolist()
        [0.5, 1.0]
        """
        count = checks.count("n", n, _MOST_DRAWS)
        return np.asarray(self._steady.ask("rvs", count, steady.generator(rng)))

    # A pickle holds only the arguments, so an unpickled law is solved again when it is first used.

    @cached_property
    def _steady(self) -> steady.Steady:
        model = Model(self.domain, self.process)
        steady.check(model)
        solver = solver_for(model, self.solver)
        rtol = self.rtol or solver.default_rtol
        return steady.Steady(model, solver, solver.stationary_law(model, rtol), rtol)

    def _points(self, name: str, value: ArrayLike) -> Array:
        return checks.finite(name, checks.points(name, value, self.domain.dimension))

    @staticmethod
    def _at_each(method: Callable[[Array], Array], vectors: Array) -> Array:
        values: Array = method(vectors.reshape(-1, vectors.shape[-1])).reshape(vectors.shape[:-1])
        return values[()]
