"""Taking one brief span on a few paths, to learn what asking the parts cannot tell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from wedgeflow.domains.half_plane import half_plane
from wedgeflow.domains.side import middle
from wedgeflow.records.base import Record
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem

_BRIEF = 1e-3
_INSIDE = 1e-9


@attrs.frozen
class Trial:
    """A scheme and a sampler that have accepted a problem, and its first ``step``."""

    scheme: Scheme
    sampler: Sampler
    problem: Problem
    since: float
    step: Step

    def objection(
        self, watched: tuple[int, ...], records: Mapping[str, Record], reflects: bool
    ) -> str | None:
        """Why they cannot follow paths across watched lines, or do not suit a record; or None.

        ``reflects`` says whether any piece of the whole process does.
        """
        if watched and not self.sampler.conditional and (reason := self._beyond_a_line()):
            return reason
        choosy = {k: v for k, v in records.items() if type(v).objection is not Record.objection}
        if not choosy:
            return None
        moved = self._advance(self.problem, self._duration)
        if reflects and self.problem.reflection is None:
            moved = attrs.evolve(moved, local_time=np.zeros((len(moved), len(moved.domain.sides))))
        for name, record in choosy.items():
            if reason := record.objection(moved):
                return f"it does not suit record {name!r}, whose {reason}"
        return None

    def _beyond_a_line(self) -> str | None:
        region = half_plane(self.problem.domain.sides[0])
        durations = np.full(len(self.step), self._duration)
        try:
            with np.errstate(all="ignore"):
                reason = self.sampler.objection(
                    attrs.evolve(self.step, domain=region, duration=durations)
                )
            if reason is None:
                self._advance(attrs.evolve(self.problem, domain=region), durations)
                return None
        except (TypeError, ValueError) as error:
            reason = f"it fails with {self.scheme!r} ({error})"
        return (
            f"{reason}; a path that has crossed a watched line needs a step in a half-plane, with "
            "a duration of its own"
        )

    def _advance(self, problem: Problem, duration: Any) -> Samples:
        """A start that has no span to take gives way to a point just inside side 0."""
        side, start = problem.domain.sides[0], self.step.position
        inside = middle(side) + np.multiply(side.normal, _INSIDE * min(side.length, 1.0))
        fit = problem.domain.contains(start) & (problem.side_at(start) < 0)
        position = np.where(fit[:, None], start, inside)
        rng = np.random.default_rng(0)
        return self.scheme.advance(problem, self.sampler, self.since, position, duration, rng)

    @property
    def _duration(self) -> float:
        return float(min(self.step.duration, _BRIEF) or _BRIEF)
