"""Where paths spend all their time, solved so that a rare exit keeps its digits.

Rounding lets probability leak from every node, at a rate that swamps an exit rarer than about
1e-13. So one likely node is pinned, and paths are cut into excursions from it. Those are short, and
lose nothing by the leak. The pinned node's own equation, which is all cancellation, is replaced by
the balance of what comes in and what leaves.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from wedgeflow_fem._arrays import Array, Factors, Sparse, factorised
from wedgeflow_fem._generator import Generator


@attrs.frozen(eq=False)
class Occupation:
    """The equations of ``discount − generator``, with one node pinned."""

    generator: Generator
    discount: float
    pin: int

    @classmethod
    def of(cls, generator: Generator, discount: float, guess: Array) -> Occupation:
        """Pin a node near a point, or else where the excursions from there spend most time."""
        cells = generator.space.cells
        cell = np.linalg.norm(generator.space.mesh.centres - guess, axis=1).argmin()
        for _ in range(4):
            found = cls(generator, discount, cells.dofs[cell, -1])  # a node within the cell
            amounts = cells.amounts(found.excursion)
            cell = amounts.argmax()
            if amounts[cell] < 1e3 * cells.volumes[cell]:
                break
        return found

    @cached_property
    def excursion(self) -> Array:
        """The density of time spent between two visits to the pin, where it is 1."""
        density = self._solve(-self._matrix[self.pin].toarray()[0], "T")
        density[self.pin] = 1
        return density

    def density(self, start: Array) -> Array:
        """The density of discounted time spent, from a start given as a load."""
        before = self._solve(start, "T")
        arrivals = (start - self._matrix.T @ before)[self.pin]
        return np.asarray(before + arrivals / self._loss * self.excursion)

    def flux(self, density: Array, start: Array | float = 0.0) -> Array:
        """What leaves through each fixed node."""
        return np.asarray((start - self._matrix.T @ density)[self.generator.exits.fixed])

    def values(self, load: Array, data: Array) -> tuple[Array, Array]:
        """The mean, from each node, of (size, k) running costs and of data at the fixed nodes.

        The second result is that mean less its value at the pin. It survives rounding when exits
        are rare and the mean is nearly constant.
        """
        exits, weights = self.generator.exits, self.generator.space.cells.weights
        at_pin = (self.excursion @ load + self.flux(self.excursion) @ data) / self._loss
        given = exits.everywhere(data)
        given[self.pin] = at_pin
        shifted = exits.everywhere(data - at_pin)
        load_less = load - self.discount * np.outer(weights, at_pin)
        return self.extended(load, given), self.extended(load_less, shifted)

    def extended(self, load: Array, given: Array) -> Array:
        """The solution that has given values at the pin and at the fixed nodes."""
        return np.asarray(given + self._solve(load - self._matrix @ given, "N"))

    @cached_property
    def leak(self) -> float:
        """The chance that rounding loses a path on its way to the pin, as from a deep well."""
        given = self.generator.exits.everywhere(np.ones(len(self.generator.exits.fixed)))
        given[self.pin] = 1
        arrives = self.extended(self.discount * self.generator.space.cells.weights, given)
        # Paths seldom go to the very tip of a graded corner, so the loss from there is no guide.
        cells = self.generator.space.cells
        usual = cells.volumes > 1e-5 * np.quantile(cells.volumes, 0.8)
        return float(np.abs(arrives[cells.dofs[usual]] - 1).max())

    def blame(self, density: Array, values: tuple[Array, Array]) -> Array:
        """Each cell's share in the error, by whichever form of the values has less rounding."""
        whole, shifted = (self.generator.blame(density, each, self.discount) for each in values)
        return np.asarray(np.minimum(whole, shifted))

    @cached_property
    def _loss(self) -> float:
        """The rate at which excursions end for good."""
        mass = self.generator.space.cells.weights @ self.excursion
        return float(self.flux(self.excursion).sum() + self.discount * mass) or 1e-300

    @cached_property
    def _matrix(self) -> Sparse:
        if not self.discount:
            return -self.generator.matrix
        return self.discount * self.generator.space.cells.mass - self.generator.matrix

    @cached_property
    def _factors(self) -> tuple[Array, Factors]:
        free = self.generator.exits.free
        free = free[free != self.pin]
        return free, factorised(self._matrix[free][:, free])

    def _solve(self, load: Array, transposed: str) -> Array:
        (free, factors), solution = self._factors, np.zeros(load.shape)
        solution[free] = factors.solve(load[free], transposed)
        return solution
