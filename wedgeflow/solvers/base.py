"""The base class of solvers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from wedgeflow._payoff import Payoff
from wedgeflow.records.integral import Integral
from wedgeflow.solution import Solution
from wedgeflow.solvers.model import Model


class Solver(ABC):
    """A method that computes means and laws without sampling the ends of paths.

    A subclass defines `objection`, and any of `expect`, `law` and `stationary_law`. Those three are
    called only with a model to which the solver has no objection. If a subclass leaves one out,
    calling it raises a ValueError.
    """

    __slots__ = ()

    default_rtol: ClassVar[float] = 1e-6
    """The relative tolerance that a `StationaryLaw` uses if it is given no ``rtol``."""

    @abstractmethod
    def objection(self, model: Model) -> str | None:
        """Return None if the solver can handle a model, or else the reason why not.

        The reason is a clause, such as ``"it needs one dimension"``. This method should be quick.
        """

    def expect(self, model: Model, f: Payoff | Integral, rtol: float) -> Solution:
        """The mean of a payoff or a running cost, averaged over the rows. See `Model.payoff`."""
        raise lacking(self, "expect")

    def law(self, model: Model, rtol: float) -> Any:
        """Return the object that a `Law` calls. It may have any of the methods below.

        `Law` checks and broadcasts the user's arguments first, so each array here has one value for
        each of n cases. ``row`` gives each case's row of parameters, and ``side`` is the number of
        one absorbing side. `Law` itself handles times up to 0, points outside the domain, and rows
        that start on an absorbing side. Only ``logpdf`` depends on the horizon.

        - ``logpdf(points, row)``
        - ``log_survival(t, row)``, where t may be infinite
        - ``exit_time_logpdf(side, t, row)``
        - ``score(side, t, row)``, which returns a `Score`; side −1 means censored trials
        - ``exit_time_logpdf_between(side, t, low, high, row)``, for exits in a range of distances
        - ``exit_pdf(side, t, distance, row)``
        - ``exit_probability(side, t, after, row)``, where 0 ≤ after < t ≤ ∞
        - ``both_hit_probability(t, row)``, for any time and any row
        - ``mean_exit_time(row)``
        """
        raise lacking(self, "law")

    def stationary_law(self, model: Model, rtol: float) -> Any:
        """Return the object that a `StationaryLaw` calls, or raise ValueError if it is unstable.

        The object may have any of the methods below. Points are ``(n, d)``, and lie in the domain.

        - ``expect(g)``, the `Solution` for a function from points to ``(n,)`` or ``(n, k)`` floats
        - ``local_time_rate()``
        - ``logpdf(points)``
        - ``rvs(n, generator)``

        The object may also have ``mean()``, ``cov()``, ``moment(orders)``, ``sf(level, direction)``
        and ``mgf(theta)``, where ``level`` is ``(n,)`` and the other arguments are ``(n, d)``. If
        it lacks one of those, `StationaryLaw` computes it from ``expect``. If it lacks
        ``pdf(points)``, that is computed from ``logpdf``.
        """
        raise lacking(self, "StationaryLaw")


class NotGiven(ValueError):
    """A solver was asked for something that it does not give."""


def lacking(solver: Solver, what: str, advice: str = "") -> NotGiven:
    advice = advice or "Name another solver, or sample with Simulation.estimate."
    return NotGiven(f"{solver!r} does not give {what}. {advice}")
