"""Read-only mappings from names to the classes that built-ins and plugins register."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeVar, cast

from wedgeflow.domains.base import Domain
from wedgeflow.processes.base import Process
from wedgeflow.records.base import Record
from wedgeflow.registry.loader import catalogue
from wedgeflow.samplers.base import Sampler
from wedgeflow.schemes.base import Scheme
from wedgeflow.solvers.base import Solver
from wedgeflow.termination import Termination

__all__ = ["domains", "processes", "records", "samplers", "schemes", "solvers", "terminations"]

_Part = TypeVar("_Part")


class _Registry(Mapping[str, type[_Part]]):
    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __getitem__(self, name: str) -> type[_Part]:
        entries = catalogue().entries[self._kind]
        if name not in entries:
            raise KeyError(f"{name!r} is not among the {self._kind}: {', '.join(entries)}")
        return cast("type[_Part]", entries[name].part)

    def __iter__(self) -> Iterator[str]:
        return iter(catalogue().entries[self._kind])

    def __len__(self) -> int:
        return len(catalogue().entries[self._kind])

    def __repr__(self) -> str:
        return repr(dict(self))


samplers: Mapping[str, type[Sampler]] = _Registry("samplers")
schemes: Mapping[str, type[Scheme]] = _Registry("schemes")
solvers: Mapping[str, type[Solver]] = _Registry("solvers")
processes: Mapping[str, type[Process]] = _Registry("processes")
domains: Mapping[str, type[Domain]] = _Registry("domains")
records: Mapping[str, type[Record]] = _Registry("records")
terminations: Mapping[str, type[Termination]] = _Registry("terminations")
