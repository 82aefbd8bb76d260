"""The one warning that wedgeflow gives about its results."""

import warnings


class AccuracyWarning(UserWarning):
    """A result may be less accurate than it says, or than was asked for."""


def warn(messages: list[str]) -> None:
    """Warn at the line that called a method of `Simulation`, or `contrast`."""
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
