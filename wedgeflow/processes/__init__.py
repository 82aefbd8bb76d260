"""Equations: drift, diffusion and reflection."""
