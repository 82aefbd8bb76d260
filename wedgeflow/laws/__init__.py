"""Heat kernels and exit laws: everything that needs no random numbers."""

from wedgeflow.laws.cone import cone_pdf
from wedgeflow.laws.half_line import half_line_pdf, half_line_weight

__all__ = ["cone_pdf", "half_line_pdf", "half_line_weight"]
