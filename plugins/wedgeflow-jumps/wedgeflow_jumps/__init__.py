"""Compound Poisson jumps for any wedgeflow process."""

from __future__ import annotations

import wedgeflow as wf
from wedgeflow_jumps._process import JumpEuler, JumpExact, Jumps

__all__ = ["JumpEuler", "JumpExact", "Jumps"]


@wf.hookimpl
def wedgeflow_processes() -> dict[str, type[wf.Process]]:
    return {"jumps": Jumps}
