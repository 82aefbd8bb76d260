"""Differences between simulations, on the same noise."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from wedgeflow._base import checks
from wedgeflow._base.checks import Seed
from wedgeflow._base.warning import warn
from wedgeflow._engine.estimation.driver import Estimation
from wedgeflow._payoff import Payoff
from wedgeflow.estimate import Estimate
from wedgeflow.simulation import Simulation


def contrast(
    simulations: Iterable[Simulation],
    weights: ArrayLike,
    f: Payoff | Sequence[Payoff],
    n: float,
    *,
    rng: Seed = None,
    workers: int | Executor = 1,
    progress: bool = False,
    tolerance: float | None = None,
    extrapolate: bool = False,
    qmc: bool = False,
) -> Estimate:
    """Estimate ``weights @ [f(each simulation)]``, with path i of each on the same noise.

    The noise of nearby simulations then cancels, as a Greek by finite differences needs. The
    simulations may differ in anything, including their grids. Under `Killed` each uses
    `ConditionalSampler`, unless you named its sampler.

    Parameters
    ----------
    simulations : sequence of Simulation
        The m simulations to combine.
    weights : array_like, shape (m,) or (k, m)
        The weight of each simulation's mean. Give k rows for k contrasts.
    f : callable, or a sequence of m
        The payoff; or one for each simulation, as when a bumped rate also changes the discount.
    n, rng, workers, progress, tolerance, extrapolate, qmc
        As in `Simulation.estimate`.

    Returns
    -------
    Estimate
        With k contrasts, the first axis of its value runs over them. Any columns of ``f`` come
        next.

    Examples
    --------
    >>> motion, until = wf.BrownianMotion(), wf.Killed(1)
    >>> pair = [wf.Simulation(wf.Quadrant(), motion, (x, 2), until) for x in (0.99, 1.01)]
    >>> delta = wf.contrast(pair, [-50, 50], lambda s: s.x * s.y, 2**16, rng=0, qmc=True)
    >>> print(f"{delta.value:.2f}")
    2.00
    """
    if not isinstance(simulations, Iterable):
        raise TypeError(f"simulations must be a list of Simulation objects; got {simulations!r}.")
    listed, matrix = list(simulations), checks.finite("weights", weights)
    for each in listed:
        checks.instance("Each of simulations", each, Simulation, "wf.Simulation(...)")
    if matrix.ndim not in (1, 2) or matrix.shape[-1] != len(listed) or not matrix.size:
        raise ValueError(
            f"weights must have one entry for each of the {len(listed)} simulations, or rows of "
            f"them; got shape {matrix.shape}."
        )
    payoffs = tuple(f) if isinstance(f, Sequence) else (f,) * len(listed)
    if len(payoffs) != len(listed):
        raise ValueError(f"f must be one payoff, or {len(listed)} of them; got {len(payoffs)}.")
    plans = [each._smooth_plan for each in listed]
    options = rng, workers, progress, tolerance, extrapolate, qmc
    estimate, messages = Estimation(plans, matrix.copy(), payoffs, n, *options).run()
    warn(messages)
    return estimate
