"""Running a planar sampler in a box that is a quadrant, a half-plane or a strip."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import shared
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


def in_plane(step: Step) -> Step:
    """The same step in the domain that a planar method expects, which has no infinite sides."""
    if step.domain._in_plane is None:
        return step
    (domain, numbers), reflection = step.domain._in_plane, step.reflection
    if reflection is not None and numbers != tuple(range(len(reflection.reflects))):
        reflection = reflection._among(numbers)
    return attrs.evolve(step, domain=domain, reflection=reflection)


@attrs.frozen(repr=False)
class InPlane(Sampler):
    """A sampler that is given each step `in_plane`. Its results get the box's side numbers."""

    sampler: Sampler

    def __repr__(self) -> str:
        return repr(self.sampler)

    @property
    def conditional(self) -> bool:  # type: ignore[override]
        return self.sampler.conditional

    def objection(self, step: Step) -> str | None:
        return self.sampler.objection(in_plane(step))

    def is_exact(self, step: Step) -> bool:
        return self.sampler.is_exact(in_plane(step))

    def advance(self, step: Step, rng: np.random.Generator) -> Samples:
        return _renumbered(step, self.sampler.advance(in_plane(step), rng))

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        return _renumbered(step, self.sampler.move(in_plane(step), rng))

    def move_on_grids(
        self, step: Step, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        results = self.sampler.move_on_grids(in_plane(step), counts, rng)
        return None if results is None else [_renumbered(step, each) for each in results]


def _renumbered(step: Step, moved: Samples) -> Samples:
    box, side, local_time = step.domain, moved.side, moved.local_time
    numbers = box._in_plane[1] if box._in_plane else None
    if numbers is not None and numbers != tuple(range(len(box.sides))):
        side = np.take([*numbers, -1], shared(side))
        if moved.local_time is not None:
            local_time = np.zeros((len(moved), len(box.sides)), order="F")
            for number, column in zip(numbers, moved.local_time.T, strict=True):
                local_time[:, number] += column
    return attrs.evolve(moved, domain=box, side=side, local_time=local_time)
