"""Moments, the bias of a grid, when to stop, and what to warn of."""
