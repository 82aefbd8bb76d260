"""The stationary law of reflected Brownian motion in a convex wedge.

``double_sine`` is the one special function, and ``transform`` builds the law's transforms from it.
``moments`` differentiates them; ``density`` and ``tails`` invert them through ``inversion``;
``draws`` samples the density. ``standard`` and ``law`` speak the user's coordinates.
docs/methods/stationary.md has the derivation.
"""

from wedgeflow.laws.stationary.law import StationaryLaw

__all__ = ["StationaryLaw"]
