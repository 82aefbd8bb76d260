"""Compiled twins of wedgeflow's three fast samplers.

Each takes exactly the steps that its twin takes, with the same law. Numba is imported only when
one of them first runs, so that installing this package slows nothing else.
"""

from __future__ import annotations

import math
from abc import abstractmethod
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

    def order(self, step: wf.Step) -> float:
        return self.twin.order(step)

    def move(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        return self._run(step, rng) if self._has_kernel(step) else self.twin.move(step, rng)

    def _has_kernel(self, step: wf.Step) -> bool:
        """The kernels owe their speed to a geometry that all paths share."""
        return step.diffusion.ndim == 2 and np.ndim(step.duration) == 0 and step.noise is None

    @abstractmethod
    def _run(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples: ...


@attrs.frozen
class NumbaWindingSampler(_Compiled):
    """`wedgeflow.WindingSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.WindingSampler()

    def _has_kernel(self, step: wf.Step) -> bool:
        """Where a few mirrors cannot fold most paths, NumPy's trigonometry is the faster."""
        return super()._has_kernel(step) and bool(math.pi / 6 < step.frame.angle < math.pi)

    def _run(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._winding import reflect

        frame, end = step.frame, np.empty((2, len(step)))
        reflect(
            _flat(*frame.whiten(step.start)), float(frame.angle), float(step.duration), rng, end
        )
        return wf.Samples(step.domain, frame.restore(*end), step.duration)


@attrs.frozen
class NumbaBridgeSampler(_Compiled):
    """`wedgeflow.BridgeSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.BridgeSampler()

    def _run(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._bridge import LANES, place_exits, stop

        n, frame, sides = len(step), step.frame, step.domain.sides
        drift = frame.whiten_vector(np.zeros(2) if step.drift is None else step.drift)
        inputs = _flat(*frame.whiten(step.start), *drift)
        free, (radius, time), (side, legs) = (
            np.empty((2, n)),
            np.empty((2, n)),
            np.empty((2, n), np.int64),
        )
        outputs = free, radius, time, side, legs
        stop(inputs, float(frame.angle), float(step.duration), rng, np.empty(1, LANES), outputs)
        position = frame.restore(*free)
        rays = np.array([each.direction / frame.stretch(i) for i, each in enumerate(sides)])
        place_exits(rays, np.array(sides[0].origin), radius, side, position.T)
        return wf.Samples(step.domain, position, time, side, iterations=legs)


@attrs.frozen
class NumbaSkorokhodSampler(_Compiled):
    """`wedgeflow.SkorokhodSampler`, compiled."""

    twin: ClassVar[wf.Sampler] = wf.SkorokhodSampler()

    def _has_kernel(self, step: wf.Step) -> bool:
        assert step.reflection is not None
        two_mirrors = step.reflection.reflects.all()
        gains = step.domain.normals @ step.reflection.directions
        unique = np.linalg.det(gains) > 1e-12 * np.abs(gains).max() ** 2
        return super()._has_kernel(step) and bool(two_mirrors and unique)

    def _run(self, step: wf.Step, rng: np.random.Generator) -> wf.Samples:
        from wedgeflow_numba._skorokhod import push

        assert step.reflection is not None
        drift = np.zeros(2) if step.drift is None else step.drift
        geometry = step.domain.sides[0].origin, step.domain.normals, step.reflection.directions
        end, local_time = np.empty((2, 2, len(step)))
        inputs = _flat(*step.start.T, *drift.T, step.diffusion, *geometry)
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
