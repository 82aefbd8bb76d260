"""Everything that Numba compiles.

All of it is imported at once, so the code in memory is the code that `jit` took its digest of.
"""

from wedgeflow_numba._kernels import bridge, conditional, skorokhod, winding

__all__ = ["bridge", "conditional", "skorokhod", "winding"]
