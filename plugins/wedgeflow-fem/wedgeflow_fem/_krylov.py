"""All times at once, while the coefficients stay the same.

One factorisation of M − γA builds an Arnoldi basis, orthonormal in M. The small matrix that it
gives is diagonalised, so the solution is a sum of exponentials. That sum is kept for as long as it
agrees with the one from eight vectors fewer, and then a new basis begins.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import wedgeflow as wf
from wedgeflow_fem._arrays import Array, factorised
from wedgeflow_fem._generator import Generator
from wedgeflow_fem._occupation import Occupation
from wedgeflow_fem._window import Exponentials, Window

_MOST_WINDOWS = 20
_MOST, _STRIDE = 64, 8  # vectors in a basis, and between two looks at it


class _Sum(NamedTuple):
    rates: Array
    shapes: Array  # in the basis, a column for each rate

    def at(self, offsets: Array) -> Array:
        return np.asarray((self.shapes @ Exponentials(0, 0, self.rates).at(offsets).T).real)


def exponential_windows(
    generator: Generator,
    load: Array,
    span: tuple[float, float],
    first: float,
    tolerance: float,
    forward: bool,
) -> Iterator[Window]:
    """Windows from the state whose ``load`` is given, accurate from ``first`` after it begins.

    They may stop short. Under a very strong drift the exponentials are huge and cancel, and
    rounding spoils their sum.
    """
    (begin, end), state, floor, failures = span, None, 0.0, 0
    # If only the end matters, all digits are cheap, and a rare payoff needs them.
    allowed = max(tolerance, 1e-12)
    wanted = 1e-13 if first == math.inf else allowed
    first = min(first, end - begin)
    for _ in range(_MOST_WINDOWS):
        # The two degrees get different shifts, so that their errors in time differ too.
        shift = min(1.5 * first, (end - begin) / 10) * generator.space.degree / 4
        shift /= 4 if failures else 1  # which favours the early times over the late
        offsets = np.unique(np.minimum(first * 2 ** np.arange(0, 30, 0.5), end - begin))
        older, best, worst = np.zeros((0, len(offsets))), None, math.inf
        rank = 0, 0
        for basis, found in _sums(generator, load, state, shift, forward):
            values = found.at(offsets)
            sizes = np.linalg.norm(values, axis=0)
            # What is left after nearly every path has gone need not have digits of its own.
            least = floor or sizes[0] * (1e-4 if end == math.inf else 1e-30) + 1e-300
            gaps = values.copy()
            gaps[: len(older)] -= older
            errors, older = np.linalg.norm(gaps, axis=0) / np.maximum(sizes, least), values
            count, loose = (int(np.append(errors <= k * allowed, False).argmin()) for k in (1, 30))
            # Where rounding just misses the tolerance, this is still far quicker than steps.
            if loose and (count, loose) >= rank:
                best, rank = (count or loose, basis, found, least, sizes[-1]), (count, loose)
            done = count == len(offsets) and not wanted < errors.max() < worst / 3
            if done or (count and _settling_time(found.rates) < offsets[count - 1]):
                break
            worst = errors.max()
        if best is None:
            failures, first = failures + 1, first / (4 if failures else 1)
            if failures > 2:
                return
            continue
        count, basis, found, floor, size = best
        reached, settled = offsets[count - 1], _settling_time(found.rates)
        over = count == len(offsets) and (reached == end - begin or size < 1e-12 * floor)
        stop = begin + settled if settled < reached else end if over else begin + reached
        window = _window(generator, basis, found, (begin, stop), load, forward)
        yield window
        if stop == end:
            return
        state = window.state(stop)
        load = generator.space.cells.mass @ state
        if settled < reached:
            yield _lingering(generator, state, (stop, end), forward)
            return
        begin, first = stop, min((stop - begin) / 4, end - stop)


def _sums(
    generator: Generator, load: Array, state: Array | None, shift: float, forward: bool
) -> Iterator[tuple[Array, _Sum]]:
    """Ever larger bases, each with its sum. A rough start is first smoothed by one solve."""
    free, (mass, matrix) = generator.exits.free, generator.free_parts
    factors = factorised(mass - shift * (matrix.T if forward else matrix))
    vector = factors.solve(load[free]) if state is None else state[free]
    basis, loads = np.empty((2, _MOST + 1, len(free)))
    small, sizes = np.zeros((_MOST + 1, _MOST + 1)), np.zeros(_MOST + 1)
    for k in range(_MOST + 1):
        wf.checkpoint()
        for _ in range(2):  # once leaves too much of the earlier vectors
            shares = loads[:k] @ vector
            vector = vector - shares @ basis[:k]
            small[:k, k] += shares
        loads[k] = mass @ vector
        sizes[k] = small[k, k] = math.sqrt(max(loads[k] @ vector, 0))
        whole = k > 0 and (sizes[k] < 1e-13 or k == len(free))
        if k and (whole or k % _STRIDE == 0):
            values, vectors = np.linalg.eig(small[:k, 1 : k + 1])
            values, vectors = values + (1e-100 + 0j), vectors + 0j
            weights = np.linalg.solve(vectors, sizes[0] * np.eye(k)[0])
            weights = weights / values if state is None else weights
            rates = (1 - 1 / values) / shift
            # A growing term is spurious. One of each conjugate pair stands for both.
            kept = (values.imag >= 0) & (rates.real * shift < 1e-3)
            shapes = (vectors * weights * np.where(values.imag > 0, 2, 1))[:, kept]
            rates = np.minimum(rates.real, 0)[kept] + 1j * rates.imag[kept]
            found = (
                _Sum(rates, shapes)
                if kept.any()
                else _Sum(-np.ones(1) + 0j, np.zeros((k, 1), complex))
            )
            yield from [(basis[:k].T, found)] * (1 + whole)  # a whole basis agrees with itself
        if whole:
            return
        basis[k], loads[k] = vector / (sizes[k] or 1), loads[k] / (sizes[k] or 1)
        vector = factors.solve(loads[k])


def _settling_time(rates: Array) -> float:
    """The time from which only the slowest term is left; inf unless it is far the slowest."""
    slowest, second = np.sort(np.append(-rates.real, math.inf))[:2]
    return float(36 / second) if slowest < 1e-3 * second < math.inf else math.inf


def _window(
    generator: Generator,
    basis: Array,
    found: _Sum,
    span: tuple[float, float],
    load: Array,
    forward: bool,
) -> Window:
    exits, mass = generator.exits, generator.space.cells.mass
    states = np.zeros((len(load), len(found.rates)), complex)
    states[exits.free] = (basis @ np.ascontiguousarray(found.shapes).view(float)).view(complex)
    held = mass[exits.fixed] @ states
    matrix = generator.matrix.T if forward else generator.matrix
    fluxes = matrix.tocsr()[exits.fixed] @ states - held * found.rates
    atom = load[exits.fixed] - held.sum(axis=1).real
    return Window(Exponentials(*span, found.rates), generator, states, fluxes, atom)


def _lingering(
    generator: Generator, state: Array, span: tuple[float, float], forward: bool
) -> Window:
    """The window of the slowest term alone. Rounding hides its rate, so the flux gives that."""
    cells, rate, flux = generator.space.cells, 0.0, np.zeros(len(generator.exits.fixed))
    if len(flux):
        likely = generator.space.mesh.centres[cells.amounts(state).argmax()]
        occupation = Occupation.of(generator, 0.0, likely)
        shape = state if forward else occupation.excursion
        for _ in range(4):  # each takes three digits or more off the other terms
            load = cells.mass @ shape
            spent = occupation.density(load)
            rate = load.sum() / (cells.weights @ spent)
            shape, flux = spent * rate, occupation.flux(spent, load) * rate
        state = shape if forward else state
    clock = Exponentials(*span, np.array([-abs(rate) + 0j]))
    return Window(clock, generator, state[:, None], flux[:, None], lingers=True)
