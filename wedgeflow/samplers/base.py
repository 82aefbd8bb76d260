"""What every sampler is."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._base.values import planar_unless_declared
from wedgeflow._special.normal import normal_quantiles
from wedgeflow.domains.corner import as_corner
from wedgeflow.samplers._kernels.box_survival import box_survival
from wedgeflow.samplers._kernels.survival import line_survival
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


class Sampler(ABC):
    """Moves a batch of constant-coefficient paths through one span of time in a domain.

    A subclass writes `objection` and `move`; callers use `advance`.
    """

    __slots__ = ()

    conditional: ClassVar[bool] = False
    """Whether paths move freely and carry `Samples.survival`, instead of stopping at a side."""

    any_dimension: ClassVar[bool] = False
    """Whether it is written for any dimension. If not, a simulation uses it only in the plane."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        planar_unless_declared(cls, "move", "advance")

    @abstractmethod
    def objection(self, step: Step) -> str | None:
        """Why this sampler cannot take a step, as a clause ("it needs …"); None if it can."""

    @abstractmethod
    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        """Draw the ends of a step that `objection` has passed.

        Times count from the start of the step. All randomness must come from ``rng`` and
        ``step.noise``.
        """

    def is_exact(self, step: Step) -> bool:
        """Whether `move` has no bias on such a step."""
        return True

    def order(self, step: Step) -> float:
        """The weak order of a run of such steps: ``inf`` if they are exact, and otherwise 1.

        Return 0 if steps this long are too coarse for their bias to shrink when they are halved.
        """
        return math.inf if self.is_exact(step) else 1.0

    def advance(self, step: Step, rng: np.random.Generator) -> Samples:
        """Check a step, then take it with NumPy's floating-point warnings off."""
        with np.errstate(all="ignore"):
            reason = self.objection(step)
            if reason is not None:
                raise ValueError(f"{self!r} cannot take this step: {reason}.")
            return self.move(step, rng)

    def move_on_grids(
        self, step: Step, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        """Cross the whole of a step in ``counts[i]`` equal parts, for each i; or return None.

        This is a shortcut for compiled samplers, and None, the default, makes the caller take the
        parts one by one. The step has one finite duration and no noise, and each count divides
        the largest. The grids must share their Gaussian increments: a coarse one is a sum of fine
        ones. Times count from the start of the step, and local times and iterations are totals.
        """
        return None

    def normal_quantiles(self, uniforms: Array) -> Array:
        """The finite normal quantiles of some uniforms, to 1e-10, which make Sobol points noise.

        A number just beyond 0 or 1 is first folded back. A compiled sampler may do this faster.
        """
        return normal_quantiles(uniforms)

    def stands_for(self, usual: Sequence[Sampler]) -> Sequence[Sampler]:
        """The samplers to try, in place of the ``usual`` ones, when a user names this one."""
        return (self,)

    def warning_for(self, chosen: Sampler) -> str | None:
        """A warning for a user who named this sampler and got ``chosen`` instead; or None."""
        return None

    def passing_through(self, met: Array) -> Sampler | None:
        """A sampler that lets each path through the sides that it has met; or None, the default.

        ``met`` has a row for each path of the next step, and a column for each side. This is a
        shortcut for many watched sides. Without it, paths are moved in groups that have met the
        same sides.
        """
        return None

    def _move_and_weigh(
        self, step: Step, rng: np.random.Generator, stopping: tuple[int, ...]
    ) -> Samples:
        """A conditional move that also gives the chance of meeting none of the ``stopping`` sides.

        Among more than two walls the chances are random, and the first must never exceed the
        second. So both are then found afresh, from the same midpoints.
        """
        moved = self.advance(step, rng)
        if as_corner(step.domain._in_plane[0] if step.domain._in_plane else step.domain):
            return attrs.evolve(moved, alive=line_survival(step, moved.position, *stopping))
        keys = rng.integers(2**64, size=len(step), dtype=np.uint64)
        survival, alive = box_survival(step, moved.position, keys, stopping)
        return attrs.evolve(moved, survival=survival, alive=alive)
