"""The check of a solver, on problems that exact sampling and Itô's formula also answer."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wedgeflow as wf
from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow.solvers.base import NotGiven
from wedgeflow.testing.verdicts import STANDARD_ERRORS, check_value, coefficients, require

_SLACK = 10  # times rtol, for a result that comes with no error of its own


def check_solver(
    solver: wf.Solver, *, rtol: float = 1e-3, n: int = 50_000, rng: int = 0
) -> list[str]:
    """Check every kind of answer that a solver gives, on each standard problem that it accepts.

    ==============  ===============================================================================
    Payoffs         Means with a jump, columns, rows and weights must match exact sampling. They
                    must match the closed forms to within the solution's own ``error``.
    Running costs   A discounted cost, with costs at the sides, must satisfy Itô's formula.
    Laws            Each method must match the closed forms, and survival must match sampling.
    Steady states   Means, tails, densities and local times must match the closed forms.
    ==============  ===============================================================================

    Parameters
    ----------
    solver : Solver
    rtol : float, optional
        The relative tolerance to ask of the solver.
    n, rng : int, optional
        The number of paths for each problem, and the seed.

    Returns
    -------
    list of str
        The names of the checks that ran and passed.

    Notes
    -----
    All the problems have constant coefficients, in one or two dimensions. A result that has no
    ``error`` of its own may be off by ten times ``rtol``, relative to the largest value in that
    result.

    Examples
    --------
    >>> wf.testing.check_solver(wf.ClosedForms(), n=1000)[0]
    'an interval: payoffs'
    """
    check_value(solver, wf.Solver)
    rtol, passed = checks.relative_tolerance(rtol), []
    for name, check in _cases(solver, rtol, n, rng):
        try:
            with contextlib.suppress(NotGiven):
                check()
                passed.append(name)
        except AssertionError as error:
            raise AssertionError(f"{solver!r} fails on {name}: {error}") from None
    require(passed, f"{solver!r} gives nothing for any of the standard problems")
    return passed


def _cases(
    solver: wf.Solver, rtol: float, n: int, rng: int
) -> Iterator[tuple[str, Callable[[], None]]]:
    line, skewed = wf.BrownianMotion(0.5, 2), wf.BrownianMotion((-0.4, 0.3), [[1, 0.5], [0.5, 2]])
    apart = wf.Reflected(wf.BrownianMotion((-1, 0.5)), sides=[0])
    for name, known in {
        "an interval": wf.Simulation(wf.Box(0, 2), line, 0.7, 0.8),
        "a floor and a threshold": wf.Simulation(wf.Box(0, 2), wf.Reflected(line, sides=[0]), 0, 1),
        "a half-line, with rows": wf.Simulation(
            wf.Box(0), line, [[0.0], [0.5], [2.0]], wf.Killed(1)
        ),
        "a wedge": wf.Simulation(wf.Wedge(2), skewed, (0.5, 1), wf.Killed(1)),
        "a quadrant with one mirror": wf.Simulation(wf.Quadrant(), apart, (0.5, 1), 1),
    }.items():
        if solver.objection(known._model):
            continue
        pair = _Pair(attrs.evolve(known, solver=solver), known, known.sample(3 * n, rng=rng), rtol)
        yield f"{name}: payoffs", pair.payoffs
        if isinstance(known.until, wf.Horizon):
            yield f"{name}: running costs", pair.running_costs
        yield from ((f"{name}: {what}", check) for what, check in pair.laws())
    tandem = wf.Reflected(wf.BrownianMotion((-1, 0)), directions=[[1, 0], [-1, 1]])
    for name, (domain, process) in {
        "a buffer": (wf.Box(0, 2), wf.Reflected(line)),
        "a tandem queue": (wf.Quadrant(), tandem),
    }.items():
        if not solver.objection(wf.Model(domain, process)):
            with contextlib.suppress(NotGiven):
                ours = wf.StationaryLaw(domain, process, solver=solver, rtol=rtol)
                for what, check in _steady_states(ours, wf.StationaryLaw(domain, process), rtol):
                    yield f"{name}: {what}", check


@attrs.frozen
class _Pair:
    """One problem under the solver and under the closed forms, and some exact paths."""

    ours: wf.Simulation
    known: wf.Simulation
    ends: wf.Samples
    rtol: float

    def payoffs(self) -> None:
        def f(s: wf.Samples) -> Array:
            return np.column_stack([(s.x > 0.9) * (1 + s.row), s.time * (2 + s.side)])

        found = self.ours.expect(f, rtol=self.rtol)
        _require_sampled(found.value, f(self.ends) * self.ends.weight[:, None], found.error)
        _require_covered(found, self.known.expect(f, rtol=self.rtol / 100))

    def running_costs(self) -> None:
        """Check that the change in exp(−t)·X₀ is the integral of its drift and its pushes."""
        drift, domain = coefficients(self.known)[0][0], self.known.domain
        reflection = self.known.process.reflection(domain)
        pushes = None if reflection is None else reflection.directions[0]
        cost = wf.Integral(lambda t, x: drift - x[:, 0] - 3, discount=1, boundary=pushes)
        first = np.asarray(self.known.start)[0] + 3
        change = self.known.expect(lambda s: np.exp(-s.time) * (s.x + 3) - first, rtol=1e-8)
        _require_covered(self.ours.expect(cost, rtol=self.rtol), change)

    def laws(self) -> Iterator[tuple[str, Callable[[], None]]]:
        known, t, side = self.known.law(), np.array([[0.2], [0.6]]), len(self.ends.domain.sides) - 1
        point = np.full(self.ends.domain.dimension, 0.8)
        calls: dict[str, Callable[[wf.Law], ArrayLike]] = {
            "pdf": lambda law: law.pdf(point),
            "survival": lambda law: law.survival(t),
            "exit_time_pdf": lambda law: law.exit_time_pdf(t, side),
            "exit_probability": lambda law: law.exit_probability(side, t, after=0.1),
            "score": lambda law: law.score(t, side).drift,
            "mean_exit_time": lambda law: law.mean_exit_time(),
        }
        if self.ends.domain.dimension == 2:
            calls["exit_pdf"] = lambda law: law.exit_pdf(t, 0.7, side)
            calls["distance"] = lambda law: law.exit_time_pdf(t, side, distance=(0.5, 1))
        if np.isinf(known.mean_exit_time()).any():
            del calls["mean_exit_time"]
        with contextlib.suppress(NotGiven):
            ours = self.ours.law(rtol=self.rtol)
            for name, call in calls.items():
                yield name, _comparison(call, ours, known, self.rtol)
            lasted = self.ends.time > 0.6
            yield "sampled survival", lambda: _require_sampled(ours.survival(0.6).mean(), lasted)


def _steady_states(
    ours: wf.StationaryLaw, known: wf.StationaryLaw, rtol: float
) -> Iterator[tuple[str, Callable[[], None]]]:
    ones = np.ones(known.domain.dimension)

    def g(x: Array) -> Array:
        return np.column_stack([x[:, -1], x.sum(axis=1) > 1.3])

    yield "expect", lambda: _require_covered(ours.expect(g), known.expect(g))
    calls: dict[str, Callable[[wf.StationaryLaw], ArrayLike]] = {
        "mean": lambda law: law.mean(),
        "sf": lambda law: law.sf(1.3, ones),
        "pdf": lambda law: law.pdf(0.6 * ones),
        "local_time_rate": lambda law: law.local_time_rate,
    }
    yield from ((name, _comparison(call, ours, known, rtol)) for name, call in calls.items())


def _comparison(
    call: Callable[..., ArrayLike], ours: object, known: object, rtol: float
) -> Callable[[], None]:
    def check() -> None:
        found, expected = np.asarray(call(ours)), np.asarray(call(known))
        require(
            np.all(np.abs(found - expected) <= _SLACK * rtol * np.abs(expected).max()),
            f"it gives {found.ravel()}, and the closed forms {expected.ravel()}",
        )

    return check


def _require_covered(found: wf.Solution, known: wf.Solution) -> None:
    require(np.shape(found.value) == np.shape(known.value), "its value has the wrong shape")
    require(
        np.all(np.abs(found.value - known.value) <= found.error + known.error),
        f"its error does not cover the truth: it gives {found}, and the truth is {known}",
    )


def _require_sampled(value: ArrayLike, draws: Array, error: ArrayLike = 1e-3) -> None:
    mean, noise = draws.mean(axis=0), draws.std(axis=0) / math.sqrt(len(draws))
    require(
        np.all(np.abs(value - mean) <= STANDARD_ERRORS * noise + error),
        f"it gives {np.asarray(value)}, and exact sampling {mean} ± {noise}",
    )
