"""Any process, pushed back at the sides."""

from __future__ import annotations

from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, determinant, norm
from wedgeflow._base.checks import Matrix
from wedgeflow.domains.base import ROUNDING, Domain
from wedgeflow.processes.base import Process
from wedgeflow.processes.reflection import PARALLEL, Reflection


def _directions(value: ArrayLike | None) -> Matrix | None:
    if value is None:
        return None
    matrix = checks.finite("directions", value)
    if matrix.ndim != 2 or len(matrix) != 2:
        raise ValueError(
            "directions must be a matrix with 2 rows, whose column i is the push on side i; "
            f"got shape {matrix.shape}."
        )
    return checks.nested(matrix)


def _sides(value: ArrayLike | None) -> tuple[int, ...] | None:
    if value is None:
        return None
    sides = checks.finite("sides", value, "a list of side numbers").ravel()
    is_mask = np.asarray(value).dtype == bool
    if is_mask or np.any((sides < 0) | (sides % 1 != 0)) or len(set(sides)) < len(sides):
        raise ValueError(f"sides must list distinct side numbers, such as [0]; got {value!r}.")
    return tuple(sorted(int(side) for side in sides))


@final
@attrs.frozen
class Reflected(Process):
    """A process that is pushed back at the sides: ``dX = b dt + σ dW + directions · dL``.

    Parameters
    ----------
    process : Process
        The motion away from the sides.
    directions : array_like, optional
        Column i is the push on side i: the matrix R of queueing theory. The default is the
        unit inward normals. The columns of absorbing sides are ignored.
    sides : sequence of int, optional
        The sides that reflect, all by default. The others absorb.

    Examples
    --------
    >>> queue = wf.Reflected(wf.BrownianMotion(), directions=[[1, 0], [-1, 1]])
    >>> queue.reflection(wf.Quadrant()).directions[:, 0].tolist()
    [1.0, -1.0]
    """

    process: Process
    directions: Matrix | None = attrs.field(default=None, converter=_directions, kw_only=True)
    sides: tuple[int, ...] | None = attrs.field(default=None, converter=_sides, kw_only=True)

    def __attrs_post_init__(self) -> None:
        checks.instance("process", self.process, Process, "wf.BrownianMotion()")
        if isinstance(self.process, Reflected):
            raise TypeError("process is already Reflected; give all its sides to one Reflected.")

    @property
    def constant_drift(self) -> Array | None:
        return self.process.constant_drift

    @property
    def constant_diffusion(self) -> Array | None:
        return self.process.constant_diffusion

    def drift_at(self, t: float, x: Array) -> Array:
        return self.process.drift_at(t, x)

    def diffusion_at(self, t: float, x: Array) -> Array:
        return self.process.diffusion_at(t, x)

    def reflection(self, domain: Domain) -> Reflection | None:
        every = range(len(domain.sides))
        sides = every if self.sides is None else self.sides
        if not set(sides) <= set(every):
            raise ValueError(f"sides must be among {list(every)}; got {list(sides)}.")
        if not sides:
            return None
        directions = domain.normals.T if self.directions is None else np.array(self.directions)
        if directions.shape[1] != len(every):
            raise ValueError(
                f"directions must have one column for each of the {len(every)} sides; "
                f"got {directions.shape[1]}."
            )
        reflects = np.isin(every, sides)
        reflection = Reflection(reflects, directions * reflects)
        if self.directions is not None:
            _check_inward(domain, reflection)
            _check_corners(domain, reflection)
        return reflection


def _check_inward(domain: Domain, reflection: Reflection) -> None:
    for side in np.flatnonzero(reflection.reflects):
        push, normal = reflection.directions[:, side], domain.normals[side]
        inward, slack = push @ normal, PARALLEL * norm(*push)
        if inward <= slack:
            fault = "points outward from" if inward < -slack else "is tangent to"
            raise ValueError(
                f"Column {side} of directions, {push.tolist()}, {fault} side {side}. It needs a "
                f"positive component along that side's inward normal, {(normal + 0).tolist()}."
            )


def _check_corners(domain: Domain, reflection: Reflection) -> None:
    if not domain.convex or domain.flat:
        return
    for side, neighbours in enumerate(domain.neighbours):
        for pair in ([side, int(other)] for other in neighbours if other > side):
            normals, pushes = domain.normals[pair], reflection.directions[:, pair]
            # det R = det(normals)·det(pushes), and each factor keeps its digits in a thin corner.
            turn = determinant(pushes) * np.sign(determinant(normals))
            if reflection.reflects[pair].all() and turn <= ROUNDING / 4 * norm(*pushes).prod():
                matrix = normals @ pushes
                raise ValueError(
                    f"directions need det R > 0, where R[i, j] = normal i · direction j; sides "
                    f"{pair} give R = {matrix.tolist()} and det R = {determinant(matrix):g}, so "
                    "the push at their corner is not determined. Turn the directions towards "
                    "the normals."
                )
