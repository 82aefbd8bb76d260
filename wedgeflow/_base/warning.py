"""The one warning that wedgeflow gives about its results."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than it says, or than was asked for."""
