"""Brownian motion in a wedge, from the user's coordinates to whitened ones and back."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from wedgeflow._base.arrays import Array, determinant, norm, take, take_points, unit
from wedgeflow._special.heat_kernel import log_ratio
from wedgeflow.domains.corner import Corner
from wedgeflow.domains.frame import Frame
from wedgeflow.domains.reflection import Reflection
from wedgeflow.laws.exit import WedgeExit
from wedgeflow.laws.group import Group, NoFormula
from wedgeflow.laws.quadrature import log_integral
from wedgeflow.laws.score import wedge as scores
from wedgeflow.laws.side_exit import line_probability
from wedgeflow.laws.variables import Ends, Variable, normal_edges
from wedgeflow.score import Score

_HAIR = 1e-13  # the share of the angle by which a ray keeps clear of a side
_LEAST_SHARE = 4e-15  # of the angle; the heat kernel takes any smaller share for rounding


@attrs.frozen(eq=False)
class WedgeGroup(Group):
    """Two coordinates in a wedge whose sides both absorb, or both reflect.

    What varies by row has a leading axis; nothing else does.
    """

    corner: Corner
    start: Array
    drift: Array
    diffusion: Array

    @classmethod
    def of(
        cls,
        axes: Sequence[int],
        sides: Sequence[int],
        corner: Corner,
        motion: tuple[Array, Array, Array],
        reflection: Reflection | None,
    ) -> WedgeGroup:
        """The group with this start, drift and σ; `NoFormula` says why there is none."""
        _, drift, diffusion = motion
        if reflection is None or not reflection.reflects.any():
            return cls(list(axes), list(sides), list(sides), corner, *motion)
        if not reflection.reflects.all():
            raise NoFormula("for a reflecting side beside an absorbing one")
        if drift.any() or not reflection.is_conormal(corner, diffusion):
            raise NoFormula(
                "for reflection in a wedge, unless there is no drift and each push is along "
                "covariance × normal"
            )
        return cls(list(axes), list(sides), [], corner, *motion)

    def log_density(self, points: Array, t: Array, row: Array) -> Array:
        frame, start, drift = self.frame.select(row), *self._rows(row, self.start, self.drift)
        u, v = frame.whiten_vector(points.T - start - drift * t[:, None])
        area = np.log(np.abs(determinant(frame.matrix)))
        logs: Array = area + self._log_kernel(*frame.polar(points.T), u * u + v * v, t, row)
        return logs

    def log_survival(self, t: Array, row: Array) -> Array:
        return self._checked(self.exit.select(row).log_survival(t), t, row)

    def exit_time_logpdf(self, side: int, t: Array, row: Array) -> Array:
        return self._checked(self.exit.select(row).log_time_pdf(self.sides.index(side), t), t, row)

    def score(self, side: int, t: Array, row: Array) -> Score:
        problem = self.exit.select(row)
        if side < 0:
            table = problem.once_each(scores.survivors, t)
        else:
            table = scores.exits(problem, self.sides.index(side), t)
        self._checked(table[0], t, row)
        return scores.unwhitened(table, problem, self.frame.select(row))

    def exit_time_logpdf_between(
        self, side: int, t: Array, low: Array, high: Array, row: Array
    ) -> Array:
        ray = self.sides.index(side)
        stretch = take(self.frame.stretch(ray), row)
        logs = self.exit.select(row).log_time_pdf(ray, t, stretch * low, stretch * high)
        return self._checked(logs, t, row)

    def exit_pdf(self, side: int, t: Array, distance: Array, row: Array) -> Array:
        ray = self.sides.index(side)
        stretch = take(self.frame.stretch(ray), row)
        density: Array = stretch * self.exit.select(row).pdf(ray, t, stretch * distance)
        return self._checked(density, t, row)

    def exit_probability(self, side: int, t: Array, after: Array, row: Array) -> Array:
        self.exit.check_radius(np.where(after > 0, after, t), row)
        chance = self.exit.select(row).probability(self.sides.index(side), t, after)
        return self._checked(chance, t, row)

    def mean_exit_time(self, row: Array) -> Array:
        return self._checked(self.exit.select(row).mean_time(len(row)), np.inf, row)

    def both_hit_probability(self, t: Array, row: Array) -> Array:
        if not self.corner.convex:
            raise ValueError(
                "both_hit_probability needs a convex wedge: the lines of a reflex wedge's sides "
                "run through its inside. For the first side that is met, use exit_probability."
            )
        # A start on one line has met it, so that only the other is left.
        (first, gap), (second, other_gap) = (self._line(ray, t, row) for ray in (0, 1))
        chance, inside = first * second, np.broadcast_to((gap > 0) & (other_gap > 0), t.shape)
        if inside.any():
            t, row = t[inside], row[inside]
            chance[inside] = self._checked(self.exit.select(row).both_probability(t), np.inf, row)
        return chance

    def log_wall_density(self, side: int, t: Array, row: Array) -> Array:
        ray, root = self.sides.index(side), np.sqrt(t)
        angle = np.broadcast_to(ray * take(self.exit.opening, row), t.shape)
        nearest = np.maximum(self._free_end(t, row, angle)[0], 0)

        def log_f(i: Array, x: Array) -> Array:
            radius = np.maximum(nearest[i] + root[i] * x, 0)
            return self._log_polar(radius, angle[i], t[i], row[i])

        along = log_integral(log_f, np.maximum(-nearest / root, -10), np.full(len(t), 10.0))
        logs: Array = along + np.log(root / take(self._deviation(ray), row))
        return logs

    def time_scale(self, row: Array) -> Array:
        return self.exit.select(row).likeliest()

    def tail_power(self, row: Array) -> Array:
        return self.exit.select(row).tail_power()

    def variables(self, side: int, reach: float) -> list[Variable]:
        if side >= 0:
            return [self._along_side(self.sides.index(side), reach)]
        return [self._angle(reach), self._radius(reach)]

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.corner, self.diffusion)

    @cached_property
    def exit(self) -> WedgeExit:
        """The problem after whitening."""
        (radius, angle), opening = self.frame.polar(self.start), np.asarray(self.frame.angle)[()]
        # Whitening may round a start that is barely inside onto a side.
        angle = np.clip(angle, 1e-30, np.nextafter(opening, 0))
        return WedgeExit(opening, radius, angle, *self.frame.whiten_vector(self.drift))

    @cached_property
    def has_lost_angle(self) -> Array:
        """For each row, whether rounding hides the angle between the start and a side."""
        share = self.exit.angle / self.exit.opening
        return np.asarray(np.minimum(share, 1 - share) < _LEAST_SHARE)

    @property
    def is_square(self) -> bool:
        """Whether the whitened angle is a right angle in every row."""
        return bool(np.all(np.abs(self.exit.opening - np.pi / 2) < 1e-14))

    def _checked(self, values: Array, t: Array | float, row: Array) -> Array:
        """Return values of an exit law at times t, or refuse if a lost angle has spoiled them.

        From such a start nearly all paths leave at once, so most chances are still good. They are
        not if the time is so short that the distance from the side matters.
        """
        self.exit.check_radius(t, row)
        if self.has_lost_angle.any():
            is_early = t < (1e-13 * take(self.exit.radius, row)) ** 2
            if np.any(take(self.has_lost_angle, row) & (is_early | np.isnan(values))):
                raise ValueError(
                    "In standard deviations, the start is about 1e14 or more times closer to one "
                    "side than to the corner, so rounding hides its distance from that side. Make "
                    "the two distances less unequal, or move a wall that is never met to np.inf."
                )
        return values

    def _angle(self, reach: float) -> Variable:
        """The whitened angle of a survivor, which waits in the first coordinate for its radius."""

        def edges(ends: Ends) -> Array:
            problem = self.exit.select(ends.row)
            along, across = self._free_end(ends.time, ends.row, problem.angle)
            heading = problem.angle + np.arctan2(across, along)
            opening = np.broadcast_to(problem.opening, heading.shape)
            distance = norm(along, across) / np.sqrt(ends.time)
            scale = 1 / (distance + 1)
            # In a reflex wedge, paths may reach the free motion's mean either way round the apex.
            turns = (0,) if np.max(opening) <= np.pi else (-2 * np.pi, 0, 2 * np.pi)
            found = [normal_edges(heading + each, scale, 0, opening, reach) for each in turns]
            # If the apex is within reach, then so is every ray.
            low = np.where(distance < 2 * reach, 0, found[0][:, 0])
            high = np.where(distance < 2 * reach, opening, found[-1][:, -1])
            # A wedge that is thinner than the law still needs some panels across it.
            is_thin = (opening < 6 * scale)[:, None]
            shares = np.where(is_thin, [0, 0.25, 0.5, 0.75, 1], [0, 0, 0, 0, 1])
            return np.sort(np.hstack([*found, low[:, None] + (high - low)[:, None] * shares]))

        def place(ends: Ends, x: Array) -> Ends:
            opening = take(self.exit.opening, ends.row)
            return ends.at(self.axes[:1], [np.clip(x, _HAIR * opening, (1 - _HAIR) * opening)])

        return Variable(
            edges,
            place,
            lambda ends, x: self._log_profile(place(ends, x)),
            lambda ends: (0, take(self.exit.opening, ends.row)),
        )

    def _log_profile(self, ends: Ends) -> Array:
        """A factor that vanishes on absorbing sides, so that what is left for the radius does not.

        A jump in the payoff just beside a side could not otherwise be seen.
        """
        angle, opening = ends.point[self.axes[0]], take(self.exit.opening, ends.row)
        share = angle * (opening - angle) / opening**2
        return np.log(share) if self.absorbing else np.zeros(len(angle))

    def _radius(self, reach: float) -> Variable:
        def edges(ends: Ends) -> Array:
            along = self._free_end(ends.time, ends.row, ends.point[self.axes[0]])[0]
            return normal_edges(along, np.sqrt(ends.time), 0, np.inf, reach)

        def place(ends: Ends, x: Array) -> Ends:
            cos, sin = unit(ends.point[self.axes[0]])
            return ends.at(self.axes, self.frame.select(ends.row).restore(x * cos, x * sin).T)

        def log_weight(ends: Ends, x: Array) -> Array:
            angle = ends.point[self.axes[0]]
            logs: Array = self._log_polar(x, angle, ends.time, ends.row) + np.log(x)
            return logs - self._log_profile(ends)

        return Variable(edges, place, log_weight, lambda ends: (0, np.inf))

    def _along_side(self, ray: int, reach: float) -> Variable:
        """The root of an exit's radius, in which the density is bounded even at a reflex apex."""

        def edges(ends: Ends) -> Array:
            angle = ray * take(self.exit.opening, ends.row)
            along = self._free_end(ends.time, ends.row, angle)[0]
            return np.sqrt(normal_edges(along, np.sqrt(ends.time), 0, np.inf, reach))

        def place(ends: Ends, x: Array) -> Ends:
            return ends.at(self.axes, self.frame.select(ends.row).on_side(np.array(ray), x * x).T)

        def log_weight(ends: Ends, x: Array) -> Array:
            return np.asarray(np.log(2 * x * self.exit.select(ends.row).pdf(ray, ends.time, x * x)))

        return Variable(edges, place, log_weight, lambda ends: (0, np.inf))

    def _free_end(self, t: Array, row: Array, angle: Array) -> tuple[Array, Array]:
        """The free motion's whitened mean, along the ray at an angle and to the left of it."""
        problem, (cos, sin) = self.exit.select(row), unit(angle)
        along, across = unit(problem.angle - angle)
        return (
            problem.radius * along + t * (problem.u * cos + problem.v * sin),
            problem.radius * across + t * (problem.v * cos - problem.u * sin),
        )

    def _log_polar(self, radius: Array, angle: Array, t: Array, row: Array) -> Array:
        """The density per unit of whitened area."""
        along, across = self._free_end(t, row, angle)
        return self._log_kernel(radius, angle, (radius - along) ** 2 + across**2, t, row)

    def _log_kernel(self, radius: Array, angle: Array, miss: Array, t: Array, row: Array) -> Array:
        """The log density per whitened area, given the squared distance from the free mean."""
        problem = self.exit.select(row)
        if self.absorbing:
            self.exit.check_radius(t, row)
        z = radius * problem.radius / t
        ratio = log_ratio(z, angle, problem.angle, problem.opening, bool(self.absorbing))
        logs: Array = ratio - miss / (2 * t) - np.log(2 * np.pi * t)
        return logs

    def _line(self, ray: int, t: Array, row: Array) -> tuple[Array, Array]:
        """The chance of having met a side's line, whatever the other does; and the gap to it."""
        side, (start, drift) = self.corner.sides[ray], self._rows(row, self.start, self.drift)
        deviation = take(self._deviation(ray), row)
        gap = np.where(self.corner.touches(start, ray), 0, side.height(start))
        return line_probability(t, gap / deviation, drift @ side.normal / deviation), gap

    def _deviation(self, ray: int) -> Array:
        """The standard deviation of the height above a side, after a unit of time."""
        return np.asarray(np.linalg.norm(self.corner.normals[ray] @ self.diffusion, axis=-1))

    @staticmethod
    def _rows(row: Array, *vectors: Array) -> list[Array]:
        return [take_points(each, row) if each.ndim > 1 else each for each in vectors]
