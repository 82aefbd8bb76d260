"""The check of a sampler, and the standard problems that it is given."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

import wedgeflow as wf
from wedgeflow._base import checks
from wedgeflow.testing import conformance, short_steps
from wedgeflow.testing.verdicts import check_value, require


def check_sampler(
    sampler: wf.Sampler,
    *,
    domain: wf.Domain | None = None,
    start: ArrayLike | None = None,
    n: int = 50_000,
    rng: int = 0,
) -> list[str]:
    """Check a sampler on each standard problem that it accepts.

    ==================  ===========================================================================
    Contract            Arrays have the right shapes, points are inside, exits lie on their sides,
                        and a seed repeats a run.
    Free motion         A step too short to reach a side is Gaussian, with the right moments.
    Sides and corners   In short runs near each, the martingales that the boundary conditions imply
                        have mean 0.
    Noise               Less its drift and its pushes, a path has the moments of Brownian motion.
                        This needs local times, or an exact sampler with no reflection.
    Whole law           A sampler that claims to be exact must match the closed form. If there is
                        none, one step must have the same law as several.
    ==================  ===========================================================================

    Each problem runs twice: with coefficients that all paths share, and with a copy of them for
    each path. For a conditional sampler, the only check compares its first two moments with those
    of a sampler that stops paths at the sides.

    Parameters
    ----------
    sampler : Sampler
    domain, start : optional
        A domain and a point inside it, to use instead of the standard problems. Those are wedges,
        and also boxes if the sampler sets `Sampler.any_dimension`. The variance and the horizon are
        about 1, so pick a domain about 1 to 3 across.
    n, rng : int, optional
        The number of paths for each problem, and the seed.

    Returns
    -------
    list of str
        The problems that it accepted and passed.

    Notes
    -----
    The check misses errors below about 6/√n standard deviations. A sampler that is not exact takes
    32 steps near a side, and may have a bias of 0.15 standard deviations there. In a corner it may
    have up to half of the bias that it has with 2 steps. Its order is not measured. At most six
    sides and their corners are tried, and a short run that the sampler refuses is skipped.

    Examples
    --------
    >>> len(wf.testing.check_sampler(wf.WindingSampler(), n=2000)) > 10
    True
    """
    check_value(sampler, wf.Sampler)
    n = checks.count("n", n, 1e9)
    if (domain is None) != (start is None):
        raise ValueError("Give domain and start together, or neither.")
    places = _wedges() + _boxes() * sampler.any_dimension if domain is None else [(domain, start)]
    checked = []
    for index, problem in enumerate(p for place in places for p in _problems(*place)):
        try:
            simulation = wf.Simulation(*problem, sampler=sampler)
        except ValueError:
            try:
                simulation = wf.Simulation(*problem, sampler=sampler, scheme=wf.Euler(steps=100))
            except ValueError:
                continue
        description = ", ".join(map(repr, problem))
        try:
            _check(simulation, n, np.random.SeedSequence([rng, index]))
        except AssertionError as error:
            raise AssertionError(f"{sampler!r} fails on {description}: {error}") from None
        checked.append(description)
    require(checked, f"{sampler!r} refuses every standard problem; pass domain= and start=")
    return checked


def _check(simulation: wf.Simulation, n: int, seed: np.random.SeedSequence) -> None:
    if simulation.sampler.conditional:
        conformance.check_survival(simulation, n, seed)
        return
    conformance.check(simulation, n, seed)
    if math.isfinite(simulation.until.horizon):
        short_steps.check(simulation, n, *seed.spawn(1))


def _wedges() -> list[tuple[wf.Domain, ArrayLike | None]]:
    return [
        (wf.Wedge(0.9), wf.polar(1.5, 0.3)),
        (wf.Wedge(math.pi / 3), wf.polar(0.8, 0.7)),
        (wf.Wedge(2.2, apex=(1, -2), rotation=2), (0.7, -1.75)),
        (wf.Wedge(math.pi), wf.polar(0.7, 1.0)),
        (wf.Wedge(5.0), wf.polar(0.5, 1.0)),
        (wf.Quadrant((1, 1), (-1, -1)), (0.2, 0.5)),
    ]


def _boxes() -> list[tuple[wf.Domain, ArrayLike | None]]:
    return [(wf.Box(-1, 1.5), 0), (wf.Box(0, (2, np.inf, 3)), (0.7, 1, 2))]


def _problems(
    domain: wf.Domain, start: ArrayLike | None
) -> Iterator[tuple[wf.Domain, wf.Process, tuple[float, ...], wf.Termination]]:
    d = domain.dimension
    # Neighbouring coordinates pull against each other, and each push leans towards the next axis.
    scale, beside = np.resize([1.0, 1.2], d), np.eye(d, k=1)
    covariance = np.outer(scale, scale) * (np.eye(d) - (beside + beside.T) / (2 if d < 3 else 3))
    point, drift = checks.point("start", start, d), np.resize([0.6, -0.4], d)
    conormal = covariance @ domain.normals.T
    plain, drifting = wf.BrownianMotion(), wf.BrownianMotion(drift, covariance)
    for process in (plain, drifting):
        yield domain, process, point, wf.Horizon(1.0)
        yield domain, process, point, wf.FirstExit()
    for reflected in (
        wf.Reflected(plain),
        wf.Reflected(wf.BrownianMotion(covariance=covariance), directions=conormal),
        wf.Reflected(wf.BrownianMotion(-drift)),
        wf.Reflected(plain, sides=domain._finite_sides[:1]),
        wf.Reflected(plain, directions=(np.eye(d) + (beside.T - beside) / 2) @ domain.normals.T),
    ):
        yield domain, reflected, point, wf.Horizon(1.0)
