"""The check of a scheme: its error against known answers, as its steps shrink."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

import wedgeflow as wf
from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow.testing.verdicts import STANDARD_ERRORS, check_value, require

_STEPS = (4, 16, 64)
_SLACK = 0.25  # how far short of its order a bias may fall, on steps that are not yet small
_FAR, _FLOOR = wf.Quadrant((-1e6, -1e6)), wf.Wedge(math.pi)


class _Case(NamedTuple):
    """A simulation's arguments, and functions of its samples whose means should be 0."""

    name: str
    arguments: tuple[Any, ...]
    errors: dict[str, Callable[[wf.Samples], Array]]


def check_scheme(
    scheme: wf.Scheme,
    *,
    simulation: wf.Simulation | None = None,
    f: Callable[[wf.Samples], ArrayLike] | None = None,
    expected: ArrayLike | None = None,
    n: int = 50_000,
    rng: int = 0,
) -> dict[str, float]:
    """Measure a scheme's bias with 4, 16 and 64 steps, and compare it with `Scheme.order`.

    The standard problems have closed-form answers. They cover constant coefficients, ones that
    vary with time, a linear drift, a geometric diffusion, and a side that absorbs or reflects.
    Problems that the scheme refuses are skipped. The check fails if any bias shrinks more slowly
    than the declared order, or if the scheme claims to be exact and has a bias. It also fails if
    every bias shrinks faster, because extrapolation would then add a bias.

    Parameters
    ----------
    scheme : Scheme
    simulation, f, expected : optional
        A problem of your own in place of the standard ones, with a payoff and its true mean. The
        simulation's scheme is replaced. The order is then the lowest that any of its parts
        declares, so this also checks a record.
    n, rng : int, optional
        The number of paths for each run, and the seed.

    Returns
    -------
    dict
        The order measured on each problem, or ``inf`` where no bias stood out from the noise.

    Notes
    -----
    Means far from a side are measured almost without noise. Near a side, the check misses a bias
    below about 6/√n standard deviations, so it can seldom tell order 2 from order 1 there. No
    standard problem has a corner that paths reach, or a drift that is not linear.

    Examples
    --------
    >>> orders = wf.testing.check_scheme(wf.Euler(), n=1000)
    >>> print(f"{orders['a linear drift']:.1f}")
    1.0
    """
    check_value(scheme, wf.Scheme)
    require(callable(scheme.order), f"the order of {scheme!r} must be a method, order(problem)")
    n, generator = checks.count("n", n, 1e9), np.random.default_rng(rng)
    if simulation is None and f is None and expected is None:
        cases = list(_standard_cases(scheme.weighted))
    elif simulation is None or f is None or expected is None:
        raise ValueError("Give simulation, f and expected together, or none of them.")
    else:
        truth = checks.finite("expected", expected)
        own = (simulation.domain, simulation.process, simulation.start, simulation.until)
        cases = [_Case("the given problem", own, {"f": lambda s: np.asarray(f(s)) - truth})]

    orders, excess = {}, []
    for case in cases:
        try:
            if simulation is None:
                run = wf.Simulation(*case.arguments, scheme=scheme)
            else:
                run = attrs.evolve(simulation, scheme=scheme)
        except ValueError:
            if simulation is not None:
                raise
            continue
        declared = run._plan.order()
        try:
            orders[case.name] = _measure(run, case, declared, n, generator)
        except AssertionError as error:
            raise AssertionError(f"{scheme!r} fails on {case.name}: {error}") from None
        if orders[case.name] < math.inf:
            excess.append(orders[case.name] - declared)
    require(orders, f"{scheme!r} refuses every standard problem; pass simulation=, f=, expected=")
    require(
        simulation is not None or min(excess, default=0) < 2 * _SLACK,
        f"{scheme!r} has a higher order than it declares, so override order(); measured: {orders}",
    )
    return orders


def _measure(
    simulation: wf.Simulation, case: _Case, declared: float, n: int, rng: np.random.Generator
) -> float:
    """The least order of any of a case's errors, having checked each against that declared."""
    if simulation.exact:
        samples = simulation.sample(n, rng=rng)
        for name, error in case.errors.items():
            bias, noise = _bias(samples, error)
            require(bias <= noise, f"it claims to be exact, but {name} is off by {bias:.3g}")
        return math.inf
    schemes = map(simulation.scheme.with_steps, _STEPS)
    runs = [attrs.evolve(simulation, scheme=each).sample(n, rng=rng) for each in schemes]
    order, ratios = math.inf, np.array(_STEPS) / _STEPS[0]
    for name, error in case.errors.items():
        bias, noise = np.transpose([_bias(samples, error) for samples in runs])
        allowed = (bias[0] + noise[0]) * ratios ** (_SLACK - declared) + noise
        found = ", ".join(f"{each:.3g}" for each in bias)
        require(
            np.all(bias <= allowed),
            f"with {_STEPS} steps {name} is off by {found}, which is not of order {declared:g}",
        )
        for coarse in (1, 0):
            if np.all(bias[coarse : coarse + 2] > 2 * noise[coarse : coarse + 2]):
                shrinkage = bias[coarse] / bias[coarse + 1]
                order = min(order, math.log(shrinkage, ratios[1]))
                break
    return order


def _bias(samples: wf.Samples, error: Callable[[wf.Samples], Array]) -> tuple[float, float]:
    """The size of a mean that should be 0, and the most that noise or rounding would explain."""
    values = error(samples).reshape(len(samples), -1) * samples.weight[:, None]
    noise = STANDARD_ERRORS * np.sqrt(values.var(axis=0).sum() / len(samples))
    return float(np.linalg.norm(values.mean(axis=0))), float(noise) + 1e-12


def _standard_cases(weighted: bool) -> Iterator[_Case]:
    """The standard problems. Far from the sides their noise is faint, unless paths are weighted."""
    quiet, growth = (2.0, 0.1) if weighted else (1e-4, 0.5)
    start, e = np.array([1.0, 0.5]), math.e

    def far(name: str, process: wf.Process, mean: Array, variance: Array | float) -> _Case:
        def second(samples: wf.Samples) -> Array:
            moved = samples.position - np.average(samples.position, 0, samples.weight)
            return np.asarray(moved[:, :, None] * moved[:, None] / variance - np.eye(2))

        errors = {"the mean": lambda s: s.position - mean, "the covariance": second}
        return _Case(name, (_FAR, process, start, 1.0), errors)

    def martingales(samples: wf.Samples) -> Array:
        noise = samples.position - start - np.outer(samples.time, (0.5, -0.5))
        return np.column_stack([noise, noise**2 - samples.time[:, None]])

    arguments = (_FLOOR, wf.BrownianMotion((0.5, -0.5)), start, 1.0)
    yield _Case("constant coefficients", arguments, {"a martingale": martingales})

    growing = wf.ItoProcess(lambda t, x: 0 * x + e**t, lambda t, x: quiet * e**t * np.eye(2))
    yield far("coefficients that vary with time", growing, start + e - 1, quiet**2 * (e**2 - 1) / 2)

    spiral = wf.ItoProcess(lambda t, x: x @ [[-1, 0.5], [-0.5, -1]], quiet)
    end, variance = (start @ [1, 1j]) * np.exp(0.5j - 1), (1 - e**-2) / 2
    yield far("a linear drift", spiral, np.array([end.real, end.imag]), quiet**2 * variance)

    geometric = wf.ItoProcess(lambda t, x: growth * x, lambda t, x: 0.3 * x[:, :, None] * np.eye(2))
    squares = {"the mean square": lambda s: s.position**2 - start**2 * e ** (2 * growth + 0.09)}
    yield _Case("a geometric diffusion", (_FAR, geometric, start, 1.0), squares)

    # The height of this process is that of a free one in absolute value, or until it changes sign.
    pulled, mean = wf.ItoProcess(lambda t, x: -x), start[1] / e
    stays = special.erf(mean / math.sqrt(2 * variance))
    exits = {"the chance of an exit": lambda s: s.exited - (1 - stays)}
    yield _Case("an absorbing side", (_FLOOR, pulled, start, 1.0), exits)
    height = {"the mean square height": lambda s: s.y**2 - mean**2 - variance}
    yield _Case("a reflecting side", (_FLOOR, wf.Reflected(pulled), start, 1.0), height)
