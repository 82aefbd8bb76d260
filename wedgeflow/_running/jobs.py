"""What one chunk of `sample`, `estimate` or `paths` computes. All of it can be pickled."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, columns, shared
from wedgeflow._base.checks import Point
from wedgeflow._running.diagnostics import Extremes, Weights
from wedgeflow._running.moments import Moments
from wedgeflow.domains.base import Domain
from wedgeflow.samplers.base import Sampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.march import march, record
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import weighted

RandomStart: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]
Payoff: TypeAlias = Callable[[Samples], ArrayLike]


def starts(domain: Domain, start: Point | RandomStart, n: int, rng: np.random.Generator) -> Array:
    """``(n, 2)`` starting points, checked to lie in the domain."""
    if callable(start):
        drawn = checks.shaped("start(n, rng)", start(n, rng), (n, 2), f"of shape (n, 2) = ({n}, 2)")
        points = columns(drawn[:, 0], drawn[:, 1])
    else:
        points = np.array([start])
    inside = domain.contains(points)
    if not inside.all():
        raise ValueError(
            f"start must lie in the domain; {tuple(points[~inside][0].tolist())} is outside "
            f"{domain!r}. Points are Cartesian (wf.polar converts), and a Quadrant lies above its "
            "corner unless its signs are -1."
        )
    return np.broadcast_to(points, (n, 2))


@attrs.frozen
class Draw:
    """Ended paths, with the sums of the scheme's own weights."""

    problem: Problem
    scheme: Scheme
    sampler: Sampler
    start: Point | RandomStart

    def __call__(self, n: int, rng: np.random.Generator) -> tuple[Samples, Weights]:
        start = self._starts(n, rng)
        samples = march(self.problem, self.scheme, self.sampler, start, rng)
        weights = Weights.of(samples.weight) if self.scheme.weighted else Weights()
        return weighted(self.problem.until, samples), weights

    def at_times(self, times: Array, n: int, rng: np.random.Generator) -> Array:
        """Positions along the way."""
        start = self._starts(n, rng)
        return record(self.problem, self.scheme, self.sampler, start, rng, times)

    def _starts(self, n: int, rng: np.random.Generator) -> Array:
        if callable(self.start):
            return starts(self.problem.domain, self.start, n, rng)
        return np.broadcast_to(self.start, (n, 2))  # checked when the simulation was built


@attrs.frozen(eq=False)
class Summary:
    """All that `estimate` keeps of some paths. ``shape`` is that of one path's payoff."""

    shape: tuple[int, ...]
    moments: Moments
    extremes: Extremes
    weights: Weights
    bias_total: Array

    def __add__(self, other: Summary) -> Summary:
        if self.shape != other.shape:
            raise ValueError(
                f"f must always return the same columns; got {self.shape} and then {other.shape}."
            )
        return Summary(
            self.shape,
            self.moments + other.moments,
            self.extremes + other.extremes,
            self.weights + other.weights,
            self.bias_total + other.bias_total,
        )


@attrs.frozen
class Summarise:
    """The summary of a payoff; with ``finer``, that of 2·fine − coarse over independent paths."""

    f: Payoff
    draw: Draw
    finer: Draw | None

    def __call__(self, n: int, rng: np.random.Generator) -> Summary:
        values, weights = self._payoff(self.draw, n, rng)
        shape, values = values.shape[:-1], values.reshape(-1, n)
        bias = np.zeros(len(values))
        if self.finer is not None:
            fine, fine_weights = self._payoff(self.finer, n, rng)
            excess = 2 * (values - fine)
            values, bias, weights = values - excess, excess.sum(axis=1), weights + fine_weights
        return Summary(shape, Moments.of(values), Extremes.of(values), weights, bias)

    def _payoff(self, draw: Draw, n: int, rng: np.random.Generator) -> tuple[Array, Weights]:
        """Weighted values, with paths along the last axis."""
        samples, weights = draw(n, rng)
        try:
            values = checks.floats("f(samples)", self.f(samples))
        except TypeError as error:
            if samples.local_time is None and "None" in str(error):
                error.add_note(
                    f"Samples.local_time is None, since {draw.sampler!r} does not yield it. For a "
                    "Reflected process, scheme=wf.Euler(steps) chooses a sampler that does."
                )
            raise
        if values.ndim not in (1, 2) or len(values) != n or not values.size:
            raise ValueError(
                f"f must return one value or one row for each path, shape ({n},) or ({n}, k); got "
                f"shape {values.shape}. For several payoffs, use np.column_stack([a, b])."
            )
        values = np.ascontiguousarray(values.T)
        if np.any(shared(samples.weight) != 1):
            with np.errstate(all="ignore"):
                values = np.where(samples.weight == 0, 0.0, values * samples.weight)
        if not np.isfinite(values).all():
            hint = (
                " Some paths never exit, and have time inf and a NaN position: give them a value "
                "with np.where(s.exited, ..., 0), or set a horizon."
            )
            raise ValueError(
                f"f must return finite values; got {values[~np.isfinite(values)][0]}."
                + hint * bool(np.isinf(samples.time).any())
            )
        return values, weights
