"""The samplers. What they accept and promise is their twins'; only the moving is their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, final

import attrs
import numpy as np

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

    def objection(self, step: wf.Step) -> str | None:
        """Its twin also takes a box, and the bridge sampler says why that is no wedge."""
        return self.twin.objection(step) or wf.BridgeSampler().objection(step)

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._kernels import conditional

        return conditional.move(step, rng, self.twin)


_TWINS: dict[type[wf.Sampler], wf.Sampler] = {
    type(each.twin): each
    for each in (
        NumbaWindingSampler(),
        NumbaBridgeSampler(),
        NumbaSkorokhodSampler(),
        NumbaConditionalSampler(),
    )
}


@final
@attrs.frozen
class NumbaSampler(wf.Sampler):
    """The compiled twin of whichever sampler a simulation would have chosen: ``sampler="numba"``.

    A sampler without a twin, such as a polygon's, is used as it is, with a warning. Given a step
    directly, this hands it to the first compiled sampler that can take it.

    Examples
    --------
    >>> wf.Simulation(wf.Wedge(0.9), wf.BrownianMotion(), (1, 1), 1.0, sampler="numba").sampler
    NumbaBridgeSampler()
    """

    def stands_for(self, usual: Sequence[wf.Sampler]) -> Sequence[wf.Sampler]:
        return [_TWINS.get(type(each), each) for each in usual]

    def warning_for(self, chosen: wf.Sampler) -> str | None:
        if isinstance(chosen, _Compiled):
            return None
        return (
            f'sampler="numba" has no compiled twin of {chosen!r}, so that sampler runs as it is, '
            "no faster. Leave sampler= out."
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
            return NumbaBridgeSampler()
        exact = NumbaWindingSampler()
        return NumbaSkorokhodSampler() if exact.objection(step) else exact
