"""Schemes: the time grid, and how the drift is handled."""
