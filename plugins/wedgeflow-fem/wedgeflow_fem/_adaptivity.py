"""Refining a mesh, and moving its cut, until an answer has the digits that were asked for.

Each round solves at degrees 3 and 4. The answer is that of degree 4, and the difference of the two,
which is nearly the error of degree 3, stands for its error. A third solution, within a nearer cut,
shows what the cut does.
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
from wedgeflow_fem._outline import CUT, Cut
from wedgeflow_fem._setting import Setting
from wedgeflow_fem._space import Space

# At the sharpest corners degree 4 leaves three quarters of the error of degree 3.
_SAFETY = 3
_WIDEST = {1: 1e13, 2: 1e6}  # a cut's reach, over the smallest feature, that can still be meshed


@attrs.frozen(eq=False)
class Trial:
    """What one space gives."""

    space: Space
    value: Array
    size: Array  # what a value that cancels to 0 is judged by
    density: Array  # of where the paths spend their time
    blame: Callable[[Array], Array]  # from each value's need of refinement to each cell's
    floor: Array | float = 0.0  # a value below this is judged by it
    doubt: Array | float = 0.0  # from integrating the user's functions
    detail: Any = None


@attrs.frozen(eq=False)
class Goal(ABC):
    """Some numbers that a mesh is refined for."""

    setting: Setting

    @abstractmethod
    def solve(self, space: Space, tolerance: float) -> Trial:
        """The tolerance is for all that does not depend on the mesh: time, and quadrature."""

    @property
    def horizon(self) -> float:
        """The time within which the cut should seldom be reached."""
        return math.inf

    def first_mesh(self, rtol: float) -> Mesh:
        return self.setting.first_mesh(self.setting.first_cut(self.horizon), rtol)

    def gap(self, trial: Trial, other: Trial) -> Array:
        return np.abs(trial.value - other.value)

    def error(self, fine: Trial, coarse: Trial) -> Array:
        return _SAFETY * self.gap(fine, coarse)


@attrs.frozen(eq=False)
class Answer:
    """The trials of one round, and the two parts of the error."""

    trials: list[Trial]  # at degree 4, at degree 3, and within a nearer cut if there is a cut
    mesh_error: Array
    cut_error: Array
    cause: str = ""  # why it stopped short
    diverges: bool = False

    @classmethod
    def on(cls, mesh: Mesh, goal: Goal, tolerance: float) -> Answer:
        trials = [goal.solve(Space(mesh, 4), tolerance), goal.solve(Space(mesh, 3), 3 * tolerance)]
        fine, cut_error = trials[0], np.zeros(trials[0].value.shape)
        if mesh.outline.cut is not None:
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

    def lightened(self) -> Answer:
        """Without the factorisations that only refinement needs."""
        fine, *others = (attrs.evolve(each, blame=np.asarray) for each in self.trials)
        others = [attrs.evolve(each, detail=None) for each in others]
        return attrs.evolve(self, trials=[fine, *others])

    def warn_above(self, rtol: float, what: str) -> None:
        """Warn at the line that called into wedgeflow."""
        if self.relative_error <= rtol:
            return
        frame, level = sys._getframe(), 1
        inner = ("wedgeflow", "wedgeflow_fem", "functools", "attr")
        while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in inner:
            frame, level = frame.f_back, level + 1
        warnings.warn(
            f"rtol was not reached: the relative error of {what} may be "
            f"{self.relative_error:.1e}. {self.cause}",
            wf.AccuracyWarning,
            stacklevel=level,
        )


def adapt(goal: Goal, rtol: float, max_unknowns: int) -> Answer:
    """The first answer that meets rtol; or else the best one, with the cause."""
    mesh = goal.first_mesh(rtol)
    rounds: list[Answer] = []
    cuts: list[Answer] = []
    while True:
        tolerance = max(min(rtol, 1e-3) / 100 * 0.6 ** len(rounds), 1e-14)
        answer = raw = Answer.on(mesh, goal, tolerance)
        if rounds:  # the two degrees may agree by chance, but seldom twice
            error = np.maximum(raw.mesh_error, np.minimum(rounds[-1].mesh_error, raw.scale) / 30)
            answer = attrs.evolve(raw, mesh_error=error)
        allowed = rtol * answer.scale
        # Taking cells away changes the mesh's own error too, which must not be taken for the cut's.
        clear = (answer.cut_error > 3 * raw.mesh_error) | (raw.mesh_error < allowed / 2)
        cut_matters = (clear & (answer.cut_error > allowed / 2)).any()
        # A payoff that is 0 wherever it was tried may begin beyond the cut.
        unseen = len(cuts) < 2 and not np.all(answer.fine.size) and mesh.outline.cut is not None
        if answer.relative_error <= rtol and not unseen:
            return answer
        if cut_matters or unseen:
            cuts.append(answer)
            if _diverges(goal, cuts):
                cause = "The answer grows without bound as the domain is cut off further out."
                return attrs.evolve(answer, cause=cause, diverges=True)
            if (cut := _wider(goal, cuts)) is None:
                cause = "The domain had to be cut off, and paths beyond the widest cut still count."
                return attrs.evolve(answer, cause=cause)
            mesh, rounds = goal.setting.first_mesh(cut, rtol), []
            continue
        rounds.append(answer)
        best = min(rounds[-3:], key=lambda each: each.relative_error)
        errors = [each.relative_error for each in rounds]
        stalled = len(rounds) > 2 and errors[-1] > errors[-3] / 2
        finer = _refined(answer, allowed, stalled, max_unknowns)
        if finer is None:
            cause = f"It stopped at {answer.fine.space.size:,} unknowns; raise max_unknowns."
            return attrs.evolve(best, cause=cause)
        if finer is mesh or (len(rounds) > 4 and min(errors[:-4]) / 2 < min(errors[-4:]) < 1e-9):
            return attrs.evolve(best, cause="Rounding allows no more.")
        mesh = finer
        if len(rounds) > 3:  # only its error is still needed, and its matrices are large
            rounds[-4] = rounds[-4].lightened()


def _refined(answer: Answer, allowed: Array, stalled: bool, max_unknowns: int) -> Mesh | None:
    """Refine the cells that hold most of the error; None if there is no room for more."""
    space = answer.fine.space
    mesh, need = space.mesh, np.minimum(answer.mesh_error / allowed, 1e100)
    blame = np.nan_to_num(answer.fine.blame(np.where(need >= min(need.max(), 0.5), need, 0)))
    if not blame.any():
        blame = np.ones(len(blame))
    if blame[mesh.divisible].sum() < 0.05 * blame.sum():
        return mesh
    # If the blame has led nowhere, more cells are suspected.
    blame = (np.sqrt(blame) if stalled else blame) * mesh.divisible
    order = np.argsort(-blame)
    shares = np.cumsum(blame[order]) / blame.sum()
    count = 1 + np.searchsorted(shares, 0.9 if stalled else 1 - np.clip(0.2 / need.max(), 0.02, 0.2))
    # A marked cell makes about six, with those that keep the mesh conforming.
    room = int((max_unknowns / space.size - 1) * len(order) / (6 if mesh.dimension == 2 else 1))
    if room < min(count, len(order) / 30):
        return None
    # Halving the cells at a singular corner gains little, so it is done several times over.
    corners = len(mesh.outline.corners)
    fans = np.bincount(mesh.cells.ravel(), blame.repeat(mesh.dimension + 1))[:corners]
    touching = np.bincount(mesh.cells.ravel())[:corners]
    singular = fans / touching > blame[order[count - 1]] * 10
    singular[mesh.outline.ends[mesh.outline.labels == CUT]] = False
    finer = mesh.refined(order[: min(count, room)])
    return finer.graded(2 * singular) if singular.any() else finer


def _diverges(goal: Goal, cuts: list[Answer]) -> bool:
    """Whether moving the cut out, again and again, has not lessened what it does."""
    patience = 3 if goal.setting.equations[-1].problem.is_constant else 5
    if goal.horizon < math.inf or len(cuts) <= patience:
        return False
    first, last = cuts[-patience - 1], cuts[-1]
    grown = (last.cut_error > first.cut_error / 2) & (last.cut_error > 0.05 * last.scale)
    return bool((grown & (np.abs(last.fine.value) > 1.5 * np.abs(first.fine.value))).any())


def _wider(goal: Goal, cuts: list[Answer]) -> Cut | None:
    """Move out the faces near which paths are found; None if the mesher could not follow."""
    fine = cuts[-1].fine
    mesh, outline = fine.space.mesh, fine.space.mesh.outline
    assert outline.cut is not None
    near = fine.space.cells.amounts(fine.density) @ mesh.beyond
    helped = len(cuts) < 2 or cuts[-1].relative_error < cuts[-2].relative_error / 2
    chosen = (near >= 1e-3 * near.max()) | (not helped) | (not np.all(fine.size))
    factor = 2 if goal.horizon < math.inf else 4 if len(cuts) == 1 else 8
    gaps = np.linalg.norm(outline.corners[:, None] - outline.corners, axis=-1)
    cut = outline.cut.widened(np.where(chosen, factor, 1))
    smallest = min(gaps[gaps > 0].min(), 1e3 * goal.setting.length)
    return cut if cut.reach.max() < _WIDEST[mesh.dimension] * smallest else None
