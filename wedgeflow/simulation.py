"""The one object that users drive: it composes the parts, and checks that they fit."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cached_property
from typing import cast, final

import attrs
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow._base.checks import Point, Seed
from wedgeflow._base.times import within_horizon
from wedgeflow._base.values import by_value, grown
from wedgeflow._base.warning import warn
from wedgeflow._engine import sampling
from wedgeflow._engine.estimation.driver import Estimation
from wedgeflow._engine.planning.advice import explain, how_to_sample
from wedgeflow._engine.planning.choice import choose
from wedgeflow._engine.planning.plan import Plan
from wedgeflow._engine.planning.request import Request
from wedgeflow._engine.planning.starts import RandomStart, Start
from wedgeflow._payoff import Payoff
from wedgeflow.domains.base import Domain
from wedgeflow.estimate import Estimate, exactness
from wedgeflow.law import Law
from wedgeflow.processes.base import Process
from wedgeflow.processes.watched import unwatched
from wedgeflow.records.at import At
from wedgeflow.records.base import Record
from wedgeflow.records.integral import Integral
from wedgeflow.registry.lookup import as_sampler, as_scheme, as_solver
from wedgeflow.registry.solving import solver_for
from wedgeflow.samplers.base import Sampler
from wedgeflow.samples import Samples
from wedgeflow.schemes.base import Scheme
from wedgeflow.schemes.problem import Problem
from wedgeflow.solution import Solution, held_to
from wedgeflow.solvers.base import Solver
from wedgeflow.solvers.closed_forms import ClosedForms
from wedgeflow.solvers.model import Model
from wedgeflow.termination import Termination, as_termination


def _start(value: ArrayLike | RandomStart) -> Start:
    return value if callable(value) else checks.point_or_rows("start", value)


def _records(value: Mapping[str, Record] | None) -> dict[str, Record]:
    if not isinstance(value, Mapping | None):
        raise TypeError(f'record must be a dict, such as {{"dates": wf.At([1])}}; got {value!r}.')
    for name, record in (value or {}).items():
        checks.instance(f"record[{name!r}]", record, Record, "wf.At([0.5, 1])")
    return dict(value or {})


@final
@grown
@attrs.frozen(repr=False)
class Simulation:
    """A process in a domain, from a start until a termination rule ends it.

    Parameters
    ----------
    domain : Domain
    process : Process
    start : array_like or callable
        A point; or ``(m, d)`` rows, of which path i takes row i mod m; or a function
        ``(n, rng) -> (n, d)`` that draws starts. A function is called afresh for each chunk of
        paths, so ``lambda n, rng: x[:n]`` would reuse the first rows of ``x``: pass ``x`` itself.
    until : float or Termination
        A number means `Horizon`.
    sampler, scheme : instance or registry name, optional
        By default the fastest exact method is chosen. If there is none, the error lists the schemes
        that would work.
    solver : instance or registry name, optional
        What `expect` and `law` use; by default, the closed forms. If you name a solver, the problem
        does not have to be one that can be sampled.
    record : dict, optional
        Maps a name to a `Record`, for each thing to keep along the paths. The results are in
        `Samples.recorded`.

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
    start: Start = attrs.field(converter=_start, eq=by_value)
    until: Termination = attrs.field(converter=as_termination)
    # These three keep what was asked for, so that `attrs.evolve` chooses afresh what was left out.
    _sampler: Sampler | str | None = attrs.field(default=None, kw_only=True)
    _scheme: Scheme | str | None = attrs.field(default=None, kw_only=True)
    _solver: Solver | str | None = attrs.field(default=None, kw_only=True)
    record: Mapping[str, Record] = attrs.field(
        default=None, converter=_records, kw_only=True, eq=by_value
    )

    def __attrs_post_init__(self) -> None:
        checks.instance("domain", self.domain, Domain, "wf.Wedge(0.9)")
        checks.instance("process", self.process, Process, "wf.BrownianMotion()")
        if self._solver is not None:
            solver_for(self._model, self._solver, lambda: how_to_sample(self._request))
        if self._is_for_solver_alone:
            return
        asked, chosen = self._asked_sampler, self.sampler  # this makes the plan, or refuses
        if asked is not None and (message := asked.warning_for(chosen)):
            warnings.warn(message, stacklevel=3)

    def __repr__(self) -> str:
        names = ["domain", "process", "start", "until"]
        names += ["sampler", "scheme"] * (not self._is_for_solver_alone)
        names += ["solver"] * (self._solver is not None) + ["record"] * bool(self.record)
        lines = "".join(f"    {name}={checks.brief(getattr(self, name))},\n" for name in names)
        if self._is_for_solver_alone:
            return f"Simulation(\n{lines})"
        return f"Simulation(\n{lines})  # {exactness(self.exact, self._plan.caveats)}"

    @property
    def sampler(self) -> Sampler:
        """The sampler in use. With pieces or stages, it is that of the first one with a wall."""
        return self._plan.sampler

    @property
    def scheme(self) -> Scheme:
        """The scheme in use."""
        return self._plan.scheme

    @property
    def solver(self) -> Solver:
        """The solver that `expect` and `law` ask."""
        return as_solver(self._solver) or ClosedForms()

    @property
    def exact(self) -> bool:
        """Whether sampler, scheme, termination rule and records are all free of bias."""
        return self._plan.exact

    def sample(
        self, n: float, *, rng: Seed = None, workers: int | Executor = 1, progress: bool = False
    ) -> Samples:
        """Draw the ends of ``n`` paths.

        Parameters
        ----------
        n : int
            The number of paths. With m rows of parameters, it must be a multiple of m.
        rng : int, SeedSequence, Generator or None, optional
            The same int or SeedSequence repeats a run, bit for bit; a Generator advances.
        workers : int or concurrent.futures.Executor, optional
            A number of threads, -1 for all cores, or any executor. It never changes the result.
        progress : bool, optional
            Show a tqdm bar.

        Returns
        -------
        Samples

        Examples
        --------
        >>> sim = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), [(1, 1), (2, 2)], 1.0)
        >>> sim.sample(4, rng=0).row.tolist()
        [0, 1, 0, 1]
        """
        samples, messages = sampling.sample(self._plan, n, rng, workers, progress)
        warn(messages)
        return samples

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
        qmc: bool = False,
    ) -> Estimate:
        """Estimate the mean of a payoff, in constant memory.

        If the time steps leave a bias, some paths are also run on two other grids with the same
        noise, to measure `Estimate.residual_bias`.

        Parameters
        ----------
        f : callable
            Maps `Samples` to ``(n,)`` or ``(n, k)`` values. Weights are applied for you. It should
            have no side effects, because it is called on many batches, some from those other grids.
        n, rng, workers, progress
            As in `sample`.
        tolerance : float, optional
            Stop once the half-width of every 95% interval is at most this. ``n`` is then the most
            paths to draw. With ``steps="auto"``, it bounds the half-width and the residual bias
            together.
        extrapolate : bool, optional
            Run every path with half and twice the steps too, and cancel the bias's leading term.
        qmc : bool, optional
            Drive the paths by scrambled Sobol points, in 16 or more independent scrambles. ``n``
            is rounded up. Under `Killed` this uses `ConditionalSampler`, unless you named a
            sampler.

        Returns
        -------
        Estimate

        Raises
        ------
        KeyboardInterrupt
            Its attribute ``estimate`` holds the estimate so far, or None.

        Warns
        -----
        AccuracyWarning
            If the steps, the weights or a heavy tail make the interval unreliable, or if the
            tolerance is not met.

        Examples
        --------
        >>> sim = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.Killed(1))
        >>> print(f"{sim.estimate(lambda s: s.x * s.y, 2**18, rng=0, qmc=True).value:.3f}")
        1.000
        """
        options = rng, workers, progress, tolerance, extrapolate, qmc
        plan = self._smooth_plan if qmc else self._plan
        estimate, messages = Estimation([plan], None, (f,), n, *options).run()
        warn(messages)
        return estimate

    def paths(self, times: ArrayLike, n: float, *, rng: Seed = None) -> Array:
        """Positions of ``n`` paths at increasing times. They are exact wherever `sample` is.

        Parameters
        ----------
        times : array_like
            From 0 to the horizon.
        n, rng
            As in `sample`.

        Returns
        -------
        ndarray, shape (n, len(times), d)
            A path that has ended stays where it ended.

        Examples
        --------
        >>> sim = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0)
        >>> sim.paths([0, 0.5, 1], 10, rng=0).shape
        (10, 3, 2)
        """
        at = At(times)
        within_horizon("times", at.times, self.until.horizon)
        return sampling.paths(self._plan, at, n, rng)

    def expect(self, f: Payoff | Integral, *, rtol: float = 1e-6) -> Solution:
        """Compute the mean of a payoff without sampling. `estimate` converges to this number.

        Parameters
        ----------
        f : callable or Integral
            A payoff as in `estimate`, which may have kinks and jumps. It may read ``position``,
            ``time``, ``side``, ``exited`` and ``row``. An `Integral` gives the mean of a running
            cost.
        rtol : float, optional
            The relative error to aim for. There is an `AccuracyWarning` if it is not reached.

        Returns
        -------
        Solution

        Examples
        --------
        >>> sim = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.Killed(1))
        >>> print(f"{sim.expect(lambda s: s.x > s.y, rtol=1e-9):.8f}")
        0.23303247
        """
        model, rtol = self._model, checks.relative_tolerance(rtol)
        if isinstance(f, Integral):
            reflects = any(piece.reflection for _, piece in model.pieces)
            f._check_for(reflects, len(self.domain.sides), model.horizon)
        else:
            checks.function("f", f, "of Samples, or a wf.Integral")
        if not (isinstance(f, Integral) and f.discount > 0):
            self._request.check_paths_end()
        return held_to(solver_for(model, self._solver).expect(model, f, rtol), rtol)

    def law(self, *, rtol: float = 1e-6) -> Law:
        """Densities and exit laws, without sampling; a ValueError says where there are none.

        Parameters
        ----------
        rtol : float, optional
            The relative error to aim for. Closed forms are evaluated to full accuracy regardless.

        Returns
        -------
        Law
            The law of the process stopped at the first side that it meets, even if the sides are
            `Watched`.

        Examples
        --------
        >>> sim = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0)
        >>> print(f"{sim.law().survival(1):.6f}")
        0.466065
        """
        model, start = self._model, cast("Point | Array", self.start)
        process = unwatched(model.process)
        if self.until.needs_grid:  # a Law is told only the horizon, so it could not object
            solver_for(model, self._solver)
        if process is not model.process and not self.domain.contains(start).all():
            raise ValueError(
                "There is no closed form for a start beyond a watched side. To sample, use "
                "Simulation.estimate."
            )
        return Law(self.domain, process, start, model.horizon, solver=self._solver, rtol=rtol)

    @property
    def _is_for_solver_alone(self) -> bool:
        """Whether the choice of a sampler can wait until someone samples."""
        return self._solver is not None and self._sampler is None and self._scheme is None

    @property
    def _model(self) -> Model:
        if (model := self._request.model) is None:
            raise ValueError(
                "There is no closed form or other solver for a random start. Give rows of starts; "
                "or to sample, use Simulation.estimate."
            )
        if model._dated:
            raise ValueError(
                f"There is no closed form or other solver when {model._dated}. To sample, leave "
                "out solver= and use Simulation.estimate."
            )
        return model

    # A pickle holds only the arguments, so one that is opened makes these again when they are used.

    @cached_property
    def _asked_sampler(self) -> Sampler | None:
        return as_sampler(self._sampler)

    @cached_property
    def _request(self) -> Request:
        return Request.of(Problem(self.domain, self.process, self.until), self.start, self.record)

    @cached_property
    def _plan(self) -> Plan:
        request, sampler, scheme = self._request, self._asked_sampler, as_scheme(self._scheme)
        request.check_paths_end()
        found = choose(request, sampler, scheme)
        if not isinstance(found, Plan):
            raise ValueError(explain(request, sampler, scheme, found))
        return found

    @cached_property
    def _smooth_plan(self) -> Plan:
        """The plan for Sobol points and contrasts, which weights by survival where it safely can.

        A payoff may read the hit times of watched sides, which a conditional sampler lacks.
        """
        plan = self._plan
        if plan.problem._watched_sides or not plan.problem._discards_exits:
            return plan
        found = choose(self._request, self._asked_sampler, plan.scheme, conditional=True)
        return found if isinstance(found, Plan) else plan
