"""The check of a process."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import wedgeflow as wf
from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow.testing.verdicts import STANDARD_ERRORS, check_value, require


def check_process(
    process: wf.Process,
    *,
    start: ArrayLike = (1.0, 1.0),
    mean: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    n: int = 50_000,
    rng: int = 0,
) -> None:
    """Check a process's coefficients at points near ``start``, and optionally its law.

    The coefficients must have the right shapes, and must agree with any constants that the process
    declares. Their value at one point must not depend on the other points in the array. Pushes must
    point into the domain.

    Parameters
    ----------
    process : Process
    start : array_like, optional
        A point. The process is checked in the dimension of this point.
    mean, covariance : array_like, optional
        The true moments at time 1 of a path from ``start``, far from any side. They are compared
        with a simulation, which uses the process's own scheme if it has one, and Euler's otherwise.
        If that scheme has a bias, the estimate is extrapolated.
    n, rng : int, optional
        The number of paths in that simulation, and the seed.

    Notes
    -----
    Without ``mean``, this cannot tell whether the coefficients are the ones you meant. With it, the
    check misses errors below about 6/√n standard deviations, and errors in moments higher than the
    second.

    Examples
    --------
    >>> wf.testing.check_process(wf.BrownianMotion((1, 0)), mean=(2, 1), n=1000)
    """
    check_value(process, wf.Process)
    origin = np.array(checks.point("start", start, np.size(start)))
    far = wf.Quadrant(origin - 1e6) if len(origin) == 2 else wf.Box(origin - 1e6)
    try:
        process = process.in_dimension(len(origin))
    except ValueError as error:
        raise AssertionError(f"{error} Give a start of the process's own dimension.") from error
    problem = wf.Problem(far, process, wf.Horizon(1.0))
    points = origin * np.random.default_rng(rng).uniform(0.8, 1.2, (7, len(origin)))
    for name, constant in (
        ("drift", process.constant_drift),
        ("diffusion", process.constant_diffusion),
    ):
        coefficient = getattr(process, f"{name}_at")
        for t in (0.0, 0.7):
            try:
                getattr(problem, name)(t, points)
            except (TypeError, ValueError) as error:
                raise AssertionError(str(error)) from error
            together = np.asarray(coefficient(t, points))
            alone = np.array([coefficient(t, point[None]) for point in points])
            same = np.allclose(together.reshape(-1, alone[0].size), alone.reshape(7, -1))
            require(same, f"{name}_at gives a point a value that depends on the other points")
            agrees = constant is None or np.allclose(together, constant)
            require(agrees, f"constant_{name} disagrees with {name}_at")

    if problem.reflection is not None:
        gains = (far.normals * problem.reflection.directions.T).sum(axis=1)
        require(np.all(gains[problem.reflection.reflects] > 0), "a push does not point inward")

    simulation = _simulation(far, process, origin)
    if mean is not None:
        _check_moments(simulation, np.asarray(mean, dtype=float), covariance, n, rng)
    elif covariance is not None:
        raise ValueError("To check the covariance, give the mean too.")


def _simulation(domain: wf.Domain, process: wf.Process, start: Array) -> wf.Simulation:
    """A run to time 1: by its own scheme if that is exact, or else the first that takes it."""
    refusals, own = [], process.schemes()
    for scheme in [None] * bool(own) + [*own, wf.Euler()]:
        try:
            stepped = None if scheme is None else scheme.with_steps(50)
            return wf.Simulation(domain, process, start, 1.0, scheme=stepped)
        except ValueError as error:
            refusals.append(str(error))
    raise AssertionError(
        "no scheme runs it, so return one from its method schemes(). " + " ".join(refusals)
    )


def _check_moments(
    simulation: wf.Simulation, mean: Array, covariance: ArrayLike | None, n: int, rng: int
) -> None:
    def moments(samples: wf.Samples) -> Array:
        moved = samples.position - mean
        products = (moved[:, :, None] * moved[:, None]).reshape(len(moved), -1)
        return moved if covariance is None else np.hstack([moved, products])

    expected = np.concatenate(
        [np.zeros(mean.size), np.ravel([] if covariance is None else covariance)]
    )
    found = simulation.estimate(moments, n, rng=rng, extrapolate=not simulation.exact)
    close = np.abs(found.value - expected) <= STANDARD_ERRORS * found.standard_error
    require(
        close.all(),
        f"the moments at time 1 about the given mean {np.ravel(mean).tolist()} are {found}, but "
        f"should be {expected.tolist()}. The first {mean.size} are the errors in the mean, and any "
        "others are the entries of the covariance",
    )
