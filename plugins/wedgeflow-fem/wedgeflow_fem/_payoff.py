"""The mean of a payoff of where, when and through which side a path ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wedgeflow_fem._answer import Goal, Trial
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._cubature import project
from wedgeflow_fem._equation import trial_times
from wedgeflow_fem._flow import Flow, blame_in_time, blame_in_waiting, over_time
from wedgeflow_fem._occupation import Occupation
from wedgeflow_fem._outline import CUT
from wedgeflow_fem._rules import within
from wedgeflow_fem._space import Exits, Space
from wedgeflow_fem._window import Window, window_at


def weighted(blame: Array, need: Array) -> Array:
    """Combine the cells' blames for k answers, weighting each by its need of refinement."""
    return np.asarray(blame / (blame.sum(axis=0) + 1e-300) @ need)


@attrs.frozen(eq=False)
class Ending(Goal):
    """The mean of a ``payoff``, which maps n positions, times and sides to (n, k) values."""

    payoff: Callable[[Array, Any, Any], Array]
    shares: Array  # of the starts

    @property
    def horizon(self) -> float:
        return self.setting.model.horizon

    @cached_property
    def never(self) -> Array | ValueError:
        """The payoff of a path that never exits, or the error that the payoff raises for one."""
        try:
            with np.errstate(all="ignore"):
                return self.payoff(np.full((1, self.setting.starts.shape[1]), np.nan), math.inf, -1)
        except ValueError as error:
            return error

    def solve(self, space: Space, tolerance: float) -> Trial:
        start = np.resize(self.shares, len(self.setting.starts))
        start = start / start.sum() @ space.probes(self.setting.starts)
        if self.horizon == math.inf and self.setting.is_steady and not self._reads_time:
            return self._at_once(space, start, tolerance)
        return self._through_time(space, start, tolerance)

    def _at_once(self, space: Space, start: Array, tolerance: float) -> Trial:
        generator = self.setting.generator(space, self.setting.equations[0], tolerance)
        occupation = Occupation.of(generator, 0.0, self.setting.starts[0])
        density = occupation.density(start)
        flux = occupation.flux(density, start)
        data, doubt, size = self._data(generator.exits, self.setting.earliest, flux, tolerance)

        def blame(need: Array) -> Array:
            values = occupation.values(np.zeros((space.size, len(need))), data)
            return weighted(occupation.blame(density, values), need)

        escaped = flux @ generator.exits.indicators([CUT])[:, 0]
        doubt = doubt + occupation.leak * size
        return Trial(
            space, flux @ data, size, blame, doubt=doubt, detail=escaped, leak=occupation.leak
        )

    def _through_time(self, space: Space, start: Array, tolerance: float) -> Trial:
        end, early = self.horizon, min(self.setting.earliest, self.horizon / 4)
        first = early if self._reads_time or end == math.inf else None
        windows = Flow(self.setting, space, tolerance).forward(start, end, first)
        parts, terminal, escaped = [], np.zeros((1, 1)), 0.0
        if end < math.inf:
            last = windows[-1].state(end)
            terminal, *rest = space.cells.load(
                lambda _, points: self._values(points, end, -1), last, tolerance
            )
            parts.append((last @ terminal, *rest))
        # What leaves before anything really can is rounding, and is counted at one time.
        lumps: dict[tuple[Exits, float], Array] = {}
        for window in windows:
            exits, begin = window.generator.exits, window.clock.begin
            key = exits, max(begin, early) if self._reads_time else early
            lumps[key] = lumps.get(key, 0) + window.left(early if self._reads_time else end)
            if end == math.inf:
                escaped += window.left(end) @ exits.indicators([CUT])[:, 0]
        for (exits, time), flux in lumps.items():
            if flux.any():
                data, *rest = self._data(exits, time, flux, tolerance)
                parts.append((flux @ data, *rest))
        times, amounts = np.array([4 * self.setting.length**2]), np.ones((1, 1))
        if self._reads_time:
            times, integrals = over_time(
                windows, lambda window, t: self._rates(window, t, tolerance), early, tolerance
            )
            parts.append(tuple(integrals.sum(axis=0)))
            amounts = integrals[:, 2]
        value, doubt, size = np.sum(parts, axis=0)

        def blame(need: Array) -> Array:
            gathered = np.cumsum(weighted(np.abs(amounts) + 0 * need, need))
            until = end if end < math.inf else times[np.searchsorted(gathered, 0.9 * gathered[-1])]
            last = window_at(windows, until)

            def data(exits: Exits, t: float) -> Array:
                if not len(exits.fixed):
                    return np.zeros((0, len(need)))
                return self._data(exits, t, np.ones(len(exits.fixed)), 1e-3)[0]

            blames = np.zeros(())
            if last.lingers and len(last.generator.exits.fixed):
                blames = blame_in_waiting(last, data(last.generator.exits, until))
            if until < 1e8 * last.clock.begin or not blames.ndim:
                blames = blames + blame_in_time(
                    windows, until, terminal, lambda each, t, _: (0.0, data(each.exits, t))
                )
            return weighted(blames, need)

        return Trial(space, value, size, blame, doubt=doubt, detail=escaped)

    def _data(
        self, exits: Exits, time: float, flux: Array, tolerance: float
    ) -> tuple[Array, Array, Array]:
        """The payoff at the fixed nodes, with the error and the size of its mean under a flux."""
        load, doubt, size = exits.facets.load(
            lambda facets, points: self._on_exit(points, time, exits.labels[facets]),
            exits.everywhere(exits.spread(flux)),
            tolerance,
        )
        return exits.spread(load[exits.fixed]), doubt, size

    def _rates(self, window: Window, times: Array, tolerance: float) -> Array:
        """The rate at which the payoff is earned at each time, with its error and its size."""
        exits, facets = window.generator.exits, window.generator.exits.facets
        if not (count := len(exits.labels)):
            return np.zeros((len(times), 3, self._columns))
        densities = exits.spread((window.fluxes @ window.clock.at(times).T).real)
        local = densities.T[:, np.searchsorted(exits.fixed, facets.dofs)] * facets.volumes[:, None]
        series = (local @ facets.element.coefficients.T).reshape(len(times) * count, -1)

        def f(pairs: Array, places: Array) -> Array:
            points = within(facets.corners[pairs % count], places)
            return self._on_exit(points, times[pairs // count], exits.labels[pairs % count])

        amounts = np.abs(local).mean(axis=2)
        shares = (amounts / (amounts.sum(axis=1, keepdims=True) + 1e-300)).ravel()
        dimension = facets.corners.shape[1] - 1
        coefficients, doubt = project(f, len(series), dimension, tolerance / len(times), shares)
        rates = np.einsum("pa,pak->pk", series, coefficients)
        each = np.stack([rates, doubt * amounts.reshape(-1, 1), np.abs(rates)], axis=1)
        return np.asarray(each.reshape(len(times), count, 3, -1).sum(axis=1))

    def _on_exit(self, points: Array, time: Array | float, labels: Array) -> Array:
        """The payoff at (m, q, d) points of m facets. A path at the cut is taken never to exit."""
        values, real = np.zeros((*points.shape[:2], self._columns)), labels != CUT
        if real.any():
            times = np.broadcast_to(time, real.shape)
            values[real] = self._values(points[real], times[real], labels[real])
        if self.horizon == math.inf and not real.all() and not isinstance(self.never, ValueError):
            values[~real] = self.never
        return values

    def _values(self, points: Array, time: Array | float, side: Array | int) -> Array:
        times, sides = (
            np.broadcast_to(x, len(points)).repeat(points.shape[1]) for x in (time, side)
        )
        values = self.payoff(self.setting.chart.to_user(points), times, sides)
        return values.reshape(*points.shape[:2], -1)

    @cached_property
    def _columns(self) -> int:
        if self.horizon < math.inf:
            return len(self._values(self.setting.starts[None, :1], self.horizon, -1).T)
        return len(self._tried.T)

    @cached_property
    def _reads_time(self) -> bool:
        """Whether the payoff of an exit is seen to depend on its time."""
        return bool(self.setting.sides) and bool(np.ptp(self._tried, axis=0).any())

    @cached_property
    def _tried(self) -> Array:
        """The payoff at many times and at points all along the sides: (times, points, k)."""
        setting = self.setting
        probes = setting.chart.to_mesh(setting.probes)
        points = np.concatenate([setting.feet(side, probes) for side in setting.sides])
        sides = np.repeat(setting.sides, len(probes))
        times = trial_times(0, self.horizon, setting.length**2)
        if self.horizon == math.inf:  # a rare exit comes later than any of those
            times = np.append(times, times[-1] * np.geomspace(10, 1e20, 10))
        position = np.tile(setting.chart.to_user(points), (len(times), 1))
        try:
            with np.errstate(all="ignore"):
                values = self.payoff(position, times.repeat(len(sides)), np.tile(sides, len(times)))
        except ValueError:  # if it overflows so late, it reads the time; any other fault recurs
            values = self.payoff(position[: len(sides)], times[0], sides)
            return np.array([values, values + 1 + np.abs(values)])
        return values.reshape(len(times), len(sides), -1)
