"""The one warning that wedgeflow gives about its results."""

import sys
import warnings
from collections.abc import Sequence


class AccuracyWarning(UserWarning):
    """A result may be less accurate than it says, or than was asked for."""


def warn(messages: Sequence[str]) -> None:
    """Warn at the line that called into wedgeflow, however deep the cause lies."""
    if not messages:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "wedgeflow":
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=level)
