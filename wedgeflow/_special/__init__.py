"""Special functions that both the samplers and the laws use."""
