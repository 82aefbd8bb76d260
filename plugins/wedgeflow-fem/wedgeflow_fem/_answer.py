"""What a mesh is refined for, and what one mesh gives.

Each mesh is solved at degrees 3 and 4. The answer is that of degree 4, and the difference of the
two, which is nearly the error of degree 3, stands for its error. If the domain had to be cut off, a
third solution within a nearer cut shows the error that the cut causes. A cell's blame is its
estimated share of the error, which decides whether it is refined.
"""

from __future__ import annotations

import math
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._mesh import Mesh
from wedgeflow_fem._setting import Setting
from wedgeflow_fem._space import Space

# At the sharpest corners degree 4 leaves three quarters of the error of degree 3.
_SAFETY = 3


@attrs.frozen(eq=False)
class Trial:
    """The solution of a goal in one finite-element space."""

    space: Space
    value: Array
    size: Array  # the scale of the relative error, if the value cancels to 0
    blame: Callable[[Array], Array]  # from each value's need of refinement to each cell's
    floor: Array | float = 0.0  # the least scale of the relative error
    doubt: Array | float = 0.0  # the error from integrating the user's functions, and rounding
    detail: Any = None
    leak: float = 0.0  # the share of paths that rounding loses, which `doubt` includes


@attrs.frozen(eq=False)
class Goal(ABC):
    """Some numbers that a mesh is refined for."""

    setting: Setting

    @abstractmethod
    def solve(self, space: Space, tolerance: float) -> Trial:
        """Solve in one space. The tolerance is for the errors of time steps and of quadrature."""

    @property
    def horizon(self) -> float:
        """The time within which the cut should seldom be reached."""
        return math.inf

    def first_mesh(self, rtol: float) -> Mesh:
        return self.setting.first_mesh(self.setting.first_cut(self.horizon), rtol)

    def gap(self, trial: Trial, other: Trial) -> Array:
        return np.asarray(np.abs(trial.value - other.value))

    def error(self, fine: Trial, coarse: Trial) -> Array:
        return _SAFETY * self.gap(fine, coarse)

    def change(self, trial: Trial, earlier: Trial) -> Array | float:
        """A floor for the error, from how much the last refinement changed the value."""
        return self.gap(trial, earlier) / 3


@attrs.frozen(eq=False)
class Answer:
    """The trials of one round, and the two parts of the error."""

    trials: list[Trial]  # at degree 4, at degree 3, and within a nearer cut if there is a cut
    mesh_error: Array
    cut_error: Array
    cause: str = ""  # why it stopped short
    diverges: bool = False

    @classmethod
    def on(cls, mesh: Mesh, goal: Goal, tolerance: float, cleared: Answer | None = None) -> Answer:
        """If the cut was ``cleared`` on a coarser mesh, it is not tried again."""
        trials = [goal.solve(Space(mesh, 4), tolerance), goal.solve(Space(mesh, 3), 3 * tolerance)]
        fine, cut_error = trials[0], np.zeros(trials[0].value.shape)
        if cleared is not None:
            trials, cut_error = trials + cleared.trials[2:], cleared.cut_error
        elif mesh.outline.cut is not None:
            trials.append(goal.solve(Space(mesh.nearer, 3), 3 * tolerance))
            cut_error = _SAFETY * goal.gap(*trials[1:])
        error = goal.error(*trials[:2]) + fine.doubt + 1e-13 * fine.size
        return cls(trials, np.nan_to_num(error, nan=math.inf), cut_error)

    @property
    def fine(self) -> Trial:
        return self.trials[0]

    @property
    def error(self) -> Array:
        return np.asarray(self.mesh_error + self.cut_error)

    @property
    def scale(self) -> Array:
        value = np.abs(self.fine.value)
        scale = np.maximum(np.where(value <= self.error, self.fine.size, value), self.fine.floor)
        return np.asarray(scale + 1e-300)

    @property
    def relative_error(self) -> float:
        return float(np.max(self.error / self.scale))

    @property
    def harm(self) -> float:
        """The cut's part of the relative error."""
        return float(np.max(self.cut_error / self.scale)) + 1e-300

    @property
    def reach(self) -> float:
        cut = self.fine.space.mesh.outline.cut
        return math.inf if cut is None else cut.reach

    def lightened(self) -> Answer:
        """A copy without the factorisations that only refinement needs, to save memory."""
        fine, *others = (attrs.evolve(each, blame=np.asarray) for each in self.trials)
        others = [
            attrs.evolve(each, detail=each.detail if np.isscalar(each.detail) else None)
            for each in others
        ]
        return attrs.evolve(self, trials=[fine, *others])

    def warn_above(self, rtol: float, what: str) -> None:
        """If the error is above rtol, warn at the user's line that called into wedgeflow."""
        if self.relative_error <= rtol:
            return
        frame, level = sys._getframe(), 1
        inner = ("wedgeflow", "wedgeflow_fem", "functools", "")  # attrs' methods have no module
        while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in inner:
            frame, level = frame.f_back, level + 1
        warnings.warn(
            f"rtol was not reached: the relative error of {what} may be "
            f"{self.relative_error:.1e}. {self.cause}",
            wf.AccuracyWarning,
            stacklevel=level,
        )
