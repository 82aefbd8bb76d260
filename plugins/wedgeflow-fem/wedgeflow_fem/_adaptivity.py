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
from wedgeflow_fem._outline import CUT
from wedgeflow_fem._setting import Setting
from wedgeflow_fem._space import Space

# At the sharpest corners degree 4 leaves three quarters of the error of degree 3.
_SAFETY = 3
_ROUNDING = "Rounding allows no more."
_WIDEST = {1: 1e13, 2: 1e6}  # a cut's reach, over the smallest feature, that can still be meshed


@attrs.frozen(eq=False)
class Trial:
    """What one space gives."""

    space: Space
    value: Array
    size: Array  # what a value that cancels to 0 is judged by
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

    def change(self, trial: Trial, earlier: Trial) -> Array | float:
        """What the last refinement did. If that was much, the next might do something too."""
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

    def lightened(self) -> Answer:
        """Without the factorisations that only refinement needs."""
        fine, *others = (attrs.evolve(each, blame=np.asarray) for each in self.trials)
        others = [attrs.evolve(each, detail=each.detail if np.isscalar(each.detail) else None) for each in others]
        return attrs.evolve(self, trials=[fine, *others])

    def warn_above(self, rtol: float, what: str) -> None:
        """Warn at the line that called into wedgeflow."""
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


def adapt(goal: Goal, rtol: float, max_unknowns: int) -> Answer:
    """The first answer that meets rtol; or else the best one, with the cause."""
    mesh, cuts = goal.first_mesh(rtol), []
    while True:
        answer, cut = _within_cut(mesh, goal, rtol, max_unknowns), mesh.outline.cut
        # A payoff that is 0 wherever it was tried may begin beyond the cut.
        unseen = len(cuts) < 2 and not np.all(answer.fine.size)
        if cut is None or answer.cause or (answer.relative_error <= rtol and not unseen):
            return answer
        cuts.append(answer.lightened())
        if _diverges(goal, cuts):
            cause = "The answer grows without bound as the domain is cut off further out."
            return attrs.evolve(answer, cause=cause, diverges=True)
        harms = [float(np.max(each.cut_error / each.scale)) for each in cuts[-3:]]
        if len(cuts) > 2 and goal.horizon < math.inf and harms[0] / 10 < harms[2] < 0.01:
            # By now what the cut does would have vanished, so this is noise.
            answer = _within_cut(mesh, goal, rtol, max_unknowns, settled=True)
            return attrs.evolve(answer, cause=answer.cause or _ROUNDING)
        reach = cut.reach * (2 if goal.horizon < math.inf or harms[-1] < 5 * rtol else 5)
        corners = mesh.outline.corners
        gaps = np.linalg.norm(corners[:, None] - corners, axis=-1)
        if reach > _WIDEST[mesh.dimension] * min(gaps[gaps > 0].min(), 1e3 * goal.setting.length):
            cause = "The domain had to be cut off, and paths beyond the widest cut still count."
            return attrs.evolve(answer, cause=cause)
        cut = attrs.evolve(cut, reach=reach)
        mesh = goal.setting.first_mesh(cut, rtol)
        if goal.horizon < math.inf and len(cuts) > 1:
            # A density's tail falls only so much in each cell, so it may be they that are too few.
            mesh = mesh.refined(np.flatnonzero(np.abs(cut.depth(mesh.centres) - 0.3) < 0.28))


def _within_cut(
    mesh: Mesh, goal: Goal, rtol: float, max_unknowns: int, settled: bool = False
) -> Answer:
    """Refine until rtol is met, a cause stops it, or an un``settled`` cut is seen to matter."""
    rounds: list[Answer] = []
    errors, tolerance, cleared = [], min(rtol, 1e-3) / 100, None
    while True:
        answer = raw = Answer.on(mesh, goal, max(tolerance, 1e-14), cleared)
        if rounds:  # the two degrees may agree by chance, but seldom twice
            error = np.maximum(raw.mesh_error, np.minimum(rounds[-1].mesh_error, raw.scale) / 100)
            answer = attrs.evolve(raw, mesh_error=np.maximum(error, goal.change(raw.fine, rounds[-1].fine)))
        allowed = rtol * answer.scale
        if answer.relative_error <= rtol:
            return answer
        # Taking cells away changes the mesh's own error too, which must not be taken for the cut's.
        clear = answer.cut_error > np.maximum(3 * answer.mesh_error, allowed / 2)
        clear &= np.all(answer.mesh_error < answer.scale) & (answer.mesh_error < 0.05 * answer.scale)
        if np.all(answer.mesh_error < allowed / 2) or (clear.any() and not settled):
            return answer
        if np.all(answer.cut_error < allowed / 5) and np.all(raw.mesh_error < 0.1 * raw.scale):
            cleared = cleared or answer.lightened()
        rounds, errors = [*rounds[-2:], answer], [*errors, answer.relative_error]
        best = min(rounds, key=lambda each: each.relative_error)
        stalled = len(errors) > 2 and errors[-1] > errors[-3] / 2
        finer = _refined(answer, allowed, stalled, max_unknowns)
        if finer is None:
            cause = f"It stopped at {answer.fine.space.size:,} unknowns; raise max_unknowns."
            return attrs.evolve(best, cause=cause)
        noisy = 1e-9 if mesh.dimension == 2 else 1e-2 * (len(mesh.cells) > 1000) + 1e-9
        if finer is mesh or (len(errors) > 4 and min(errors[:-4]) / 2 < min(errors[-4:]) < noisy):
            return attrs.evolve(best, cause=_ROUNDING)
        mesh, tolerance = finer, tolerance * (0.1 if stalled else 0.7)


def _refined(answer: Answer, allowed: Array, stalled: bool, max_unknowns: int) -> Mesh | None:
    """Refine the cells that hold most of the error; None if there is no room for more."""
    space = answer.fine.space
    mesh, need = space.mesh, np.minimum(answer.mesh_error / allowed, 1e100)
    blame = np.nan_to_num(answer.fine.blame(np.where(need >= min(need.max(), 0.5), need, 0)))
    if not blame.any():
        blame = np.ones(len(blame))
    if blame[mesh.divisible].sum() < 0.05 * blame.sum():
        return mesh
    # More cells are suspected if the blame has led nowhere, and on a line, where they are cheap.
    blame = (np.sqrt(blame) if stalled or mesh.dimension == 1 else blame) * mesh.divisible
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
    patience = 4 if goal.setting.equations[-1].problem.is_constant else 5
    stable = goal.setting.model.start is None and goal.setting.is_plain  # or it was refused
    if goal.horizon < math.inf or len(cuts) <= patience or stable:
        return False
    first, last = cuts[-patience - 1], cuts[-1]
    grown = (last.cut_error > first.cut_error / 2) & (last.cut_error > 0.05 * last.scale)
    return bool((grown & (np.abs(last.fine.value) > 1.5 * np.abs(first.fine.value))).any())
