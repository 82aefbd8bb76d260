"""The compiled samplers.

Each moves paths with its own kernel. It asks its ``twin``, the NumPy sampler with the same law,
which steps it accepts and how accurate they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import ClassVar, final

import attrs
import numpy as np
from numpy.typing import NDArray

import wedgeflow as wf


class _Compiled(wf.Sampler):
    __slots__ = ()

    twin: ClassVar[wf.Sampler]

    def objection(self, step: wf.Step) -> str | None:
        return self.twin.objection(step)

    def is_exact(self, step: wf.Step) -> bool:
        return self.twin.is_exact(step)

    def order(self, step: wf.Step) -> float:
        return self.twin.order(step)

    def normal_quantiles(self, uniforms: NDArray[np.float64]) -> NDArray[np.float64]:
        from wedgeflow_numba._kernels import quantiles

        return quantiles.normal_quantiles(uniforms)

    def move_on_grids(
        self, step: wf.Step, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[wf.Samples] | None:
        """Exact steps add up to one exact step, which serves for every grid."""
        return [self.move(step, rng)] * len(counts)


@attrs.frozen
class NumbaWindingSampler(_Compiled):
    """`wedgeflow.WindingSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.WindingSampler()

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import winding

        return winding.move(step, rng)


@attrs.frozen
class NumbaBridgeSampler(_Compiled):
    """`wedgeflow.BridgeSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.BridgeSampler()

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import bridge

        return bridge.move(step, rng)


@attrs.frozen
class NumbaSkorokhodSampler(_Compiled):
    """`wedgeflow.SkorokhodSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.SkorokhodSampler()

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import skorokhod

        return skorokhod.move_on_grids(step, (1,), rng)[0]

    def move_on_grids(
        self, step: wf.Step, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[wf.Samples] | None:
        from wedgeflow_numba._kernels import skorokhod

        if type(self).move is not NumbaSkorokhodSampler.move:  # a subclass wants to see each step
            return None
        return skorokhod.move_on_grids(step, counts, rng)


@attrs.frozen
class NumbaConditionalSampler(_Compiled):
    """`wedgeflow.ConditionalSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.ConditionalSampler()
    conditional: ClassVar[bool] = True
    any_dimension: ClassVar[bool] = True

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import box_survival, conditional

        if not isinstance(step.domain, wf.Box):
            return conditional.move(step, rng, self.twin)
        if (quadrant := _as_quadrant(step.domain)) is None:
            return box_survival.move(step, rng, self.twin)
        moved = conditional.move(attrs.evolve(step, domain=quadrant), rng, self.twin)
        return attrs.evolve(moved, domain=step.domain)


@lru_cache(maxsize=64)
def _as_quadrant(box: wf.Box) -> wf.Quadrant | None:
    """A planar box with one corner as a quadrant; None for other boxes or a very far corner."""
    walls = [side for side in box.sides if side.finite]
    if box.dimension != 2 or len(walls) != 2:
        return None
    corner, signs = walls[0].origin, np.add(walls[0].normal, walls[1].normal)
    return wf.Quadrant(corner, signs) if signs.all() and not walls[0].whole else None


@attrs.frozen
class NumbaHalvingSampler(_Compiled):
    """`wedgeflow.HalvingSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.HalvingSampler()
    any_dimension: ClassVar[bool] = True

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import halving

        return halving.move(step, rng)

    def passing_through(self, met: NDArray[np.bool_]) -> wf.Sampler:
        return _Passing(met)


@attrs.frozen(eq=False)
class _Passing(wf.Sampler):
    """The compiled halving sampler, letting each path through the sides that it has ``met``."""

    met: NDArray[np.bool_]

    any_dimension: ClassVar[bool] = True

    def objection(self, step: wf.Step) -> str | None:
        return None  # the sampler that made this one has already checked the step

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import halving

        return halving.move(step, rng, self.met)


@attrs.frozen
class NumbaBoxSampler(_Compiled):
    """`wedgeflow.BoxSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.BoxSampler()
    any_dimension: ClassVar[bool] = True

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import box_windows

        return box_windows.move(step, rng, self.twin)

    def move_on_grids(
        self, step: wf.Step, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[wf.Samples] | None:
        from wedgeflow_numba._kernels import box_steps, box_windows

        if type(self).move is not NumbaBoxSampler.move:  # a subclass wants to see each step
            return None
        if self.is_exact(step):
            return super().move_on_grids(step, counts, rng)
        return None if box_windows.absorbs(step) else box_steps.move_on_grids(step, counts, rng)


_TWINS: dict[type[wf.Sampler], wf.Sampler] = {
    type(each.twin): each
    for each in (
        NumbaWindingSampler(),
        NumbaBridgeSampler(),
        NumbaSkorokhodSampler(),
        NumbaConditionalSampler(),
        NumbaHalvingSampler(),
        NumbaBoxSampler(),
    )
}


@final
@attrs.frozen
class NumbaSampler(wf.Sampler):
    """The compiled version of the sampler that a simulation would choose: ``sampler="numba"``.

    If that sampler has no compiled version, as for reflection in a polygon, the NumPy sampler runs
    and a warning says so. A step that is passed directly to this sampler goes to the first compiled
    sampler that accepts it.

    Examples
    --------
    >>> wf.Simulation(wf.Wedge(0.9), wf.BrownianMotion(), (1, 1), 1.0, sampler="numba").sampler
    NumbaBridgeSampler()
    """

    any_dimension: ClassVar[bool] = True

    def stands_for(self, usual: Sequence[wf.Sampler]) -> Sequence[wf.Sampler]:
        found: list[wf.Sampler] = []
        for each in usual:
            if type(each) is wf.registry.samplers.get("polygon"):  # it stops paths by halving
                found.append(NumbaHalvingSampler())
            found.append(_TWINS.get(type(each), each))
        return found

    def warning_for(self, chosen: wf.Sampler) -> str | None:
        if isinstance(chosen, _Compiled):
            return None
        return (
            f'sampler="numba" has no compiled version of {chosen!r}, so that sampler runs in '
            "NumPy at its usual speed. Leave out sampler= to avoid this warning."
        )

    def objection(self, step: wf.Step) -> str | None:
        return self._choose(step).objection(step)

    def is_exact(self, step: wf.Step) -> bool:
        return self._choose(step).is_exact(step)

    def order(self, step: wf.Step) -> float:
        return self._choose(step).order(step)

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        return self._choose(step).move(step, rng)

    def _choose(self, step: wf.Step) -> wf.Sampler:
        if step.reflection is None:
            in_wedge = NumbaBridgeSampler()
            return NumbaHalvingSampler() if in_wedge.objection(step) else in_wedge
        if isinstance(step.domain, wf.Box):
            return NumbaBoxSampler()
        exact = NumbaWindingSampler()
        return NumbaSkorokhodSampler() if exact.objection(step) else exact
