"""A domain, a process and a termination rule, bound together."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, final

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, cycled, read_only, shared, take_points
from wedgeflow._base.values import grown
from wedgeflow.domains.base import Domain
from wedgeflow.domains.reflection import Reflection
from wedgeflow.processes.base import Process
from wedgeflow.processes.rows import parameters_with_rows, with_rows
from wedgeflow.processes.watched import watched_sides
from wedgeflow.processes.wrapper import Wrapper, acting_wrappers
from wedgeflow.samplers.shared_noise import SharedNoise
from wedgeflow.samplers.step import Step
from wedgeflow.termination import Termination

_FAINT = 1e-30


class _Moving(NamedTuple):
    """The paths that a scheme is about to move, and the problem of the simulation that they are in.

    That one has checked the process already, which is too slow to do again at every step.
    """

    whole: Problem
    paths: Array | range
    noise: SharedNoise | None


@final
@grown
@attrs.frozen
class Problem:
    """What a scheme is asked to simulate. Its methods check whatever the process returns.

    Call them with all the positions that `Scheme.advance` was given. They then also attach each
    path's row of parameters, and any noise that it shares with another run.

    Attributes
    ----------
    domain : Domain
        In a simulation, `Stages` are replaced by the stage that is now in force.
    process : Process
        In a simulation, any `Piecewise` in it is replaced by the piece that is now in force.
    until : Termination

    Notes
    -----
    The other keyword is the simulation's own.
    """

    domain: Domain
    process: Process
    until: Termination
    _moving: _Moving | None = attrs.field(default=None, kw_only=True, eq=False, repr=False)

    @cached_property
    def reflection(self) -> Reflection | None:
        """The reflecting sides and their pushes; None if every side absorbs."""
        if (whole := self._whole) and whole.domain is self.domain:
            return whole.reflection
        return self.process.reflection(self.domain)

    @property
    def absorbing_sides(self) -> list[int]:
        """The numbers of the sides that stop a path."""
        reflection = self.reflection
        return [
            i for i in self.domain._finite_sides if reflection is None or not reflection.reflects[i]
        ]

    @property
    def is_constant(self) -> bool:
        """Whether drift and diffusion are both declared constant."""
        drift, diffusion = self._constants
        return drift is not None and diffusion is not None

    def drift(self, t: float, position: Array) -> Array | None:
        """The drift as a `Step` holds it: ``(d,)``, ``(n, d)``, or None if declared zero."""
        constant = self._constants[0]
        if constant is not None:
            return self._by_path(constant, 1, position) if np.count_nonzero(constant) else None
        drift = self._by_path_process(position).drift_at(t, read_only(position))
        expected = f"an array like x in drift(t, x), here of shape {position.shape}"
        return shared(
            checks.for_each_path(f"The drift at t={t:g}", drift, position.shape, expected)
        )

    def diffusion(self, t: float, position: Array) -> Array:
        """The diffusion as a `Step` holds it: ``(d, d)`` or ``(n, d, d)``."""
        constant = self._constants[1]
        if constant is not None:
            return self._by_path(constant, 2, position)
        name, diffusion = f"The diffusion at t={t:g}", self._given_diffusion(t, position)
        if self.domain.dimension != 2:  # only the planar samplers need its inverse
            return _with_faint_noise(diffusion)
        try:
            return checks.invertible(name, diffusion)
        except ValueError:
            return checks.invertible(name, _with_faint_noise(diffusion))

    def step(self, t: float, position: Array, duration: float) -> Step:
        """A step on a time grid, with both coefficients frozen at its start."""
        return self._step(t, position, duration, self.drift(t, position))

    def driftless_step(self, t: float, position: Array, duration: float) -> Step:
        """Like `step` but with no drift, for a scheme that accounts for the drift itself."""
        return self._step(t, position, duration, None)

    def side_at(self, points: Array) -> Array:
        """The absorbing side that each point lies on, or -1."""
        side = np.full(points.shape[:-1], -1)
        for index in reversed(self.absorbing_sides):
            side = np.where(self.domain.touches(points, index), index, side)
        return side

    def _step(
        self, t: float, position: Array, duration: float, drift: Array | None, on_grid: bool = True
    ) -> Step:
        diffusion, noise = self.diffusion(t, position), self._moving and self._moving.noise
        if noise is not None and not noise.serves(len(position)):
            noise = None
        reflection = self.reflection
        return Step(self.domain, position, duration, drift, diffusion, reflection, on_grid, noise)

    def _given_diffusion(self, t: float, position: Array) -> Array:
        name, process = f"The diffusion at t={t:g}", self._by_path_process(position)
        diffusion = checks.floats(name, process.diffusion_at(t, read_only(position)))
        shape = (*position.shape, position.shape[1])
        common = shared(diffusion) if diffusion.shape == shape else diffusion
        if common.shape == shape[1:] or (common.shape, shape[1]) == ((), 1):
            return checks.finite(name, common).reshape(shape[1:])
        expected = f"an array of shape {shape}, one matrix for each point"
        return checks.for_each_path(name, diffusion, shape, expected)

    def _by_path(self, constant: Array, axes: int, position: Array) -> Array:
        """A constant coefficient, or each path's row of it."""
        if constant.ndim == axes:
            return constant
        paths = None if self._moving is None else self._moving.paths
        if paths is not None and len(paths) != len(position):
            raise ValueError(
                "The process has rows of parameters, so a scheme must ask for a step of all the "
                "paths that it was given, and then pick from it with Step.select."
            )
        if paths is None or isinstance(paths, range):
            return cycled(constant, len(position))
        return take_points(constant, paths % len(constant))

    def _by_path_process(self, position: Array) -> Process:
        """The process with a row for each path, for a wrapper that asks it for a coefficient."""
        if not self._has_rows:
            return self.process
        rows = np.arange(len(next(iter(self._parameters_with_rows.values()))))
        return with_rows(self.process, self._by_path(rows, 0, position))

    @property
    def _whole(self) -> Problem | None:
        """The simulation's own problem, unless a scheme has since changed the process."""
        whole = None if self._moving is None else self._moving.whole
        return whole if whole and whole.process is self.process else None

    @cached_property
    def _constants(self) -> tuple[Array | None, Array | None]:
        if whole := self._whole:
            return whole._constants
        drift, diffusion = self.process.constant_drift, self.process.constant_diffusion
        fits = drift is not None and drift.shape[-1] == self.domain.dimension
        if self.process._checks_itself and fits:
            return drift, diffusion
        if drift is not None:
            drift = self._constant("constant_drift", drift, 1)
        if diffusion is not None:
            name = "constant_diffusion"
            diffusion = checks.invertible(name, self._constant(name, diffusion, 2))
        return drift, diffusion

    def _constant(self, name: str, value: Array, axes: int) -> Array:
        dimension = self.domain.dimension
        shape = (*np.shape(value)[:-axes] * self._has_rows, *[dimension] * axes)
        expected = f"of shape {shape}, as the domain has dimension {dimension}"
        return checks.shaped(f"{name} of {type(self.process).__name__}", value, shape, expected)

    # What follows is what the engine asks of a problem.

    def _try_callbacks(self, t: float, position: Array) -> None:
        """Call the process once. A σ that vanishes where paths start is taken for a mistake."""
        if self.process._checks_itself:
            _ = self.reflection  # this is all that depends on the domain
            return
        self.step(t, position, self.until.horizon)
        if self._constants[1] is None:
            checks.invertible(f"The diffusion at t={t:g}", self._given_diffusion(t, position))

    def _for_paths(
        self, domain: Domain, paths: Array | range, noise: SharedNoise | None
    ) -> Problem:
        """The problem that a scheme is given, with some paths in a part of the domain."""
        if domain is self.domain and noise is None and not self._has_rows:
            return self
        return Problem(domain, self.process, self.until, moving=_Moving(self, paths, noise))

    def _rows_with(self, start: object) -> int | None:
        """How many rows of parameters the process and a start have, if either has any."""
        if not (self._has_rows or isinstance(start, np.ndarray)):
            return None
        return checks.common_rows(start=start, **self._parameters_with_rows)

    @property
    def _has_rows(self) -> bool:
        return bool(self._parameters_with_rows)

    @cached_property
    def _parameters_with_rows(self) -> dict[str, Array]:
        whole = self._whole
        return whole._parameters_with_rows if whole else parameters_with_rows(self.process)

    @cached_property
    def _wrappers(self) -> list[Wrapper]:
        """The wrappers that act on the paths, outermost first."""
        return acting_wrappers(self.process)

    @cached_property
    def _watched_sides(self) -> tuple[int, ...]:
        """The sides that stop a scheme's step, but that a path then crosses."""
        return watched_sides(self.process, self.domain)

    @cached_property
    def _stopping_sides(self) -> tuple[int, ...]:
        """The sides that end a path for good."""
        return tuple(side for side in self.absorbing_sides if side not in self._watched_sides)

    @cached_property
    def _discards_exits(self) -> bool:
        return self.until.discards_exits(self.domain)

    @property
    def _has_jumps(self) -> bool:
        return bool(self._wrappers) and any(each.makes_jumps for each in self._wrappers)


def _with_faint_noise(diffusion: Array) -> Array:
    """Make σ invertible where it vanishes, as √max(v, 0) can, since a sampler divides by it.

    Each row of zeros gets a noise far below rounding, in a direction that no other row has.
    """
    noisy = diffusion.any(axis=-1, keepdims=True)
    askew = np.eye(diffusion.shape[-1]) + 0.0137
    return diffusion if noisy.all() else np.where(noisy, diffusion, _FAINT * askew)
