"""What every solver is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from wedgeflow._payoff import Payoff
from wedgeflow.records.integral import Integral
from wedgeflow.solution import Solution
from wedgeflow.solvers.model import Model


class Solver(ABC):
    """A method that answers without drawing the ends of paths.

    A subclass defines `objection`, and any of `expect`, `law` and `stationary_law`. Each of those
    is called only with a model to which it has no objection. What it leaves out, it refuses.
    """

    __slots__ = ()

    default_rtol: ClassVar[float] = 1e-6
    """The accuracy of a `StationaryLaw` that is given none."""

    @abstractmethod
    def objection(self, model: Model) -> str | None:
        """Why it cannot take a model, as a clause; None if it can. It should answer at once."""

    def expect(self, model: Model, f: Payoff | Integral, rtol: float) -> Solution:
        """The mean of a payoff or of a running cost, over all rows; see `Model.payoff`."""
        raise lacking(self, "expect")

    def law(self, model: Model, rtol: float) -> Any:
        """The object behind a `Law`, with any of the methods below.

        `Law` checks and broadcasts the user's arguments. So each array here has one value for each
        of n cases, ``row`` gives each case's row of parameters, and ``side`` is the number of one
        absorbing side. `Law` itself answers for times up to 0, for points outside the domain, and
        for rows that start on an absorbing side. Only ``logpdf`` depends on the horizon.

        - ``logpdf(points, row)``
        - ``log_survival(t, row)``, where t may be infinite
        - ``exit_time_logpdf(side, t, row)``
        - ``score(side, t, row)``, a `Score`; here side −1 asks for survivors
        - ``exit_time_logpdf_between(side, t, low, high, row)``, for exits in a range of distances
        - ``exit_pdf(side, t, distance, row)``
        - ``exit_probability(side, t, after, row)``, where 0 ≤ after < t ≤ ∞
        - ``both_hit_probability(t, row)``, for any time and any row
        - ``mean_exit_time(row)``
        """
        raise lacking(self, "law")

    def stationary_law(self, model: Model, rtol: float) -> Any:
        """The object behind a `StationaryLaw`; a ValueError says why a process is unstable.

        It may have any of the methods below. Points are ``(n, d)``, and lie in the domain.

        - ``expect(g)``, the `Solution` for a function from points to ``(n,)`` or ``(n, k)`` floats
        - ``local_time_rate()``
        - ``logpdf(points)``
        - ``rvs(n, generator)``

        `StationaryLaw` derives these from ``expect``, unless the object has better ones:
        ``mean()``, ``cov()``, ``moment(orders)``, ``sf(level, direction)`` and ``mgf(theta)``.
        There ``level`` is ``(n,)``, and the other arguments are ``(n, d)``. Likewise it derives
        ``pdf(points)`` from ``logpdf``.
        """
        raise lacking(self, "StationaryLaw")


class NotGiven(ValueError):
    """A solver was asked for something that it does not give."""


def lacking(solver: Solver, what: str) -> NotGiven:
    return NotGiven(
        f"{solver!r} does not give {what}. Name another solver, or sample with Simulation.estimate."
    )
