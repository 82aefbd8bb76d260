"""Nested integrals of a smooth density times a payoff that may have kinks and jumps.

Each variable is integrated along a line by Lobatto's rule, and panels are halved until their last
Legendre coefficients are small. A jump along a curve is then one point on each line, which halving
finds, and it leaves the next variable's integrand continuous. All lines are treated at once.

A line that clips the corner of a region may step over it. So a line that has found two breaks close
together tells its neighbours where to look, and two panels that disagree about the line between
them are halved. That follows a corner to its tip.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.laws.quadrature import Lobatto
from wedgeflow.laws.variables import Ends, Variable

_RULE = Lobatto.of(16)
_COUNT = len(_RULE.nodes)
# Wherever in a panel a jump, a kink or a square root lies, the rule errs by less than 0.3 times the
# sum of the last four coefficients.
_TAIL = 0.5 * _RULE.to_series[-4:]
_INSIDE = 1 - 2e-13  # the end nodes move in by a hair, since a payoff may mean nothing on a wall
_SHARES = 8  # one panel may have this share of a line's error, as few are near their limit
_NOISE = 3e-12  # of a density
_DEEPEST = 50
_CROWD = 64  # more open panels than this, for each first panel, means that they chase noise
_LINES = 1024  # integrated at once
_SLIVERS = 2  # kept for each line
_AROUND = np.array([-64, -8, 0, 8, 64])  # edges about a sliver, in its own widths


class TooMuchWork(Exception):
    """The payoff has been evaluated at as many points as were allowed."""


class Lines(NamedTuple):
    """Integrals along lines, with a row for each line and a column for each of the payoff's."""

    value: Array
    size: Array
    """The integral of the absolute value."""
    error: Array
    slivers: Array
    """The middle and the width of each of the narrowest gaps between breaks; NaN if none."""


class _Panels(NamedTuple):
    line: Array
    left: Array
    right: Array
    halved: Array
    weights: Array
    """At the nodes."""
    value: Array
    size: Array
    roughness: Array
    """The error that halving would lessen."""
    inner_error: Array
    rims: Array
    """The inner integrals at the two end nodes, and their errors."""
    slivers: Array
    """Those of the inner lines at the first, the middle and the last node."""


@attrs.define
class Cubature:
    """One pass over an integral.

    Attributes
    ----------
    payoff : callable
        Maps ends to ``(n, k)`` values.
    stride : int
        Only every so many of the variables' edges are used.
    halvings : int
        How often every panel is halved, whatever its error, to find narrow features.
    budget : float
        How many more points the payoff may be asked about.
    largest : ndarray
        The largest absolute value that each column has had.
    """

    payoff: Callable[[Ends], Array]
    stride: int
    halvings: int
    budget: float
    largest: Array = attrs.field(factory=lambda: np.zeros(1))

    def integrate(
        self, variables: Sequence[Variable], ends: Ends, allowed: Array, hints: Array | None = None
    ) -> Lines:
        """An integral for each of the ends, with a row of ``allowed`` errors and of slivers."""
        if not variables:
            return self._points(ends)
        found, size = [], _LINES >> self.halvings
        for first in range(0, len(ends.row), size):
            block = np.arange(first, min(first + size, len(ends.row)))
            own = None if hints is None else hints[block]
            found.append(self._lines(variables, ends.select(block), allowed[block], own))
        return Lines(*map(np.concatenate, zip(*found, strict=True)))

    def _points(self, ends: Ends) -> Lines:
        checkpoint()
        values = self.payoff(ends)
        self.budget -= len(values)
        if self.budget < 0:
            raise TooMuchWork
        sizes = np.abs(values)
        self.largest = np.maximum(self.largest, sizes.max(axis=0))
        return Lines(values, sizes, np.zeros((len(values), 0)), np.zeros((len(values), 0, 2)))

    def _lines(
        self, variables: Sequence[Variable], ends: Ends, allowed: Array, hints: Array | None
    ) -> Lines:
        edges = variables[0].edges(ends)
        edges = np.hstack([edges[:, : -1 : self.stride], edges[:, -1:]])
        line, left, right = _first_panels(edges, hints)
        weights = _weights(variables[0], ends, line, left, right)
        panels = self._measure(variables, ends, allowed, line, left, right, weights, None)
        for depth in range(_DEEPEST):
            error = panels.roughness + _disagreement(panels)
            floor = np.maximum(panels.inner_error, _NOISE * panels.size)
            split = (error > np.maximum(allowed[panels.line] / _SHARES, floor)).any(axis=1)
            split &= panels.right - panels.left > 1e-14 * np.abs(panels.right)
            split &= np.bincount(panels.line, split)[panels.line] <= _CROWD << self.halvings
            split |= depth < self.halvings
            if not split.any():
                break
            panels = self._halve(variables, ends, allowed, panels, split)
        error = panels.roughness + _disagreement(panels) + panels.inner_error
        firsts = np.searchsorted(panels.line, np.arange(len(edges)))
        sums = (np.add.reduceat(each, firsts) for each in (panels.value, panels.size, error))
        return Lines(*sums, _slivers(panels, edges[:, -1] - edges[:, 0]))  # type: ignore[call-arg]

    def _halve(
        self,
        variables: Sequence[Variable],
        ends: Ends,
        allowed: Array,
        panels: _Panels,
        split: Array,
    ) -> _Panels:
        """The same panels in order, with two in place of each that is split."""
        chosen = indices(split)
        line, old = np.repeat(panels.line[chosen], 2), panels.weights[chosen]
        cuts = np.linspace(panels.left[chosen], panels.right[chosen], 3, axis=1)
        left, right = cuts[:, :2].ravel(), cuts[:, 1:].ravel()
        # The density is far dearer than a payoff, and is interpolated once it has been resolved.
        weights = (old @ _RULE.to_halves).reshape(len(line), _COUNT)
        rough = indices(np.repeat(np.abs(old @ _TAIL.T).sum(axis=1) > _NOISE * old.min(axis=1), 2))
        if rough.size:
            weights[rough] = _weights(variables[0], ends, line[rough], left[rough], right[rough])
        hints = _hints(panels, chosen) if len(variables) > 1 else None
        halves = self._measure(variables, ends, allowed, line, left, right, weights, hints)
        halves.halved[:] = True
        source = np.repeat(np.arange(len(split)), 1 + split)
        merged, places = _Panels(*(each[source] for each in panels)), indices(split[source])
        for whole, part in zip(merged, halves, strict=True):
            whole[places] = part
        return merged

    def _measure(
        self,
        variables: Sequence[Variable],
        ends: Ends,
        allowed: Array,
        line: Array,
        left: Array,
        right: Array,
        weights: Array,
        hints: Array | None,
    ) -> _Panels:
        half, owner = (right - left)[:, None] / 2, np.repeat(line, _COUNT)
        x = (left + right)[:, None] / 2 + half * np.clip(_RULE.nodes, -_INSIDE, _INSIDE)
        if len(variables) > 1:
            # Inner errors are noise in this line's integrand, so they must be well below its own.
            share = allowed[line] / (2 * _SHARES * half * (weights @ _RULE.weights)[:, None])
            allowed = np.repeat(np.nan_to_num(share, nan=np.inf, posinf=np.inf), _COUNT, axis=0)
            hints = None if hints is None else np.repeat(hints, _COUNT, axis=0)
        placed = variables[0].place(ends.select(owner), x.ravel())
        inner = self.integrate(variables[1:], placed, allowed, hints)
        values, sizes, errors = (_by_panel(each, len(line)) for each in inner[:3])
        scaled = (half * weights)[:, None]
        terms = values * scaled
        roughness = np.abs(_apply(terms, _TAIL.T)).sum(axis=-1)
        # A density that vanishes at a wall would hide a jump between the last two nodes.
        beside = weights[:, [1, -2]] * (weights[:, [0, -1]] < 1e-3 * weights[:, [1, -2]])
        roughness += half * beside.sum(axis=1)[:, None] * np.abs(_apply(values, _TAIL[-1]))
        value, size, error = (
            _apply(v, _RULE.weights) for v in (terms, sizes * scaled, errors * scaled)
        )
        if len(variables) == 1:
            error, rims = np.zeros_like(value), np.zeros((len(line), 0))
        else:
            rims = np.stack([values[..., [0, -1]], errors[..., [0, -1]]], axis=1)
        slivers = inner.slivers.reshape(len(line), _COUNT, *inner.slivers.shape[1:])
        slivers, halved = slivers[:, [0, _COUNT // 2, -1]], np.zeros(len(line), dtype=bool)
        return _Panels(
            line, left, right, halved, weights, value, size, roughness, error, rims, slivers
        )


def _first_panels(edges: Array, hints: Array | None) -> tuple[Array, Array, Array]:
    """The line, and the two ends, of each panel that is not empty. Every line keeps one."""
    if hints is not None and not np.isnan(hints).all():
        extra = (hints[..., :1] + hints[..., 1:] * _AROUND).reshape(len(edges), -1)
        edges = np.sort(np.hstack([edges, np.fmin(np.fmax(extra, edges[:, :1]), edges[:, -1:])]))
    wide = edges[:, 1:] > edges[:, :-1]
    wide[:, 0] |= ~wide.any(axis=1)
    line, place = np.nonzero(wide)
    return line, edges[line, place], edges[line, place + 1]


def _weights(variable: Variable, ends: Ends, line: Array, left: Array, right: Array) -> Array:
    x = _RULE.between(left, right)
    logs = variable.log_weight(ends.select(np.repeat(line, _COUNT)), x.ravel())
    return np.asarray(np.exp(logs).reshape(x.shape))


def _by_panel(values: Array, count: int) -> Array:
    """With axes for the panel, the payoff's column and the node."""
    return values.reshape(count, _COUNT, values.shape[1]).transpose(0, 2, 1)


def _apply(values: Array, matrix: Array) -> Array:
    """A product along the nodes, as one call to BLAS."""
    product = values.reshape(-1, _COUNT) @ matrix
    return np.asarray(product.reshape(*values.shape[:2], *matrix.shape[1:]))


def _disagreement(panels: _Panels) -> Array | float:
    """Where two panels differ about the line between them, one may have missed a sliver."""
    if not panels.slivers.size:
        return 0.0
    (before, doubt), (after, other) = (
        np.moveaxis(each, 1, 0) for each in (panels.rims[:-1, ..., 1], panels.rims[1:, ..., 0])
    )
    gap = np.maximum(np.abs(before - after) - doubt - other, 0)
    gap *= (panels.line[:-1] == panels.line[1:])[:, None]
    missed = np.zeros_like(panels.value)
    missed[:-1] += gap
    missed[1:] += gap
    mass = (panels.right - panels.left) / 2 * (panels.weights @ _RULE.weights)
    return np.asarray(missed * mass[:, None])


def _hints(panels: _Panels, chosen: Array) -> Array:
    """For both halves of some panels, the slivers that each panel or its neighbours have seen."""
    slivers = panels.slivers[chosen]
    for end, step in ((0, -1), (2, 1)):
        neighbour = np.clip(chosen + step, 0, len(panels.line) - 1)
        is_beside = (panels.line[neighbour] == panels.line[chosen])[:, None, None]
        is_news = is_beside & np.isnan(slivers[:, end])
        slivers[:, end] = np.where(is_news, panels.slivers[neighbour, 2 - end], slivers[:, end])
    return np.repeat(slivers.reshape(len(chosen), -1, 2), 2, axis=0)


def _slivers(panels: _Panels, span: Array) -> Array:
    """A break lies where halving has left panels smaller than those on either side."""
    found, width = np.full((len(span), _SLIVERS, 2), np.nan), panels.right - panels.left
    padded = np.concatenate([[np.inf], width, [np.inf]])
    breaks = indices(panels.halved & (width < 1.1 * padded[:-2]) & (width < 0.9 * padded[2:]))
    line, place = panels.line[breaks], panels.left[breaks]
    gap = np.diff(place)
    pairs = indices((line[1:] == line[:-1]) & (gap < span[line[1:]] / 16))
    pairs = pairs[np.lexsort((gap[pairs], line[pairs]))]
    rank = np.arange(len(pairs)) - np.searchsorted(line[pairs], line[pairs])
    pairs, rank = pairs[rank < _SLIVERS], rank[rank < _SLIVERS]
    found[line[pairs], rank] = np.column_stack([place[pairs] + gap[pairs] / 2, gap[pairs]])
    return found
