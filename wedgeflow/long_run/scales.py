"""The length and time scales of a process, and the time steps that suit them.

Each figure here has the dimensions of what it measures, so a change of units changes no decision.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.domains.base import Domain
from wedgeflow.domains.box import Box
from wedgeflow.long_run.walk import Motion, Track, along

_PUSHED = 0.75  # how far other sides may push a path in one step, in its standard deviations
_DRIFT_CHANGE = 0.3  # how far a step's change of drift may move a path, relative to its noise
_DIFFUSION_CHANGE = 0.5
_MOST_HALVINGS = 200


def watched_directions(domain: Domain) -> Array:
    """The axes, and the normals of the sides that are not along them."""
    normals = domain.normals[list(domain._finite_sides)]
    return np.vstack([np.eye(domain.dimension), normals[np.count_nonzero(normals, axis=1) > 1]])


def widths(domain: Domain) -> Array:
    """How far the domain reaches along each of its `watched_directions`, where that is known."""
    if isinstance(domain, Box):
        return np.asarray(domain._bounds[1] - domain._bounds[0])
    return np.full(len(watched_directions(domain)), math.inf)


@attrs.frozen(eq=False)
class Scales:
    """The scales of a track along each of the `watched_directions`.

    Attributes
    ----------
    mean, spread : ndarray
        The mean and the standard deviation among the paths.
    time : ndarray
        How long the noise takes to cover that spread. A single queue relaxes in eight such times.
    step : ndarray
        The longest time step that is accurate enough in this direction.
    """

    mean: Array
    spread: Array
    time: Array
    step: Array

    @classmethod
    def of(cls, motion: Motion, track: Track) -> Scales:
        directions, reflection = watched_directions(motion.domain), motion.problem.reflection
        assert reflection is not None
        heights = along(directions, track)
        spread = np.sqrt(heights.var(axis=2).mean(axis=0))
        time = spread**2 / (motion.deviations(directions, track.points[-1]) ** 2).mean(axis=1)
        # A step is exact for a side's own pushes, but applies other sides' pushes all at once.
        others = np.abs(directions @ motion.domain.normals.T) < 1 - 1e-9
        pushed = np.abs(directions @ reflection.directions * others) @ track.rates.mean(axis=1)
        step = time / np.maximum(1, pushed * time / (_PUSHED * spread))
        return cls(heights.mean(axis=(0, 2)), spread, time, step)

    def is_near(self, other: Scales) -> bool:
        """Whether the two differ by no more than a few hundred paths would by chance."""
        moved, grown = (self.mean - other.mean) / self.spread, np.log(self.spread / other.spread)
        return bool(np.abs(moved).max() < 0.25 and np.abs(grown).max() < 0.25)

    def steps(self, longest: float, most: int) -> tuple[float, ...] | None:
        """The steps from one observation to the next; None if there are more than ``most``.

        The slowest direction sets the time between observations. A quicker one soon forgets, so it
        needs its short steps only just before an observation. Going back from there, steps double.
        """
        steps: list[float] = []
        back = 0.0
        while back < 0.6 * self.time.max():
            if len(steps) >= most:
                return None
            steps.append(min(longest, float(np.maximum(self.step, back - 2 * self.time).min())))
            back += steps[-1]
        return tuple(reversed(steps))


def longest_step(motion: Motion, points: Array, step: float, rng: np.random.Generator) -> float:
    """Halve a step until it cannot cross the domain, and the coefficients change little in it."""
    directions = watched_directions(motion.domain)
    before = motion.deviations(directions, points)
    noise = _typical(before)

    def suits(duration: float) -> bool:
        if np.any(noise * math.sqrt(duration) > widths(motion.domain) / 2):
            return False
        if motion.order(points, duration) == 0:
            return False
        if motion.problem.is_constant:
            return True
        ends = motion.move(motion.step(points, duration), rng).position.T
        turn = _typical(directions @ (motion.drift(ends) - motion.drift(points)))
        swell = _typical(motion.deviations(directions, ends) - before)
        change = np.maximum(turn * math.sqrt(duration) / _DRIFT_CHANGE, swell / _DIFFUSION_CHANGE)
        return bool(np.all(change <= noise))

    for _ in range(_MOST_HALVINGS):
        if suits(step):
            break
        step /= 2
    return step


def _typical(values: Array) -> Array:
    return np.asarray(np.sqrt((values**2).mean(axis=1)))
