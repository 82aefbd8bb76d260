"""The solver. Its methods import the numerics, so that loading the plugin costs nothing."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs

import wedgeflow as wf

if TYPE_CHECKING:
    from wedgeflow_fem._study import Method, Reference


def _max_unknowns(value: float) -> int:
    if not isinstance(value, numbers.Real) or not 1 <= float(value) < float("inf"):
        raise ValueError(f"max_unknowns must be a positive number, such as 1e5; got {value!r}.")
    return int(float(value))


@attrs.frozen
class FiniteElements(wf.Solver):
    """Solves a diffusion's PDEs in one or two dimensions, on a mesh that it refines as needed.

    Parameters
    ----------
    mesh_of : Simulation or StationaryLaw, optional
        A reference model for fitting. Each mesh is refined once for this model, and then stretched
        to fit the model that is being solved. Answers are then quicker, and they vary smoothly with
        the parameters, as an optimiser needs.
    max_unknowns : int, optional
        Refinement stops at about this many unknowns, with a warning if ``rtol`` has not been
        reached.

    Examples
    --------
    >>> leaky = wf.ItoProcess(lambda t, x: 1 - x)
    >>> decision = wf.Simulation(wf.Box(-1, 1), leaky, 0, wf.FirstExit(), solver="fem")
    >>> print(f"{decision.law().exit_probability(1):.5f}")
    0.91828
    """

    mesh_of: wf.Simulation | wf.StationaryLaw | None = attrs.field(default=None, kw_only=True)
    max_unknowns: int = attrs.field(default=200_000, converter=_max_unknowns, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.mesh_of, wf.Simulation | wf.StationaryLaw | None):
            raise TypeError(
                f"mesh_of must be a wf.Simulation or a wf.StationaryLaw; got {self.mesh_of!r}."
            )
        if callable(getattr(self.mesh_of, "start", None)):
            raise TypeError("mesh_of must start from a point or from rows, not from a function.")

    def objection(self, model: wf.Model) -> str | None:
        if (dimension := model.domain.dimension) > 2:
            return f"finite elements take one or two dimensions, not {dimension}"
        if self.mesh_of is not None:
            if isinstance(self.mesh_of, wf.StationaryLaw) != (model.start is None):
                return (
                    f"mesh_of is a {type(self.mesh_of).__name__}, so its meshes serve only another "
                    f"{type(self.mesh_of).__name__}"
                )
            if len(self.mesh_of.domain.sides) != len(model.domain.sides):
                return "the domain of mesh_of has a different number of sides"
        if model.start is None and model.pieces[0][1].absorbing_sides:
            return "a steady state needs every side to reflect"
        return model.complication

    def expect(self, model: wf.Model, f: Any, rtol: float) -> wf.Solution:
        from wedgeflow_fem._expectation import expectation

        return expectation(model, f, self._method(rtol))

    def law(self, model: wf.Model, rtol: float) -> Any:
        from wedgeflow_fem._law import Laws

        return Laws(model, self._method(rtol))

    def stationary_law(self, model: wf.Model, rtol: float) -> Any:
        from wedgeflow_fem._setting import Setting
        from wedgeflow_fem._stationary import SteadyState

        return SteadyState(Setting(model), self._method(rtol))

    def _method(self, rtol: float) -> Method:
        from wedgeflow_fem._study import Method

        return Method(rtol, self.max_unknowns, self._reference)

    # A pickle holds only the arguments, so an unpickled solver refines the same meshes again.
    @cached_property
    def _reference(self) -> Reference | None:
        from wedgeflow_fem._study import Reference

        if (given := self.mesh_of) is None:
            return None
        start, until = (getattr(given, name, None) for name in ("start", "until"))
        return Reference(wf.Model(given.domain, given.process, start, until))
