"""Everything that Numba compiles.

The samplers' kernels are all imported at once, so that the code in memory matches the digest of
the source files by which `jit` names the cache.
"""

from wedgeflow_numba._kernels import (
    box_steps,
    box_survival,
    box_windows,
    bridge,
    conditional,
    halving,
    quantiles,
    skorokhod,
    winding,
)

__all__ = [
    "box_steps",
    "box_survival",
    "box_windows",
    "bridge",
    "conditional",
    "halving",
    "quantiles",
    "skorokhod",
    "winding",
]
