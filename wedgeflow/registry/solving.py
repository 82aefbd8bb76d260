"""Choosing a solver for a model, and saying what else would do if it objects."""

from __future__ import annotations

from collections.abc import Callable

from wedgeflow import registry
from wedgeflow.registry.lookup import as_solver, defaults
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.closed_forms import ClosedForms
from wedgeflow.solvers.model import Model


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
    advice = (
        "To sample, run a Simulation over a long horizon."
        if model.start is None
        else "To sample, use Simulation.estimate."
    )
    raise ValueError(f"{refusal} {other_solvers(model)}{sampling() if sampling else advice}")


def other_solvers(model: Model) -> str:
    """A sentence and a space that name the solvers with no objection; nothing if there are none."""
    known = defaults(registry.solvers)
    if willing := [f'solver="{name}"' for name, each in known if not each.objection(model)]:
        return f"Without sampling, {' or '.join(willing)} would do. "
    if "fem" in registry.solvers or model.domain.dimension > 2 or model.complication:
        return ""
    return 'Without sampling, try solver="fem" from the plugin wedgeflow-fem. '
