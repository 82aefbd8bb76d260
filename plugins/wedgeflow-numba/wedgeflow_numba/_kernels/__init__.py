"""Everything that Numba compiles.

All of it is imported at once, so the code in memory is the code that `jit` took its digest of.
"""

from wedgeflow_numba._kernels import (
    box_steps,
    box_survival,
    box_windows,
    bridge,
    conditional,
    halving,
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
    "skorokhod",
    "winding",
]
