"""Densities of Brownian motion on a half-line and in a cone. The other modules are private."""

from wedgeflow.laws.cone import cone_pdf
from wedgeflow.laws.half_line import half_line_pdf, half_line_weight

__all__ = ["cone_pdf", "half_line_pdf", "half_line_weight"]
