"""Steps of Radau's collocation, for coefficients that change in time.

Five stages give order 9, and damp what is stiff. The stages' equations are solved by iteration with
the matrix of the middle one, which splits them into one real and two complex systems.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre

from wedgeflow_fem._arrays import Array, factorised
from wedgeflow_fem._generator import Generator
from wedgeflow_fem._window import Polynomials, Window

_STAGES = 5
_NODES = np.append(-1, legendre.legroots([0] * (_STAGES - 1) + [-1, 1])).real  # after the start
_SERIES = np.linalg.inv(legendre.legvander(_NODES, _STAGES))  # from values to Legendre's series
_DENSE = np.linalg.inv(legendre.legvander(_NODES[1:], _STAGES - 1))  # likewise, of stages alone
_SLOPES = 2 * legendre.legvander(_NODES[1:], _STAGES - 1) @ legendre.legder(_SERIES)
_ROOTS, _VECTORS = np.linalg.eig(_SLOPES[:, 1:])
_KEPT = _ROOTS.imag >= 0  # one of each conjugate pair stands for both
_APART = np.linalg.inv(_VECTORS)[_KEPT]
_TOGETHER = (_VECTORS * np.where(_ROOTS.imag > 0, 2, 1))[:, _KEPT]


def stepped_windows(
    generator_at: Callable[[float], Generator],
    load: Array,
    span: tuple[float, float],
    step: float,
    bend: float,
    forward: bool,
    rough: bool,
) -> Iterator[Window]:
    """Windows over a span, in each of which the top Legendre term is at most ``bend`` of the whole.

    No polynomial follows a ``rough`` start, so then the first steps only damp it.
    """
    (begin, end), generator = span, generator_at(span[0])
    exits, mass = generator.exits, generator.space.cells.mass
    state = np.zeros(len(load))
    state[exits.free] = factorised(mass[exits.free][:, exits.free]).solve(load[exits.free])
    atom, blind = (load - mass @ state)[exits.fixed], 3 * rough
    while begin < end:
        stop = end if begin + 1.05 * step > end else begin + min(step, (end - begin) / 2)
        step = stop - begin
        # The last stage stays short of the end, where the coefficients may already have jumped.
        times = begin + step * np.minimum((_NODES[1:] + 1) / 2, 1 - 1e-7)
        generators = [generator_at(t) for t in times]
        found = _stages(generators, state, step, max(bend**2, 1e-13) / 10, forward)
        if found is None:
            step /= 2
            continue
        values, residuals = found
        top = values @ _SERIES[-1]
        excess = np.sqrt(top @ (mass @ top) / (state @ (mass @ state) + 1e-300)) / bend
        if blind or excess < 2 or step < 1e-6 * (begin or end):
            clock, middle = Polynomials(begin, stop, _STAGES), generators[_STAGES // 2]
            fluxes = residuals[exits.fixed] @ _DENSE.T
            # A copy has no matrices, which would fill the memory if each step kept its own.
            kept = middle if middle is generator else middle.at(middle.time)
            yield Window(clock, kept, values[:, 1:] @ _DENSE.T, fluxes, atom)
            begin, state, atom = stop, values[:, -1], np.zeros_like(atom)
        step *= 1 if blind else np.clip((excess + 1e-9) ** (-1 / _STAGES), 0.3, 3)
        step, blind = max(step, 1e-7 * begin), max(blind - 1, 0)


def _stages(
    generators: list[Generator], state: Array, step: float, tolerance: float, forward: bool
) -> tuple[Array, Array] | None:
    """The state at the start and at each stage, and the stages' residuals; None if too long."""
    middle = generators[_STAGES // 2]
    free, mass, (free_mass, frozen) = middle.exits.free, middle.space.cells.mass, middle.free_parts
    frozen = frozen.T if forward else frozen
    roots = [root if root.imag else root.real for root in _ROOTS[_KEPT]]
    factors = [factorised(root / step * free_mass - frozen) for root in roots]
    matrices = [each.matrix.T if forward else each.matrix for each in generators]
    values, change = np.zeros((len(state), _STAGES + 1)), np.inf
    values[:, 0] = state
    for _ in range(30):
        residuals = np.column_stack([a @ x for a, x in zip(matrices, values.T[1:], strict=True)])
        residuals -= mass @ (values @ _SLOPES.T / step)
        if change <= tolerance:
            return values, residuals
        parts = zip(factors, roots, _APART @ residuals[free].T, strict=True)
        solved = [lu.solve(part if root.imag else part.real) for lu, root, part in parts]
        update = (_TOGETHER @ solved).real.T
        values[free, 1:] += update
        size = (values[:, 1:] * (mass @ values[:, 1:])).sum() + 1e-300
        last, change = change, np.sqrt((update * (free_mass @ update)).sum() / size)
        if change > 0.7 * last:
            if change > 1e-9:
                return None
            change = 0  # rounding has been reached
    return None
