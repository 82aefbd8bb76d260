"""The process and its two schemes, each of which must know the other."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

import wedgeflow as wf
from wedgeflow_jumps import _escape, _landing, _legs
from wedgeflow_jumps._arrivals import Array, Arrivals, Draws, Size


def _rate(value: float) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"rate must be one number, the mean jumps in unit time; got {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"rate must be finite and not negative; got {value}.")
    return float(value)


@attrs.frozen
class Jumps(wf.Wrapper):
    """A process that also jumps, at the times of a Poisson process and by independent amounts.

    Sampling is exact, with no grid, wherever it is for the wrapped process; elsewhere use
    `JumpEuler`. A jump across an absorbing side ends the path where it lands, outside the domain.
    One across a reflecting side is pushed back, as in Skorokhod's problem.

    Parameters
    ----------
    process : Process
        The motion between jumps. Its drift is not compensated for them.
    rate : float
        The mean number of jumps in unit time.
    size : callable
        ``size(n, rng)`` draws ``(n, 2)`` independent jumps, using only ``rng``.

    Examples
    --------
    >>> def claims(n, rng):
    ...     return np.outer(rng.exponential(size=n), (0, -1))
    >>> surplus = Jumps(wf.BrownianMotion((0, 2)), 1.0, claims)
    >>> ruin = wf.Simulation(wf.Wedge(np.pi), surplus, (0, 1), 5.0)
    >>> ruin.exact, bool(ruin.sample(100, rng=0).y.min() < 0)
    (True, True)
    """

    process: wf.Process
    rate: float = attrs.field(converter=_rate)
    size: Size

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.process, wf.Process):
            raise TypeError(f"process must be one like wf.BrownianMotion(); got {self.process!r}.")
        if self.process.find(Jumps) is not None:
            raise TypeError(
                "process already has Jumps. Give one Jumps the sum of the rates, and a size that "
                "picks each kind in proportion to its rate."
            )
        if not callable(self.size):
            raise TypeError(f"size must be a function (n, rng) -> (n, 2); got {self.size!r}.")
        Arrivals(self.rate, self.size).sizes(5, np.random.default_rng(0))

    def objection(self, scheme: Any) -> str | None:
        if not isinstance(scheme, _BetweenJumps):
            return "it would leave out the jumps"
        return super().objection(scheme)

    def schemes(self) -> Sequence[wf.Scheme]:
        return (JumpExact(),)


class _BetweenJumps(wf.Scheme):
    """Runs a built-in scheme that takes one step a span, and cuts that step at each jump."""

    __slots__ = ()

    @property
    def _plain(self) -> wf.Scheme:
        return wf.Exact()

    def request(self, problem: wf.Problem, t: float, position: Array, duration: float) -> wf.Step:
        return self._plain.request(problem, t, position, duration)

    def samplers(self, problem: wf.Problem) -> Sequence[wf.Sampler]:
        return self._plain.samplers(problem)

    def is_exact(self, problem: wf.Problem) -> bool:
        return problem.is_constant

    def objection(self, problem: wf.Problem) -> str | None:
        arrivals, horizon = _arrivals(problem), problem.until.horizon
        reason = self._plain.objection(problem)
        if reason or arrivals is None:
            return reason
        if _legs.MOST_JUMPS / 2 < arrivals.rate * horizon < math.inf:
            return f"a path would jump more than {_legs.MOST_JUMPS // 2:,} times"
        return _landing.objection(problem.domain, problem.reflection) or (
            _endless_objection(problem, arrivals) if math.isinf(horizon) else None
        )

    def advance(
        self,
        problem: wf.Problem,
        sampler: wf.Sampler,
        t: float,
        position: Array,
        duration: Any,
        rng: np.random.Generator,
    ) -> wf.Samples:
        step, arrivals = self.request(problem, t, position, duration), _arrivals(problem)
        if arrivals is None:
            return sampler.advance(step, rng)
        refresh = None if problem.is_constant else partial(problem.step, t, duration=duration)
        draws = Draws(arrivals, step, rng, aligned=t == 0)
        return _legs.cross(draws, problem, sampler, step, refresh, rng)


@attrs.frozen
class JumpExact(_BetweenJumps):
    """`wedgeflow.Exact` between jumps: what a simulation of `Jumps` takes when given no scheme.

    Examples
    --------
    >>> jumps = Jumps(wf.BrownianMotion(), 2.0, lambda n, rng: rng.random((n, 2)))
    >>> wf.Simulation(wf.Quadrant(), jumps, (1, 1), 1.0).scheme
    JumpExact()
    """

    steps: int = attrs.field(default=1, init=False, repr=False)

    def with_steps(self, steps: int) -> wf.Scheme:
        return JumpEuler(steps)


def _steps(value: int) -> int:
    steps = wf.Euler(value).steps
    if not isinstance(steps, int):
        raise ValueError(f"steps must be a whole number; got {value!r}.")
    return steps


@attrs.frozen
class JumpEuler(_BetweenJumps):
    """`wedgeflow.Euler` for a process with `Jumps`, which come at their exact times.

    Coefficients are read at the start of each step, and again where each jump lands.

    Parameters
    ----------
    steps : int, optional
        How many equal steps make up the horizon.

    Examples
    --------
    >>> pulled = Jumps(wf.ItoProcess(lambda t, x: -x), 2.0, lambda n, rng: rng.random((n, 2)))
    >>> wf.Simulation(wf.Quadrant(), pulled, (1, 1), 1.0, scheme=JumpEuler(20)).exact
    False
    """

    steps: int = attrs.field(default=100, converter=_steps)

    @property
    def _plain(self) -> wf.Scheme:
        return wf.Euler(self.steps)

    def objection(self, problem: wf.Problem) -> str | None:
        if math.isinf(problem.until.horizon):
            return "it needs a finite horizon to divide into steps"
        return super().objection(problem)


def _arrivals(problem: wf.Problem) -> Arrivals | None:
    jumps = problem.process.find(Jumps)
    return Arrivals(jumps.rate, jumps.size) if jumps is not None and jumps.rate else None


def _endless_objection(problem: wf.Problem, arrivals: Arrivals) -> str | None:
    drift, diffusion = problem.process.constant_drift, problem.process.constant_diffusion
    assert diffusion is not None
    step = wf.Step(problem.domain, np.zeros((0, 2)), math.inf, drift, diffusion)
    found = _escape.levels(arrivals, step, every_side=problem.process.find(wf.Watched) is not None)
    return found if isinstance(found, str) else None
