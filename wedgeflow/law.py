"""`Law`: the densities, exit laws and likelihood of a simulation, without sampling."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.arrays import Array, columns
from wedgeflow._base.checks import Point
from wedgeflow._base.values import by_value, grown
from wedgeflow._base.warning import warn
from wedgeflow.domains.base import Domain
from wedgeflow.processes.base import Process
from wedgeflow.registry.solving import solver_for
from wedgeflow.score import Score
from wedgeflow.solvers.base import Solver, lacking
from wedgeflow.solvers.cases import Cases, distance_range, side_numbers
from wedgeflow.solvers.model import Model
from wedgeflow.termination import FirstExit, Horizon


@final
@grown
@attrs.frozen(repr=False)
class Law:
    """The distribution of a path's position and of its first exit, computed without sampling.

    Get one from `Simulation.law`. It uses the closed forms, unless the simulation names another
    `Solver`. Arguments broadcast as in SciPy. If the start, drift or covariance has m rows, the
    arguments also broadcast against shape ``(m,)``.

    Only `pdf` and `logpdf` depend on the horizon. The other methods describe the first exit,
    however late it comes. No method applies the weights of a termination rule.

    Examples
    --------
    >>> law = wf.Simulation(wf.Wedge(0.9), wf.BrownianMotion(), wf.polar(1.5, 0.3), 1.0).law()
    >>> print(f"{law.pdf(wf.polar(1.2, 0.7)):.12f} {law.mean_exit_time():.6f}")
    0.014042944220 0.603984
    """

    _domain: Domain
    _process: Process
    _start: Point | Array = attrs.field(eq=by_value)
    _horizon: float
    _solver: Solver | str | None = attrs.field(default=None, kw_only=True)
    _rtol: float = attrs.field(default=1e-6, converter=checks.relative_tolerance, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _ = self._model.rows, self._solved  # so that bad input is refused now

    def __repr__(self) -> str:
        solver = f", solver={self._solver!r}, rtol={self._rtol!r}" * (self._solver is not None)
        return (
            f"Law(domain={self._domain!r}, process={self._process!r}, "
            f"start={checks.brief(self._start)}, horizon={self._horizon!r}{solver})"
        )

    def logpdf(self, points: ArrayLike) -> Array:
        """The log of `pdf`. It stays finite where the density underflows to 0.

        Parameters
        ----------
        points : array_like, shape (..., d)

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0).law()
        >>> law.logpdf([[51, 51], [-1, 1]]).round(3).tolist()
        [-2501.838, -inf]
        """
        if not 0 < self._horizon < math.inf:
            raise ValueError(
                f"The density needs a positive, finite horizon; got {self._horizon:g}. "
                "Give the simulation one, such as until=1.0."
            )
        domain, formula = self._domain, self._formula("logpdf")
        array = checks.finite("points", checks.points("points", points, domain.dimension))
        cases = Cases.of(self._model, **{"points[..., 0]": array[..., 0]})
        return cases.put(
            cases.filled(-np.inf),
            domain.contains(array) & (cases.start_side < 0),
            lambda *given: formula(columns(*given[:-1]), given[-1]),
            *np.moveaxis(array, -1, 0),
        )

    def pdf(self, points: ArrayLike) -> Array:
        """The density of the position at the horizon, per unit of length, area or volume.

        Parameters
        ----------
        points : array_like, shape (..., d)

        Returns
        -------
        ndarray
            If sides absorb, this is the density of the paths that have not exited, so it integrates
            to ``survival(horizon)``.

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), 1.0).law()
        >>> law.pdf([[1, 1], [0, 1]]).round(5).tolist()
        [0.11899, 0.0]
        """
        return _exp(self.logpdf(points))

    def survival(self, t: ArrayLike) -> Array:
        """The probability that a path has not exited by time ``t``.

        Parameters
        ----------
        t : array_like
            ``inf`` gives the probability that it never exits.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion((1, 1)), (1, 1), 1.0).law()
        >>> law.survival([0, np.inf]).round(5).tolist()
        [1.0, 0.74765]
        """
        return _exp(self.log_likelihood(checks.not_nan("t", t), -1))

    def log_likelihood(self, time: ArrayLike, side: ArrayLike) -> Array:
        """The log-likelihood of each trial, which either exited through a side or was censored.

        Parameters
        ----------
        time : array_like
            When the trial ended. An exit at or before time 0 has a log-likelihood of ``-inf``.
        side : array_like
            The number of the side through which the trial exited, as in `Samples.side`. Give −1 for
            a censored trial, which had not exited by ``time``. A side that reflects gives ``-inf``,
            with a warning.

        Returns
        -------
        ndarray
            For an exit, this is `exit_time_logpdf`. For a censored trial it is the log of
            `survival`, and stays finite where that probability underflows to 0.

        Examples
        --------
        >>> motion = wf.BrownianMotion([[2, 0], [1, 1], [0, 0]], [[1, -0.5], [-0.5, 1]])
        >>> race = wf.Simulation(wf.Quadrant((1, 1), (-1, -1)), motion, (0, 0), wf.FirstExit())
        >>> race.law().log_likelihood([0.4, 0.7, 2.0], [0, 1, -1]).round(4).tolist()
        [0.3124, -1.1971, -1.618]
        """
        times, sides = checks.not_nan("time", time), self._sides_of_trials(side)
        cases = Cases.of(self._model, time=times, side=sides)
        logs, censored = cases.certain(times, sides), sides < 0
        if censored.any():
            can_exit = (cases.start_side < 0) & bool(self._model._absorbing_sides)
            asked = censored & can_exit & (times > 0)
            cases.put(logs, asked, self._formula("log_survival", "survival"), times)
        if censored.all():
            return logs[()]
        formula = self._formula("exit_time_logpdf")
        return cases.put_exits(logs, _is_time(times), formula, sides, times)

    def score(self, time: ArrayLike, side: ArrayLike) -> Score:
        """Each trial's `log_likelihood`, with its derivatives in the time and every parameter.

        Parameters
        ----------
        time, side : array_like
            As in `log_likelihood`.

        Returns
        -------
        Score

        Examples
        --------
        >>> race = wf.Simulation(wf.Box(high=(1, 1)), wf.BrownianMotion((2, 1)), (0, 0), 1.0)
        >>> score = race.law().score([0.4, 0.7, 2.0], [0, 1, -1])
        >>> score.drift.sum(axis=0).round(4).tolist()  # of the whole log-likelihood
        [-4.711, -2.1589]
        """
        times, sides = checks.not_nan("time", time), self._sides_of_trials(side)
        cases = Cases.of(self._model, time=times, side=sides)
        advice = "Take finite differences of log_likelihood, as an optimiser does without jac=."
        return cases.scores(self._formula("score", advice=advice), times, sides)

    def exit_time_logpdf(
        self,
        t: ArrayLike,
        side: ArrayLike | None = None,
        *,
        distance: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Array:
        """The log of `exit_time_pdf`. It stays finite where the density underflows to 0.

        Parameters
        ----------
        t, side, distance
            As in `exit_time_pdf`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.FirstExit()).law()
        >>> print(f"{law.exit_time_logpdf(1e-4, side=0):.3f}")
        -4987.103
        """
        if side is None:
            each = self._model._absorbing_sides or [0]
            logs = (self.exit_time_logpdf(t, number, distance=distance) for number in each)
            with np.errstate(all="ignore"):
                return reduce(np.logaddexp, logs)
        times, sides = checks.not_nan("t", t), side_numbers(self._model, side)
        limits = {} if distance is None else distance_range(distance)
        cases = Cases.of(self._model, t=times, side=sides, **limits)
        if limits and np.any(limits["low"] > limits["high"]):
            raise ValueError("distance must be (low, high) with low ≤ high. Swap the two limits.")
        formula = (
            self._formula("exit_time_logpdf_between", "exit times by distance")
            if limits
            else self._formula("exit_time_logpdf")
        )
        arguments = times, *limits.values()
        return cases.put_exits(cases.filled(-np.inf), _is_time(times), formula, sides, *arguments)

    def exit_time_pdf(
        self,
        t: ArrayLike,
        side: ArrayLike | None = None,
        *,
        distance: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> Array:
        """The density of the exit time.

        Parameters
        ----------
        t : array_like
        side : array_like, optional
            Count only the exits through this side. By default, every side counts.
        distance : (low, high), optional
            In the plane, count only the exits whose distance along the side, from the apex, lies in
            this range. In a race that distance is the loser's distance from its threshold, which
            can model a confidence rating. Each limit may be an array, and may be infinite.

        Returns
        -------
        ndarray
            Its integral over time is the probability of such an exit.

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.FirstExit()).law()
        >>> law.exit_time_pdf(1, side=0, distance=([0, 1], [1, np.inf])).round(4).tolist()
        [0.0497, 0.1155]
        """
        return _exp(self.exit_time_logpdf(t, side, distance=distance))

    def exit_pdf(self, t: ArrayLike, distance: ArrayLike, side: ArrayLike) -> Array:
        """The joint density of the exit time and the exit's distance along a side, in the plane.

        Parameters
        ----------
        t, distance : array_like
        side : array_like

        Returns
        -------
        ndarray
            Its integral over the distance is `exit_time_pdf`.

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion(), (1, 1), wf.FirstExit()).law()
        >>> print(f"{law.exit_pdf(1, distance=1, side=0):.5f}")
        0.08347
        """
        times, distances = checks.not_nan("t", t), checks.not_nan("distance", distance)
        sides, formula = side_numbers(self._model, side), self._formula("exit_pdf")
        cases = Cases.of(self._model, t=times, distance=distances, side=sides)
        possible = _is_time(times) & np.isfinite(distances)
        return cases.put_exits(cases.filled(0), possible, formula, sides, times, distances)

    def exit_probability(
        self, side: ArrayLike, t: ArrayLike = math.inf, *, after: ArrayLike = 0.0
    ) -> Array:
        """The probability that the first exit is through a side, at a time in ``(after, t]``.

        Parameters
        ----------
        side : array_like
        t, after : array_like, optional
            By default, any time counts. Use ``after`` instead of subtracting two calls, because it
            keeps its relative accuracy however small the probability is. The result is 0 where
            ``after ≥ t``. A path that starts on a side exits at time 0, and that exit counts unless
            ``after`` is positive.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> law = wf.Simulation(wf.Quadrant(), wf.BrownianMotion((-3, 0)), (1, 1), 1.0).law()
        >>> print(f"{law.exit_probability(0):.6f} {law.exit_probability(0, 9, after=8):.6e}")
        0.917056 4.464132e-18
        """
        times, since = checks.not_nan("t", t), np.maximum(checks.not_nan("after", after), 0)
        sides, formula = side_numbers(self._model, side), self._formula("exit_probability")
        cases = Cases.of(self._model, t=times, after=since, side=sides)
        at_once = cases.filled((times >= 0) & (since == 0) & (cases.start_side == sides))
        return cases.put_exits(at_once, since < times, formula, sides, times, since)

    def both_hit_probability(self, t: ArrayLike) -> Array:
        """The probability that a path has met the lines of both sides by time ``t``.

        Here the path is not stopped at the first side, but crosses it and goes on. For two firms,
        this is the probability that both default. The domain must be convex, and must have exactly
        two sides that are not at infinity.

        Parameters
        ----------
        t : array_like

        Returns
        -------
        ndarray
            It keeps its relative accuracy however small it is.

        Examples
        --------
        >>> firms = wf.BrownianMotion(covariance=[[1, 0.4], [0.4, 1]])
        >>> law = wf.Simulation(wf.Quadrant(), firms, (8.06, 2.1), 1.0).law()
        >>> print(f"{law.both_hit_probability(1):.8e}")
        7.09876624e-16
        """
        times, formula = checks.not_nan("t", t), self._formula("both_hit_probability")
        cases = Cases.of(self._model, t=times)
        return cases.put(cases.filled(0), np.array(True), formula, times)

    def mean_exit_time(self) -> float | Array:
        """The mean time of the first exit.

        Returns
        -------
        float or ndarray
            If the parameters have rows, there is one mean for each row. A mean may be ``inf``.

        Examples
        --------
        >>> motion = wf.BrownianMotion([[0, -0.5], [0, 0]])
        >>> law = wf.Simulation(wf.Wedge(np.pi), motion, (0, 2), wf.FirstExit()).law()
        >>> law.mean_exit_time().round(6).tolist()
        [4.0, inf]
        """
        cases, formula = Cases.of(self._model), self._formula("mean_exit_time")
        if self._model._absorbing_sides:
            mean = cases.put(cases.filled(0), cases.start_side < 0, formula)
        else:
            mean = cases.filled(math.inf)
        return mean if mean.ndim else float(mean)

    # A pickle holds only the arguments, so an unpickled law is solved again when it is first used.

    @cached_property
    def _model(self) -> Model:
        until = Horizon(self._horizon) if math.isfinite(self._horizon) else FirstExit()
        return Model(self._domain, self._process, self._start, until)

    @cached_property
    def _solved(self) -> Any:
        return solver_for(self._model, self._solver).law(self._model, self._rtol)

    def _sides_of_trials(self, side: ArrayLike) -> Array:
        """Check ``side``, and warn of exits through a reflecting side, which are miscoded."""
        sides = side_numbers(self._model, side, censored=True)
        exits = self._model._absorbing_sides
        walls = (each for each in self._domain._finite_sides if each not in exits)
        if named := [each for each in walls if (sides == each).any()]:
            message = (
                f"Side {named[0]} reflects, so a trial that exits there has a log-likelihood of "
                f"-inf. Code each trial by its side's number. The sides that absorb are {exits}."
            )
            warn([message])
        return sides

    def _formula(self, name: str, what: str = "", advice: str = "") -> Callable[..., Any]:
        """Return a method of the solver's law object, or raise an error that says it is missing."""
        formula: Callable[..., Any] | None = getattr(self._solved, name, None)
        if formula is None:
            raise lacking(solver_for(self._model, self._solver), what or name, advice)
        return formula


def _is_time(t: Array) -> Array:
    """Whether each time is positive and finite, so that an exit can happen at it."""
    return np.asarray((t > 0) & (t < math.inf))


def _exp(logs: Array) -> Array:
    with np.errstate(all="ignore"):
        values: Array = np.exp(logs)
    return values
