"""End points drawn from the Bessel series itself.

The radius is that of a free step. Given it, with z = r·r₀/t, x = πθ/α and ρₙ = I_{nπ/α}(z)/I₀(z),
the angle has density (1 + 2Σ ρₙ cos nx₀ cos nx)/π if reflected, and the defective density
(2/π)·Σ ρₙ sin nx₀ sin nx if killed. It is drawn by rejection from the uniform law, under the sum
of the coefficients' sizes.

The series is cut at the first ρₙ below 2⁻⁶⁰. As ρₙ is log-concave in n, the rest is below a
geometric series, and changes the law by less than 2⁻⁵³ in total variation. For large z only the
angles within reach, z(1 − cos Δθ) < 42, are kept, which holds the number of terms under 140.
"""

from __future__ import annotations

from itertools import count
from typing import final

import attrs
import numpy as np
from numpy.polynomial.polynomial import polyval

from wedgeflow._base.arrays import Array, Rows, cartesian, indices, norm, put_points, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._special.bessel import log_ive
from wedgeflow.samplers._kernels import needs
from wedgeflow.samplers._kernels.rejection import until_accepted
from wedgeflow.samplers.base import Sampler
from wedgeflow.samplers.bridge import BridgeSampler
from wedgeflow.samplers.step import Step
from wedgeflow.samplers.winding import free_step
from wedgeflow.samples import Samples

_CUT = 2.0**-60
_REACH = 42.0
_BLOCK = 8192


@final
@attrs.frozen
class BesselSampler(Sampler):
    """Draws the end of a reflected or absorbed path in a wedge from the Bessel series.

    The motion must have no drift. The result is exact up to rounding. The series says which paths
    are absorbed, but not when or where, so `BridgeSampler` draws the time and place of those exits.

    Examples
    --------
    >>> wf.Simulation(wf.Wedge(1), wf.BrownianMotion(), (1, 1), 1.0, sampler="bessel").exact
    True
    """

    def objection(self, step: Step) -> str | None:
        return (
            needs.corner(step)
            or needs.no_drift(step)
            or needs.horizon(step)
            or needs.absorbing_or_foldable(step)
        )

    def move(self, step: Step, rng: np.random.Generator) -> Samples:
        n, frame = len(step), step.frame
        start_radius, start_angle = frame.polar(step.position)
        radius = norm(*free_step(start_radius, step.duration, n, rng))
        z = np.maximum(radius * start_radius / step.duration, 1e-300)
        reach = np.where(z > _REACH, 2 * np.arcsin(np.sqrt(_REACH / (2 * z))), np.inf)
        low = np.maximum(start_angle - reach, 0.0)
        width = np.minimum(start_angle + reach, frame.angle) - low
        scale, phase = np.pi / width, np.empty(n)
        for rows in np.array_split(np.argsort(z), 1 + n // _BLOCK):  # similar z, similar terms
            checkpoint()
            start_phase = scale[rows] * (start_angle[rows] - low[rows])
            phase[rows] = _phase(z[rows], scale[rows], start_phase, step.reflection is None, rng)
        position = frame.restore(*cartesian(radius, low + phase / scale))

        time, side = np.full(n, step.duration, dtype=float), np.full(n, -1)
        killed = indices(np.isnan(phase))
        if killed.size:
            x, y, time[killed], side[killed] = _given_exit(step.select(killed), rng)
            put_points(position, killed, np.array([x, y]).T)
        return Samples(step.domain, position, time, side)


def _phase(z: Array, order: Array, start: Array, killed: bool, rng: np.random.Generator) -> Array:
    """Draw x in [0, π] from the series; NaN for a path that is killed."""
    lead, terms = log_ive(0.0, z), [np.full_like(z, 0.0 if killed else 0.5)]
    for n in count(1):
        ratio = np.exp(np.maximum(log_ive(n * order, z) - lead, -200.0))
        terms.append(ratio * (np.sin if killed else np.cos)(n * start))
        if ratio.max() < _CUT:
            break
    series, phase = np.array(terms), np.full_like(z, np.nan)
    alive = np.arange(len(z))
    if killed:
        odd = np.arange(1, len(series), 2)[:, None]
        alive = indices(rng.random(len(z)) < 4 / np.pi * (series[1::2] / odd).sum(axis=0))
        series = take(series, alive)
    ceiling = np.abs(series).sum(axis=0)

    def propose(rows: Rows, size: int) -> tuple[Array, tuple[Array]]:
        x = np.pi * rng.random(size)
        value = polyval(np.exp(1j * x), take(series, rows), tensor=False)
        return rng.random(size) * take(ceiling, rows) <= (value.imag if killed else value.real), (
            x,
        )

    phase[alive] = until_accepted(propose, alive.size)[0]
    return phase


def _given_exit(step: Step, rng: np.random.Generator) -> list[Array]:
    """Draw the places, times and sides of exits, given that each path does exit."""
    step = attrs.evolve(step, noise=None)  # every try needs noise of its own

    def propose(rows: Rows, size: int) -> tuple[Array, tuple[Array, ...]]:
        draws = BridgeSampler().move(step.select(rows), rng)
        return draws.exited, tuple(np.array(v) for v in (draws.x, draws.y, draws.time, draws.side))

    return until_accepted(propose, len(step))
