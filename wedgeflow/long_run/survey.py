"""A first look at a process: whether it settles, which steps suit it, and how long it takes.

Paths set out from the empty state, with steps that grow as the paths spread. So a slow process
takes no more steps than a quick one, and one that spreads for ever is soon found out. Two copies
then start from the two ends of the paths' range, and follow one Brownian motion until they agree.
"""

from __future__ import annotations

import contextlib
from collections import deque

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow.domains.box import Box
from wedgeflow.laws.stationary.product import NO_WALL, unstable
from wedgeflow.long_run.scales import Scales, longest_step, watched_directions, widths
from wedgeflow.long_run.walk import Motion, Walk, along
from wedgeflow.schemes.problem import Problem

_PATHS = 512
_MOST_STEPS = 12_000  # for the paths to settle, and again for the two copies to meet
_MOST_ROUNDS = 100  # a round lasts over twice as long as the one before, while paths spread freely
_MEMORY = 8  # the paths have settled once their scales stay the same for this many rounds
_AGREEMENT = 0.1  # standard deviations
_CONGESTED = 0.98  # the quantile at which the second copy starts
_REACH = 300  # how far a barrier is looked for, in distances between the two starts

_UNSTABLE = (
    "The process is unstable, or its time scales are too far apart for LongRun: {}. Strengthen the "
    "drift towards the walls, or bound the domain."
)


@attrs.frozen(eq=False)
class Survey:
    """What the survey found.

    Attributes
    ----------
    steps : tuple of float
        The time steps of the coarsest grid, from one observation to the next.
    meeting : int
        The number of intervals that copies from ``empty`` and ``congested`` took to come close.
    centre, spread : ndarray
        Each coordinate's rough mean and standard deviation.
    order : float
        The weak order that the sampler declares; ``inf`` if its steps are exact.
    """

    motion: Motion
    steps: tuple[float, ...]
    meeting: int
    empty: Array
    congested: Array
    centre: Array
    spread: Array
    order: float

    @classmethod
    def of(cls, motion: Motion, rng: np.random.Generator) -> Survey:
        """Run the survey, or raise a ValueError that says why it found no steady state."""
        _check_balance(motion.problem)
        try:
            points, scales, steps = _settle(motion, rng)
            centre, spread = scales.mean[: len(points)], scales.spread[: len(points)]
            empty, congested = _extremes(motion, points)
            if not motion.problem.is_constant:
                _check_steady(motion.problem, points, sum(steps))
                congested = _beyond_any_barrier(motion, empty, congested, spread)
            meeting = _meet(motion, (empty, congested), steps, scales.spread, rng)
        except checks.NotFinite as error:
            fault = "its paths went where a coefficient is not finite"
            raise ValueError(_UNSTABLE.format(fault)) from error
        order = motion.order(points, min(steps) / 16)
        return cls(motion, steps, meeting, empty, congested, centre, spread, order)


def first_point(problem: Problem) -> Array:
    """The origin of the first side; or just inside, if σ varies and so may vanish there."""
    domain = problem.domain
    if problem.process.constant_diffusion is None:
        return domain._inner_point
    return np.array(domain.sides[domain._finite_sides[0]].origin)


def first_time(problem: Problem) -> float:
    """A time so short that the drift and the far walls hardly matter; 1 if there are none."""
    point, directions = first_point(problem)[None], watched_directions(problem.domain)
    drift = problem.drift(0.0, point)
    speed = np.abs(directions @ drift.ravel()) if drift is not None else 0.0
    noise = np.linalg.norm(directions @ problem.diffusion(0.0, point), axis=-1).ravel()
    rate = float(np.maximum(speed / noise, noise / widths(problem.domain)).max()) ** 2
    return 1 / (16 * rate) if rate else 1.0


def repeated(point: Array, n: int) -> Array:
    return np.repeat(point[:, None], n, axis=1)


def _check_balance(problem: Problem) -> None:
    """In an orthant or a wedge, pushes must undo a constant drift, and each side must push."""
    assert problem.reflection is not None
    sides, drift = list(problem.domain._finite_sides), problem.process.constant_drift
    pushes = problem.reflection.directions[:, sides]
    if drift is None or not problem.is_constant:
        return
    if np.linalg.matrix_rank(problem.domain.normals[sides]) < len(pushes):
        raise ValueError(NO_WALL)
    if len(sides) != len(pushes) or np.isfinite(widths(problem.domain)).any():
        return
    with contextlib.suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(pushes)
        rates = -inverse @ drift
        rates *= np.abs(rates) > 1e-14 * (np.abs(inverse) @ np.abs(drift))
        if faults := {side: rate for side, rate in zip(sides, rates, strict=True) if rate <= 0}:
            raise unstable(faults)


def _settle(motion: Motion, rng: np.random.Generator) -> tuple[Array, Scales, tuple[float, ...]]:
    """Run paths until they stop spreading. Gives where they are, their scales, and their steps."""
    walk = Walk(motion, [repeated(first_point(motion.problem), _PATHS)], rng)
    steps: tuple[float, ...] | None
    steps = (longest_step(motion, walk.points[0], first_time(motion.problem), rng),)
    past: deque[Scales] = deque(maxlen=_MEMORY)
    left = _MOST_STEPS
    for _ in range(_MOST_ROUNDS):
        (track,), _ = walk.run(steps, 4)
        left -= 4 * len(steps)
        if not np.abs(track.points).max() < checks.LARGEST:
            break
        with np.errstate(all="ignore"):
            scales = Scales.of(motion, track)
        if not np.all(scales.step > 0):  # rounding has swallowed the noise
            break
        wished = min(float(scales.step.max()), 8 * max(steps))
        steps = scales.steps(longest_step(motion, walk.points[0], wished, rng), left // 4)
        if steps is None:
            break
        if len(past) == _MEMORY and scales.is_near(past[0]):
            return np.hstack(list(track.points[1:])), scales, steps
        past.append(scales)
    raise ValueError(_UNSTABLE.format("its paths were still spreading when the search ended"))


def _extremes(motion: Motion, points: Array) -> tuple[Array, Array]:
    """An empty state and a congested one: the two ends of the range of some points."""
    first = first_point(motion.problem)
    offsets = points - first[:, None]
    if isinstance(motion.domain, Box):
        signs = np.where(offsets.mean(axis=1) < 0, -1, 1)
        near, far = np.quantile(signs[:, None] * points, [0, _CONGESTED], axis=1) * signs
        return near, far
    distances = np.linalg.norm(offsets / points.std(axis=1, keepdims=True), axis=0)
    return points[:, distances.argmin()], points[:, distances.argmax()]


def _beyond_any_barrier(motion: Motion, empty: Array, congested: Array, spread: Array) -> Array:
    """The first point beyond ``congested`` where the drift points outwards, or else that point.

    Paths that get over such a barrier may stay there, or leave for good, and yet no run from the
    empty state would show it.
    """
    ray = congested - empty
    points = empty[:, None] + np.outer(ray, np.geomspace(1, _REACH, 256))
    if isinstance(motion.domain, Box):
        points = points.clip(*motion.domain._bounds[..., None])
    for point in points.T[motion.domain.contains(points.T)]:
        # So far out, a drift may overflow; but then it is no barrier.
        with np.errstate(all="ignore"), contextlib.suppress(checks.NotFinite):
            if (ray / spread**2) @ motion.drift(point[:, None])[:, 0] > 0:
                return np.asarray(point)
    return congested


def _check_steady(problem: Problem, points: Array, interval: float) -> None:
    position = points[:, :: _PATHS // 8].T
    for coefficient in problem.drift, problem.diffusion:
        at_first = coefficient(0.0, position)
        for t in interval * 3.7 ** np.arange(-3, 13):
            if not np.array_equal(coefficient(t, position), at_first):  # type: ignore[arg-type]
                raise ValueError("There is no steady state, since the coefficients change in time.")


def _meet(
    motion: Motion,
    starts: tuple[Array, Array],
    steps: tuple[float, ...],
    spread: Array,
    rng: np.random.Generator,
) -> int:
    """How many intervals two copies take until their means are close."""
    walk = Walk(motion, [repeated(start, _PATHS) for start in starts], rng)
    directions = watched_directions(motion.domain)
    for intervals in range(1, _MOST_STEPS // (2 * len(steps)) + 1):
        low, high = (along(directions, track)[0] for track in walk.run(steps, 1)[0])
        if np.all(np.abs((high - low).mean(axis=1)) <= _AGREEMENT * spread):
            return intervals
    raise ValueError(
        "LongRun found no steady state, since copies from an empty and from a congested start did "
        "not come to agree. The process is unstable, or passes too seldom between two regions. In "
        'one or two dimensions, try solver="fem".'
    )
