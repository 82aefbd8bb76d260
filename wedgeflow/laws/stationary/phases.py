"""The tail of a sum of independent exponentials, whose means may have either sign.

The usual sum over the rates cancels where two of them are close, as in a balanced network. Here
each exponential is a phase of a Markov chain instead, and every term is positive.
"""

from __future__ import annotations

import numpy as np

from wedgeflow._base.arrays import Array, indices


def exponential_sum_sf(level: Array, means: Array) -> Array:
    """The chance that the sum exceeds each level.

    The sum is X − Y, where each is the time that a chain takes to run through its phases.
    """
    up, down = 1 / means[means > 0], -1 / means[means < 0]
    # wins[i, j] is the chance that X outlasts Y, once they have been through i and j phases.
    wins = np.zeros((len(up) + 1, len(down) + 1))
    wins[:-1, -1] = 1
    for i in reversed(range(len(up))):
        for j in reversed(range(len(down))):
            wins[i, j] = (up[i] * wins[i + 1, j] + down[j] * wins[i, j + 1]) / (up[i] + down[j])
    # One chain has a head start, of the level's size. If Y ends within its own, X has won.
    chance, above, below = np.empty(len(level)), indices(level >= 0), indices(level < 0)
    chance[above] = _phases_after(level[above], up) @ wins[:, 0]
    chance[below] = _phases_after(-level[below], down) @ np.append(wins[0, :-1], 1)
    return np.asarray(np.minimum(chance, 1))


def _phases_after(time: Array, rates: Array) -> Array:
    """The law of the number of phases that are over, with a row for each time.

    It is a matrix exponential, by scaling and squaring. SciPy's would give small entries no digits.
    """
    if not len(rates):
        return np.ones((len(time), 1))
    fastest, size = rates.max(), len(rates) + 1
    time = np.minimum(time, (800 + 10 * size) / rates.min())  # all that is left then underflows
    squarings = np.ceil(np.log2(np.maximum(time * fastest, 1))).astype(int)
    step = (time / 2.0**squarings)[:, None, None]
    decay = np.append(rates, 0)
    shifted = (np.diag(fastest - decay) + np.diag(rates, 1)) * step
    power = np.broadcast_to(np.eye(size), shifted.shape)
    for k in range(size + 20, 0, -1):
        power = np.eye(size) + shifted @ power / k
    power, diagonal = power * np.exp(-fastest * step), np.arange(size)
    for turn in range(1, squarings.max(initial=0) + 1):
        rows = indices(squarings >= turn)
        power[rows] = power[rows] @ power[rows]
        # Squaring doubles the diagonal's rounding error, and so that is worked out afresh.
        power[rows[:, None], diagonal, diagonal] = np.exp(-decay * step[rows, 0] * 2.0**turn)
    return np.asarray(power[:, 0])
