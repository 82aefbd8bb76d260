"""Choosing a solver for a model, and saying what else would do if it objects."""

from __future__ import annotations

from collections.abc import Callable

from wedgeflow import registry
from wedgeflow.processes.watched import watched_sides
from wedgeflow.registry.lookup import as_solver, defaults
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.closed_forms import ClosedForms
from wedgeflow.solvers.model import Model

_LAST_RESORT = (
    "To sample, run a Simulation over a long horizon, and see that an empty start and a congested "
    "one give the same answer."
)


def solver_for(
    model: Model, given: Solver | str | None, sampling: Callable[[], str] | None = None
) -> Solver:
    """The solver that was named, or else the closed forms. ``sampling()`` says how to sample."""
    solver = as_solver(given) or ClosedForms()
    if (reason := solver.objection(model)) is None:
        return solver
    refusal = f"{solver!r} cannot solve this: {reason}."
    if given is None:
        refusal = f"{reason[0].upper()}{reason[1:]}."
    others = other_solvers(model)
    if model.start is not None:
        advice = sampling() if sampling else "To sample, use Simulation.estimate."
    else:  # a solver checks its own warm-up, so a plain simulation is the last resort
        advice = "" if others else _LAST_RESORT
    raise ValueError(f"{refusal} {others}{advice}".rstrip())


def other_solvers(model: Model) -> str:
    """A sentence and a space that name the solvers with no objection; nothing if there are none."""
    known = defaults(registry.solvers)
    willing = [f'solver="{name}"' for name, each in known if not each.objection(model)]
    suits_fem = model.domain.dimension <= 2 and not model.complication
    hint = 'Without sampling, try solver="fem" from the plugin wedgeflow-fem. '
    if "fem" in registry.solvers or not suits_fem:
        hint = ""
    if not willing:
        return hint
    if model.start is None:  # one of these may average over sampled paths
        return f"Naming {' or '.join(willing)} would do. {hint}"
    watched = watched_sides(model.process, model.domain)
    limit = " for law(), but the closed forms give no expect with watched sides" * bool(watched)
    return f"Without sampling, {' or '.join(willing)} would do{limit}. "
