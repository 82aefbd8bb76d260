"""A finite-element solver for wedgeflow: laws and means in one or two dimensions, without paths."""

from __future__ import annotations

import wedgeflow as wf
from wedgeflow_fem._solver import FiniteElements

__all__ = ["FiniteElements"]


@wf.hookimpl
def wedgeflow_solvers() -> dict[str, type[wf.Solver]]:
    return {"fem": FiniteElements}
