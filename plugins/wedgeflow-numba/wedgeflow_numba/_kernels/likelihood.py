"""The log density of an exit from a wedge through its side 0, and the score, compiled.

Each block of trials is whitened, and its density is found by `short_sum`. Where that sum loses
digits to cancellation, the Bessel series in `late` takes over. If neither is accurate, the result
is NaN, and the NumPy twin then computes that trial.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wedgeflow_numba._kernels.elementary import exp, log, norm
from wedgeflow_numba._kernels.frame import FRAME, Corner, angle_in_wedge, find_frame, whiten
from wedgeflow_numba._kernels.jit import (
    WIDTH,
    Array,
    Record,
    every_lane,
    group,
    kernel,
    layout,
    lowest_bit,
    run,
    scratch,
    stage,
)
from wedgeflow_numba._kernels.late import LATE, find_windows, sum_series
from wedgeflow_numba._kernels.paths import (
    BLOCK,
    NO_ROWS,
    Paths,
    as_rows,
    fill,
    load,
    occupied,
    own,
    store,
)
from wedgeflow_numba._kernels.short_sum import EXITS, SHORT_SUM, sum_terms

SCORE_ROWS = 10
"""The value; and its derivatives in the time, the start, the drift and the covariance's entries."""

_WORK = group(
    block=BLOCK,
    frame=FRAME,
    whitened=layout("u v drift_u drift_v low high"),
    exits=EXITS,
    short_sum=SHORT_SUM,
    within=layout("scale total error"),
    late=LATE,
    results=np.dtype((float, (SCORE_ROWS, WIDTH))),
)
_NOISE, _TOLERANCE = 1e-15, 1e-11  # as in the NumPy twin
_TICKS = 512  # blocks between two looks at Ctrl-C


def log_densities(
    corner: Corner, motion: list[Array], t: Array, distances: Any = None, slopes: bool = False
) -> Array:
    """A table with one row, or with `SCORE_ROWS`, and a column for each time.

    ``motion`` has the start, the drift and σ, each for all trials or with a row for each.
    ``distances`` is a pair of arrays that limit the exit's distance from the apex.
    """
    start, drift, diffusion = motion
    trials = Paths(
        as_rows(start, 2), as_rows(drift, 2), as_rows(diffusion, 4), as_rows(t, 1), NO_ROWS
    )
    limits = NO_ROWS if distances is None else as_rows(np.transpose(distances), 2)
    table, blocks = np.empty((SCORE_ROWS if slopes else 1, len(t))), -(-len(t) // WIDTH)
    run(_evaluate, blocks, trials, limits, corner, scratch(_WORK), table, ticks_at_once=_TICKS)
    return table


@kernel
def _evaluate(
    tick: int,
    stop: int,
    trials: Paths,
    limits: Array,
    corner: Corner,
    workspace: Array,
    table: Array,
) -> int:
    """A tick is one block of trials."""
    work, slopes = workspace[0], len(table) > 1
    exits, whitened = work.exits, work.whitened
    is_shared = not (own(trials.start) or own(trials.diffusion) or limits.size)
    for first in range(tick * WIDTH, stop * WIDTH, WIDTH):
        load(work.block, trials, first)
        if first == 0 or own(trials.diffusion):
            find_frame(work.frame, work.block, corner)
        if limits.size:
            fill(whitened.low, limits[0], first)
            fill(whitened.high, limits[1], first)
        is_bounded = _standardise(exits, whitened, work.block, work.frame, corner, limits.size > 0)
        for beyond_far in range(1 + is_bounded):
            sum_terms(work.short_sum, exits, beyond_far > 0, is_shared, slopes)
            _gather(work.within, work.short_sum.sums, exits, beyond_far > 0)
        lost = _settle(exits, work.within) & occupied(table.shape[1], first)
        if slopes:
            _take_slopes(exits, work.short_sum.sums, work.short_sum.lead)
        if lost:
            find_windows(work.late.window, exits)
        while lost:
            sum_series(work.late, exits, int(lowest_bit(lost)), slopes)
            lost &= lost - 1
        _finish(work.results, exits, work.block)
        if slopes:
            _unwhiten(work.results, exits, whitened, work.block, work.frame, corner)
        for row in range(len(table)):
            store(table[row], work.results[row], first)
    return stop


@stage
def _standardise(
    exits: Record, whitened: Record, block: Record, frame: Record, corner: Corner, limited: bool
) -> bool:
    """Whiten the trials into ``exits``. Returns whether any has a finite greatest distance."""
    bounded = 0
    for i in every_lane():
        start = whiten(frame, i, corner, complex(block.x[i], block.y[i]) - corner.apex)
        drift = whiten(frame, i, corner, complex(block.drift_x[i], block.drift_y[i]))
        whitened.u[i], whitened.v[i] = start.real, start.imag
        whitened.drift_u[i], whitened.drift_v[i] = drift.real, drift.imag
        root, radius = block.root[i], norm(start.real, start.imag)
        per_root = root * block.rate[i]
        exits.opening[i] = frame.opening[i]
        exits.angle[i] = angle_in_wedge(start.real, start.imag, frame.opening[i])
        exits.sin[i], exits.rho[i] = start.imag / radius, radius * per_root
        exits.free[i] = start.real * per_root + drift.real * root
        exits.height[i] = start.imag * per_root + drift.imag * root
        stretch = frame.per_along[i] * per_root
        exits.near[i] = max(whitened.low[i], 0.0) * stretch if limited else 0.0
        exits.far[i] = whitened.high[i] * stretch if limited else math.inf
        bounded += exits.far[i] < math.inf
    return bounded > 0


@stage
def _gather(within: Record, sums: Record, exits: Record, beyond_far: bool) -> None:
    """Store the sum for exits beyond the least distance, or subtract that beyond the greatest."""
    if not beyond_far:
        for i in every_lane():
            within.scale[i], within.total[i] = sums.scale[i], sums.total[i]
            within.error[i] = _NOISE * sums.size[i]
        return
    for i in every_lane():
        share = exp(max(sums.scale[i] - within.scale[i], -200.0))
        # The two sums have different rules and scales, whose errors do not cancel.
        slack = (3e-14 + 1e-15 * abs(within.scale[i])) * abs(sums.total[i])
        is_bounded = exits.far[i] < math.inf
        within.total[i] -= share * sums.total[i] if is_bounded else 0.0
        within.error[i] += share * (_NOISE * sums.size[i] + slack) if is_bounded else 0.0


@stage
def _settle(exits: Record, within: Record) -> int:
    """Take the sum's log where it has kept its digits. Returns the lanes for the Bessel series."""
    lost = 0
    for i in every_lane():
        rho, total = exits.rho[i], within.total[i]
        # Beyond these sizes the polynomials for exp and log would leave their ranges.
        is_usual = (rho > 1e-8) & (rho + abs(exits.free[i]) < 1e8) & (exits.angle[i] > 1e-30)
        is_usual &= (exits.near[i] < 1e8) & ((exits.near[i] == 0) | (exits.near[i] > 1e-20))
        is_sure, is_empty = within.error[i] < _TOLERANCE * total, exits.near[i] >= exits.far[i]
        value = within.scale[i] + log(total * rho / math.sqrt(8 * math.pi))
        value = value if is_sure & is_usual else math.nan
        exits.value[i] = -math.inf if is_empty else value
        lost |= (is_usual & (not is_sure) & (not is_empty)) << i
    return lost


@stage
def _take_slopes(exits: Record, sums: Record, lead: Record) -> None:
    for i in every_lane():
        inverse, rho, ahead = 1 / sums.total[i], exits.rho[i], lead.ahead[i]
        excess = sums.excess[i] * inverse
        exits.by_rho[i] = 1 - rho * sums.drop[i] * inverse - lead.detour[i] * (excess + ahead)
        exits.by_angle[i] = (sums.by_angle[i] - rho * sums.angle_drop[i]) * inverse
        exits.by_free[i] = excess + (ahead - exits.free[i])
        exits.by_opening[i] = (sums.by_opening[i] - rho * sums.opening_drop[i]) * inverse


@stage
def _finish(results: Array, exits: Record, block: Record) -> None:
    for i in every_lane():
        t = block.duration[i]
        results[0, i] = exits.value[i] - log(t) if 1e-300 < t < 1e300 else math.nan


@stage
def _unwhiten(
    results: Array, exits: Record, whitened: Record, block: Record, frame: Record, corner: Corner
) -> None:
    """The chain rule of wedgeflow's manual, from the whitened polar form to the user's."""
    for i in every_lane():
        u, v, drift_u, drift_v = (
            whitened.u[i],
            whitened.v[i],
            whitened.drift_u[i],
            whitened.drift_v[i],
        )
        root, per_root, per_square = (
            block.root[i],
            block.root[i] * block.rate[i],
            1 / (u * u + v * v),
        )
        by_free, by_height, by_rho = exits.by_free[i], -exits.height[i], exits.by_rho[i]
        by_u = by_free * per_root + (by_rho * u - exits.by_angle[i] * v) * per_square
        by_v = by_height * per_root + (by_rho * v + exits.by_angle[i] * u) * per_square
        by_slide, by_climb = by_free * root, by_height * root
        by_time = by_free * (drift_u * root - u * per_root) + by_height * (
            drift_v * root - v * per_root
        )
        results[1, i] = 0.5 * (by_time - by_rho - 2) * block.rate[i]

        # These are the gradients of the whitened coordinates v and u.
        up = corner.first_normal * frame.per_across[i]
        along = (corner.first_direction - frame.shear[i] * up) * frame.per_along[i]
        start, drift = by_u * along + by_v * up, by_slide * along + by_climb * up
        results[2, i], results[3, i], results[4, i], results[5, i] = (
            start.real,
            start.imag,
            drift.real,
            drift.imag,
        )
        turning = exits.by_opening[i] * frame.sin[i]
        uu = 0.5 * (turning * frame.cos[i] - by_u * u - by_slide * drift_u)
        vv = 0.5 * (-turning * frame.cos[i] - by_v * v - by_climb * drift_v)
        uv = 0.5 * (turning * frame.sin[i] - by_u * v - by_slide * drift_v)
        first, second = uu * along + uv * up, uv * along + vv * up
        results[6, i] = first.real * along.real + second.real * up.real
        results[7, i] = results[8, i] = first.real * along.imag + second.real * up.imag
        results[9, i] = first.imag * along.imag + second.imag * up.imag
