"""The mean of a running cost, and of costs at the reflecting sides."""

from __future__ import annotations

import math
from functools import cache, cached_property

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_fem._answer import Goal, Trial
from wedgeflow_fem._arrays import Array
from wedgeflow_fem._equation import trial_times
from wedgeflow_fem._flow import Flow, blame_in_time, blame_in_waiting, over_time
from wedgeflow_fem._generator import Generator
from wedgeflow_fem._occupation import Occupation
from wedgeflow_fem._space import Space
from wedgeflow_fem._window import Exponentials, Window, time_spent, window_at

_FORGOTTEN = 36  # a discount of exp(−36) is below rounding


@attrs.frozen(eq=False)
class Cost(Goal):
    """A `wf.Integral`. If paths are ``killed``, it counts only for those that survive."""

    integral: wf.Integral
    shares: Array  # of the starts
    killed: bool

    @property
    def horizon(self) -> float:
        if self._end < self.setting.model.horizon:
            return self.integral.since + 4 / self.integral.discount
        return self._end

    def solve(self, space: Space, tolerance: float) -> Trial:
        start = np.resize(self.shares, len(self.setting.starts))
        start = start / start.sum() @ space.probes(self.setting.starts)
        endless = self.setting.model.horizon == math.inf and not self.integral.since
        if endless and self.setting.is_steady and not self._reads_time:
            return self._at_once(space, start, tolerance)
        return self._through_time(space, start, tolerance)

    def _at_once(self, space: Space, start: Array, tolerance: float) -> Trial:
        generator = self.setting.generator(space, self.setting.equations[0], tolerance)
        occupation = Occupation.of(generator, self.integral.discount, self.setting.starts[0])
        density = occupation.density(start)
        load, doubt, size = self._running(space, 0.0, density, tolerance)
        pushes = self._pushes(generator)

        def blame(_: Array) -> Array:
            values = occupation.values(load + pushes, np.zeros((len(generator.exits.fixed), 1)))
            return occupation.blame(density, values)[:, 0]

        size = size + np.abs(density) @ np.abs(pushes)
        doubt = doubt + occupation.leak * size
        return Trial(
            space, density @ (load + pushes), size, blame, doubt=doubt, leak=occupation.leak
        )

    def _through_time(self, space: Space, start: Array, tolerance: float) -> Trial:
        setting, integral, end = self.setting, self.integral, self._end
        flow, first = Flow(setting, space, tolerance), min(setting.earliest, self.horizon / 100)
        windows = flow.forward(start, end, first)
        survivals = flow.backward(space.cells.weights, end, first) if self.killed else []
        density = time_spent(windows, 0, self.horizon)

        @cache
        def steady_load() -> tuple[Array, Array, Array]:
            return self._running(space, integral.since, density, tolerance)

        def rates(window: Window, times: Array) -> Array:
            """The rate of the cost at each time, with its quadrature error and its size."""
            found = np.zeros((len(times), 3))
            states = (window.states @ window.clock.at(times).T).real.T
            for row, t, state in zip(found, times, states, strict=True):
                if self.killed:
                    state *= window_at(survivals, end - t).state(end - t)
                steady = isinstance(window.clock, Exponentials)
                pushes = self._pushes(window.generator if steady else window.generator.at(t))
                if self._reads_time:
                    load, doubt, size = self._running(space, t, state, tolerance)
                else:
                    load, doubt, size = (
                        steady_load()[0],
                        np.zeros(1),
                        state @ np.abs(steady_load()[0]),
                    )
                row[:] = (state @ (load + pushes))[0], doubt[0], size[0] + state @ abs(pushes[:, 0])
            return np.asarray(found * np.exp(-integral.discount * times)[:, None])[..., None]

        times, integrals = over_time(windows, rates, integral.since, tolerance)
        value, doubt, size = integrals.sum(axis=0)
        if not self._reads_time:
            doubt = doubt + size * steady_load()[1] / (steady_load()[2] + 1e-300)

        def sources(generator: Generator, t: float, step: float) -> tuple[Array, Array]:
            share = np.clip((t + step / 2 - integral.since) / step, 0, 1)
            load = self._running(space, max(t, integral.since), density, 1e-3)[0]
            load = (load + self._pushes(generator)) * share * math.exp(-integral.discount * t)
            return load, np.zeros((len(generator.exits.fixed), 1))

        def blame(_: Array) -> Array:
            gathered = np.cumsum(integrals[:, 2, 0])
            until = end if self.killed else times[np.searchsorted(gathered, 0.9 * gathered[-1])]
            last = window_at(windows, until)
            if until > 1e6 * last.clock.begin > 0 and last.lingers and last.fluxes.size:
                return blame_in_waiting(last, np.ones((len(last.fluxes), 1)))[:, 0]
            terminal = space.cells.weights[:, None] * value * self.killed
            return blame_in_time(windows, until, terminal, sources)[:, 0]

        return Trial(space, value, size, blame, doubt=doubt)

    def _running(
        self, space: Space, t: float, density: Array, tolerance: float
    ) -> tuple[Array, Array, Array]:
        def rate(_: Array, points: Array) -> Array:
            flat = self.setting.chart.to_user(points)
            rates = np.broadcast_to(self.integral.rate(t, flat), len(flat))
            return rates.reshape(*points.shape[:2], 1)

        return space.cells.load(rate, density, tolerance)

    def _pushes(self, generator: Generator) -> Array:
        if not any(costs := self.integral.boundary or ()):
            return np.zeros((generator.space.size, 1))
        return np.asarray(generator.local_times @ np.array(costs)[:, None])

    @property
    def _end(self) -> float:
        horizon, discount = self.setting.model.horizon, self.integral.discount
        if horizon == math.inf and discount > 0:
            return self.integral.since + _FORGOTTEN / discount
        return horizon

    @cached_property
    def _reads_time(self) -> bool:
        rate, since, probes = self.integral.rate, self.integral.since, self.setting.probes[1:]
        times = trial_times(since, self._end, self.setting.length**2)
        first = rate(times[0], probes)
        return not all(np.array_equal(first, rate(t, probes)) for t in times)
