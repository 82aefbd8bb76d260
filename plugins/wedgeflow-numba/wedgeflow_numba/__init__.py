"""Compiled twins of wedgeflow's three fast samplers.

Each takes exactly the steps that its twin takes, with the same law. Numba is imported only when
one of them first runs, so that installing this package slows nothing else.
"""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import wedgeflow as wf

__all__ = ["NumbaBridgeSampler", "NumbaSkorokhodSampler", "NumbaWindingSampler"]


class _Compiled(wf.Sampler):
    __slots__ = ()

    twin: ClassVar[wf.Sampler]

    def objection(self, step: wf.Step) -> str | None:
        return self.twin.objection(step)

    def is_exact(self, step: wf.Step) -> bool:
        return self.twin.is_exact(step)


@attrs.frozen
class NumbaWindingSampler(_Compiled):
    """`wedgeflow.WindingSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.WindingSampler()

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._winding import reflect

        frame, end = step.frame, np.empty((2, len(step)))
        reflect(_flat(*frame.whiten(step.start), frame.angle), float(step.duration), rng, end)
        return wf.Samples(step.domain, frame.restore(*end), step.duration)


@attrs.frozen
class NumbaBridgeSampler(_Compiled):
    """`wedgeflow.BridgeSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.BridgeSampler()

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._bridge import stop

        n, frame = len(step), step.frame
        drift = frame.whiten_vector(np.zeros(2) if step.drift is None else step.drift)
        state = _flat(*frame.whiten(step.start), *drift, frame.angle)
        end, time = np.empty((2, n)), np.empty(n)
        side, legs = np.empty((2, n), dtype=np.int64)
        stop(state, float(step.duration), rng, end, time, side, legs)
        position, exited = frame.restore(*end), np.flatnonzero(side >= 0)
        on_side = frame.select(exited).on_side(side[exited], end[0][exited])
        for axis in range(2):
            position[:, axis][exited] = on_side[:, axis]
        return wf.Samples(step.domain, position, time, side, iterations=legs)


@attrs.frozen
class NumbaSkorokhodSampler(_Compiled):
    """`wedgeflow.SkorokhodSampler`, compiled; half-planes and mixed sides go to that twin."""

    twin: ClassVar[wf.Sampler] = wf.SkorokhodSampler()

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        assert step.reflection is not None
        if not step.reflection.reflects.all() or np.all(step.frame.angle == math.pi):
            return self.twin.move(step, rng)
        from wedgeflow_numba._skorokhod import push

        drift = np.zeros(2) if step.drift is None else step.drift
        apex, normals = step.domain.sides[0].origin, step.domain.normals
        end, local_time = np.empty((2, 2, len(step)))
        inputs = _flat(
            *step.start.T, *drift.T, step.diffusion, apex, normals, step.reflection.directions
        )
        push(inputs, float(step.duration), rng, end, local_time)
        return wf.Samples(step.domain, end.T, step.duration, local_time=local_time.T)


def _flat(*values: ArrayLike) -> tuple[NDArray[Any], ...]:
    """Contiguous, writable vectors: one array type, so each kernel is compiled once."""
    return tuple(np.require(np.ravel(value), float, ["C", "W"]) for value in values)


@wf.hookimpl
def wedgeflow_samplers() -> dict[str, type[wf.Sampler]]:
    return {
        "numba-winding": NumbaWindingSampler,
        "numba-bridge": NumbaBridgeSampler,
        "numba-skorokhod": NumbaSkorokhodSampler,
    }
