"""Solving through time, piece by piece, and finding each cell's share of the error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache

import attrs
import numpy as np

from wedgeflow_fem._arrays import Array, Factors, factorised
from wedgeflow_fem._cubature import project
from wedgeflow_fem._generator import Generator
from wedgeflow_fem._krylov import exponential_windows
from wedgeflow_fem._occupation import Occupation
from wedgeflow_fem._radau import stepped_windows
from wedgeflow_fem._setting import Setting
from wedgeflow_fem._space import Space
from wedgeflow_fem._window import Exponentials, Window, by_window, time_spent, window_at

_MOST_STEPS = 2000  # without a horizon
_BLAME_STEPS = 8


@attrs.frozen(eq=False)
class Flow:
    """The ways to solve a setting's equation in time, in one space."""

    setting: Setting
    space: Space
    tolerance: float
    dense: bool = False  # whether single times matter, and not only integrals over time

    def forward(self, load: Array, end: float, first: float | None) -> list[Window]:
        """The density from a start. It is accurate from the time ``first``, or else at the end."""
        windows: list[Window] = []
        for window in self._windows(load, end, first, forward=True):
            windows.append(window)
            if (self.dense or end == math.inf) and not isinstance(window.clock, Exponentials):
                state = window.state(window.clock.end)
                if abs(self.space.cells.weights @ state) < self.tolerance:
                    return [*windows, _last_of(window)]
            if end == math.inf and len(windows) > _MOST_STEPS:
                raise ValueError(
                    f"Paths are still inside at t={window.clock.end:g}, and the coefficients go on "
                    "changing. Give the simulation a horizon."
                )
        return windows

    def backward(self, load: Array, end: float, first: float) -> list[Window]:
        """The mean of a payoff at the end from each point, as a function of the time left."""
        return list(self._windows(load, end, first, forward=False))

    def _windows(
        self, load: Array, end: float, first: float | None, forward: bool
    ) -> Iterator[Window]:
        setting, tolerance, last = self.setting, self.tolerance, None
        generator_of = cache(lambda equation: setting.generator(self.space, equation, tolerance))
        stretches, mirrored = setting.stretches(end), not (forward or setting.is_steady)
        for equation, low, high, steady in reversed([*stretches]) if mirrored else stretches:
            generator, span = generator_of(equation), (low, high)
            if mirrored:
                span = end - high, end - low
            if high == math.inf and not len(generator.exits.fixed):
                raise ValueError(
                    "No side absorbs in the last piece of the process, so some paths never stop. "
                    "Give the simulation a horizon."
                )
            if steady and not setting.is_steady:
                generator = generator.at(low + min((high - low) / 2, low))  # clear of the breaks
            if last is not None:
                load = self.space.cells.mass @ last.state(span[0])
            rough = last is None or last.generator.equation is not equation
            if steady:
                # After a change the flux is rough again, for a moment.
                soon = math.inf if first is None else first / (1 if last is None else 30)
                allowed = tolerance * (10 if self.dense else 1)  # a basis errs well within this
                for last in exponential_windows(generator, load, span, soon, allowed, forward):
                    yield last
                if last is not None and last.clock.end > span[0]:
                    span, rough = (last.clock.end, span[1]), False
                    if span[0] == span[1]:
                        continue
                    load = self.space.cells.mass @ last.state(span[0])

            def at(t: float, generator: Generator = generator, steady: bool = steady) -> Generator:
                return generator if steady else generator.at(end - t if mirrored else t)

            # The first steps are not checked, so the drift must not outrun the noise in them.
            step = min(first or end * tolerance**0.15, high - low, 6 / (setting.speed**2 + 1e-300))
            step /= 10 - self.space.degree
            if last is not None and not isinstance(last.clock, Exponentials):
                step = 2 * (last.clock.end - last.clock.begin)
            # At its end a step has twice the order that it has within.
            bend = 30 * tolerance if self.dense else tolerance ** (0.5 if first is None else 0.65)
            for last in stepped_windows(at, load, span, step, min(bend, 3e-3), forward, rough):
                yield last


def _last_of(window: Window) -> Window:
    """A final window, in which the few paths that are left go on leaving at the same rate."""
    end = window.clock.end
    state, flux = window.state(end), window.fluxes @ window.clock.at(np.array([end]))[0]
    rate = abs(flux.sum() / (window.generator.space.cells.weights @ state + 1e-300))
    clock = Exponentials(end, math.inf, np.array([-max(rate, 1 / end) + 0j]))
    return Window(clock, window.generator, state[:, None], flux[:, None])


def over_time(
    windows: list[Window], f: Callable[[Window, Array], Array], since: float, tolerance: float
) -> tuple[Array, Array]:
    """The ends of some panels, and the integrals over each of f(window, times).

    f returns rates, their errors and their sizes, as (times, 3, k). Only the rates are integrated
    accurately.
    """
    edges = np.unique(np.maximum(np.concatenate([each.clock.panels() for each in windows]), since))
    lengths = np.diff(edges)

    def at(times: Array) -> Array:
        blocks = [
            (block, f(windows[number], times[block]))
            for number, chosen in by_window(windows, times)
            for block in np.array_split(chosen, 1 + len(chosen) // 128)
        ]
        order, values = (np.concatenate(each) for each in zip(*blocks, strict=True))
        return np.asarray(values[np.argsort(order)])

    def rates(panels: Array, local: Array) -> Array:
        times = edges[panels, None] + lengths[panels, None] * local[..., 0]
        return at(times.ravel())[:, 0].reshape(*times.shape, -1)

    coefficients, doubt = project(rates, len(lengths), 1, 30 * tolerance, lengths)
    means = at(edges[:-1] + lengths / 2)
    means[:, 0], means[:, 1] = coefficients[:, 0], means[:, 1] + doubt
    means[:, 2] = np.maximum(means[:, 2], np.abs(means[:, 0]))
    return edges[1:], lengths[:, None, None] * means


def blame_in_time(
    windows: list[Window],
    end: float,
    terminal: Array,
    sources: Callable[[Generator, float, float], tuple[Array | float, Array]],
) -> Array:
    """Each cell's share in the errors of k answers that are complete by a time: (cells, k).

    ``terminal`` is the load of a payoff at that time. For a step's middle and length, ``sources``
    gives the load of running costs and the data at the fixed nodes. The answers' worth from each
    point is needed only roughly, so a few implicit Euler steps give it.
    """
    step, mass = end / _BLAME_STEPS, windows[0].generator.space.cells.mass

    @cache
    def factors(generator: Generator) -> Factors:
        free_mass, matrix = generator.free_parts
        return factorised(free_mass - step * matrix)

    blame, load = np.zeros(()), terminal
    for begin in step * np.arange(_BLAME_STEPS)[::-1]:
        generator = window_at(windows, begin + step / 2).generator
        running, data = sources(generator, begin + step / 2, step)
        worth, free = generator.exits.everywhere(data), generator.exits.free
        load = load + step * running - mass @ worth + step * (generator.matrix @ worth)
        worth[free] = factors(generator).solve(load[free])
        # The mean over the step holds what happens quickly, and the last state what is sharp.
        spent = time_spent(windows, begin, begin + step)
        for density in spent, step * window_at(windows, begin + step).state(begin + step):
            blame = blame + generator.blame(density, worth, 1 / step)
        load = mass @ worth
    return blame


def blame_in_waiting(window: Window, data: Array) -> Array:
    """Each cell's share in the errors of a long wait for a rare exit: its length and place."""
    generator, state = window.generator, window.states[:, 0]
    space = generator.space
    likely = space.mesh.centres[space.cells.amounts(state).argmax()]
    occupation = Occupation.of(generator, 0.0, likely)
    density = occupation.density(space.cells.mass @ state)
    ending = occupation.values(np.zeros((space.size, data.shape[1])), data)
    waiting = occupation.values(space.cells.weights[:, None], np.zeros((len(data), 1)))
    relative = occupation.blame(density, waiting) / abs(space.cells.weights @ density)
    worth = np.abs(occupation.flux(density) @ data)
    return np.asarray(occupation.blame(density, ending) + relative * worth + 1e-300 * relative)
