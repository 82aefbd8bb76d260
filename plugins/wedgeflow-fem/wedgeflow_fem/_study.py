"""The questions put to one setting, each answered on its own mesh or on a kept one."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._adaptivity import adapt
from wedgeflow_fem._answer import Answer, Goal
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._mesh import Mesh
from wedgeflow_fem._outline import Outline
from wedgeflow_fem._setting import Setting

_MESHES_KEPT = 32


@attrs.frozen(eq=False)
class Reference:
    """The model whose meshes are kept. Each is refined when its question is first asked."""

    model: wf.Model
    meshes: dict[Hashable, Mesh] = attrs.field(factory=dict)

    def setting(self, row: int, like: wf.Model) -> Setting:
        """The reference's setting for a row's process. If it has fewer rows, they are repeated."""
        row %= self.model.rows or 1
        model = next(model for rows, model in self.model.by_process() if row in rows)
        if model.start is not None:
            start = np.unique(model.start[model.start_side < 0], axis=0)
            model = attrs.evolve(model, start=start, until=like.until)
        return Setting(model)


@attrs.frozen(eq=False)
class Method:
    """The solver's options, with the choice between a new mesh and one kept from mesh_of."""

    rtol: float
    max_unknowns: int
    reference: Reference | None

    def answer(
        self, setting: Setting, question: Hashable, goal_of: Callable[[Setting], Goal], row: int = 0
    ) -> Answer:
        with np.errstate(under="ignore"):
            if self.reference is None:
                return adapt(goal_of(setting), self.rtol, self.max_unknowns)
            meshes, key = self.reference.meshes, (question, row, self.rtol)
            if key not in meshes:
                if len(meshes) >= _MESHES_KEPT + (self.reference.model.rows or 0):
                    del meshes[next(iter(meshes))]
                goal = goal_of(self.reference.setting(row, setting.model))
                meshes[key] = adapt(goal, self.rtol, self.max_unknowns).fine.space.mesh
            mesh = _moved(meshes[key], setting)
            answer = Answer.on(mesh, goal_of(setting), min(self.rtol, 1e-3) / 100)
        cause = "The mesh was refined for mesh_of. Give mesh_of parameters nearer to these."
        return attrs.evolve(answer, cause=cause)

    def checked(self, answer: Answer, what: str) -> Answer:
        """Warn if an answer misses rtol. A fit strays from mesh_of, so a kept mesh needs √rtol."""
        if not answer.diverges:
            answer.warn_above(self.rtol if self.reference is None else math.sqrt(self.rtol), what)
        return answer


def live_groups(model: wf.Model) -> list[tuple[Array, Array, wf.Model]]:
    """The rows that share a process, less those that start on an absorbing side.

    With each group come the number of each row's start, and a model that has each start once.
    """
    groups = []
    for rows, each in model.by_process():
        assert each.start is not None
        if (live := each.start_side < 0).any():
            starts, which = np.unique(each.start[live], axis=0, return_inverse=True)
            groups.append((rows[live], which.ravel(), attrs.evolve(each, start=starts)))
    return groups


def _moved(mesh: Mesh, setting: Setting) -> Mesh:
    cut, moved = mesh.outline.cut, None
    if mesh.dimension == setting.model.domain.dimension:
        try:
            moved = mesh.moved(Outline.of(setting.chart, cut and setting.cut(cut.reach)))
        except ValueError:  # the cut has other faces
            moved = None
    if moved is None:
        raise ValueError(
            "The mesh of mesh_of cannot be stretched over this domain, whose shape is too "
            "different. Give mesh_of parameters nearer to these, or leave it out."
        )
    return moved
