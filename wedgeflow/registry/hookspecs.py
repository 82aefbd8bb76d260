"""The hooks through which a package adds parts. Each returns a mapping from names to classes."""

from __future__ import annotations

from collections.abc import Mapping

import pluggy

from wedgeflow.domains.base import Domain
from wedgeflow.processes.base import Process
from wedgeflow.records.base import Record
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.solvers.base import Solver
from wedgeflow.termination import Termination

PROJECT = "wedgeflow"
"""The pluggy project, and the entry-point group."""

_hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


class Hooks:
    """A plugin implements any of these as a function marked ``@wf.hookimpl``."""

    @_hookspec
    def wedgeflow_samplers(self) -> Mapping[str, type[Sampler]] | None:
        """Samplers by name. ``sampler="name"`` calls the class without arguments."""

    @_hookspec
    def wedgeflow_schemes(self) -> Mapping[str, type[Scheme]] | None:
        """Schemes by name. ``scheme="name"`` calls the class without arguments."""

    @_hookspec
    def wedgeflow_solvers(self) -> Mapping[str, type[Solver]] | None:
        """Solvers by name. ``solver="name"`` calls the class without arguments."""

    @_hookspec
    def wedgeflow_processes(self) -> Mapping[str, type[Process]] | None:
        """Processes by name."""

    @_hookspec
    def wedgeflow_domains(self) -> Mapping[str, type[Domain]] | None:
        """Domains by name."""

    @_hookspec
    def wedgeflow_records(self) -> Mapping[str, type[Record]] | None:
        """Records by name."""

    @_hookspec
    def wedgeflow_terminations(self) -> Mapping[str, type[Termination]] | None:
        """Termination rules by name."""
