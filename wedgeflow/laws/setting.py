"""A user's problem in whitened coordinates, and how arguments are matched with its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, determinant, indices, take, take_points
from wedgeflow._base.interrupt import checkpoint
from wedgeflow._special.heat_kernel import log_ratio
from wedgeflow.domains.base import Domain
from wedgeflow.domains.corner import corner_within
from wedgeflow.domains.frame import Frame
from wedgeflow.laws.exit import WedgeExit
from wedgeflow.laws.objection import formula_objection
from wedgeflow.laws.side_exit import line_probability
from wedgeflow.processes.base import Process

_BLOCK = 16_384  # points evaluated at once, so that the work stays in the cache


def no_closed_form(reason: str) -> ValueError:
    """The error for a problem without formulas."""
    return ValueError(f"There is no closed form {reason}. Use Simulation.estimate instead.")


@attrs.frozen(eq=False)
class Setting:
    """Brownian motion in a wedge. What varies by row has a leading axis; nothing else does.

    Attributes
    ----------
    rows : int or None
        How many there are, if any parameter has them.
    start_side : ndarray
        The absorbing side that the start lies on or beyond, or −1.
    exit : WedgeExit
        The exit law, for rows that start inside and absorb.
    numbers, count
        The user's number for each ray of the wedge, and how many sides the user's domain has.
    """

    frame: Frame
    start: Array
    drift: Array
    reflects: bool
    rows: int | None
    start_side: Array
    exit: WedgeExit
    numbers: list[int]
    count: int

    @staticmethod
    @np.errstate(all="ignore")
    def of(region: Domain, process: Process, start: Array) -> Setting:
        """Whiten a problem, or say why it has no closed form."""
        domain, numbers = corner_within(region)
        if domain is None:
            raise no_closed_form(f"in a {type(region).__name__} that is not a planar wedge")
        if objection := formula_objection(process):
            raise no_closed_form(f"for this process, as {objection}")
        coefficients = process.constant_drift, process.constant_diffusion
        if any(each is None for each in coefficients):
            raise no_closed_form("for a drift or diffusion that varies")
        drift, diffusion = (np.asarray(each, dtype=float) for each in coefficients)
        given = {"start": (start, 1), "drift": (drift, 1), "covariance": (diffusion, 2)}
        rows = checks.common_rows(**{k: v for k, (v, axes) in given.items() if v.ndim > axes})
        frame, reflection = Frame.of(domain, diffusion), process.reflection(region)
        reflection = reflection and reflection._among(numbers)

        start_side = np.array(-1)
        if reflection is None:
            for index in (1, 0):
                beyond = (domain.sides[index].height(start) < 0) & frame.domain.convex
                start_side = np.where(domain.touches(start, index) | beyond, index, start_side)
        elif not reflection.reflects.all():
            raise no_closed_form("for a reflecting side beside an absorbing one")
        elif drift.any() or not np.all(reflection.is_conormal(domain, frame.inverse)):
            raise no_closed_form("for reflection with drift, or that is oblique after whitening")

        (radius, angle), opening = frame.polar(start), np.asarray(frame.angle)[()]
        # Whitening may round a start that is barely inside onto a side.
        angle = np.clip(angle, 1e-30, np.nextafter(opening, 0))
        problem = WedgeExit(opening, radius, angle, *frame.whiten_vector(drift))
        reflects = reflection is not None
        return Setting(
            frame, start, drift, reflects, rows, start_side, problem, numbers, len(region.sides)
        )

    @np.errstate(all="ignore")
    def on_sides(
        self, side: ArrayLike, law: Callable[[Array], Array], add: np.ufunc, censored: bool = False
    ) -> Array:
        """A ``law`` of the wedge's rays, 0 and 1, for sides as the user's domain numbers them.

        A box's one line is two rays, whose laws ``add`` up. Its infinite walls have none.
        """
        expected = "0 or 1" if self.count == 2 else f"from 0 to {self.count - 1}"
        expected += ", or -1 for a censored trial" * censored
        sides = checks.floats("side", side, expected)
        if (
            wrong := sides[(sides < -censored) | (sides >= self.count) | (np.rint(sides) != sides)]
        ).size:
            hint = " For censored trials, use log_likelihood." if wrong[0] == -1 else ""
            raise ValueError(f"side must be {expected}; got {wrong[0]:g}.{hint}")
        if self.numbers == list(range(self.count)):
            return law(sides)
        first, second = self.numbers
        found = law(np.where(sides < 0, -1, sides != first))
        if first == second:
            found = np.where(sides < 0, found, add(found, law(np.ones_like(sides))))
        return np.where(np.isin(sides, [-1, first, second]), found, add.identity)[()]

    def shape(self, **arguments: Array) -> tuple[int, ...]:
        """The shape to which arguments and the rows broadcast."""
        shapes = {name: each.shape for name, each in arguments.items() if each.ndim}
        try:
            return np.broadcast_shapes(*shapes.values(), (self.rows,) if self.rows else ())
        except ValueError:
            found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
            advice = (
                f", and the parameters have {self.rows:,} rows. Give one value for each row along "
                "the last axis, or add an axis, as in t[:, None], to pair each value with each row"
            )
            raise ValueError(
                f"The arguments do not broadcast: {found}{advice if self.rows else ''}."
            ) from None

    @np.errstate(all="ignore")
    def by_side(
        self,
        formula: Callable[..., Array],
        otherwise: Callable[[], Array | float],
        side: Array,
        **arguments: Array,
    ) -> Array:
        """Broadcast, and evaluate ``formula(exit, side, *arguments)`` for one side at a time.

        ``otherwise()`` gives the values for rows that exit at once or never.
        """
        shape = self.shape(**arguments, side=side)
        result, live = np.empty(shape), (self.start_side < 0) & (not self.reflects)
        if not live.all():
            result[...] = otherwise()
        flat = [np.broadcast_to(each, shape).ravel() for each in arguments.values()]
        for each in range(int(side.min(initial=1)), int(side.max(initial=-1)) + 1):
            # One problem's times stay together, as they may share a table.
            size = _BLOCK if self.rows else 16 * _BLOCK
            for points, rows in self._blocks((side == each) & live, shape, size):
                values = formula(self.exit.select(rows), each, *(a[points] for a in flat))
                result.reshape(-1)[points] = values
        return result[()]

    @np.errstate(all="ignore")
    def log_density(self, points: Array, t: float) -> Array:
        """Log density per unit of the user's area, at time ``t``."""
        shape = self.shape(**{"points[..., 0]": points[..., 0]})
        flat, result = np.broadcast_to(points, (*shape, 2)).reshape(-1, 2), np.full(shape, -np.inf)
        inside = self.frame.domain.contains(points) & (self.start_side < 0)
        for chosen, rows in self._blocks(inside, shape, _BLOCK):
            frame, ends = self.frame.select(rows), flat[chosen]
            start, drift = (
                take_points(each, rows) if each.ndim > 1 else each
                for each in (self.start, self.drift)
            )
            u, v = frame.whiten_vector(ends - start - drift * t)
            free = np.log(np.abs(determinant(frame.matrix)) / (2 * np.pi * t))
            radius, angle = frame.polar(ends)
            z, first = radius * take(self.exit.radius, rows) / t, take(self.exit.angle, rows)
            ratio = log_ratio(z, angle, first, frame.angle, not self.reflects)
            result.reshape(-1)[chosen] = free - (u * u + v * v) / (2 * t) + ratio
        return result[()]

    @np.errstate(all="ignore")
    def radius(self, side: Array, distance: Array) -> Array:
        """The whitened length of a distance along a side."""
        length: Array = np.where(side == 1, self.frame.stretch(1), self.frame.stretch(0)) * distance
        return length

    def line_probability(self, index: int, t: Array) -> Array:
        """Chance of having met one side's line by time ``t``, whatever the other side does."""
        side, inverse = self.frame.domain.sides[index], self.frame.inverse
        normal = np.array(side.normal)
        spread = np.linalg.norm(normal @ inverse, axis=-1)
        gap = np.where(self.frame.domain.touches(self.start, index), 0, side.height(self.start))
        return line_probability(t, gap / spread, self.drift @ normal / spread)

    def _blocks(
        self, mask: Array, shape: tuple[int, ...], size: int
    ) -> Iterator[tuple[Array, Array]]:
        """The flat indices at which a mask holds, a block at a time, and the row of each."""
        chosen = indices(np.broadcast_to(mask, shape).ravel())
        for first in range(0, len(chosen), size):
            checkpoint()
            points = chosen[first : first + size]
            yield points, points if shape == (self.rows,) else points % (self.rows or 1)
