"""What `StationaryLaw` checks, and what it works out for a solver that has left it out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.columns import protected
from wedgeflow.processes.watched import watched_sides
from wedgeflow.records.integral import check_constant
from wedgeflow.solution import Solution, held_to
from wedgeflow.solvers.base import Solver, lacking
from wedgeflow.solvers.closed_forms import ClosedForms
from wedgeflow.solvers.model import Model

_HIGHEST_DEGREE = 100
_LARGEST_EXPONENT = 230  # whose exponential is about `checks.LARGEST`


@attrs.frozen(eq=False)
class Steady:
    """A solver's stationary law, with the methods that it lacks filled in. Points are (n, d)."""

    model: Model
    solver: Solver
    solved: Any
    rtol: float

    def ask(self, name: str, *arguments: object) -> Any:
        """Call one of the object's methods, or say that it has none."""
        if not self._has(name):
            raise lacking(self.solver, f"a stationary law's {name}", self._instead(name))
        return getattr(self.solved, name)(*arguments)

    def expect(self, g: Callable[[Array], ArrayLike]) -> Solution:
        def checked(points: Array) -> Array:
            values = checks.floats("g(x)", g(protected(points)))
            if not np.isfinite(values).all():
                raise ValueError(
                    f"g must return finite values; got {values[~np.isfinite(values)][0]}."
                )
            if values.ndim > 2 or values.shape[:1] not in ((), (len(points),)):
                raise ValueError(
                    f"g must return one value or one row for each point, shape ({len(points)},) "
                    f"or ({len(points)}, k); got shape {values.shape}."
                )
            if not values.ndim:
                check_constant("g", g, points, values)
            return values if values.ndim else np.full(len(points), values)

        return held_to(self.ask("expect", checked), self.rtol)

    def mean(self) -> Array:
        if self._has("mean"):
            return np.array(self.ask("mean"))
        return self.moment(np.eye(self.model.domain.dimension, dtype=int))

    def cov(self) -> Array:
        if self._has("cov"):
            return np.array(self.ask("cov"))
        mean = self.mean()
        i, j = np.indices((len(mean), len(mean))).reshape(2, -1)
        products = self.expect(lambda x: (x - mean)[:, i] * (x - mean)[:, j])
        return products.value.reshape(len(mean), -1)

    def moment(self, orders: Array) -> Array:
        values = self._own_or_mean(
            "moment", lambda x: np.prod(x[:, None] ** orders, axis=2), orders
        )
        if not np.isfinite(values).all():
            raise OverflowError("A moment is too large for a float. Use a larger unit of length.")
        return values

    def sf(self, level: Array, direction: Array) -> Array:
        chance = self._own_or_mean("sf", lambda x: x @ direction.T > level, level, direction)
        return chance.clip(0, 1)  # an extrapolated mean can overshoot

    def mgf(self, theta: Array) -> Array:
        def g(x: Array) -> Array:
            if (exponent := x @ theta.T).max(initial=0) > _LARGEST_EXPONENT:
                raise OverflowError(
                    "exp(θ·x) overflows at points that the solver needs, so the mgf may diverge at "
                    "this θ. Try a smaller θ."
                )
            return np.asarray(np.exp(exponent))

        return self._own_or_mean("mgf", g, theta)

    def logpdf(self, points: Array) -> Array:
        return self._inside("logpdf", points, -np.inf)

    def pdf(self, points: Array) -> Array:
        if self._has("pdf"):
            return self._inside("pdf", points, 0.0)
        logs = self.logpdf(points)
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(logs))

    def _instead(self, name: str) -> str:
        """What to do about a method that the solver lacks."""
        if ClosedForms().objection(self.model) is None:
            return "Leave out solver=, since this model has a closed form."
        if self.model.domain.dimension <= 2 and not self.model.complication:
            return 'Use solver="fem", from the plugin wedgeflow-fem.'
        return {
            "rvs": "Neither the closed forms nor the finite elements can draw from this model. "
            "Start a simulation at the mean, and discard a warm-up.",
            "logpdf": "Neither the closed forms nor the finite elements have this model's density. "
            "For the probability of a region, use sf or expect.",
        }.get(name, "")

    def _has(self, name: str) -> bool:
        return hasattr(self.solved, name)

    def _own_or_mean(self, name: str, g: Callable[[Array], Array], *arguments: Array) -> Array:
        if self._has(name):
            return np.array(self.ask(name, *arguments))
        return np.array(self.expect(g).value) if len(arguments[0]) else np.empty(0)

    def _inside(self, name: str, points: Array, outside: float) -> Array:
        values, rows = np.full(len(points), outside), indices(self.model.domain.contains(points))
        values[rows] = self.ask(name, points[rows])
        return values


def check(model: Model) -> None:
    """Refuse a model that has rows or absorbing sides, for which no solver has a steady state."""
    if model.rows is not None:
        raise ValueError(
            "StationaryLaw takes one drift and one covariance, but this process has rows of them. "
            "Build one law for each row."
        )
    watched_sides(model.process, model.domain)  # this refuses watched sides with reflection
    if absorbing := model.pieces[0][1].absorbing_sides:
        fault = f"side {absorbing[0]} absorbs"
        if len(absorbing) == len(model.domain.sides) > 1:
            fault = f"{'both' if len(absorbing) == 2 else 'all'} sides absorb"
        raise ValueError(
            f"There is no stationary law, since {fault}. Make every side reflect, with "
            "wf.Reflected(process, directions=...), and leave out its argument sides=."
        )


def orders(given: list[ArrayLike], dimension: int) -> Array:
    """The orders of moments, as integers with one for each coordinate along the last axis."""
    arrays = [checks.finite("An order", each) for each in given] + [np.zeros(())] * dimension
    table = np.stack(np.broadcast_arrays(*arrays), axis=-1)
    if table[..., dimension:].any():
        raise ValueError(f"A moment takes one order for each of the {dimension} coordinates.")
    table = table[..., :dimension]
    wrong = ((table < 0) | (table % 1 != 0)).any(axis=-1) | (table.sum(axis=-1) > _HIGHEST_DEGREE)
    if wrong.any():
        raise ValueError(
            f"The orders must be whole numbers, 0 or more, that add up to at most "
            f"{_HIGHEST_DEGREE}; got {' and '.join(f'{each:g}' for each in table[wrong][0])}."
        )
    return table.astype(int)


def levels(level: ArrayLike, vectors: Array) -> tuple[Array, Array]:
    """Levels and directions, broadcast against each other."""
    values = checks.not_nan("level", level)
    try:
        shape = np.broadcast_shapes(values.shape, vectors.shape[:-1])
    except ValueError:
        raise ValueError(
            f"level, of shape {values.shape}, must broadcast against the directions, of shape "
            f"{vectors.shape[:-1]}. For every level in every direction, pass level[:, None]."
        ) from None
    return np.broadcast_to(values, shape), np.broadcast_to(vectors, (*shape, vectors.shape[-1]))


def generator(rng: checks.Seed) -> np.random.Generator:
    """The generator for whatever `Simulation.sample` accepts as ``rng``."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=8))
    return checks.seeded(np.random.default_rng, rng)
