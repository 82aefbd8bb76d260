"""Stationary laws in a box under which the coordinates are independent and exponential.

With D and V the diagonals of R and Σ, that is so if 2Σ = R·D⁻¹V + V·D⁻¹Rᵀ (Harrison and Williams
1987), and any two opposite walls push in opposite directions. Between two walls the exponential is
cut off, and its rate may have either sign. An interval and a half-line always qualify.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
from scipy.special import comb, gammaln, hyp1f1

from wedgeflow._base.arrays import Array, indices
from wedgeflow._base.columns import guarded
from wedgeflow._special.exponential import log_exprel
from wedgeflow.laws.expectation.total import Part, total
from wedgeflow.laws.group import NoFormula
from wedgeflow.laws.split import Heights
from wedgeflow.laws.stationary.phases import exponential_sum_sf
from wedgeflow.laws.variables import Ends, Variable, deviations
from wedgeflow.solution import Solution, held_to

_ROUNDING = 1e-11  # how far a network's computed parameters may miss the condition

NO_WALL = (
    "There is no stationary law, since some direction has no wall to hold the paths. Leave that "
    "coordinate out, or give it a wall."
)


def check_skew_symmetry(heights: Heights) -> None:
    """Raise `NoFormula` unless the stationary law, if there is one, is a product."""
    size, deviation = len(heights.matrix), heights.deviation
    if len({wall.axis for wall in heights.walls}) < size:
        return  # a coordinate with no wall has no such law, which `ProductForm.of` will say
    if not np.array_equal(heights.matrix, np.eye(size)[heights.matrix.argmax(axis=1)]):
        raise NoFormula("in a domain that is neither a wedge nor a box along the axes")
    pushes = _unit_pushes(heights)
    for wall in heights.walls:
        push = heights.pushes[:, wall.side]
        slip = (push / push[wall.axis] - pushes[:, wall.axis]) * deviation[wall.axis] / deviation
        if np.abs(slip).max() > _ROUNDING:
            raise NoFormula("where the two walls of one coordinate do not push opposite ways")
    scaled = pushes * deviation**2
    excess = (2 * heights.covariance - scaled - scaled.T) / np.outer(deviation, deviation)
    if np.abs(excess).max() > _ROUNDING:
        raise NoFormula(
            "of this motion. Outside a wedge the formulas need a product form, which holds when "
            "2Σ = R·D⁻¹V + V·D⁻¹Rᵀ for the covariance Σ, the matrix of pushes R, and their "
            "diagonals V and D"
        )


def _unit_pushes(heights: Heights) -> Array:
    """R·D⁻¹: for each coordinate, the push of one of its walls that moves it by 1."""
    pushes = np.empty_like(heights.matrix)
    for wall in heights.walls:
        pushes[:, wall.axis] = heights.pushes[:, wall.side] / heights.pushes[wall.axis, wall.side]
    return pushes


@attrs.frozen(eq=False)
class ProductForm:
    """A stationary law with independent coordinates; see `Solver.stationary_law`.

    Coordinate i is ``origin[i] + sign[i]·Y``, where Y has a density like exp(−rate[i]·y) on
    (0, width[i]). The origin is the wall at which the density is highest, so no rate is negative.
    """

    origin: Array
    sign: Array
    rate: Array
    width: Array
    local_times: Array
    rtol: float

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, heights: Heights, rtol: float) -> ProductForm:
        """The law of a motion that has passed `check_skew_symmetry`, unless it is unstable."""
        size, coordinates = len(heights.matrix), heights.matrix.argmax(axis=1)
        bounds = np.outer([-np.inf, np.inf], np.ones(size))
        for wall in heights.walls:
            bounds[int(wall.sign < 0), wall.axis] = wall.level
        if np.isinf(bounds).all(axis=0).any():
            raise ValueError(NO_WALL)
        # The net push that balances the drift in each coordinate.
        balance = -np.linalg.solve(_unit_pushes(heights), heights.drift)
        balance *= np.abs(balance) > 1e-14 * np.abs(heights.drift).max()
        sign = np.where(np.isfinite(bounds[0]) & ((balance >= 0) | np.isinf(bounds[1])), 1, -1)
        sign[np.isinf(bounds[0])] = -1
        rate, width = 2 * sign * balance / heights.deviation**2, bounds[1] - bounds[0]
        if idle := [w for w in heights.walls if np.isinf(width[w.axis]) and rate[w.axis] <= 0]:
            net, gains = sign * balance, np.abs(heights.pushes)
            raise unstable({w.side: net[w.axis] / gains[w.axis, w.side] for w in idle})
        local_times = np.zeros(heights.pushes.shape[1])
        for wall in heights.walls:
            axis = wall.axis
            depth = 0.0 if wall.sign == sign[axis] else rate[axis] * width[axis]
            density = np.exp(-depth - _log_mass(rate[axis], width[axis]))
            gain = abs(heights.pushes[axis, wall.side])
            local_times[wall.side] = density * heights.deviation[axis] ** 2 / (2 * gain)
        rate = np.abs(rate)  # a rate of −0 would turn its mean's sign
        origin, order = np.where(sign > 0, *bounds), np.argsort(coordinates)
        return cls(origin[order], sign[order], rate[order], width[order], local_times, rtol)

    def local_time_rate(self) -> Array:
        return self.local_times.copy()

    @np.errstate(all="ignore")
    def cov(self) -> Array:
        _, first, second = self._own_moments(2)
        return np.diag(second - first**2)

    @np.errstate(all="ignore")
    def moment(self, orders: Array) -> Array:
        k = np.arange(orders.max(initial=0) + 1)
        own = self._own_moments(len(k) - 1) * self.sign ** k[:, None]
        shifts = (
            comb(k[:, None], k)[..., None] * self.origin ** np.maximum(k[:, None] - k, 0)[..., None]
        )
        table = np.where(shifts == 0, 0.0, shifts * own).sum(axis=1)
        return np.asarray(np.take_along_axis(table, orders, axis=0).prod(axis=1))

    @np.errstate(all="ignore")
    def logpdf(self, points: Array) -> Array:
        logs = -self.rate * np.abs(points - self.origin) - _log_mass(self.rate, self.width)
        return np.asarray(logs.sum(axis=1))

    @np.errstate(all="ignore")
    def mgf(self, theta: Array) -> Array:
        tilted = _log_mass(self.rate - self.sign * theta, self.width)
        logs = theta * self.origin + tilted - _log_mass(self.rate, self.width)
        return np.asarray(np.exp(logs.sum(axis=1)))

    @np.errstate(all="ignore")
    def sf(self, level: Array, direction: Array) -> Array:
        """The tail: a formula for one coordinate or a sum of half-lines, or else cubature."""
        chance, excess = np.empty(len(level)), level - direction @ self.origin
        vectors, which = np.unique(direction, axis=0, return_inverse=True)
        for number, vector in enumerate(vectors):
            rows, used = indices(which.ravel() == number), indices(vector != 0)
            scales = (vector * self.sign)[used]
            if np.isinf(self.width[used]).all():
                chance[rows] = exponential_sum_sf(excess[rows], scales / self.rate[used])
            elif len(used) == 1:
                rate, width = self.rate[used], self.width[used]
                y = np.clip(excess[rows] / scales, 0, width)
                logs = _log_mass(rate, y) if scales < 0 else _log_mass(rate, width - y) - rate * y
                chance[rows] = np.exp(logs - _log_mass(rate, width))
            else:
                chance[rows] = self._sf_by_cubature(level[rows], vector)
        return chance

    @np.errstate(all="ignore")
    def rvs(self, n: int, generator: np.random.Generator) -> Array:
        uniform = generator.random((len(self.rate), n)).T
        falling = -np.log1p(uniform * np.expm1(-self.rate * self.width)) / self.rate
        y = np.minimum(np.where(self.rate > 0, falling, uniform * self.width), self.width)
        return np.asarray(self.origin + self.sign * y)

    @np.errstate(all="ignore")
    def expect(self, g: Callable[[Array], Array]) -> Solution:
        axes = range(len(self.rate))
        mean = self.moment(np.eye(len(axes), dtype=int))
        centre = Ends(np.zeros(1, int), np.zeros(1), list(mean))

        def payoff(read: frozenset[int], ends: Ends) -> Array:
            return guarded(g, ends.of(axes).T, read)

        def parts(read: frozenset[int], reach: float) -> list[Part]:
            variables = [self._variable(axis, reach) for axis in sorted(read)]
            return [Part(variables, partial(payoff, read), centre, np.ones(1))]

        return total(parts, lambda read: payoff(read, centre.select(np.zeros(5, int))), self.rtol)

    def _sf_by_cubature(self, level: Array, vector: Array) -> Array:
        used = indices(vector != 0)
        found = self.expect(lambda x: 1.0 * (x[:, used] @ vector[used, None] > level))
        return held_to(found, self.rtol).value

    def _variable(self, axis: int, reach: float) -> Variable:
        rate, width = self.rate[axis], self.width[axis]
        steps = np.minimum(
            np.concatenate([[0.5, 1.5, 3], deviations(reach)]) ** 2 / 2 / rate, width
        )
        edges = np.sort(np.concatenate([steps, np.linspace(0, steps[-1], 7)]))
        return Variable(
            lambda ends: np.tile(edges, (len(ends.row), 1)),
            lambda ends, y: ends.at([axis], [self.origin[axis] + self.sign[axis] * y]),
            lambda ends, y: -rate * y - _log_mass(rate, width),
            lambda ends: (0, width),
        )

    def _own_moments(self, degree: int) -> Array:
        """E Yᵏ, with a row for each k up to a degree."""
        k, depth = np.arange(degree + 1)[:, None], self.rate * self.width
        # Kummer's function gives ∫ yᵏ·exp(−depth·y) dy over (0, 1) as a sum of positive terms.
        cut = self.width**k / (k + 1) * hyp1f1(1, k + 2, np.minimum(depth, 500))
        whole = np.exp(gammaln(k + 1) - k * np.log(self.rate))
        return np.where(depth < 500, cut / cut[0], whole)


def _log_mass(rate: Array, width: Array) -> Array:
    """The log of ∫ exp(−rate·y) dy from 0 to a width, which may be infinite."""
    endless = np.where(rate > 0, -np.log(rate), np.inf)
    return np.where(np.isinf(width), endless, np.log(width) + log_exprel(-rate * width))


def unstable(rates: dict[int, float], detail: str = "") -> ValueError:
    """The error for a motion whose drift needs these local time ``rates``, by side."""
    faults = " and ".join(
        f"side {side}'s local time rate is not positive ({rate + 0:.6g})"
        for side, rate in rates.items()
    )
    return ValueError(
        f"This motion is unstable, so it has no stationary law: {faults}. {detail}Turn the drift "
        "towards such a side: in a network, give that station more capacity than load."
    )
