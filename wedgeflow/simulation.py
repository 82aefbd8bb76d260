"""The one object that users drive: it composes the parts, and checks that they fit."""

from __future__ import annotations

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Point
from wedgeflow._choice import Method, choose
from wedgeflow._running import execution
from wedgeflow._running.collect import EstimateCollector, PathCollector, SampleCollector
from wedgeflow._running.diagnostics import warn
from wedgeflow._running.execution import Seed
from wedgeflow._running.jobs import Draw, Payoff, RandomStart, Summarise, starts
from wedgeflow.domains.base import Domain
from wedgeflow.estimate import Estimate
from wedgeflow.laws.law import Law, no_closed_form
from wedgeflow.processes.base import Process
from wedgeflow.samplers.base import Sampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem
from wedgeflow.termination import Termination, as_termination, checked_stops

_MOST_PATHS = 1e15
_PROBES = 5  # starting points on which the callbacks are tried; not 2, which would hide a transpose


def _start(value: ArrayLike | RandomStart) -> Point | RandomStart:
    return value if callable(value) else checks.point("start", value)


@final
@attrs.frozen(repr=False)
class Simulation:
    """A process in a domain, from a start until a termination rule ends it.

    Parameters
    ----------
    domain : Domain
    process : Process
    start : array_like or callable
        A point, or a function ``(n, rng) -> (n, 2)`` that draws starts.
    until : float or Termination
        A number means `Horizon`.
    sampler, scheme : instance or registry name, optional
        Left out, they are the fastest exact choice. Where there is none, the error lists the
        schemes that fit.

    Examples
    --------
    >>> sim = wf.Simulation(wf.Wedge(0.9), wf.Reflected(wf.BrownianMotion()), wf.polar(1.5, 0.3), 1)
    >>> sim.sampler, sim.exact
    (WindingSampler(), True)
    >>> print(f"{sim.estimate(lambda s: s.radius**2, n=1e6, rng=0).value:.0f}")
    4
    """

    domain: Domain
    process: Process
    start: Point | RandomStart = attrs.field(converter=_start)
    until: Termination = attrs.field(converter=as_termination)
    # These two keep what was asked for, so that `attrs.evolve` chooses afresh what was left out.
    _sampler: Sampler | str | None = attrs.field(default=None, kw_only=True)
    _scheme: Scheme | str | None = attrs.field(default=None, kw_only=True)
    _problem: Problem = attrs.field(init=False, eq=False)
    _method: Method = attrs.field(init=False, eq=False)

    def __attrs_post_init__(self) -> None:
        checks.instance("domain", self.domain, Domain, "wf.Wedge(0.9)")
        checks.instance("process", self.process, Process, "wf.BrownianMotion()")
        problem = Problem(self.domain, self.process, self.until)
        probe = starts(self.domain, self.start, _PROBES, np.random.default_rng(0))
        problem.step(0.0, probe, self.until.horizon)
        checked_stops(self.until, 0.0, probe)
        object.__setattr__(self, "_problem", problem)
        object.__setattr__(self, "_method", choose(problem, probe, self._sampler, self._scheme))

    def __repr__(self) -> str:
        names = ("domain", "process", "start", "until", "sampler", "scheme")
        lines = "".join(f"    {name}={getattr(self, name)!r},\n" for name in names)
        return f"Simulation(\n{lines})  # {'exact sampling' if self.exact else 'approximate'}"

    @property
    def sampler(self) -> Sampler:
        """The sampler in use."""
        return self._method.sampler

    @property
    def scheme(self) -> Scheme:
        """The scheme in use."""
        return self._method.scheme

    @property
    def exact(self) -> bool:
        """Whether neither sampler nor scheme has any bias."""
        return self._method.exact

    def sample(
        self, n: float, *, rng: Seed = None, workers: int | Executor = 1, progress: bool = False
    ) -> Samples:
        """Draw the ends of ``n`` paths.

        Parameters
        ----------
        n : int
        rng : int, SeedSequence, Generator or None, optional
            The same int or SeedSequence repeats a run, bit for bit; a Generator advances.
        workers : int or concurrent.futures.Executor, optional
            A number of threads, -1 for all cores, or any executor. It never changes the result.
        progress : bool, optional
            Show a tqdm bar.
        """
        n = checks.count("n", n, _MOST_PATHS)
        collector = SampleCollector(self.domain, n)
        self._run(self._draw, n, collector, rng=rng, workers=workers, progress=progress, bulky=True)
        warn(collector.weights.doubts())
        return collector.samples

    def estimate(
        self,
        f: Payoff,
        n: float,
        *,
        rng: Seed = None,
        workers: int | Executor = 1,
        progress: bool = False,
        tolerance: float | None = None,
        extrapolate: bool = False,
    ) -> Estimate:
        """Estimate the mean of a payoff, in constant memory.

        Parameters
        ----------
        f : callable
            Maps `Samples` to ``(n,)`` or ``(n, k)`` values. Weights are applied for you.
        n, rng, workers, progress
            As in `sample`.
        tolerance : float, optional
            Stop once every 95% half-width is at most this; ``n`` is then the cap.
        extrapolate : bool, optional
            Also run ``n`` paths with twice the steps, and cancel the first-order bias.

        Raises
        ------
        KeyboardInterrupt
            Its attribute ``estimate`` holds the estimate so far, or None.

        Warns
        -----
        AccuracyWarning
            If weights or a heavy tail make the error unreliable, or ``n`` runs out too soon.
        """
        checks.function("f", f, "of Samples, such as lambda s: s.radius**2")
        n = checks.count("n", n, _MOST_PATHS)
        if tolerance is not None:
            tolerance = checks.positive("tolerance", tolerance)
        finer = None
        if extrapolate:
            finer = attrs.evolve(self._draw, scheme=self.scheme.with_steps(2 * self.scheme.steps))
        job = Summarise(f, self._draw, finer)
        collector = EstimateCollector(self.exact, str(self._method), tolerance, finer is not None)
        try:
            self._run(job, n, collector, rng=rng, workers=workers, progress=progress)
        except KeyboardInterrupt as interrupt:
            so_far = collector.estimate() if collector.total else None
            interrupt.estimate = so_far  # type: ignore[attr-defined]
            interrupt.add_note(f"The estimate so far, on this exception as .estimate: {so_far}")
            raise
        warn(collector.doubts())
        return collector.estimate()

    def paths(self, times: ArrayLike, n: float, *, rng: Seed = None) -> Array:
        """Positions of ``n`` paths at increasing times, as ``(n, len(times), 2)``.

        They are exact wherever `sample` is. A path that has ended stays where it ended.
        """
        n, grid = checks.count("n", n, _MOST_PATHS), checks.finite("times", times)
        if grid.ndim != 1 or not grid.size or np.any(np.diff([0, *grid, self.until.horizon]) < 0):
            raise ValueError(
                f"times must be an increasing list between 0 and the horizon, "
                f"{self.until.horizon:g}; got {np.array2string(grid, threshold=8)}."
            )
        if self.scheme.weighted:
            raise ValueError(
                f"{self.scheme!r} weights its paths, and paths() returns no weights. "
                f"Use scheme=wf.Euler(steps={self.scheme.steps}) instead."
            )
        collector = PathCollector(n, len(grid))
        execution.run(functools.partial(self._draw.at_times, grid), n, collector, rng=rng)
        return collector.paths

    def law(self) -> Law:
        """Densities and exit laws in closed form; a ValueError says where there are none."""
        if callable(self.start):
            raise no_closed_form("for a random start")
        if self.until.needs_grid:
            raise no_closed_form(f"for until={self.until!r}")
        return Law(self.domain, self.process, self.start, self.until.horizon)

    @property
    def _run(self) -> Callable[..., None]:
        largest = execution.LARGE_CHUNK if self.scheme.steps == 1 else execution.SMALL_CHUNK
        return functools.partial(execution.run, largest=largest)

    @property
    def _draw(self) -> Draw:
        return Draw(self._problem, self.scheme, self.sampler, self.start)
