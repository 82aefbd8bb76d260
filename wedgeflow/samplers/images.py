"""Algorithms I and II of Bras and Kohatsu-Higa, arXiv:2107.02171.

Both cross a chain of small wedges of angle Θ = π/m ≤ α. In each of those the method of images gives
the exit and the surviving point exactly, and the strong Markov property joins these legs of the
path. Algorithm I keeps each small wedge inside the domain, and stops on a true side. Algorithm II
centres each one on the path, and folds back whatever sticks out of the domain.
"""

from __future__ import annotations

from typing import final

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, cartesian, indices, norm, put_points, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.domains.side import ROUNDING
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.first_exit import sub_wedge_order
from wedgeflow.samplers._kernels.image_leg import image_leg
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import fold, free_step, wind
from wedgeflow.samples import Samples

_MOST_IMAGES = 64  # a leg costs about m² operations


def _epsilon(value: float) -> float:
    epsilon = checks.number("epsilon", value)
    if epsilon < 0:
        raise ValueError(f"epsilon must be 0, or small and positive like 0.03; got {epsilon:g}.")
    return epsilon


def _max_folds(value: int) -> int:
    return checks.count("max_folds", value, 100_000)


@final
@attrs.frozen
class ImageSampler(Sampler):
    """The method of images of Bras and Kohatsu-Higa, for stopped or reflected motion.

    The motion must have no drift. A path crosses a chain of smaller wedges, and
    ``Samples.iterations`` counts them; the paper calls that count N. The wedge's angle must be at
    least π/64 after whitening, which is the linear map that makes the noise standard.

    Parameters
    ----------
    epsilon : float, optional
        The threshold of the paper's approximation near the corner. Once radius²/(time left) is
        below it, a reflected path ends with the radius of a free path and a uniform angle. The
        default, 0, is exact.
    max_folds : int, optional
        The most iterations for a reflected path. A limit is needed because N has an infinite mean
        when ``epsilon`` is 0. A path that reaches it is finished by the method of `WindingSampler`,
        which is also exact.

    Examples
    --------
    >>> free, start = wf.BrownianMotion(), wf.polar(1.5, 0.3)
    >>> sim = wf.Simulation(wf.Wedge(0.9), free, start, 1.0, sampler="images")
    >>> print(f"{sim.sample(10_000, rng=0).iterations.mean():.1f} legs")
    1.4 legs

    References
    ----------
    Bras and Kohatsu-Higa, arXiv:2107.02171: Algorithms I and II.
    """

    epsilon: float = attrs.field(default=0.0, converter=_epsilon)
    max_folds: int = attrs.field(default=200, converter=_max_folds)

    def objection(self, step: Step) -> str | None:
        if (
            reason := needs.corner(step)
            or needs.no_drift(step)
            or needs.absorbing_or_foldable(step)
        ):
            return reason
        thinnest = step.frame.angle.min()
        if sub_wedge_order(thinnest) > _MOST_IMAGES:
            return (
                f"it needs an angle of at least π/{_MOST_IMAGES} once the noise is made standard, "
                f"and this one is {thinnest:g}"
            )
        return None

    def is_exact(self, step: Step) -> bool:
        return self.epsilon == 0 or step.reflection is None

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        radius, angle = step.frame.polar(step.position)
        if step.reflection is None:
            return _stopped(step, radius, angle, rng)
        return self._reflected(step, radius, angle, rng)

    def _reflected(
        self, step: Step, radius: Array, angle: Array, rng: np.random.Generator
    ) -> Samples:
        """Algorithm II."""
        remaining = np.full(len(step), step.duration, dtype=float)
        folds = np.zeros(len(step), dtype=np.int64)
        live = np.arange(len(step))
        for iteration in range(1, self.max_folds + 1):
            checkpoint()
            folds[live] = iteration
            nearness = radius[live] ** 2 / remaining[live]
            cornered = nearness < self.epsilon
            # A radius about to underflow would never get away from the apex.
            wound = ~cornered & ((iteration == self.max_folds) | (nearness < 1e-100))
            for ends, finish in ((cornered, _from_corner), (wound, wind)):
                if ends.any():
                    rows = live[ends]
                    state = radius[rows], angle[rows], take(step.frame.angle, rows), remaining[rows]
                    radius[rows], angle[rows] = finish(*state, rows.size, rng)
            live = live[~(cornered | wound)]
            if not live.size:
                break

            opening = take(step.frame.angle, live)
            order = sub_wedge_order(opening)
            middle = np.broadcast_to(np.pi / order / 2, live.size)
            radius[live], turn, time = image_leg(radius[live], middle, order, remaining[live], rng)
            angle[live] = fold(angle[live] + turn - middle, opening)
            remaining[live] -= time
            live = live[np.isfinite(time)]
        position = step.frame.restore(*cartesian(radius, angle))
        return Samples(step.domain, position, step.duration, iterations=folds)


def _from_corner(
    radius: Array,
    angle: Array,
    opening: Array,
    duration: Array,
    size: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw from the first term of the reflected density, which needs no normalising: C(ε) = 1."""
    return norm(*free_step(radius, duration, size, rng)), opening * rng.random(size)


def _stopped(step: Step, radius: Array, angle: Array, rng: np.random.Generator) -> Samples:
    """Algorithm I."""
    n, frame = len(step), step.frame
    clock, side, legs = np.zeros(n), np.full(n, -1), np.zeros(n, dtype=np.int64)
    live = np.arange(n)
    while live.size:
        checkpoint()
        opening, horizon = take(frame.angle, live), take(np.asarray(step.duration), live)
        order = sub_wedge_order(opening)
        width = np.pi / order
        slack = (opening - width) * (opening - width > ROUNDING * width)
        offset = np.clip(angle[live] - width / 2, 0, slack)
        start = np.clip(angle[live] - offset, 0, width)
        left = horizon - clock[live]
        radius[live], turn, time = image_leg(radius[live], start, order, left, rng)
        angle[live] = offset + turn
        clock[live] = np.minimum(clock[live] + time, horizon)
        legs[live] += 1
        hit = np.isfinite(time)
        on_side = hit & (offset == (turn > 0) * slack)
        side[live[on_side]] = turn[on_side] > 0
        live = live[hit & ~on_side]

    position, exited = frame.restore(*cartesian(radius, angle)), indices(side >= 0)
    put_points(position, exited, frame.select(exited).on_side(side[exited], radius[exited]))
    return Samples(step.domain, position, clock, side, iterations=legs)
