"""Blocks of independent paths, each of which warms up and is then observed at even intervals.

A block of level 0 runs on the survey's steps. A block of a higher level runs on two grids at once,
the previous level's and one `RATIO` times finer, to measure their difference. The levels add up to
the finest grid's mean (Giles 2008), and few paths need the expensive fine grids.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, apply
from wedgeflow._base.seeds import child_seed, generator
from wedgeflow.long_run.survey import Survey, repeated
from wedgeflow.long_run.walk import Track, Walk

RATIO = 4

_CLOSING = 30  # in one meeting time, the copies' gap falls from about 3 standard deviations to 0.1
_MOST_OBSERVED = 64  # intervals in a warm-up; longer ones are observed less often
_CALL = 2000  # the overhead of one call of the sampler, in steps of one coordinate


class Block(NamedTuple):
    """The observations of one batch of paths.

    Attributes
    ----------
    tracks : list of Track
        One at level 0. Otherwise the coarser grid's, and then the finer's.
    controls : ndarray, shape (controls, n)
        Control variates, whose mean is 0. With two tracks, the fine grid's minus the coarse grid's.
    copies : list of list of Track
        At level 0, the empty and the congested copy: half way through the warm-up, and at its end.
    """

    tracks: list[Track]
    controls: Array
    copies: list[list[Track]]

    @property
    def nbytes(self) -> int:
        tracks = [*self.tracks, *(track for pair in self.copies for track in pair)]
        return self.controls.nbytes + sum(each.points.nbytes + each.rates.nbytes for each in tracks)


@attrs.frozen(eq=False)
class Schedule:
    """How blocks of ``paths`` paths are run.

    The warm-up is ``meetings`` times the meeting time, in which the survey's copies came to agree.
    """

    survey: Survey
    seed: np.random.SeedSequence
    paths: int
    meetings: float

    @classmethod
    def of(cls, survey: Survey, seed: np.random.SeedSequence, rtol: float) -> Schedule:
        # Fewer paths would hardly be quicker, and more would outgrow the processor's cache.
        paths = max(512, min(4096, 16_384 // len(survey.empty), int(10.24 / rtol)))
        return cls(survey, seed, paths, min(max(math.log(9 / rtol, _CLOSING), 1.5), 3.0))

    def longer(self) -> Schedule:
        return attrs.evolve(self, seed=child_seed(self.seed, 0), meetings=2 * self.meetings)

    def unsettled(self, level: int) -> float:
        """The share of a level's difference that may have yet to build up when it is read."""
        decay = self.meetings * math.log(_CLOSING) / 8
        lead, window = (decay * eighths for eighths in _eighths(level))
        return -math.exp(-lead) * math.expm1(-window) / window

    def cost(self, level: int) -> float:
        """The cost of one block of a level, in steps of one coordinate."""
        eighths = 4 + sum(_eighths(level)) * (RATIO + 1) * RATIO ** (level - 1) if level else 32
        calls = eighths * self._eighth * len(self._steps)
        return float(calls * (self.paths * len(self.survey.empty) + _CALL))

    def block(self, level: int, index: int) -> Block:
        """Draw a block. Its seed depends only on its level and index, so it can be drawn again."""
        rng = generator(child_seed(child_seed(self.seed, level + 1), index))
        return self._difference(level, rng) if level else self._coarsest(rng)

    def _coarsest(self, rng: np.random.Generator) -> Block:
        survey, steps, eighth = self.survey, self._steps, self._eighth
        starts = [repeated(start, self.paths) for start in (survey.empty, survey.congested)]
        both, copies = Walk(survey.motion, starts, rng), []
        for _ in range(2):
            both.run(steps * (3 * eighth), 1)
            copies.append(both.run(steps, eighth)[0])
        tracks, rises = Walk(survey.motion, both.points[:1], rng).run(steps, 16 * eighth)
        return Block(tracks, self._controls(tracks[0], rises), copies)

    def _difference(self, level: int, rng: np.random.Generator) -> Block:
        motion = self.survey.motion
        lead, window = (self._eighth * eighths for eighths in _eighths(level))
        rough = Walk(motion, [repeated(self.survey.empty, self.paths)], rng)
        rough.run(self._steps * (4 * self._eighth), 1)
        parts = RATIO ** (level - 1)
        steps = np.repeat(np.divide(self._steps, parts), parts).tolist()
        both = Walk(motion, rough.points * 2, rng, parts=(1, RATIO))
        both.run(steps * lead, 1)
        tracks, rises = both.run(steps, window)
        coarse, fine = (self._controls(track, rises) for track in tracks)
        return Block(tracks, fine - coarse, [])

    def _controls(self, track: Track, rises: Array) -> Array:
        """For some polynomials f, the mean over intervals of f(start + noise) − f(end), centred.

        That is a martingale, with mean 0 on any grid, plus the fall of f over the whole track, with
        mean 0 in any steady state. By Itô's formula it is nearly the time average of −Lf. So a mix
        of them takes most of the noise out of any average whose Poisson equation a polynomial
        nearly solves (Henderson and Glynn 2002).
        """
        survey, size = self.survey, len(self.survey.empty)
        centre, spread = survey.centre[:, None], survey.spread[:, None]
        # A regression on too many control variates would add more noise than it removed.
        few = size * (size + 5) / 2 <= self.paths / 6
        i, j = np.triu_indices(size) if few else np.diag_indices(size)
        sums = np.zeros((2 * size + len(i), self.paths))
        for start, end, rise in zip(track.points, track.points[1:], rises, strict=False):
            diffusion = survey.motion.problem.diffusion(0.0, start.T) / spread
            covariance = np.einsum("...ik,...jk->ij...", diffusion, diffusion) * sum(self._steps)
            covariance = covariance.reshape(size, size, -1)
            x, y = (start - centre) / spread, (end - centre) / spread
            free = x + apply(diffusion, rise)
            sums[:size] += free - y
            sums[size:-size] += free[i] * free[j] - covariance[i, j] - y[i] * y[j]
            sums[-size:] += free * free * free - 3 * x * covariance.diagonal().T - y * y * y
        return sums / len(rises)

    @property
    def _repeats(self) -> int:
        return math.ceil(self.meetings * self.survey.meeting / _MOST_OBSERVED)

    @property
    def _steps(self) -> tuple[float, ...]:
        """The time steps from one observation to the next."""
        return self.survey.steps * self._repeats

    @property
    def _eighth(self) -> int:
        """The number of observations in an eighth of the warm-up."""
        return math.ceil(self.meetings * self.survey.meeting / self._repeats / 8)


def _eighths(level: int) -> tuple[int, int]:
    """How long a level's two grids run before they are observed, and then while they are.

    Both are in eighths of the warm-up. Finer grids differ by less, and so can be read sooner.
    """
    return {1: (4, 8), 2: (3, 6), 3: (3, 3)}.get(level, (3, 2))
