"""Steady states by time averages.

`survey` makes a short preliminary run, from which `scales` chooses the time steps. `blocks` runs
batches of paths on finer and finer grids, and `walk` takes their steps. `tally` turns the blocks
into a value and its error, and `averages` draws more blocks until the error is small enough.
"""
