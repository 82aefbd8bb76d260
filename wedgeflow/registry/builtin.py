"""The built-in parts, as a plugin like any other."""

from __future__ import annotations

from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import Box
from wedgeflow.domains.quadrant import Quadrant
from wedgeflow.domains.stages import Stages
from wedgeflow.domains.wedge import Wedge
from wedgeflow.processes.base import Process
from wedgeflow.processes.brownian import BrownianMotion
from wedgeflow.processes.impulses import Impulses
from wedgeflow.processes.ito import ItoProcess
from wedgeflow.processes.piecewise import Piecewise
from wedgeflow.processes.reflected import Reflected
from wedgeflow.processes.watched import Watched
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
from wedgeflow.samplers.winding import WindingSampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.euler import Euler
from wedgeflow.schemes.exact import Exact
from wedgeflow.schemes.girsanov import Girsanov
from wedgeflow.schemes.two_step import TwoStep
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.closed_forms import ClosedForms
from wedgeflow.termination import FirstExit, Horizon, Killed, Termination, When


@hookimpl
def wedgeflow_samplers() -> dict[str, type[Sampler]]:
    return {
        "winding": WindingSampler,
        "bridge": BridgeSampler,
        "skorokhod": SkorokhodSampler,
        "images": ImageSampler,
        "bessel": BesselSampler,
        "metzler": MetzlerSampler,
        "conditional": ConditionalSampler,
        "halving": HalvingSampler,
        "box": BoxSampler,
    }


@hookimpl
def wedgeflow_schemes() -> dict[str, type[Scheme]]:
    return {"exact": Exact, "euler": Euler, "two-step": TwoStep, "girsanov": Girsanov}


@hookimpl
def wedgeflow_solvers() -> dict[str, type[Solver]]:
    return {"closed-form": ClosedForms}


@hookimpl
def wedgeflow_processes() -> dict[str, type[Process]]:
    return {
        "drifted": BrownianMotion,
        "ito": ItoProcess,
        "reflected": Reflected,
        "watched": Watched,
        "piecewise": Piecewise,
        "impulses": Impulses,
    }


@hookimpl
def wedgeflow_domains() -> dict[str, type[Domain]]:
    return {"wedge": Wedge, "quadrant": Quadrant, "box": Box, "stages": Stages}


@hookimpl
def wedgeflow_records() -> dict[str, type[Record]]:
    return {"at": At, "integral": Integral}


@hookimpl
def wedgeflow_terminations() -> dict[str, type[Termination]]:
    return {"horizon": Horizon, "killed": Killed, "first-exit": FirstExit, "when": When}
