"""The goals behind a law's exits: their times, their places, and their totals."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np
from scipy.ndimage import maximum_filter1d

from wedgeflow_fem._answer import Goal, Trial
from wedgeflow_fem._arrays import Array, factorised
from wedgeflow_fem._curve import Series
from wedgeflow_fem._density import pointwise
from wedgeflow_fem._flow import Flow, blame_in_time, blame_in_waiting
from wedgeflow_fem._generator import Generator
from wedgeflow_fem._krylov import exponential_windows
from wedgeflow_fem._mesh import Mesh
from wedgeflow_fem._occupation import Occupation
from wedgeflow_fem._outline import CUT
from wedgeflow_fem._payoff import weighted
from wedgeflow_fem._rules import rule
from wedgeflow_fem._space import Space
from wedgeflow_fem._window import Exponentials, Window, window_at

_RAREST = 1e-4  # a side with a lower peak than this share of the highest is judged by that


@attrs.frozen(eq=False)
class Totals(Goal):
    """From each start, the chance of leaving by a side or the cut; for None, the mean time."""

    side: int | None

    def solve(self, space: Space, tolerance: float) -> Trial:
        setting = self.setting
        generator = setting.generator(space, setting.equations[0], tolerance)
        occupation = Occupation.of(generator, 0.0, setting.starts[0])
        load, data = space.cells.weights[:, None], np.zeros((len(generator.exits.fixed), 1))
        if self.side is not None:
            load, data = 0 * load, generator.exits.indicators([self.side])
        values, probes = occupation.values(load, data), space.probes(setting.starts)
        value = probes @ values[0][:, 0]
        size = np.abs(value) + 1e-300

        def blame(need: Array) -> Array:
            start = need * (size.min() / size)
            return occupation.blame(occupation.density(start / start.max() @ probes), values)[:, 0]

        # If no path escapes, the chance of the cut has no digits to find.
        floor = 1.0 if self.side == CUT else 1e-30
        return Trial(space, value, size, blame, floor, occupation.leak * size, leak=occupation.leak)


@attrs.frozen(eq=False)
class ExitTimes(Goal):
    """Each side's t·f(t) up to a time, against its peak: (sides, starts, times).

    A trial's detail holds, for each side, series that between them have all the starts.
    """

    end: float

    @cached_property
    def times(self) -> Array:
        """The times at which the error is measured. They resolve even a strong drift's peak."""
        setting = self.setting
        first = min(setting.earliest, self.end / 4)
        close = min(0.12, 0.5 / math.sqrt(1 + setting.speed * setting.length))
        logs = np.append(np.arange(0, 6, close), np.arange(6.1, 90, 0.15))
        times = first * np.exp(logs)
        return np.append(times[times < self.end], [self.end] * (self.end < math.inf))

    @property
    def horizon(self) -> float:
        return self.end

    def first_mesh(self, rtol: float) -> Mesh:
        """Use the nearer of two cuts, since paths that go far may not matter at any time."""
        cut, endless = self.setting.first_cut(self.end), self.setting.first_cut(math.inf)
        if cut is None or endless is None or endless.reach < cut.reach:
            cut = endless
        return self.setting.first_mesh(cut, rtol)

    def solve(self, space: Space, tolerance: float) -> Trial:
        setting, flow = self.setting, Flow(self.setting, space, tolerance, dense=True)
        probes, first = space.probes(setting.starts), self.times[0]
        series = None
        if setting.is_steady and len(setting.starts) > 1:
            series = self._backward(space, probes, tolerance)
        flows = []
        if series is None:
            flows = [flow.forward(start, self.end, first) for start in probes.toarray()]
            series = [[_forward(windows, side) for windows in flows] for side in setting.sides]
        value = self.times * [np.vstack([one.table(self.times) for one in each]) for each in series]
        peaks = np.abs(value).max(axis=2, keepdims=True)
        peaks = np.maximum(peaks, _RAREST * peaks.max(axis=0)) + 1e-300

        def blame(need: Array) -> Array:
            total, need, shares = np.zeros(()), need.copy(), need.max(axis=(0, 2))
            mixed = [] if flows else flow.forward(shares / shares.max() @ probes, self.end, first)
            for _ in range(4):  # the worst times, well apart
                _, start, index = np.unravel_index(need.argmax(), need.shape)
                blames = self._blame(mixed or flows[start], self.times[index])
                near = np.abs(np.log(self.times / self.times[index])) < 1.6
                total = total + weighted(blames, need[..., near].max(axis=(1, 2)))
                need[:, slice(None) if mixed else start, near] = 0
                if not need.any():
                    break
            return total

        return Trial(space, value, peaks, blame, peaks, detail=series)

    def error(self, fine: Trial, coarse: Trial) -> Array:
        """The two degrees cannot agree by chance at all times, so their gap needs no margin."""
        return self.gap(fine, coarse)

    def gap(self, trial: Trial, other: Trial) -> Array:
        """Each time takes the worst gap of those near it."""
        return np.asarray(maximum_filter1d(np.abs(trial.value - other.value), 5))

    def _blame(self, windows: list[Window], time: float) -> Array:
        sides, last = self.setting.sides, window_at(windows, time)
        if last.lingers:
            return blame_in_waiting(last, last.generator.exits.indicators(sides))

        def pulse(generator: Generator, t: float, step: float) -> tuple[float, Array]:
            return 0.0, generator.exits.indicators(sides) * (t + step > time)

        return blame_in_time(windows, time, np.zeros((1, 1)), pulse)

    def _backward(self, space: Space, probes: Array, tolerance: float) -> list[list[Series]] | None:
        """One solution for each side serves all starts, unless the exit is rare or the drift great.

        Let h be the worth of an exit that is discounted at a rate s, and E the worth at a time t of
        a payoff h. Then the density is s·E − E′.
        """
        setting, first = self.setting, self.times[0]
        generator, rate = (
            setting.generator(space, setting.equations[0], tolerance),
            0.3 / setting.length**2,
        )
        exits, mass = generator.exits, space.cells.mass
        worth, matrix = (
            exits.everywhere(exits.indicators(setting.sides)),
            rate * mass - generator.matrix,
        )
        factors = factorised(matrix[exits.free][:, exits.free])
        worth[exits.free] = -factors.solve((matrix @ worth)[exits.free])
        found = []
        for load in (mass @ worth).T:
            windows = [
                *exponential_windows(generator, load, (0, self.end), first, tolerance, False)
            ]
            if not windows or windows[-1].lingers or windows[-1].clock.end < self.end:
                return None
            weights = [probes @ each.states * (rate - _rates(each)) for each in windows]
            found.append([Series(windows, weights, [0.0] * len(windows))])
        return found


@attrs.frozen(eq=False)
class ExitPlaces(ExitTimes):
    """`ExitTimes` from one start, whose error includes that of the density along each side."""

    def error(self, fine: Trial, coarse: Trial) -> Array:
        error = super().error(fine, coarse)
        chosen = np.flatnonzero((fine.value > 1e-3 * fine.size).any(axis=(0, 1)))[::3]
        for index in chosen:
            (labels, lengths, high), (*_, low) = (self._along(x, index) for x in (fine, coarse))
            gaps = lengths * (np.abs(high - low) @ rule(1).weights)
            gaps = (labels == np.array(self.setting.sides)[:, None]) @ gaps
            error[:, 0, index] += pointwise(gaps, fine.size[:, 0, 0])
        return error

    def _blame(self, windows: list[Window], time: float) -> Array:
        window = window_at(windows, time)
        generator = window.generator
        mesh, space = generator.space.mesh, generator.space
        rough = space.roughness(window.state(time)[:, None]) * generator.strength[:, None]
        cells, sides = mesh.topology.f2t[0, mesh.boundary.facets], self.setting.sides
        beside = np.zeros((len(rough), len(sides)))
        np.add.at(beside, cells, mesh.boundary.labels[:, None] == np.array(sides))
        parts = super()._blame(windows, time), rough * beside
        return np.asarray(sum(each / (each.sum(axis=0) + 1e-300) for each in parts))

    def _along(self, trial: Trial, index: int) -> tuple[Array, Array, Array]:
        time = self.times[index : index + 1]
        window = window_at(trial.detail[0][0].windows, time[0])
        exits = window.generator.exits
        density = exits.everywhere(exits.spread((window.fluxes @ window.clock.at(time)[0]).real))
        values = density[exits.facets.dofs] @ exits.facets.element.values(rule(1).points).T
        return exits.labels, exits.facets.volumes, time * values


def _forward(windows: list[Window], side: int) -> Series:
    marks = {
        exits: exits.indicators([side])[:, 0] for exits in {w.generator.exits for w in windows}
    }
    weights = [(marks[each.generator.exits] @ each.fluxes)[None] for each in windows]
    atoms = [float(np.sum(marks[each.generator.exits] * each.atom)) for each in windows]
    return Series(windows, weights, atoms)


def _rates(window: Window) -> Array:
    assert isinstance(window.clock, Exponentials)
    return window.clock.rates
