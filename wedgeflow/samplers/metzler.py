"""Metzler's method for the first exit: the place exactly, the time from a truncated series.

Given an exit at radius r on the side at angle γ from the start, the time has density proportional
to Σ sin(nνγ)·qⁿ·gₙ(t), with ν = π/α and q = (min(r, r₀)/max(r, r₀))^ν. Here gₙ is the probability
density proportional to exp(−(r² + r₀²)/2t)·I_{nν}(r·r₀/t)/t. The sampler draws from the positive
part of the first ``terms`` terms. Its envelope is the same sum with |sin(nνγ)|, which dominates by
construction, so truncation is the only error.
"""

from __future__ import annotations

from typing import final

import attrs
import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, Rows, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._special.bessel import log_ive
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.conformal import exit_place
from wedgeflow.samplers._kernels.rejection import until_accepted
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.step import Step
from wedgeflow.samples import Samples

_CELLS = 1 << 16  # paths times terms handled at once


def _terms(value: int) -> int:
    return checks.count("terms", value, 1000)


@final
@attrs.frozen
class MetzlerSampler(Sampler):
    """Metzler's method for the first exit from a wedge, without drift or a horizon.

    The place of the exit is exact. Its time is drawn from a series that is cut off after ``terms``
    terms, so the time has a bias.

    Parameters
    ----------
    terms : int, optional
        How many terms of the series to keep. A start near a side needs more.

    Examples
    --------
    >>> free, until = wf.BrownianMotion(), wf.FirstExit()
    >>> wf.Simulation(wf.Wedge(1), free, (1, 1), until, sampler=wf.MetzlerSampler(20)).exact
    False

    References
    ----------
    Bras and Kohatsu-Higa, arXiv:2107.02171, describe and compare it.
    """

    terms: int = attrs.field(default=50, converter=_terms)

    def objection(self, step: Step) -> str | None:
        if needs.horizon(step) is None:
            return needs.no_dent(step) or (
                "it draws only the first exit, and cannot say where a path is at a horizon; "
                "it needs until=wf.FirstExit()"
            )
        return needs.corner(step) or needs.absorbing(step) or needs.no_drift(step)

    def is_exact(self, step: Step) -> bool:
        return False

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        n, frame = len(step), step.frame
        radius, angle = frame.polar(step.start)
        second, incidence, reach = exit_place(angle, frame.angle, n, rng)
        order, time = np.broadcast_to(np.pi / frame.angle, n), np.empty(n)
        by_convergence = np.argsort(order * np.abs(np.log(reach)))
        for rows in np.array_split(by_convergence, 1 + n * self.terms // _CELLS):
            checkpoint()
            time[rows] = self._exit_time(order[rows], incidence[rows], reach[rows], rng)
        side = second.astype(np.int64)
        return Samples(step.domain, frame.on_side(side, radius * reach), radius**2 * time, side)

    def _exit_time(
        self, order: Array, incidence: Array, reach: Array, rng: np.random.Generator
    ) -> Array:
        """The exit time from radius 1, given the exit's radius."""
        inner = np.minimum(reach, 1 / reach)
        log_q = order * np.log(inner)
        # Terms whose mass qⁿ is below rounding make no difference.
        needed = 2 + int(min(self.terms, 45 / max(-log_q.max(), 1e-9)))
        n = np.arange(1, min(self.terms, needed) + 1)[:, None]
        sines = np.sin(n * order * incidence)
        mixture = np.cumsum(np.abs(sines) * np.exp((n - 1) * log_q), axis=0)

        def propose(rows: Rows, count: int) -> tuple[Array, tuple[Array]]:
            cumulative, base, radius = (take(value, rows) for value in (mixture, order, reach))
            term = 1 + (cumulative[:-1] < rng.random(count) * cumulative[-1]).sum(axis=0)
            time = np.maximum(radius, 1) ** 2 * _term_time(term * base, take(inner, rows), rng)
            logs = log_ive(n * base, radius / time)
            terms = n * take(sines, rows) * np.exp(np.maximum(logs - logs[0], -200.0))
            return rng.random(count) * np.abs(terms).sum(axis=0) <= terms.sum(axis=0), (time,)

        return until_accepted(propose, len(reach))[0]


def _term_time(order: Array, inner: Array, rng: np.random.Generator) -> Array:
    """Draw t with density proportional to exp(−(1 + inner²)/2t)·I_order(inner/t)/t.

    Poisson's integral for I makes t = D²/2Γ, with Γ a gamma variable of shape ``order``. D is one
    of the two parts of a chord of the unit circle through a point at radius ``inner``, chosen in
    proportion to its length; the chord's direction β has density proportional to sin(β)^(2·order).
    """
    cos = 2 * rng.beta(order + 0.5, order + 0.5) - 1
    power = (1 - inner) * (1 + inner)
    longer = np.sqrt(power + (inner * cos) ** 2) + inner * np.abs(cos)
    shorter = power / longer
    part = np.where(rng.random(len(inner)) * (longer + shorter) <= longer, longer, shorter)
    time: Array = part**2 / (2 * rng.standard_gamma(order))
    return time
