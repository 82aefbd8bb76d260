"""Running costs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast, final

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp1f1

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, Rows, indices, shared, take_points
from wedgeflow._base.columns import Columns, protected
from wedgeflow._base.times import SAME, within_horizon
from wedgeflow.records.base import Record
from wedgeflow.samples import Samples


def _discount(value: ArrayLike) -> float:
    return checks.number("discount", value)


def _boundary(value: ArrayLike | None) -> tuple[float, ...] | None:
    if value is None:
        return None
    costs = checks.finite("boundary", value)
    if costs.ndim > 1:
        raise ValueError(f"boundary must list one cost for each side; got shape {costs.shape}.")
    return tuple(costs.ravel().tolist())


def _since(value: ArrayLike) -> float:
    return checks.not_negative("since", value)


def check_constant(name: str, g: Callable[[Array], ArrayLike], points: Array, value: Array) -> None:
    """Refuse the one number that g gave for many points, if a point on its own gives another.

    A constant may be written as one number, but ``x.sum()`` without an axis gives one too.
    """
    for row in (slice(1), slice(-1, None)) if len(points) > 1 else ():
        if isinstance(points, Columns):  # slicing it would count as reading every coordinate
            one = cast("Array", Columns(points._points[row], points._read))
        else:
            one = points[row]
        if np.any(g(protected(one)) != value):
            raise ValueError(
                f"{name} returned one number for {len(points):,} points, and it depends on the "
                "points. x has a row for each point, so give the axis, as in x.sum(axis=1)."
            )


@final
@attrs.frozen
class Integral(Record):
    """∫ exp(−discount·t)·(g(t, X) dt + boundary·dL), from ``since`` to the path's end, as ``(n,)``.

    `Simulation.expect` takes it as it is. As a record it needs a scheme with steps. Within each,
    g is taken to be linear and the local time L to grow evenly; the discount is integrated exactly.
    g is asked only about paths that no side has absorbed, so in a path's last step it keeps the
    value that it had as the step began.

    Parameters
    ----------
    g : callable or None
        ``g(t, x)`` maps a time and ``(n, d)`` points to ``(n,)`` values.
    discount : float, optional
        A rate, counted from time 0.
    boundary : array_like, optional
        The cost of a unit of local time at each side: of idleness, or of lost work.
    since : float, optional
        When the integral begins, as after a warm-up.

    Examples
    --------
    >>> annuity = {"annuity": wf.Integral(lambda t, x: 1, discount=0.5)}
    >>> queue = wf.Reflected(wf.BrownianMotion())
    >>> sim = wf.Simulation(wf.Quadrant(), queue, (1, 1), 2, scheme=wf.Euler(8), record=annuity)
    >>> print(f"{sim.sample(1).recorded['annuity'][0]:.6f}")
    1.264241
    """

    g: Callable[[float, Array], ArrayLike] | None
    discount: float = attrs.field(default=0.0, converter=_discount, kw_only=True)
    boundary: tuple[float, ...] | None = attrs.field(
        default=None, converter=_boundary, kw_only=True
    )
    since: float = attrs.field(default=0.0, converter=_since, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.g is not None or self.boundary is None:
            checks.function("g", self.g, "(t, x) -> (n,)")

    @property
    def dates(self) -> Sequence[float]:
        return (self.since,)

    @property
    def order(self) -> float:
        """The trapezoid rule has order 2, less a half for a path that starts or ends on a side."""
        return 1.5

    def objection(self, moved: Samples) -> str | None:
        sides = len(moved.domain.sides)
        if reason := self._boundary_objection(moved.local_time is not None, sides):
            return reason
        self._rate_after(self.since, moved, np.zeros(()))  # so that a mistake in g shows at once
        return None

    def begin(self, start: Array) -> Array:
        """Columns for the integral so far, and for g where the path now is."""
        return np.zeros((len(start), 2), order="F")

    def update(
        self, kept: Array, paths: Rows, span: tuple[float, float], before: Array, moved: Samples
    ) -> None:
        (began, ended), (total, rate) = span, kept.T
        if began * SAME < self.since:
            return
        # A path that starts on an absorbing side takes no span, so g is first asked here.
        old_rate = self.rate(began, before) if began <= self.since * SAME else rate[paths]
        # The events of a date take no time, so the trapezoid ends at the place before them.
        arrived = getattr(span, "_arrived", None) or moved
        new_rate, elapsed = self._rate_after(ended, arrived, old_rate), shared(arrived.time)
        early, late = self._discounts(began, ended, elapsed)
        gain = early * elapsed * old_rate + late * elapsed * new_rate
        gain += (early + late) * (pushes := self._cost_of_pushes(arrived))
        if arrived is not moved:
            gain += math.exp(-self.discount * ended) * (self._cost_of_pushes(moved) - pushes)
            new_rate = self._rate_after(ended, moved, new_rate)
        total[paths] += gain
        rate[paths] = new_rate

    def finish(self, kept: Array, ends: Samples) -> Array:
        return kept[:, 0]

    def rate(self, t: float, position: Array) -> Array:
        """g, with its result checked, for a `Solver` to call.

        Parameters
        ----------
        t : float
        position : ndarray, shape (n, d)

        Returns
        -------
        ndarray, shape (n,) or ()

        Examples
        --------
        >>> wf.Integral(lambda t, x: t * x).rate(2.0, np.ones((3, 1))).tolist()
        [2.0, 2.0, 2.0]
        """
        name = f"The integrand at t={t:g}"
        rate = checks.finite(name, 0 if self.g is None else self.g(t, protected(position)))
        rate = rate[:, 0] if rate.shape == position.shape == (len(position), 1) else rate
        if rate.shape not in ((), (len(position),)):
            raise ValueError(
                f"{name} must have shape ({len(position)},); got shape {rate.shape}. For several "
                "costs, record one Integral each."
            )
        if self.g is not None and not rate.ndim:
            check_constant(name, partial(self.g, t), position, rate)
        return rate

    def _count_time_zero(self, kept: Array, begun: Samples) -> None:
        if begun._local_time is not None and not self.since:
            kept[:, 0] += self._cost_of_pushes(begun)

    def _cost_of_pushes(self, moved: Samples) -> Array | float:
        if self.boundary is None or moved.local_time is None:
            return 0.0
        columns = zip(self.boundary, moved.local_time.T, strict=True)
        return sum(cost * local_time for cost, local_time in columns)

    def _check_for(self, reflects: bool, sides: int, horizon: float) -> None:
        """What a simulation would refuse, for an integral that is given to a solver instead."""
        within_horizon("since", (self.since,), horizon)
        if reason := self._boundary_objection(reflects, sides):
            raise ValueError(f"{reason}.")

    def _boundary_objection(self, has_local_times: bool, sides: int) -> str | None:
        if self.boundary is not None and len(self.boundary) != sides:
            return f"boundary= needs one cost for each of the {sides} sides"
        if any(self.boundary or ()) and not has_local_times:
            return (
                "boundary= needs local times; wrap the process in wf.Reflected, or drop boundary="
            )
        return None

    def _discounts(self, began: float, ended: float, elapsed: Array) -> tuple[Array, Array]:
        """The means of the discount factor times 1 − s, and times s, as s runs from 0 to 1."""

        if -self.discount * ended > math.log(checks.LARGEST):
            raise ValueError(f"discount={self.discount:g} overflows by t={ended:g}; is it a rate?")

        def means(order: int) -> Array:
            found = np.full(elapsed.shape, hyp1f1(order, 3, self.discount * (began - ended)))
            short = elapsed < ended - began
            found[short] = hyp1f1(order, 3, -self.discount * elapsed[short])
            return found * (math.exp(-self.discount * began) / 2)

        return means(1), means(2)

    def _rate_after(self, t: float, moved: Samples, old_rate: Array) -> Array:
        """An absorbed path keeps its rate, since g may mean nothing on a side or beyond it."""
        if not np.any(shared(moved._side) >= 0):
            return self.rate(t, moved.position)
        rate, alive = np.full(len(moved), old_rate), indices(moved._side < 0)
        if alive.size:
            rate[alive] = self.rate(t, take_points(moved.position, alive))
        return rate
