"""Any process, pushed back at the sides."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import determinant
from wedgeflow._base.checks import Matrix
from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import Box
from wedgeflow.domains.existence import trapping_walls
from wedgeflow.domains.reflection import PARALLEL, Reflection
from wedgeflow.domains.side import middle
from wedgeflow.domains.skorokhod import has_one_solution
from wedgeflow.processes.base import Process
from wedgeflow.processes.wrapper import Wrapper


def _directions(value: ArrayLike | None) -> Matrix | None:
    if value is None:
        return None
    matrix = np.atleast_2d(checks.finite("directions", value))  # one row will do for d = 1
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(
            "directions must be a matrix with a row for each coordinate, whose column i is the "
            f"push on side i; got shape {matrix.shape}."
        )
    return checks.nested(matrix)


@final
@attrs.frozen
class Reflected(Wrapper):
    """A process that is pushed back at the sides: ``dX = b dt + σ dW + directions · dL``.

    Parameters
    ----------
    process : Process
        The motion away from the sides.
    directions : array_like, optional
        Column i is the push on side i: the matrix R of queueing theory. The default is the
        unit inward normals. Wherever sides meet, some positive mix of their pushes must point away
        from all of them: R must be completely-S. For two sides, that holds if its determinant
        is positive, or if all its entries are. The columns of absorbing sides are ignored.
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
    sides: tuple[int, ...] | None = attrs.field(
        default=None, converter=checks.side_numbers, kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        checks.instance("process", self.process, Process, "wf.BrownianMotion()")
        if self.process.find(Reflected) is not None:
            raise TypeError("process is already Reflected; give all its sides to one Reflected.")

    def reflection(self, domain: Domain) -> Reflection | None:
        every = range(len(domain.sides))
        sides = checks.chosen_sides(self.sides, len(every))
        if set(sides).isdisjoint(domain._finite_sides):
            return None
        directions = domain.normals.T if self.directions is None else np.array(self.directions)
        if directions.shape != (shape := (domain.dimension, len(every))):
            raise ValueError(
                f"directions must have shape {shape}: one row for each coordinate, and one column "
                f"for each of the {len(every)} sides; got shape {directions.shape}."
            )
        reflects = np.array([side in sides for side in every])
        reflection = Reflection(reflects, directions * reflects)
        if self.directions is not None:
            _check_inward(domain, reflection)
            # Outside the plane, or beside a remote wall, a box's sides have no ends to meet at.
            has_no_vertices = isinstance(domain, Box) and not domain._is_planar
            (_check_edges if has_no_vertices else _check_corners)(domain, reflection)
        return reflection

    def _wrapped_processes(self) -> Sequence[Process]:
        return (self.process,)  # it was checked when this was built

    @property
    def _checks_itself(self) -> bool:
        return self.process._checks_itself


def _check_inward(domain: Domain, reflection: Reflection) -> None:
    pushes, sides = reflection.directions.T.tolist(), domain.sides
    for side in reflection._walls(domain).tolist():
        push, normal = pushes[side], sides[side].normal
        inward = sum(map(mul, push, normal))
        slack = PARALLEL * math.hypot(*push)
        if inward <= slack:
            fault = "points outward from" if inward < -slack else "is tangent to"
            raise ValueError(
                f"Column {side} of directions, {push}, {fault} side {side}. It needs a "
                f"positive component along that side's inward normal, "
                f"{[each + 0.0 for each in normal]}."
            )


def _check_edges(box: Domain, reflection: Reflection) -> None:
    numbers = reflection._walls(box)
    matrix = box.normals[numbers] @ reflection.directions[:, numbers]
    if (trap := trapping_walls(matrix, numbers % box.dimension)) is not None:
        raise ValueError(
            "directions must be able to push a path out of each edge and corner: R must be "
            "completely-S, where R[i, j] = normal i · direction j. Sides "
            f"{numbers[trap].tolist()} push against each other so hard that no positive mix of "
            "their pushes points away from them all. Turn their directions towards the normals."
        )


def _check_corners(domain: Domain, reflection: Reflection) -> None:
    if domain.flat:
        return
    sides, columns = domain.sides, reflection.directions.T.tolist()
    for side, neighbours in enumerate(domain.neighbours.tolist()):
        for pair in ([side, other] for other in neighbours if other > side):
            if sum(map(mul, sides[side].normal, columns[pair[1]])) >= 0:
                continue  # only pushes that oppose each other can trap a path
            if not domain.convex and sides[side].height(middle(sides[pair[1]])) <= 0:
                continue  # no pushes can hold a path in a reflex corner
            normals, pushes = domain.normals[pair], reflection.directions[:, pair]
            if reflection.reflects[pair].all() and not has_one_solution(normals, pushes):
                matrix = normals @ pushes
                raise ValueError(
                    f"directions must be able to push a path out of each corner: R must be "
                    f"completely-S, where R[i, j] = normal i · direction j. Sides {pair} give "
                    f"R = {matrix.tolist()}, with negative entries and det R = "
                    f"{determinant(matrix):g}. Turn the directions towards the normals."
                )
