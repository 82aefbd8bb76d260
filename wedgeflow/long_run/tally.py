"""One question's sums over blocks, and the value and the error that they give."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.estimation.moments import Moments
from wedgeflow.long_run.blocks import RATIO, Block, Schedule
from wedgeflow.long_run.walk import Track

Question: TypeAlias = Callable[[Track], Array]
"""A function that gives each path's time averages of k quantities, with shape ``(k, n)``."""

NORMAL_95 = 1.96
_ROUNDING = 1e-12
_LOWEST_ORDER = 0.2
_MARGIN = 1.25  # the truth often lies at one of the two extrapolations, and not between them


@attrs.frozen(eq=False)
class Reading:
    """The current estimate. Each array has a column for each quantity in the question.

    Attributes
    ----------
    deviations : ndarray
        For each level, what one of its blocks adds to the value's standard deviation.
    noise, steps, warm_up : ndarray
        The three parts of the error: sampling error, bias of the steps and bias of the warm-up.
    sure_steps, sure_warm_up : ndarray
        The parts of the two biases that more paths are unlikely to remove.
    """

    value: Array
    deviations: Array
    noise: Array
    steps: Array
    warm_up: Array
    sure_steps: Array
    sure_warm_up: Array

    @property
    def error(self) -> Array:
        return np.asarray(self.noise + self.steps + self.warm_up)


class Tally:
    """The running sums of one question over blocks.

    The control variates are fitted on the separate ``trial`` block, so that they add no bias.
    """

    def __init__(self, question: Question, schedule: Schedule, trial: Block) -> None:
        self._question, self._schedule = question, schedule
        self._levels: dict[int, Moments] = {}
        self._gaps: list[Moments] = []
        values = question(trial.tracks[0])
        # An event is rare if most paths give one and the same average. Controls would add noise.
        self._usual = np.median(values, axis=1, keepdims=True)
        self._rare = (values == self._usual).mean(axis=1) > 0.5
        self._peak = np.abs(values - self._usual).max(axis=1)
        controls, centred = (v - v.mean(axis=1, keepdims=True) for v in (trial.controls, values))
        self._weights = np.linalg.lstsq(controls.T, centred.T, rcond=None)[0].T
        self._weights[self._rare] = 0

    def add(self, level: int, block: Block) -> None:
        values = [self._question(track) for track in block.tracks]
        self._peak = np.maximum(self._peak, np.abs(values - self._usual).max(axis=(0, 2)))
        own = values[1] - values[0] if level else values[0]
        found = Moments.of(own - np.einsum("kc,cn->kn", self._weights, block.controls))
        self._levels[level] = self._levels[level] + found if level in self._levels else found
        if block.copies:
            gaps = [Moments.of(self._question(b) - self._question(a)) for a, b in block.copies]
            self._gaps = list(map(Moments.__add__, self._gaps, gaps)) or gaps

    @np.errstate(all="ignore")
    def read(self) -> Reading:
        levels = [self._levels[level] for level in sorted(self._levels)]
        means, errors = np.array([each.mean for each in levels]), self._standard_errors(levels)
        weights, doubts = np.ones_like(means), np.zeros_like(means)
        if len(levels) > 1:
            declared, mixed = _extrapolations(means, errors, self._schedule.survey.order)
            weights[-2:] += (declared + mixed) / 2
            doubts[-2:] = _MARGIN * (declared - mixed) / 2
        value = (weights * means).sum(axis=0)
        # The two extrapolations can agree by chance, so a tenth of what they add stays in doubt.
        steps = np.maximum(np.abs((doubts * means).sum(axis=0)), np.abs(value - means.sum(0)) / 10)
        sure_steps = steps - np.hypot.reduce(doubts * errors)
        warm_up, sure_warm_up = self._warm_up()
        shares = np.array([self._schedule.unsettled(level) for level in range(1, len(levels))])
        unsettled = np.abs(shares @ (weights * means)[1:])
        noise = NORMAL_95 * np.hypot.reduce(np.abs(weights * errors)) + _ROUNDING * np.abs(value)
        blocks = np.array([[each.n / self._schedule.paths] for each in levels])
        return Reading(
            value,
            np.abs(weights * errors) * np.sqrt(blocks),
            np.where((self._peak == 0) & (value == 0), math.inf, noise),
            steps,
            warm_up + unsettled,
            sure_steps,
            sure_warm_up + np.maximum(unsettled - shares @ np.abs(weights * errors)[1:], 0),
        )

    def _standard_errors(self, levels: list[Moments]) -> Array:
        """Each level's standard error. A rare event's allows for three more extreme paths."""
        unseen = np.tile(self._peak * self._rare, (len(levels), 1))
        # A value that never varied, such as the indicator of no overflow, might be 0 on such paths.
        unseen[0] = np.where(self._peak == 0, np.abs(self._usual[:, 0]), unseen[0])
        errors = [each.standard_error for each in levels]
        return np.asarray(np.hypot(errors, math.sqrt(3) * unseen / [[each.n] for each in levels]))

    def _warm_up(self) -> tuple[Array, Array]:
        """The bias that remains from the start, and the part of it that is not sampling noise.

        The copies' last gap goes on shrinking, through an average that lasts for two warm-ups. If
        it shrinks as fast as the survey saw, under an eighth of it is left in that average. The gap
        half way through the warm-up tells whether it is slower.
        """
        halfway, last = self._gaps
        gap = np.abs(last.mean)
        sure = np.maximum(gap - 3 * last.standard_error, 0)
        share = 1 / np.fmax(4 * np.log(np.abs(halfway.mean) / sure), 1)
        return np.maximum(gap / 8, sure * share), sure * np.maximum(share, 1 / 8)


@np.errstate(all="ignore")
def _extrapolations(means: Array, errors: Array, declared: float) -> tuple[Array, Array]:
    """Two ways to sum the differences of all the finer grids, as weights on the last two.

    The first takes the declared order on trust. That order is often too high where three walls or
    more meet, so the second fits a mix of order 1 and a lower one to both differences. The lower is
    two thirds of the declared order, unless the differences surely shrink more slowly still.
    """
    order = min(max(declared, 1.5 * _LOWEST_ORDER), 1.0)
    (coarse, fine), (coarse_error, fine_error) = np.abs(means[-2:]), errors[-2:]
    measured = (coarse + coarse_error) / np.maximum(fine - fine_error, 0)
    ratio = np.fmax(np.fmin(measured, RATIO ** (order / 1.5)), RATIO**_LOWEST_ORDER)
    # The slow term is (RATIO·fine − coarse)/(RATIO − ratio) of the last difference.
    slow = (1 / (ratio - 1) - 1 / (RATIO - 1)) / (RATIO - ratio)
    trusting = np.array([[0], [1 / (RATIO**order - 1)]])
    return trusting, np.array([-slow, 1 / (RATIO - 1) + RATIO * slow])
