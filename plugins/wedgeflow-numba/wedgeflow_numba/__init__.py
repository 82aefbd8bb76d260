"""Compiled versions of wedgeflow's fast samplers, and of its likelihood.

Each accepts the same problems as its NumPy version, which the code calls its twin, and gives the
same law. Numba is imported only when one of them first runs, so that installing this package slows
nothing else.
"""

from __future__ import annotations

import wedgeflow as wf
from wedgeflow_numba._samplers import (
    NumbaBoxSampler,
    NumbaBridgeSampler,
    NumbaConditionalSampler,
    NumbaHalvingSampler,
    NumbaSampler,
    NumbaSkorokhodSampler,
    NumbaWindingSampler,
)
from wedgeflow_numba._solver import NumbaSolver

__all__ = [
    "NumbaBoxSampler",
    "NumbaBridgeSampler",
    "NumbaConditionalSampler",
    "NumbaHalvingSampler",
    "NumbaSampler",
    "NumbaSkorokhodSampler",
    "NumbaSolver",
    "NumbaWindingSampler",
]


@wf.hookimpl
def wedgeflow_samplers() -> dict[str, type[wf.Sampler]]:
    return {
        "numba": NumbaSampler,
        "numba-winding": NumbaWindingSampler,
        "numba-bridge": NumbaBridgeSampler,
        "numba-conditional": NumbaConditionalSampler,
        "numba-skorokhod": NumbaSkorokhodSampler,
        "numba-halving": NumbaHalvingSampler,
        "numba-box": NumbaBoxSampler,
    }


@wf.hookimpl
def wedgeflow_solvers() -> dict[str, type[wf.Solver]]:
    return {"numba": NumbaSolver}
