"""The compiled solver. It computes a wedge's likelihood, and leaves the rest to `ClosedForms`."""

from __future__ import annotations

from typing import Any, final

import attrs

import wedgeflow as wf
from wedgeflow_numba._law import WedgeLaw

_TWIN = wf.ClosedForms()


@final
@attrs.frozen
class NumbaSolver(wf.Solver):
    """`wedgeflow.ClosedForms`, with a wedge's exit-time density, survival and score compiled.

    Everything else, such as an interval's likelihood, is computed by `wedgeflow.ClosedForms`.

    Examples
    --------
    >>> race = wf.Simulation(wf.Box(high=(1, 1)), wf.BrownianMotion(), (0, 0), 1.0, solver="numba")
    >>> race.solver
    NumbaSolver()
    """

    default_rtol = _TWIN.default_rtol

    def objection(self, model: wf.Model) -> str | None:
        return None if WedgeLaw.of(model) else _TWIN.objection(model)

    def expect(self, model: wf.Model, f: Any, rtol: float) -> wf.Solution:
        return _TWIN.expect(model, f, rtol)

    def law(self, model: wf.Model, rtol: float) -> Any:
        return WedgeLaw.of(model) or _TWIN.law(model, rtol)

    def stationary_law(self, model: wf.Model, rtol: float) -> Any:
        return _TWIN.stationary_law(model, rtol)
