"""Compiled twins of wedgeflow's fast samplers.

Each takes exactly the steps that its twin takes, with the same law. Numba is imported only when
one of them first runs, so that installing this package slows nothing else.
"""

from __future__ import annotations

import wedgeflow as wf
from wedgeflow_numba._samplers import (
    NumbaBridgeSampler,
    NumbaConditionalSampler,
    NumbaSampler,
    NumbaSkorokhodSampler,
    NumbaWindingSampler,
)

__all__ = [
    "NumbaBridgeSampler",
    "NumbaConditionalSampler",
    "NumbaSampler",
    "NumbaSkorokhodSampler",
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
    }
