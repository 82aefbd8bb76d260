"""Reflected paths in a box, taken through windows of time.

In each window, draw the free end point and the lowest height that its bridge reaches above each
reflecting wall. Skorokhod's problem for those heights gives the local times. Halving then finds any
exit of the bridge to the pushed end point, and a path that exits is pushed only until it does.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, apply, indices, put_points, shared, take
from wedgeflow._base.interrupt import checkpoint
from wedgeflow.domains.complementarity import least_pushes
from wedgeflow.domains.reflection import PARALLEL
from wedgeflow.samplers._kernels.crossings import Crossings, first_crossings, landing
from wedgeflow.samplers._kernels.line import bridge_depth, shared_exponential
from wedgeflow.samplers._kernels.walls import Bridges, Walls


class Ends(NamedTuple):
    """How paths end. Positions and local times have a column a path."""

    position: Array
    time: Array
    side: Array
    local_time: Array


class _Exits(NamedTuple):
    """The paths that exit in a window: their free bridges over it, and what halving found."""

    windows: Bridges
    shift: Array
    """What the pushes over the whole window would add."""
    crossings: Crossings


@attrs.frozen(eq=False)
class BoxWalk:
    """The walls that reflect, their ``pushes`` as columns, and the walls that absorb."""

    mirrors: Walls
    pushes: Array
    absorbing: Walls

    def run(
        self, start: Array, rate: Array, duration: Array, window: Array, rng: np.random.Generator
    ) -> Ends:
        """Run paths to their ends. Over a finite time, each is a bridge of mean speed ``rate``."""
        n, exits = start.shape[1], []
        local_time = np.zeros((len(self.mirrors), n))
        ends = Ends(np.empty(start.shape), np.full(n, duration), np.full(n, -1), local_time)
        path, position, clock = np.arange(n), start, np.zeros(())
        while path.size:
            checkpoint()
            left = duration - clock
            span = np.minimum(left, window)
            end, over = position + rate * span, (span == left) | (clock + span >= duration)
            if not over.all():
                # The excess over the mean rate, on a bridge: what is gained now is lost later.
                excess = self.mirrors.scatter(rng.standard_normal(end.shape), path)
                excess *= np.sqrt(span * (1 - span / left))
                end += excess
                rate = rate - excess / (left - span) if left.flat[0] < np.inf else rate
            free = Bridges.of(path, clock, span, position, end)
            touched, local = self._local_times(free, rng)
            position = end.copy() if len(self.absorbing) else end
            _add(position, touched, apply(self.pushes, local))
            if len(self.absorbing):
                pieces, wall = found = first_crossings(
                    self.absorbing, free._replace(end=position), rng
                )
                out, over = path.searchsorted(pieces.path), np.full(len(path), over)
                exits.append(_Exits(free.select(out), take(position, out) - take(end, out), found))
                ends.side[pieces.path], over[out] = self.absorbing.numbers[wall], True
                local *= ends.side[path[touched]] < 0
            _add(local_time, path[touched], local)
            clock = clock + span
            if over.any():
                done, going = (indices(np.broadcast_to(m, len(path))) for m in (over, ~over))
                put_points(ends.position.T, path[done], take(position, done).T)
                path, position, rate, clock, duration, window = (
                    take(each, going) for each in (path, position, rate, clock, duration, window)
                )
        if exits:
            self._stop(ends, exits, rng)
        return ends

    def _stop(self, ends: Ends, exits: list[_Exits], rng: np.random.Generator) -> None:
        """Take the last window again, as far as the exit. One call serves all the windows."""
        windows = Bridges.join([each.windows for each in exits])
        shift = np.hstack([each.shift for each in exits])
        crossings = Crossings.join([each.crossings for each in exits])
        time, point = landing(self.absorbing, crossings, rng)
        elapsed, path = np.maximum(time - windows.began, 0.0), windows.path
        point -= shift * (elapsed / windows.span)
        touched, local = self._local_times(windows._replace(span=elapsed, end=point), rng)
        _add(point, touched, apply(self.pushes, local))
        _add(ends.local_time, path[touched], local)
        ends.position[:, path] = self.absorbing.onto(crossings.wall, point)
        ends.time[path] = np.minimum(time, ends.time[path])

    def _local_times(self, free: Bridges, rng: np.random.Generator) -> tuple[Array, Array]:
        """Which bridges touch a reflecting wall, and their local times."""
        walls, (low, high) = self.mirrors, self._facing
        before, after = walls.distances(free.start), walls.distances(free.end)
        spread = self._exponentials(free.path, rng)
        spread *= walls.deviations(free.path) ** 2 * (shared(free.span) / 2)
        touched = np.flatnonzero((before * after < spread).any(axis=0))
        before, after = take(before, touched), take(after, touched)
        depths = bridge_depth(before, after, 2 * take(spread, touched))
        # A bridge that ranges over a whole width leaves no room. It meets the deeper wall first.
        clash = depths[low] + depths[high] >= 0
        if not clash.any():
            return touched, least_pushes(self._gains, depths)
        pair, rows = np.nonzero(clash)
        shallower = depths[low[pair], rows] < depths[high[pair], rows]
        depths[np.where(shallower, low[pair], high[pair]), rows] = -np.inf
        local, rows = least_pushes(self._gains, depths), np.unique(rows)
        beyond = -after[:, rows] - self._gains @ local[:, rows]
        local[:, rows] += least_pushes(self._gains, beyond)
        return touched, local

    def _exponentials(self, path: Array, rng: np.random.Generator) -> Array:
        """Exponentials for the depths below the walls; correlated walls may share one."""
        draws = rng.standard_exponential((len(self.mirrors), len(path)))
        for wall, partner, correlation in self._partners:
            draws[wall] = shared_exponential(draws[partner], draws[wall], take(correlation, path))
        return draws

    @cached_property
    def _gains(self) -> Array:
        return np.asarray(self.mirrors.normals @ self.pushes)

    @cached_property
    def _facing(self) -> tuple[Array, ...]:
        return np.nonzero(np.triu(self.mirrors.facing))

    @cached_property
    def _partners(self) -> list[tuple[int, int, Array]]:
        """A wall, the earlier one that is most correlated with it, and their correlation."""
        if len(self.mirrors.normals.T) == 1:
            return []
        every = self.mirrors.correlations
        typical = np.tril(every.reshape(-1, *every.shape[-2:]).mean(axis=0), -1)
        pairs = enumerate(typical.argmax(axis=1))
        return [(i, j, every[..., i, j]) for i, j in pairs if typical[i, j] > PARALLEL]


def _add(totals: Array, paths: Array, gains: Array) -> None:
    """Add to some columns, a row at a time, which NumPy does much faster."""
    for total, gain in zip(totals, gains, strict=True):
        total[paths] += gain
