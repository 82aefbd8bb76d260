"""Steady states by time averages.

A `survey` finds the process's own scales, and from them a schedule of steps. `blocks` of paths
follow that schedule on finer and finer grids, each as a `walk`. A `tally` turns them into a value
and its error, and `averages` draws more until the error is small enough.
"""
