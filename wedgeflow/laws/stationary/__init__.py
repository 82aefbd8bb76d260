"""The stationary laws of reflected Brownian motion: in a convex wedge, and product forms in a box.

For a wedge, ``double_sine`` is the one special function, and ``transform`` builds the law's
transforms from it. ``moments`` differentiates them; ``density`` and ``tails`` invert them through
``inversion``; ``draws`` samples the density. ``standard`` and ``wedge`` speak the user's
coordinates. docs/methods/stationary.md has the derivation.
"""
