"""Conformance checks for samplers, processes and domains; the built-ins pass the same ones.

Each check raises an `AssertionError` that says what is wrong, and needs no test framework.
A correct part fails a statistical check about once in a million tries.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wedgeflow as wf
from wedgeflow._base import checks
from wedgeflow._base.arrays import Array
from wedgeflow.testing import conformance
from wedgeflow.testing.conformance import require

__all__ = ["check_domain", "check_process", "check_sampler"]

_COVARIANCE = np.array([[1.0, -0.6], [-0.6, 1.44]])


def check_sampler(
    sampler: wf.Sampler,
    *,
    domain: wf.Domain | None = None,
    start: ArrayLike | None = None,
    n: int = 50_000,
    rng: int = 0,
) -> list[str]:
    """Check a sampler on each standard problem that it accepts, and return their descriptions.

    Every problem checks the contract: shapes, containment, exits on their sides, seeding, and that
    local times leave a noise of the right mean and variance. Where the sampler claims to be exact,
    its whole law is compared with the closed form, or if there is none with its own law over
    several shorter steps. Each problem runs with coefficients shared by all paths, and again with
    an array of them.

    Parameters
    ----------
    sampler : Sampler
    domain, start : optional
        A domain and a point inside it, to use instead of the standard wedges. The problems have
        unit variance and horizon, so pick a domain about 1 to 3 across.
    n, rng : int, optional
        Paths for each problem, and the seed.

    Examples
    --------
    >>> len(wf.testing.check_sampler(wf.WindingSampler(), n=5000)) > 10
    True
    """
    _check_value(sampler, wf.Sampler)
    if (domain is None) != (start is None):
        raise ValueError("Give domain and start together, or neither.")
    places = _wedges() if domain is None else [(domain, start)]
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
            conformance.check(simulation, n, np.random.SeedSequence([rng, index]))
        except AssertionError as error:
            raise AssertionError(f"{sampler!r} fails on {description}: {error}") from None
        checked.append(description)
    require(checked, f"{sampler!r} refuses every standard problem; pass domain= and start=")
    return checked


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

    ``mean`` and ``covariance`` are those at time 1 from ``start``, far from any side. They are
    compared with an extrapolated Euler scheme of 50 and 100 steps.

    Examples
    --------
    >>> wf.testing.check_process(wf.BrownianMotion((1, 0)), mean=(2, 1), n=1000)
    """
    _check_value(process, wf.Process)
    origin = np.array(checks.point("start", start))
    far = wf.Quadrant(corner=origin - 1e6)
    problem = wf.Problem(far, process, wf.Horizon(1.0))
    points = origin * np.random.default_rng(rng).uniform(0.8, 1.2, (7, 2))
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
            same = np.allclose(
                together, alone.reshape(7, *together.shape[-(1 + (name != "drift")) :])
            )
            require(same, f"{name}_at gives a point a value that depends on the other points")
            agrees = constant is None or np.allclose(together, constant)
            require(agrees, f"constant_{name} disagrees with {name}_at")

    simulation = wf.Simulation(far, process, origin, 1.0, scheme=wf.Euler(steps=50))
    if mean is not None:
        _check_moments(simulation, np.asarray(mean, dtype=float), covariance, n, rng)
    elif covariance is not None:
        raise ValueError("covariance is taken about the mean, so give mean too.")


def check_domain(domain: wf.Domain, start: ArrayLike, *, n: int = 50_000, rng: int = 0) -> None:
    """Check a domain's geometry, and then its own samplers from the interior point ``start``.

    Examples
    --------
    >>> wf.testing.check_domain(wf.Wedge(4.0, apex=(1, 0)), start=(0, 1))
    """
    _check_value(domain, wf.Domain)
    require(domain.contains(start), f"{domain!r} does not contain the start")
    for index, (side, neighbours) in enumerate(zip(domain.sides, domain.neighbours, strict=True)):
        axes = np.array([side.direction, side.normal])
        require(np.allclose(axes @ axes.T, np.eye(2)), f"side {index} needs orthonormal vectors")
        middle, nudge = _middle(side), 1e-9 * min(side.length, 1) * axes[1]
        inward = domain.contains(middle + nudge) and not domain.contains(middle - nudge)
        require(inward, f"side {index} must bound the domain, with its normal pointing in")
        for along, other in zip(np.array([0, side.length]), neighbours, strict=True):
            meets = other < 0 or domain.sides[other].gap(side.at(along)) < 1e-9
            require(meets, f"side {index} ends without meeting another side")
    for matrix in np.array([[[2, 1], [-0.5, 1]], [[0.5, 1], [1, -1]]]):
        image = domain.transformed(matrix)
        keeps = len(image.sides) == len(domain.sides) and all(
            new.gap(matrix @ _middle(old)) < 1e-9
            for old, new in zip(domain.sides, image.sides, strict=True)
        )
        require(keeps, f"transformed({matrix.tolist()}) must map each side to the same number")
        require(image.contains(matrix @ start), "transformed must map inside to inside")
    for sampler in domain.samplers():
        check_sampler(sampler, domain=domain, start=start, n=n, rng=rng)


def _middle(side: wf.Side) -> Array:
    return side.at(np.array(min(side.length / 2, 1.0)))


def _check_value(part: object, base: type) -> None:
    require(isinstance(part, base), f"{part!r} is not an instance of wf.{base.__name__}")
    kind = type(part)
    if attrs.has(kind) and any(callable(getattr(part, f.name)) for f in attrs.fields(kind)):
        return  # whether its callbacks can be pickled is up to whoever supplies them
    try:
        pickle.loads(pickle.dumps(part))
    except Exception as error:
        raise AssertionError(f"{part!r} cannot be pickled for other processes: {error}") from error


def _check_moments(
    simulation: wf.Simulation, mean: Array, covariance: ArrayLike | None, n: int, rng: int
) -> None:
    def moments(samples: wf.Samples) -> Array:
        x, y = (samples.position - mean).T
        return np.column_stack([x, y] if covariance is None else [x, y, x * x, x * y, y * x, y * y])

    expected = np.concatenate([np.zeros(2), np.ravel([] if covariance is None else covariance)])
    found = simulation.estimate(moments, n, rng=rng, extrapolate=True)
    close = np.abs(found.value - expected) <= conformance.STANDARD_ERRORS * found.standard_error
    require(close.all(), f"the moments about the mean are {found}, not {expected.tolist()}")


def _wedges() -> list[tuple[wf.Domain, ArrayLike | None]]:
    return [
        (wf.Wedge(0.9), wf.polar(1.5, 0.3)),
        (wf.Wedge(math.pi / 3), wf.polar(0.8, 0.7)),
        (wf.Wedge(2.2, apex=(1, -2), rotation=2), (0.7, -1.75)),
        (wf.Wedge(math.pi), wf.polar(0.7, 1.0)),
        (wf.Wedge(5.0), wf.polar(0.5, 1.0)),
        (wf.Quadrant((1, 1), (-1, -1)), (0.2, 0.5)),
    ]


def _problems(
    domain: wf.Domain, start: ArrayLike | None
) -> Iterator[tuple[wf.Domain, wf.Process, tuple[float, float], wf.Termination]]:
    point, conormal = checks.point("start", start), _COVARIANCE @ domain.normals.T
    plain, drifting = wf.BrownianMotion(), wf.BrownianMotion((0.6, -0.4), _COVARIANCE)
    for process in (plain, drifting):
        yield domain, process, point, wf.Horizon(1.0)
        yield domain, process, point, wf.FirstExit()
    for reflected in (
        wf.Reflected(plain),
        wf.Reflected(wf.BrownianMotion(covariance=_COVARIANCE), directions=conormal),
        wf.Reflected(wf.BrownianMotion((-0.6, 0.4))),
        wf.Reflected(plain, sides=[0]),
    ):
        yield domain, reflected, point, wf.Horizon(1.0)
