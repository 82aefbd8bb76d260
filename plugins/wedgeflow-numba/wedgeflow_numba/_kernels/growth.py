"""The hyperbolic sine and cosine at the nodes of a midpoint rule, by their addition formulas."""

from __future__ import annotations

from wedgeflow_numba._kernels.elementary import expm1
from wedgeflow_numba._kernels.jit import Record, formula, layout

GROWTH = layout("sinh cosh step_sinh step_cosh")
"""sinh and cosh of the next node, and of the distance between nodes."""


@formula
def begin_growth(growth: Record, i: int, first: float) -> None:
    """Start at the node ``first``. The later nodes are 3, 5, 7 and so on times that."""
    excess = expm1(first)
    sinh = 0.5 * excess * (excess + 2) / (excess + 1)
    cosh = excess + 1 - sinh
    growth.sinh[i], growth.step_sinh[i] = sinh, 2 * sinh * cosh
    growth.cosh[i], growth.step_cosh[i] = cosh, 1 + 2 * sinh * sinh


@formula
def grow(growth: Record, i: int) -> float:
    """Return the sinh at the current node, and advance to the next node."""
    sinh: float = growth.sinh[i]
    cosh, step_sinh, step_cosh = growth.cosh[i], growth.step_sinh[i], growth.step_cosh[i]
    growth.sinh[i] = sinh * step_cosh + cosh * step_sinh
    growth.cosh[i] = cosh * step_cosh + sinh * step_sinh
    return sinh
