"""Geometry: regions of the plane bounded by straight sides."""
