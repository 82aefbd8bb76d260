"""Whether pushes on the walls of a box make a process, and push a jump back in only one way.

Let Rᵢⱼ = normalᵢ·directionⱼ. Reflected motion exists if and only if, wherever some walls meet, a
positive mix of their pushes points away from all of them (Taylor and Williams 1993). R is then
called completely-S. The smallest sets of walls that fail are known by an eigenvector of their part
of R that is positive, with an eigenvalue that is not.

There are too many sets to try in a large box, so two sufficient conditions come first. Every open
network meets one of them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow.domains.reflection import PARALLEL

_MOST_SETS = 70_000  # every set of 16 walls


class TooManyCorners(ValueError):
    """The sufficient conditions fail, and the sets of walls cannot all be tried."""


def trapping_walls(gains: Array, axes: Array) -> Array | None:
    """Some walls that meet and cannot push a path out of their corner; None if there are none.

    ``gains`` is R, and ``axes`` gives the coordinate of each wall. Walls with the same never meet.
    """
    gains = _between_meeting_walls(gains, axes)
    if _dies_out(np.maximum(-gains, 0), axes):  # as in any open network
        return None
    from scipy.sparse.csgraph import connected_components  # here, since it is slow to import

    # In a smallest set that fails, each wall is pushed against by the others, directly or in turn.
    count, labels = connected_components(gains < 0, connection="strong")
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        own, against = gains[np.ix_(group, group)], np.maximum(-gains[np.ix_(group, group)], 0)
        if _dies_out(against, axes[group]) or _is_positive_definite(own):
            continue
        for sets in itertools.chain(_likeliest(against, axes[group]), _all_sets(axes[group])):
            values, vectors = np.linalg.eig(own[sets[:, :, None], sets[:, None]])
            one_sign = (vectors.real > 0).all(axis=1) | (vectors.real < 0).all(axis=1)
            traps = (one_sign & (values.imag == 0) & (values.real <= PARALLEL)).any(axis=1)
            if traps.any():
                return np.sort(group[sets[traps.argmax()]])
    return None


def has_unique_pushes(gains: Array, axes: Array) -> bool:
    """Whether R is known to be a P-matrix at every corner: one whose minors are all positive."""
    gains = _between_meeting_walls(gains, axes)
    if _dies_out(np.abs(gains - np.eye(len(gains))), axes) or _is_positive_definite(gains):
        return True
    try:
        minors = (np.linalg.det(gains[s[:, :, None], s[:, None]]) for s in _all_sets(axes))
        return all(np.all(each > PARALLEL) for each in minors)
    except TooManyCorners:
        return False


def _between_meeting_walls(gains: Array, axes: Array) -> Array:
    return np.where(axes[:, None] == axes, np.eye(len(axes)), gains / np.diagonal(gains))


def _dies_out(passed_on: Array, axes: Array) -> bool:
    """Whether what walls pass on to each other shrinks, whichever wall of each axis is met."""
    worst = np.zeros((axes.max() + 1,) * 2)
    np.maximum.at(worst, (axes[:, None], axes), passed_on)
    if worst.sum(axis=0).max() < 1 - PARALLEL:  # this bounds the eigenvalues, and is far quicker
        return True
    return bool(np.abs(np.linalg.eigvals(worst)).max() < 1 - PARALLEL)


def _is_positive_definite(gains: Array) -> bool:
    return bool(np.linalg.eigvalsh(gains + gains.T).min() > 2 * PARALLEL)


def _likeliest(against: Array, axes: Array) -> Iterator[Array]:
    """Growing sets of the walls that are pushed against the most, by Perron's vector."""
    values, vectors = np.linalg.eig(against)
    order = np.argsort(-np.abs(vectors[:, values.real.argmax()]).round(9), kind="stable")
    order = order[np.sort(np.unique(axes[order], return_index=True)[1])]
    return (order[None, :size] for size in range(2, len(order) + 1))


def _all_sets(axes: Array) -> Iterator[Array]:
    """The sets of walls that meet, a row each: those of two walls, then of three, and so on."""
    sets, tried = np.arange(len(axes))[:, None], 0
    while True:
        shorter, wall = np.nonzero(axes[sets[:, -1:]] < axes)
        sets, tried = np.column_stack([sets[shorter], wall]), tried + len(wall)
        if not len(sets):
            return
        if tried > _MOST_SETS:
            raise TooManyCorners(
                f"It is not known whether these directions make a process: {len(axes)} walls push "
                "against each other, which is too many to try each corner. It would do if R + Rᵀ "
                "were positive definite, or if R's negative part had a spectral radius below 1."
            )
        yield sets
