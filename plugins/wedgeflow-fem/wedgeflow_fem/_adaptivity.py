"""Refining a mesh, and moving its cut, until an answer is as accurate as was asked for.

The cut is the artificial boundary at which an unbounded domain is cut off.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow_fem._answer import Answer, Goal
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._mesh import Mesh
from wedgeflow_fem._outline import CUT

_ROUNDING = "Rounding errors prevent a more accurate answer, so ask for a larger rtol."
_LOST = (
    "Rounding errors hide the rare crossings between two regions, such as two wells of the drift, "
    "and no mesh can mend that. Lower the barrier, or solve for each region on its own."
)
_WIDEST = {1: 1e13, 2: 1e6}  # a cut's reach, over the smallest feature, that can still be meshed


def adapt(goal: Goal, rtol: float, max_unknowns: int) -> Answer:
    """The first answer that meets rtol, or else the best one, with the reason why it fell short."""
    mesh = goal.first_mesh(rtol)
    cuts: list[Answer] = []
    while True:
        answer, cut = _within_cut(mesh, goal, rtol, max_unknowns), mesh.outline.cut
        # A payoff that is 0 wherever it was tried may begin beyond the cut.
        unseen = len(cuts) < 2 and not np.all(answer.fine.size)
        if cut is None or answer.cause or (answer.relative_error <= rtol and not unseen):
            return answer
        cuts.append(answer.lightened())
        if _diverges(goal, cuts):
            cause = "The answer keeps growing as the mesh is extended, so it is probably infinite."
            return attrs.evolve(answer, cause=cause, diverges=True)
        if goal.horizon < math.inf and len(cuts) > 2 and cuts[-3].harm / 10 < answer.harm < 0.01:
            # By now what the cut does would have vanished, so this is noise.
            answer = _within_cut(answer.fine.space.mesh, goal, rtol, max_unknowns, settled=True)
            return attrs.evolve(answer, cause=answer.cause or _ROUNDING)
        if (reach := _wider(goal, cuts, rtol)) < 1.5 * cut.reach:
            cause = (
                "The domain is unbounded, and paths beyond the largest possible mesh still "
                "affect the answer. Bound the domain, or ask for a larger rtol."
            )
            return attrs.evolve(answer, cause=cause)
        cut = attrs.evolve(cut, reach=reach)
        mesh = goal.setting.first_mesh(cut, rtol)
        if goal.horizon < math.inf and len(cuts) > 1:
            # A density's tail falls only so much in each cell, so there may be too few cells.
            mesh = mesh.refined(np.flatnonzero(np.abs(cut.depth(mesh.centres) - 0.3) < 0.28))
        if answer.harm < 0.05:
            mesh = mesh.as_fine_as(answer.fine.space.mesh)


def _within_cut(
    mesh: Mesh, goal: Goal, rtol: float, max_unknowns: int, settled: bool = False
) -> Answer:
    """Refine until rtol is met, a cause stops it, or the cut matters and is not yet settled."""
    rounds: list[Answer] = []
    errors: list[float] = []
    tolerance, cleared = min(rtol, 1e-3) / 100, None
    while True:
        raw = Answer.on(mesh, goal, max(tolerance, 1e-14), cleared)
        # The two degrees may agree by chance, but seldom twice. So a first round needs more margin.
        error = 3 * raw.mesh_error
        if rounds:
            error = np.maximum(raw.mesh_error, np.minimum(rounds[-1].mesh_error, raw.scale) / 100)
            error = np.maximum(error, goal.change(raw.fine, rounds[-1].fine))
        answer = attrs.evolve(raw, mesh_error=error)
        allowed = rtol * answer.scale
        if answer.relative_error <= rtol:
            return answer
        # Taking cells away changes the mesh's own error too, which must not be taken for the cut's.
        clear = answer.cut_error > np.maximum(3 * answer.mesh_error, allowed / 2)
        clear &= answer.mesh_error < 0.05 * answer.scale
        if np.all(answer.mesh_error < allowed / 2) or (clear.any() and not settled):
            return answer
        if np.all(answer.cut_error < allowed / 5) and np.all(raw.mesh_error < 0.1 * raw.scale):
            cleared = cleared or answer.lightened()
        rounds, errors = [*rounds[-2:], answer], [*errors, answer.relative_error]
        best = min(rounds, key=lambda each: each.relative_error)
        stalled = len(errors) > 2 and errors[-1] > errors[-3] / 2
        slow = len(errors) > 1 and errors[-1] > errors[-2] / 2
        # A coarse mesh can miss a whole well, and so look the best while the finer ones are lost.
        if len(rounds) > 2 and min(each.fine.leak for each in rounds[-2:]) > 0.5:
            return attrs.evolve(best, mesh_error=best.mesh_error + math.inf, cause=_LOST)
        # The leak grows as cells shrink, so once it is this large no finer mesh can do better.
        if stalled and answer.fine.leak > 3 * best.relative_error:
            return attrs.evolve(best, cause=_ROUNDING)
        finer = _refined(answer, allowed, slow, stalled, max_unknowns)
        if finer is None:
            cause = f"It stopped at {answer.fine.space.size:,} unknowns; raise max_unknowns."
            return attrs.evolve(best, cause=cause)
        if finer is mesh or (stalled and _is_rounding(rounds, errors, allowed)):
            return attrs.evolve(best, cause=_ROUNDING)
        mesh, tolerance = finer, tolerance * (0.1 if stalled else 0.7)


def _is_rounding(rounds: list[Answer], errors: list[float], allowed: Array) -> bool:
    """Whether rounding has stalled refinement: a leak or a small error no longer falls."""
    last, doubt = rounds[-1], rounds[-1].fine.doubt
    leaks = (doubt > np.maximum(0.7 * last.mesh_error, allowed)) & (
        doubt > 0.8 * rounds[-2].fine.doubt
    )
    mesh = last.fine.space.mesh
    small = 1e-2 if mesh.dimension == 1 and len(mesh.cells) > 1000 else 1e-9
    return bool(leaks.any()) or min(errors[:-4], default=math.inf) / 2 < min(errors[-4:]) < small


def _refined(
    answer: Answer, allowed: Array, slow: bool, stalled: bool, max_unknowns: int
) -> Mesh | None:
    """Refine the cells that hold most of the error; None if there is no room for more."""
    space = answer.fine.space
    mesh, need = space.mesh, np.minimum(answer.mesh_error / allowed, 1e100)
    # After a slow round degree 3 is asked too, since it can have faults where degree 4 has none.
    wanted = np.where(need >= min(need.max(), 0.5), need, 0)
    blames = [np.nan_to_num(each.blame(wanted)) for each in answer.trials[: 1 + slow]]
    blame = np.sum([each / (each.sum() + 1e-300) for each in blames], axis=0)
    if mesh.dimension == 2 and np.any(answer.fine.doubt > allowed / 10):
        # Rounding leaks from the least cells, so halving them again would only do harm.
        blame[mesh.volumes < 1e-8 * np.quantile(mesh.volumes, 0.9)] = 0
    if not blame.any():
        blame = np.ones(len(blame))
    if blame[mesh.divisible].sum() < 0.05 * blame.sum():
        return mesh
    # More cells are suspected if the blame has led nowhere, and on a line, where they are cheap.
    blame = (np.sqrt(blame) if stalled or mesh.dimension == 1 else blame) * mesh.divisible
    order = np.argsort(-blame)
    shares = np.cumsum(blame[order]) / blame.sum()
    spared = 0.1 if stalled else np.clip(0.2 / need.max(), 0.02, 0.2)
    count = 1 + np.searchsorted(shares, 1 - spared)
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
    """Whether the answer and the cut's error keep growing as the cut is moved out."""
    stable = goal.setting.model.start is None and goal.setting.is_plain  # or it was refused
    if goal.horizon < math.inf or len(cuts) < 4 or stable:
        return False
    first, last = cuts[-4], cuts[-1]
    grown = (last.cut_error > first.cut_error / 2) & (last.cut_error > 0.05 * last.scale)
    return bool((grown & (np.abs(last.fine.value) > 1.5 * np.abs(first.fine.value))).any())


def _wider(goal: Goal, cuts: list[Answer], rtol: float) -> float:
    """The reach of the next cut, limited to what the mesher can handle."""
    last, outline = cuts[-1], cuts[-1].fine.space.mesh.outline
    # Too wide a cut does harm as well: its remote cells are far too long for a drift.
    factor = 2.0 if goal.horizon < math.inf or last.harm < 0.01 else 3.0 if last.harm < 0.3 else 5.0
    slow = goal.horizon == math.inf and len(cuts) > (3 if goal.setting.speed else 1)
    if slow and last.harm < min(cuts[-2].harm / 1.5, 0.05):
        # Without a drift the harm falls as a power of the reach, and that says how far to go.
        power = math.log(cuts[-2].harm / last.harm) / math.log(last.reach / cuts[-2].reach)
        factor = math.exp(np.clip(math.log(5 * last.harm / rtol) / power, 0.7, 4))
    gaps = np.linalg.norm(outline.corners[:, None] - outline.corners, axis=-1)
    smallest = min(gaps[gaps > 0].min(), 1e3 * goal.setting.length)
    return float(min(last.reach * factor, _WIDEST[outline.corners.shape[1]] * smallest))
