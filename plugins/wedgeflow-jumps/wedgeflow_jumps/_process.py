"""The process, and its own names for two of the built-in schemes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_jumps import _escape
from wedgeflow_jumps._arrivals import Array, Arrivals, Size

_MOST_JUMPS = 500_000  # that a path may expect in one span: half of what wf.Legs allows


def _rate(value: float) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"rate must be one number, the mean jumps in unit time; got {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"rate must be finite and not negative; got {value}.")
    return float(value)


@attrs.frozen
class Jumps(wf.Wrapper):
    """A process that also jumps, at the times of a Poisson process and by independent amounts.

    It runs under any scheme. Wherever the wrapped process can be sampled exactly, so can this one,
    with no time steps. A jump across an absorbing side ends the path where it lands, outside the
    domain. One across a reflecting side is pushed back, as in Skorokhod's problem.

    Parameters
    ----------
    process : Process
        The motion between jumps, which may have `Jumps` of another kind. Its drift is not
        compensated for them.
    rate : float
        The mean number of jumps in unit time.
    size : callable
        ``size(n, rng)`` draws ``(n, d)`` independent jumps, using only ``rng``. For d = 1, ``(n,)``
        will do.

    Examples
    --------
    >>> surplus = Jumps(wf.BrownianMotion(2), 1.0, lambda n, rng: -rng.exponential(size=n))
    >>> ruin = wf.Simulation(wf.Box(low=0), surplus, 1, 5.0)
    >>> ruin.exact, bool(ruin.sample(100, rng=0).x.min() < 0)
    (True, True)
    """

    process: wf.Process
    rate: float = attrs.field(converter=_rate)
    size: Size

    keeps_survival: ClassVar[bool] = True
    makes_jumps: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.process, wf.Process):
            raise TypeError(f"process must be one like wf.BrownianMotion(); got {self.process!r}.")
        if not callable(self.size):
            raise TypeError(f"size must be a function (n, rng) -> (n, d); got {self.size!r}.")
        Arrivals(self.rate, self.size, None).sizes(5, np.random.default_rng(0))

    @property
    def acts_on_paths(self) -> bool:
        return self.rate > 0

    def in_dimension(self, dimension: int) -> wf.Process:
        Arrivals(self.rate, self.size, dimension).sizes(5, np.random.default_rng(0))
        return super().in_dimension(dimension)

    def schemes(self) -> Sequence[wf.Scheme]:
        """Offer `JumpExact`. Any scheme works, but programs may expect that one as the default."""
        return (*super().schemes(), JumpExact())

    def step_objection(self, step: wf.Step) -> str | None:
        if _MOST_JUMPS < self.rate * step.duration < math.inf:
            return f"a path would jump more than {_MOST_JUMPS:,} times in one span"
        found = self._escape_levels(step) if step.duration == math.inf else None
        return found if isinstance(found, str) else None

    def caveat(self, step: wf.Step) -> str | None:
        if step.duration < math.inf or self._escape_levels(step) is None:
            return None
        return "a path escapes once its chance of an exit is about 1e-9"

    def advance_through(
        self, inner: wf.Stepper, span: wf.Span, rng: np.random.Generator
    ) -> wf.Samples:
        endless = np.all(span.duration == math.inf)
        levels = self._escape_levels(inner.coefficients(span)) if endless else None
        if isinstance(levels, str):
            raise ValueError(f"Jumps cannot run without a horizon here: {levels}.")
        jumps = Arrivals(self.rate, self.size, span.domain.dimension).within(span, rng)
        legs = wf.Legs(inner, span, rng)
        while legs.advance(*jumps.waits(legs)):
            legs.jump(np.add(legs.rest.position, jumps.sizes(legs), order="F"))
            if levels is not None:
                own = levels if levels.shape[1] == 1 else levels[:, legs.index]
                legs.escape(_escape.escaped(span.domain, legs.rest.position, own))
        return legs.result()

    def _escape_levels(self, step: wf.Step) -> Array | str | None:
        """The heights at which paths escape, given every kind of jump that they make."""
        acting = list(self._acting_wrappers())
        d = step.domain.dimension
        kinds = [Arrivals(each.rate, each.size, d) for each in acting if isinstance(each, Jumps)]
        others = [each for each in acting if not isinstance(each, Jumps)]
        found = _escape.levels(kinds, step)
        # An escape cuts a path short, and so would cut short whatever those were doing to it.
        if others and (found is not None or any(each.makes_jumps for each in others)):
            return (
                "it cannot tell when a path has escaped for good from under another wrapper; put "
                "Jumps inside that one, or give a horizon"
            )
        return found

    def _acting_wrappers(self) -> Iterator[wf.Wrapper]:
        wrapper: wf.Wrapper | None = self
        while wrapper is not None:
            if wrapper.acts_on_paths:
                yield wrapper
            wrapper = wrapper.process.find(wf.Wrapper)


@attrs.frozen
class JumpExact(wf.Exact):
    """`wedgeflow.Exact` by another name, which a simulation of `Jumps` takes when given no scheme.

    Examples
    --------
    >>> jumps = Jumps(wf.BrownianMotion(), 2.0, lambda n, rng: rng.random((n, 2)))
    >>> wf.Simulation(wf.Quadrant(), jumps, (1, 1), 1.0).scheme
    JumpExact()
    """

    has_steps: ClassVar[bool] = True

    def with_steps(self, steps: int | str) -> wf.Scheme:
        return JumpEuler(steps)

    def with_dt(self, dt: float) -> wf.Scheme:
        return JumpEuler(dt=dt)


class JumpEuler(wf.Euler):
    """`wedgeflow.Euler` by another name.

    Examples
    --------
    >>> pulled = Jumps(wf.ItoProcess(lambda t, x: -x), 2.0, lambda n, rng: rng.random((n, 2)))
    >>> wf.Simulation(wf.Quadrant(), pulled, (1, 1), 1.0, scheme=JumpEuler(20)).exact
    False
    """

    __slots__ = ()
