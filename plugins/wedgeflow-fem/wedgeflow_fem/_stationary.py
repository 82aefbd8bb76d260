"""The steady state: its means, local-time rates, density and draws."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._answer import Answer, Goal, Trial
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._density import Density, draws, log_density, own_blame
from wedgeflow_fem._expectation import NAME
from wedgeflow_fem._mesh import Mesh
from wedgeflow_fem._occupation import Occupation
from wedgeflow_fem._outline import is_bounded
from wedgeflow_fem._payoff import weighted
from wedgeflow_fem._setting import Setting
from wedgeflow_fem._space import Space
from wedgeflow_fem._study import Method


@attrs.frozen(eq=False)
class _Steady(Goal):
    """A goal in the steady state. It reuses the mesh and factorisations of a ``base`` answer."""

    base: Answer | None

    def first_mesh(self, rtol: float) -> Mesh:
        return super().first_mesh(rtol) if self.base is None else self.base.fine.space.mesh

    def solved(self, space: Space, tolerance: float) -> tuple[Occupation, Array]:
        for trial in self.base.trials if self.base else ():
            if trial.detail and (trial.space.mesh, trial.space.degree) == (
                space.mesh,
                space.degree,
            ):
                occupation = trial.detail
                break
        else:
            generator = self.setting.generator(space, self.setting.equations[0], tolerance)
            occupation = Occupation.of(generator, 0.0, self.setting.starts[0])
        return occupation, occupation.excursion / (space.cells.weights @ occupation.excursion)


@attrs.frozen(eq=False)
class _Means(_Steady):
    """The means of a function of the user's points, and then the sides' rates."""

    g: Callable[[Array], Array] | None
    least_rate: float | None  # in natural units; a rate below it is judged by it

    def solve(self, space: Space, tolerance: float) -> Trial:
        occupation, density = self.solved(space, tolerance)
        load, doubt, size, floor = np.zeros((space.size, 0)), *np.zeros((3, 0))
        if (g := self.g) is not None:
            load, doubt, size = space.cells.load(
                lambda _, y: g(self.setting.chart.to_user(y)).reshape(*y.shape[:2], -1),
                density,
                tolerance,
            )
            floor = 0 * size
        if self.least_rate is not None:
            pushes = occupation.generator.local_times
            # A side that does not push has a rate of exactly 0, which any unit will do for.
            lengths = np.linalg.norm(self.setting.equations[0].pushes, axis=1)
            least = self.least_rate / self.setting.length / np.where(lengths > 0, lengths, 1)
            load, doubt = np.hstack([load, pushes]), np.append(doubt, 0 * least)
            size = np.append(size, np.maximum(np.abs(density @ pushes), least))
            floor = np.append(floor, least)
        value = density @ load

        def blame(need: Array) -> Array:
            return weighted(_blame(occupation, density, load), need)

        doubt = doubt + occupation.leak * size
        return Trial(space, value, size, blame, floor, doubt, occupation, occupation.leak)


@attrs.frozen(eq=False)
class _Density(Density, _Steady):
    def solve(self, space: Space, tolerance: float) -> Trial:
        occupation, density = self.solved(space, tolerance)

        def blame(_: Array) -> Array:
            smooth = space.cells.mass @ np.tanh(
                density / np.abs(density @ space.cells.mass @ density)
            )
            afar = _blame(occupation, density, smooth[:, None])[:, 0]
            return np.asarray(own_blame(space, density) + afar)

        return Trial(
            space, np.ones(1), np.ones(1), blame, 0.0, occupation.leak, density, occupation.leak
        )


def _blame(occupation: Occupation, density: Array, load: Array) -> Array:
    """Each cell's share in a mean's error, from the dual problem, which is Poisson's equation."""
    centred = load - np.outer(occupation.generator.space.cells.weights, density @ load)
    return occupation.generator.blame(density, occupation.extended(centred, 0 * centred))


@attrs.frozen(eq=False)
class SteadyState:
    """The object behind a `wf.StationaryLaw`."""

    setting: Setting
    method: Method

    def __attrs_post_init__(self) -> None:
        if not self.setting.is_steady:
            raise ValueError(
                "There is no steady state, since the coefficients change in time. Give a drift "
                "and a diffusion that do not depend on t."
            )
        if is_bounded(self.setting.model.domain):
            return
        reason = _fluid_escape(self.setting) if self.setting.is_plain else None
        if not self.setting.is_plain and self._base.diverges:
            reason = "its mass keeps moving outwards as the mesh is extended"
        if reason:
            raise ValueError(
                f"The process is unstable, or too nearly so to have a mean: {reason}. "
                "Strengthen the drift towards the walls, or bound the domain."
            )

    def expect(self, g: Callable[[Array], Array]) -> wf.Solution:
        shape = g(self.setting.chart.origin[None].copy()).shape[1:]
        answer = self._answer(("means", shape), lambda each, base: _Means(each, base, g, None))
        value, size = answer.fine.value.reshape(shape), answer.fine.size.reshape(shape)
        error = answer.error.reshape(shape) + (math.inf if answer.diverges else 0)
        return wf.Solution(value, error, NAME, size=size, cause=answer.cause)

    def local_time_rate(self) -> Array:
        return np.maximum(self._rates.fine.value, 0)

    def logpdf(self, points: Array) -> Array:
        return log_density(self._density.fine, self.setting.chart, points)

    def rvs(self, n: int, generator: np.random.Generator) -> Array:
        return draws(self._density.fine, self.setting.chart, n, generator)

    @cached_property
    def _base(self) -> Answer:
        """A first answer, refined for the mean squared distance and the rates that are not tiny."""

        def goal(setting: Setting) -> Goal:
            def squares(x: Array) -> Array:
                return np.asarray(np.linalg.norm(setting.chart.to_mesh(x), axis=1) ** 2)

            return _Means(setting, None, squares, 1e-2)

        return self.method.answer(self.setting, "base", goal)

    @cached_property
    def _rates(self) -> Answer:
        answer = self._answer("rates", lambda each, base: _Means(each, base, None, 1e-11))
        return self.method.checked(answer, "the local-time rates")

    @cached_property
    def _density(self) -> Answer:
        return self.method.checked(self._answer("density", _Density), "the density")

    def _answer(self, question: object, goal: Callable[[Setting, Answer | None], Goal]) -> Answer:
        base = self._base if self.method.reference is None else None
        return self.method.answer(self.setting, str(question), lambda each: goal(each, base))


def _fluid_escape(setting: Setting) -> str | None:
    """How constant coefficients carry a path off, if they do so freely or along one wall."""
    equation, domain = setting.equations[0], setting.model.domain
    numbers = [n for n, side in enumerate(domain.sides) if side.finite]
    normals, drift = setting.chart.normals[numbers], equation.drift(0.0, setting.starts)
    inward, slack = normals @ drift, 1e-12 * np.linalg.norm(drift)
    if (inward >= -slack).all() if domain.convex else (inward >= -slack).any():
        return "the drift does not bring it back to the walls"
    for number, normal, towards in zip(numbers, normals, -inward, strict=True):
        side, push = domain.sides[number], equation.pushes[number]
        if domain.dimension == 2 and towards > 0:
            direction = setting.chart.inverse @ side.direction
            speed = (drift + push * towards / (push @ normal)) @ direction
            if side.whole or speed >= -slack * np.linalg.norm(direction):
                return f"it slides away along side {number}"
    return None
