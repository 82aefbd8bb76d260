"""Whether a process is no more than the equation that the closed forms solve."""

from __future__ import annotations

from wedgeflow.processes.base import Process
from wedgeflow.processes.wrapper import acting_wrappers
from wedgeflow.schemes.exact import Exact


def formula_objection(process: Process) -> str | None:
    """Why the formulas for Brownian motion do not describe a process, as a clause; or None."""
    for wrapper in acting_wrappers(process):
        package = type(wrapper).__module__.split(".")[0]
        return f"it would leave out what {package}.{type(wrapper).__name__} does to the paths"
    return process.objection(Exact())
