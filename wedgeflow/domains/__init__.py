"""Geometry: regions bounded by straight sides."""
