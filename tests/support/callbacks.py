"""Payoffs that worker processes can import."""

import os
import signal
from pathlib import Path

import attrs


def failing(samples):
    raise ZeroDivisionError("from the payoff")


@attrs.frozen
class KillsItsWorkerOnce:
    """r², except that the first process to see a large chunk dies without a word."""

    marker: Path
    parent: int = attrs.field(factory=os.getpid)

    def __call__(self, samples):
        if os.getpid() != self.parent and len(samples) > 200_000:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return samples.radius**2
            os.kill(os.getpid(), signal.SIGKILL)
        return samples.radius**2
