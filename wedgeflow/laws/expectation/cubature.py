"""Nested integrals of a smooth density times a payoff that may have kinks and jumps.

Each variable is integrated along a line by Lobatto's rule, and panels are halved until their last
Legendre coefficients are small. A jump along a curve is then one point on each line, which halving
finds, and it leaves the next variable's integrand continuous. All lines are treated at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.laws.expectation.panels import Panels, first_panels
from wedgeflow.laws.quadrature import Lobatto
from wedgeflow.laws.variables import Ends, Variable

_RULE = Lobatto.of(16)
_COUNT = len(_RULE.nodes)
# Wherever in a panel a jump, a kink or a square root lies, the rule errs by less than 0.3 times the
# sum of the last four coefficients.
_TAIL = 0.5 * _RULE.to_series[-4:]
_RIM, _NEXT = [0, -1], [1, -2]  # the end nodes, and those beside them
_INSIDE = 1 - 2e-13  # the end nodes move in by a hair, since a payoff may mean nothing on a wall
_SHARES = 8  # one panel may have this share of a line's error, as few are near their limit
_NOISE = 3e-12  # of a density
_DEEPEST = 50
_CROWD = 64  # more open panels than this, for each first panel, means that they chase noise
_LINES = 1024  # integrated at once
_SHARED = 8  # edges that are passed on from one block of lines to the next


class TooMuchWork(Exception):
    """The payoff has been evaluated at as many points as were allowed."""


class Lines(NamedTuple):
    """Integrals along lines, with a row for each line and a column for each payoff column.

    Attributes
    ----------
    size : ndarray
        The integral of the absolute value.
    beyond : ndarray
        An estimate of what lies past the edges, where those fall short of a variable's limits.
    slivers : ndarray
        See `Panels.own_slivers`.
    """

    value: Array
    size: Array
    error: Array
    beyond: Array
    slivers: Array


@attrs.define
class Cubature:
    """One pass over an integral.

    Attributes
    ----------
    payoff : callable
        Maps ends to ``(n,)`` or ``(n, k)`` values.
    stride : int
        Only every so many of the variables' edges are used.
    halvings : int
        How often every panel is halved, whatever its error, to find narrow features.
    budget : float
        How many more points the payoff may be asked about.
    """

    payoff: Callable[[Ends], Array]
    stride: int
    halvings: int
    budget: float
    _shared: dict[int, Array] = attrs.field(factory=dict, init=False)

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
        values = self.payoff(ends).reshape(len(ends.row), -1)
        self.budget -= len(values)
        if self.budget < 0:
            raise TooMuchWork
        exact = np.broadcast_to(0.0, values.shape)
        return Lines(values, np.abs(values), exact, exact, np.zeros((len(values), 0, 2)))

    def _lines(
        self, variables: Sequence[Variable], ends: Ends, allowed: Array, hints: Array | None
    ) -> Lines:
        edges, shared = variables[0].edges(ends), self._shared.get(len(variables), np.empty(0))
        edges = np.hstack([edges[:, : -1 : self.stride], edges[:, -1:]])
        line, left, right = first_panels(edges, hints, shared)
        weights = _weights(variables[0], ends, line, left, right)
        panels = self._measure(variables, ends, allowed, line, left, right, weights, None)
        for depth in range(_DEEPEST):
            error = panels.roughness + panels.disagreement()
            floor = np.maximum(panels.inner_error, _NOISE * panels.size)
            split = (error > np.maximum(allowed[panels.line] / _SHARES, floor)).any(axis=1)
            split &= panels.right - panels.left > 1e-14 * np.abs(panels.right)
            split &= np.bincount(panels.line, split)[panels.line] <= _CROWD << self.halvings
            split |= depth < self.halvings
            if not split.any():
                break
            panels = self._halve(variables, ends, allowed, panels, split)
        if hints is None:  # lines from halved panels are so close that any break would seem shared
            shared = np.append(shared, panels.shared_edges(len(edges)))
            self._shared[len(variables)] = shared[-_SHARED:]

        error = panels.roughness + panels.disagreement() + panels.inner_error
        firsts = np.searchsorted(panels.line, np.arange(len(edges)))
        value, size, error, beyond = (
            np.add.reduceat(each, firsts)
            for each in (panels.value, panels.size, error, panels.beyond)
        )
        span = edges[:, -1] - edges[:, 0]
        outermost = firsts, np.append(firsts[1:], len(panels.line)) - 1
        for end, limit in enumerate(variables[0].limits(ends)):
            is_cut = np.abs(edges[:, -end] - limit) > 1e-9 * span
            beyond[is_cut] += panels.overhang[outermost[end][is_cut], :, end]
        return Lines(value, size, error, beyond, panels.own_slivers(span))

    def _halve(
        self,
        variables: Sequence[Variable],
        ends: Ends,
        allowed: Array,
        panels: Panels,
        split: Array,
    ) -> Panels:
        chosen = indices(split)
        line, old = np.repeat(panels.line[chosen], 2), panels.weights[chosen]
        cuts = np.linspace(panels.left[chosen], panels.right[chosen], 3, axis=1)
        left, right = cuts[:, :2].ravel(), cuts[:, 1:].ravel()
        # The density costs far more than a payoff, so it is interpolated once it is resolved.
        weights = (old @ _RULE.to_halves).reshape(len(line), _COUNT)
        rough = indices(np.repeat(np.abs(old @ _TAIL.T).sum(axis=1) > _NOISE * old.min(axis=1), 2))
        if rough.size:
            weights[rough] = _weights(variables[0], ends, line[rough], left[rough], right[rough])
        hints = panels.hints(chosen) if len(variables) > 1 else None
        halves = self._measure(variables, ends, allowed, line, left, right, weights, hints)
        return panels.with_halves(split, halves)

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
    ) -> Panels:
        """Evaluate the payoff, or the inner integrals, at the nodes of some panels."""
        half, is_innermost = (right - left)[:, None] / 2, len(variables) == 1
        x = (left + right)[:, None] / 2 + half * np.clip(_RULE.nodes, -_INSIDE, _INSIDE)
        mass = half[:, 0] * (weights @ _RULE.weights)
        if not is_innermost:
            # Inner errors are noise in this line's integrand, so they must be well below its own.
            share = allowed[line] / (2 * _SHARES * mass[:, None])
            allowed = np.repeat(np.nan_to_num(share, nan=np.inf, posinf=np.inf), _COUNT, axis=0)
            hints = None if hints is None else np.repeat(hints, _COUNT, axis=0)
        placed = variables[0].place(ends.select(np.repeat(line, _COUNT)), x.ravel())
        inner = self.integrate(variables[1:], placed, allowed, hints)

        # These have axes for the panel, the payoff's column and the node.
        values, sizes, errors, beyonds = (
            each.reshape(len(line), _COUNT, -1).transpose(0, 2, 1) for each in inner[:4]
        )
        scaled = (half * weights)[:, None]
        terms, sizes = values * scaled, sizes * scaled
        value, size = _apply(terms, _RULE.weights), _apply(sizes, _RULE.weights)
        if is_innermost:
            (error, beyond), rims = np.zeros((2, *value.shape)), np.zeros((len(line), 0))
        else:
            error, beyond = (_apply(each * scaled, _RULE.weights) for each in (errors, beyonds))
            rims = np.stack([values[..., _RIM], errors[..., _RIM]], axis=1)
        roughness = np.abs(_apply(terms, _TAIL.T)).sum(axis=-1)
        # A density that vanishes at a wall would hide a jump between the last two nodes.
        beside = weights[:, _NEXT] * (weights[:, _RIM] < 1e-3 * weights[:, _NEXT])
        roughness += half * beside.sum(axis=1)[:, None] * np.abs(_apply(values, _TAIL[-1]))
        slivers = inner.slivers.reshape(len(line), _COUNT, *inner.slivers.shape[1:])
        sums = value, size, roughness, error, beyond, _overhang(sizes)
        halved, slivers = np.zeros(len(line), dtype=bool), slivers[:, [0, _COUNT // 2, -1]]
        return Panels(line, left, right, halved, weights, mass, *sums, rims, slivers)


def _weights(variable: Variable, ends: Ends, line: Array, left: Array, right: Array) -> Array:
    x = _RULE.between(left, right)
    logs = variable.log_weight(ends.select(np.repeat(line, _COUNT)), x.ravel())
    return np.asarray(np.exp(logs).reshape(x.shape))


def _overhang(sizes: Array) -> Array:
    """Estimate what lies past each end of a panel, from an exponential through two nodes."""
    rim = sizes[..., _RIM]
    fall = np.log(sizes[..., _NEXT] / rim) / (_RULE.nodes[1] + 1)
    return np.asarray(2 * rim / np.fmax(fall, 1e-3))


def _apply(values: Array, matrix: Array) -> Array:
    """A product along the nodes, as one call to BLAS."""
    product = values.reshape(-1, _COUNT) @ matrix
    return np.asarray(product.reshape(*values.shape[:2], *matrix.shape[1:]))
