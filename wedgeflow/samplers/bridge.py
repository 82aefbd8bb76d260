"""Stopped motion with drift, exactly and without weights.

Draw the free end point y once. Given y the path is a Brownian bridge, whatever the drift. With
the apex as origin, a bridge from x to y over time t is

    X(s) = Z(u)·t/(t + u),   s = u·t/(t + u),

where Z is Brownian motion from x with drift y/t. A wedge is a cone, so X leaves it exactly when
Z does. A horizon therefore reduces to no horizon, which `first_exit` samples exactly.
"""

from __future__ import annotations

from typing import final

import attrs
import numpy as np

from wedgeflow._base.arrays import ALL, Rows, put_points, take, take_points, within
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.first_exit import first_exit
from wedgeflow.samplers._kernels.line import near_a_side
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
        rows: Rows
        if needs.horizon(step) is None:
            end = step.free_end(rng)
            rows = near_a_side(step, end)
            near = step.select(rows)
            drift = near.frame.whiten(take_points(end, rows))
            for component in drift:
                component /= near.duration
        else:
            end, rows, near = np.full((2, n), np.nan).T, ALL, step
            drift = step.frame.whiten_vector(np.zeros(2) if step.drift is None else step.drift)
        if not len(near):
            return Samples(step.domain, end, duration)

        frame = near.frame
        exits, legs = first_exit(*frame.polar(near.start), drift, frame.angle, len(near), rng)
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
