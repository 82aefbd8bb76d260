"""Where the pickles of earlier releases look for classes that have since moved or gone.

A pickle names the module that held each class when it was written. Importing this file makes those
names lead to today's classes. When a class that can be pickled moves, give it a row here.
"""

from __future__ import annotations

import sys
from types import ModuleType

import numpy as np

from wedgeflow._base.warning import AccuracyWarning
from wedgeflow.domains.base import Polyhedron
from wedgeflow.domains.reflection import Reflection
from wedgeflow.law import Law
from wedgeflow.stationary_law import StationaryLaw


class _Discarded:
    """A choice of method that was stored with a `Simulation`, which now makes that choice again."""

    def __setstate__(self, state: object) -> None:
        pass


_FORMER_NAMES = {
    ("wedgeflow._diagnostics", "AccuracyWarning"): AccuracyWarning,
    ("wedgeflow._choice", "Method"): _Discarded,
    ("wedgeflow._choice.request", "Method"): _Discarded,
    ("wedgeflow.domains.base", "_Image"): Polyhedron,
    ("wedgeflow.laws.law", "Law"): Law,
    ("wedgeflow.laws.stationary.law", "StationaryLaw"): StationaryLaw,
    ("wedgeflow.processes.reflection", "Reflection"): Reflection,
    ("wedgeflow.samplers.step", "Lent"): np.ndarray,
}


def register_former_names() -> None:
    """Call this once the package's own modules have been imported."""
    for (module, name), value in _FORMER_NAMES.items():
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, value)
