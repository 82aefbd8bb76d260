"""Richardson's extrapolation: three grids for one plan, and what their differences say of its bias.

With a bias C·hᵖ, each neighbouring pair of grids gives an estimate of C. The finer pair's is the
one that is used; the coarser pair's shows whether the order p holds yet.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from wedgeflow._base.arrays import Array
from wedgeflow._engine.planning.plan import Plan
from wedgeflow._engine.stepping.clock import Clock
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme

_APART = 1.5  # the least ratio of two grids' spans
_HIGHEST_ORDER = 8.0


@attrs.frozen(eq=False)
class GridFamily:
    """A plan and the ``schemes`` that measure its bias, coarsest first; none if nothing can.

    Attributes
    ----------
    own : int
        Which of them is the plan's.
    spans : tuple
        The typical length of a span under each.
    order : float
        The weak order; 0 if the steps are too long for there to be one.
    """

    plan: Plan
    schemes: tuple[Scheme, ...] = ()
    own: int = 0
    spans: tuple[float, ...] = ()
    order: float = _HIGHEST_ORDER

    @classmethod
    def of(cls, plan: Plan, extrapolate: bool) -> GridFamily:
        """Add two coarser grids, which are cheap; or, to extrapolate, a coarser and a finer."""
        if plan.exact or plan.grid.length is None or plan.grid.end == 0:
            return cls(plan)
        if not (extrapolate or _can_be_respaced(plan)):  # it still runs, with its bias unmeasured
            return cls(plan)
        plans = [plan, _finer(plan)] if extrapolate else [plan]
        while len(plans) < 3 and (coarser := _coarser(plans[0], plans[-1].grid.steps)):
            plans.insert(0, coarser)
        while len(plans) < 3:  # with very few steps there is no coarser grid
            plans.append(_finer(plans[-1]))
        schemes, order = tuple(each.scheme for each in plans), min(plan.order(), _HIGHEST_ORDER)
        return cls(plan, schemes, plans.index(plan), tuple(map(_span, plans)), order)

    @property
    def working_order(self) -> float:
        """The order that is assumed, until the grids show a lower one."""
        return self.order or 0.5

    @property
    def diffusion_varies(self) -> bool:
        """Whether σ varies. If so it may vanish somewhere, which can lower the order a lot."""
        return any(each.problem.process.constant_diffusion is None for each in self.plan.pieces)

    def plans(self) -> list[Plan]:
        """The plan on each of the grids."""
        return [self.plan.with_scheme(scheme) for scheme in self.schemes] or [self.plan]

    def biases(self, order: Array | float) -> tuple[Array, Array]:
        """The biases of the coarsest and the middle grid at some order, if the finest has 1."""
        coarsest, middle, finest = self.spans
        return np.power(coarsest / finest, order), np.power(middle / finest, order)

    def compare(self, values: Sequence[Array]) -> tuple[Array, Array, Array]:
        """From each grid's payoffs: the limit, and the finest grid's bias by either pair."""
        if not self.schemes:
            return values[0], np.zeros_like(values[0]), np.zeros_like(values[0])
        a, b = self.biases(self.working_order)
        coarse, fine = (values[0] - values[1]) / (a - b), (values[1] - values[2]) / (b - 1)
        return values[2] - fine, coarse, fine

    def lives(self, ends: Samples) -> tuple[float, float]:
        """How long the finest grid's paths lasted within its first step, and in all.

        That step is the same on every grid, so no difference shows its error.
        """
        if not self.schemes:
            return 0.0, 0.0
        life = ends._time
        if ends._hit_time is not None:  # a path that crosses lines lasts until it has met them all
            life = np.minimum(life, ends._hit_time.max(axis=1))
        return np.minimum(life, Clock(self.plans()[-1].grid).next).sum(), life.sum()


def _can_be_respaced(plan: Plan) -> bool:
    """Whether `with_steps` works, as it may not for a user's scheme."""
    try:
        return plan.scheme.has_steps and all(plan.scheme.with_steps(k).steps == k for k in (1, 2))
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return False


def _span(plan: Plan) -> float:
    """A typical span's length. Dates shorten it, unless a termination rule needs whole steps."""
    grid = attrs.evolve(plan.grid, dates=()) if plan.problem.until.needs_grid else plan.grid
    return grid.typical_span


def _finer(plan: Plan) -> Plan:
    """A finer scheme. Where dates already cut the steps short, one halving may not do."""
    finer = plan
    while _span(plan) < _APART * _span(finer):
        dt, steps = finer.grid.dt, finer.grid.steps
        scheme = plan.scheme.with_dt(dt / 2) if dt else plan.scheme.with_steps(2 * steps)
        finer = plan.with_scheme(scheme)
        if finer.grid == plan.grid:
            raise ValueError(f"with_steps of {plan.scheme!r} must change its attribute steps.")
    return finer


def _coarser(plan: Plan, finest: int) -> Plan | None:
    plans = map(plan.with_scheme, _coarser_schemes(plan, finest))
    return next((each for each in plans if _span(each) >= _APART * _span(plan)), None)


def _coarser_schemes(plan: Plan, finest: int) -> Iterator[Scheme]:
    """Coarser schemes. Those nested in the finest grid come first, as they couple cheaply."""
    if plan.grid.dt:
        yield plan.scheme.with_dt(2 * plan.grid.dt)
        return
    steps = plan.grid.steps
    nested = [finest // parts for parts in range(2, 26) if finest % parts == 0]
    counts = [count for count in nested if steps / 5 <= count < steps] + [steps // 2]
    yield from (plan.scheme.with_steps(count) for count in counts if count)
