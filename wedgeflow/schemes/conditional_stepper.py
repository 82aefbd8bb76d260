"""The innermost stepper for a conditional sampler, whose paths carry chances in place of stopping.

``survival`` is the chance that no side was met, and ``alive`` that no absorbing one was. They
differ only where some side is watched. Under a rule such as `Killed`, ``alive`` is the weight, so a
payoff is shown each path given that it is alive.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices, put_points, shared, take_points
from wedgeflow.domains.half_plane import lines_met
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples
from wedgeflow.schemes.stepper import SchemeStepper
from wedgeflow.steppers.span import Span

_NO_HITS = (
    "a conditional sampler gives only the chance that no side was met, as Samples.survival. For "
    "when and where one was, leave out sampler=."
)
_NO_EXITS = dict.fromkeys(("time", "side", "hit_time"), _NO_HITS)
_NO_PLACE = (
    "a conditional sampler does not know where a stopped path is. If such paths count for nothing, "
    "use until=wf.Killed(...). If they go on, use wf.Watched. Otherwise leave out sampler=."
)


@attrs.frozen
class ConditionalStepper(SchemeStepper):
    """Carries chances, and reports a path as absorbed only once its chance of living is 0."""

    def advance(self, span: Span, rng: np.random.Generator) -> Samples:
        problem, sampler = self._problem_of(span, span._noise), self.sampler
        if self._has_two_chances:
            sampler = _AlsoAlive(sampler, self.problem._stopping_sides)
        t, position = span._grid_time, span.position
        moved = self.scheme.advance(problem, sampler, t, position, span.duration, rng)
        return self._carrying(span, moved, moved.survival, moved._alive)

    def jump(self, span: Span, target: Array) -> Samples:
        return self._at_once(span, super().jump(span, target))

    def _begin(self, span: Span, rng: np.random.Generator) -> Samples:
        if (begun := super()._begin(span, rng)) is None:
            begun = Samples(span.domain, span.position, 0.0, iterations=0)
        return self._at_once(span, begun)

    def _unknown(self) -> Mapping[str, str]:
        if self._hides_exits:
            return _NO_EXITS | dict.fromkeys(("position", "recorded"), _NO_PLACE)
        return {"hit_time": _NO_HITS} if self.problem._watched_sides else {}

    def _finish(self, ends: Samples) -> Samples:
        survival = np.ones(len(ends)) if ends._survival is None else ends._survival
        if self._hides_exits or not self.problem._stopping_sides:
            return attrs.evolve(ends, side=-1, survival=survival, alive=None)
        alive = survival
        if self._has_two_chances:
            alive = np.ones(len(ends)) if ends._alive is None else ends._alive
        with np.errstate(all="ignore"):
            given_alive = np.minimum(survival / np.where(alive > 0, alive, 1.0), 1.0)
            weight = shared(ends.weight) * alive
        return attrs.evolve(ends, side=-1, weight=weight, survival=given_alive, alive=alive)

    def _advance_on_grids(
        self, span: Span, counts: Sequence[int], rng: np.random.Generator
    ) -> Sequence[Samples] | None:
        return None

    def _at_once(self, span: Span, moved: Samples) -> Samples:
        """Give chances of 0 or 1 to paths that were put somewhere in no time."""
        if not self.problem._watched_sides:
            return self._carrying(span, moved, np.array(shared(moved.side) < 0, float), None)
        met = lines_met(span.domain, shared(moved.position))
        alive = np.array(~met[..., list(self.problem._stopping_sides)].any(axis=-1), float)
        survival = np.array(~met.any(axis=-1), float)
        return self._carrying(span, moved, survival, alive if self._has_two_chances else None)

    def _carrying(
        self, span: Span, moved: Samples, survival: Array, alive: Array | None
    ) -> Samples:
        position, side = moved.position, np.array(-1)
        chance = survival if alive is None else alive
        if self.problem._stopping_sides and (dead := chance == 0).any():
            # A dead path stays where it last was, so that no callback sees a point outside.
            position = np.require(position, requirements="W")
            rows = indices(np.broadcast_to(dead, len(span)))
            put_points(position, rows, take_points(span.position, rows))
            side = dead.astype(np.int8) - 1
        # A stopped path's time would matter, and a wrapper that read this one would be misled.
        unknown = {"time": _NO_HITS} if self._hides_exits else {}
        return attrs.evolve(
            moved, position=position, side=side, survival=survival, alive=alive, unknown=unknown
        )

    @property
    def _has_two_chances(self) -> bool:
        return bool(self.problem._watched_sides and self.problem._stopping_sides)

    @property
    def _hides_exits(self) -> bool:
        """Whether paths that a side stops still count, though nothing is known of them."""
        return bool(self.problem._stopping_sides) and not self.problem._discards_exits


@attrs.frozen
class _AlsoAlive(Sampler):
    """A conditional sampler that also gives the chance of meeting none of some sides' lines."""

    sampler: Sampler
    sides: tuple[int, ...]

    conditional: ClassVar[bool] = True

    def objection(self, step: Step) -> str | None:
        return None  # the sampler inside is asked as it moves

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        return self.sampler._move_and_weigh(step, rng, self.sides)


def unconditional(ends: Samples) -> Samples:
    """Paths as `Simulation.sample` gives them, where a payoff sees them given that they live."""
    if ends._alive is None:
        return ends
    with np.errstate(all="ignore"):
        survival = ends.survival * ends._alive
    return attrs.evolve(ends, survival=survival, alive=None, unknown={**ends._unknown, **_NO_EXITS})
