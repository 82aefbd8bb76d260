"""The default solver."""

from __future__ import annotations

from typing import Any, final
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from wedgeflow._payoff import Payoff
from wedgeflow.laws.expectation.total import total
from wedgeflow.laws.group import NoFormula, no_closed_form
from wedgeflow.laws.independent import Independent
from wedgeflow.laws.split import split
from wedgeflow.laws.stationary.choice import stationary_formula
from wedgeflow.processes.watched import unwatched
from wedgeflow.records.integral import Integral
from wedgeflow.solution import Solution
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.costs import CostParts
from wedgeflow.solvers.model import Model
from wedgeflow.solvers.outcomes import Outcomes
from wedgeflow.solvers.payoffs import PayoffParts


@final
@attrs.frozen
class ClosedForms(Solver):
    """The default solver, which uses formulas for Brownian motion with constant coefficients.

    The formulas cover a wedge, a half-line, an interval, and any box whose coordinates split into
    independent groups of those three kinds. They give the steady state in a convex wedge, and in a
    box if the steady state has a product form.

    Examples
    --------
    >>> wf.Simulation(wf.Box(0, 4), wf.BrownianMotion(), 1, wf.FirstExit()).solver
    ClosedForms()
    """

    default_rtol = 1e-8

    def objection(self, model: Model) -> str | None:
        try:
            _formula(model)
        except NoFormula as reason:
            if model.start is None:
                return f"there is no formula for the stationary law {reason}"
            return f"there is no closed form {reason}"
        return None

    def expect(self, model: Model, f: Payoff | Integral, rtol: float) -> Solution:
        if model.complication:
            raise no_closed_form(
                "for a mean over paths that cross watched sides. For a knock-in, take the mean "
                "with no walls and subtract the mean under wf.Killed"
            )
        outcomes = Outcomes(model, _formula(model))
        with np.errstate(all="ignore"):
            outcomes.check_times()
        parts = CostParts(outcomes, f) if isinstance(f, Integral) else PayoffParts(outcomes, f)
        return total(parts, parts.trial, rtol)

    def law(self, model: Model, rtol: float) -> Any:
        return _formula(model)

    def stationary_law(self, model: Model, rtol: float) -> Any:
        return _formula(model)(rtol)


# `objection` and `law` both need a model's formula, and a fit calls both at each of its steps.
_found: WeakKeyDictionary[Model, Any] = WeakKeyDictionary()


def _formula(model: Model) -> Any:
    if model not in _found:
        _found[model] = _find_formula(model)
    return _found[model]


@np.errstate(all="ignore")
def _find_formula(model: Model) -> Any:
    """A model's law, or a function that builds its stationary law. This step is cheap."""
    process = unwatched(model.process)  # a law is that of the paths up to their first side
    plain = model if process is model.process else attrs.evolve(model, process=process)
    if complication := plain.complication:
        raise NoFormula(f"for paths that are more than a Brownian motion: {complication}")
    problem = model.pieces[0][1]
    constants = process.constant_drift, process.constant_diffusion
    if any(each is None for each in constants):
        raise NoFormula("for a drift or diffusion that varies")
    drift, diffusion = (np.asarray(each, dtype=float) for each in constants)
    if model.start is None:
        return stationary_formula(model.domain, drift, diffusion, problem.reflection)
    heights, groups = split(model.domain, (model.start, drift, diffusion), problem.reflection)
    return Independent(model.domain, heights, groups, model.horizon)
