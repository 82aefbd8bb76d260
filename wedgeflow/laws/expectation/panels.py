"""The panels of some lines, in order, and what they show about a payoff's breaks.

A line that clips the corner of a region may step over it. So a line that has found two breaks close
together, a sliver, tells its neighbours where to look; and two panels that disagree about the line
between them are halved. That follows a corner to its tip.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wedgeflow._base.arrays import Array, indices

_SLIVERS = 2  # kept for each line
_NARROW = 1 / 16  # of a line's span; the first nodes could straddle a narrower gap
_AROUND = np.array([-64, -8, 0, 8, 64])  # edges about a sliver, in its own widths


class Panels(NamedTuple):
    """Intervals of integration. Arrays have a row for each, and sums have the payoff's columns.

    Attributes
    ----------
    halved : ndarray
        Whether the panel came from halving another.
    weights : ndarray
        The density at the nodes.
    size, beyond
        As in `Lines`. A panel's ``beyond`` is that of its inner lines.
    roughness : ndarray
        The error that halving would lessen.
    overhang : ndarray
        For each end, what would lie past it if the integrand went on falling as it does there.
    rims : ndarray
        The inner integrals at the two end nodes, and their errors.
    slivers : ndarray
        The slivers of the inner lines at the first, the middle and the last node.
    """

    line: Array
    left: Array
    right: Array
    halved: Array
    weights: Array
    mass: Array
    value: Array
    size: Array
    roughness: Array
    inner_error: Array
    beyond: Array
    overhang: Array
    rims: Array
    slivers: Array

    def with_halves(self, split: Array, halves: Panels) -> Panels:
        """The same panels in order, with two in place of each that is split."""
        source = np.repeat(np.arange(len(split)), 1 + split)
        merged, places = Panels(*(each[source] for each in self)), indices(split[source])
        for whole, part in zip(merged, halves, strict=True):
            whole[places] = part
        merged.halved[places] = True
        return merged

    def disagreement(self) -> Array | float:
        """An error for neighbours that differ at a shared node, as if one missed a sliver."""
        if not self.slivers.size:
            return 0.0
        before, doubt = np.moveaxis(self.rims[:-1, ..., 1], 1, 0)
        after, other = np.moveaxis(self.rims[1:, ..., 0], 1, 0)
        gap = np.maximum(np.abs(before - after) - doubt - other, 0)
        gap *= (self.line[:-1] == self.line[1:])[:, None]
        missed = np.zeros_like(self.value)
        missed[:-1] += gap
        missed[1:] += gap
        return np.asarray(missed * self.mass[:, None])

    def hints(self, chosen: Array) -> Array:
        """For both halves of some panels, the slivers that each or its neighbours have seen."""
        slivers = self.slivers[chosen]
        for end, step in ((0, -1), (2, 1)):
            neighbour = np.clip(chosen + step, 0, len(self.line) - 1)
            is_beside = (self.line[neighbour] == self.line[chosen])[:, None, None]
            is_news = is_beside & np.isnan(slivers[:, end])
            slivers[:, end] = np.where(is_news, self.slivers[neighbour, 2 - end], slivers[:, end])
        return np.repeat(slivers.reshape(len(chosen), -1, 2), 2, axis=0)

    def breaks(self) -> Array:
        """The panels that halving has left smaller than those on either side."""
        width = self.right - self.left
        padded = np.concatenate([[np.inf], width, [np.inf]])
        return indices(self.halved & (width < 1.1 * padded[:-2]) & (width < 0.9 * padded[2:]))

    def own_slivers(self, span: Array) -> Array:
        """The middle and the width of each line's narrowest gaps between breaks; NaN for none."""
        found, breaks = np.full((len(span), _SLIVERS, 2), np.nan), self.breaks()
        line, place = self.line[breaks], self.left[breaks]
        gap = np.diff(place)
        pairs = indices((line[1:] == line[:-1]) & (gap < _NARROW * span[line[1:]]))
        pairs = pairs[np.lexsort((gap[pairs], line[pairs]))]
        rank = np.arange(len(pairs)) - np.searchsorted(line[pairs], line[pairs])
        pairs, rank = pairs[rank < _SLIVERS], rank[rank < _SLIVERS]
        found[line[pairs], rank] = np.column_stack([place[pairs] + gap[pairs] / 2, gap[pairs]])
        return found

    def shared_edges(self, lines: int) -> Array:
        """Edges just around the breaks that many lines have in one place, as a strike gives."""
        breaks = self.breaks()
        _, first, counts = np.unique(self.left[breaks], return_index=True, return_counts=True)
        common = breaks[first[counts >= max(lines / 8, 4)]]
        # The break is in this panel, or in the equal one before it.
        return np.append(2 * self.left[common] - self.right[common], self.right[common])


def first_panels(edges: Array, hints: Array | None, shared: Array) -> tuple[Array, Array, Array]:
    """The line, and the two ends, of each panel that is not empty. Every line keeps one."""
    extra = np.broadcast_to(shared, (len(edges), len(shared)))
    if hints is not None and not np.isnan(hints).all():
        around = hints[..., :1] + hints[..., 1:] * _AROUND
        extra = np.hstack([extra, around.reshape(len(edges), -1)])
    edges = np.sort(np.hstack([edges, np.fmin(np.fmax(extra, edges[:, :1]), edges[:, -1:])]))
    wide = edges[:, 1:] > edges[:, :-1]
    wide[:, 0] |= ~wide.any(axis=1)
    line, place = np.nonzero(wide)
    return line, edges[line, place], edges[line, place + 1]
