"""Stopped motion with drift, exactly and without weights.

Draw the free end point y once. Given y the path is a Brownian bridge, whatever the drift. With
the apex as origin, a bridge from x to y over time t is

    X(s) = Z(u)·t/(t + u),   s = u·t/(t + u),

where Z is Brownian motion from x with drift y/t. A wedge is a cone, so X leaves it exactly when
Z does. A horizon therefore reduces to no horizon, which `first_exit` samples exactly.

In a short step few paths exit, and they are picked first. Let pᵢ be the chance that the bridge
touches the line of side i. In a convex wedge with p₀ + p₁ < 1, line i is chosen with chance pᵢ, and
otherwise there is no exit. Given that it touches line i, the path until then is a bridge to the
mirror image of y in that line. That bridge is run, and its exit is kept if it is through side i.
"""

from __future__ import annotations

import math
from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import (
    ALL,
    Array,
    Rows,
    indices,
    put_points,
    take,
    take_points,
    unit,
    within,
)
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.first_exit import Exits, first_exit
from wedgeflow.samplers._kernels.line import NEGLIGIBLE, near_a_side, touching_exponents
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples


@final
@attrs.frozen
class BridgeSampler(Sampler):
    """Exact stopped motion in any wedge, with drift and covariance, with or without a horizon.

    Examples
    --------
    >>> wf.Simulation(wf.Wedge(4), wf.BrownianMotion((1, 0)), (1, 1), 1.0).sampler
    BridgeSampler()
    """

    def objection(self, step: Step) -> str | None:
        return needs.corner(step) or needs.absorbing(step)

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        duration, n = np.asarray(step.duration, dtype=float), len(step)
        rows: Rows = ALL
        line = None
        if needs.horizon(step) is None:
            end = step.free_end(rng)
            if step.start.ndim == 2 and step.domain.convex:
                rows, line = _candidates(step, end, rng)
            else:
                rows = near_a_side(step, end)
            near = step.select(rows)
            if not len(near):
                return Samples(step.domain, end, duration)
            drift = near.frame.whiten(take_points(end, rows))
            if line is not None:
                _mirror(*drift, line, near.frame.angle)
            for component in drift:
                component /= near.duration
        else:
            end, near = np.full((2, n), np.nan).T, step
            drift = step.frame.whiten_vector(np.zeros(2) if step.drift is None else step.drift)
            if not n:
                return Samples(step.domain, end, duration)

        frame = near.frame
        exits, legs = first_exit(*frame.polar(near.start), drift, frame.angle, len(near), rng)
        if line is not None:
            exits = _through_chosen_side(exits, line)
        iterations = np.ones(n, dtype=np.int64)
        iterations[rows] = legs
        if not exits.rows.size:
            return Samples(step.domain, end, duration, iterations=iterations)
        exited = within(rows, exits.rows)
        horizon = take(duration, exited)
        shrink = 1 / (1 + exits.time / horizon)
        put_points(end, exited, frame.select(exits.rows).on_side(exits.side, exits.radius * shrink))
        time, side = np.full(n, duration), np.full(n, -1)
        time[exited] = np.minimum(exits.time * shrink, horizon)
        side[exited] = exits.side
        return Samples(step.domain, end, time, side, iterations=iterations)


def _candidates(step: Step, end: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The paths that may exit, and the line chosen for each; −1 for those with p₀ + p₁ ≥ 1."""
    first, second = touching_exponents(step, end)
    least = np.minimum(first, second)
    rows = indices(least < NEGLIGIBLE)
    # The uniform that chooses is exp(−level), so most paths are ruled out without any exp.
    level = rng.standard_exponential(rows.size)
    left = indices(level + math.log(2) >= least[rows])
    rows, uniform = rows[left], np.exp(-level[left])
    chance = np.exp(-first[rows])
    either = chance + np.exp(-second[rows])
    left = indices(uniform <= either)
    return rows[left], np.where(either < 1, uniform > chance, -1)[left]


def _mirror(u: Array, v: Array, line: Array, opening: Array) -> None:
    """Reflect whitened points, in place, each in the line of side 0 or 1; −1 leaves it alone."""
    cos, sin = unit(opening * (line == 1))
    shift = 2 * (v * cos - u * sin) * (line >= 0)
    u += shift * sin
    v -= shift * cos


def _through_chosen_side(exits: Exits, line: Array) -> Exits:
    """Keep exits through the chosen side; paths that chose the other side cover the rest."""
    kept = indices(line[exits.rows] != 1 - exits.side)
    return Exits(*[values[kept] for values in exits])
