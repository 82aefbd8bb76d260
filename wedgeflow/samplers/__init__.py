"""Samplers: each moves a batch of constant-coefficient paths through one span of time."""
