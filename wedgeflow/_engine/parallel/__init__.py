"""Chunks, their seeds, and the workers that compute them."""
