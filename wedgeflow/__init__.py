"""Diffusions stopped, killed or reflected in a planar wedge, or in a box of any dimension.

The public names are those listed here, and those in ``wedgeflow.laws``, ``wedgeflow.registry``,
``wedgeflow.plot`` and ``wedgeflow.testing``. Every other module is private.
"""

from __future__ import annotations

import importlib
from types import ModuleType

from wedgeflow import laws, registry
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._base.warning import AccuracyWarning
from wedgeflow._contrast import contrast
from wedgeflow._released import register_former_names
from wedgeflow.domains.base import Domain, polar
from wedgeflow.domains.box import Box
from wedgeflow.domains.frame import Frame
from wedgeflow.domains.quadrant import Quadrant
from wedgeflow.domains.reflection import Reflection
from wedgeflow.domains.side import Side
from wedgeflow.domains.stages import Stages
from wedgeflow.domains.wedge import Wedge
from wedgeflow.estimate import Estimate
from wedgeflow.law import Law
from wedgeflow.long_run.solver import LongRun
from wedgeflow.processes.base import Process
from wedgeflow.processes.brownian import BrownianMotion
from wedgeflow.processes.impulses import Impulses
from wedgeflow.processes.ito import ItoProcess
from wedgeflow.processes.piecewise import Piecewise
from wedgeflow.processes.reflected import Reflected
from wedgeflow.processes.watched import Watched
from wedgeflow.processes.wrapper import Wrapper
from wedgeflow.records.at import At
from wedgeflow.records.base import Record
from wedgeflow.records.integral import Integral
from wedgeflow.registry.hookspecs import hookimpl
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.bessel import BesselSampler
from wedgeflow.samplers.box import BoxSampler
from wedgeflow.samplers.bridge import BridgeSampler
from wedgeflow.samplers.conditional import ConditionalSampler
from wedgeflow.samplers.halving import HalvingSampler
from wedgeflow.samplers.images import ImageSampler
from wedgeflow.samplers.metzler import MetzlerSampler
from wedgeflow.samplers.skorokhod import SkorokhodSampler
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import WindingSampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.euler import Euler
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.girsanov import Girsanov
from wedgeflow.schemes.problem import Problem
from wedgeflow.schemes.two_step import TwoStep
from wedgeflow.score import Score
from wedgeflow.simulation import Simulation
from wedgeflow.solution import Solution
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.closed_forms import ClosedForms
from wedgeflow.solvers.model import Model
from wedgeflow.stationary_law import StationaryLaw
from wedgeflow.steppers.base import Stepper
from wedgeflow.steppers.legs import Legs
from wedgeflow.steppers.span import Span
from wedgeflow.termination import FirstExit, Horizon, Killed, Termination, When

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "At",
    "BesselSampler",
    "Box",
    "BoxSampler",
    "BridgeSampler",
    "BrownianMotion",
    "ClosedForms",
    "ConditionalSampler",
    "Domain",
    "Estimate",
    "Euler",
    "Exact",
    "FirstExit",
    "Frame",
    "Girsanov",
    "HalvingSampler",
    "Horizon",
    "ImageSampler",
    "Impulses",
    "Integral",
    "ItoProcess",
    "Killed",
    "Law",
    "Legs",
    "LongRun",
    "MetzlerSampler",
    "Model",
    "Piecewise",
    "Problem",
    "Process",
    "Quadrant",
    "Record",
    "Reflected",
    "Reflection",
    "Sampler",
    "Samples",
    "Scheme",
    "Score",
    "Side",
    "Simulation",
    "SkorokhodSampler",
    "Solution",
    "Solver",
    "Span",
    "Stages",
    "StationaryLaw",
    "Step",
    "Stepper",
    "Termination",
    "TwoStep",
    "Watched",
    "Wedge",
    "When",
    "WindingSampler",
    "Wrapper",
    "checkpoint",
    "contrast",
    "hookimpl",
    "laws",
    "polar",
    "registry",
]

register_former_names()


def __getattr__(name: str) -> ModuleType:
    """Import the two heavy modules only when they are first used."""
    if name in ("plot", "testing"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
